"""What a chip's laws must provide, and how the fidelity switches select among them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from .._util.arrays import Floats
from ..fidelity import Fidelity
from ..network import CellModel, Receptor
from ..network.dynamics import Dynamics, Parameters, Values
from ..network.models.neurons import StandardNeuron

Biases = dict[str, Floats]
Generate = Callable[[Floats], Floats]  # from a wanted bias to the one that the chip gets


@dataclass
class Tuning:
    """The biases of one population, with one value per neuron or a single one for all."""

    generate: Generate
    requested: Biases = field(default_factory=dict)
    realised: Biases = field(default_factory=dict)
    origin: dict[str, str] = field(default_factory=dict)  # the parameter that each bias serves
    substitutions: dict[str, str] = field(default_factory=dict)  # topic: what was changed
    frame: Any = None  # how the laws map the circuit's variables to the model's

    def set(self, name: str, value: Values, origin: str = "") -> Floats:
        """Ask for a bias, and return what the generator gives."""
        self.requested[name] = np.atleast_1d(np.asarray(value, float))
        self.realised[name] = self.generate(self.requested[name])
        self.origin[name] = origin
        return self.realised[name]


class Knobs(NamedTuple):
    """The transistors that calibration trims, and the native parameter that injects a current."""

    refractory: str
    leak: str
    threshold: str
    injection: str


@runtime_checkable
class Laws(Protocol):
    @property
    def native_kind(self) -> str:
        """The name of the record of the neuron whose parameters are this chip's biases."""

    @property
    def bias_unit(self) -> str: ...

    @property
    def per_volt(self) -> float:
        """kappa / U_T: the change of a current's logarithm per volt on a gate."""

    @property
    def transistors(self) -> tuple[str, ...]:
        """The neuron's transistors that suffer mismatch, named after their biases."""

    @property
    def knobs(self) -> "Knobs": ...

    def generate(self, biases: Floats) -> Floats:
        """The nearest biases that the chip can be given."""

    def tune(
        self, model: CellModel, parameters: Parameters, generate: Generate, top_code: int
    ) -> Tuning:
        """Translate a native cell's parameters, or a standard cell's standard form, to biases."""

    def vary(self, model: CellModel, biases: Biases, frame: Any, factors: Biases) -> Biases:
        """The biases that act as these do once each current is multiplied by its factor."""

    def dynamics(self, model: CellModel, biases: Biases, frame: Any) -> Dynamics:
        """What the circuits do under these biases."""

    def gain_bias(self, tuning: Tuning, channel: int, step: float) -> Floats:
        """The bias that makes one code of the DAC worth `step`, in the model's weight units."""


def tau_bias(receptor: Receptor) -> str:
    return f"I_tau_{receptor.name}"


def as_exponential(
    receptor: Receptor, p: Parameters, tuning: Tuning, pulse_width: float
) -> tuple[Values, Values]:
    """The time constant of equal mean arrival time, and the response's area per unit of weight."""
    if not (receptor.jumps or receptor.rises):
        return p[receptor.tau], p[receptor.tau]
    tuning.substitutions["shape"] = (
        f"the chip's synapses are exponential, so each {receptor.shape} synapse became the "
        "exponential of equal charge and, as far as possible, equal mean arrival time. "
        "Use a cell type with exponential synapses, or Fidelity(circuits=False)."
    )
    if receptor.jumps:
        return pulse_width, p["cm"]  # no response is shorter than the pulse
    rise = receptor.rise_time(p)
    return p[receptor.tau] + rise, receptor.peak_factor(p) * p[receptor.tau] * rise


def exactly(biases: Floats) -> Floats:
    """A generator without limits, except that no current is negative."""
    return np.maximum(biases, 0.0)


def realise(
    laws: Laws,
    model: CellModel,
    parameters: Parameters,
    fidelity: Fidelity,
    factors: Biases,
    top_code: int,
) -> tuple[Tuning, Dynamics]:
    """Choose a population's biases and derive the equation that is to be integrated."""
    kind = model.kind
    if isinstance(kind, StandardNeuron):
        parameters = kind.standard_form(parameters)
    tuning = laws.tune(model, parameters, laws.generate if fidelity.biases else exactly, top_code)
    acting = (
        laws.vary(model, tuning.realised, tuning.frame, factors) if factors else tuning.realised
    )
    dynamics = circuit = laws.dynamics(model, acting, tuning.frame)
    if not fidelity.circuits and isinstance(kind, StandardNeuron):
        dynamics = kind.dynamics(model.receptors, parameters)
        if fidelity.biases or factors:
            exact = laws.tune(model, parameters, exactly, top_code)
            wanted = laws.dynamics(model, exact.realised, exact.frame)
            dynamics = transfer_errors(dynamics, wanted, circuit)
    scale = fidelity.noise_scale * fidelity.noise
    dynamics.noise = scale * circuit.noise if scale else 0.0
    dynamics.noise_slope = scale * circuit.noise_slope if scale else 0.0
    dynamics.noise_time = circuit.noise_time if scale else 1.0
    return tuning, dynamics


def thermal_noise(capacitance: float) -> float:
    """sqrt(kT / C) in V, for a capacitance in pF at 300 K."""
    return float(np.sqrt(1.380649e-23 * 300 / (capacitance * 1e-12)))


def ratio(actual: Values, wanted: Values) -> Floats:
    usable = np.isfinite(wanted) & (np.asarray(wanted) != 0)
    return np.asarray(np.where(usable, actual, 1.0) / np.where(usable, wanted, 1.0))


def transfer_errors(model: Dynamics, wanted: Dynamics, actual: Dynamics) -> Dynamics:
    """Give the model's equation the errors that imperfect biases cause in the circuit."""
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
