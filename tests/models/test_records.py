"""Whatever a record overrides is followed, or else refused."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import neurons, poisson, puppets, source, spikes, stdp
from pyNN.errors import NoModelAvailableError

import pyNN_ifmem as sim
from pyNN_ifmem._core import currents as core_currents
from pyNN_ifmem._core.neurons import NeuronGroup
from pyNN_ifmem.chips import CHIPS
from pyNN_ifmem.network import SynapseModel
from pyNN_ifmem.network.dynamics import Readout
from pyNN_ifmem.network.models import bistable, currents, rules, sources, synapses
from pyNN_ifmem.network.models.neurons import Adaptive, Dpi, Leaky, Neuron, StandardNeuron


def record(base, **attributes):
    return type("Own", (base,), attributes)()


def export(celltype, kind, **attributes):
    return type("Export", (celltype,), {"kind": kind, **attributes})


class Raised(Leaky):
    name = "test: raised"

    def dynamics(self, receptors, p):
        found = super().dynamics(receptors, p)
        found.target = found.target + 10
        return found


@pytest.mark.parametrize("chip", CHIPS)
def test_own_dynamics_are_followed_without_the_circuits_and_refused_with_them(chip):
    def final_v(fidelity):
        sim.setup(chip=chip, fidelity=fidelity)
        cell = sim.Population(1, export(sim.IF_curr_exp, Raised())())
        sim.run(200.0)
        return cell.get_state("v")[0]

    assert final_v("ideal") == pytest.approx(-55.0, abs=0.001)
    assert final_v("weights+biases") == pytest.approx(-55.0, abs=0.5)
    for fidelity in ("chip", "silicon"):
        with pytest.raises(NoModelAvailableError, match=r"Raised.*circuits=False"):
            final_v(fidelity)


def with_coefficients(**changes):
    def dynamics(self, receptors, p):
        return replace(Leaky().dynamics(receptors, p), **changes)

    return export(sim.IF_curr_exp, record(Leaky, dynamics=dynamics))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fast_paths", [True, False])
@pytest.mark.parametrize(
    ("changes", "current", "duration", "expected"),
    [
        (dict(longest_step=0.01), 0.5, 20.0, -65 + 10 * (1 - np.exp(-1))),
        (dict(floor=-70.0), -1.0, 200.0, -70.0),
        (dict(sink=1.0, tau_w=10.0, w_coupling=0.05, w_origin=-65.0), 0.5, 400.0, -60.0),
    ],
)
def test_each_coefficient_of_a_record_is_followed(fast_paths, changes, current, duration, expected):
    sim.setup(fidelity="ideal", fast_paths=fast_paths)
    cell = sim.Population(1, with_coefficients(**changes)(i_offset=current))
    sim.run(duration)
    assert cell.get_state("v")[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("changes", [dict(noise=3.0), dict(target=np.nan)])
def test_coefficients_that_cannot_be_followed_are_refused(changes):
    sim.setup(fidelity="ideal")
    sim.Population(1, with_coefficients(**changes)())
    with pytest.raises((NoModelAvailableError, ValueError), match=f"`{next(iter(changes))}`"):
        sim.run(1.0)


def test_an_image_refuses_a_record_whose_fields_it_would_lose(ideal, tmp_path):
    @dataclass(frozen=True)
    class Shifted(Leaky):
        name = "test: shifted"
        shift: float = 0.0

    sim.Population(1, export(sim.IF_curr_exp, Shifted(10.0))())
    with pytest.raises(NoModelAvailableError, match="shift=10"):
        sim.save_image(tmp_path / "image.npz")


def test_a_record_that_is_defined_again_is_calibrated_as_it_is_now():
    def calibrated_count(factor):
        def standard_form(self, p):
            return {**p, "tau_m": factor * p["tau_m"]}

        sim.setup(fidelity="silicon", die=1)
        celltype = export(sim.IF_curr_exp, record(Leaky, standard_form=standard_form))
        cells = sim.Population(8, celltype(i_offset=2.0))
        cells.record("spikes")
        sim.calibrate()
        sim.run(1000.0)
        return cells.mean_spike_count()

    calibrated_count(1.0)
    assert calibrated_count(0.5) == pytest.approx(1000 / (0.1 + 10 * np.log(4)), rel=0.1)


class Still(NeuronGroup):
    """A kernel that integrates nothing, and keeps what it is given."""

    def configure(self, coefficients, *others):
        Still.coefficients = coefficients
        super().configure(coefficients, *others)


class Gated(StandardNeuron):
    name = "test: gated"
    kernel = Still
    variables = ("m",)

    def dynamics(self, receptors, p):
        found = super().dynamics(receptors, p)
        found.further_coefficients = (2 * p["cm"],)
        found.readouts["m"] = Readout("m")
        return found


def gated_cells(kind):
    celltype = export(
        sim.IF_curr_exp,
        kind,
        default_initial_values={**sim.IF_curr_exp.default_initial_values, "m": 0.25},
        recordable=["spikes", "v", "m"],
        units={**sim.IF_curr_exp.units, "m": "dimensionless"},
    )
    return sim.Population(2, celltype(i_offset=0.5, cm=[1.0, 3.0]))


def test_the_kernel_that_a_record_names_is_the_one_that_runs(tmp_path):
    sim.setup(fidelity="ideal")
    cells = gated_cells(Gated())
    cells.record("m")
    sim.run(5.0)
    sim.save_checkpoint(tmp_path / "state")
    cells.initialize(m=0.75)
    assert cells.get_state("m").tolist() == [0.75, 0.75]
    sim.load_checkpoint(tmp_path / "state")
    sim.run(5.0)
    assert cells.get_state("v").tolist() == [-65.0, -65.0]
    assert Still.coefficients[0, -1, :2].tolist() == [2.0, 6.0]
    assert (cells.get_data().segments[0].analogsignals[0].magnitude == 0.25).all()


def test_the_circuits_stand_in_for_a_kernel_if_the_record_says_what_is_lost():
    sim.setup()
    gated_cells(Gated())
    with pytest.raises(NoModelAvailableError, match="kernel or dynamics"):
        sim.run(1.0)
    sim.setup()
    cells = gated_cells(record(Gated, lost="the gate m"))
    with pytest.warns(match="loses the gate m"):
        sim.run(200.0)
    assert cells.get_state("v")[0] == pytest.approx(-55.0, abs=0.5)
    with pytest.raises(NoModelAvailableError, match="has no m"):
        cells.get_state("m")


@pytest.mark.parametrize(
    ("celltype", "kind", "reason"),
    [
        (sim.IF_curr_exp, record(Leaky, kernel="izhikevich"), "unknown kernel 'izhikevich'"),
        (sim.IF_curr_exp, record(Leaky, kernel=NeuronGroup), "unknown kernel"),
        (sim.IF_curr_exp, record(Leaky, variables=("m",)), "its kernel lacks"),
        (sim.IF_curr_exp, record(Leaky, adapts=True), "`adapts`"),
        (sim.IF_curr_exp, record(Leaky, is_native=True), "is_native|has no Export"),
        (sim.IF_curr_exp, record(Neuron, name="test: bare"), "no device runs"),
        (sim.IF_curr_exp, record(StandardNeuron), "no name"),
        (sim.DPINeuron, record(Dpi, dynamics=Raised.dynamics), "`dynamics`"),
        (sim.SpikeSourcePoisson, record(sources.Poisson, kernel=Still), "`kernel`"),
        (sim.SpikeSourceArray, record(sources.Listed, phases=print), "`phases`"),
    ],
)
def test_a_cells_record_that_cannot_be_followed_is_refused(celltype, kind, reason):
    sim.setup()
    with pytest.raises((NoModelAvailableError, sim.errors.InvalidModelError), match=reason):
        sim.Population(1, export(celltype, kind)())


@pytest.mark.parametrize(
    ("synapse", "kind", "reason"),
    [
        (sim.StaticSynapse, record(synapses.Static, kernel=Still), "`kernel`"),
        (sim.StaticSynapse, record(synapses.Static, delivered=print), "`delivered`"),
        (sim.StaticSynapse, record(synapses.Static, is_plastic=False, columns=print), "`columns`"),
        (sim.TsodyksMarkramSynapse, record(synapses.Resources, kernel=Still), "unknown kernel"),
        (sim.StaticSynapse, record(synapses.SynapseKind, name="test: bare"), "no device runs"),
    ],
)
def test_a_synapses_record_that_cannot_be_followed_is_refused(synapse, kind, reason):
    sim.setup()
    own = type("Export", (synapse,), {"synapse_model": SynapseModel(kind)})
    with pytest.raises(NoModelAvailableError, match=reason):
        sim.Projection(poisson(1), neurons(), sim.AllToAllConnector(), own(weight=0.1))


def test_what_a_bistable_synapse_delivers_is_its_kernels_affair():
    assert "`delivered`" in record(bistable.StopLearning, delivered=print).flaw()


def test_a_triplet_term_is_not_dropped():
    def responses(self, p, w_max):
        return (rules.Response(0.0, 0.1, 0.0, p["tau_plus"], p["tau_plus"]),) * 2

    sim.setup(fidelity="ideal")
    rule = export(sim.SpikePairRule, record(rules.Pair, responses=responses))()
    with pytest.raises(NoModelAvailableError, match="has_triplets"):
        sim.Projection(source([5.0]), puppets([14.0]), sim.AllToAllConnector(), stdp(rule))
        sim.run(1.0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("fidelity", ["ideal", "chip"])
def test_a_spike_level_of_its_own_is_followed(chip, fidelity):
    def count(celltype):
        sim.setup(chip=chip, fidelity=fidelity)
        cell = sim.Population(1, celltype)
        cell.record("spikes")
        sim.run(1000.0)
        return spikes(cell)[0].size

    lowered = record(Leaky, spike_level=lambda self, p: p["v_thresh"] - 8)
    expected = count(sim.IF_curr_exp(v_thresh=-58.0, i_offset=0.6))
    assert count(export(sim.IF_curr_exp, lowered)(i_offset=0.6)) == pytest.approx(expected, abs=1)
    assert expected > 10


@pytest.mark.parametrize("fidelity", ["ideal", "chip"])
def test_a_record_can_rename_its_variables(fidelity):
    initial = dict(sim.EIF_cond_exp_isfa_ista.default_initial_values, u=0.1)
    del initial["w"]
    celltype = export(
        sim.EIF_cond_exp_isfa_ista,
        record(Adaptive, adaptation="u"),
        default_initial_values=initial,
        units=sim.EIF_cond_exp_isfa_ista.units | {"u": "nA"},
    )
    sim.setup(fidelity=fidelity)
    cell = sim.Population(1, celltype(a=0.0, b=0.0, tau_w=50.0))
    sim.run(50.0)
    assert cell.get_state("u")[0] == pytest.approx(0.1 / np.e, rel=0.02)


class Endless(currents.Sine):
    name = "test: endless"

    def waveforms(self, p, grid, seeds):
        return core_currents.Sines(0, 10**9, p["offset"], 0 * p["offset"], p["phase"], p["phase"])


@pytest.mark.parametrize("kind", [Endless(), record(currents.Sine, waveforms=Endless.waveforms)])
def test_a_current_with_its_own_waveform_is_not_taken_for_its_base(kind):
    sim.setup(fidelity="ideal")
    cells = sim.Population(2, sim.IF_curr_exp())
    sim.ACSource(offset=0.5, amplitude=0.0, stop=1.0).inject_into(cells[:1])
    export(sim.ACSource, kind)(offset=0.5, amplitude=0.0, stop=1.0).inject_into(cells[1:])
    sim.run(5.0)
    sim.DCSource(amplitude=0.0).inject_into(cells)  # which clears away sources that have ended
    sim.run(300.0)
    assert cells.get_state("v") == pytest.approx([-65.0, -55.0], abs=0.01)


def test_an_image_keeps_the_record_of_a_current(tmp_path):
    sim.setup(fidelity="ideal")
    cell = sim.Population(1, sim.IF_curr_exp(), label="cell")
    export(sim.ACSource, Endless())(offset=0.5, amplitude=0.0, stop=1.0).inject_into(cell)
    sim.save_image(tmp_path / "image")
    cell = sim.load_image(tmp_path / "image").get_component("cell")
    sim.run(300.0)
    assert cell.get_state("v") == pytest.approx([-55.0], abs=0.01)


def slower(self, p):
    return {**p, "tau_m": 2 * p["tau_m"]}


@pytest.mark.parametrize("attributes", [{}, {"name": "leaky"}])
def test_an_image_refuses_a_record_that_would_load_as_another(tmp_path, attributes):
    sim.setup()
    sim.Population(1, export(sim.IF_curr_exp, record(Leaky, standard_form=slower, **attributes))())
    with pytest.raises(NoModelAvailableError, match="a name of its own"):
        sim.save_image(tmp_path / "image")
    assert Leaky.named("leaky") == Leaky()


@pytest.mark.parametrize("kind", [Raised(), record(Leaky, standard_form=slower)])
def test_nir_refuses_a_changed_leaky_neuron(kind):
    pytest.importorskip("nir")
    sim.setup(fidelity="ideal")
    sim.Population(1, export(sim.IF_curr_exp, kind)())
    with pytest.raises(sim.errors.InvalidModelError, match="cannot be written as NIR"):
        sim.to_nir()


def test_a_layers_bias_needs_the_standard_equation():
    sim.setup(fidelity="ideal")
    with pytest.raises(TypeError, match="a bias needs"):
        sim.dense_layer(poisson(1), [[0.1]], [0.1], export(sim.IF_curr_exp, Raised())())


def in_picoamperes(self, p):
    return {**p, "i_offset": p["i_offset"] / 1000}


def test_shrinking_does_not_misread_an_offset_in_the_records_own_terms():
    def counts(shrinks):
        sim.setup()
        celltype = export(sim.IF_curr_exp, record(Leaky, standard_form=in_picoamperes))
        cells = sim.Population(4, celltype(i_offset=[900.0, 900.0, 910.0, 910.0]))
        if shrinks:
            sim.shrink(chips=1)
        cells.record("spikes")
        sim.run(1000.0)
        return [train.size for train in spikes(cells)]

    assert counts(shrinks=True) == pytest.approx(counts(shrinks=False), abs=1)


def test_calibration_refuses_an_offset_in_the_records_own_terms():
    sim.setup(fidelity="silicon")
    sim.Population(1, export(sim.IF_curr_exp, record(Leaky, standard_form=in_picoamperes))())
    with pytest.raises(NoModelAvailableError, match="keep i_offset"):
        sim.calibrate()
