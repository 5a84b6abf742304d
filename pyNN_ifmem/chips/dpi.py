"""The current-mode DPI neuron and synapse, and the translation of standard cells onto them.

The neuron (Indiveri et al. 2011; Chicca et al. 2014), with tau = C U_T / (kappa I_tau):

    tau (1 + I_th / I_mem) dI_mem/dt + I_mem (1 + I_ahp / I_tau)
        = (I_th / I_tau)(I_in - I_ahp - I_tau) + (I_a / I_tau)(I_mem + I_th)
    I_a = I_fb_gain / (1 + exp(-(I_mem - I_fb_th) / I_fb_norm))

Synapses and the adaptation current I_ahp are DPIs in their linear range (Bartolozzi & Indiveri
2007): they decay with their own tau, and a pulse of height I_w adds (I_th I_w / I_tau) T / tau.

Currents are in nA, times in ms, capacitances in pF and voltages in V unless marked otherwise.
No value has been published for IFMEM itself, so all constants here are assumed; docs/chip.md
says where they come from.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._util.arrays import Floats
from ..network import CellModel, Receptor
from ..network.dynamics import Channel, Dynamics, Parameters, Readout, Values
from ..network.models.neurons import StandardNeuron
from .description import BiasGenerator
from .laws import Biases, Generate, Knobs, Tuning, as_exponential, tau_bias, thermal_noise

# The operating point of standard cells. At 200 times I_th the circuit is linear to 0.5%.
I_TH = 1e-3
CURRENT_PER_MV = 2e-3
HEADROOM = 100.0  # mV between zero membrane current and the lower of v_rest and v_reset
FEEDBACK_RANGE = 8.0  # the sigmoid follows the exponential up to v_thresh + this many delta_T
# Where an active adaptive neuron's v lies on average: this many delta_T below v_thresh or, without
# an exponential term, this share of the way back to v_reset. Fitted to NEST's firing rates.
MEAN_IN_SLOPES = 1.25
MEAN_IN_SPAN = 0.2
I_AHP_WEIGHT = 1.0
DAC_UNITS_PER_I_TAU = 10.0  # keeps a synapse's gain bias mid-range whatever its time constant


@dataclass(frozen=True)
class Frame:
    """I_mem = slope (v - zero); the other fields give chip nA per unit of the model."""

    slope: float
    zero: Values
    current: Values
    adaptation: Values
    amplitudes: list[Values]  # of each channel's exponential, per unit of weight
    pedestal: Floats | None = None  # the part of I_dc that holds a standard cell at rest


@dataclass(frozen=True)
class DpiLaws:
    generator: BiasGenerator
    thermal_voltage: float = 0.025
    kappa: float = 0.705
    dark_current: float = 0.5e-3
    membrane_capacitance: float = 3.0
    synapse_capacitance: float = 1.5
    adaptation_capacitance: float = 40.0
    refractory_charge: float = 0.4  # pC; the period is this over I_refractory
    pulse_width: float = 0.01
    conductance_span: float = 0.1  # nA; a conductance passes (I_rev - I_mem) / this
    native_kind: str = "dpi"
    bias_unit: str = "nA"
    transistors: tuple[str, ...] = (
        "I_tau", "I_th", "I_dc", "I_reset", "I_spike", "I_refractory", "I_fb_gain", "I_fb_th",
        "I_fb_norm", "I_ahp_tau", "I_ahp_th", "I_ahp_w",
    )  # fmt: skip
    knobs: Knobs = Knobs("I_refractory", "I_tau", "I_spike", "I_dc")  # noqa: RUF009

    @property
    def per_volt(self) -> float:
        return self.kappa / self.thermal_voltage

    def generate(self, biases: Floats) -> Floats:
        return self.generator.realise(biases)

    def charge(self, capacitance: float) -> float:
        """A DPI's time constant times its I_tau."""
        return capacitance * self.thermal_voltage / self.kappa

    def pulse_gain(self, capacitance: float) -> float:
        """What one pulse adds to a DPI's current, per unit of I_th I_w."""
        return self.pulse_width / self.charge(capacitance)

    def tune(
        self, model: CellModel, parameters: Parameters, generate: Generate, top_code: int
    ) -> Tuning:
        tuning = Tuning(generate)
        if not isinstance(model.kind, StandardNeuron):
            for name, value in parameters.items():
                tuning.set(name, value, name)
            tuning.frame = Frame(1.0, 0.0, 1.0, 1.0, [1.0] * len(model.receptors))
        else:
            self._translate(model.kind, model.receptors, parameters, tuning)
        taus = np.broadcast_arrays(*(tuning.realised[tau_bias(r)] for r in model.receptors))
        unit = np.minimum(DAC_UNITS_PER_I_TAU * np.max(taus, axis=0), self.generator.master / 16)
        tuning.set("I_dac", unit * min(32 / (top_code + 1), 1.0))  # more bits divide the same range
        return tuning

    def _translate(
        self, kind: StandardNeuron, receptors: tuple[Receptor, ...], p: Parameters, tuning: Tuning
    ) -> None:
        """Each bias is worked out from those already realised, so rounding does not add up."""
        conductance = p["cm"] / p["tau_m"]  # uS
        if kind.adapts:
            conductance = conductance + subthreshold_adaptation(p, tuning)
        i_tau = tuning.set(
            "I_tau", self.charge(self.membrane_capacitance) * conductance / p["cm"], "tau_m"
        )
        i_th = tuning.set("I_th", I_TH)
        amplification = i_th / i_tau
        lowest = np.minimum(p["v_rest"], p["v_reset"])
        wanted_rest = CURRENT_PER_MV * (p["v_rest"] - lowest + HEADROOM)
        pedestal = tuning.generate((wanted_rest + i_th) / amplification)
        zero = p["v_rest"] - (amplification * pedestal - i_th) / CURRENT_PER_MV
        current = CURRENT_PER_MV / (conductance * amplification)
        tuning.set("I_dc", pedestal + current * p["i_offset"], "i_offset")
        tuning.set("I_reset", CURRENT_PER_MV * (p["v_reset"] - zero), "v_reset")
        tuning.set("I_spike", CURRENT_PER_MV * (kind.spike_level(p) - zero), "v_thresh")
        shortest = self.refractory_charge / self.generator.master
        period = np.maximum(p["tau_refrac"], shortest)
        tuning.set("I_refractory", self.refractory_charge / period, "tau_refrac")
        adaptation: Values = 1.0
        if kind.adapts:
            adaptation = self._translate_adaptation(p, tuning, conductance, zero)
        amplitudes = [self._translate_receptor(r, p, tuning, zero) for r in receptors]
        tuning.frame = Frame(CURRENT_PER_MV, zero, current, adaptation, amplitudes, pedestal)

    def _translate_adaptation(
        self, p: Parameters, tuning: Tuning, conductance: Floats, zero: Floats
    ) -> Floats:
        """Both I_a and I_ahp act in proportion to I_mem + I_th: match them where they matter."""
        i_tau = tuning.realised["I_tau"]
        pole = zero - tuning.realised["I_th"] / CURRENT_PER_MV
        slope = p["delta_T"]
        typical = p["v_thresh"] - np.where(
            slope > 0, MEAN_IN_SLOPES * slope, MEAN_IN_SPAN * (p["v_thresh"] - p["v_reset"])
        )
        # The leak that stands in for `a` grows all the way to threshold, where the slow current
        # that it replaces stays at its mean. A lower onset of the feedback makes up for that.
        borrowed = 1 - p["cm"] / p["tau_m"] / conductance
        onset = p["v_thresh"] - borrowed * (p["v_thresh"] - slope - typical)
        gain = i_tau * slope * np.exp(FEEDBACK_RANGE) / (onset - pole)
        tuning.set("I_fb_gain", gain, "delta_T")
        tuning.set("I_fb_th", CURRENT_PER_MV * (onset + FEEDBACK_RANGE * slope - zero), "v_thresh")
        tuning.set("I_fb_norm", CURRENT_PER_MV * slope, "delta_T")
        scale = i_tau / (conductance * (typical - pole))
        tuning.set("I_ahp_tau", self.charge(self.adaptation_capacitance) / p["tau_w"], "tau_w")
        weight = tuning.set("I_ahp_w", I_AHP_WEIGHT)
        pulse = weight * self.pulse_gain(self.adaptation_capacitance)
        tuning.set("I_ahp_th", scale * p["b"] / pulse, "b")
        return np.asarray(scale)

    def _translate_receptor(
        self, receptor: Receptor, p: Parameters, tuning: Tuning, zero: Floats
    ) -> Values:
        tau, area = as_exponential(receptor, p, tuning, self.pulse_width)
        charge = self.charge(self.synapse_capacitance)
        i_tau = tuning.set(tau_bias(receptor), charge / tau, receptor.tau)
        if receptor.reversal:
            reversal = CURRENT_PER_MV * (p[receptor.reversal] - zero)
            tuning.set(f"I_rev_{receptor.name}", reversal, receptor.reversal)
        return np.asarray(area * i_tau / charge) if receptor.jumps or receptor.rises else 1.0

    def vary(self, model: CellModel, biases: Biases, frame: Frame, factors: Biases) -> Biases:
        """A standard cell's pedestal is taken to be trimmed: only the distances from rest vary.

        It is several times the distance to threshold, so its errors would swamp everything.
        """
        named = factors | {tau_bias(r): factors[r.name] for r in model.receptors}
        varied = {name: value * named.get(name, 1.0) for name, value in biases.items()}
        varied["injection"] = factors["I_dc"]
        if frame.pedestal is not None:
            rest = biases["I_th"] * (frame.pedestal / biases["I_tau"] - 1)
            pedestal = (rest / varied["I_th"] + 1) * varied["I_tau"]
            varied["I_dc"] = pedestal + (biases["I_dc"] - frame.pedestal) * factors["I_dc"]
            for name in biases.keys() & {"I_reset", "I_spike", "I_fb_th"}:
                varied[name] = rest + (biases[name] - rest) * factors[name]
        return varied

    def dynamics(self, model: CellModel, biases: Biases, frame: Frame) -> Dynamics:
        b = biases
        leak = b["I_tau"] / self.charge(self.membrane_capacitance)
        knee = b["I_th"] / frame.slope
        pole = frame.zero - knee
        resistance = knee / b["I_tau"] * frame.current
        jitter = self.per_volt * thermal_noise(self.membrane_capacitance)  # relative to I_mem
        dynamics = Dynamics(
            leak=leak,
            target=pole + knee * b["I_dc"] / b["I_tau"],
            resistance=resistance * b.get("injection", 1.0),
            threshold=frame.zero + b["I_spike"] / frame.slope,
            reset=frame.zero + np.maximum(b["I_reset"], self.dark_current) / frame.slope,
            refractory=self.refractory_charge / b["I_refractory"],
            floor=frame.zero + self.dark_current / frame.slope,
            knee=knee,
            pole=pole,
            noise=-jitter * frame.zero,
            noise_slope=jitter,
            noise_time=1 / leak,
            channels=[
                Channel(
                    tau=self.charge(self.synapse_capacitance) / b[tau_bias(receptor)],
                    effect=amplitude * resistance * leak,
                    reading=amplitude,
                    reversal=(
                        frame.zero + b[f"I_rev_{receptor.name}"] / frame.slope
                        if receptor.reversal
                        else None
                    ),
                )
                for receptor, amplitude in zip(model.receptors, frame.amplitudes, strict=True)
            ],
        )
        if "I_ahp_tau" in b:
            self._add_adaptation_and_feedback(dynamics, b, frame)
        if model.kind.is_native:
            dynamics.longest_step = 0.02  # near I_th the current grows within a fraction of a ms
            dynamics.rests_on_floor = True
            dynamics.readouts = {
                "i_mem": Readout("v"),
                "i_ahp": Readout("w"),
                "v": Readout("v", partial(DpiLaws.membrane_voltage, self)),
            }
        return dynamics

    def _add_adaptation_and_feedback(self, dynamics: Dynamics, b: Biases, frame: Frame) -> None:
        rate = 1 / self.charge(self.membrane_capacitance)  # per nA of I_ahp or I_a, per ms
        dynamics.nonlinear = True
        dynamics.longest_step = 0.1
        dynamics.shunt = rate * frame.adaptation
        dynamics.sink = -dynamics.shunt * dynamics.pole
        dynamics.tau_w = self.charge(self.adaptation_capacitance) / b["I_ahp_tau"]
        pulse = b["I_ahp_th"] * b["I_ahp_w"] * self.pulse_gain(self.adaptation_capacitance)
        dynamics.w_jump = pulse / frame.adaptation
        dynamics.gain_slope = rate * b["I_fb_gain"]
        dynamics.gain = -dynamics.gain_slope * dynamics.pole
        dynamics.centre = frame.zero + b["I_fb_th"] / frame.slope
        dynamics.steepness = frame.slope / np.where(b["I_fb_norm"] > 0, b["I_fb_norm"], np.inf)
        dynamics.saturation = 1.0
        dynamics.readouts["w"] = Readout("w")

    def membrane_voltage(self, current: Floats) -> Floats:
        """The mV on the gate of a weak-inversion transistor that passes this current."""
        return np.asarray(1e3 * self.charge(1.0) * np.log(current / self.dark_current))

    def gain_bias(self, tuning: Tuning, channel: int, step: float) -> Floats:
        frame: Frame = tuning.frame
        jump = step * frame.amplitudes[channel] * frame.current
        if any(name.startswith("I_rev_") for name in tuning.realised):
            jump = jump * self.conductance_span / frame.slope
        return np.asarray(
            jump / (tuning.realised["I_dac"] * self.pulse_gain(self.synapse_capacitance))
        )


def subthreshold_adaptation(p: Parameters, tuning: Tuning) -> Floats:
    """The leak, in uS, that stands in for `a`: the circuit adapts to its spikes alone."""
    if p["a"].any():
        tuning.substitutions["a"] = (
            "the chip's neuron adapts only to its own spikes, so the subthreshold adaptation `a` "
            "became extra leak, which keeps the steady-state response. Use a=0, or "
            "Fidelity(circuits=False)."
        )
    return np.maximum(p["a"] * 1e-3, -0.99 * p["cm"] / p["tau_m"])
