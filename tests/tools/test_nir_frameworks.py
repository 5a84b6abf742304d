"""NIR graphs from and to the real frameworks. `make test-frameworks` installs them."""

import importlib
import os

import numpy as np
import pytest

import pyNN_ifmem as sim

IS_REQUIRED = os.environ.get("IFMEM_REQUIRE_FRAMEWORKS")
need = importlib.import_module if IS_REQUIRED else pytest.importorskip
torch, snn, nir = need("torch"), need("snntorch"), need("nir")
torch.set_num_threads(1)
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
INPUT = np.float32(np.random.default_rng(0).random((600, 40)) < 0.15)  # by step and channel


def norse():
    return need("norse.torch")


def linear(n_in, n_out, scale, bias=True):
    torch.manual_seed(n_in)
    layer = torch.nn.Linear(n_in, n_out, bias=bias)
    layer.weight.data = scale * (torch.randn(n_out, n_in) + 0.5)
    if bias:
        layer.bias.data = 0.1 * scale * torch.randn(n_out)
    return layer


def our_counts(sources, cells, step):
    sources.set(spike_times=[sim.Sequence((np.flatnonzero(x) + 0.0) * step) for x in INPUT.T])
    cells.record("spikes")
    sim.run((len(INPUT) + 2) * step)
    return np.array(list(cells.get_spike_counts().values()))


def imported_counts(graph, timestep=0.1, **options):
    sim.setup(timestep, fidelity="ideal")
    network = sim.from_nir(graph, **options)
    return our_counts(network.input, network.output, network.step)


def stepped_counts(module):
    total, state = 0, None
    with torch.no_grad():
        for x in torch.tensor(INPUT):
            spikes, state = module(x[None], state)
            total = total + spikes
    return total.numpy().ravel()


def error(found, expected):
    assert expected.sum() > 100
    return abs(found - expected).sum() / expected.sum()


class SnnNetwork(torch.nn.Module):
    def __init__(self, kind, **options):
        super().__init__()
        options |= dict(beta=0.8, init_hidden=True)
        scale = 0.1
        if "Synaptic" in kind:
            options["alpha"], scale = 0.6, 0.05
        first = {"linear_features": 12} if kind.startswith("R") else {}
        self.fc1, self.lif1 = linear(40, 12, scale), getattr(snn, kind)(**options, **first)
        if first:
            self.lif1.recurrent = linear(12, 12, -scale)
        self.fc2, self.lif2 = linear(12, 6, 3 * scale), getattr(snn, kind.lstrip("R"))(**options)

    def forward(self, x):
        return self.lif2(self.fc2(self.lif1(self.fc1(x))))

    def graph(self):
        extract = need("snntorch.export_nir")._extract_snntorch_module
        # This is export_to_nir() without nir's check of shapes, as a layer has only one beta.
        return need("nirtorch").extract_nir_graph(
            self, extract, torch.zeros(1, 40), ignore_submodules_of=[snn.RLeaky, snn.RSynaptic],
            ignore_dims=[0],
        )  # fmt: skip


@pytest.mark.parametrize("reset", ["subtract", "zero"])
@pytest.mark.parametrize("kind", ["Leaky", "Synaptic", "RLeaky", "RSynaptic"])
def test_from_snntorch(kind, reset):
    model, graph = SnnNetwork(kind, reset_mechanism=reset), SnnNetwork(kind).graph()
    expected = stepped_counts(lambda x, _: (model(x), None))
    for step in (None, 1.0):
        found = imported_counts(graph, source="snntorch", reset=reset, step=step)
        assert error(found, expected) < 0.02
    other = "zero" if reset == "subtract" else "subtract"
    assert error(imported_counts(graph, source="snntorch", reset=other), expected) > 0.05


@pytest.mark.parametrize(("kind", "scale"), [("LIFCell", 0.2), ("LIFBoxCell", 1), ("IAFCell", 0.1)])
def test_from_norse(kind, scale):
    n, cell = norse(), getattr(norse(), kind)
    model = n.SequentialState(linear(40, 12, scale), cell(), linear(12, 6, 4 * scale), cell())
    extract = need("norse.torch.utils.export_nir")._extract_norse_module
    nodes = {"input": nir.Input(np.array([40]))}
    nodes |= {f"n{k}": extract(module) for k, module in enumerate(model)}
    nodes["output"] = nir.Output(np.array([6]))
    graph = nir.NIRGraph(nodes, list(zip(nodes, list(nodes)[1:], strict=False)), type_check=False)
    assert error(imported_counts(graph, source="norse"), stepped_counts(model)) < 0.02


@pytest.mark.parametrize("kind", ["IAFSqueeze", "LIFSqueeze"])
def test_from_sinabs(kind):
    sinabs = need("sinabs")
    options, scale = ({"tau_mem": 8.0}, 1.0) if "LIF" in kind else ({}, 0.3)
    first, second = (getattr(sinabs.layers, kind)(batch_size=1, **options) for _ in range(2))
    model = torch.nn.Sequential(linear(40, 12, scale), first, linear(12, 6, scale), second)
    expected = model(torch.tensor(INPUT)).detach().numpy().sum(axis=0)
    graph = sinabs.to_nir(model, torch.zeros(1, 40))
    assert error(imported_counts(graph, source="sinabs"), expected) < 0.02


def test_from_rockpool():
    modules = need("rockpool.nn.modules")
    weight = linear(40, 6, 0.02).weight.detach().T
    model = need("rockpool.nn.combinators").Sequential(
        modules.LinearTorch((40, 6), weight=weight), modules.LIFTorch(6, tau_syn=0.01)
    )
    graph = need("rockpool.nn.modules.torch.nir").to_nir(model)
    expected = model(torch.tensor(INPUT))[0].detach().numpy().sum(axis=(0, 1))
    assert error(imported_counts(graph, source="rockpool"), expected) < 0.02


def loaded(target, graph):
    """Return a function that takes a step in the framework."""
    if target == "snntorch":
        return need("snntorch.import_nir").import_from_nir(graph)
    if target == "norse":
        return norse().from_nir(graph, dt=1e-4)
    if target == "sinabs":
        return need("sinabs").from_nir(graph, batch_size=1)
    return need("rockpool.nn.modules.torch.nir").from_nir(graph)


@pytest.mark.parametrize("is_recurrent", [False, True])
@pytest.mark.parametrize("celltype", [sim.IF_curr_delta, sim.IF_curr_exp])
@pytest.mark.parametrize("target", ["snntorch", "norse", "sinabs", "rockpool"])
def test_to_a_framework(tmp_path, target, celltype, is_recurrent):
    sim.setup(fidelity="ideal")
    rng = np.random.default_rng(1)
    extra, unit = ({}, 0.3)
    if celltype is sim.IF_curr_exp:
        extra, unit = dict(tau_syn_E=0.5, tau_syn_I=0.5), 0.6
    kind = celltype(tau_m=10.0, tau_refrac=0.0, v_rest=-62.0, i_offset=1.0, **extra)
    sources = sim.Population(40, sim.SpikeSourceArray())
    hidden = sim.dense_layer(sources, unit * rng.normal(0.4, 0.5, (40, 30)), None, kind).cells
    if is_recurrent:
        synapse = sim.StaticSynapse(weight=-0.5 * unit)
        sim.Projection(hidden, hidden, sim.AllToAllConnector(), synapse, receptor_type="inhibitory")
    out = sim.dense_layer(hidden, unit * rng.uniform(0.5, 2, (30, 20)), None, kind).cells
    nir.write(tmp_path / "graph.nir", sim.to_nir(dt=1e-4, target=target))
    found = stepped_counts(loaded(target, nir.read(tmp_path / "graph.nir")))
    expected = our_counts(sources, out, 0.1).sum()
    assert expected > 100
    assert found.sum() == pytest.approx(expected, rel=0.05)
