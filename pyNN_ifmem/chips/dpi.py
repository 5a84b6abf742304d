"""The current-mode DPI neuron and synapse, and the translation of standard cells onto them.

The neuron (Indiveri et al. 2011; Chicca et al. 2014), with tau = C U_T / (kappa I_tau):

    tau (1 + I_th / I_mem) dI_mem/dt + I_mem (1 + I_ahp / I_tau)
        = (I_th / I_tau)(I_in - I_ahp - I_tau) + (I_a / I_tau)(I_mem + I_th)
    I_a = I_fb_gain / (1 + exp(-(I_mem - I_fb_th) / I_fb_norm))

Synapses and the adaptation current I_ahp are DPIs too; see synapse.py. The equation holds for the
ideal currents of inversion.py: I_mem, I_in and the levels that I_mem is compared with stand for
their f(I). The gains are small enough to be their own.

Currents are in nA, times in ms, capacitances in pF and voltages in V unless marked otherwise.
No value has been published for IFMEM itself, so all constants here are assumed; docs/circuits.md
says where they come from.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._util.arrays import Floats
from ..network import CellModel, Receptor
from ..network.dynamics import Channel, Dynamics, Parameters, Readout, Values
from ..network.models.neurons import StandardNeuron
from .description import BiasGenerator
from .inversion import excess, ideal_current, ideal_slope, real_current
from .laws import (
    Biases,
    Constants,
    Generate,
    Knobs,
    Tuning,
    as_exponential,
    tau_bias,
    thermal_noise,
)
from .synapse import HIGHEST_PULSE, DpiSynapse

# The operating point of standard cells. From rest to threshold the membrane current grows by a
# thousand times I_th, which keeps the circuit linear, and the input that takes is a few nA, which
# keeps it in weak inversion and far above the synapses' gain biases.
I_TH = 1.5e-3
CURRENT_PER_MV = 0.1
LEAST_SWING = 1.5  # from rest to threshold; where they are under 15 mV apart, a mV takes more
LARGEST_INJECTION = 300.0  # where i_offset would take more, a mV takes less
LEAST_CURRENT_PER_MV = 2e-3
LEAST_PEDESTAL = 150 * I_TH  # at the lower of v_rest and v_reset
FEEDBACK_RANGE = 8.0  # the sigmoid follows the exponential up to v_thresh + this many delta_T
# Where an active adaptive neuron's v lies on average: this many delta_T below v_thresh or, without
# an exponential term, this share of the way back to v_reset. Fitted to NEST's firing rates.
MEAN_IN_SLOPES = 1.25
MEAN_IN_SPAN = 0.2
FINEST_GAIN = 5e-5  # five steps of the bias generator
WIDEST_CHORD = 100.0  # of input; see synaptic_coupling(). It bounds cells that never fire.


@dataclass(frozen=True)
class DpiFrame:
    """How the circuit's currents map to a model's variables: I_mem = slope (v - zero).

    The other fields give chip nA per unit of the model.
    """

    slope: Values
    zero: Values
    current: Values
    adaptation: Values
    amplitudes: list[Values]  # of each channel's exponential, per unit of weight
    coupling: Values = 1.0  # the synaptic_coupling() that the synapses' gains make up for


@dataclass(frozen=True)
class DpiLaws:
    """The laws of a chip with DPI neurons and synapses; see Laws."""

    generator: BiasGenerator
    thermal_voltage: float = 0.025
    kappa: float = 0.705
    dark_current: float = 0.5e-3
    membrane_capacitance: float = 3.0
    synapse_capacitance: float = 1.5
    adaptation_capacitance: float = 40.0
    refractory_charge: float = 0.4  # pC; over I_refractory or I_ahp_pulse, it is a duration
    pulse_width: float = 0.2  # of a standard cell's adaptation, and the longest of a synapse
    conductance_span: float = 5.0  # nA; a conductance passes (I_rev - I_mem) / this
    native_kind: str = "dpi"
    bias_unit: str = "nA"
    transistors: tuple[str, ...] = (
        "I_tau", "I_th", "I_dc", "I_reset", "I_spike", "I_refractory", "I_fb_gain", "I_fb_th",
        "I_fb_norm", "I_ahp_tau", "I_ahp_th", "I_ahp_w",
    )  # fmt: skip
    knobs: Knobs = Knobs(  # noqa: RUF009
        refractory="I_refractory", leak="I_tau", threshold="I_spike", injection="I_dc",
        adaptation="I_ahp_w", onset="I_fb_th", reset="I_reset",
        excitability=("I_spike", "I_fb_th", "I_reset"),
    )  # fmt: skip

    @property
    def per_volt(self) -> float:
        return self.kappa / self.thermal_voltage

    def generate(self, biases: Floats) -> Floats:
        return self.generator.realise(biases)

    def charge(self, capacitance: float) -> float:
        """Return a DPI's time constant times its I_tau, in pC."""
        return capacitance * self.thermal_voltage / self.kappa

    @property
    def constants(self) -> Constants:
        return Constants(
            pulse_width=self.pulse_width,
            synapse_capacitance=self.synapse_capacitance,
            membrane_capacitance=self.membrane_capacitance,
            adaptation_capacitance=self.adaptation_capacitance,
            thermal_voltage=self.thermal_voltage,
            kappa=self.kappa,
            dark_current=self.dark_current,
            refractory_charge=self.refractory_charge,
            conductance_span=self.conductance_span,
        )

    @property
    def synapse(self) -> DpiSynapse:
        charge = self.charge(self.synapse_capacitance)
        return DpiSynapse(
            charge, self.pulse_width, self.dark_current, pulse_charge=self.refractory_charge
        )

    def adaptation_drive(self, b: Biases) -> Floats:
        """Return what one spike adds to the adaptation current, per unit of I_ahp_th."""
        width = self.refractory_charge / b["I_ahp_pulse"]
        return ideal_current(b["I_ahp_w"]) * (width / self.charge(self.adaptation_capacitance))

    def tune(self, model: CellModel, p: Parameters, generate: Generate, room: Floats) -> Tuning:
        tuning = Tuning(generate)
        if isinstance(model.kind, StandardNeuron):
            self._translate(model.kind, model.receptors, p, tuning=tuning, room=room)
        else:
            for name, value in p.items():
                tuning.set(name, value, name)
            tuning.frame = DpiFrame(
                slope=1.0,
                zero=0.0,
                current=1.0,
                adaptation=1.0,
                amplitudes=[1.0] * len(model.receptors),
            )
            tuning.delays = [0.0] * len(model.receptors)
        b, frame = tuning.realised, tuning.frame
        # The feedback takes over at its midpoint at the latest.
        level = np.where(b["I_fb_gain"] > 0, b.get("I_fb_th", np.inf), np.inf)
        needed = np.minimum(level, b["I_spike"]) * (1 - tuning.pedestal) * b["I_tau"] / b["I_th"]
        for receptor, amplitude in zip(model.receptors, frame.amplitudes, strict=True):
            per_mv = self.conductance_span / frame.slope if receptor.reversal else 1.0
            tuning.jumps.append(amplitude * frame.current * per_mv / frame.coupling)
            tuning.needs.append(np.maximum(needed, b["I_tau"]))
        if not b["I_ahp_w"].any():
            tuning.idle |= {"I_ahp_tau", "I_ahp_th"}
        if not b["I_fb_gain"].any():
            tuning.idle |= {"I_fb_norm"}
        return tuning

    def _translate(
        self, kind: StandardNeuron, receptors: tuple[Receptor, ...], p: Parameters, tuning: Tuning,
        room: Floats,
    ) -> None:  # fmt: skip
        """Set the biases of a standard cell.

        Each bias is worked out from those already realised, so rounding does not add up. The cell
        rests on a pedestal of current, whose mismatch adds to that of its threshold. So the
        pedestal is no higher than the room that v needs below rest.
        """
        conductance = p["cm"] / p["tau_m"]  # uS
        if kind.adapts:
            conductance = conductance + subthreshold_adaptation(p, tuning)
        i_tau = tuning.set(
            "I_tau", self.charge(self.membrane_capacitance) * conductance / p["cm"], "tau_m"
        )
        i_th = tuning.set("I_th", I_TH)
        amplification = i_th / i_tau
        lowest = np.minimum(p["v_rest"], p["v_reset"])
        slope = np.maximum(LEAST_SWING / np.maximum(p["v_thresh"] - lowest, 1e-3), CURRENT_PER_MV)
        held = np.maximum(p["v_rest"] - lowest + room + p["i_offset"] / conductance, 1e-9)  # mV
        slope = np.minimum(
            slope, np.maximum(LARGEST_INJECTION * amplification / held, LEAST_CURRENT_PER_MV)
        )
        wanted_rest = slope * (p["v_rest"] - lowest + room) + LEAST_PEDESTAL
        pedestal = ideal_current(
            tuning.generate(real_current((wanted_rest + i_th) / amplification))
        )
        zero = p["v_rest"] - (amplification * pedestal - i_th) / slope
        current = slope / (conductance * amplification)
        tuning.frame = frame = DpiFrame(slope, zero, current, adaptation=1.0, amplitudes=[])
        tuning.pedestal = (lowest - zero) / np.maximum(p["v_thresh"] - zero, 1e-9)
        tuning.rest = (p["v_rest"] - zero) / np.maximum(p["v_thresh"] - zero, 1e-9)
        tuning.set("I_dc", real_current(pedestal + current * p["i_offset"]), "i_offset")
        tuning.set("I_reset", real_current(slope * (p["v_reset"] - zero)), "v_reset")
        tuning.set("I_spike", real_current(slope * (kind.spike_level(p) - zero)), "v_thresh")
        shortest = self.refractory_charge / self.generator.master
        period = np.maximum(p["tau_refrac"], shortest)
        tuning.set("I_refractory", self.refractory_charge / period, "tau_refrac")
        if kind.adapts:
            scale = self._translate_adaptation(p, tuning, conductance, per_mv=slope, zero=zero)
            tuning.frame = replace(frame, adaptation=scale)
        else:
            tuning.set("I_fb_gain", 0.0)
            tuning.set("I_ahp_w", 0.0)
        frame.amplitudes.extend(self._translate_receptor(r, p, tuning) for r in receptors)
        if receptors:
            tuning.frame = replace(tuning.frame, coupling=synaptic_coupling(tuning.realised))

    def _translate_adaptation(
        self, p: Parameters, tuning: Tuning, conductance: Floats, per_mv: Floats, zero: Floats
    ) -> Floats:
        """Set the biases of the feedback and of adaptation; return chip nA per nA of w.

        Both I_a and I_ahp act in proportion to I_mem + I_th, so they are matched at a typical v.
        """
        i_tau = tuning.realised["I_tau"]
        pole = zero - tuning.realised["I_th"] / per_mv
        slope = p["delta_T"]
        typical, onset = feedback_voltages(p, conductance)
        gain = i_tau * slope * np.exp(FEEDBACK_RANGE) / (onset - pole)
        tuning.set("I_fb_gain", gain, "delta_T")
        centre = real_current(per_mv * (onset + FEEDBACK_RANGE * slope - zero))
        centre = tuning.set("I_fb_th", centre, "v_thresh")
        tuning.set("I_fb_norm", per_mv * slope / ideal_slope(centre), "delta_T")
        scale = i_tau / (conductance * (typical - pole))
        tuning.set("I_ahp_tau", self.charge(self.adaptation_capacitance) / p["tau_w"], "tau_w")
        tuning.set("I_ahp_pulse", self.refractory_charge / self.pulse_width)
        width = self.refractory_charge / tuning.realised["I_ahp_pulse"]
        per_height = width / self.charge(self.adaptation_capacitance)
        product = scale * p["b"] / per_height  # of the gain and the pulse's ideal height
        highest = ideal_current(HIGHEST_PULSE)
        gain = tuning.generate(np.maximum(np.abs(product) / highest, FINEST_GAIN))
        tuning.set("I_ahp_th", gain, "b")
        tuning.set("I_ahp_w", real_current(product / gain), "b")
        return np.asarray(scale)

    def _translate_receptor(self, receptor: Receptor, p: Parameters, tuning: Tuning) -> Values:
        """Set a receptor's biases; return its exponential's amplitude per unit of weight."""
        tau, area = as_exponential(receptor, p, tuning)
        charge, frame = self.charge(self.synapse_capacitance), tuning.frame
        i_tau = tuning.set(tau_bias(receptor), charge / tau, receptor.tau)
        if receptor.reversal:  # there is room for it, unless nothing uses this receptor
            reversal = np.maximum(frame.slope * (p[receptor.reversal] - frame.zero), 0.0)
            tuning.set(f"I_rev_{receptor.name}", real_current(reversal), receptor.reversal)
        return np.asarray(area * i_tau / charge) if receptor.jumps or receptor.rises else 1.0

    def dynamics(self, model: CellModel, biases: Biases, frame: DpiFrame) -> Dynamics:
        b = biases
        leak = b["I_tau"] / self.charge(self.membrane_capacitance)
        knee = b["I_th"] / frame.slope
        pole = frame.zero - knee
        resistance = knee / b["I_tau"] * frame.current
        jitter = self.per_volt * thermal_noise(self.membrane_capacitance)  # relative to I_mem
        coupling = synaptic_coupling(b) / frame.coupling if model.receptors else 1.0
        reset = np.maximum(ideal_current(b["I_reset"]), self.dark_current)
        dynamics = Dynamics(
            leak=leak,
            target=pole + knee * ideal_current(b["I_dc"]) / b["I_tau"],
            resistance=resistance * b.get("injection", 1.0),
            threshold=frame.zero + ideal_current(b["I_spike"]) / frame.slope,
            reset=frame.zero + reset / frame.slope,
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
                    effect=amplitude * resistance * leak * coupling,
                    reading=amplitude,
                    reversal=(
                        frame.zero + ideal_current(b[f"I_rev_{receptor.name}"]) / frame.slope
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

    def _add_adaptation_and_feedback(self, dynamics: Dynamics, b: Biases, frame: DpiFrame) -> None:
        rate = 1 / self.charge(self.membrane_capacitance)  # per nA of I_ahp or I_a, per ms
        dynamics.nonlinear = True
        dynamics.longest_step = 0.1
        dynamics.shunt = rate * frame.adaptation
        dynamics.sink = -dynamics.shunt * dynamics.pole
        dynamics.tau_w = self.charge(self.adaptation_capacitance) / b["I_ahp_tau"]
        dynamics.w_knee = b["I_ahp_th"] / frame.adaptation
        dynamics.w_floor = self.dark_current / frame.adaptation
        dynamics.w_jump = dynamics.w_knee * self.adaptation_drive(b)
        dynamics.gain_slope = rate * b["I_fb_gain"]
        dynamics.gain = -dynamics.gain_slope * dynamics.pole
        dynamics.centre = frame.zero + ideal_current(b["I_fb_th"]) / frame.slope
        width = b["I_fb_norm"] * ideal_slope(b["I_fb_th"])
        dynamics.steepness = frame.slope / np.where(width > 0, width, np.inf)
        dynamics.saturation = 1.0
        dynamics.readouts["w"] = Readout("w")

    def membrane_voltage(self, current: Floats) -> Floats:
        """Return the mV on the gate of a weak-inversion transistor that passes this current."""
        return np.asarray(1e3 * self.charge(1.0) * np.log(current / self.dark_current))

    def gain_bias(self, tuning: Tuning, channel: int, step: float) -> Floats:
        synapse, b = self.synapse, tuning.realised
        return step * tuning.jumps[channel] / synapse.drive(b["I_dac"], synapse.width(b))


def synaptic_coupling(b: Biases) -> Floats:
    """Return what a nA of a synapse's ideal current adds to the neuron's ideal input.

    The synapse puts out less than its ideal current, and the neuron makes more than that of what
    comes on top of I_dc. Both curves are replaced by their chords up to the input that fires it.
    """
    level = np.where(b["I_fb_gain"] > 0, b.get("I_fb_th", np.inf), np.inf)
    level = ideal_current(np.minimum(level, b["I_spike"]))
    per_level = b["I_tau"] / b["I_th"]
    firing = np.minimum(real_current(level * per_level), b["I_dc"] + WIDEST_CHORD)
    swing = np.minimum(
        real_current((level - ideal_current(b["I_reset"])) * per_level), WIDEST_CHORD
    )
    # Where I_dc alone fires the cell fast, what counts is the inhibition that can hold it back.
    synaptic = np.maximum(swing, b["I_dc"] - firing)
    return np.asarray(ideal_slope((b["I_dc"] + firing) / 2) / excess(synaptic))


def feedback_voltages(p: Parameters, conductance: Floats) -> tuple[Floats, Floats]:
    """Return an adaptive cell's typical v, and the onset of its feedback under this leak, in mV."""
    slope = p["delta_T"]
    typical = p["v_thresh"] - np.where(
        slope > 0, MEAN_IN_SLOPES * slope, MEAN_IN_SPAN * (p["v_thresh"] - p["v_reset"])
    )
    # The leak that stands in for `a` grows all the way to threshold, where the slow current that
    # it replaces stays at its mean. A lower onset of the feedback makes up for that.
    borrowed = 1 - p["cm"] / p["tau_m"] / conductance
    return typical, p["v_thresh"] - borrowed * (p["v_thresh"] - slope - typical)


def subthreshold_adaptation(p: Parameters, tuning: Tuning) -> Floats:
    """Return the leak, in uS, that stands in for `a`: the circuit adapts to spikes alone."""
    if p["a"].any():
        tuning.substitutions["a"] = (
            "the chip's neuron adapts only to its own spikes, so the subthreshold adaptation `a` "
            "became extra leak. Use a=0, or Fidelity(circuits=False)."
        )
    return np.maximum(p["a"] * 1e-3, -0.99 * p["cm"] / p["tau_m"])
