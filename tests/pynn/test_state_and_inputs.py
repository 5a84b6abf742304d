"""Reading state without recording it, independent noise, and scheduled rates."""

import numpy as np
import pytest
from helpers import assert_same_trains, connect, lif, poisson, signal, source, spikes, start, trains
from pyNN import errors
from scipy import stats

import pyNN_ifmem as sim

pytestmark = pytest.mark.usefixtures("in_scratch", "on_grid")


@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
@pytest.mark.parametrize("fidelity", ["ideal", "silicon"])
@pytest.mark.parametrize(
    ("kind", "weight"),
    [
        (sim.IF_curr_exp, 0.5),
        (sim.IF_cond_alpha, 0.02),
        (sim.EIF_cond_exp_isfa_ista, 0.02),
        (sim.DPINeuron, 0.5),
    ],
)
def test_the_state_is_what_a_recording_shows_and_reading_leaves_no_trace(kind, weight, fidelity):
    def play(reads):
        start(fidelity=fidelity)
        cells = sim.Population(3, kind())
        connect(poisson(5, 2000.0), cells, weight)
        cells.record("all")
        names, seen = [name for name in cells.celltype.recordable if name != "spikes"], []
        for _ in range(20):
            seen.append({name: cells[1:].get_state(name) for name in names if reads})
            sim.run(1.0)
        return seen, {name: signal(cells, name) for name in names}

    (seen, traces), (_, unread) = play(True), play(False)
    for name, trace in traces.items():
        assert np.array_equal(trace, unread[name])
        np.testing.assert_allclose([s[name] for s in seen], trace[:-1:10, 1:], rtol=1e-12)


def test_the_state_after_initialize_a_checkpoint_and_a_reset():
    cells = lif(2, i_offset=0.5)
    sim.run(20.0)
    cells[:1].initialize(v=-70.0)
    sim.save_checkpoint("state.npz")
    sim.load_checkpoint("state.npz")
    assert cells.get_state("v") == pytest.approx([-70.0, -55 - 10 / np.e])
    sim.reset()
    assert cells[1].get_state("v") == -65.0
    with pytest.raises(errors.NonExistentParameterError):
        cells.get_state("tau_m")


def test_the_state_of_a_facilitating_synapse():
    synapse = sim.TsodyksMarkramSynapse(weight=0.1, U=0.2, tau_facil=50.0)
    projection = sim.Projection(source([10.0]), lif(1), sim.AllToAllConnector(), synapse)
    assert projection.get_state("x") == [1.0]
    sim.run(60.0)
    assert projection.get_state("u") == pytest.approx([0.2 / np.e])


def noise_of(n=4, others=0, rng_seed=1, **options):
    start(rng_seed=rng_seed)
    for _ in range(others):
        sim.NoisyCurrentSource().inject_into(lif(1))
    cells, noise = lif(n, "cells"), sim.NoisyCurrentSource(mean=0.1, stdev=0.5, **options)
    noise.record()
    noise.inject_into(cells)
    cells.record("v")
    sim.save_image("chip.npz")
    sim.run(500.0)
    return noise.get_data().magnitude, signal(cells, "v")


def test_independent_noise_is_gaussian_uncorrelated_and_takes_a_chip_a_cell():
    currents, v = noise_of(independent=True, seed=7)
    assert len(sim.placement().chips) == currents.shape[1] == 4
    assert stats.kstest(currents.ravel(), "norm", (0.1, 0.5)).pvalue > 1e-3
    assert np.abs(np.corrcoef(currents.T) - np.eye(4)).max() < 4 / np.sqrt(len(currents))
    assert np.diff(v, axis=0)[:, 3] == pytest.approx(
        (20 * currents[:-1, 3] - 65 - v[:-1, 3]) * -np.expm1(-0.1 / 20)
    )
    loaded = sim.load_image("chip.npz").get_component("cells")
    loaded.record("v")
    sim.run(500.0)
    assert np.array_equal(signal(loaded, "v"), v)
    assert np.ptp(noise_of()[1], axis=1).max() == 0
    assert "independent=True" in str(sim.placement())


@pytest.mark.parametrize("independent", [False, True])
def test_a_seed_fixes_the_noise_whatever_else_there_is(independent):
    first = noise_of(independent=independent, seed=7)[0]
    assert np.array_equal(first, noise_of(4, 2, 9, independent=independent, seed=7)[0])
    assert not np.array_equal(first, noise_of(independent=independent, seed=8)[0])


def test_a_population_with_a_seed_of_its_own():
    def play(rng_seed, before, seed):
        start(rng_seed=rng_seed)
        poisson(before)
        cells = sim.Population(2, sim.SpikeSourcePoisson(rate=100.0), label="a", rng_seed=seed)
        sim.save_image("chip.npz")
        cells = sim.load_image("chip.npz").get_component("a")
        cells.record("spikes")
        sim.run(100.0)
        return trains(cells)

    assert play(1, 1, 5) == play(2, 3, 5) != play(1, 1, 6)


def test_rates_follow_their_schedule_however_the_run_is_split():
    def play(*durations):
        start()
        rates = np.outer(np.arange(400) % 2 + 1, [50.0, 0.0, 200.0])
        cells = sim.Population(
            400, sim.SpikeSourceInhPoisson(rates=rates, times=[100, 300, 400], duration=500.0)
        )
        cells.record("spikes")
        for duration in durations:
            sim.run(duration)
            sim.save_checkpoint("state.npz")
            sim.load_checkpoint("state.npz")
        return spikes(cells)

    whole = play(600.0)
    assert_same_trains(play(150.0, 200.0, 250.0), whole)
    for k in (0, 1):
        counts = np.histogram(
            np.concatenate(whole[k::2]), np.array([0, 100, 300, 400, 500, 600]) + 0.05
        )[0]
        expected = 200 * (k + 1) * np.array([0, 10, 0, 20, 0])
        assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()
    with pytest.raises(errors.InvalidParameterValueError, match="2 rates and 1 times"):
        sim.Population(1, sim.SpikeSourceInhPoisson(rates=[1.0, 2.0]))
