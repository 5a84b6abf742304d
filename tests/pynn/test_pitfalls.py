"""Faults of PyNN's common code and of other backends, each with its right result."""

import gc
import tracemalloc

import numpy as np
import pytest
import quantities as pq
from helpers import (
    ROUNDED,
    arrivals,
    assert_same_trains,
    connect,
    counter,
    neurons,
    poisson,
    signal,
    source,
    spikes,
    stdp,
    weights,
)
from numpy.testing import assert_allclose, assert_array_equal
from pyNN import connectors, errors
from pyNN.parameters import Sequence

import pyNN_ifmem as sim

pytestmark = pytest.mark.usefixtures("ideal")


@pytest.mark.parametrize(
    "connector",
    [
        connectors.OneToOneConnector(),
        sim.FixedProbabilityConnector(1.0),
        sim.DistanceDependentProbabilityConnector("d < 1"),
        sim.ArrayConnector(np.ones((1, 1), bool)),
    ],
)
def test_connecting_one_cell_to_one_cell(connector):
    assert len(sim.Projection(neurons(), neurons(), connector)) == 1


def test_clear_then_run_then_reset():
    cell = neurons(i_offset=0.1)
    cell.record("v")
    sim.run(10.0)
    cell.get_data(clear=True)
    sim.run(5.0)
    sim.reset()
    (segment,) = cell.get_data().segments
    assert (float(segment.analogsignals[0].t_start), len(segment.analogsignals[0])) == (10.0, 51)


def test_earlier_segments_are_filtered_like_the_latest():
    cells = neurons(3, i_offset=[0.3, 0.4, 0.5])
    cells.record(["v", "spikes"])
    sim.run(30.0), sim.reset(), sim.run(30.0)
    for segment in cells.get_data("v").segments:
        assert (len(segment.analogsignals), len(segment.spiketrains)) == (1, 0)
    segments = cells[1:2].get_data().segments
    assert [[t.annotations["source_index"] for t in s.spiketrains] for s in segments] == [[1], [1]]
    assert [s.analogsignals[0].shape for s in segments] == [(301, 1)] * 2


@pytest.mark.parametrize("row", [(0, 7), (3, 0), (0, -1), (0.5, 1)])
def test_a_listed_index_out_of_range(row):
    with pytest.raises(errors.ConnectionError, match="row 1 of the list"):
        sim.Projection(neurons(3), neurons(3), sim.FromListConnector([(0, 0), row]))


@pytest.mark.parametrize(("weight", "receptor"), [(-0.1, "excitatory"), (0.1, "inhibitory")])
def test_a_weight_of_the_wrong_sign(weight, receptor):
    cells = neurons(2)
    with pytest.raises(errors.ConnectionError, match="from 0 to 1"):
        sim.Projection(
            cells, cells, sim.FromListConnector([(0, 1, weight, 1.0)]), receptor_type=receptor
        )
    with pytest.raises(errors.ConnectionError, match="weights must be"):
        connect(cells, cells, -weight, receptor=receptor).set(weight=weight)


def test_the_default_receptor_of_an_assembly():
    both = neurons() + neurons()
    assert both.receptor_types == ["excitatory", "inhibitory"]
    assert connect(poisson(1), both, 0.1).receptor_type == "excitatory"
    assert connect(poisson(1), both, -0.1).receptor_type == "inhibitory"


@pytest.mark.parametrize("period", [0.0, 0.3, 3.0, 100.0])
def test_callbacks_end_off_the_grid(period):
    sim.setup(timestep=1.0)
    assert sim.run(10.4, callbacks=[lambda t: t + period]) == 10.0


def test_spikes_at_the_very_start():
    inputs, cell = source([0.0], [0.1]), counter()
    connect(inputs, cell, 1.0)
    inputs.record("spikes")
    sim.run(5.0)
    assert_same_trains(spikes(inputs), [[0.0], [0.1]])
    assert arrivals(cell) == {1.0: 1.0, 1.1: 1.0}


@pytest.mark.parametrize(
    ("precision", "recorded"),
    [("off_grid", [2.01, 2.09, 2.1, 3.0]), ("on_grid", [2.1, 2.1, 2.1, 3.0])],
)
def test_spikes_off_the_grid_act_at_the_end_of_their_step(precision, recorded):
    sim.setup(fidelity="ideal", spike_precision=precision)
    inputs, cell = source([2.01, 2.09, 2.1, 3.0]), counter()
    connect(inputs, cell, 1.0)
    inputs.record("spikes")
    sim.run(5.0)
    assert_array_equal(spikes(inputs)[0], recorded)
    assert arrivals(cell) == {3.1: 3.0, 4.0: 1.0}


def test_poisson_at_20_khz_loses_nothing():
    inputs, cell = (
        sim.Population(1, sim.SpikeSourcePoisson(rate=20_000.0, duration=1000.0)),
        counter(),
    )
    connect(inputs, cell, 1.0)
    inputs.record("spikes")
    sim.run(1002.0)
    assert abs(len(spikes(inputs)[0]) - 20_000) < 5 * np.sqrt(20_000)
    assert round(signal(cell, "isyn_exc")[-1, 0]) == len(spikes(inputs)[0])


def test_unsorted_spike_times():
    with pytest.raises(errors.InvalidParameterValueError, match="6 follows 9"):
        source([4, 9, 6])
    inputs = source([1.0])
    with pytest.raises(errors.InvalidParameterValueError, match="6 follows 9"):
        inputs.set(spike_times=[4, 9, 6])
    assert inputs.get("spike_times") == Sequence([1.0])


@pytest.mark.parametrize(
    ("before", "after", "recorded"),
    [([5, 50], [25], [5, 25]), ([5, 20], [5, 20, 30], [5, 20, 30]), ([5], [20, 30], [5, 20, 30])],
)
def test_new_spike_times_replace_the_old(before, after, recorded):
    inputs = source(before)
    inputs.record("spikes")
    sim.run(20.0)
    inputs.set(spike_times=after)
    sim.run(40.0)
    assert_array_equal(spikes(inputs)[0], recorded)


def test_new_spike_times_in_the_past_are_not_dropped_in_silence():
    inputs = source([5.0])
    sim.run(20.0)
    inputs.set(spike_times=[10.0, 25.0])
    with pytest.warns(sim.ChipWarning, match="1 new spike time before"):
        sim.run(1.0)


def test_poisson_spikes_do_not_depend_on_the_split():
    def trains(n_runs):
        sim.setup()
        inputs = poisson(50)
        inputs.record("spikes")
        for _ in range(n_runs):
            sim.run(1000.0 / n_runs)
        return spikes(inputs)

    assert_same_trains(trains(1000), trains(1))


def test_running_for_no_time():
    cell = neurons()
    projection = sim.Projection(poisson(2), cell, sim.AllToAllConnector(), stdp())
    cell.record("v")
    assert weights(projection).tolist() == [0.05, 0.05]
    assert sim.run(0) == 0
    cell.initialize(v=-60.0)
    sim.run(1.0)
    assert signal(cell, "v")[0, 0] == -60.0


@pytest.mark.parametrize("pieces", [[200.0], [150.0, 50.0], [0.1] * 2000])
def test_200_ms_however_they_are_run(pieces):
    cell = neurons(i_offset=0.3)
    cell.record(["v", "spikes"])
    for piece in pieces:
        sim.run(piece)
    assert (sim.get_current_time(), len(signal(cell, "v"))) == (200.0, 2001)
    assert_allclose(spikes(cell)[0], np.arange(19.7, 200, 21.7))


def test_reset_restores_weights_and_keeps_parameters():
    cell = neurons(i_offset=0.3)
    projection = sim.Projection(poisson(5, 50.0), cell, sim.AllToAllConnector(), stdp())
    cell.record("spikes")
    sim.run(200.0)
    assert (weights(projection) != 0.05).all()
    cell.set(i_offset=0.4)
    sim.reset()
    assert (weights(projection) == 0.05).all()
    assert cell.get("i_offset") == 0.4
    sim.run(10.0)
    assert len(cell.get_data().segments) == 2


def test_reading_and_resetting_twice():
    cell = neurons(i_offset=0.1)
    cell.record("v")
    sim.run(5.0), sim.run(5.0)
    first = signal(cell, "v")
    kept = first.copy()
    first[:] = 0.0
    assert_array_equal(signal(cell, "v"), kept)
    sim.reset(), sim.reset(), sim.run(3.0)
    segments = cell.get_data().segments
    assert [(s.name, len(s.analogsignals[0])) for s in segments] == [
        ("segment000", 101),
        ("segment001", 31),
    ]


def test_reading_before_a_run_and_after_the_end():
    cell = neurons(i_offset=0.3)
    cell.record("spikes")
    assert len(cell.get_data().segments) == 0
    assert len((cell + neurons()).get_data().segments) == 0
    sim.run(30.0)
    sim.end()
    assert_array_equal(spikes(cell)[0], [19.7])


def test_each_spike_is_in_exactly_one_cleared_read():
    inputs = source([3.0, 10.0, 14.0])
    inputs.record("spikes")
    reads = []
    for _ in range(3):
        sim.run(10.0)
        (train,) = inputs.get_data(clear=True).segments[0].spiketrains
        reads.append((float(train.t_start), train.magnitude.tolist()))
    assert reads == [(0.0, [3.0, 10.0]), (10.0, [14.0]), (20.0, [])]


def test_a_sampling_interval_given_later():
    cell = neurons(i_offset=0.1)
    cell.record("spikes")
    cell.record("v", sampling_interval=1.0)
    sim.run(2.5), sim.run(7.5)
    assert_allclose(signal(cell, "v")[:, 0], -65 + 8 * (1 - np.exp(-np.arange(11) / 20)))


def test_a_cell_added_to_the_recording():
    cells = neurons(2, i_offset=0.1)
    cells[1:].record("v")
    sim.run(10.0)
    cells[:1].record("v")
    sim.run(10.0)
    v = signal(cells, "v")
    assert np.isnan(v[:100, 0]).all()
    assert_array_equal(v[100:, 0], v[100:, 1])


def held(rounds, action):
    """The objects and bytes that survive these rounds."""
    gc.collect()
    tracemalloc.start()
    objects = len(gc.get_objects())
    for _ in range(rounds):
        action()
    gc.collect()
    result = len(gc.get_objects()) - objects, tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return result


def test_nothing_piles_up_over_many_cleared_reads():
    cell = neurons(i_offset=0.3)
    cell.record(["v", "spikes"])

    def one_round():
        sim.run(1.0)
        assert len(cell.get_data(clear=True).segments[0].analogsignals[0]) == 11

    for _ in range(9500):
        one_round()
    objects, size = held(500, one_round)
    assert objects < 100
    assert size < 250_000  # caches fill; keeping each round would take over 1 MB


@ROUNDED
def test_nothing_piles_up_over_many_simulations():
    def one_round():
        sim.setup()
        cells = neurons(100)
        sim.Projection(poisson(20), cells, sim.AllToAllConnector(), stdp())
        cells.record("v")
        sim.run(10.0)

    for _ in range(170):
        one_round()
    objects, size = held(30, one_round)
    assert objects < 100
    assert size < 1_000_000  # one simulation takes about half of this


@pytest.mark.parametrize("fidelity", ["ideal", "chip"])
def test_degenerate_parameters(fidelity):
    sim.setup(fidelity=fidelity)
    cell, edge = neurons(tau_syn_E=20.0), neurons(v_thresh=-65.0, v_reset=-70.0, i_offset=0.01)
    connect(source([5.0]), cell, 0.1, delay=75.0)
    cell.record("v"), edge.record("spikes")
    edge.initialize(v=-70.0)
    sim.run(100.0)
    v = signal(cell, "v")[:, 0]
    assert_allclose(v[:801], -65.0, atol=1e-9)
    assert v[-1] == pytest.approx(-65 + 0.4 * 20 / np.e, abs=0.015)  # the circuit is linear to 0.5%
    assert spikes(edge)[0][0] == pytest.approx(20 * np.log(5.8 / 0.8), abs=0.35)


def test_quantities_are_converted():
    cell = neurons(2, tau_m=0.02 * pq.s, cm=250 * pq.pF)
    cell.set(v_thresh=[-0.05 * pq.V, -51 * pq.mV])
    cell.initialize(v=-0.06 * pq.V)
    inputs = sim.Population(1, sim.SpikeSourceArray(spike_times=[0.001, 0.002] * pq.s))
    projection = connect(inputs, cell, 100 * pq.pA, 0.002 * pq.s)
    assert cell.get(["tau_m", "cm"]) == pytest.approx([20.0, 0.25])
    assert_allclose(cell.get("v_thresh"), [-50, -51])
    assert cell[0].get_initial_value("v") == pytest.approx(-60)
    assert_allclose(inputs.get("spike_times").value, [1, 2])
    assert projection.get(["weight", "delay"], "list")[0][2:] == pytest.approx((0.1, 2.0))
    assert sim.DCSource(amplitude=500 * pq.pA).amplitude == pytest.approx(0.5)
    assert sim.run(0.01 * pq.s) == 10.0
    with pytest.raises(errors.InvalidParameterValueError, match="tau_m is given in mV"):
        cell.set(tau_m=20 * pq.mV)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1.0])
def test_senseless_values_are_refused_and_leave_no_trace(value):
    cells, inputs = (
        neurons(2, "cells", i_offset=0.3),
        sim.Population(1, sim.SpikeSourcePoisson(rate=0.0), label="inputs"),
    )
    projection = connect(inputs, cells, label="wires")
    for attempt, message in (
        (lambda: cells.set(v_rest=0.0, cm=value), "'cells': cm"),
        (lambda: cells[1:].set(tau_m=value), "'cells': tau_m"),
        (lambda: neurons(2, "new", tau_m=[1.0, value]), "'new': tau_m"),
        (lambda: inputs.set(rate=value), "'inputs': rate"),
        (lambda: projection.set(delay=2.0, weight=value), "'wires'.*weight"),
        (lambda: projection.set(weight=1.0, delay=value), "'wires'.*delay"),
        (lambda: connect(inputs, cells, delay=value, label="new"), "'new'.*delay"),
    ):
        with pytest.raises(
            (errors.InvalidParameterValueError, errors.ConnectionError), match=message
        ):
            attempt()
    cells.record("spikes")
    sim.run(30.0)
    assert_same_trains(spikes(cells), [[19.7], [19.7]])
    assert projection.get(["weight", "delay"], "list", with_address=False) == [(0.1, 1.0)] * 2
    assert len(sim.placement().projections) == 1
