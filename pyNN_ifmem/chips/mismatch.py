"""How one manufactured die differs from the design.

In weak inversion a threshold voltage that is off by dV changes a current by exp(kappa dV / U_T),
so Gaussian spread in voltage (Pelgrom et al. 1989) is log-normal in current. Each transistor has
an error of its own, and shares a second one, that of its bias's mirror, with the whole chip.
Both are functions of the die and the physical place alone.

Real dies also have a few neurons that lie far outside that spread. They are an option.
"""

from dataclasses import dataclass
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import binary_sums, keyed, log_normal
from .._util.arrays import Floats, Ints
from .._util.seeds import Purpose, first_word, streams

WHOLE_CHIP = -1  # in place of a row
LEAKS = ("I_tau", "I_leak")  # the transistor that drains the membrane, in each kind of neuron
# An outlier's leak is too weak by a log-uniform factor. In the data of Büchel et al. (2021), 0.4 to
# 2% of the time constants lie above 1.5 times the median. The upper end gives their CV, 10 to 21%.
OUTLIER_RANGE = (1.5, 3.3)


@dataclass(frozen=True)
class Die:
    """One manufactured copy of a design, known by its number."""

    number: int
    spread: float  # the standard deviation of a current's logarithm
    outliers: float = 0.0  # the share of neurons whose leak is far too weak

    def local(self, name: str, chips: ArrayLike, rows: ArrayLike) -> Floats:
        """Return the factor on the current of one transistor in each of these rows."""
        chips, rows = np.asarray(chips, np.int64), np.asarray(rows, np.int64)
        if chips.ndim != 1 or rows.shape not in ((), chips.shape):
            chips, rows = np.broadcast_arrays(np.atleast_1d(chips), rows)
        shape, chips, rows = chips.shape, chips.ravel(), rows.ravel()
        factors = log_normal(self._word(name), chips, rows, spread=self.spread)
        if self.outliers and name in LEAKS:
            factors /= self._weakening(chips, rows)
        return factors.reshape(shape)

    def _word(self, name: str) -> int:
        """Return the random bits from which one transistor's errors on this die are derived."""
        return keyed(first_word(self.number, Purpose.MISMATCH), crc32(name.encode()))

    def dac_levels(self, n_bits: int, chips: Ints, rows: Ints) -> Floats:
        """Return what each code is worth in the DAC of each of these rows; ideally, itself."""
        words = np.array([self._word(f"dac_bit{bit}") for bit in range(n_bits)], np.uint64)
        return binary_sums(words, chips, rows, spread=self.spread)

    def _weakening(self, chips: Ints, rows: Ints) -> Floats:
        """Return how many times too weak each neuron's leak is, which is 1 but for outliers."""
        lot, size = (
            streams(self.number, Purpose.MISMATCH, crc32(draw), chips, rows) / 2.0**64
            for draw in (b"is an outlier", b"size of an outlier")
        )
        least, most = OUTLIER_RANGE
        is_outlier = (lot < self.outliers) & (rows != WHOLE_CHIP)
        return np.where(is_outlier, least * (most / least) ** size, 1.0)

    def factor(
        self, name: str, chips: ArrayLike, rows: ArrayLike, bias: str | None = None
    ) -> Floats:
        """Return that factor, times the one of the bias that sets the transistor."""
        return self.local(name, chips, rows) * self.local(bias or name, chips, WHOLE_CHIP)
