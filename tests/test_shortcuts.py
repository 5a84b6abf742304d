"""The core's shortcuts for common networks give what the plain statement of each model does."""

import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import (
    ROUNDED,
    assert_same_trains,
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

WIDTHS = [1, 8, 19, 24]  # a single neuron, whole blocks, and blocks with a remainder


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
