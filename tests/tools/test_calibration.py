"""Calibration, which sees spikes alone."""

from pathlib import Path

import numpy as np
import pytest
from helpers import (
    EXTREME,
    assert_same_trains,
    connect,
    driven,
    neurons,
    poisson,
    rates,
    signal,
    source,
    spikes,
    weights,
)
from scipy import stats

import pyNN_ifmem as sim


def test_calibration_over_8_dies():
    sim.setup()
    target = rates(driven("input")).mean()
    errors, narrowing = [], []
    for die in range(8):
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
@EXTREME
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
    for name, start, tau in (("v", 0, 20.0), ("isyn_exc", 52, 5.0), ("isyn_inh", 52, 8.0)):
        trace = np.diff(signal(cells, name), axis=0)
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
    calibration = sim.Calibration.load(Path(__file__).parents[1] / "data" / "calibration_v1.npz")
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


def sparse(pre, post, share, weight, receptor="excitatory"):
    connector = sim.FixedProbabilityConnector(share, rng=sim.NumpyRNG(pre.size))
    sim.Projection(
        pre, post, connector, sim.StaticSynapse(weight=weight, delay=1.0), None, receptor
    )


def recurrent():
    sparse(poisson(100), cells := neurons(64), 0.4, 0.042)
    sparse(cells, cells, 0.2, 0.04)
    return cells


def balanced():
    sparse(poisson(200), cells := neurons(80), 0.15, 0.1)
    sparse(cells[:64], cells, 0.2, 0.08)
    sparse(cells[64:], cells, 0.6, -0.3, "inhibitory")
    return cells


def adaptive():
    sparse(
        poisson(60, 50.0), cells := sim.Population(32, sim.EIF_cond_exp_isfa_ista()), 0.8, 0.0012
    )
    return cells


def conductances():
    cells = sim.Population(32, sim.IF_cond_exp(cm=0.2, tau_refrac=2.0, e_rev_I=-80.0))
    sparse(poisson(60, 30.0), cells, 0.8, 0.001)
    sparse(poisson(20, 30.0), cells, 0.8, 0.004, "inhibitory")
    return cells


@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
@pytest.mark.parametrize("network", [recurrent, balanced, adaptive, conductances])
def test_calibration_brings_a_networks_rate_within_a_tenth(network):
    def rate(calibrate=False, **options):
        sim.setup(**options)
        cells = network()
        if calibrate:
            sim.calibrate()
        sim.run(2000.0)  # the rest has other stimuli than calibration saw
        return rates(cells, 5000.0).mean()

    errors = [[rate(c, fidelity="silicon", die=die) for c in (0, 1)] for die in range(3)]
    before, after = np.abs(np.transpose(errors) / rate() - 1)
    assert before.mean() > 0.2
    assert after.max() < 0.1


@pytest.mark.parametrize(
    ("chip", "synapse", "size", "lesson"),
    [
        ("indiveri2007", sim.StopLearningSynapse, 16, dict(V_mth=-1.0, I_ca_low=0.01, I_up=3.0)),
        ("indiveri2006", sim.BistableSTDPSynapse, 32, dict(I_p=3.0, I_d=0.0, I_tp=2e-3)),
    ],
)
@EXTREME
def test_calibration_of_the_learning_circuits(chip, synapse, size, lesson):
    """Checked on the weights' voltages, which calibration never sees."""

    def steps(calibrate=False, **options):
        sim.setup(chip=chip, **options)
        cells = sim.Population(size, sim.LowPowerNeuron())
        times = np.arange(20.0, 400.0, 40.0)
        edges = np.add.outer(times, [0.0, 0.5]).ravel()
        cells.inject(sim.StepCurrentSource(times=edges, amplitudes=np.resize([9, 0], edges.size)))
        model = synapse(weight=0.0, w_max=1e-3, I_bistable=0.0, **lesson)
        projection = sim.Projection(source(*[times - 5] * 3), cells, sim.AllToAllConnector(), model)
        if calibrate:
            sim.calibrate(scaling=False)
        sim.run(400.0)
        return weights(projection, "requested_weight").mean()

    errors = [[steps(c, fidelity="silicon", die=die) for c in (0, 1)] for die in range(3)]
    before, after = np.abs(np.transpose(errors) / steps() - 1)
    assert before.max() > 0.04
    assert after.max() < 0.02


def test_what_is_remembered_of_the_perfect_chip_changes_no_calibration(monkeypatch):
    def trims(weight, die):
        sim.setup(fidelity="silicon", die=die)
        connect(poisson(20, 100.0), neurons(4), weight)
        return sim.calibrate().trims

    trims(0.05, 1)
    remembered = trims(0.05, 2), trims(0.08, 2)
    for weight, found in zip((0.05, 0.08), remembered, strict=True):
        monkeypatch.setattr("pyNN_ifmem.tools.calibration.cache.known", {})
        np.testing.assert_equal(found, trims(weight, 2))
