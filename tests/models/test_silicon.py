"""Mismatch, noise and the buses."""

import io

import numpy as np
import pytest
from helpers import (
    LIF,
    assert_same_trains,
    connect,
    driven,
    neurons,
    rates,
    signal,
    source,
    spikes,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pyNN_ifmem as sim
from pyNN_ifmem._util import progress

SIGMA = 0.705 * 2.3 / 25  # of a current's logarithm


@pytest.mark.parametrize("fidelity", ["silicon", "mismatch"])
@pytest.mark.parametrize("kind", ["current", "input"])
def test_identical_neurons_spread_by_10_to_25_percent(kind, fidelity):
    spreads = []
    for die in range(10):
        sim.setup(fidelity=fidelity, die=die)
        spreads.append(stats.variation(rates(driven(kind))))
    assert 0.10 < np.median(spreads) < 0.25


def test_mismatch_belongs_to_the_die_and_the_place():
    def rate(die, row, others=0, seed=1):
        sim.setup(fidelity=sim.Fidelity(mismatch=True), die=die, rng_seed=seed)
        if others:
            neurons(others, tau_m=7.0)
        cell = driven("current", 1)
        cell.pin(0, [row])
        return rates(cell, 10_000.0)[0]

    assert rate(0, 5) == rate(0, 5, others=40, seed=2)
    assert len({rate(0, 5), rate(0, 6), rate(1, 5)}) == 3


@pytest.mark.parametrize("spread", [0.0, 2.3, 6.0])
def test_time_constants_are_log_normal_with_the_set_spread(spread):
    sim.setup(
        fidelity=sim.Fidelity(mismatch=True, circuits=False, biases=False, threshold_spread=spread)
    )
    cells = neurons(3200, v_thresh=0.0)
    cells.initialize(v=-60.0)
    cells.record("v", sampling_interval=20.0)
    sim.run(40.0)
    first, second = np.diff(signal(cells, "v"), axis=0)  # each neuron has a rest of its own
    logarithms = np.log(np.log(first / second)).reshape(100, 32)
    within = logarithms - logarithms.mean(axis=1, keepdims=True)
    assert within.std() == pytest.approx(SIGMA * spread / 2.3, rel=0.06, abs=1e-9)
    assert logarithms.mean(axis=1).std() == pytest.approx(SIGMA * spread / 2.3, rel=0.25, abs=1e-9)
    assert not spread or stats.normaltest(within.ravel()).pvalue > 1e-4


def test_each_dac_bit_has_its_own_current():
    sim.setup(fidelity=sim.Fidelity(mismatch=True, biases=False))
    cells, codes = neurons(32, tau_syn_E=0.01), np.array([1, 2, 4, 8, 16, 21, 31])
    connect(source(*[[t] for t in range(1, 8)]), cells, np.tile(codes[:, None] * 0.001, 32))
    cells.record("isyn_exc", sampling_interval=1.0)
    sim.run(8.0)
    jumps = signal(cells, "isyn_exc")[2:]
    assert_allclose(jumps[5], jumps[[0, 2, 4]].sum(axis=0))
    assert_allclose(jumps[6], jumps[:5].sum(axis=0))
    assert np.log(jumps[1:5] / jumps[:4]).std() == pytest.approx(SIGMA * np.sqrt(2), rel=0.25)


@pytest.mark.parametrize("scale", [1.0, 5.0])
def test_noise_is_the_membranes_thermal_noise(scale):
    sim.setup(fidelity=sim.Fidelity(noise=True, noise_scale=scale, headroom=20.0))
    cells = neurons(200)
    cells.record("v", sampling_interval=10.0)
    sim.run(3000.0)
    v = signal(cells, "v")[20:]
    # It is a share of the membrane current, which at rest stands for 22.25 mV.
    expected = np.sqrt(1.380649e-23 * 300 / 3e-12) * 0.705 / 0.025 * 22.25
    expected *= np.exp(-1 / 20)  # a sample comes 1 ms after the latest kick
    assert v.std() == pytest.approx(scale * expected, rel=0.03)
    assert v.mean() == pytest.approx(-65.0, abs=0.01 * scale)
    assert np.corrcoef(v[1:].ravel(), v[:-1].ravel())[0, 1] == pytest.approx(np.exp(-0.5), abs=0.03)
    assert np.abs(np.corrcoef(v.T)[np.triu_indices(200, 1)].mean()) < 0.01


def test_input_events_queue_and_none_is_lost():
    sim.setup(fidelity=sim.Fidelity(circuits=False, biases=False, bus=True, event_rate=2000.0))
    near, far = (neurons(tau_syn_E=1e12, v_thresh=v) for v in (1e6, 2e6))
    connect(source(*[[1.0]] * 10), near, 1.0), connect(source([1.0]), far, 1.0)
    (near + far).record("isyn_exc")
    with pytest.warns(sim.ChipWarning, match="waited up to 4.5 ms for the input bus of chip 0"):
        sim.run(10.0)
    arrivals = np.diff(signal(near + far, "isyn_exc"), axis=0) > 0.5
    assert_array_equal(np.flatnonzero(arrivals[:, 0]) + 1, 20 + 5 * np.arange(10))
    assert_array_equal(np.flatnonzero(arrivals[:, 1]) + 1, [20])
    bus = sim.run_report().buses[0]
    assert (bus.n_events, bus.load, bus.longest_wait) == (10, 0.5, pytest.approx(4.5))


def test_spikes_queue_for_the_output_bus():
    sim.setup(fidelity=sim.Fidelity(circuits=False, biases=False, bus=True, event_rate=5000.0))
    cells = neurons(4, i_offset=0.3)
    cells.record("spikes")
    sim.run(45.0)
    assert_allclose(spikes(cells), np.add.outer(0.2 * np.arange(4), [19.7, 41.4]))
    assert "8 spikes in 45 ms" in str(sim.run_report())


def test_a_bus_with_room_changes_nothing():
    def trains(bus):
        sim.setup(fidelity=sim.Fidelity(bus=bus, event_rate=1e9))
        cells = driven("input")
        connect(cells, cells, -0.01, delay=0.1)
        rates(cells)
        return spikes(cells)

    assert_same_trains(trains(True), trains(False))


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "DELAY", 0.0)
    sim.Population(1, sim.IF_curr_exp(**LIF))
    sim.run(50_000.0)
    sim.calibrate()
    shown = stream.getvalue()
    assert ("simulating" in shown and "calibrating" in shown) if is_terminal else shown == ""
