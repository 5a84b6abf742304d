"""Mismatch, noise, the buses and calibration."""

import io
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    LIF,
    assert_same_trains,
    connect,
    neurons,
    poisson,
    signal,
    source,
    spikes,
    weights,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pyNN_ifmem as sim
from pyNN_ifmem._util import progress

SIGMA = 0.705 * 2.3 / 25  # of a current's logarithm


def rates(cells, duration=2000.0):
    cells.record("spikes")
    sim.run(duration)
    return np.array([len(train) for train in spikes(cells)]) * 1000 / duration


def driven(kind, n=32):
    cells = neurons(n, i_offset=0.3 * (kind == "current"))
    if kind == "input":
        connect(poisson(60, 50.0), cells, 0.022)
    return cells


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
    sim.run(20.0)
    logarithms = np.log(-np.log((signal(cells, "v")[1] + 65) / 5)).reshape(100, 32)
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
    sim.setup(fidelity=sim.Fidelity(noise=True, noise_scale=scale))
    cells = neurons(200)
    cells.record("v", sampling_interval=10.0)
    sim.run(3000.0)
    v = signal(cells, "v")[20:]
    expected = (
        np.sqrt(1.380649e-23 * 300 / 3e-12) * 0.705 / 0.025 * 100
    )  # mV, at 100 mV of headroom
    assert v.std() == pytest.approx(scale * expected, rel=0.05)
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


def test_calibration_over_20_dies():
    sim.setup()
    target = rates(driven("input")).mean()
    errors, narrowing = [], []
    for die in range(20):
        found = []
        for calibrated in (False, True):
            sim.setup(fidelity="silicon", die=die)
            cells = driven("input")
            if calibrated:
                sim.calibrate()
            found.append(rates(cells))
        errors.append([result.mean() / target - 1 for result in found])
        narrowing.append(stats.variation(found[1]) / stats.variation(found[0]))
    before, after = np.abs(errors).T
    assert before.mean() > 0.08
    assert after.max() < 0.05
    assert max(narrowing) < 0.5


@pytest.mark.parametrize("die", range(4))
def test_calibration_finds_the_time_constants_and_the_refractory_period(die):
    """Checked on the membrane itself, which calibration never sees."""
    sim.setup(timestep=0.02, fidelity=sim.Fidelity(mismatch=True, threshold_spread=3.0), die=die)
    cells = neurons(32, tau_syn_I=8.0)
    excitation, inhibition = (connect(source(*[[50.0]] * 20), cells, w) for w in (0.005, -0.005))
    sim.calibrate(scaling=False)
    assert set(weights(excitation, "code")) == set(weights(inhibition, "code")) == {31}
    cells.initialize(v=-60.0)
    cells.record(["v", "isyn_exc", "isyn_inh", "spikes"], sampling_interval=1.0)
    sim.run(60.0)
    for name, rest, start, tau in (
        ("v", -65, 0, 20.0),
        ("isyn_exc", 0, 52, 5.0),
        ("isyn_inh", 0, 52, 8.0),
    ):
        trace = signal(cells, name) - rest
        assert np.mean(5 / np.log(trace[start] / trace[start + 5])) == pytest.approx(tau, rel=0.06)
    cells.set(i_offset=1000.0)
    sim.run(50.0)
    assert np.mean([np.diff(train).mean() - 0.02 for train in spikes(cells)]) == pytest.approx(
        2.0, rel=0.03
    )


def test_calibration_leaves_the_network_as_it_is():
    def trains(calibrate):
        sim.setup(fidelity="chip")
        cells = driven("input", 4)
        cells.record("spikes")
        sim.run(100.0)
        if calibrate:
            sim.calibrate()
        sim.run(100.0)
        return spikes(cells)

    assert_same_trains(trains(True), trains(False))


def test_a_saved_calibration(tmp_path):
    def outcome(**options):
        sim.setup(fidelity="silicon", die=3, **options)
        cells = neurons(8)
        projection = connect(poisson(60, 50.0), cells, 0.022)
        if not options:
            sim.calibrate().save(tmp_path / "die3.npz")
        return [*rates(cells), *weights(projection, "code")]

    first = outcome()
    assert first == outcome(calibration=tmp_path / "die3.npz")
    assert len(set(first[8:])) > 2
    with pytest.raises(ValueError, match="for die 3 of IFMEM, and this is die 4"):
        sim.setup(die=4, calibration=tmp_path / "die3.npz")
    sim.setup(fidelity="silicon", die=3, calibration=tmp_path / "die3.npz")
    connect(poisson(200), neurons(2))
    with pytest.warns(sim.ChipWarning, match="calibrate"):
        sim.run(1.0)


def test_a_calibration_of_format_version_1():
    calibration = sim.Calibration.load(Path(__file__).parent / "data" / "calibration_v1.npz")
    sim.setup(fidelity="silicon", die=calibration.die, calibration=calibration)
    assert stats.variation(rates(driven("input"))) < 0.05


def test_native_neurons_are_calibrated_too():
    def mean_rate(fidelity, calibrate=False):
        sim.setup(fidelity=fidelity, die=1)
        cells = sim.Population(32, sim.DPINeuron())
        connect(poisson(30, 50.0), cells, 0.15)
        if calibrate:
            sim.calibrate()
        return rates(cells).mean()

    assert mean_rate("silicon", calibrate=True) == pytest.approx(mean_rate("chip"), rel=0.05)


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
