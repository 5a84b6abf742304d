"""The core's shortcuts for common networks give what the plain statement of each model does."""

import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import (
    ROUNDED,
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
    triplet_changes,
    weights,
)
from numpy.testing import assert_allclose, assert_array_equal

import pyNN_ifmem as sim

pytestmark = ROUNDED

# A single neuron, whole blocks, and blocks with a remainder; and the path by which each learns.
WIDTHS = {
    1: "single neuron learning",
    8: "deferred potentiation",
    19: "matrix learning",
    24: "deferred potentiation",
}


@pytest.mark.parametrize("pairing", ["all", "nearest"])
@pytest.mark.parametrize("width", WIDTHS)
def test_a_full_matrix_learns_and_transmits_pair_by_pair(ideal, width, pairing):
    rng = np.random.default_rng(width)
    pre = [np.sort(rng.integers(2, 300, 30)).astype(float) for _ in range(11)]
    post = [np.unique(rng.integers(2, 300, 30)).astype(float) for _ in range(width)]
    cells = puppets(*post)
    cells.set(tau_syn_E=1e15)  # so that the current adds up all that was transmitted
    cells.record("isyn_exc")
    rule = stdp(sim.SpikePairRule(17.0, 34.0, 0.3, 0.17, pairing=pairing))
    projection = sim.Projection(source(*pre), cells, sim.AllToAllConnector(), rule)
    sim.run(320.0)
    assert_took(WIDTHS[width])
    transmitted, visited = np.zeros(width), set()
    for i, j, weight in projection.get("weight", "list"):
        w = 0.05
        for _, is_pre, change in triplet_changes(
            pre[i], post[j] + 1.0, pairing, 17.0, 34.0, A2_plus=0.3, A2_minus=0.17
        ):
            w = min(max(w + 0.1 * change, 0.0), 0.1)
            transmitted[j] += w * is_pre
            visited.add(w)
        assert weight == pytest.approx(w, abs=1e-12)
    assert {0.0, 0.1} < visited
    assert_allclose(signal(cells, "isyn_exc")[-1], transmitted, rtol=1e-9)


@pytest.mark.parametrize("bounds", ["Additive", "Multiplicative"])
@pytest.mark.parametrize("shape", ["matrix", "sparse"])
def test_alike_synapses_learn_pair_by_pair(ideal, shape, bounds):
    """Sparse: one step has hundreds of terminals with few synapses, and one with many."""
    rng, width = np.random.default_rng(1), 19 if shape == "matrix" else 150
    pre = [np.sort(rng.integers(2, 150, 6)).astype(float) for _ in range(11)]
    post = [np.union1d(rng.integers(2, 30, 5) * 5.0, [60.0]) for _ in range(width)]
    rows = [
        (i, j, 1.0 if shape == "matrix" or j == 70 else float(rng.integers(1, 4)))
        for i in range(11)
        for j in range(width)
        if shape == "matrix" or j == 70 or rng.random() < 0.8
    ]
    rule = sim.STDPMechanism(
        sim.SpikePairRule(17.0, 34.0, 0.3, 0.17),
        getattr(sim, f"{bounds}WeightDependence")(0.0, 0.1),
        weight=0.05,
    )
    connector = sim.FromListConnector(rows, column_names=["delay"])
    projection = sim.Projection(source(*pre), puppets(*post), connector, rule)
    sim.run(160.0)
    assert_took(f"{shape} learning" if bounds == "Additive" else "shared rule")
    for i, j, weight, delay in projection.get(["weight", "delay"], "list"):
        w = 0.05
        for _, is_pre, change in triplet_changes(
            pre[i], post[j] + delay, "all", 17.0, 34.0, A2_plus=0.3, A2_minus=0.17
        ):
            room = 0.1 if bounds == "Additive" else w if is_pre else 0.1 - w
            w = min(max(w + room * change, 0.0), 0.1)
        assert weight == pytest.approx(w, abs=1e-12)


def test_a_weight_above_its_bound_stays_until_a_pair_changes_it(ideal):
    bounds = sim.MultiplicativeWeightDependence(0.0, 0.1)
    rule = sim.STDPMechanism(sim.SpikePairRule(), bounds, weight=0.3, delay=1.0)
    with pytest.warns(sim.ChipWarning, match="stronger than w_max"):
        projection = sim.Projection(
            source([5.0], []), puppets([10.0]), sim.AllToAllConnector(), rule
        )
    sim.run(20.0)
    assert_took("shared rule")
    assert_allclose(weights(projection), [0.1, 0.3])


def test_a_burst_in_a_large_network_arrives_whole(ideal):
    """The ring is too large for the cache, and each step's events overflow their lists."""
    rng, cells = np.random.default_rng(0), neurons(24_000, v_thresh=1e9, tau_syn_E=1e15)
    targets, delays = rng.integers(0, 3000, 20_000), rng.choice([1.0, 4.0], 20_000)
    rows = np.column_stack([np.arange(20_000) % 4, targets, rng.uniform(0, 1e-3, 20_000), delays])
    inputs = source([1.0, 30.0], [1.0], [4.0, 4.1], [20.0])
    sim.Projection(inputs, cells, sim.FromListConnector(rows), sim.StaticSynapse())
    sim.run(40.0)
    assert_took("tiles")
    expected = np.bincount(targets, rows[:, 2] * np.tile([2, 1, 2, 1], 5000), cells.size)
    assert_allclose(cells.get_state("isyn_exc"), expected, rtol=1e-9)


@pytest.mark.parametrize("fidelity", ["chip", "silicon"])
@pytest.mark.parametrize("width", WIDTHS)
def test_looking_at_a_learning_network_changes_no_bit(fidelity, width):
    def results(pieces, watched):
        sim.setup(fidelity=fidelity)
        inputs, others = poisson(30, 60.0), poisson(3)
        cells = neurons(width, i_offset=np.linspace(0.0, 0.1, width))
        projection = sim.Projection(inputs, cells, sim.AllToAllConnector(), stdp())
        connect(others, cells, 0.05)
        cells.record("spikes")
        if watched:
            inputs[::2].record("spikes")
            projection.record("weight", sampling_interval=7.0)
        polled = []
        for piece in pieces:
            sim.run(piece)
            polled.append(weights(projection))
        assert_took(WIDTHS[width])
        if watched:
            assert all(train.size for train in spikes(inputs[::2]))
            assert_array_equal(signal(projection, "weight")[3::3], polled)
        return [*spikes(cells), weights(projection, "requested_weight")]

    whole = results([420.0], watched=False)
    assert_same_trains(results([21.0] * 20, watched=True), whole)
    assert min(part.size for part in whole) > 5


def test_the_recorded_inputs_of_a_single_neuron_are_complete():
    trains = [[1.0, 1.1, 1.2, 50.0], [1.1, 1.3], [0.5, 1.2, 99.0]]
    inputs = source(*trains)
    sim.Projection(inputs, neurons(), sim.AllToAllConnector(), stdp())
    inputs.record("spikes")
    sim.run(100.0)
    assert_took("single neuron learning")
    for found, train in zip(spikes(inputs), trains, strict=True):
        assert_allclose(found, train)


@pytest.mark.parametrize("tau", [2.0, 1e-9])
def test_a_synaptic_current_outlives_a_change_of_its_time_constant(ideal, tau):
    cell = neurons(tau_syn_E=5.0)
    connect(source([4.0]), cell, 0.1)
    cell.record("isyn_exc")
    sim.run(10.0)
    cell.set(tau_syn_E=tau)
    sim.run(0.0)
    cell.set(tau_syn_E=8.0)
    sim.run(4.0)
    assert_took("leaky kernel")
    assert_allclose(signal(cell, "isyn_exc")[[50, 100, 140], 0], 0.1 * np.exp([0, -1, -1.5]))


def test_an_unknown_set_of_vector_instructions_is_refused():
    done = subprocess.run(
        [sys.executable, "-c", "import pyNN_ifmem"],
        cwd=os.path.dirname(__file__),
        env=os.environ | {"IFMEM_VECTORS": "mmx"},
        capture_output=True,
        text=True,
    )
    assert "IFMEM_VECTORS is 'mmx'. Use one of portable, avx2, avx512" in done.stderr
