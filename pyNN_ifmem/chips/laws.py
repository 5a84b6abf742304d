"""What a chip's laws must provide, and how the fidelity switches select among them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from pyNN.errors import NoModelAvailableError

from .._util.arrays import Floats
from ..fidelity import Fidelity
from ..network import CellModel, Receptor
from ..network.dynamics import Dynamics, Parameters, Values
from ..network.models.neurons import StandardNeuron
from ..network.models.records import is_built_in
from .inversion import real_current
from .synapse import HIGHEST_PULSE, TYPICAL_INPUT, DpiSynapse

Biases = dict[str, Floats]
Generate = Callable[[Floats], Floats]  # from a wanted bias to the one that the chip gets

SHORTEST_RESPONSE = 0.05  # ms; a shorter time constant would take a leak as large as the pulses
# An exponential starts at full height, and so would win every race against inhibition. With this
# factor, an alpha synapse starts a quarter of its tau late and decays with 1.75 tau.
ONSET = 0.5
REVERSAL_SHIFT = "reversal shift"  # in a fitted form: the mV added to its reversal potentials
MODEL_CAPACITANCE = "model's cm"  # in a fitted form: what turns a jump of v into a charge


@dataclass
class Tuning:
    """The biases of one population, with one value per neuron or a single one for all."""

    generate: Generate
    requested: Biases = field(default_factory=dict)
    realised: Biases = field(default_factory=dict)
    origin: dict[str, str] = field(default_factory=dict)  # the parameter that each bias serves
    substitutions: dict[str, str] = field(default_factory=dict)  # topic: what was changed
    frame: Any = None  # how the laws map the circuit's variables to the model's
    jumps: list[Values] = field(default_factory=list)  # by receptor: chip nA per unit of weight
    needs: list[Values] = field(default_factory=list)  # by receptor: what makes the neuron fire
    delays: list[Values] = field(default_factory=list)  # by receptor: ms that the host adds
    idle: frozenset[str] = frozenset()  # biases whose circuits are switched off
    pedestal: Values = 0.0  # of the threshold current: that at the lower of v_rest and v_reset
    rest: Values = 0.0  # and that at v_rest

    def set(self, name: str, value: Values, origin: str = "") -> Floats:
        """Ask for a bias, and return what the generator gives."""
        self.requested[name] = np.atleast_1d(np.asarray(value, float))
        self.realised[name] = self.generate(self.requested[name])
        self.origin[name] = origin
        return self.realised[name]


@dataclass(frozen=True)
class Constants:
    """What a chip's equations need besides its biases."""

    pulse_width: float  # ms, of a synapse's input
    synapse_capacitance: float  # pF
    membrane_capacitance: float  # pF
    adaptation_capacitance: float  # pF
    thermal_voltage: float  # V
    kappa: float
    dark_current: float  # nA
    refractory_charge: float  # pC; the refractory period is this over I_refractory
    conductance_span: float | None = None  # nA; a conductance passes I (I_rev - I_mem) / this
    mirror_current: float | None = None  # nA, if the synapses are current mirrors and not DPIs


@dataclass(frozen=True, eq=False)
class Load:
    """What a network asks of a population's operating point. It is the same on a whole chip."""

    room: Floats  # mV that v must be able to fall below the lower of v_rest and v_reset
    weakest: list[Floats]  # by receptor, of the full scales; infinite if there are none
    strongest: list[Floats]
    # By receptor, of the full scales summed over a neuron's circuits: the sum over all of them,
    # and the least sum over those of one setting.
    total: list[Floats] = field(default_factory=list)
    slightest: list[Floats] = field(default_factory=list)

    def key(self) -> list[bytes]:
        """Return a value that is equal for equal loads."""
        parts = self.room, *self.weakest, *self.strongest, *self.total, *self.slightest
        return [x.tobytes() for x in parts]


class Knobs(NamedTuple):
    """The transistors that calibration trims, and the native parameter that injects a current."""

    refractory: str
    leak: str
    threshold: str
    injection: str
    adaptation: str = ""
    onset: str = ""  # of the positive feedback, which is turned with the threshold
    reset: str = ""
    excitability: tuple[str, ...] = ()  # those that, raised together, lower a network's rate


@runtime_checkable
class Laws(Protocol):
    """The relation between a chip's biases and its behaviour, in both directions."""

    @property
    def native_kind(self) -> str:
        """The name of the record of the neuron whose parameters are this chip's biases."""

    @property
    def bias_unit(self) -> str:
        """The unit of its biases, for reports."""

    @property
    def per_volt(self) -> float:
        """kappa / U_T: the change of a current's logarithm per volt on a gate."""

    @property
    def transistors(self) -> tuple[str, ...]:
        """The neuron's transistors that suffer mismatch, named after their biases."""

    @property
    def knobs(self) -> Knobs: ...

    @property
    def constants(self) -> Constants: ...

    @property
    def synapse(self) -> DpiSynapse | None:
        """The synapses' circuit if they are DPIs, or else None."""

    def generate(self, biases: Floats) -> Floats:
        """Return the nearest biases that the chip can be given."""

    def tune(self, model: CellModel, p: Parameters, generate: Generate, room: Floats) -> Tuning:
        """Translate a native cell's parameters, or a standard cell's standard form, to biases."""

    def dynamics(self, model: CellModel, biases: Biases, frame: Any) -> Dynamics:
        """Return the equation that the circuits follow under these biases."""

    def gain_bias(self, tuning: Tuning, channel: int, step: float) -> Floats:
        """Return the bias that makes the DAC's code 1 a `step` of the model's weight."""


def vary(model: CellModel, biases: Biases, factors: Biases) -> Biases:
    """Return the currents that flow when each transistor multiplies its bias by a factor."""
    named = factors | {tau_bias(r): factors[r.name] for r in model.receptors}
    varied = {name: value * named.get(name, 1.0) for name, value in biases.items()}
    return varied | {"injection": factors["I_dc"]}  # current sources act through that transistor


def tau_bias(receptor: Receptor) -> str:
    """Return the name of the bias that sets a receptor's time constant."""
    return f"I_tau_{receptor.name}"


def as_exponential(receptor: Receptor, p: Parameters, tuning: Tuning) -> tuple[Values, Values]:
    """Return the tau and the area per unit of weight of the exponential for a receptor.

    The delay that it needs, and a warning if its shape changes, are noted in `tuning`.
    """
    if not (receptor.jumps or receptor.rises):
        tuning.delays.append(0.0)
        return p[receptor.tau], p[receptor.tau]
    remedy = "Use a cell type with exponential synapses, or Fidelity(circuits=False)."
    if receptor.jumps:
        tuning.substitutions["shape"] = (
            "the chip's synapses are exponential, so each delta synapse became the exponential of "
            f"equal charge that lasts {SHORTEST_RESPONSE:g} ms. {remedy}"
        )
        tuning.delays.append(0.0)
        return SHORTEST_RESPONSE, p.get(MODEL_CAPACITANCE, p["cm"])
    tuning.substitutions["shape"] = (
        f"the chip's synapses are exponential, so each {receptor.shape} synapse became a slightly "
        "delayed exponential of equal charge and equal mean arrival time. That moves most rates by "
        "under 10%, but by 40% or more where excitation and inhibition race each other or single "
        f"spikes decide. {remedy}"
    )
    rise, decay = receptor.rise_time(p), p[receptor.tau]
    delay = ONSET * rise * decay / (rise + decay)
    tuning.delays.append(delay)
    return decay + rise - delay, receptor.peak_factor(p) * decay * rise


def exactly(biases: Floats) -> Floats:
    """Return the biases as asked for, except that no current is negative."""
    return np.maximum(biases, 0.0)


def pulse_demand(
    synapse: DpiSynapse, model: CellModel, tuning: Tuning, load: Load
) -> tuple[Values, Values]:
    """Return the `total` and the `rate` of DpiSynapse.best_width().

    Rates change from run to run, and biases should not. So the rate is that at which the slightest
    circuits would give the neuron a typical input.
    """
    total: Values = 0.0
    rate: Values = 0.0
    for k, (summed, slightest) in enumerate(zip(load.total, load.slightest, strict=True)):
        share = np.maximum(tuning.jumps[k] / tuning.needs[k], 1e-300)
        decay = tuning.realised[tau_bias(model.receptors[k])] / synapse.charge
        total = total + share * summed
        rate = np.maximum(rate, TYPICAL_INPUT * decay / (share * slightest))
    return total, rate


def set_pulses(
    synapse: DpiSynapse, model: CellModel, tuning: Tuning, *, load: Load, top_code: int
) -> None:
    """Choose the DACs' current and the pulses' width, which all circuits of a chip share."""
    weakest: Values = np.inf
    strongest: Values = 0.0
    needed: Values = np.inf
    for jump, need, low, high in zip(
        tuning.jumps, tuning.needs, load.weakest, load.strongest, strict=True
    ):
        weakest = np.minimum(weakest, jump * low)
        strongest = np.maximum(strongest, jump * high)
        needed = np.minimum(needed, np.where(high > 0, need, np.inf))
    drive = synapse.top_drive(weakest, strongest, needed)
    if synapse.pulse_charge:
        width = synapse.best_width(*pulse_demand(synapse, model, tuning, load), most_drive=drive)
        tuning.set("I_pulse", synapse.pulse_charge / width)
    height = real_current(drive * synapse.charge / synapse.width(tuning.realised))
    tuning.set("I_dac", np.minimum(height, HIGHEST_PULSE) / top_code)


def room_for(fitted: Parameters, standard: Parameters, room: Floats) -> Floats:
    """Return the room below a fitted form's rest and reset that reaches as low as `room` does."""
    starts = [np.minimum(p["v_rest"], p["v_reset"]) for p in (fitted, standard)]
    lower = np.where(room > 0, np.maximum(-fitted.get(REVERSAL_SHIFT, np.zeros(1)), 0.0), 0.0)
    return np.maximum(room + (starts[0] - starts[1]) + lower, 0.0)


def choose_biases(
    laws: Laws,
    model: CellModel,
    parameters: Parameters,
    *,
    fidelity: Fidelity,
    load: Load,
    top_code: int,
    fitted: Parameters | None = None,
) -> Tuning:
    """Choose a population's biases.

    `fitted` is a standard form that the circuits are to follow in place of the model's.
    """
    kind = model.kind
    parameters = model.standard_form(parameters)
    generate = laws.generate if fidelity.biases else exactly
    if fitted:  # the fit matches currents, so a delta synapse has to keep its charge
        fitted = {**fitted, MODEL_CAPACITANCE: parameters["cm"]}
        tuning = laws.tune(model, fitted, generate, room=room_for(fitted, parameters, load.room))
    else:
        tuning = laws.tune(model, parameters, generate, room=load.room)
    if laws.synapse:
        set_pulses(laws.synapse, model, tuning, load=load, top_code=top_code)
    if not (fidelity.circuits and isinstance(kind, StandardNeuron)):
        return tuning
    if kind.has_own_equation and not kind.is_fitted:
        tuning.substitutions["equation"] = equation_lost(model.name, kind)
    return tuning


def equation_of(
    laws: Laws,
    model: CellModel,
    parameters: Parameters,
    *,
    tuning: Tuning,
    fidelity: Fidelity,
    factors: Biases,
    room: Floats,
) -> Dynamics:
    """Return the equation to integrate, when each transistor multiplies its bias by a factor."""
    kind = model.kind
    parameters = model.standard_form(parameters)
    acting = vary(model, tuning.realised, factors) if factors else tuning.realised
    dynamics = circuit = laws.dynamics(model, acting, tuning.frame)
    if not fidelity.full_dpi:
        dynamics.w_knee = 0.0
    if isinstance(kind, StandardNeuron):
        if not fidelity.circuits:
            dynamics = kind.dynamics(model.receptors, parameters)
            if kind.has_own_equation:
                require_followable(model, dynamics)
                dynamics.rests_on_floor = True  # its floor is the model's, and no rail
            if fidelity.biases or factors:
                exact = laws.tune(model, parameters, exactly, room=room)
                wanted = laws.dynamics(model, exact.realised, exact.frame)
                dynamics = transfer_errors(dynamics, wanted, circuit)
        elif kind.adapts:
            dynamics.readouts["w"] = kind.adaptation_readout(parameters)
        names = {"v": kind.membrane, "w": kind.adaptation}
        dynamics.readouts = {names.get(name, name): r for name, r in dynamics.readouts.items()}
    if fidelity.noise and fidelity.noise_scale:
        dynamics.noise = fidelity.noise_scale * circuit.noise
        dynamics.noise_slope = fidelity.noise_scale * circuit.noise_slope
        dynamics.noise_time = circuit.noise_time
    else:
        dynamics.noise = dynamics.noise_slope = 0.0
        dynamics.noise_time = 1.0
    return dynamics


def require_followable(model: CellModel, dynamics: Dynamics) -> None:
    """Raise if a record's own equation asks for noise, or has a coefficient that is no number."""
    owner = f"The dynamics() of {model.name}'s record {type(model.kind).__name__}"
    if np.any(dynamics.noise) or np.any(dynamics.noise_slope):
        raise NoModelAvailableError(
            f"{owner} sets `noise`, which only the chip's circuit can have. Inject a "
            "NoisyCurrentSource instead."
        )
    for name, values in vars(dynamics).items():
        if isinstance(values, float | np.ndarray) and np.isnan(values).any():
            raise ValueError(f"{owner} gives NaN for `{name}`. Check it, and the parameters.")


def equation_lost(celltype: str, kind: StandardNeuron) -> str:
    """Return the warning that circuits replace this record's equation; raise unless it agrees."""
    if not kind.lost and is_built_in(type(kind)):
        raise NoModelAvailableError(
            f"The chip's circuits cannot follow the equation of {celltype}, so it runs only where "
            "`circuits` is off. Use fidelity='ideal' or Fidelity(circuits=False). The nearest "
            "model that runs on the circuits is EIF_cond_exp_isfa_ista."
        )
    if not kind.lost:
        raise NoModelAvailableError(
            f"The record {type(kind).__name__} of {celltype} has a kernel or dynamics() of its "
            "own, which the chip's circuits cannot follow. Use Fidelity(circuits=False) or "
            "fidelity='ideal'; or say in the record's `lost` what its standard form loses."
        )
    return (
        f"the chip's neuron follows the standard form of {celltype}, which loses {kind.lost}. Use "
        "Fidelity(circuits=False)."
    )


def thermal_noise(capacitance: float) -> float:
    """Return sqrt(kT / C) in V, for a capacitance in pF at 300 K."""
    return float(np.sqrt(1.380649e-23 * 300 / (capacitance * 1e-12)))


def ratio(actual: Values, wanted: Values) -> Floats:
    """Return actual / wanted, or 1 where `wanted` is zero or not finite."""
    usable = np.isfinite(wanted) & (np.asarray(wanted) != 0)
    return np.asarray(np.where(usable, actual, 1.0) / np.where(usable, wanted, 1.0))


def transfer_errors(model: Dynamics, wanted: Dynamics, actual: Dynamics) -> Dynamics:
    """Return the model's equation with the errors that imperfect biases cause in the circuit."""
    changes: dict[str, Any] = {}
    for name in ("target", "threshold", "reset", "centre"):
        with np.errstate(invalid="ignore"):  # an infinite threshold stays infinite
            error = np.nan_to_num(getattr(actual, name) - getattr(wanted, name), neginf=0.0)
        changes[name] = getattr(model, name) + error
    for name in ("leak", "resistance", "refractory", "tau_w", "w_jump"):
        changes[name] = getattr(model, name) * ratio(getattr(actual, name), getattr(wanted, name))
    changes["channels"] = [
        replace(
            channel,
            tau=channel.tau * ratio(got.tau, asked.tau),
            effect=channel.effect * ratio(got.effect, asked.effect),
        )
        for channel, asked, got in zip(
            model.channels, wanted.channels, actual.channels, strict=True
        )
    ]
    return replace(model, **changes)
