"""The neuron of Izhikevich (2003), which pyx/neurons/izhikevich.pyx integrates."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from pyNN.errors import NoModelAvailableError

from ..._core.dispatch import IzhikevichGroup
from ..._util.arrays import Array
from ..domains import Domain
from ..dynamics import Dynamics, Parameters, Readout
from ..receptors import Receptor
from .neurons import Adaptive

CURVATURE, SLOPE, CONSTANT = 0.04, 5.0, 140.0  # of dv/dt as a polynomial in v, in mV and ms
PEAK = 30.0  # mV
LEAST_SPAN = 3.0  # mV from rest to threshold, for a cell that has little rest or none; assumed
SLOWEST_RECOVERY = 1e-4  # 1/ms, so that tau_w is finite; assumed


class Quadratic(Adaptive):
    """dv/dt = 0.04 v^2 + 5 v + 140 - u + I / cm and du/dt = a (b v - u).

    At 30 mV the neuron fires, v is set to c, and d is added to u.
    """

    name = "quadratic"
    kernel = IzhikevichGroup
    adaptation = "u"
    is_fitted = True
    domains = {"c": Domain(f"below the peak of {PEAK:g} mV", lambda x: np.isfinite(x) & (x < PEAK))}
    capacitance: ClassVar[float] = 0.001  # nF, as in NEST

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        """Accept any parameters that are each in their domain."""

    def standard_form(self, p: Parameters) -> Parameters:
        """Return the AdExp whose steady current has the same rest, slope there, and maximum.

        With u = b v, that current is a parabola. The model's a, b and d come along by other names.
        """
        vertex = (p["b"] - SLOPE) / (2 * CURVATURE)
        squared = vertex**2 - CONSTANT / CURVATURE  # of the span; negative if there is no rest
        span = np.sqrt(np.maximum(squared, LEAST_SPAN**2))
        lift = np.maximum(LEAST_SPAN**2 - squared, 0.0) / (2 * span)  # keeps the maximum even so
        ones = np.ones_like(span)
        return {name: values for name, values in p.items() if name not in ("c", "d")} | {
            "cm": self.capacitance * ones,
            "tau_m": 1 / (2 * CURVATURE * span),
            "v_rest": vertex - span + lift,
            "v_thresh": vertex,
            "delta_T": span / 2,
            "v_spike": PEAK * ones,
            "v_reset": p["c"],
            "tau_refrac": 0 * ones,
            "a": 0 * ones,  # it is part of the leak
            "b": self.capacitance * p["d"],
            "tau_w": 1 / np.maximum(np.abs(p["a"]), SLOWEST_RECOVERY),
            "u_rate": p["a"],
            "u_coupling": p["b"],
            "u_jump": p["d"],
        }

    def resting_state(self, p: Parameters) -> Parameters:
        v = p["v_thresh"] - 2 * p["delta_T"]  # v_rest, but for its lift
        return {"v": v, "u": p["u_coupling"] * v}

    def adaptation_readout(self, p: Parameters) -> Readout:
        return Readout("w", scale=1 / self.capacitance, offset=self.resting_state(p)["u"])

    def dynamics(self, receptors: Sequence[Receptor], p: Parameters) -> Dynamics:
        if any(receptor.reversal or receptor.rises for receptor in receptors):
            raise NoModelAvailableError(
                "Izhikevich's neuron takes only delta synapses or exponential currents. For "
                "others, use a PointNeuron with AdExp."
            )
        linear = super().dynamics(receptors, p)
        per_nanoampere = 1 / self.capacitance
        return Dynamics(
            # The kernel takes from these three only the errors that imperfect biases add to them.
            leak=linear.leak,
            target=linear.target,
            resistance=linear.resistance,
            threshold=PEAK,
            reset=p["v_reset"],
            refractory=0.0,
            channels=linear.channels,
            jumps=linear.jumps,
            sink=1.0,
            w_coupling=p["u_coupling"],
            w_jump=p["u_jump"],
            further_coefficients=(
                p["u_rate"], per_nanoampere, per_nanoampere * p["i_offset"],
                linear.leak, linear.target, linear.resistance,
            ),
            readouts={"v": Readout("v"), "u": Readout("w")},
        )  # fmt: skip


class QuadraticInNanoamperes(Quadratic):
    """The same as sPyNNaker has it, where a current of 1 nA moves v by 1 mV a ms."""

    name = "quadratic in nA"
    capacitance = 1.0
