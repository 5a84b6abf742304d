"""One kind of cell, as its model and as the circuit that stands in for it."""

import numpy as np

from ..._core.neurons import NeuronField
from ..._util.arrays import Floats
from ...chips.laws import Laws, room_for
from ...network import CellModel
from ...network.dynamics import Parameters
from ...network.models.neurons import StandardNeuron
from .trials import Specimen

FINE_STEP, COARSE_STEP = 0.1, 0.2  # ms; the second is for the many circuits that a search tries
LEAST_SPAN = 5.0  # mV


def rheobase_of(p: Parameters) -> Floats:
    """Return the nA at which a standard form's rest is lost (Touboul & Brette 2008).

    That is by a saddle-node bifurcation if `a` is small, and by a Hopf bifurcation otherwise.
    """
    leak = p["cm"] / p["tau_m"]  # uS
    if "delta_T" not in p:
        return leak * (p["v_thresh"] - p["v_rest"])
    a, slope = p["a"] * 1e-3, p["delta_T"]
    steepest = np.maximum(1 + np.minimum(a / leak, p["tau_m"] / p["tau_w"]), 1e-3)
    v = p["v_thresh"] + slope * np.log(steepest)
    v = np.where(slope > 0, np.minimum(v, p["v_spike"]), v)
    upswing = leak * slope * np.exp((v - p["v_thresh"]) / np.where(slope > 0, slope, 1.0))
    return np.asarray((leak + a) * (v - p["v_rest"]) - upswing)


class Pair:
    """A model with one value for each parameter, and the chip on which it is to run.

    Neither side has synapses. Currents count from the standard form's i_offset being zero.
    """

    def __init__(
        self, laws: Laws, kind: StandardNeuron, standard: Parameters, room: float, has_jumps: bool
    ):
        self.has_jumps = has_jumps
        self.laws, self.kind, self.room = laws, kind, np.array([room])
        self.model = CellModel(kind.name, kind)
        self.standard = p = {**standard, "i_offset": np.zeros(1)}
        self.threshold = float(kind.firing_form(p)["v_thresh"][0])  # mV
        self.span = max(self.threshold - float(min(p["v_rest"][0], p["v_reset"][0])), LEAST_SPAN)
        self.leak = float(p["cm"][0] / p["tau_m"][0])  # uS
        self.tau_w = float(p["tau_w"][0]) if kind.adapts else 0.0
        a = float(p["a"][0]) * 1e-3 if kind.adapts else 0.0
        self.steady_leak = max(self.leak + a, 0.2 * self.leak)

    def as_model(self) -> Specimen:
        """Return the model at rest."""
        kind = self.kind
        dynamics = kind.dynamics((), self.standard)
        fields: dict[str, int] = {kind.membrane: NeuronField.V, kind.adaptation: NeuronField.W}
        fields |= {name: NeuronField.CHANNEL_STATES + k for k, name in enumerate(kind.variables)}
        start = {fields[name]: x for name, x in kind.resting_state(self.standard).items()}
        return Specimen(dynamics, start, kernel=kind.kernel, n_further_fields=len(kind.variables))

    def as_circuit(self, fitted: Parameters, n_variants: int, timestep: float) -> Specimen:
        """Return the circuit at rest, with the biases that these standard forms ask for."""
        room = room_for(fitted, self.standard, self.room)
        tuning = self.laws.tune(self.model, fitted, self.laws.generate, room=room)
        dynamics = self.laws.dynamics(self.model, tuning.realised, tuning.frame)
        dynamics.w_knee = dynamics.noise = dynamics.noise_slope = 0.0
        dynamics.longest_step = timestep
        # It is rounded up to a step, which must not add more at a longer one.
        dynamics.refractory = np.maximum(dynamics.refractory - (timestep - FINE_STEP), 0.0)
        start = np.maximum(self.standard["v_rest"], dynamics.floor)
        return Specimen(dynamics, {NeuronField.V: start}, n_variants)
