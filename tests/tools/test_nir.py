"""NIR graphs, against their equations as SciPy integrates them."""

import os
import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from helpers import LIF, connect, neurons, signal, spikes
from pyNN.errors import InvalidModelError
from scipy import linalg, ndimage

import pyNN_ifmem as sim

nir = pytest.importorskip("nir")
GRAPHS = Path(os.environ.get("IFMEM_NIR_GRAPHS", "no such folder"))
real = pytest.mark.skipif(not GRAPHS.exists(), reason="IFMEM_NIR_GRAPHS names no folder")
TWO = np.ones(2)


def chain(shape, *nodes):
    named = {"input": nir.Input(np.array(shape))} | {f"n{k}": n for k, n in enumerate(nodes)}
    names = [*named, "output"]
    named["output"] = nir.Output(np.array([1]))
    return nir.NIRGraph(named, list(pairwise(names)), type_check=False)


def stimulate(network, seed=0, rate=60, duration=200.0):
    rng = np.random.default_rng(seed)
    trains = [
        np.unique(rng.integers(1, duration * 10, rng.poisson(rate * duration / 1000))) / 10
        for _ in range(network.input.size)
    ]
    network.input.set(spike_times=[sim.Sequence(train) for train in trains])
    return trains


def matrix_of(network):
    return sum(np.nan_to_num(p.get("weight", "array")) for p in network.projections).T


@pytest.mark.parametrize("kind", ["LI", "CubaLI", "I", "LIF", "CubaLIF", "IF"])
@pytest.mark.parametrize("unit", ["ms", "s"])
def test_a_neuron_follows_its_equation(kind, unit):
    """The state is I, v and 1, and a spike is a Dirac pulse."""
    per, tau, tau_syn, r, leak, w_in, bias = (
        {"ms": 1, "s": 1e-3}[unit],
        12.0,
        4.0,
        1.5,
        0.2,
        0.7,
        0.05,
    )
    is_cuba, is_leaky, fires = "Cuba" in kind, "L" in kind, "F" in kind
    fields = {"r": r if is_leaky else r / 10 / per} | ({"v_leak": leak} if is_leaky else {})
    fields |= {"tau_mem": tau * per, "tau_syn": tau_syn * per, "w_in": w_in} if is_cuba else {}
    fields |= {"tau": tau * per} if is_leaky and not is_cuba else {}
    fields |= {"v_threshold": 1.0, "v_reset": -0.1} if fires else {}
    node = getattr(nir, kind)(**{name: x * TWO for name, x in fields.items()})
    w = np.array([[6.0, -2.0, 3.0], [1.0, 4.0, 0.0]])
    delays = np.array([1.0, 2.5, 1.0])
    sim.setup(fidelity="ideal")
    graph = chain(
        [3], nir.Delay(delays * per), nir.Affine(w * per, bias * TWO), nir.Scale(1.2 * TWO), node
    )
    network = sim.from_nir(graph, unit)
    trains = stimulate(network)
    network.output.record(["v", "spikes"])
    sim.run(200.0)
    gain, decay = (r / tau, 1 / tau) if is_leaky else (r / 10, 0.0)
    rows = [[0, 0, 0], [0, -decay, decay * leak + gain * 1.2 * bias], [0, 0, 0]]
    if is_cuba:
        rows = [
            [-1 / tau_syn, 0, w_in * 1.2 * bias / tau_syn],
            [gain, -decay, decay * leak],
            [0] * 3,
        ]
    step, state, found = (
        linalg.expm(np.array(rows) * 0.1),
        np.outer([0, leak * is_leaky, 1], TWO),
        [],
    )
    arrivals = [np.rint((train + d) * 10) for train, d in zip(trains, delays, strict=True)]
    for k in range(1, 2001):
        state = step @ state
        state[int(not is_cuba)] += (
            1.2 * w @ [k in own for own in arrivals] * (w_in / tau_syn if is_cuba else gain)
        )
        state[1] = np.where(fires & (state[1] > 1), -0.1, state[1])
        found.append(state[1].copy())
    np.testing.assert_allclose(np.asarray(signal(network.output, "v"))[1:], found, atol=1e-5)
    assert (spikes(network.output)[0].size > 1) == fires


def test_convolutions_and_pooling():
    rng = np.random.default_rng(0)
    kernel, image = rng.normal(size=(4, 1, 3, 3)), rng.normal(size=(2, 8, 6))
    conv = nir.Conv2d((8, 6), kernel, 1, "same", 1, 2, np.zeros(4))
    pool = nir.AvgPool2d(np.array([2, 2]), np.array([2, 2]), np.array([0, 0]))
    sim.setup(fidelity="ideal")
    last = nir.Flatten({"input": np.array([4, 4, 3])}, 0), nir.IF(np.ones(48), np.ones(48))
    network = sim.from_nir(chain([2, 8, 6], conv, pool, *last))
    maps = [ndimage.correlate(image[k // 2], kernel[k, 0], mode="constant") for k in range(4)]
    expected = np.reshape(maps, (4, 4, 2, 3, 2)).mean(axis=(2, 4))
    np.testing.assert_allclose(matrix_of(network) @ image.ravel(), expected.ravel())
    line, taps = rng.normal(size=11), rng.normal(size=(1, 1, 3))
    strided = nir.Conv1d(11, taps, 2, 1, 2, 1, np.zeros(1))
    network = sim.from_nir(chain([1, 11], strided, nir.IF(np.ones((1, 5)), np.ones((1, 5)))))
    expected = np.correlate(np.pad(line, 1), np.insert(taps.ravel(), [1, 2], 0))[::2]
    np.testing.assert_allclose(matrix_of(network) @ line, expected)


def test_a_nested_recurrent_graph():
    cells, back = nir.IF(TWO, TWO), np.array([[0.0, -0.5], [0.25, 0.0]])
    inner = nir.NIRGraph(
        {
            "in": nir.Input(np.array([2])),
            "cells": cells,
            "back": nir.Linear(back),
            "out": nir.Output(np.array([2])),
        },
        [("in", "cells"), ("cells", "back"), ("back", "cells"), ("cells", "out")],
    )
    sim.setup(fidelity="ideal")
    network = sim.from_nir(chain([2], inner))
    assert network.output.label == "n0.cells"
    np.testing.assert_array_equal(matrix_of(network), np.eye(2) + back)
    network.input.set(spike_times=[sim.Sequence([1.0]), sim.Sequence([1.0, 2.0])])
    network.output.record("spikes")
    sim.run(5.0)
    assert [train.size for train in spikes(network.output)] == [0, 1]  # only above the threshold


@pytest.mark.parametrize(
    ("nodes", "reason"),
    [
        (lambda: [nir.Threshold(TWO)], "'n0' is a Threshold"),
        (lambda: [nir.I(TWO), nir.IF(TWO, TWO)], "'n0' passes a voltage to 'n1'"),
        (lambda: [nir.IF(TWO, TWO), nir.Scale(2 * TWO)], "'output' is fed by 'n1'"),
        (lambda: [nir.Linear(np.ones((2, 3))), nir.IF(TWO, TWO)], "'n0' does not suit"),
        (lambda: [nir.LI(0 * TWO, TWO, TWO)], "'n0' has a tau of 0"),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(nodes, reason):
    with pytest.raises(InvalidModelError, match=reason):
        sim.from_nir(chain([2], *nodes()))
    assert not sim.placement().chips


@pytest.mark.parametrize("celltype", [sim.IF_curr_exp, sim.IF_curr_delta])
@pytest.mark.parametrize("options", [{}, {"dt": 1e-4}, {"time_unit": "ms"}])
@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
def test_a_round_trip_keeps_the_spikes(tmp_path, celltype, options):
    sim.setup(fidelity="weights")
    rng, unit = np.random.default_rng(1), 20 if celltype is sim.IF_curr_delta else 1
    given = sim.Population(12, sim.SpikeSourceArray(), label="in/put")
    kind = celltype(**LIF, i_offset=np.linspace(0, 0.2, 5))
    hidden = sim.dense_layer(
        given, unit * rng.normal(0.1, 0.2, (12, 5)), None, kind, delay=1.5
    ).cells
    out = sim.dense_layer(hidden, unit * rng.normal(0.3, 0.2, (5, 3)), None, celltype(**LIF)).cells
    connect(hidden[:2], hidden[1:], -0.1 * unit, receptor="inhibitory", delay=3.0)
    hidden.initialize(v=-60.0)
    nir.write(tmp_path / "g.nir", sim.to_nir(**options))
    assert nir.read(tmp_path / "g.nir").nodes["output"]  # it passes NIR's own check of the types

    def result(network):
        stimulate(network)
        network.output.record("spikes")
        sim.run(200.0)
        return [train.tolist() for train in spikes(network.output)]

    expected = result(type("Ends", (), {"input": given, "output": out}))
    sim.setup(fidelity="ideal")
    assert result(sim.from_nir(tmp_path / "g.nir", **options)) == expected
    assert sum(map(len, expected)) > 20


def test_a_bias_of_events_is_written_as_a_bias():
    sim.setup(fidelity="ideal")
    given = sim.Population(1, sim.SpikeSourceArray())
    sim.dense_layer(given, [[0.1, 0.2]], [0.3, -0.1])
    (affine,) = (node for node in sim.to_nir().nodes.values() if isinstance(node, nir.Affine))
    assert affine.bias == pytest.approx([0.3, -0.1])


def test_what_nir_lacks_is_refused_by_name():
    cells = neurons(tau_syn_I=9.0)
    connect(cells, cells, 0.1), connect(cells, cells, -0.1, receptor="inhibitory")
    with pytest.raises(InvalidModelError, match=f"'{cells.label}'.*two synaptic time constants"):
        sim.to_nir()


@real
@pytest.mark.parametrize("name", ["lif_norse.nir", "lif_rockpool.nir"])
def test_the_published_neuron(name):
    given, _, fired = np.loadtxt(GRAPHS / "lif_exact.csv", delimiter=",").T
    sim.setup(fidelity="ideal")
    network = sim.from_nir(GRAPHS / name, dt=1e-4)
    network.input.set(spike_times=sim.Sequence(np.flatnonzero(given) / 10))
    network.output.record("spikes")
    sim.run(100.0)
    found = np.rint(spikes(network.output)[0] * 10) - 1  # a projection takes a step
    if "norse" in name:
        assert found.tolist() == np.flatnonzero(fired).tolist()
    assert found.size == pytest.approx(4, abs=1)


@real
@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
def test_the_published_networks():
    sim.setup(fidelity="ideal")
    assert sim.from_nir(GRAPHS / "cnn_sinabs.nir").count_neurons() == 8970 + 2 * 34 * 34
    sim.setup()
    with pytest.warns(UserWarning, match="give that step as dt"):
        sim.from_nir(GRAPHS / "braille_bias_zero.nir")
    sim.setup()
    stimulate(sim.from_nir(GRAPHS / "braille_bias_zero.nir", dt=1e-4), rate=500)
    changes = sim.shrink(chips=4)
    assert (changes.chips_before, changes.chips <= 4) == (45, True)


@pytest.mark.experiment
def test_the_example_takes_a_graph_to_many_dies():
    command = [sys.executable, Path(__file__).parents[2] / "examples" / "nir_to_chip.py"]
    output = subprocess.check_output(command, text=True)
    assert "From 22 chips to 1." in output
    assert int(re.search(r"wins on (\d+) of 10", output)[1]) >= 9


def test_samples_at_another_step_than_the_graphs_are_warned_of():
    one = np.ones(1)
    cell = nir.LIF(tau=1e-3 * one, r=10 * one, v_leak=0 * one, v_threshold=one)
    sim.setup(timestep=1.0, fidelity="ideal")
    graph = nir.NIRGraph.from_list(nir.Linear(np.array([[0.6]])), cell)
    network = sim.from_nir(graph, source="snntorch", step=2.0)
    samples = np.ones((1, 10, 1), int)
    assert sim.present(network.input, samples, network.output, step=network.step).any()
    with pytest.warns(sim.ChipWarning, match="steps take 2 ms"):
        sim.present(network.input, samples, network.output)
