"""The fast paths agree with the plain loops, and a run says which of them it took."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    assert_same_trains,
    assert_took,
    connect,
    neurons,
    poisson,
    puppets,
    signal,
    source,
    spikes,
    stdp,
    succeeds_apart,
    weights,
)
from numpy.testing import assert_allclose
from random_networks import RandomNetwork

import pyNN_ifmem as sim
from pyNN_ifmem._core.paths import FastPath
from pyNN_ifmem.mapping.configuration import Configuration
from pyNN_ifmem.runtime.device import interface

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::pyNN_ifmem.ChipWarning")
TWO_CORES = pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="threads need two cores")

PATHS = {path.name.lower().replace("_", " "): path for path in FastPath}
# These change more than the rounding, and have tests of their own.
APPROXIMATE = {"counted sources", "held gate"}
ROUND_OTHERWISE = {
    "leaky kernel", "conducting kernel", "bus batches", "decay tables", "shared rule",
    "additive rule", "compiled rules", "dpi batches", "dpi kernel",
}  # fmt: skip
EXACT = PATHS.keys() - APPROXIMATE - ROUND_OTHERWISE
OF_CIRCUITS = {"dpi kernel", "skipped decays"}  # test_circuit_paths.py has their networks
N_NETWORKS = int(os.environ.get("IFMEM_EXAMPLES", 100))


@pytest.fixture
def allow(monkeypatch):
    """Lets the simulations that are set up from now on take the named paths only."""
    return lambda names: monkeypatch.setattr(interface, "ALL_PATHS", {PATHS[n] for n in names})


def taken():
    return set(sim.run_report().fast_paths)


def test_the_manual_lists_every_path_and_how_it_agrees():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    listed = dict(re.findall(r"^\| `([a-z ]+)` \|.*\| (same|rounding|see below) \|", page, re.M))
    expected = dict.fromkeys(EXACT, "same") | dict.fromkeys(ROUND_OTHERWISE, "rounding")
    assert listed == expected | dict.fromkeys(APPROXIMATE, "see below")


@TWO_CORES
def test_random_networks_agree_with_and_without_fast_paths(allow):
    """Some exact paths build on one that rounds otherwise, so they are also tried on top of it."""
    seen = set()
    for seed in range(N_NETWORKS):
        plain = RandomNetwork(seed, fast_paths=False).play()
        assert not taken()
        found = []
        for names in (EXACT, ROUND_OTHERWISE, EXACT | ROUND_OTHERWISE):
            allow(names)
            found.append(RandomNetwork(seed).play())
            assert taken() <= names
            seen |= taken()
        exact, rounded, both = found
        for parts in zip(plain, exact, rounded, both, strict=True):
            np.testing.assert_array_equal(parts[1], parts[0], err_msg=f"seed {seed}")
            np.testing.assert_array_equal(parts[3], parts[2], err_msg=f"seed {seed}")
            assert_allclose(parts[3], parts[0], rtol=1e-7, atol=1e-12, err_msg=f"seed {seed}")
    assert seen == PATHS.keys() - APPROXIMATE - {"compiled rules", "dpi batches"} - OF_CIRCUITS


def test_random_networks_fire_alike_under_the_approximate_paths():
    seen, counts = set(), {True: [], False: []}
    for seed in range(N_NETWORKS // 2):
        for fast_paths, own in counts.items():
            own.append(RandomNetwork(seed, fast_paths=fast_paths).play()[-1].size)
            seen |= taken()
    fast, plain = np.array(counts[True]), np.array(counts[False])
    assert seen >= APPROXIMATE
    # Driven neurons fire more regularly than Poisson ones, so this bounds what other draws do.
    assert (abs(fast - plain) <= np.sqrt(fast + plain)).all()
    assert fast.sum() == pytest.approx(plain.sum(), rel=0.01)


def test_the_held_gate_changes_v_by_less_than_a_hundredth_of_its_swing():
    def voltages(fast_paths):
        sim.setup(fast_paths=fast_paths)
        cells = neurons(4, i_offset=[-0.1, 0.0, 0.05, 0.1])
        connect(source([10.0, 12.0, 60.0]), cells, 0.05)
        cells.record("v")
        sim.run(100.0)
        return signal(cells, "v")

    plain, fast = voltages(False), voltages(True)
    assert_took("held gate")
    assert (abs(fast - plain).max(axis=0) < 0.01 * np.ptp(plain, axis=0)).all()


@pytest.mark.filterwarnings("ignore:.*lower rail")
@pytest.mark.parametrize("timestep", [0.1, 2.0])
def test_the_gate_is_not_held_at_what_it_was_on_the_rail(timestep):
    def voltages(fast_paths):
        sim.setup(timestep=timestep, fast_paths=fast_paths)
        cell = sim.Population(1, sim.IF_curr_exp(i_offset=0.6))
        pulses = sim.Population(1, sim.SpikeSourceArray(spike_times=[6.0, 20.0, 30.0, 70.0]))
        synapse = sim.StaticSynapse(weight=-30.0, delay=2.0)
        sim.Projection(pulses, cell, sim.AllToAllConnector(), synapse, receptor_type="inhibitory")
        cell.record("v")
        sim.run(200.0)
        return cell.get_data().segments[0].analogsignals[0].magnitude

    plain = voltages(False)
    assert np.abs(voltages(True) - plain).max() < 0.01 * np.ptp(plain)


def test_an_image_keeps_the_fast_paths_off(tmp_path):
    sim.setup(fast_paths=False)
    neurons(2)
    sim.save_image(tmp_path / "image.npz")
    sim.load_image(tmp_path / "image.npz")
    sim.run(10.0)
    assert not sim.run_report().fast_paths


def test_a_rule_in_python_is_compiled_only_as_a_fast_path():
    pytest.importorskip("numba")

    class Hebbian(sim.PlasticityRule):
        def on_pre(self, s):
            return -0.01 * s.w

        def on_post(self, s):
            return 0.1 * np.exp(-s.elapsed / 20)

    def learned(fast_paths):
        sim.setup(fidelity="ideal", fast_paths=fast_paths)
        cells = neurons(2, i_offset=0.3)
        projection = sim.Projection(poisson(5), cells, sim.AllToAllConnector(), stdp(Hebbian()))
        sim.run(200.0)
        return weights(projection)

    plain = learned(False)
    assert not taken()
    assert_allclose(learned(True), plain, rtol=1e-12)
    assert_took("compiled rules")


def test_the_report_names_only_the_paths_that_were_taken_since_the_reset(ideal):
    inputs = source([5.0])
    sim.Projection(inputs, neurons(8), sim.AllToAllConnector(), stdp())
    sim.run(0.0)
    assert not taken()
    sim.run(2.0)
    before_any_spike = {"windows", "leaky kernel", "idle channel"}
    assert taken() == before_any_spike
    sim.run(8.0)
    learning = {"decay tables", "shared rule", "additive rule", "matrix learning"}
    assert taken() == before_any_spike | learning | {"sole routes"}
    sim.reset()
    assert not taken()


def test_the_environment_turns_the_fast_paths_off(monkeypatch):
    monkeypatch.setenv("IFMEM_FAST_PATHS", "off")
    RandomNetwork(1).play()
    assert not taken()


@pytest.mark.parametrize("fast_paths", [False, True])
def test_the_host_of_a_board_learns_by_the_rule_under_either_setting(rigs, fast_paths):
    rigs.grain = 2.0
    board = rigs.server({"by_hand": True, "tick_out": 128e-6, "tick_in": 128e-6})
    sim.setup(device=board, fast_paths=fast_paths)
    rule = sim.SpikePairRule(20.0, 20.0, 0.003, 0.0015)
    inputs, cell = poisson(40, 40.0), neurons()
    projection = sim.Projection(inputs, cell, sim.AllToAllConnector(), stdp(rule))
    (inputs + cell).record("spikes")
    sim.run(300.0)
    if fast_paths:
        assert_took("sole routes", "direct delivery", "matrix learning")
    else:
        assert not taken()
    seen = (spikes(cell)[0] + 1.0).round(1)
    assert seen.size > 3
    changes = [rule.weight_change(train.round(1), seen[seen <= 300]) for train in spikes(inputs)]
    assert_allclose(weights(projection, "requested_weight"), 0.05 + 0.1 * np.array(changes))


@pytest.mark.parametrize("written_fast", [False, True])
def test_a_checkpoint_goes_on_under_the_other_setting(written_fast, allow, tmp_path):
    allow(EXACT | ROUND_OTHERWISE)
    for seed in range(1, 16):
        network = RandomNetwork(seed, fast_paths=written_fast)
        sim.run(31.3)
        sim.save_checkpoint(tmp_path / "half.npz")
        sim.run(30.0)
        expected = [*network.learned(), network.cells.get_state("v")]
        network = RandomNetwork(seed, fast_paths=not written_fast)
        sim.load_checkpoint(tmp_path / "half.npz")
        sim.run(30.0)
        assert bool(taken()) != written_fast
        found = [*network.learned(), network.cells.get_state("v")]
        for own, known in zip(found, expected, strict=True):
            assert_allclose(own, known, rtol=1e-7, atol=1e-12, err_msg=f"seed {seed}")


@pytest.mark.parametrize("written_fast", [False, True])
def test_busy_sources_go_on_from_a_checkpoint_under_either_setting(written_fast, tmp_path):
    def go_on(fast_paths):
        sim.setup(fidelity="ideal", fast_paths=fast_paths)
        sources = poisson(50, 8000.0)
        sources.record("spikes")
        if (tmp_path / "half.npz").exists():
            sim.load_checkpoint(tmp_path / "half.npz")
        else:
            sim.run(10.0)
        sim.save_checkpoint(tmp_path / "half.npz")
        sim.run(10.0)
        assert ("counted sources" in taken()) == fast_paths
        return [train[train > 10.05] for train in spikes(sources)]

    unbroken = go_on(written_fast)
    other = np.concatenate(go_on(not written_fast))
    by_step = np.bincount(np.rint(other * 10).astype(int))[101:]
    assert by_step.size == 100
    assert (abs(by_step - 40) < 4.5 * 40**0.5).all()
    assert abs(other.size - 4000) < 4.5 * 4000**0.5
    assert_same_trains(go_on(written_fast), unbroken)


def test_the_gate_is_right_after_a_checkpoint_of_the_plain_loop(tmp_path):
    """The neuron starts at its floor, where the gate is far from its later value."""

    def build(fast_paths):
        sim.setup(fast_paths=fast_paths)
        cell = neurons(i_offset=0.15)
        cell.initialize(v=-500.0)
        return cell

    cell = build(False)
    sim.run(57.7)
    sim.save_checkpoint(tmp_path / "half.npz")
    before = cell.get_state("v")
    sim.run(6.0)
    rise = cell.get_state("v") - before
    cell = build(True)
    sim.load_checkpoint(tmp_path / "half.npz")
    sim.run(6.0)
    assert_took("held gate")
    assert_allclose(cell.get_state("v") - before, rise, rtol=0.01)


@pytest.mark.parametrize("is_set_later", [False, True])
@pytest.mark.parametrize("weight", [0.0, 0.9])
@pytest.mark.parametrize("width", [1, 8, 11, "sparse"])
def test_a_weight_out_of_bounds_stays_until_the_rule_changes_it(ideal, width, weight, is_set_later):
    """Input 0 fires before any neuron has, and input 1 never. Only input 2 follows a neuron."""
    size = 30 if width == "sparse" else width
    cells = puppets(*[[10.0]] * size)
    inputs = source([5.0] if weight == 0.0 else [], [], [8.0, 15.0])
    rule = stdp(
        sim.SpikePairRule(), sim.AdditiveWeightDependence(0.2, 0.5),
        weight=0.3 if is_set_later else weight,
        delay=1.0 + np.arange(3 * size).reshape(3, size) % 29 / 10 if width == "sparse" else 1.0,
    )  # fmt: skip
    projection = sim.Projection(inputs, cells, sim.AllToAllConnector(), rule)
    sim.run(1.0)
    if is_set_later:
        projection.set(weight=weight)
    sim.run(6.0)
    assert (projection.get("weight", "array") == weight).all()
    sim.run(20.0)
    assert_took("additive rule")
    found = projection.get("weight", "array")
    assert (found[1] == weight).all()
    assert ((found[2] >= 0.2) & (found[2] <= 0.5)).all()


def test_a_weight_out_of_bounds_does_not_depend_on_another_synapses_parameter():
    def first_weight(a_plus):
        sim.setup(fidelity="ideal")
        rule = stdp(
            sim.SpikePairRule(A_plus=a_plus), sim.AdditiveWeightDependence(0.2, 0.5), weight=0.0
        )
        projection = sim.Projection(source([5.0], [5.0]), neurons(), sim.AllToAllConnector(), rule)
        sim.run(50.0)
        return weights(projection)[0]

    assert first_weight(0.01) == first_weight(np.array([[0.01], [0.0100001]])) == 0.0


def test_tiles_do_not_make_a_small_network_run_out_of_memory():
    """The ring takes 67 MB. A list for each of its rows would take 4 GB."""

    def work():
        sim.setup(fidelity="ideal")
        cells = neurons(8)
        synapse = sim.StaticSynapse(weight=0.1, delay=30_000.0)
        sim.Projection(cells, cells, sim.OneToOneConnector(), synapse)
        sim.run(220_000.0)
        assert "tiles" not in taken()

    succeeds_apart(work, memory=5 * 10**8)


def test_tiles_serve_a_run_of_any_length():
    def currents(n_runs):
        sim.setup(fidelity="ideal")
        cells = neurons(1100, v_thresh=1e9, tau_syn_E=1e15)
        connect(source([1.0, 70.0, 110.0]), cells, 0.01, delay=60.0)
        for _ in range(n_runs):
            sim.run(240.0 / n_runs)
        assert_took("tiles")
        return cells.get_state("isyn_exc")

    for n_runs in (1, 3, 300):
        assert_allclose(currents(n_runs), 0.03)


def delivered_by(threads, build):
    """Return the currents of 1100 neurons, and whether threads delivered any of them."""
    sim.setup(fidelity="ideal", threads=threads)
    cells = neurons(1100, v_thresh=1e9, tau_syn_E=1e15)
    build(cells)
    sim.run(50.0)
    if threads > 1:
        assert_took("threads")
    return cells.get_state("isyn_exc"), "delivery by threads" in taken()


@TWO_CORES
@pytest.mark.parametrize("is_reversed", [False, True])
def test_threads_deliver_only_synapses_that_are_in_the_order_of_their_neurons(is_reversed):
    """Otherwise a thread would write into another's slots, which only a race would show."""

    def build(cells):
        targets = cells[600:] + cells[:600] if is_reversed else cells
        connect(source([1.0, 2.0]), targets, 0.01)

    found, by_threads = delivered_by(2, build)
    assert by_threads != is_reversed
    assert_allclose(found, 0.02)


@TWO_CORES
def test_threads_keep_the_order_in_which_a_neuron_gets_its_input():
    """The plastic projection is delivered at once. So must the second be, and hence the first."""

    def build(cells):
        rng, inputs = np.random.default_rng(0), source(*[[1.0, 2.0]] * 3)
        for targets in (cells[:500], cells):
            connect(inputs, targets, rng.uniform(0.0, 0.1, (3, targets.size)))
        rule = stdp(weight=rng.uniform(0.0, 0.1, (3, 500)))
        sim.Projection(inputs, cells[600:], sim.AllToAllConnector(), rule)

    found, by_threads = delivered_by(2, build)
    np.testing.assert_array_equal(found, delivered_by(1, build)[0])
    assert not by_threads


@TWO_CORES
def test_threads_leave_the_thinning_of_events_as_it_is(monkeypatch):
    """A calibration thins the events of a chip that has no weight memory."""
    chances = np.full(1100, 0.5)
    monkeypatch.setattr(Configuration, "chances", lambda *_: chances)

    def build(cells):
        connect(source(np.arange(1.0, 41.0)), cells, 0.01)

    found = delivered_by(2, build)[0]
    assert found.mean() == pytest.approx(0.2, rel=0.02)
    np.testing.assert_array_equal(found, delivered_by(1, build)[0])


def test_a_busy_source_keeps_its_dead_time(ideal):
    sources = sim.Population(20, sim.SpikeSourcePoissonRefractory(rate=3000.0, tau_refrac=0.3))
    sources.record("spikes")
    sim.run(100.0)
    assert "counted sources" not in taken()
    assert min(np.diff(train).min() for train in spikes(sources)) > 0.29


def test_a_simultaneous_pair_changes_nothing_where_only_some_delays_are_dendritic(ideal):
    """Through the short delay, the synapse sees its input just before the neuron's spike."""
    rule = stdp(delay=np.array([[0.1, 1.0]]), dendritic_delay_fraction=0.3)
    projection = sim.Projection(source([9.9]), puppets([10.0], []), sim.AllToAllConnector(), rule)
    sim.run(20.0)
    assert_took("additive rule")
    assert list(weights(projection)) == [0.05, 0.05]
