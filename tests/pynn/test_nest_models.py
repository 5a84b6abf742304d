"""NEST's own models, against NEST."""

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal
from pyNN import errors

import pyNN_ifmem as sim
from pyNN_ifmem.standardmodels.native import CELL_TYPES

NEURONS = [name for name in CELL_TYPES if name != "spike_generator"]
EXCITING, INHIBITING = np.arange(4.0, 145.0, 3.7), np.arange(2.0, 145.0, 11.3)


def parameters_of(name):
    """Each differs from its default and from the others, so that a mix-up shows."""
    values = {
        "C_m": 200.0, "g_L": 14.0, "tau_m": 13.0, "E_L": -67.0, "V_th": -53.0, "V_reset": -63.0,
        "t_ref": 1.5, "I_e": 260.0, "V_peak": -30.0, "Delta_T": 1.7, "a": 2.5, "b": 30.0,
        "tau_w": 90.0, "E_ex": -3.0, "E_in": -78.0, "tau_syn_ex": 1.2, "tau_syn_in": 3.1,
        "tau_rise_ex": 0.6, "tau_decay_ex": 1.9, "tau_rise_in": 1.1, "tau_decay_in": 4.2,
    }  # fmt: skip
    return {key: values[key] for key in CELL_TYPES[name].followed}


def weight_of(name):
    return 1.0 if "delta" in name else 3.0 if "cond" in name else 150.0


def driven(name, **changes):
    cell = sim.Population(1, sim.native_cell_type(name)(**parameters_of(name) | changes))
    cell.initialize(V_m=-61.0)
    for times, sign in ((EXCITING, 1), (INHIBITING, -1)):
        source = sim.Population(1, sim.native_cell_type("spike_generator")(spike_times=times))
        synapse = sim.native_synapse_type("static_synapse")(weight=sign * weight_of(name))
        sim.Projection(source, cell, sim.AllToAllConnector(), synapse)
    cell.record(cell.celltype.recordable)
    return cell


def results(cell):
    segment = cell.get_data().segments[0]
    return segment.spiketrains[0].magnitude, {s.name: s for s in segment.analogsignals}


def on_nest(name, variables):
    import nest

    nest.ResetKernel()
    nest.resolution = 0.1
    cell = nest.Create(name, params=parameters_of(name) | {"V_m": -61.0})
    for times, sign in ((EXCITING, 1), (INHIBITING, -1)):
        source = nest.Create("spike_generator", params={"spike_times": times.round(1)})
        nest.Connect(source, cell, syn_spec={"weight": sign * weight_of(name)})
    meter = nest.Create("multimeter", params={"record_from": variables, "interval": 0.1})
    recorder = nest.Create("spike_recorder")
    nest.Connect(meter, cell)
    nest.Connect(cell, recorder)
    nest.Simulate(152.0)
    times = np.asarray(recorder.events["times"])
    return times[times <= 150.0], {key: np.asarray(meter.events[key])[:1500] for key in variables}


@pytest.mark.parametrize("name", NEURONS)
def test_spikes_and_variables_are_nests(name, nest, ideal):
    cell = driven(name)
    sim.run(150.0)
    spikes, signals = results(cell)
    expected_spikes, expected = on_nest(name, list(signals))
    assert set(signals) == set(cell.celltype.recordable) - {"spikes"}
    assert expected_spikes.size >= 3
    is_linear = name.startswith("iaf_psc")
    # NEST's solver resets within a step and we at its end, so intervals can differ by two steps.
    intervals = (np.diff(times, prepend=0.0) for times in (spikes, expected_spikes))
    assert_allclose(*intervals, atol=1e-9 if is_linear else 0.2 + 1e-9)
    # The others are compared until just before the first spike, whose step may differ.
    end = 1500 if is_linear else round(10 * expected_spikes[0]) - 10
    assert end > 70  # both inputs have arrived
    for key, signal in signals.items():
        tolerance = (1e-9 if is_linear else 2e-3) * np.ptp(expected[key])
        assert_allclose(
            signal.magnitude[1 : end + 1, 0], expected[key][:end], atol=tolerance, err_msg=key
        )


@pytest.mark.parametrize("name", NEURONS)
def test_names_and_defaults_are_nests(name, nest):
    theirs, ours = nest.native_cell_type(name), sim.native_cell_type(name)
    assert ours.default_parameters.keys() == theirs.default_parameters.keys()
    for key, value in theirs.default_parameters.items():
        assert max(ours.default_parameters[key], -1e300) == max(value, -1e300), key
    for key, value in theirs.default_initial_values.items():
        assert ours.default_initial_values[key] == value
    assert set(ours.recordable) == set(theirs.recordable) - {"t_ref_remaining"}
    assert list(ours.receptor_types) == list(theirs.receptor_types)
    sim.Population(1, ours(**theirs.default_parameters))


@pytest.mark.parametrize(("name", "weight"), [("iaf_psc_exp", -0.2), ("iaf_cond_exp", 0.01)])
def test_a_standard_synapse_keeps_pynns_units_as_on_pynn_nest(name, weight, nest):
    def lowest(backend, **options):
        backend.setup(timestep=0.1, min_delay=0.1, **options)
        cell = backend.Population(1, backend.native_cell_type(name)())
        source = backend.Population(1, backend.SpikeSourceArray(spike_times=[5.0]))
        synapse = backend.StaticSynapse(weight=weight, delay=1.0)
        backend.Projection(
            source, cell, backend.AllToAllConnector(), synapse, receptor_type="inhibitory"
        )
        cell.record("V_m")
        backend.run(30.0)
        return float(cell.get_data().segments[0].filter(name="V_m")[0].min()) + 70.0

    expected = lowest(nest, spike_precision="on_grid")
    assert expected < -0.5
    assert lowest(sim, fidelity="ideal") == pytest.approx(expected, rel=1e-3)


def test_standard_synapses_onto_jumps_are_warned_of(ideal):
    cell = sim.Population(1, sim.native_cell_type("iaf_psc_delta")())
    with pytest.warns(sim.ChipWarning, match="by 1000"):
        sim.Projection(cell, cell, sim.AllToAllConnector(), sim.StaticSynapse(weight=0.001))


def test_a_current_in_pa_gives_the_closed_forms_spikes(ideal):
    cell = sim.Population(1, sim.native_cell_type("iaf_psc_alpha")(I_e=500.0))
    cell.record("spikes")
    sim.run(200.0)
    charging = np.ceil(100 * np.log(20 / 5)) / 10  # towards 20 mV, with the threshold at 15 mV
    assert_allclose(results(cell)[0], np.arange(charging, 200.0, charging + 2.0))


def test_getting_and_setting(ideal):
    cells = sim.Population(3, sim.native_cell_type("aeif_cond_exp")(I_e=0.1 * pq.nA))
    cells[1:].set(C_m=[100.0, 400.0])
    cells[0].g_L = 10.0
    assert_allclose(cells.get(["C_m", "g_L"]), [[281.0, 100.0, 400.0], [10.0, 30.0, 30.0]])
    assert cells.get("I_e") == pytest.approx(100.0)
    cells.initialize(w=50.0, g_ex=2.0)
    assert cells.initial_values["w"].evaluate(simplify=True) == pytest.approx(50.0)
    cells.record(["w", "g_ex"])
    assert_allclose(cells.get_state("g_ex"), 2.0)
    sim.run(1.0)
    signals = {s.name: s for s in cells.get_data().segments[0].analogsignals}
    assert_allclose(signals["w"][0].rescale("nA").magnitude, 0.05)
    assert_array_equal(signals["w"].array_annotations["channel_index"], [0, 1, 2])
    assert "g_L" in cells.describe()
    for wrong in (lambda: cells.get("cm"), lambda: cells.set(cm=1), lambda: cells.initialize(v=0)):
        with pytest.raises(errors.NonExistentParameterError):
            wrong()


def test_weights_are_set_in_nests_units_and_read_in_pynns(ideal):
    cell = sim.Population(1, sim.native_cell_type("iaf_cond_exp")())
    synapse = sim.native_synapse_type("static_synapse")(weight=-4.0)
    projection = sim.Projection(cell, cell, sim.AllToAllConnector(), synapse)
    assert projection.receptor_type == "inhibitory"
    assert projection[0].weight == 0.004
    projection.set(weight=-6.0)
    assert projection[0].weight == 0.006


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("iaf_psc_alpha", {"V_min": -80.0}, "V_min is -80.*Leave it at -inf"),
        ("iaf_psc_exp", {"delta": 1.0}, "delta is 1"),
        ("iaf_psc_delta", {"refractory_input": True}, "refractory_input"),
        ("iaf_psc_exp", {"V_reset": -50.0}, "V_reset .* below V_th"),
        ("iaf_cond_exp", {"g_L": 0.0}, "g_L must be positive"),
        ("aeif_cond_exp", {"C_m": -1.0}, "C_m must be positive"),
        ("spike_generator", {"stop": 10.0}, "stop is 10"),
    ],
)
def test_what_cannot_be_followed_is_refused(name, values, message):
    with pytest.raises(errors.InvalidParameterValueError, match=message):
        sim.Population(1, sim.native_cell_type(name)(**values))
    with pytest.raises(errors.InvalidParameterValueError, match=message):
        sim.Population(1, sim.native_cell_type(name)()).set(**values)


def test_weights_whose_unit_is_in_doubt_are_refused():
    jumping, leaky = (
        sim.Population(1, sim.native_cell_type(name)()) for name in ("iaf_psc_delta", "iaf_psc_exp")
    )
    synapse = sim.native_synapse_type("static_synapse")()
    with pytest.raises(errors.ConnectionError, match="mV and nA"):
        sim.Projection(leaky, jumping + leaky, sim.AllToAllConnector(), synapse)
    with pytest.raises(errors.InvalidParameterValueError, match="plain numbers"):
        sim.Projection(leaky, leaky, sim.FromListConnector([(0, 0, 5 * pq.pA, 1.0)]), synapse)


SCRIPT = """import pyNN.nest as sim
sim.setup(timestep=0.1)
cells = sim.Population(2, sim.native_cell_type("%s")(I_e=700.0))
cells.initialize(V_m=-60.0)
source = sim.Population(1, sim.native_cell_type("spike_generator")(spike_times=[5.0, 30.0]))
synapse = sim.native_synapse_type("static_synapse")(weight=-500.0)
sim.Projection(source, cells, sim.AllToAllConnector(), synapse)
cells.record(["spikes", "V_m"])
sim.run(200.0)
"""


@pytest.mark.slow
def test_compare_gives_the_peer_the_standard_model(nest, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT % "iaf_psc_alpha")
    ours, theirs = sim.analysis.compare(script, fidelity="ideal").data["populations"]
    assert ours["rate"] == theirs["rate"] > 10
    assert theirs["spike_distance"] < 1e-4
    script.write_text(SCRIPT % "aeif_psc_exp")
    with pytest.raises(sim.analysis.ScriptError, match="no counterpart of the aeif_psc_exp"):
        sim.analysis.compare(script, fidelity="ideal")


def test_other_names_are_refused_with_the_nearest():
    with pytest.raises(errors.NoModelAvailableError, match="nearest by name is 'iaf_psc_exp'"):
        sim.native_cell_type("iaf_psc_exp_ps")
    with pytest.raises(errors.NoModelAvailableError, match="'static_synapse'"):
        sim.native_synapse_type("stdp_synapse")


@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
@pytest.mark.parametrize("name", NEURONS)
def test_on_the_chip_and_in_its_files(name, tmp_path):
    sim.setup(fidelity="ideal")
    cell = driven(name)
    sim.run(150.0)
    ideal = results(cell)[0]

    sim.setup(fidelity="chip")
    cell = driven(name)
    sim.save_image(tmp_path / "image.npz")
    sim.run(70.0)
    sim.save_checkpoint(tmp_path / "checkpoint.npz")
    sim.run(80.0)
    spikes, signals = results(cell)
    assert abs(spikes.size - ideal.size) <= 1

    sim.setup(fidelity="chip")
    cell = driven(name)
    sim.load_checkpoint(tmp_path / "checkpoint.npz")
    sim.run(80.0)
    assert cell.get_state("V_m") == pytest.approx(signals["V_m"].magnitude[-1], abs=1e-12)

    loaded = sim.load_image(tmp_path / "image.npz")
    (cell,) = (cells for cells in loaded.populations if cells.injectable)
    assert type(cell.celltype) is sim.native_cell_type(name)
    assert cell.get("C_m") == pytest.approx(200.0)
    cell.record(["spikes", "V_m"])
    sim.run(150.0)
    assert_array_equal(results(cell)[1]["V_m"].magnitude, signals["V_m"].magnitude)
