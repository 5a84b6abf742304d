"""A change between runs reaches all that depends on it, and nothing else."""

import numpy as np
import pytest
from helpers import (
    ROUNDED,
    arrivals,
    assert_same_trains,
    connect,
    counter,
    neurons,
    poisson,
    puppets,
    signal,
    source,
    spikes,
    stdp,
    weights,
)

import pyNN_ifmem as sim


def project(pre, post, synapse, **options):
    return sim.Projection(pre, post, sim.AllToAllConnector(), synapse, **options)


@pytest.mark.parametrize("fidelity", ["ideal", "chip"])
def test_a_current_source_that_is_changed_between_runs(fidelity):
    sim.setup(fidelity=fidelity)
    cell, current = neurons(tau_m=1.0), sim.DCSource(amplitude=0.5)
    cell.inject(current)
    cell.record("v", sampling_interval=50.0)
    for amplitude in (1.0, -2.0):
        sim.run(50.0)
        current.amplitude = amplitude
    sim.run(50.0)
    assert signal(cell, "v")[:, 0] == pytest.approx(-65 + 4 * np.array([0, 0.5, 1, -2]), abs=0.01)


def test_the_scale_follows_a_new_weight_and_a_new_bound():
    sim.setup(fidelity=sim.Fidelity(circuits=False, biases=False))
    cell = counter()
    static = connect(source([1.0, 11.0]), cell, 0.1)
    plastic = project(source([3.0, 13.0]), cell, stdp(weight=0.1))
    sim.run(10.0)
    static.set(weight=0.7)
    plastic.set(w_max=0.31, weight=0.23)
    sim.run(10.0)
    assert arrivals(cell) == {2.0: 0.1, 4.0: 0.1, 12.0: 0.7, 14.0: 0.23}
    assert [p.full_scale for p in sim.placement().projections] == [0.7, 0.31]


def test_mismatch_follows_a_neuron_to_its_new_place():
    def trains(moves):
        sim.setup(fidelity="circuits+mismatch", die=1)
        cells = neurons(4, i_offset=0.25)
        connect(source(np.arange(1.0, 300, 3)), cells, 0.1)
        cells.record("spikes")
        for chip in moves:
            cells.pin(chip)
            sim.reset()
            sim.run(300.0)
        return spikes(cells)

    assert_same_trains(trains([0, 1]), trains([1]))
    assert not np.array_equal(trains([0])[0], trains([1])[0])


@pytest.mark.parametrize(
    "synapse",
    [
        lambda: sim.TsodyksMarkramSynapse(weight=0.5, tau_facil=500.0, U=0.2),
        lambda: sim.DepressingSynapse(weight=0.5),
        lambda: sim.BistableSTDPSynapse(weight=0.5, w_max=0.5, I_depress=1.0),
        lambda: sim.MultiQuantalSynapse(weight=0.5, n=3, U=1.0, tau_rec=1e12),
    ],
)
def test_reset_forgets_short_term_state(ideal, synapse):
    cell = counter()
    project(source([1.0, 3.0, 5.0]), cell, synapse())
    sim.run(10.0)
    first = arrivals(cell)
    sim.reset()
    sim.run(10.0)
    assert arrivals(cell) == first
    assert first.get(4.1, 0.0) != first[1.1]


@pytest.mark.filterwarnings("ignore:Events waited")
def test_reset_empties_the_buses():
    sim.setup(fidelity=sim.Fidelity(circuits=False, biases=False, bus=True, event_rate=500.0))
    cell = counter()
    connect(source(*[[1.0, 9.5]] * 8), cell, 0.1)
    sim.run(10.0)
    first, report = arrivals(cell), sim.run_report()
    sim.reset()
    assert [bus.n_events for bus in sim.run_report().buses] == [0, 0]
    sim.run(10.0)
    assert arrivals(cell) == first == {2.0: 0.1, 4.0: 0.1, 6.0: 0.1, 8.0: 0.1, 10.0: 0.1}
    assert sim.run_report() == report


def test_the_bus_loses_no_event_of_an_axonal_delay_beside_delta_synapses():
    sim.setup(fidelity="bus")
    cell = counter()
    sim.Population(1, sim.IF_curr_delta())
    project(source([1.0, 2.0]), cell, stdp(dendritic_delay_fraction=0.0))
    sim.run(10.0)
    assert arrivals(cell) == {2.0: 0.05, 3.0: 0.05}


def test_a_quantal_synapse_has_room_for_all_its_sites():
    sim.setup(fidelity=sim.Fidelity(circuits=False, biases=False))
    cell = counter()
    synapse = sim.MultiQuantalSynapse(weight=0.1, n=5, U=1.0, delay=1.0)
    project(source([1.0]), cell, synapse)
    sim.run(5.0)
    assert arrivals(cell) == {2.0: 0.5}
    assert sim.placement().projections[0].full_scale == 0.5


@ROUNDED
def test_weights_that_are_set_above_the_full_scale_are_warned_of():
    projection = connect(poisson(1), neurons(), 0.1, full_scale=0.2)
    sim.run(1.0)
    projection.set(weight=0.3)
    with pytest.warns(sim.ChipWarning, match="up to 0.3 are clipped to full_scale=0.2"):
        sim.run(1.0)
    assert weights(projection) == [0.2]


def test_merging_plastic_delays_does_not_multiply_spikes_under_way(ideal):
    cells = neurons(3, tau_syn_E=1e12, v_thresh=np.inf)
    cells.record("isyn_exc")
    synapse = stdp(delay=np.array([[3.0, 5.0, 8.0]]), dendritic_delay_fraction=0.0)
    projection = project(source([10.0, 20.0]), cells, synapse)
    sim.run(11.0)
    projection.set(delay=4.0)
    sim.run(20.0)
    for i, first in enumerate([13.0, 15.0, 18.0]):
        assert arrivals(cells[i : i + 1]) == {first: 0.05, 24.0: 0.05}


def test_synapses_that_get_one_time_constant_keep_their_own_traces(ideal):
    rule = sim.SpikePairRule(np.array([[10.0, 40.0]]), 20.0, 0.1, 0.1)
    projection = project(source([5.0]), puppets([24.0], [24.0]), stdp(rule))
    sim.run(15.0)
    projection.set(tau_plus=20.0)
    sim.run(15.0)
    traces = np.exp(-10 / np.array([10.0, 40.0]) - 10 / 20)
    assert weights(projection) == pytest.approx(0.05 + 0.01 * traces, rel=1e-9)


@pytest.mark.parametrize("one_by_one", [False, True])
def test_a_set_weight_reaches_the_chip_between_write_backs(ideal, one_by_one):
    cell = counter()
    projection = project(source([10.0, 30.0]), cell, stdp(weight=0.08, write_back_period=100.0))
    sim.run(20.0)
    if one_by_one:
        projection[0].weight = 0.01
    else:
        projection.set(weight=0.01)
    assert weights(projection) == [0.01]
    sim.run(20.0)
    assert arrivals(cell) == {11.0: 0.08, 31.0: 0.01}


@ROUNDED
def test_initialize_reaches_a_python_rule_between_runs():
    seen = []

    class Tagged(sim.PlasticityRule):
        state = dict(tag=0.0, count=0.0)

        def on_pre(self, s):
            s.count += 1
            seen.append((s.tag[0], s.count[0]))

    projection = project(source([5.0, 15.0]), neurons(), stdp(Tagged()))
    sim.run(10.0)
    projection.initialize(tag=1.0)
    sim.run(10.0)
    assert seen == [(0.0, 1.0), (1.0, 2.0)]


def test_initialize_sets_one_short_term_variable_as_of_now(ideal):
    cell = counter()
    synapse = sim.TsodyksMarkramSynapse(weight=1.0, U=0.5, tau_facil=10.0, delay=1.0)
    projection = project(source([1.0, 60.0]), cell, synapse)
    sim.run(50.0)
    projection.initialize(u=0.8)
    sim.run(20.0)
    use = 0.5 + 0.5 * 0.8 * np.exp(-1)  # half of the resources are still active
    assert arrivals(cell) == pytest.approx({2.0: 0.5, 61.0: 0.5 * use}, abs=1e-6)


def test_a_current_keeps_its_value_when_an_alpha_synapse_gets_a_new_time_constant(ideal):
    cell = sim.Population(1, sim.IF_curr_alpha(tau_syn_E=5.0))
    connect(source([4.0]), cell, 0.1)
    cell.record("isyn_exc")
    sim.run(10.0)
    cell.set(tau_syn_E=50.0)
    sim.run(0.1)
    assert signal(cell, "isyn_exc")[[100, 101], 0] == pytest.approx([0.1, 0.1], rel=0.02)


def test_a_run_of_no_length_leaves_no_trace():
    def trains(hesitates):
        sim.setup()
        inputs = poisson(3, 5.0 if hesitates else 80.0)
        inputs.record("spikes")
        if hesitates:
            sim.run(0.0)
            inputs.set(rate=80.0)
        sim.run(200.0)
        return spikes(inputs)

    assert_same_trains(trains(True), trains(False))


def test_the_arrays_of_the_network_cannot_be_changed_behind_its_back():
    cells = neurons(2)
    given = np.array([[0.2, 0.4]])
    projection = project(poisson(1), cells, sim.TsodyksMarkramSynapse(weight=given))
    projection.initialize(u=given[0])
    given[:] = 0.0  # the user's own stays the user's
    assert weights(projection).tolist() == [0.2, 0.4]
    with pytest.raises(ValueError, match="read-only"):
        cells._cells.parameters["cm"][0] = 1.0
    with pytest.raises(AttributeError):
        projection._data.learning = False
