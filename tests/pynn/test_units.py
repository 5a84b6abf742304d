"""A value with a unit is converted or refused, whichever way it comes in."""

import pickle

import neo
import numpy as np
import pytest
import quantities as pq
from helpers import lif, sources, trains
from pyNN.connectors import Connector, IndexBasedExpression
from pyNN.errors import InvalidParameterValueError
from pyNN.parameters import LazyArray
from pyNN.random import NumpyRNG, RandomDistribution

import pyNN_ifmem as sim
import pyNN_ifmem.spinnaker as dialect

pytestmark = pytest.mark.usefixtures("ideal")


def drawn(name, *parameters):
    return RandomDistribution(name, parameters, rng=NumpyRNG(1))


def boxed(*values):
    return np.fromiter(values, object)


def two_seconds(index):
    return (0 * index + 0.002) * pq.s


# Each is 2 ms, for two cells or for two connections.
FORMS = {
    "number": lambda: 0.002 * pq.s,
    "array": lambda: [0.002, 0.002] * pq.s,
    "list": lambda: [0.002 * pq.s, 2000 * pq.us],
    "objects": lambda: boxed(0.002 * pq.s, 2.0),
    "function": lambda: two_seconds,
    "uniform": lambda: drawn("uniform", 0.002 * pq.s, 2000 * pq.us),
    "normal": lambda: drawn("normal", *[0.002, 0.0] * pq.s),
    "clipped": lambda: drawn("normal_clipped_to_boundary", 5 * pq.s, 1.0, 0.0, 0.002 * pq.s),
    "lazy array": lambda: LazyArray([0.001, 0.001] * pq.s) * 2,
    "lazy multiple": lambda: LazyArray(drawn("uniform", 0.002, 0.002)) * pq.s,
    "lazy sum": lambda: LazyArray(lambda i: two_seconds(i) / 2) + 1000 * pq.us,
    "lazy constant": lambda: LazyArray(0.002) * pq.s,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_cells_parameter(form):
    made = sim.Population(2, sim.IF_curr_exp(tau_m=form()))
    point = sim.Population(2, sim.PointNeuron(sim.LIF(), AMPA=sim.ExpPSR(tau_syn=form())))
    changed, view, parts = lif(2), lif(4)[1:3], [lif(1), lif(1)]
    for cells in (changed, view, parts[0] + parts[1]):
        cells.set(tau_m=form())
    for cells in (made, changed, view, *parts):
        assert cells.get("tau_m", simplify=False) == pytest.approx(2.0)
    assert point.get("AMPA.tau_syn", simplify=False) == pytest.approx(2.0)


@pytest.mark.parametrize(
    "form",
    [
        lambda i: (0 * i - 0.06) * pq.V,
        lambda i: [-0.06 * pq.V for _ in i],
        drawn("uniform", -0.06 * pq.V, -60.0),
    ],
)
def test_an_initial_value(form):
    made = sim.Population(2, sim.IF_curr_exp(), initial_values={"v": form})
    view, parts = lif(4)[1:3], [lif(2), lif(2)]
    view.initialize(v=form)
    (parts[0] + parts[1]).initialize(v=form)
    for cells in (made, view, *parts):
        assert cells.get_state("v") == pytest.approx(-60.0)


@pytest.mark.parametrize(
    "times",
    [
        lambda i: [sim.Sequence([0.003] * pq.s) for _ in i],
        lambda i: boxed(*(sim.Sequence([0.003] * pq.s) for _ in i)),
        lambda i: [sim.Sequence(neo.SpikeTrain([0.003], 1.0, "s")) for _ in i],
        [neo.SpikeTrain([0.003], 1.0, "s"), [3000 * pq.us]],
        sim.Sequence([0.003] * pq.s),
    ],
)
@pytest.mark.parametrize("backend", [sim, dialect])
def test_spike_times(times, backend):
    made, changed = (
        backend.Population(2, backend.SpikeSourceArray(spike_times=x)) for x in (times, [])
    )
    changed.set(spike_times=times)
    (made + changed).record("spikes")
    sim.run(10.0)
    assert trains(made) == trains(changed) == [[3.0], [3.0]]


class ByIndex(IndexBasedExpression):
    def __call__(self, i, j):
        return (0 * i + 0.001 * self.projection.pre.size) * pq.s


class Own(Connector):
    def connect(self, projection):
        projection._convergent_connect([0, 1], 0, weight=100 * pq.pA, delay=[0.002, 0.002] * pq.s)


def project(connector=None, synapse=None, celltype=sim.IF_curr_exp, **options):
    cells = sim.Population(1, celltype())
    connector = connector or sim.AllToAllConnector()
    return sim.Projection(sources(2, []), cells, connector, synapse, **options)


def column(projection, name):
    return np.array(projection.get(name, "list", with_address=False))


@pytest.mark.parametrize("form", [*FORMS.values(), ByIndex], ids=[*FORMS, "index"])
def test_a_synapses_parameter(form):
    changed = project(synapse=sim.TsodyksMarkramSynapse())
    made = [
        project(connector, sim.TsodyksMarkramSynapse(tau_rec=form()))
        for connector in (sim.AllToAllConnector(), sim.FromListConnector([(0, 0), (1, 0)]))
    ]
    if not isinstance(getattr(form(), "base_value", None), np.ndarray):  # which needs two axes
        changed.set(tau_rec=form())
        made.append(changed)
    for projection in made:
        assert column(projection, "tau_rec") == pytest.approx(2.0)


@pytest.mark.parametrize(
    "connector",
    [
        sim.FromListConnector([(k, 0, 100 * pq.pA, 0.002 * pq.s) for k in range(2)]),
        sim.FromListConnector(
            [[0, 0, 0.002 * pq.s, 0.1], [1, 0, 2, 100 * pq.pA]], ["delay", "weight"]
        ),
        Own(),
    ],
)
def test_a_connectors_values(connector):
    projection = project(connector)
    assert column(projection, "weight") == pytest.approx(0.1)
    assert column(projection, "delay") == pytest.approx(2.0)


def test_a_rules_parameter():
    in_seconds = sim.SpikePairRule(tau_plus=LazyArray(0.01) * pq.s)
    assert in_seconds.weight_change([0.0], [10.0]) == pytest.approx(0.01 / np.e)


def test_a_currents_parameter():
    source = sim.DCSource(amplitude=drawn("uniform", 500 * pq.pA, 500 * pq.pA))
    steps = sim.StepCurrentSource(times=[0.001 * pq.s, 2.0], amplitudes=[100, 200] * pq.pA)
    assert source.amplitude == pytest.approx(0.5)
    assert [*steps.times, *steps.amplitudes] == pytest.approx([1.0, 2.0, 0.1, 0.2])


def test_a_distribution_keeps_its_generator_and_its_own_parameters():
    in_seconds = drawn("gamma", 2.0, 0.01 * pq.s)
    expected = drawn("gamma", 2.0, 10.0).next(4)
    cells = lif(2)
    for half in (expected[:2], expected[2:]):
        cells.set(tau_m=in_seconds)
        assert cells.get("tau_m") == pytest.approx(half)
    assert in_seconds.parameters["theta"].units == pq.s


def test_a_cell_type_with_a_function_can_be_pickled():
    celltype = pickle.loads(pickle.dumps(sim.IF_curr_exp(tau_m=two_seconds)))
    assert sim.Population(2, celltype).get("tau_m") == pytest.approx(2.0)


class Quantity(float):
    """As in Brian2, where 20 ms is 0.02."""


def pair_rule(**bounds):
    return sim.STDPMechanism(sim.SpikePairRule(), sim.AdditiveWeightDependence(**bounds))


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: lif(2).set(tau_m=lambda i: (i + 1) * pq.mV),
        lambda: lif(2).set(tau_m=drawn("lognormal", 1 * pq.s, 1.0)),
        lambda: lif(2).set(tau_m=Quantity(0.02)),
        lambda: project(synapse=sim.TsodyksMarkramSynapse()).initialize(u=0.5 * pq.s),
        lambda: sim.FromListConnector([(0, 0, 0.1, 1 * pq.mV)]),
        lambda: sim.FromListConnector(np.zeros((1, 4)) * pq.s),
        # A conductance is no weight for a current-based cell.
        lambda: project(synapse=sim.StaticSynapse(weight=5 * pq.nS)),
        lambda: project(synapse=sim.StaticSynapse(weight=lambda d: (d + 1) * pq.nS)),
        lambda: project(synapse=pair_rule(w_max=5 * pq.nS)),
        lambda: project(sim.FromListConnector([(0, 0, 5 * pq.nS, 1.0)])),
        lambda: project(Own(), celltype=sim.IF_cond_exp),
        lambda: project(full_scale=5 * pq.nS),
        lambda: project().set(weight=5 * pq.nS),
        lambda: setattr(project()[0], "weight", 1 * pq.mV),
        lambda: sim.dense_layer(sources(1, []), [[5.0]] * pq.nS),
    ],
)
def test_a_unit_that_does_not_suit_is_refused(attempt):
    with pytest.raises(InvalidParameterValueError, match="plain number"):
        attempt()


def test_the_dialect_of_spinnaker():
    dialect.setup(fidelity="ideal")
    cells = dialect.Population(2, dialect.IF_curr_exp(isyn_inh=[100 * pq.pA, 0.1]))
    assert cells.get("isyn_inh") == pytest.approx(0.1)
    schedule = dialect.extra_models.SpikeSourcePoissonVariable(
        [1 * pq.kHz], [0.002] * pq.s, [0.001 * pq.s]
    )
    source = dialect.Population(1, schedule)
    assert source.get(["rates", "starts", "durations"]) == [[[1000.0]], [[2.0]], [[1.0]]]
    assert source.get("times").value == pytest.approx([2.0, 3.0])
    rule = dialect.extra_models.Vogels2011Rule(alpha=0.2, tau=0.02 * pq.s)
    assert rule.parameter_space["rho"].base_value == pytest.approx(5.0)
    for connector in (
        dialect.FromListConnector([(0, 1, 100 * pq.pA, 0.002 * pq.s)]),
        dialect.extra_models.AllButMeConnector(weights=[100, 100] * pq.pA),
        dialect.KernelConnector((1, 2), (1, 2), (1, 1), [[100]] * pq.pA, 0.002 * pq.s),
    ):
        projection = dialect.Projection(cells, cells, connector, dialect.StaticSynapse(delay=2.0))
        assert column(projection, "weight") == pytest.approx(0.1)
        assert column(projection, "delay") == pytest.approx(2.0)
        with pytest.raises(InvalidParameterValueError, match="in uS"):
            dialect.Projection(cells, dialect.Population(2, dialect.IF_cond_exp()), connector)
