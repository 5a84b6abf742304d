"""What the DAC's codes mean for each projection."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.synapses import nearest_values
from .._util.arrays import Floats, Ints
from ..network import Connections

SAMPLE_SIZE = 2048  # weights looked at when a scale is chosen
MOST_CANDIDATES = 128  # codes that are tried for the peak; finer DACs gain nothing from more
NEGLIGIBLE_COST = 1.1  # codes that are less than 10% coarser


@dataclass(frozen=True)
class Scale:
    """A linear map between weights and codes, in which the magnitude `reference` has `code`."""

    reference: float
    code: int
    top_code: int

    @property
    def full(self) -> float:
        """The magnitude that the top code stands for."""
        return self.reference * (self.top_code / self.code)

    @property
    def codes_per_unit(self) -> float:
        return self.code / self.reference if self.reference else 0.0

    def codes(self, magnitudes: Floats) -> Ints:
        """Return the nearest codes, by the same arithmetic as the core's DAC."""
        codes = magnitudes * self.codes_per_unit + 0.5
        return np.minimum(np.maximum(codes, 0.0), self.top_code).astype(np.int64)

    def values(self, codes: Ints) -> Floats:
        """Return the magnitudes that these codes stand for."""
        return self.reference * (codes / self.code)

    def realise(self, magnitudes: Floats) -> Floats:
        """Return the magnitudes as they are after rounding to codes."""
        values = nearest_values(
            magnitudes.ravel(), self.reference, self.code, top_code=self.top_code
        )
        return values.reshape(magnitudes.shape)


class Strength:
    """What one projection asks of the scale of its synapse circuits."""

    def __init__(self, connections: Connections):
        self.fixed = connections.full_scale
        self.is_static = connections.model.kind.is_static
        peaks = connections.peaks() if connections.held_peaks is None else connections.held_peaks
        self.peak = float(peaks.max(initial=0.0))
        sample = peaks[:: max(1, peaks.size // SAMPLE_SIZE)]
        self.sample, self.counts = np.unique(np.append(sample, self.peak), return_counts=True)
        self.shares = self.counts / self.counts.sum()


@dataclass(frozen=True, eq=False)
class Pool:
    """Projections that have one scale, because they share a synapse circuit somewhere."""

    strengths: tuple[Strength, ...]
    top_code: int

    @cached_property
    def fixed(self) -> float | None:
        """The full_scale that the user gave, if any."""
        return next((s.fixed for s in self.strengths if s.fixed is not None), None)

    @cached_property
    def peak(self) -> float:
        """The largest magnitude that the scale must reach."""
        return self.fixed or max(strength.peak for strength in self.strengths)

    @cached_property
    def scale(self) -> Scale:
        """The scale that gives the peak the top code, unless a lower code halves the error."""
        best = Scale(self.peak, self.top_code, self.top_code)
        if self.fixed or not all(strength.is_static for strength in self.strengths):
            return best
        least = self.error(best) / 4  # errors are squared
        for code in range(self.top_code - 1, self.top_code // 2, -1)[:MOST_CANDIDATES]:
            if least == 0:
                break
            candidate = Scale(self.peak, code, self.top_code)
            if (error := self.error(candidate)) < least:
                best, least = candidate, error
        return best

    def error(self, scale: Scale) -> float:
        """Return the sum of the projections' mean squared errors, each relative to its peak."""
        sample, peaks, shares = self._samples
        return float(((scale.realise(sample) - sample) / peaks) ** 2 @ shares)

    @cached_property
    def _samples(self) -> Floats:
        """Three rows: the sampled magnitudes, their projections' peaks, and their shares."""
        return np.hstack(
            [[s.sample, np.full(s.sample.size, s.peak or 1.0), s.shares] for s in self.strengths]
        )

    def joined(self, other: "Pool") -> "Pool":
        return Pool(self.strengths + other.strengths, self.top_code)


def sharing_cost(a: Pool, b: Pool) -> float:
    """Return the factor by which the weaker pool's codes would coarsen; infinity if fixed."""
    weak, strong = sorted((a, b), key=lambda pool: pool.peak)
    if weak.fixed and weak.peak != strong.peak:
        return np.inf
    return strong.peak / weak.peak if weak.peak else 1.0


def is_nearly_free(a: Pool, b: Pool) -> bool:
    """Return whether sharing loses so little that it is not worth a circuit to avoid it."""
    if min(a.peak, b.peak) == 0:
        return True
    static = all(s.is_static and not s.fixed for s in a.strengths + b.strengths)
    if not (static and sharing_cost(a, b) < NEGLIGIBLE_COST):
        return False
    return a.error(a.scale) > 0 and b.error(b.scale) > 0  # weights that are exact stay so
