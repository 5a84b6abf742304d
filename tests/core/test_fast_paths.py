"""The faster ways of the general path give the right distributions, and leave no trace."""

import os

import numpy as np
import pytest
from helpers import LIF, assert_same_trains, assert_took, connect, neurons, signal, spikes, weights
from pyNN import connectors
from scipy import stats

import pyNN_ifmem as sim

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::pyNN_ifmem.ChipWarning")


def counts_by_step(sources, n_steps):
    steps = [np.rint(train * 10).astype(int) for train in spikes(sources)]
    return np.array([np.bincount(own, minlength=n_steps + 1)[1:] for own in steps])


@pytest.mark.parametrize("mean", [0.07, 0.3, 2.0, 30.0, 450.0])
@pytest.mark.parametrize("spread", [0.0, 1e-9], ids=["guided", "searched"])
def test_busy_sources_count_as_poisson_and_independently(ideal, mean, spread):
    """A mean of 0.07 is not busy, so its spikes are drawn one by one."""
    n_steps, rates = int(min(20_000 / mean, 5000)), 1e4 * mean * (1 + spread * np.arange(60))
    sources = sim.Population(60, sim.SpikeSourcePoisson(rate=rates))
    sources.record("spikes")
    sim.run(n_steps / 10)
    assert ("counted sources" in sim.run_report().fast_paths) == (mean > 0.25)
    counts, law = counts_by_step(sources, n_steps), stats.poisson(mean)
    edges = np.unique(law.ppf([0.002, 0.02, 0.2, 0.5, 0.8, 0.98, 0.998]))
    found = np.bincount(np.searchsorted(edges, counts.ravel()), minlength=edges.size + 1)
    expected = np.diff([0, *law.cdf(edges), 1]) * counts.size
    assert stats.chisquare(found, expected).pvalue > 1e-4
    for a, b in ((counts[1:], counts[:-1]), (counts[:, 1:], counts[:, :-1])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4.5 / counts.size**0.5


def test_busy_sources_fire_alike_in_short_runs_and_with_their_rates_set_again(ideal):
    """Guides are made only after many draws, and new rates keep the old routes."""

    def result(n_runs, sets):
        sim.setup(fidelity="ideal")
        sources = sim.Population(30, sim.SpikeSourcePoisson(rate=9000.0))
        cells = neurons(30, v_thresh=1e9)
        sim.Projection(sources, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.01))
        sources.record("spikes")
        for silent in (slice(0, 5), slice(5, 10)):
            rates = np.full(30, 9000.0)
            rates[silent] = 0.0
            for k in range(n_runs):
                if sets or k == 0:
                    sources.set(rate=rates)
                sim.run(100.0 / n_runs)
        assert_took("counted sources")
        return [*spikes(sources), cells.get_state("v")]

    whole = result(1, False)
    assert [train.size for train in whole[:10]] == pytest.approx([900] * 10, abs=4.5 * 30)
    assert_same_trains(result(50, False), whole)
    assert_same_trains(result(50, True), whole)


def test_a_schedule_may_mix_busy_and_quiet_phases_within_a_step(ideal):
    schedule = dict(rates=[200.0, 30_000.0, 0.0, 10_000.0], times=[0.0, 0.25, 0.52, 0.77])
    sources = sim.Population(4000, sim.SpikeSourceInhPoisson(**schedule, duration=0.95))
    sources.record("spikes")
    sim.run(1.2)
    assert_took("counted sources")
    expected = 4000 * np.array([0.02, 0.02, 1.51, 3, 3, 0.6, 0, 0.3, 1, 0.5, 0, 0])
    found = counts_by_step(sources, 12).sum(axis=0)
    assert (abs(found - expected) <= 4.5 * expected**0.5).all()


def test_a_busy_source_fires_alike_however_few_of_its_population_are_active():
    def counts(**span):
        sim.setup(fidelity="ideal")
        sources = sim.Population(200, sim.SpikeSourcePoisson(rate=20_000.0, **span))
        sources.record("spikes")
        sim.run(60.0)
        assert_took("counted sources")
        return counts_by_step(sources, 600)

    first = np.minimum(np.random.default_rng(0).integers(0, 200, 200), 120) * 4  # many at the last
    age = np.arange(600) - first[:, None]
    expected = counts() * ((age >= 0) & (age < 20))
    np.testing.assert_array_equal(counts(start=first / 10, duration=2.0), expected)


@pytest.mark.parametrize("span", [{}, dict(start=np.arange(9.0)[::-1], duration=1.5)])
def test_every_target_gets_the_spikes_that_are_recorded(ideal, span):
    sources = sim.Population(9, sim.SpikeSourcePoisson(rate=8000.0, **span))
    targets = [neurons(9, v_thresh=1e9) for _ in range(3)]
    idle = sim.STDPMechanism(
        sim.SpikePairRule(A_plus=0.0, A_minus=0.0), sim.AdditiveWeightDependence(0.0, 1.0),
        weight=0.01, delay=1.0, dendritic_delay_fraction=0.5,
    )  # fmt: skip
    static = sim.StaticSynapse(weight=0.01, delay=1.0)
    for cells, synapse in zip(targets, (static, idle), strict=False):
        sim.Projection(sources, cells, sim.OneToOneConnector(), synapse)
    connect(sources, targets[2], 0.01)
    sources.record("spikes")
    for cells in targets:
        cells.record("isyn_exc")
    sim.run(20.0)
    assert_took("counted sources", "direct delivery")
    ages = np.arange(201)[:, None] - np.arange(11, 211)
    expected = 0.01 * (ages >= 0) * np.exp(-0.02 * ages) @ counts_by_step(sources, 200).T
    for cells, own in zip(targets, (expected, expected, expected.sum(1)[:, None]), strict=True):
        np.testing.assert_allclose(signal(cells, "isyn_exc"), own + 0 * expected, atol=1e-12)


def test_noise_is_normal_out_to_its_tails_and_white(ideal):
    noise = sim.NoisyCurrentSource(mean=0.0, stdev=1.0, dt=0.1, independent=True)
    neurons(200).inject(noise)
    noise.record()
    sim.run(2000.0)
    values = noise.get_data().magnitude[:-1]
    edges = np.array([-4.2, -3.66, *np.linspace(-3, 3, 61), 3.66, 4.2])
    found = np.bincount(np.searchsorted(edges, values.ravel()))
    expected = np.diff([0, *stats.norm.cdf(edges), 1]) * values.size
    assert stats.chisquare(found, expected).pvalue > 1e-4
    for a, b in ((values[1:], values[:-1]), (values[:, 1:], values[:, :-1])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4.5 / values.size**0.5


def test_a_stopped_current_plays_again_when_it_is_moved_or_after_a_reset(ideal):
    cell, pulses = neurons(v_thresh=1e9), []
    cell.record("v")
    for k in range(4):
        pulses.append(sim.DCSource(amplitude=0.1 * (k + 1), start=10.0 * k, stop=10.0 * k + 5))
        cell.inject(pulses[-1])
        sim.run(10.0)
    pulses[0].stop = 100.0
    sim.run(10.0)
    pulses[0].stop = 5.0
    sim.run(10.0)
    sim.reset()
    sim.run(60.0)
    assert_took("short current sums")
    t = np.arange(601) / 10

    def response(amplitude, start, stop):
        rise = [-np.expm1(-np.maximum(t - edge, 0) / 20) for edge in (start, stop)]
        return 80 * amplitude * (rise[0] - rise[1])

    again = -65 + sum(response(0.1 * (k + 1), 10 * k, 10 * k + 5) for k in range(4))
    np.testing.assert_allclose(signal(cell, "v", 1)[:, 0], again, atol=1e-9)
    np.testing.assert_allclose(signal(cell, "v", 0)[:, 0], again + response(0.1, 40, 50), atol=1e-9)


def test_currents_that_come_and_go_in_any_order_add_up(ideal):
    rng, cells, total = np.random.default_rng(0), neurons(4, v_thresh=1e9), np.zeros((500, 4))
    sources = []
    for k in range(60):
        start, targets = int(rng.integers(40)), np.sort(rng.choice(4, 2, replace=False))
        span = dict(start=start, stop=start + int(rng.integers(1, 10)))
        kind = (sim.DCSource, sim.ACSource, sim.NoisyCurrentSource)[k % 3]
        sources.append((kind(**span), targets))
        cells[targets].inject(sources[-1][0])
        sources[-1][0].record()
    cells.record("v")
    sim.run(50.0)
    assert_took("short current sums")
    for source, targets in sources:
        total[:, targets] += source.get_data().magnitude[:500]
    v, decay = signal(cells, "v") + 65, np.exp(-0.1 / 20)
    np.testing.assert_allclose((v[1:] - decay * v[:-1]) / (80 * (1 - decay)), total, atol=1e-9)


def uniform(low, high, seed):
    return sim.RandomDistribution("uniform", (low, high), rng=sim.NumpyRNG(seed))


def build(kind, **options):
    sim.setup(min_delay=0.5, **options)
    size = 24_000 if kind == "large" else 1200
    celltype = sim.IF_cond_exp if kind == "conducting" else sim.IF_curr_exp
    cells = sim.Population(size, celltype(**LIF, i_offset=0.22))
    cells.initialize(v=uniform(-65, -50, 1))
    scale, delay = (0.001 if kind == "conducting" else 0.02), uniform(0.5, 4.0, 2)
    excite = sim.StaticSynapse(weight=uniform(0, scale, 3), delay=delay)
    if kind in ("dendritic", "axonal"):
        excite = sim.STDPMechanism(
            sim.SpikePairRule(), sim.MultiplicativeWeightDependence(0.0, scale), weight=scale / 3,
            delay=delay, dendritic_delay_fraction=1.0 if kind == "dendritic" else 0.3,
        )  # fmt: skip
    inhibit = sim.StaticSynapse(weight=scale if kind == "conducting" else -scale, delay=1.0)
    brief = dict(rate=9000.0, start=uniform(0, 80, 6), duration=5.0)
    firing = {"busy": dict(rate=3000.0), "brief": brief}.get(kind, dict(rate=20.0))
    drive = sim.Population(size, sim.SpikeSourcePoisson(**firing))
    sim.Projection(drive, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=scale / 7))
    made = [
        sim.Projection(
            cells, cells, sim.FixedTotalNumberConnector(10 * size, rng=sim.NumpyRNG(seed)), synapse,
            receptor_type=receptor,
        )
        for seed, synapse, receptor in ((4, excite, "excitatory"), (5, inhibit, "inhibitory"))
    ]  # fmt: skip
    return cells, drive, made[0]


# The paths that each kind of network takes on one thread, and those that it takes on two.
PATHS = {
    "static": (["leaky kernel", "direct delivery"], ["delivery by threads"]),
    "busy": (["counted sources"], []),
    "brief": (["counted sources"], []),
    "dendritic": (["shared rule", "grouped lags"], ["threads"]),
    "axonal": (["shared rule", "grouped lags"], ["threads"]),
    "conducting": (["conducting kernel"], ["delivery by threads"]),
    "large": (["tiles"], ["threads"]),
}


@pytest.mark.parametrize("kind", PATHS)
def test_no_bit_depends_on_threads_splits_recording_or_a_checkpoint(kind, tmp_path):
    def result():
        plastic = weights(projection, "requested_weight") if kind in ("dendritic", "axonal") else []
        return [cells.get_state("v"), plastic, [sim.run_report().n_spikes]]

    cells, drive, projection = build(kind)
    sim.run(80.0)
    whole = result()
    assert whole[2][0] > cells.size
    alone, on_two_threads = PATHS[kind]
    assert_took(*alone)
    for threads, watches in ((2, False), (2, True)):
        cells, drive, projection = build(kind, threads=threads)
        sim.run(0.7)
        sim.run(36.6)
        sim.save_checkpoint(tmp_path / "half.npz")
        cells, drive, projection = build(kind, threads=threads)
        sim.load_checkpoint(tmp_path / "half.npz")
        if watches:
            drive.record("spikes")
            cells[:3].record("gsyn_exc" if kind == "conducting" else "isyn_exc")
        sim.run_until(80.0)
        if (os.cpu_count() or 1) > 1:
            assert_took(*on_two_threads)
        assert_same_trains(result(), whole)


def by_columns(connector):
    """The same connector, on PyNN's own code."""
    kind = type(connector)
    connector.__class__ = type("Own", (kind,), {"connect": lambda *given: kind.connect(*given)})
    return connector


def synapse_values(name):
    shared = sim.NumpyRNG(7)
    clipped = sim.RandomDistribution("normal_clipped", (0.5, 0.4, 0.1, 1.0), rng=sim.NumpyRNG(8))
    return {
        "drawn": dict(weight=uniform(0, 1, 1), delay=uniform(1, 2, 2)),
        "clipped": dict(weight=clipped, delay=1.0),
        "shared": {
            key: sim.RandomDistribution("uniform", (1, 2), rng=shared)
            for key in ("weight", "delay")
        },
        "given": dict(weight=np.arange(250.0 * 200).reshape(250, 200), delay="1 + d / 100"),
    }[name]


@pytest.mark.parametrize("values", ["drawn", "clipped", "shared", "given"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: connectors.FixedProbabilityConnector(0.1, rng=sim.NumpyRNG(3)),
        lambda: connectors.FixedProbabilityConnector(0.01, False, rng=sim.NumpyRNG(3)),
        lambda: connectors.AllToAllConnector(False),
        lambda: connectors.FixedNumberPreConnector(5, rng=sim.NumpyRNG(3)),
    ],
)
def test_a_seed_gives_the_connections_that_pynns_own_code_gives(ideal, make, values):
    cells = neurons(300)
    ours, theirs = (
        sim.Projection(
            cells[:250], cells[100:], connector, sim.StaticSynapse(**synapse_values(values))
        ).get(["weight", "delay"], "list")
        for connector in (make(), by_columns(make()))
    )
    assert len(ours) > 100
    assert ours == theirs
