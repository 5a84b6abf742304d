"""The time grid, and the rules that bring times onto it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Floats

FAR_FUTURE = 2**52  # steps; later times, infinity among them, are never reached
TOLERANCE = 1e-6  # steps; so that 0.1 + 0.2 ms counts as step 3


@dataclass(frozen=True)
class TimeGrid:
    """Converts between times in ms and steps of `dt`."""

    dt: float  # ms

    @cached_property
    def per_ms(self) -> float:
        return 1.0 / self.dt

    def ms(self, steps: ArrayLike) -> Floats:
        # Dividing gives 3 / 10 = 0.3, where multiplying would give 0.30000000000000004.
        return np.asarray(steps) / self.per_ms

    def steps(self, ms: ArrayLike) -> Floats:
        """Return times in ms as steps, without rounding them."""
        return np.asarray(ms, float) * self.per_ms

    def nearest(self, ms: ArrayLike) -> NDArray[np.int64]:
        """Return the nearest steps, with halves going up: for delays, run times and currents."""
        return np.floor(np.minimum(self.steps(ms), FAR_FUTURE) + 0.5 + TOLERANCE).astype(np.int64)

    def step_at(self, ms: float) -> int:
        """Return nearest() of one time, at a fraction of the cost."""
        return math.floor(min(ms * self.per_ms, FAR_FUTURE) + 0.5 + TOLERANCE)

    def ceiling(self, ms: ArrayLike) -> NDArray[np.int64]:
        """Return the steps rounded up: for spikes, which act at the end of their step."""
        return np.ceil(np.minimum(self.steps(ms), FAR_FUTURE) - TOLERANCE).astype(np.int64)

    def is_on(self, ms: ArrayLike) -> NDArray[np.bool_]:
        """Return whether each time is a whole number of steps."""
        return np.abs(self.steps(ms) - self.nearest(ms)) <= TOLERANCE
