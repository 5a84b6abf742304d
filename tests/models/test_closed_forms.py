"""Fidelity "ideal" against formulas."""

import numpy as np
import pytest
from helpers import LIF, connect, neurons, signal, source, spikes
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import pyNN_ifmem as sim

STEPS = [1.0, 0.25, 0.1, 0.01]


def times(values, dt):
    return np.arange(len(values)) * dt


@pytest.mark.parametrize("dt", STEPS)
def test_charging_curve(dt):
    sim.setup(timestep=dt, fidelity="ideal")
    cell = neurons(i_offset=0.1)
    cell.record("v")
    sim.run(60.0)
    v = signal(cell, "v")[:, 0]
    assert_allclose(v, -65 + 8 * (1 - np.exp(-times(v, dt) / 20)), rtol=0, atol=1e-10)


@pytest.mark.parametrize("dt", STEPS)
@pytest.mark.parametrize("tau", [5.0, 20.0])
@pytest.mark.parametrize("weight", [0.2, -0.2])
def test_exponential_postsynaptic_potential(dt, tau, weight):
    sim.setup(timestep=dt, fidelity="ideal")
    cell = neurons(tau_syn_E=tau, tau_syn_I=tau)
    connect(source([3.0]), cell, weight, delay=2.0)
    current = "isyn_exc" if weight > 0 else "isyn_inh"
    cell.record(["v", current])
    sim.run(60.0)
    v = signal(cell, "v")[:, 0]
    s = np.maximum(times(v, dt) - 5.0, 0.0)
    shape = (
        s * np.exp(-s / 20)
        if tau == 20
        else (np.exp(-s / 20) - np.exp(-s / tau)) / (1 / tau - 1 / 20)
    )
    assert_allclose(v, -65 + weight / 0.25 * shape, rtol=0, atol=1e-10)
    arrived = times(v, dt) > 5.0 - dt / 2
    assert_allclose(signal(cell, current)[:, 0], arrived * weight * np.exp(-s / tau), atol=1e-12)


@pytest.mark.parametrize("dt", STEPS)
@pytest.mark.parametrize("tau", [2.0, 20.0])
def test_alpha_postsynaptic_potential(dt, tau):
    sim.setup(timestep=dt, fidelity="ideal")
    cell = sim.Population(1, sim.IF_curr_alpha(tau_syn_E=tau, **LIF))
    connect(source([3.0]), cell, 0.05, delay=2.0)
    cell.record(["v", "isyn_exc"])
    sim.run(60.0)
    v = signal(cell, "v")[:, 0]
    s, k = np.maximum(times(v, dt) - 5.0, 0.0), 1 / tau - 1 / 20
    integral = s**2 / 2 if tau == 20 else (1 - np.exp(-k * s) * (1 + k * s)) / k**2
    assert_allclose(
        v, -65 + 0.05 * np.e / tau / 0.25 * np.exp(-s / 20) * integral, rtol=0, atol=1e-9
    )
    assert_allclose(
        signal(cell, "isyn_exc")[:, 0], 0.05 * s / tau * np.exp(1 - s / tau), atol=1e-12
    )


def test_delta_synapse_jumps_as_it_arrives(ideal):
    cell = sim.Population(1, sim.IF_curr_delta(**LIF))
    connect(source([3.0]), cell, 2.0, delay=2.0)
    cell.record("v")
    sim.run(30.0)
    t = np.arange(301) / 10
    assert_allclose(signal(cell, "v")[:, 0], -65 + 2 * (t >= 5) * np.exp(-(t - 5) / 20), atol=1e-10)


@pytest.mark.parametrize("dt", STEPS)
def test_interspike_interval(dt):
    sim.setup(timestep=dt, fidelity="ideal")
    cell = neurons(i_offset=0.3)
    cell.record("spikes")
    sim.run(200.0)
    rise = np.ceil(20 * np.log(24 / 9) / dt) * dt
    assert_allclose(spikes(cell)[0], np.arange(rise, 200.0, rise + 2.0))


@pytest.mark.parametrize("rise", [0.5, 3.0])
def test_beta_conductance_peaks_at_its_weight(rise):
    sim.setup(timestep=0.01, fidelity="ideal")
    cell = sim.Population(
        1, sim.PointNeuron(sim.LIF(), AMPA=sim.BetaPSR(tau_rise=rise, tau_decay=3.0))
    )
    connect(source([1.0]), cell, 0.02, receptor="AMPA")
    cell.record("AMPA.gsyn")
    sim.run(20.0)
    assert signal(cell, "AMPA.gsyn").max() == pytest.approx(0.02, rel=1e-4)


def test_adaptive_conductance_cell_against_scipy(ideal):
    cell = sim.Population(1, sim.EIF_cond_exp_isfa_ista(i_offset=0.4))
    connect(source([9.0]), cell, 0.005)
    cell.record(["v", "w"])
    sim.run(100.0)

    def slope(t, y):
        v, w = y
        g = 0.005 * np.exp(-(t - 10) / 5) * (t >= 10)
        own = (-70.6 - v + 2 * np.exp((v + 50.4) / 2)) / 9.3667
        return own + (0.4 - w - g * v) / 0.281, (0.004 * (v + 70.6) - w) / 144

    t = np.arange(1001) / 10
    v, w = solve_ivp(slope, (0, 100), (-70.6, 0), t_eval=t, rtol=1e-10, atol=1e-12, max_step=0.05).y
    assert_allclose(signal(cell, "v")[:, 0], v, rtol=0, atol=1e-3)
    assert_allclose(signal(cell, "w")[:, 0], w, rtol=0, atol=1e-5)


def test_a_huge_conductance_pulls_v_to_its_reversal_potential(ideal):
    cell = sim.Population(1, sim.IF_cond_exp(e_rev_I=-80.0))
    connect(source([1.0]), cell, 1e4, receptor="inhibitory")
    cell.record("v")
    sim.run(10.0)
    assert_allclose(signal(cell, "v")[25:], -80.0, atol=1e-3)
