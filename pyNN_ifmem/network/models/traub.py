"""The Hodgkin-Huxley neuron of Traub & Miles (1991), which pyx/neurons/traub.pyx integrates."""

from collections.abc import Sequence

import numpy as np
from pyNN.errors import NoModelAvailableError

from ..._core.dispatch import TraubGroup
from ..domains import FRACTION, NOT_NEGATIVE, POSITIVE
from ..dynamics import Dynamics, Parameters, Readout
from ..receptors import Receptor
from .neurons import StandardNeuron

# As in NEST, a spike is a peak of v this many mV above v_offset, and the next is this many ms off.
SPIKE_HEIGHT, DEAD_TIME = 30.0, 2.0
ONSET = 10.0  # mV above v_offset, or above rest, at which sodium takes over; assumed
LONGEST_STEP = 0.005  # ms


class Traub(StandardNeuron):
    """A leaky membrane with gated sodium and potassium channels. No chip's circuit follows it."""

    name = "traub"
    kernel = TraubGroup
    variables = ("m", "h", "n")
    domains = {"g_leak": POSITIVE, "gbar_Na": NOT_NEGATIVE, "gbar_K": NOT_NEGATIVE}
    initial_domains = dict.fromkeys(variables, FRACTION)

    def standard_form(self, p: Parameters) -> Parameters:
        """Return the leaky neuron by which the cell is placed, and gets its mismatch and noise."""
        return {
            **p,
            "tau_m": p["cm"] / p["g_leak"],
            "v_rest": p["e_rev_leak"],
            "v_reset": p["e_rev_leak"],
            "v_thresh": np.maximum(p["v_offset"], p["e_rev_leak"]) + ONSET,
            "tau_refrac": np.full_like(p["cm"], DEAD_TIME),
        }

    def dynamics(self, receptors: Sequence[Receptor], p: Parameters) -> Dynamics:
        if any(receptor.shape != "exponential" or not receptor.reversal for receptor in receptors):
            raise NoModelAvailableError(
                "Traub's neuron takes only exponential conductances. For other synapses, use a "
                "PointNeuron with AdExp."
            )
        dynamics = super().dynamics(receptors, p)
        dynamics.threshold = p["v_offset"] + SPIKE_HEIGHT
        dynamics.longest_step = LONGEST_STEP
        dynamics.sink = 1.0  # which gives the kernel the length of its step
        dynamics.further_coefficients = (
            p["gbar_Na"] / p["cm"], p["gbar_K"] / p["cm"], p["e_rev_Na"], p["e_rev_K"],
            p["v_offset"],
        )  # fmt: skip
        dynamics.readouts |= {name: Readout(name) for name in self.variables}
        return dynamics
