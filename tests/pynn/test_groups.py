"""Assemblies, views and networks, descriptions, and objects that are used again."""

import copy
import pickle

import numpy as np
import pytest
from helpers import (
    lif,
    start,
    stdp,
    trains,
)
from pyNN import errors

import pyNN_ifmem as sim
from pyNN_ifmem import analysis

pytestmark = pytest.mark.usefixtures("in_scratch", "on_grid")


def test_assembly_set_with_a_function():
    both = lif(2) + lif(2)
    both.set(tau_m=lambda i: 10.0 + i)
    assert both.get("tau_m").tolist() == [10.0, 11.0, 12.0, 13.0]


def test_assembly_of_a_view_and_its_parent():
    cells = lif(3)
    both = sim.Assembly(cells[:2], cells)
    assert len(set(map(int, both.all_cells))) == both.size


def test_assembly_out_of_creation_order_saves_positions(tmp_path):
    a, b = lif(2), lif(2)
    (b + a).save_positions(str(tmp_path / "p.txt"))
    assert np.loadtxt(tmp_path / "p.txt")[:, 0].tolist() == [0, 1, 2, 3]


def test_describe_after_set():
    cells = lif(2, tau_m=11.0)
    cells.set(tau_m=17.0)
    assert "11.0" not in str(cells.describe(template=None))


def test_describe_a_projection():
    text = sim.Projection(
        lif(1), lif(1), sim.AllToAllConnector(), receptor_type="inhibitory"
    ).describe()
    assert "inhibitory" in text and "$" not in text


def test_find_units():
    cells = lif(1)
    assert (cells.find_units("v"), cells.find_units("tau_m")) == ("mV", "ms")


def test_network_with_a_view():
    cells = lif(3)
    assert sim.Network(cells, cells[:2]).count_neurons() == 3


def test_step_current_reused_with_a_finer_step():
    start(1.0)
    source = sim.StepCurrentSource(times=[1.1, 1.4], amplitudes=[1.0, 0.0])
    start(0.1)
    source.inject_into(lif(1))
    source.record()
    sim.run(3.0)
    assert np.flatnonzero(source.get_data().magnitude).tolist() == [11, 12, 13]


def test_a_point_neuron_without_receptors():
    cells = sim.Population(1, sim.PointNeuron(sim.LIF(cm=1.0, tau_m=20.0, i_offset=1.0)))
    cells.record("spikes")
    sim.run(40.0)
    assert trains(cells)[0] == pytest.approx([20 * np.log(4)], abs=0.1)


def test_an_assembly_is_indexed_and_set_like_a_population():
    a, b = lif(2), lif(3)
    both = b + a[:1] + a
    assert [int(cell) for cell in both.all_cells] == [2, 3, 4, 0, 1]
    assert (int(both[-1]), both[[-1, 0]].size, both.id_to_index(a[1])) == (1, 2, 4)
    both.initialize(v=lambda i: -60.0 - i)
    assert both.get_state("v").tolist() == [-60, -61, -62, -63, -64]
    with pytest.raises(errors.InvalidDimensionsError, match="5 cells, and tau_m has 2"):
        both.set(tau_m=(10.0, 11.0))
    with pytest.raises(IndexError, match="ID 3 is not in"):
        (a + b[:1]).id_to_index(b[1])
    assert both.mean_spike_count() == 0


def test_every_description_is_filled_in_and_up_to_date():
    cells, current = lif(3, "cells"), sim.DCSource(amplitude=0.25)
    projection = sim.Projection(cells, cells, sim.FixedNumberPreConnector(1), stdp())
    cells[:1].set(tau_m=17.0)
    projection.set(weight=0.075)
    texts = [x.describe() for x in (cells, cells[:1], cells + lif(1), projection, current)]
    assert not any("$" in text for text in texts)
    for text, part in zip(texts, ("17 to 20", "17.0", "cells: 3", "0.075", "0.25"), strict=True):
        assert part in text


def test_a_default_delay_and_a_noise_step_belong_to_the_simulation_that_uses_them():
    synapses, noise = [sim.StaticSynapse(weight=0.1), stdp(delay=None)], sim.NoisyCurrentSource()
    start(1.0)
    for synapse in synapses:
        projection = sim.Projection(lif(1), lif(1), sim.AllToAllConnector(), synapse)
        assert projection[0].delay == 1.0
    noise.inject_into(lif(1))
    assert noise.dt == 1.0


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_of_a_current_source_is_a_source_of_its_own(duplicate):
    cells, first = lif(2), sim.DCSource(amplitude=0.25)
    first.inject_into(cells[:1])
    second = duplicate(first)
    second.amplitude = 0.5
    second.inject_into(cells[1:])
    sim.run(500.0)
    assert cells.get_state("v") == pytest.approx([-60.0, -55.0])


def test_a_label_with_a_leading_underscore_is_in_the_legend():
    lif(1, "_hidden")
    (text,) = analysis.plot_occupancy().axes[0].get_legend().get_texts()
    assert text.get_text() == "_hidden"


@pytest.mark.parametrize("fidelity", ["chip", "silicon"])
def test_a_neuron_without_receptors_on_the_chip_and_in_files(fidelity):
    start(fidelity=fidelity)
    cells = sim.Population(1, sim.PointNeuron(sim.LIF(cm=1.0, tau_m=20.0, i_offset=2.0)), label="a")
    sim.save_image("chip.npz")
    cells.record("spikes")
    sim.run(20.0)
    sim.save_checkpoint("state.npz")
    sim.load_checkpoint("state.npz")
    sim.run(20.0)
    loaded = sim.load_image("chip.npz").get_component("a")
    loaded.record("spikes")
    sim.run(40.0)
    assert trains(loaded) == trains(cells) != [[]]
