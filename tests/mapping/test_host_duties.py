"""Storage mode says what a host must still do, and nothing where none is needed."""

import pytest
from helpers import neurons, poisson

import pyNN_ifmem as sim


def join(pre, post, delay=None, label="p"):
    synapse = sim.StaticSynapse(weight=0.02, delay=delay)
    return sim.Projection(pre, post, sim.OneToOneConnector(), synapse, label=label)


def duties():
    assert not any("needs a host" in note for note in sim.placement().notes)
    start = "Storage mode still needs a host, to "
    notes = [note for note in sim.store_weights().notes if note.startswith(start)]
    return [note.removeprefix(start).split(".")[0] for note in notes]


def test_sources_with_one_target_each_need_no_host():
    sim.setup()
    cells = neurons(4)
    join(poisson(4), cells)
    sim.DCSource(amplitude=0.1).inject_into(cells)
    assert duties() == []


def test_delayed_connections_between_neurons_need_it_twice():
    sim.setup()
    cells = neurons(40)
    join(poisson(40), cells, label="input")
    join(cells, cells, delay=15.0)
    assert duties() == ["route the events of 'p'", "delay the events of 'p'"]


def test_a_source_with_two_targets_needs_routing():
    sim.setup()
    inputs = poisson(4)
    join(inputs, neurons(4), label="a")
    join(inputs, neurons(4), label="b")
    assert duties() == ["route the events of 'a', 'b'"]


@pytest.mark.parametrize(("kind", "delay"), [(sim.IF_curr_exp, 0.2), (sim.IF_curr_alpha, 0.1)])
def test_a_delay_or_a_slow_rise_needs_events_held_back(kind, delay):
    sim.setup()
    join(poisson(4), sim.Population(4, kind()), delay=delay)
    assert duties() == ["delay the events of 'p'"]


def test_failing_synapses_and_varying_currents_need_it():
    sim.setup()
    cell = neurons(label="cell")
    synapse = sim.SimpleStochasticSynapse(weight=0.02, p=0.5)
    sim.Projection(poisson(1), cell, sim.AllToAllConnector(), synapse, label="p")
    sim.DCSource(amplitude=0.1, stop=50.0).inject_into(cell)
    assert duties() == ["drop some of the events of 'p'", "vary the current into 'cell'"]
