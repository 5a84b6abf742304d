"""The room that v gets below rest, read from the reported biases, against the manual's rules."""

import numpy as np
import pytest
from helpers import LIF, connect, ekv, neurons, poisson
from scipy.integrate import trapezoid

import pyNN_ifmem as sim

RATE = 0.015  # spikes a ms, assumed of every input
TIMES = np.linspace(0.0, 400.0, 40_001)


def rooms():
    """Return each chip's mV of room beyond the 2.25 that is always left. A mV is 0.1 nA."""
    return [ekv(chip.biases["I_reset"]) / 0.1 - 2.25 for chip in sim.placement().chips]


def close_to(*values):
    return pytest.approx(values, rel=1e-3, abs=0.002)


def shot_noise_room(weights, tau_syn, tau_m=20.0, cm=0.25):
    """Return the mean of v's fall plus four standard deviations, by Campbell's theorem."""
    potential = (np.exp(-TIMES / tau_m) - np.exp(-TIMES / tau_syn)) / (1 / tau_syn - 1 / tau_m) / cm
    mean = RATE * np.sum(weights) * trapezoid(potential, TIMES)
    variance = RATE * np.sum(np.square(weights)) * trapezoid(potential**2, TIMES)
    return mean + 4 * np.sqrt(variance)


def test_excitation_needs_no_room():
    cell = neurons(i_offset=0.1)
    cell.inject(sim.DCSource(amplitude=0.1))
    connect(poisson(30), cell, 0.5)
    assert rooms() == close_to(0.0)


@pytest.mark.parametrize(("tau_syn", "tau_m", "cm"), [(5.0, 20.0, 0.25), (12.0, 8.0, 0.4)])
@pytest.mark.parametrize("weights", [np.full(20, 0.05), np.linspace(0.01, 0.1, 20)])
def test_inhibitory_currents_get_four_standard_deviations(weights, tau_syn, tau_m, cm):
    connect(poisson(20), neurons(tau_syn_I=tau_syn, tau_m=tau_m, cm=cm), -weights[:, None])
    assert rooms() == close_to(shot_noise_room(weights, tau_syn, tau_m, cm))


def test_projections_add_up_and_a_chip_gets_the_room_of_its_neediest_neuron():
    first, second, other = neurons(3), neurons(2), neurons(2, tau_m=10.0)
    connect(poisson(10), first + other, -0.05, full_scale=0.1)
    connect(poisson(5), other[1:] + first[2:], -0.1)
    connect(poisson(3), second, -0.1)
    weights = [0.05] * 10 + [0.1] * 5
    assert rooms() == close_to(*(shot_noise_room(weights, 5.0, tau_m) for tau_m in (20.0, 10.0)))


@pytest.mark.parametrize("weights", [[0.2], [0.2, 0.002]])
def test_one_strong_event_on_a_fast_membrane_fits(weights):
    """Its potential w tau / cm, shortened by tau_m / (tau_m + tau), exceeds the deviations."""
    connect(poisson(len(weights)), neurons(tau_m=1.5, tau_syn_I=0.5), -np.c_[weights])
    assert rooms() == close_to(0.2 * 0.5 / 0.25 * 1.5 / 2.0)


def test_a_delta_synapse_moves_v_by_its_weight():
    connect(poisson(20), sim.Population(1, sim.IF_curr_delta(**LIF)), -0.5)
    mean, variance = RATE * 20 * 0.5 * 20.0, RATE * 20 * 0.5**2 * 20.0 / 2
    assert rooms() == close_to(mean + 4 * np.sqrt(variance))


def test_an_alpha_synapse_counts_as_an_exponential_of_its_charge_and_mean_arrival():
    connect(poisson(20), sim.Population(1, sim.IF_curr_alpha(**LIF, tau_syn_I=2.0)), -0.05)
    assert rooms() == close_to(shot_noise_room(np.full(20, 0.05 * np.e / 2), 4.0))


def test_negative_currents_add_up_and_reach_only_their_targets():
    """The membrane has 80 MOhm."""
    first, second = neurons(2, i_offset=-0.05), neurons(1)
    first[:1].inject(sim.DCSource(amplitude=-0.1))
    first[:1].inject(sim.StepCurrentSource(times=[1.0, 2.0], amplitudes=[0.3, -0.025]))
    second.inject(sim.DCSource(amplitude=0.2))
    assert rooms() == close_to(14.0, 4.0, 0.0)
    second.inject(sim.DCSource(amplitude=-0.1))
    assert rooms() == close_to(14.0, 4.0, 8.0)


def test_the_room_is_counted_from_the_reset_where_that_is_lower():
    neurons(v_rest=-60.0, i_offset=-0.1)
    assert rooms() == close_to(3.0)


def test_a_low_initial_value_gets_room_to_the_next_whole_millivolt():
    cells = neurons(2)
    assert rooms() == close_to(0.0)
    cells.initialize(v=[-60.0, -71.2])
    assert rooms() == close_to(7.0)


def test_the_guess_stops_at_100_mv():
    neurons(i_offset=-2.0)
    assert rooms() == close_to(100.0)


@pytest.mark.parametrize(("headroom", "expected"), [(None, 12.0), (3.0, 12.0), (20.0, 20.0)])
def test_a_reversal_potential_that_is_used_always_fits(headroom, expected):
    sim.setup(fidelity=sim.Fidelity(headroom=headroom))
    used = sim.Population(1, sim.IF_cond_exp(**LIF, e_rev_I=-77.0))
    sim.Population(1, sim.IF_cond_exp(tau_m=10.0, e_rev_I=-90.0))
    connect(poisson(1), used, 0.01, receptor="inhibitory")
    assert rooms() == close_to(expected, headroom or 0.0)


def test_the_room_follows_the_weights():
    projection = connect(poisson(20), neurons(), -0.05)
    (before,) = rooms()
    projection.set(weight=-0.1)
    assert rooms() == close_to(2 * before)
