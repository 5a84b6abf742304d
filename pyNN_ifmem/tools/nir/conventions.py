"""What NIR leaves open: the unit of time, and what a spike is worth."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from pyNN.errors import InvalidModelError

from ..._util.arrays import Floats
from ...exceptions import require_choice

UNITS = {"s": 1000.0, "ms": 1.0, "us": 1e-3}
NO_LEAK = 1e9  # ms; the time constant that stands for a neuron without leak
STRICTLY = 1e-9  # NIR's neuron fires above its threshold, and PyNN's at it


def nir_package() -> Any:
    """Return the module nir, or raise an error that says how to install it."""
    try:
        import nir
    except ImportError:
        raise ImportError("This needs the nir package: pip install 'pyNN_ifmem[nir]'") from None
    return nir


def refusal(name: str, reason: str) -> InvalidModelError:
    """Return the error for a node that cannot be imported."""
    return InvalidModelError(f"The NIR node '{name}' {reason}")


@dataclass(frozen=True)
class TimeBase:
    """A graph's unit of time, and the step with which it was trained, if any."""

    time_unit: str
    dt: float | None  # in that unit
    step: float | None = None  # the ms that dt takes here, if not its own length

    def __post_init__(self) -> None:
        require_choice("time_unit", self.time_unit, UNITS)
        for name, time, unit in (("dt", self.dt, self.time_unit), ("step", self.step, "ms")):
            if time is not None and not (isinstance(time, Real) and 0 < float(time) < np.inf):
                raise ValueError(f"{name} must be a positive time in {unit}, not {time!r}.")
        if self.step and not self.dt:
            raise ValueError("step is the ms that one dt takes here. Give dt too.")

    @property
    def ms(self) -> float:
        """The ms that one unit of the graph's time takes here."""
        return self.step / self.dt if self.step and self.dt else UNITS[self.time_unit]

    @property
    def slowdown(self) -> float:
        """How many times longer everything takes here than in the graph."""
        return self.ms / UNITS[self.time_unit]

    @property
    def area(self) -> float:
        """The area of a spike of height 1, in ms."""
        return self.step or self.ms * (self.dt or 1.0)

    def jump(self, tau: Floats) -> Floats:
        """Return what a spike adds to v in tau v' = -v + I. A pulse leaks while it lasts."""
        return np.asarray(-np.expm1(-self.area / tau) if self.dt else self.area / tau)
