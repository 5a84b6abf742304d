"""The voltage-mode low-power neuron, and the translation of standard cells onto it.

After Indiveri, Chicca & Douglas (2006); the formulas are rebuilt from that paper's prose:

    C dV/dt = I_dc + I_syn + I_0 exp(kappa^2 (V - V_sf) / U_T)
              - (I_leak + I_ahp exp(kappa gamma V / U_T)) (1 - exp(-V / U_T))

At each spike I_adapt charges the adaptation transistor's gate, which multiplies I_ahp + I_0;
I_adapt_leak discharges it. A bias is given as the current I_0 exp(kappa V / U_T) of its gate
voltage V. Currents are in nA, times in ms, capacitances in pF and voltages in mV.
"""

from dataclasses import dataclass

import numpy as np

from .._util.arrays import Floats
from ..network import CellModel, Receptor
from ..network.dynamics import Channel, Dynamics, LowPowerTerms, Parameters, Readout, Values
from ..network.models.neurons import StandardNeuron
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
from .synapse import DpiSynapse

# A constant leak gives a straight f-I line. It starts at the model's rheobase, and with this gain
# on all currents it meets the model's curve again at 2.5 times that.
INPUT_GAIN = 1.3
V_SF = 500.0  # of standard cells; assumed
TYPICAL_INTERVAL = 50.0  # ms; with the leak, it says what input a neuron needs
TYPICAL_CURRENT = 0.04  # the net current at which a standard cell's threshold is matched


@dataclass(frozen=True)
class LowPowerFrame:
    """How the circuit maps to a model: V = slope (v - zero), and chip nA per model nA."""

    slope: Values
    zero: Values
    current: Values
    amplitudes: list[Values]  # of each channel's exponential, per unit of weight
    reversals: list[Values | None]

    def jump(self, channel: int) -> Values:
        """Return chip nA per unit of weight. A conductance's current is taken at half the swing."""
        reversal = self.reversals[channel]
        driving = 1.0 if reversal is None else np.abs(reversal - self.zero - V_SF / self.slope)
        return self.amplitudes[channel] * self.current * driving


@dataclass(frozen=True)
class LowPowerLaws:
    """The laws of a chip with low-power neurons; see Laws.

    The transistor constants are those published for IFSLWTA's process, in pyNCS.
    """

    membrane_capacitance: float
    mirror_current: float = 0.0  # if the synapses are current mirrors: what halves in tau; assumed
    thermal_voltage: float = 26.1
    kappa: float = 0.757
    dark_current: float = 5.5122e-5
    synapse_capacitance: float = 0.32578
    dac_step: float = 3300 / 65535  # the bias board has 16 bits over 3.3 V
    # The rest is assumed.
    largest_bias: float = 1e4
    switching_voltage: float = 700.0  # above V_sf, where the inverter flips
    refractory_charge: float = 2.0  # pC; the period is this over I_refractory
    adaptation_capacitance: float = 0.05
    adaptation_coupling: float = 0.02  # gamma
    adaptation_current: float = 0.01  # about which a standard cell's adaptation is linearised
    pulse_width: float = 0.01  # of the neuron's own spike
    synapse_pulse_width: float = 0.2
    native_kind: str = "low_power"
    bias_unit: str = "nA"
    transistors: tuple[str, ...] = (
        "I_dc", "I_leak", "I_sf", "I_refractory", "I_adapt", "I_adapt_leak",
    )  # fmt: skip
    knobs: Knobs = Knobs(  # noqa: RUF009
        refractory="I_refractory",
        leak="I_leak",
        threshold="I_dc",
        injection="I_dc",
        adaptation="I_adapt",
        excitability=("I_leak",),
    )

    @property
    def e_fold(self) -> float:
        """The gate voltage that multiplies a current by e."""
        return self.thermal_voltage / self.kappa

    @property
    def per_volt(self) -> float:
        return 1000 / self.e_fold

    def charge(self, capacitance: float) -> float:
        """Return an integrator's time constant times its leak, in pC."""
        return capacitance * self.e_fold / 1000

    def gate_voltage(self, current: Values) -> Floats:
        """Return the mV on the gate of a transistor that passes this current."""
        return np.asarray(self.e_fold * np.log(np.divide(current, self.dark_current)))

    def generate(self, biases: Floats) -> Floats:
        """Return the currents of the nearest gate voltages. Zero switches a bias off."""
        wanted = self.gate_voltage(np.clip(biases, 1e-3 * self.dark_current, self.largest_bias))
        volts = np.rint(wanted / self.dac_step) * self.dac_step
        return np.where(biases > 0, self.dark_current * np.exp(volts / self.e_fold), 0.0)

    @property
    def constants(self) -> Constants:
        return Constants(
            pulse_width=self.synapse_pulse_width,
            synapse_capacitance=self.synapse_capacitance,
            membrane_capacitance=self.membrane_capacitance,
            adaptation_capacitance=self.adaptation_capacitance,
            thermal_voltage=self.thermal_voltage / 1000,
            kappa=self.kappa,
            dark_current=self.dark_current,
            refractory_charge=self.refractory_charge,
            mirror_current=self.mirror_current or None,
        )

    @property
    def synapse(self) -> DpiSynapse | None:
        if self.mirror_current:
            return None
        charge = self.charge(self.synapse_capacitance)
        return DpiSynapse(charge, self.synapse_pulse_width, self.dark_current)

    def tune(self, model: CellModel, p: Parameters, generate: Generate, room: Floats) -> Tuning:
        """Translate parameters to biases. `room` is unused, since v cannot fall below its reset."""
        tuning = Tuning(generate)
        if isinstance(model.kind, StandardNeuron):
            self._translate(model.kind, model.receptors, model.kind.firing_form(p), tuning=tuning)
        else:
            for name, value in p.items():
                tuning.set(name, value, name)
            tuning.frame = LowPowerFrame(
                slope=1.0, zero=0.0, current=1.0, amplitudes=[1.0, 1.0], reversals=[None, None]
            )
            tuning.delays = [0.0, 0.0]
        b, frame = tuning.realised, tuning.frame
        swing = self.membrane_capacitance * (V_SF + self.switching_voltage / 2) / 1000  # pC
        for k in range(len(frame.amplitudes)):
            tuning.jumps.append(frame.jump(k))
            tuning.needs.append(b["I_leak"] + swing / TYPICAL_INTERVAL)
        if not np.any(b.get("I_adapt", 0.0)):
            tuning.idle = frozenset(["I_adapt_leak"])
        return tuning

    def _translate(
        self, kind: StandardNeuron, receptors: tuple[Receptor, ...], p: Parameters, tuning: Tuning
    ) -> None:
        """Set the biases of a standard cell, keeping its rheobase."""
        conductance = p["cm"] / p["tau_m"]  # uS
        top = np.minimum(p["v_thresh"], 1e6)
        rheobase = conductance * (top - p["v_rest"])
        if kind.adapts:
            rheobase = rheobase + p["a"] * 1e-3 * (top - p["v_rest"]) - conductance * p["delta_T"]
            top = np.maximum(top + 2 * p["delta_T"], p["v_reset"] + 1.0)
        # The feedback cuts the last stretch short, as if the threshold were here.
        swing = V_SF + self.gate_voltage(TYPICAL_CURRENT) / self.kappa
        slope = swing / (top - p["v_reset"])
        current = INPUT_GAIN * slope * self.membrane_capacitance / p["cm"] / 1000
        # A cell that fires by itself gets an injection in place of a negative leak.
        leak = np.maximum(rheobase - np.minimum(p["i_offset"], 0.0), 1e-3 * conductance)
        tuning.set("I_leak", current * leak, "tau_m")
        tuning.set("I_dc", current * np.maximum(p["i_offset"] + leak - rheobase, 0.0), "i_offset")
        tuning.set("I_sf", self.dark_current * np.exp(V_SF / self.e_fold))
        period = np.maximum(p["tau_refrac"], self.refractory_charge / self.largest_bias)
        tuning.set("I_refractory", self.refractory_charge / period, "tau_refrac")
        if kind.adapts:
            charge = self.charge(self.adaptation_capacitance)
            tuning.set("I_adapt_leak", charge / p["tau_w"], "tau_w")
            step = current * p["b"] / self.adaptation_current
            tuning.set("I_adapt", step * charge / self.pulse_width, "b")
        amplitudes = []
        for receptor in receptors:
            tau, area = as_exponential(receptor, p, tuning)
            tuning.set(
                tau_bias(receptor), self.charge(self.synapse_capacitance) / tau, receptor.tau
            )
            amplitudes.append(area / tau)
        reversals = [p[r.reversal] if r.reversal else None for r in receptors]
        tuning.frame = LowPowerFrame(
            slope, p["v_reset"], current, amplitudes=list(amplitudes), reversals=list(reversals)
        )
        if not kind.adapts:
            tuning.set("I_adapt", 0.0)
        tuning.substitutions["leak"] = (
            "this chip's neuron has a constant leak and cannot fall below v_reset. Below "
            "threshold, v does not follow the model. Use LowPowerNeuron, or "
            "Fidelity(circuits=False)."
        )

    def dynamics(self, model: CellModel, biases: Biases, frame: LowPowerFrame) -> Dynamics:
        b = biases
        per_na = 1000 / self.membrane_capacitance / frame.slope  # dv/dt per chip nA
        v_sf = self.gate_voltage(b["I_sf"])
        # The leak is constant. As a rate, it is taken relative to the swing of a standard cell.
        leak = per_na * b["I_leak"] * frame.slope / (V_SF + self.switching_voltage / 2)
        effect = per_na * frame.current
        dynamics = Dynamics(
            leak=leak,
            target=frame.zero + per_na * b["I_dc"] / leak,
            resistance=effect / leak * b.get("injection", 1.0),
            threshold=frame.zero + (v_sf + self.switching_voltage) / frame.slope,
            reset=frame.zero,
            floor=frame.zero,
            refractory=self.refractory_charge / b["I_refractory"],
            gain=per_na * self.dark_current,
            centre=frame.zero + v_sf / frame.slope,
            steepness=frame.slope * self.kappa / self.e_fold,
            noise=1000 * thermal_noise(self.membrane_capacitance) / frame.slope,
            noise_time=1 / leak,
            nonlinear=True,
            longest_step=0.1,
            rests_on_floor=True,
            low_power=LowPowerTerms(per_na * b["I_leak"], self.thermal_voltage / frame.slope),
            channels=[
                self._channel(receptor, b, frame, k=k, effect=effect)
                for k, receptor in enumerate(model.receptors)
            ],
        )
        if "I_adapt_leak" in b:
            self._add_adaptation(dynamics, b, frame, is_native=model.kind.is_native, effect=effect)
        return dynamics

    def _channel(
        self, receptor: Receptor, b: Biases, frame: LowPowerFrame, k: int, effect: Values
    ) -> Channel:
        amplitude, reversal = frame.amplitudes[k], frame.reversals[k]
        channel = Channel(
            tau=self.charge(self.synapse_capacitance) / b[tau_bias(receptor)],
            effect=amplitude * effect,
            reading=amplitude,
            reversal=reversal,
        )
        channel.mirror = self.mirror_current / frame.jump(k)
        if (onset := b.get(f"I_rev_{receptor.name}")) is not None:
            channel.onset = self.gate_voltage(np.maximum(onset, 1e-3 * self.dark_current))
        return channel

    def _add_adaptation(
        self, dynamics: Dynamics, b: Biases, frame: LowPowerFrame, is_native: bool, effect: Values
    ) -> None:
        assert dynamics.low_power is not None
        charge = self.charge(self.adaptation_capacitance)
        step = b["I_adapt"] * self.pulse_width / charge  # of the current's logarithm
        dynamics.tau_w = charge / b["I_adapt_leak"]
        dynamics.sink = effect
        if is_native:
            dynamics.low_power.growth = np.expm1(np.minimum(step, 20.0))
            dynamics.w_jump = dynamics.low_power.growth * self.dark_current
            dynamics.shunt = self.adaptation_coupling / self.e_fold
        else:
            dynamics.w_jump = step * self.adaptation_current / frame.current
        dynamics.readouts["i_ahp" if is_native else "w"] = Readout("w")

    def gain_bias(self, tuning: Tuning, channel: int, step: float) -> Floats:
        """Return a DPI's gain, or the height of the pulse that multiplies a mirror's output."""
        jump = step * tuning.jumps[channel]
        if self.synapse:
            return jump / self.synapse.drive(tuning.realised["I_dac"])
        exponent = jump / self.mirror_current
        return np.atleast_1d(
            exponent * self.charge(self.synapse_capacitance) / self.synapse_pulse_width
        )
