"""The learning circuits whose weight is a voltage that drifts to one of two rails."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pyNN.errors import InvalidParameterValueError

from ..._core.bistable import BistablePathway, StdpCircuitPathway, StopLearningPathway, Term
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

    def own_terms(self, p: Parameters, swing: Floats, dt: float) -> dict[Term, Floats]:
        """Return this circuit's own terms for the kernel; `swing` is the mV between the rails."""
        raise NotImplementedError

    def terms(self, p: Parameters, dt: float) -> Floats:
        """Return the table that the kernel takes, for a time step of `dt` ms."""
        swing = p["V_high"] - p["V_low"]
        terms = self.own_terms(p, swing, dt) | {
            Term.DIVIDE: divide(p),
            Term.DRIFT: circuits.step(p["I_bistable"]) * dt / circuits.PULSE_WIDTH / swing,
            Term.EASING: 4 * circuits.THERMAL_VOLTAGE / swing,
        }
        return as_columns(*(terms.get(Term(k), 0.0) for k in range(Term.N_TERMS)))


class StopLearning(Bistable):
    """The circuit for the rule of Brader et al. (2007), which delivers one of two weights."""

    name = "stop_learning"
    kernel = StopLearningPathway
    reads_membranes = True
    domains = {"I_ca_tau": POSITIVE}

    def delivered(self, p: Parameters, learned: Floats, low: Floats, high: Floats) -> Floats:
        return low + (voltages(learned, low, high) > divide(p)) * (high - low)

    def own_terms(self, p: Parameters, swing: Floats, dt: float) -> dict[Term, Floats]:
        return {
            Term.UP: circuits.step(p["I_up"]) / swing,
            Term.DOWN: circuits.step(p["I_down"]) / swing,
            Term.V_DIVIDE: p["V_mth"],
            Term.CALCIUM_RATE: circuits.decay_rate(p["I_ca_tau"]) * dt,
            Term.CALCIUM_JUMP: p["I_ca_jump"],
            Term.CALCIUM_LOW: p["I_ca_low"],
            Term.CALCIUM_DOWN: p["I_ca_down"],
            Term.CALCIUM_UP: p["I_ca_up"],
        }


class StdpCircuit(Bistable):
    """The STDP circuit of Indiveri et al. (2006), with short-term depression."""

    name = "stdp_circuit"
    kernel = StdpCircuitPathway
    domains = dict.fromkeys(("I_tp", "I_td", "I_recover"), POSITIVE)

    def own_terms(self, p: Parameters, swing: Floats, dt: float) -> dict[Term, Floats]:
        return {
            Term.UP: circuits.step(p["I_p"]) / swing,
            Term.DOWN: circuits.step(p["I_d"]) / swing,
            Term.PEAK: circuits.step(circuits.WINDOW_PEAK) / swing,
            Term.UP_RATE: circuits.decay_rate(p["I_tp"]) * dt,
            Term.DOWN_RATE: circuits.decay_rate(p["I_td"]) * dt,
            Term.DEPLETION: circuits.depletion(p["I_depress"]),
            Term.RECOVERY_RATE: circuits.decay_rate(p["I_recover"]) * dt,
        }
