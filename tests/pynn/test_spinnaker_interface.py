"""What the dialect takes and returns, as the source of sPyNNaker 7.4.1 has it."""

import pickle

import numpy as np
import pytest
from helpers import signal, trains

import pyNN_ifmem.spinnaker as sim
from pyNN_ifmem.spinnaker import extra_models, neo_convertor, spynnaker_plotting


@pytest.fixture(autouse=True)
def machine():
    sim.setup(1.0, fidelity="ideal")


def cells(n=4, **parameters):
    return sim.Population(n, sim.IF_curr_exp(**parameters))


def test_a_projection_between_views_counts_cells_as_their_populations_do():
    synapse = sim.StaticSynapse(0.5, 2.0)
    projection = sim.Projection(cells()[1:3], cells(5)[[4, 2]], sim.OneToOneConnector(), synapse)
    assert projection.get(["weight", "delay"], "list") == [(1, 4, 0.5, 2), (2, 2, 0.5, 2)]
    array = projection.get(["weight"], "array")
    assert (array.shape, np.argwhere(array == 0.5).tolist()) == ((4, 5), [[1, 4], [2, 2]])


def test_a_view_keeps_the_order_of_its_cells():
    whole = cells(i_offset=[0.0, 1.0, 0.0, 3.0])
    whole.record(["spikes", "v"])
    sim.run(40)
    view = whole[[3, 1]]
    assert view.get("i_offset") == [3.0, 1.0]
    assert trains(view) == [trains(whole)[3], trains(whole)[1]]
    assert np.array_equal(signal(view, "v"), signal(whole, "v")[:, [3, 1]])
    assert view.spinnaker_get_data("v")[[0, -1], 0].tolist() == [3, 1]


@pytest.mark.parametrize(
    "current", [1.5, sim.RandomDistribution("uniform", (1, 2)), lambda i: 1.5 + 0 * i]
)
def test_an_inhibitory_current_of_any_form_inhibits(current):
    inhibited = cells(isyn_inh=current)
    assert min(inhibited.initial_values["isyn_inh"].evaluate()) >= 1
    sim.run(3)
    assert inhibited.get("v").max() < -66


def test_a_number_of_connections_is_rounded():
    assert sim.FixedNumberPreConnector(0.29 * 100).n == 29
    with pytest.raises(ValueError, match="whole number"):
        sim.FixedTotalNumberConnector(2.5)


def test_parameters_are_attributes_of_views_and_cells():
    first, whole = cells(), cells()
    whole[1:3].tau_m = 5.0
    whole[1].v = -50.0
    assert whole.get("tau_m") == [20, 5, 5, 20] != first.get("tau_m")
    assert (whole[1:3].tau_m, whole[1].v, whole[1].id) == ([5, 5], -50, 1)
    for cell in whole:
        cell.set(i_offset=cell.id)
    assert (whole.get("i_offset") > 1).tolist() == [False, False, True, True]


def test_initial_values_and_units_have_spynnakers_names():
    adapting = sim.Population(2, extra_models.IFCurrExpCa2Adaptive(i_ca2=0.5, v=None, v_rest=-60.0))
    values = adapting.initial_values
    assert set(values) == {"v", "i_ca2", "isyn_exc", "isyn_inh"}
    assert (values["i_ca2"] == [0.5, 0.5], len(values["v"]), values["v"][0]) == (True, 2, -60)
    assert values["w"] is values["i_ca2"]
    assert (adapting.find_units("gsyn_exc"), adapting.find_units("tau_ca2")) == ("nA", "ms")


def test_cells_that_are_not_recorded_count_zero():
    whole = cells(3, i_offset=1.0)
    whole[1].record("spikes")
    sim.run(100)
    assert (whole.get_spike_counts(), whole.mean_spike_count()) == ({0: 0, 1: 3, 2: 0}, 1)


def test_sources_read_back_by_cell_and_fire_on_the_grid():
    listed = sim.Population(2, sim.SpikeSourceArray([1.4, 2.6]))
    kind = extra_models.SpikeSourcePoissonVariable([1, 2], [0, 5], [2, 3])
    variable = sim.Population(2, kind)
    listed.record("spikes")
    sim.run(5)
    assert (listed.get("spike_times")[1], trains(listed)) == ([1.4, 2.6], [[2, 3]] * 2)
    found = variable.get(["rates", "starts", "durations"])
    assert found == [[[1, 2]] * 2, [[0, 5]] * 2, [[2, 3]] * 2]


def test_a_file_from_record_has_spynnakers_names(tmp_path):
    cells().record("gsyn_exc", to_file=str(tmp_path / "currents.pkl"))
    sim.run(5)
    sim.end()
    block = pickle.loads((tmp_path / "currents.pkl").read_bytes())
    assert [own.name for own in block.segments[0].analogsignals] == ["gsyn_exc"]


def test_a_kernel_can_come_with_the_synapse():
    kernel = np.arange(1.0, 4.0).reshape(1, 3)
    shapes = (1, 4), (1, 4), (1, 3)
    on_synapse = sim.Projection(
        cells(), cells(), sim.KernelConnector(*shapes), sim.StaticSynapse(kernel)
    )
    on_connector = sim.Projection(cells(), cells(), sim.KernelConnector(*shapes, kernel))
    assert on_synapse.get("weight", "list") == on_connector.get("weight", "list")


def test_a_file_loses_the_rows_beyond_its_populations(tmp_path):
    np.savetxt(tmp_path / "list", [(0, 1, 0.5, 1), (9, 1, 0.5, 1)])
    with pytest.warns(UserWarning, match="1 connections of a list lie beyond"):
        projection = sim.Projection(cells(), cells(), sim.FromFileConnector(str(tmp_path / "list")))
    assert projection.get("weight", "list") == [(0, 1, 0.5)]


def test_other_names_of_arguments():
    one = sim.Population(None, sim.IF_curr_exp())
    ends = {"pre_synaptic_population": one, "post_synaptic_population": one}
    assert len(sim.SpiNNakerProjection(**ends, connector=sim.OneToOneConnector())) == 1
    one.record("v")
    assert sim.run_until(tstop=3.0) == 3.0
    assert len(neo_convertor.convert_v_list(one.get_data(), runs=[0])[0]) == 3
    source = sim.DCSource(0.5)
    assert isinstance(source, sim.DCSource)
    assert source.parameters["amplitude"] == 0.5
    assert all(hasattr(sim, name) for name in sim.list_standard_models())
    with pytest.raises(NotImplementedError, match="Space"):
        sim.DistanceDependentProbabilityConnector("d[0] < 2")


def test_a_panel_draws_spikes_before_signals():
    figure = pytest.importorskip("matplotlib.figure")
    whole = cells(i_offset=1.0)
    whole.record(["spikes", "v"])
    sim.run(40)
    axes = figure.Figure().subplots()
    options = {"data_labels": ["cells"], "line_properties": [{"color": "red"}]}
    spynnaker_plotting.SpynnakerPanel(whole.get_data(), **options).plot(axes)
    (dots,) = axes.lines
    assert (len(dots.get_xdata()), dots.get_color(), axes.texts[0].get_text()) == (
        4,
        "red",
        "cells",
    )


def test_rewire_counts_cells_as_get_does():
    synapse = sim.StaticSynapse(1.0, 1.0)
    projection = sim.Projection(cells()[1:], cells(6)[3:], sim.OneToOneConnector(), synapse)
    projection.rewire(remove=[(1, 3)], add=[(3, 3, 0.5, 1.0)])
    assert projection.get("weight", "list") == [(2, 4, 1), (3, 3, 0.5), (3, 5, 1)]
    with pytest.raises(sim.errors.ConnectionError, match="from 3 to 5"):
        projection.rewire(remove=[(2, 1)])


def test_an_empty_inhibitory_projection_grows_and_a_table_owns_up_to_its_events(tmp_path):
    sim.setup(1.0)
    rules = sim.DistanceDependentFormation([1, 1], 1.0), sim.RandomByWeightElimination(1.0, 0, 0)
    synapse = sim.StructuralMechanismStatic(
        sim.RandomSelection(), *rules, f_rew=1000, s_max=1, initial_weight=0.2, weight=0.2, seed=1
    )
    cell, connector = cells(1), sim.FromListConnector([])
    listed = sim.Population(1, sim.SpikeSourceArray([5]))
    sim.Projection(listed, cell, connector, synapse, receptor_type="inhibitory")
    cell.record(["rewiring", "spikes"])
    sim.run(9)
    assert cell.get("v")[0] < -65.1
    with pytest.warns(UserWarning, match="1 recorded events"):
        cell.write_data(str(tmp_path / "spikes.csv"))
