"""Faults that other backends have in their projections, each with its right result."""

import numpy as np
import pytest
from helpers import (
    arrivals,
    connect,
    counter,
    neurons,
    puppets,
    signal,
    source,
    stdp,
    weights,
)
from numpy.testing import assert_allclose
from pyNN import errors

import pyNN_ifmem as sim

pytestmark = pytest.mark.usefixtures("ideal")
SYNAPSES = {"static": lambda: sim.StaticSynapse(weight=0.05), "plastic": stdp}


def test_indices_are_relative_to_views_and_assemblies():
    inputs, a, b = source([], [1.0], []), neurons(3), neurons(3)
    post = b[1:] + a[:1]
    listed = [(0, 0, 0.1, 1.0), (0, 2, 0.2, 1.0)]
    projection = sim.Projection(inputs[1:], post, sim.FromListConnector(listed))
    (a + b).record("isyn_exc")
    sim.run(2.0)
    assert projection.get(["weight", "delay"], "list") == listed
    assert signal(a + b, "isyn_exc")[-1].tolist() == [0.2, 0, 0, 0, 0.1, 0]


@pytest.mark.parametrize(
    "make",
    [
        sim.AllToAllConnector,
        lambda **options: sim.FixedProbabilityConnector(1.0, **options),
        lambda **options: sim.DistanceDependentProbabilityConnector("d < 99", **options),
        lambda **options: sim.DisplacementDependentProbabilityConnector(
            lambda d: 1.0 + 0 * d[0], **options
        ),
        lambda **options: sim.FixedNumberPreConnector(9, **options),
        lambda **options: sim.FixedNumberPreConnector(50, with_replacement=True, **options),
        lambda **options: sim.FixedNumberPostConnector(9, **options),
        lambda **options: sim.FixedNumberPostConnector(50, with_replacement=True, **options),
        lambda **options: sim.FixedTotalNumberConnector(300, **options),
        lambda **options: sim.SmallWorldConnector(99.0, 0.5, **options),
    ],
)
def test_no_cell_reaches_itself_through_views(make):
    cells = neurons(6)
    pre, post = cells[1:5], cells[4:] + cells[:3]
    projection = sim.Projection(pre, post, make(allow_self_connections=False))
    pairs = {(pre[i], post[j]) for i, j, _ in projection.get("weight", "list")}
    assert pairs == {(a, b) for a in pre for b in post if a != b}


def test_a_pair_listed_twice():
    rows = [(0, 1, 0.2, 1.0), (1, 1, 0.1, 1.0), (0, 1, 0.5, 1.0)]
    projection = sim.Projection(neurons(2), neurons(2), sim.FromListConnector(rows))
    assert projection.size() == 3
    for rule, expected in dict(sum=0.7, first=0.2, last=0.5, min=0.2, max=0.5).items():
        array = projection.get("weight", "array", multiple_synapses=rule)
        assert_allclose(array, [[np.nan, expected], [np.nan, 0.1]])


@pytest.mark.parametrize("fidelity", ["ideal", "chip"])
@pytest.mark.parametrize(("model", "sign"), [(sim.IF_curr_exp, -1), (sim.IF_cond_exp, 1)])
@pytest.mark.parametrize("bounds", [None, "signed", "magnitudes", "ascending"])
def test_inhibitory_weights_read_and_set_back(fidelity, model, sign, bounds):
    sim.setup(fidelity=fidelity)
    limits = {
        "signed": (0, sign * 0.31),
        "magnitudes": (0, 0.31),
        "ascending": sorted((0, sign * 0.31)),
    }
    synapse = sim.StaticSynapse(weight=sign * 0.1)
    if bounds:
        synapse = stdp(None, sim.AdditiveWeightDependence(*limits[bounds]), weight=sign * 0.1)
    cell = sim.Population(1, model())
    projection = sim.Projection(
        source([1.0]), cell, sim.AllToAllConnector(), synapse, receptor_type="inhibitory"
    )
    projection.set(weight=projection.get("weight", "array"))
    cell.record("v")
    sim.run(10.0)
    assert_allclose(weights(projection), [sign * 0.1])
    assert signal(cell, "v")[-1, 0] < -65.2


@pytest.mark.parametrize("kind", SYNAPSES)
def test_a_saved_projection_loads_again(kind, tmp_path):
    cells = neurons(5)
    saved = sim.Projection(cells, cells, sim.FixedProbabilityConnector(0.5), SYNAPSES[kind]())
    saved.set(weight=sim.RandomDistribution("uniform", (0, 0.1)), delay="0.5 + d")
    saved.save("all", tmp_path / "saved.txt")
    loaded = sim.Projection(
        cells, cells, sim.FromFileConnector(tmp_path / "saved.txt"), SYNAPSES[kind]()
    )
    assert loaded.get(["weight", "delay"], "list") == saved.get(["weight", "delay"], "list")


def test_columns_go_by_name_and_the_rest_comes_from_the_synapse_type(tmp_path):
    cells, path = neurons(2), tmp_path / "list.txt"
    path.write_text("# columns = ['i', 'j', 'delay', 'weight']\n0 1 2.0 0.3\n")
    synapse = sim.StaticSynapse(weight=9.0, delay="1 + d")
    for connector in (
        sim.FromFileConnector(str(path)),
        sim.FromListConnector([(0, 1, 0.3)], ["weight"]),
    ):
        projection = sim.Projection(cells, cells, connector, synapse)
        assert projection.get(["weight", "delay"], "list") == [(0, 1, 0.3, 2.0)]


@pytest.mark.parametrize("fidelity", ["ideal", "chip"])
@pytest.mark.parametrize("kind", SYNAPSES)
@pytest.mark.parametrize(
    "connector",
    [sim.FromListConnector([]), sim.FixedProbabilityConnector(0.0), sim.FixedNumberPreConnector(0)],
)
def test_an_empty_projection(fidelity, kind, connector, tmp_path):
    sim.setup(fidelity=fidelity)
    cells = neurons(2, i_offset=0.5)
    projection = sim.Projection(cells, cells, connector, SYNAPSES[kind]())
    sim.run(20.0)
    projection.set(weight=0.01, delay=2.0)
    projection.save("all", str(tmp_path / "empty.txt"))
    sim.reset(), sim.run(1.0), sim.placement()
    assert projection.size() == 0
    assert projection.get(["weight", "code", "row"], "list") == []
    assert np.isnan(projection.get("weight", "array")).all()
    assert len(sim.Projection(cells, cells, sim.FromFileConnector(tmp_path / "empty.txt"))) == 0


def test_delays_round_to_the_nearest_step():
    sim.setup(fidelity="ideal", max_delay=5.0)
    cell = counter()
    projection = connect(source(*[[1.0]] * 4), cell, 1.0, np.array([[0.1], [0.3], [0.7], [1.04]]))
    sim.run(3.0)
    assert weights(projection, "delay").tolist() == [0.1, 0.3, 0.7, 1.0]
    assert list(arrivals(cell)) == [1.1, 1.3, 1.7, 2.0]
    assert sim.placement().projections[0].n_delays_rounded == 1
    for delay, limit in ((5.2, "above max_delay"), (0.01, "below min_delay")):
        with pytest.raises(errors.ConnectionError, match=limit):
            projection.set(delay=delay)


def learned(pre, post, mechanism, cell=None):
    projection = sim.Projection(
        source(pre), cell or puppets(post), sim.AllToAllConnector(), mechanism
    )
    return lambda: weights(projection)[0] - 0.05


def test_a_pair_counts_without_a_further_presynaptic_spike():
    change = learned([10.0], [15.0], stdp())
    sim.run(50.0)
    assert change() == pytest.approx(0.01 * 0.1 * np.exp(-6 / 20))


@pytest.mark.parametrize(
    ("fraction", "expected"),
    [(1, 0.01 * np.exp(-1 / 20)), (0, -0.012 * np.exp(-3 / 20)), (0.5, -0.012 * np.exp(-1 / 20))],
)
def test_the_dendritic_delay_fraction(fraction, expected):
    change = learned([20.0], [19.0], stdp(delay=2.0, dendritic_delay_fraction=fraction))
    sim.run(50.0)
    assert change() == pytest.approx(0.1 * expected)


def test_each_projection_follows_its_own_rule():
    cell = puppets([9.0, 39.0])
    changes = {
        tau: learned(
            [20.0],
            None,
            stdp(sim.SpikePairRule(20.0, tau, 0.0, 0.02), sim.AdditiveWeightDependence(0.01, 0.2)),
            cell,
        )
        for tau in (10.0, 40.0)
    }
    floored = learned(
        [20.0],
        None,
        stdp(sim.SpikePairRule(A_plus=0.0, A_minus=5.0), sim.AdditiveWeightDependence(0.01, 0.2)),
        cell,
    )
    sim.run(50.0)
    for tau, change in changes.items():
        assert change() == pytest.approx(-0.02 * 0.2 * np.exp(-10 / tau))
    assert floored() == pytest.approx(0.01 - 0.05)
