"""The frameworks' conventions, against their own counts and their equations as plain loops."""

import os
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from helpers import spikes

import pyNN_ifmem as sim

nir = pytest.importorskip("nir")
ONE = np.ones(1)
ON_CHIP = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning", "ignore:.*exporter")


def file_in(variable, name):
    if not (path := Path(os.environ.get(variable, "no such folder"), name)).exists():
        pytest.skip(f"{variable} names no folder with {name}")
    return path


def chain(n_inputs, *nodes):
    named = {"input": nir.Input(np.array([n_inputs]))} | {f"n{k}": n for k, n in enumerate(nodes)}
    named["output"] = nir.Output(np.array([1]))
    return nir.NIRGraph(named, list(pairwise(named)), type_check=False)


def cuba(r, tau_syn=0.01, tau_mem=0.02, w_in=1.0, dtype=float):
    fields = dict(tau_syn=tau_syn, tau_mem=tau_mem, r=r, v_leak=0, v_threshold=1, w_in=w_in)
    return nir.CubaLIF(**{name: np.full(1, x, dtype) for name, x in fields.items()})


def synaptic(dtype=float):
    """Return snnTorch's Synaptic(alpha=0.8, beta=0.9)."""
    return cuba(10, tau_syn=5e-4, tau_mem=1e-3, w_in=5, dtype=dtype)


@pytest.mark.parametrize(
    ("source", "node", "weight", "count"),  # the count is the framework's own
    [
        ("norse", cuba(1.0), 2.0, 70),
        ("norse", nir.IF(ONE, ONE), 0.3, 25),
        ("norse", nir.LIF(2e-5 * ONE, ONE, 0 * ONE, ONE), 10.0, 25),
        ("rockpool", cuba(19.024588), 0.1, 66),
    ],
)
def test_an_exporter_is_recognised_and_followed(source, node, weight, count):
    graph = chain(1, nir.Linear(np.array([[weight]])), node)
    with pytest.warns(UserWarning) as said:
        sim.from_nir(graph, dt=1e-3)
    assert any(f"source='{source}'" in str(warning.message) for warning in said)
    sim.setup(1.0, fidelity="ideal")
    network = sim.from_nir(graph, source=source)
    network.input.set(spike_times=np.arange(0.0, 1000.0, 10.0))
    network.output.record("spikes")
    sim.run(1000.0)
    assert network.output.mean_spike_count() == count


@pytest.mark.parametrize("reset", ["subtract", "zero"])
@pytest.mark.parametrize("step", [0.1, 2.0])
def test_each_spike_falls_in_the_step_of_the_loop(reset, step):
    rng = np.random.default_rng(0)
    given, w, bias = rng.random((200, 5)) < 0.2, rng.normal(0.05, 0.1, (11, 5)), rng.random(11) / 50
    i = v = fired = np.zeros(11)
    expected = []
    for x in given:
        i = 0.8 * i + w @ x + bias
        v = 0.9 * v + i - fired if reset == "subtract" else (0.9 * v + i) * (1 - fired)
        expected.append(fired := 1.0 * (v > 1))
    sim.setup(fidelity="ideal")
    graph = chain(5, nir.Affine(w, bias), synaptic())  # one value for all 11
    network = sim.from_nir(graph, source="snntorch", reset=reset, step=step)
    network.input.set(spike_times=[sim.Sequence(np.flatnonzero(x) * step) for x in given.T])
    network.output.record("spikes")
    sim.run(77.0 * step)
    sim.run(123.0 * step)
    found = [np.rint(train / step - 1).tolist() for train in spikes(network.output)]
    assert found == [np.flatnonzero(x).tolist() for x in np.transpose(expected)]
    assert np.sum(expected) > 100


def test_the_chip_warns_of_subtraction():
    sim.from_nir(chain(1, nir.Linear(0.1 * np.eye(1)), synaptic()), source="snntorch", step=10.0)
    with pytest.warns(sim.ChipWarning, match="loses the reset by subtraction"):
        sim.run(1.0)


def test_a_silent_graph_is_warned_of():
    with pytest.warns(UserWarning, match="stays silent"):
        sim.from_nir(chain(1, nir.Linear(0.1 * np.eye(1)), cuba(2.0)), dt=1e-3)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (dict(source="lava"), "snntorch"),
        (dict(step=1.0), "Give dt"),
        (dict(reset="subtract"), "Give a source"),
        (dict(source="snntorch", step=0.25), "no multiple of the time step"),
    ],
)
def test_bad_arguments(options, reason):
    with pytest.raises(ValueError, match=reason):
        sim.from_nir(chain(1, synaptic()), **options)


@ON_CHIP
@pytest.mark.parametrize("die", range(5))
def test_a_layer_without_input_is_silent_on_silicon(die):
    sim.setup(timestep=1.0, fidelity="silicon", die=die, chips=1)
    weights = np.random.default_rng(0).normal(0, 0.3, (16, 16))
    graph = chain(16, nir.Linear(weights), nir.LIF(0.1 * ONE, 10 * ONE, 0 * ONE, ONE))
    cells = sim.from_nir(graph, dt=0.01).output
    cells.record("spikes")
    sim.run(1000.0)
    assert cells.mean_spike_count() == 0


@ON_CHIP
@pytest.mark.parametrize("fidelity", ["chip", "silicon"])
def test_a_negative_bias_does_not_fire_a_neuron(fidelity):
    sim.setup(timestep=0.01, fidelity=fidelity)
    cells = sim.from_nir(chain(1, nir.Affine(0.1 * np.eye(1), -ONE), synaptic()), dt=1e-4).output
    cells.record("spikes")
    sim.run(20.0)
    assert cells.mean_spike_count() == 0


def test_the_shortest_delay_is_a_plain_edge():
    sources, cells = sim.Population(1, sim.SpikeSourceArray()), sim.Population(1, sim.IF_curr_exp())
    for delay, n_delays in ((None, 0), (2.0, 1)):
        synapse = sim.StaticSynapse(weight=0.1, delay=delay)
        sim.Projection(sources, cells, sim.AllToAllConnector(), synapse)
        assert sum(isinstance(n, nir.Delay) for n in sim.to_nir().nodes.values()) == n_delays


@ON_CHIP
@pytest.mark.parametrize("source", [None, "snntorch"])
def test_shrink_lists_no_change_from_a_value_to_itself(source):
    sim.setup(timestep=0.01)
    first = nir.Affine(np.ones((3, 1)), np.array([0.01, 0.02, 0.03]))
    graph = chain(1, first, synaptic(), nir.Linear(np.full((2, 3), 0.1)), synaptic(np.float32))
    sim.from_nir(graph, dt=1e-4, source=source)
    changes = sim.shrink(1)
    assert changes
    assert not re.findall(r"\w+ was (\S+), and is \1$", str(changes), re.M)


@ON_CHIP
@pytest.mark.slow
def test_a_failed_shrink_names_the_fewest_chips():
    sim.setup(timestep=0.01)
    network = sim.from_nir(file_in("IFMEM_NIR_GRAPHS", "braille_bias_zero.nir"), dt=1e-4)
    network.input.set(spike_times=np.arange(1.0, 50.0, 2.0))
    with pytest.raises(sim.ChipResourceError, match=r"shrink\(chips=3\)") as error:
        sim.shrink(2)
    assert error.value.needed == sim.shrink(3).chips == 3


@pytest.mark.slow
def test_the_spoken_digits_score_as_in_snntorch():
    data = np.load(file_in("IFMEM_SEQUENCES", "spoken_digits.npz"))
    sim.setup(1.0, fidelity="ideal")
    path = file_in("IFMEM_SEQUENCES", "digits_snntorch.nir")
    network = sim.from_nir(path, dt=1e-4, source="snntorch", reset="zero", step=10.0)
    network.output.record("spikes")
    answers = []
    for sample in data["x_test"]:
        network.input.set(spike_times=[sim.Sequence(10.0 * np.flatnonzero(x)) for x in sample.T])
        sim.run(705.0)
        answers.append(np.argmax(list(network.output.get_spike_counts().values())))
        sim.reset()  # this network keeps firing after a sample
    assert np.mean(answers == data["y_test"]) == pytest.approx(0.907, abs=0.005)


@ON_CHIP
def test_an_image_keeps_the_clock_and_the_room(tmp_path):
    def counts(cells):
        cells.record("spikes")
        sim.run(500.0)
        return [train.tolist() for train in spikes(cells)]

    weights = np.random.default_rng(0).normal(0.1, 0.3, (8, 16))
    for fidelity in ("ideal", "silicon"):
        sim.setup(1.0, fidelity=fidelity)
        graph = chain(16, nir.Linear(weights), synaptic())
        network = sim.from_nir(graph, source="snntorch", step=10.0)
        network.input.set(spike_times=np.arange(1.0, 400.0, 70.0))
        sim.save_image(tmp_path / "image")
        expected = counts(network.output)
        sim.setup(1.0, fidelity=fidelity)
        assert counts(sim.load_image(tmp_path / "image").get_component("n1")) == expected
        assert any(expected)
