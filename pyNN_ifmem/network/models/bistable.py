"""The learning circuits whose weight is a voltage that drifts to one of two rails."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pyNN.errors import InvalidParameterValueError

from ..._core.bistable import BistablePathway, BistableTerm, StdpCircuitPathway, StopLearningPathway
from ..._util.arrays import Array, Floats, as_columns
from .. import circuits
from ..domains import POSITIVE
from ..dynamics import Parameters
from .synapses import SynapseKind


def divide(p: Parameters) -> Floats:
    """Return where the two stable states part, from 0 at the low rail to 1 at the high one."""
    return (p["V_threshold"] - p["V_low"]) / (p["V_high"] - p["V_low"])


def voltages(learned: Floats, low: Floats, high: Floats) -> Floats:
    """Return the voltages that the weights stand for, from 0 to 1."""
    return np.clip((learned - low) / np.maximum(high - low, 1e-300), 0.0, 1.0)


class Bistable(SynapseKind):
    """A learning circuit on the chip, whose voltage drifts to the rail on its side."""

    kernel: ClassVar[type[BistablePathway]]
    reads_membranes: ClassVar[bool] = False
    is_plastic = True
    is_bistable = True
    has_device = True

    def flaw(self) -> str | None:
        base = self.built_in_base()
        keeps_kernel = hasattr(base, "kernel") and not self.overrides("kernel", base)
        if keeps_kernel and self.overrides("delivered", base):
            return "changes `delivered`, which only describes its kernel. Name another kernel."
        return super().flaw() or self.kernel_flaw(BistablePathway)

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        low, middle, high = (p[f"V_{name}"] for name in ("low", "threshold", "high"))
        if ((low >= middle) | (middle >= high)).any():
            raise InvalidParameterValueError(
                f"{owner}: V_threshold ({middle[0]:g} mV) must lie between V_low ({low[0]:g}) and "
                f"V_high ({high[0]:g}). Change one of them."
            )

    def delivered(self, p: Parameters, learned: Floats, low: Floats, high: Floats) -> Floats:
        return np.clip(learned, low, high)

    def own_terms(self, p: Parameters, swing: Floats, dt: float) -> dict[BistableTerm, Floats]:
        """Return this circuit's own terms for the kernel; `swing` is the mV between the rails."""
        raise NotImplementedError

    def terms(self, p: Parameters, dt: float) -> Floats:
        """Return the table that the kernel takes, for a time step of `dt` ms."""
        swing = p["V_high"] - p["V_low"]
        terms = self.own_terms(p, swing, dt) | {
            BistableTerm.DIVIDE: divide(p),
            BistableTerm.DRIFT: circuits.step(p["I_bistable"]) * dt / circuits.PULSE_WIDTH / swing,
            BistableTerm.EASING: 4 * circuits.THERMAL_VOLTAGE / swing,
        }
        return as_columns(*(terms.get(BistableTerm(k), 0.0) for k in range(BistableTerm.N_TERMS)))


class StopLearning(Bistable):
    """The circuit for the rule of Brader et al. (2007), which delivers one of two weights."""

    name = "stop_learning"
    kernel = StopLearningPathway
    reads_membranes = True
    domains = {"I_ca_tau": POSITIVE}

    def delivered(self, p: Parameters, learned: Floats, low: Floats, high: Floats) -> Floats:
        return low + (voltages(learned, low, high) > divide(p)) * (high - low)

    def own_terms(self, p: Parameters, swing: Floats, dt: float) -> dict[BistableTerm, Floats]:
        return {
            BistableTerm.UP: circuits.step(p["I_up"]) / swing,
            BistableTerm.DOWN: circuits.step(p["I_down"]) / swing,
            BistableTerm.V_DIVIDE: p["V_mth"],
            BistableTerm.CALCIUM_RATE: circuits.decay_rate(p["I_ca_tau"]) * dt,
            BistableTerm.CALCIUM_JUMP: p["I_ca_jump"],
            BistableTerm.CALCIUM_LOW: p["I_ca_low"],
            BistableTerm.CALCIUM_DOWN: p["I_ca_down"],
            BistableTerm.CALCIUM_UP: p["I_ca_up"],
        }


class StdpCircuit(Bistable):
    """The STDP circuit of Indiveri et al. (2006), with short-term depression."""

    name = "stdp_circuit"
    kernel = StdpCircuitPathway
    domains = dict.fromkeys(("I_tp", "I_td", "I_recover"), POSITIVE)

    def own_terms(self, p: Parameters, swing: Floats, dt: float) -> dict[BistableTerm, Floats]:
        return {
            BistableTerm.UP: circuits.step(p["I_p"]) / swing,
            BistableTerm.DOWN: circuits.step(p["I_d"]) / swing,
            BistableTerm.PEAK: circuits.step(circuits.WINDOW_PEAK) / swing,
            BistableTerm.UP_RATE: circuits.decay_rate(p["I_tp"]) * dt,
            BistableTerm.DOWN_RATE: circuits.decay_rate(p["I_td"]) * dt,
            BistableTerm.DEPLETION: circuits.depletion(p["I_depress"]),
            BistableTerm.RECOVERY_RATE: circuits.decay_rate(p["I_recover"]) * dt,
        }
