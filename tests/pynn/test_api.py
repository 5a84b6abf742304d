"""The rest of PyNN's interface, and requests that are too large."""

import neo
import numpy as np
import pytest
from helpers import (
    EXTREME,
    ROUNDED,
    connect,
    neurons,
    poisson,
    signal,
    source,
    spikes,
    stdp,
    weights,
)
from numpy.testing import assert_allclose, assert_array_equal
from pyNN import connectors, errors, mock, space
from pyNN.recording import files

import pyNN_ifmem as sim


@EXTREME
@ROUNDED
def test_recordings_carry_units():
    cells = sim.Population(2, sim.EIF_cond_exp_isfa_ista(a=0.0, i_offset=1.0))
    cells.record("all")
    sim.run(50.0)
    segment = cells.get_data().segments[0]
    units = {s.name: str(s.dimensionality) for s in segment.analogsignals}
    assert units == {"v": "mV", "w": "nA", "gsyn_exc": "uS", "gsyn_inh": "uS"}
    assert [str(train.dimensionality) for train in segment.spiketrains] == ["ms", "ms"]
    assert cells.get_spike_counts() == {cell: len(segment.spiketrains[0]) for cell in cells}


def test_recording_errors():
    cells = neurons(2)
    with pytest.raises(errors.RecordingError, match="Cannot record w"):
        cells.record("w")
    with pytest.raises(ValueError, match="multiple of the time step"):
        cells.record("v", sampling_interval=0.25)
    cells[:1].record("v", sampling_interval=1.0)
    with pytest.raises(ValueError, match="one sampling interval"):
        cells.record("isyn_exc", sampling_interval=2.0)


def test_an_assembly_of_views_of_one_population_is_read_whole_before_it_is_cleared():
    cells = neurons(4, i_offset=[0.0, 0.01, 0.02, 0.03])
    both = cells[2:] + cells[:1]
    both.record("v")
    sim.run(500.0)
    (v,) = both.get_data(clear=True).segments[0].analogsignals
    assert v.array_annotations["channel_index"].tolist() == [0, 1, 2]
    assert_allclose(v.magnitude[-1], [-63.4, -62.6, -65.0], atol=0.01)


@ROUNDED
def test_write_data_and_describe(tmp_path):
    cells = neurons(2, "cells", i_offset=0.3)
    projection = sim.Projection(cells, cells, sim.OneToOneConnector(), stdp(), label="loop")
    cells.record(["v", "spikes"], to_file=str(tmp_path / "at_end.pkl"))
    sim.run(30.0)
    (cells + neurons()).write_data(str(tmp_path / "now.pkl"))
    sim.end()
    for name in ("at_end.pkl", "now.pkl"):
        segment = neo.io.PickleIO(str(tmp_path / name)).read_block().segments[0]
        assert_array_equal(segment.analogsignals[0].magnitude, signal(cells, "v"))
        assert len(segment.spiketrains[1]) == 1
    assert "IF_curr_exp" in cells.describe()
    assert "loop" in projection.describe()


def test_parameters_per_cell():
    cells = neurons(4, tau_m=lambda i: 10.0 + i)
    cells[::2].set(cm=sim.RandomDistribution("uniform", (1, 2), rng=sim.NumpyRNG(1)))
    (cells[3:] + cells[:1]).set(v_rest=[-61.0, -62.0])
    cells[1].i_offset = 0.5
    assert_array_equal(cells.get("tau_m"), [10, 11, 12, 13])
    assert_array_equal(cells.get("cm") > 1, [True, False, True, False])
    assert_array_equal(cells.get("v_rest"), [-62, -65, -65, -61])
    assert cells[1:3][:1].get("i_offset") == 0.5
    with pytest.raises(errors.NonExistentParameterError, match="tau_mm"):
        cells.set(tau_mm=1.0)
    with pytest.raises(errors.NonExistentParameterError, match="tau_mm"):
        sim.IF_curr_exp(tau_mm=1.0)
    with pytest.raises(errors.InvalidDimensionsError):
        cells.set(cm=[1.0, 2.0])


def test_one_cell_type_serves_populations_of_different_sizes():
    kind = sim.IF_cond_exp(tau_m=sim.RandomDistribution("uniform", (10, 20)))
    assert [np.unique(sim.Population(n, kind).get("tau_m")).size for n in (2, 5)] == [2, 5]


def test_receptor_parameters_of_a_point_neuron():
    cell = sim.Population(2, sim.PointNeuron(sim.LIF(), AMPA=sim.ExpPSR(tau_syn=[1.0, 2.0])))
    cell[1:].set(AMPA={"e_syn": -10.0})
    assert_array_equal(cell.get(["AMPA.tau_syn", "AMPA.e_syn"]), [[1, 2], [0, -10]])


def test_distances_to_an_assembly():
    a, b = neurons(2), sim.Population(2, sim.IF_curr_exp(), structure=space.Line(x0=10.0))
    projection = connect(a, a + b, weight=lambda d: d, space=sim.Space(axes="x"))
    assert_array_equal(projection.get("requested_weight", "array"), [[0, 1, 10, 11], [1, 0, 9, 10]])


def test_fixed_total_number_without_replacement():
    cells = neurons(5)
    connector = sim.FixedTotalNumberConnector(
        20, allow_self_connections=False, with_replacement=False
    )
    array = sim.Projection(cells, cells, connector, sim.StaticSynapse(weight=1.0)).get(
        "weight", "array"
    )
    assert_array_equal(np.nan_to_num(array), 1 - np.eye(5))
    connector.n = 21
    with pytest.raises(errors.ConnectionError, match="20 pairs"):
        sim.Projection(cells, cells, connector)


def test_no_mutual_connections():
    cells = neurons(5)
    connector = sim.FixedProbabilityConnector(1.0, allow_self_connections="NoMutual")
    linked = ~np.isnan(sim.Projection(cells[:4], cells[:4], connector).get("weight", "array"))
    assert_array_equal(linked, np.tri(4, k=-1))


@pytest.mark.parametrize("rewiring", [0.0, 0.3])
def test_small_world(rewiring):
    cells = neurons(300)
    connector = sim.SmallWorldConnector(2.5, rewiring, allow_self_connections=False)
    i, j, _ = np.transpose(sim.Projection(cells, cells, connector).get("weight", "list"))
    assert len(set(zip(i, j, strict=True))) == i.size == 4 * 300 - 6
    assert np.mean(np.abs(i - j) > 2) == pytest.approx(rewiring, abs=0.06 * bool(rewiring))


def test_clone_and_a_users_own_connector():
    class Reverse(connectors.Connector):
        def connect(self, projection):
            for j in range(projection.post.size):
                projection._convergent_connect([2 - j], j, weight=0.5, delay=1.0)

    cells = neurons(3)
    own = sim.Projection(cells, cells, Reverse())
    clone = sim.Projection(cells, cells, sim.CloneConnector(own), sim.StaticSynapse(weight=0.5))
    assert (
        clone.get("weight", "list")
        == own.get("weight", "list")
        == [(0, 2, 0.5), (1, 1, 0.5), (2, 0, 0.5)]
    )


def test_connection_sets():
    csa = pytest.importorskip("csa")
    cells = neurons(3)
    for cset, weight in ((csa.oneToOne, 0.0), (csa.cset(csa.oneToOne, 0.25, 2.0), 0.25)):
        projection = sim.Projection(cells, cells, sim.CSAConnector(cset))
        assert projection.get("weight", "list") == [(i, i, weight) for i in range(3)]


def test_connections_in_a_pickle_file(tmp_path):
    cells, path = neurons(2), str(tmp_path / "list.pkl")
    connect(cells, cells, 0.25).save("all", files.PickleFile(path, "wb"))
    loaded = sim.Projection(cells, cells, sim.FromFileConnector(files.PickleFile(path)))
    assert weights(loaded).tolist() == [0.25] * 4


def test_single_connections_can_be_changed(ideal):
    projection = connect(neurons(2), neurons(), 0.1)
    projection[-1].weight = 0.3
    assert [(c.presynaptic_index, c.weight) for c in projection] == [(0, 0.1), (1, 0.3)]


@pytest.mark.parametrize(
    ("name", "nearest"),
    [
        ("GIF_cond_exp", "EIF_cond_exp_isfa_ista"),
        ("MultiCompartmentNeuron", "PointNeuron"),
        ("ElectricalSynapse", "StaticSynapse"),
    ],
)
def test_models_without_a_counterpart_name_the_nearest(name, nearest):
    with pytest.raises(errors.NoModelAvailableError, match=f"{name} has no counterpart.*{nearest}"):
        getattr(sim, name)()
    assert name not in sim.list_standard_models()


def test_every_listed_model_runs(ideal):
    names = sim.list_standard_models()
    assert {"IF_curr_delta", "SpikeSourceInhGamma"} <= set(names)
    for name in names:
        sim.Population(1, getattr(sim, name)())
    assert sim.run(1.0) == 1.0


def test_another_backend_in_the_same_process_is_left_alone():
    assert connectors.MapConnector._standard_connect.__module__ == "pyNN.connectors"
    with pytest.raises(errors.InvalidModelError, match=r"comes from pyNN\.mock"):
        sim.Population(1, mock.IF_curr_exp())


def test_projections_cannot_end_on_sources():
    with pytest.raises(errors.ConnectionError, match="take no input"):
        connect(neurons(), poisson(1))


def test_recording_a_million_cells_for_an_hour_is_refused(ideal):
    cells = neurons(10**6)
    cells.record("v")
    with pytest.raises(MemoryError, match="288 TB"):
        sim.run(3.6e6)
    cells.record(None)
    assert sim.run(0.2) == 0.2


def test_a_delay_of_days_is_refused():
    cell = neurons(100, i_offset=0.3)
    with pytest.raises(MemoryError, match=r"Projection 'slow'.*TB"):
        connect(source([1.0]), cell, delay=5 * 8.64e7, label="slow")
    cell.record("spikes")
    sim.run(30.0)
    assert len(spikes(cell)[0]) == 1


@pytest.mark.parametrize(
    "request_",
    [
        lambda: neurons(10**11),
        lambda: connect(neurons(200_000), neurons(200_000)),
        lambda: sim.Projection(neurons(), neurons(), sim.FixedNumberPreConnector(10**12)),
        lambda: poisson(1, 1e20) and sim.run(1.0),
        lambda: poisson(100, 1e6).record("spikes") or sim.run(1e8),
    ],
)
def test_other_requests_that_cannot_fit(request_):
    with pytest.raises(MemoryError, match="would take"):
        request_()


@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("fidelity", ["ideal", "chip"])
@pytest.mark.parametrize("seed", range(40))
def test_extreme_values_are_refused_or_run(seed, fidelity):
    """Whatever a script passes, the core stays inside its arrays and the clock arrives."""
    rng = np.random.default_rng(seed)

    def extreme(defaults):
        names = rng.choice(sorted(defaults), min(2, len(defaults)), replace=False)
        return {
            name: rng.choice([0.0, 1e-300, 1e-9, 1e9, 1e300]) * rng.choice([1, 1, -1])
            for name in names
        }

    sim.setup(fidelity=fidelity, timestep=rng.choice([0.01, 0.1, 2.0]))
    models = [
        sim.IF_curr_exp,
        sim.IF_cond_alpha,
        sim.IF_curr_delta,
        sim.EIF_cond_exp_isfa_ista,
        sim.DPINeuron,
    ]
    cells = sim.Population(5, models[rng.integers(5)]())
    inputs = sim.Population(3, sim.SpikeSourceGamma(beta=500.0))
    synapses = [
        stdp(delay=2.0),
        sim.TsodyksMarkramSynapse(weight=1.0),
        sim.StaticSynapse(weight=9.0),
    ]
    projections = [
        sim.Projection(inputs + cells, cells, sim.AllToAllConnector(), s) for s in synapses
    ]
    cells.record("all")
    for _ in range(6):
        target = [cells, inputs, *projections][rng.integers(5)]
        kind = getattr(target, "celltype", None) or target.synapse_type
        try:
            target.set(**extreme(kind.get_parameter_names()))
            before = sim.get_current_time()
            assert sim.run(4.0) == pytest.approx(before + 4.0)
        except (errors.InvalidParameterValueError, errors.ConnectionError, MemoryError) as error:
            assert "'" in str(error)  # it names the population or the projection


def test_the_alias_installs_nothing_under_pynns_name():
    """A folder named pyNN of ours would hide an editable PyNN."""
    from importlib.metadata import distributions

    import pyNN.ifmem

    assert pyNN.ifmem is sim
    for found in distributions(name="pyNN_ifmem"):
        assert "pyNN" not in found.read_text("top_level.txt").split()
