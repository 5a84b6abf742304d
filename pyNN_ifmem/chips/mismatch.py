"""How one manufactured die differs from the design.

In weak inversion a threshold voltage that is off by dV changes a current by exp(kappa dV / U_T),
so Gaussian spread in voltage (Pelgrom et al. 1989) is log-normal in current. Each transistor has
an error of its own, and shares a second one, that of its bias's mirror, with the whole chip.
Both are functions of the die and the physical place alone.
"""

from dataclasses import dataclass
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Floats
from .._util.seeds import Purpose, scramble, streams

WHOLE_CHIP = -1  # in place of a row


@dataclass(frozen=True)
class Die:
    number: int
    spread: float  # the standard deviation of a current's logarithm

    def _deviates(self, name: str, chips: ArrayLike, rows: ArrayLike) -> Floats:
        words = streams(self.number, Purpose.MISMATCH, crc32(name.encode()), chips, rows)
        a, b = (((w >> np.uint64(12)) + 0.5) / 2.0**52 for w in (words, scramble(words)))
        return np.asarray(np.sqrt(-2 * np.log(a)) * np.cos(2 * np.pi * b))

    def local(self, name: str, chips: ArrayLike, rows: ArrayLike) -> Floats:
        """The factor on the current of one transistor in each of these rows."""
        return np.exp(self.spread * self._deviates(name, chips, rows))

    def factor(
        self, name: str, chips: ArrayLike, rows: ArrayLike, bias: str | None = None
    ) -> Floats:
        """The same, together with the error of the bias that sets it."""
        return self.local(name, chips, rows) * self.local(bias or name, chips, WHOLE_CHIP)
