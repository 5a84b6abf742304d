"""The forms in which scripts give spike times, connections and weights."""

import warnings

import neo
import numpy as np
import pytest
import quantities as pq
from helpers import connect, lif, pairs, sources, start, stdp, trains
from pyNN import errors
from pyNN.random import NumpyRNG, RandomDistribution

import pyNN_ifmem as sim

pytestmark = pytest.mark.usefixtures("in_scratch", "on_grid")


def test_a_segments_trains_as_spike_times():
    segment = neo.Segment()
    for t in ([0.002, 0.004], [0.003, 0.005]):
        segment.spiketrains.append(neo.SpikeTrain(t, units="s", t_stop=1))
    cells = sources(2, segment.spiketrains)
    cells.record("spikes")
    sim.run(10.0)
    assert trains(cells) == [[2.0, 4.0], [3.0, 5.0]]


def test_spike_times_as_a_matrix():
    cells = sources(2, np.array([[1.0, 2.0], [3.0, 4.0]]))
    cells.record("spikes")
    sim.run(5.0)
    assert trains(cells) == [[1.0, 2.0], [3.0, 4.0]]


def test_array_connector_with_zeros_and_ones():
    matrix = np.array([[0, 1, 0], [0, 0, 0], [1, 0, 1]])
    projection = sim.Projection(
        lif(3), lif(3), sim.ArrayConnector(matrix), sim.StaticSynapse(weight=0.1)
    )
    assert pairs(projection) == [(0, 1), (2, 0), (2, 2)]


def test_default_receptor_with_a_saved_weight_matrix():
    weights = np.array([[0.01, 0.02], [0.03, np.nan]])  # as get("weight", format="array") gives it
    cells = sim.Population(2, sim.IF_cond_exp())
    projection = sim.Projection(
        sources(2, [1.0]),
        cells,
        sim.ArrayConnector(~np.isnan(weights)),
        sim.StaticSynapse(weight=weights),
    )
    assert projection.receptor_type == "excitatory"


def test_default_receptor_with_negative_weights_in_a_list():
    projection = sim.Projection(
        lif(2), lif(2), sim.FromListConnector([(0, 0, -0.1, 1.0), (1, 1, -0.2, 1.0)])
    )
    assert projection.receptor_type == "inhibitory"


def test_a_weight_per_connection_as_a_list():
    synapse = sim.StaticSynapse(weight=[0.1, 0.2, 0.3, 0.4])
    projection = sim.Projection(
        lif(2), lif(2), sim.AllToAllConnector(), synapse, receptor_type="excitatory"
    )
    assert projection.get("weight", format="array").tolist() == [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        (lambda: range(1, 3), [[1, 2]] * 2),
        (lambda: (t for t in (1, 2)), [[1, 2]] * 2),
        (lambda: 3.0, [[3]] * 2),
        (lambda: ((1,), ()), [[1], []]),
        (lambda: [[1, 2]], [[1, 2]] * 2),
        (lambda: np.array([[1], [2]]) * pq.ms, [[1], [2]]),
        (lambda: np.array([np.array([1.0]), [2, 3]], object), [[1], [2, 3]]),
    ],
)
@pytest.mark.parametrize("how", ["create", "set", "assembly"])
def test_spike_times(form, expected, how):
    cells = (
        sources(1, []) + sources(1, [])
        if how == "assembly"
        else sources(2, form() if how == "create" else [])
    )
    if how != "create":
        cells.set(spike_times=form())
    cells.record("spikes")
    sim.run(5.0)
    assert trains(cells) == expected


def test_lists_of_values_suit_any_connector_and_any_parameter():
    synapse = stdp(
        sim.SpikePairRule(A_plus=(0.1, 0.2, 0.3)),
        weight=np.array([0.01, 0.02, 0.03]),
        delay=[1, 2, 3],
    )
    projection = sim.Projection(lif(3), lif(3), sim.OneToOneConnector(), synapse)
    assert projection.get(["weight", "delay", "A_plus"], "list")[2] == (2, 2, 0.03, 3.0, 0.3)
    with pytest.raises(errors.InvalidDimensionsError, match="each of the 9 connections"):
        sim.Projection(lif(3), lif(3), sim.AllToAllConnector(), synapse)


def test_a_matrix_of_weights_is_no_mask():
    with pytest.raises(errors.ConnectionError, match=r"holds 0\.5"):
        sim.Projection(lif(1), lif(2), sim.ArrayConnector([[0.5, 0]]))


def test_a_generator_in_the_place_that_older_versions_gave_it():
    old, new = (
        sim.FixedProbabilityConnector(0.5, True, NumpyRNG(3)),
        sim.FixedProbabilityConnector(0.5, rng=NumpyRNG(3)),
    )
    assert pairs(sim.Projection(lif(9), lif(9), old)) == pairs(sim.Projection(lif(9), lif(9), new))


def test_one_generator_used_twice_is_warned_of_and_keeps_its_numbers():
    def project(rng):
        return pairs(sim.Projection(lif(10), lif(10), sim.FixedProbabilityConnector(0.5, rng=rng)))

    rng = NumpyRNG(1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first = project(rng)
        assert project(NumpyRNG(2)) != first
    with pytest.warns(UserWarning, match="connections from the same random numbers"):
        assert project(rng) == first
    uniform = RandomDistribution("uniform", (0.1, 1.0), rng=NumpyRNG(5))
    with pytest.warns(UserWarning, match="delays from the same random numbers as the weights"):
        connect(lif(3), lif(3), uniform, uniform)


@pytest.mark.filterwarnings("ignore:.*rounding to the codes")
def test_small_changes_to_weights_that_were_read_are_warned_of():
    start(fidelity="chip")
    synapse = stdp(dependence=sim.AdditiveWeightDependence(0.0, 1.0), weight=0.1)
    projection = sim.Projection(lif(1), lif(1), sim.AllToAllConnector(), synapse)
    for _ in range(50):
        projection[0].weight = projection[0].requested_weight + 0.005
    assert projection[0].weight == pytest.approx(0.35, abs=1 / 62)
    with pytest.warns(sim.ChipWarning, match="Read 'requested_weight'"):
        projection[0].weight += 0.005


def test_a_weight_above_w_max_is_told_to_raise_it():
    start(fidelity="chip")
    with pytest.warns(sim.ChipWarning, match=r"from the start\. Raise w_max to 0\.5"):
        sim.Projection(lif(1), lif(1), sim.AllToAllConnector(), stdp(weight=0.5))


def test_a_small_world_with_its_defaults():
    sim.setup()
    cells = sim.Population(4, sim.IF_curr_exp())
    assert len(sim.Projection(cells, cells, sim.SmallWorldConnector(1.5, 0.0))) == 4 + 2 * 3


@pytest.mark.filterwarnings("error:.*the same random numbers")
def test_equal_random_numbers_are_warned_of_only_where_they_make_inputs_alike():
    start()
    connector = sim.FixedProbabilityConnector(0.2, rng=NumpyRNG(1))
    excitatory, inhibitory = lif(40), lif(10)
    for pre in (excitatory, inhibitory):  # as in the networks of Vogels & Abbott (2005)
        for post in (excitatory, inhibitory):
            sim.Projection(pre, post, connector)
    with pytest.warns(UserWarning, match="the same random numbers"):
        sim.Projection(lif(40), excitatory[:30], connector)
