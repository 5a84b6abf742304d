"""Calibration tunes each cell, and says truly what it has achieved."""

import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from drawn_networks import KINDS, counts, draw, errors
from helpers import connect, example, neurons, poisson, rates, show, signal, weights

import pyNN_ifmem as sim
from pyNN_ifmem.tools.calibration.biases import BiasTuner
from pyNN_ifmem.tools.calibration.cells import CellTuner


@pytest.mark.parametrize("seed", [11, pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:(?!After calibration):pyNN_ifmem.ChipWarning")
def test_drawn_networks_come_within_a_tenth_and_say_so(kind, seed):
    sim.setup()
    goal = counts(draw(kind, seed))
    sim.setup(fidelity="silicon", die=100 + seed)
    before, cells_before = errors(counts(draw(kind, seed)), goal)
    sim.setup(fidelity="silicon", die=100 + seed)
    populations = draw(kind, seed)
    reported = sim.calibrate().errors
    after, cells_after = errors(counts(populations), goal)
    assert max(*abs(after), *cells_after) < 0.1 < cells_before.max()
    assert [reported[label].before for label in "ab"] == pytest.approx(before, rel=0.2, abs=0.05)
    assert [reported[label].after for label in "ab"] == pytest.approx(after, abs=0.04)


def excitation_and_inhibition(calibrates=True, **options):
    sim.setup(rng_seed=5, **options)
    excitatory, inhibitory = neurons(24), neurons(8)
    connect(poisson(60, 30.0), excitatory, 0.035)
    connect(excitatory, inhibitory, 0.1)
    connect(inhibitory, excitatory, -0.08)
    (excitatory + inhibitory).record("spikes")
    if calibrates:
        sim.calibrate()
    sim.run(10_000.0)
    return excitatory.mean_spike_count(), inhibitory.mean_spike_count()


@pytest.mark.parametrize(("die", "spread", "tolerance"), [(1, 0, 0.1), (3, 0, 0.1), (1, 0.1, 0.03)])
def test_both_populations_of_a_chip_are_served(die, spread, tolerance):
    almost = sim.Fidelity(mismatch=True, noise=True, bus=True, threshold_spread=spread)
    found = excitation_and_inhibition(fidelity=almost if spread else "silicon", die=die)
    assert found == pytest.approx(excitation_and_inhibition(False), rel=tolerance)


@pytest.mark.parametrize("die", [0, 21])
def test_fast_neurons_are_not_spoilt(die):
    def rate(fidelity):
        sim.setup(fidelity=fidelity, die=die)
        cells = sim.Population(16, sim.IF_curr_exp(tau_m=2.0, tau_refrac=20.0, i_offset=15.0))
        if fidelity == "silicon":
            sim.calibrate()
        return rates(cells).mean()

    assert rate("silicon") == pytest.approx(rate("chip"), rel=0.05)


@pytest.mark.parametrize("die", [1, 5, 22])
@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
def test_a_slow_synapse_keeps_its_time_constant(die):
    """Checked on the current, which calibration never sees."""
    ring, sources, _ = example("ring_attractor").build(
        np.arange(10) * 11 % 28, fidelity="silicon", die=die
    )
    ring.record("isyn_exc")
    sim.calibrate()
    sources.set(spike_times=sim.Sequence([1.0]))
    sim.run(4.0)
    current = signal(ring, "isyn_exc")
    assert np.median(1 / np.log(current[13] / current[18])) == pytest.approx(40.0, rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
def test_a_tuned_ring_holds_its_cues():
    script = example("ring_attractor")
    held = []
    for die in range(30, 40):
        ring, sources, recurrent = script.build(
            script.PLACES * 11 % 28, fidelity="silicon", die=die
        )
        sim.calibrate(tune=[recurrent])
        held.append(script.recall(ring, sources, script.PLACES * 17 % 28)[1])
    assert np.mean(held) >= 0.9


@pytest.mark.slow
def test_the_ring_example():
    script = example("ring_attractor")
    results = script.experiment()
    assert results["as made"][1] < 0.9 < results["tuned"][1]
    show(script, results)


def layer(**options):
    sim.setup(fidelity="silicon", die=2, **options)
    cells = neurons(8)
    cells.label = "layer"
    return cells, connect(poisson(20, 60.0), cells, 0.05)


def spoilt(calibration):
    return calibration.turned({"I_refractory": 1.0}, np.full(calibration.merging.size, -5.0))


def test_a_harmful_bench_is_dropped(monkeypatch):
    monkeypatch.setattr(BiasTuner, "even_out", lambda s, _: setattr(s, "result", spoilt(s.result)))
    layer()
    calibration = sim.calibrate()
    assert calibration.dropped == ("tuning on the bench",)
    assert "worse: tuning on the bench" in str(calibration)
    assert abs(calibration.errors["layer"].after) < 0.05


def test_a_harmful_rehearsal_is_dropped(monkeypatch):
    monkeypatch.setattr(CellTuner, "run", lambda self, start, rounds: spoilt(start))
    layer()
    calibration = sim.calibrate()
    assert calibration.dropped == ("tuning in the network",)
    assert abs(calibration.errors["layer"].after) < 0.1


def test_what_is_left_is_warned_of():
    """Two cells without inputs share their biases, so nothing can bring them together."""
    sim.setup(fidelity=sim.Fidelity(mismatch=True, threshold_spread=6.0), die=4)
    for label in "abcdef":
        sim.Population(1, sim.IF_curr_exp(cm=0.25, tau_refrac=2.0, i_offset=0.25), label=label)
    with pytest.warns(sim.ChipWarning, match="After calibration") as caught:
        found = sim.calibrate().errors
    worst = next(label for label in found if abs(found[label].after) > 0.1)
    assert f"'{worst}' is {found[worst].after:+.0%} off" in str(caught[-1].message)


@pytest.mark.parametrize("form", ["file", "pickle", "image"])
def test_tuned_weights_and_errors_are_kept(tmp_path, form):
    cells, projection = layer()
    first = sim.calibrate(tune=[projection])
    codes, path = weights(projection, "code"), tmp_path / "kept.npz"
    if form == "image":
        sim.save_image(path)
        sim.load_image(path)
        second = sim.simulator.state.mapper.calibration
    else:
        first.save(path)
        second = sim.Calibration.load(path) if form == "file" else pickle.loads(pickle.dumps(first))
    assert str(second) == str(first)
    assert f"{first.errors['layer'].before:+.1%}" in str(second)
    expected = rates(layer(calibration=first)[0])
    cells, projection = layer(calibration=second)
    np.testing.assert_equal(rates(cells), expected)
    np.testing.assert_equal(weights(projection, "code"), codes)
    with pytest.raises(ValueError, match="synapses"):
        replace(first, synapses=-first.synapses).save(path) or sim.Calibration.load(path)


def test_storage_mode_has_one_code_for_each_word():
    sim.setup()
    connect(poisson(20, 60.0), cells := neurons(8), 0.05)
    goal = rates(cells).mean()
    cells, projection = layer()
    sim.calibrate()
    with pytest.warns(sim.ChipWarning, match="feed-through"):
        sim.store_weights() and sim.run(1.0)
    with pytest.raises(ValueError, match="storage mode"):
        sim.calibrate(tune=[projection])
    assert sim.calibrate().synapses is None
    assert rates(cells).mean() == pytest.approx(goal, rel=0.1)


def test_only_static_projections_are_tuned():
    cells, _ = layer()
    synapse = sim.TsodyksMarkramSynapse(weight=0.01)
    depressing = sim.Projection(poisson(2), cells, sim.AllToAllConnector(), synapse)
    with pytest.raises(ValueError, match="not static"):
        sim.calibrate(tune=[depressing])
    with pytest.raises(TypeError, match="list of projections"):
        sim.calibrate(tune=[cells])


def test_the_plot_shows_the_errors():
    layer()
    with pytest.raises(ValueError, match="calibrate"):
        sim.analysis.plot_calibration()
    error = sim.calibrate().errors["layer"]
    figure = sim.analysis.plot_calibration()
    bars = [bar.get_width() for group in figure.axes[0].containers for bar in group]
    assert bars == pytest.approx([100 * error.before, 100 * error.after])
    plt.close(figure)


@pytest.mark.slow
@pytest.mark.parametrize("die", [41, 42])
def test_hard_wired_bumps_are_as_on_a_perfect_chip_both_ways_round(die):
    """Indiveri & Chicca (2011), Fig. 6. Calibration sees only one of the two orders."""
    script = example("indiveri2011/fig6_selective_amplification")

    def winners(calibrates=False, **options):
        sim.setup(chip="ifslwta", chips=1, die=die, **options)
        cells, inputs = sim.Population(128, sim.LowPowerNeuron()), poisson(124)
        sim.Projection(inputs, cells[:124], sim.OneToOneConnector(), sim.StaticSynapse(weight=0.04))
        sim.soft_winner_take_all(cells, **script.WIRING)
        cells.record("spikes")
        script.respond(cells, inputs, script.PEAKS)
        if calibrates:
            sim.calibrate()
        orders = script.PEAKS, script.PEAKS[::-1]
        return np.array([script.respond(cells, inputs, peaks)[1] for peaks in orders])

    goal = winners()
    before, after = (
        np.linalg.norm(winners(calibrates, fidelity="silicon") - goal, axis=1)
        / np.linalg.norm(goal, axis=1)
        for calibrates in (False, True)
    )
    assert after.max() < 0.15
    assert after.mean() < 0.6 * before.mean()
