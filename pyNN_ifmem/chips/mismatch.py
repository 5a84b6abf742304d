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

from .._core.arrays import keyed, log_normal
from .._util.arrays import Floats
from .._util.seeds import Purpose, first_word

WHOLE_CHIP = -1  # in place of a row


@dataclass(frozen=True)
class Die:
    """One manufactured copy of a design, known by its number."""

    number: int
    spread: float  # the standard deviation of a current's logarithm

    def local(self, name: str, chips: ArrayLike, rows: ArrayLike) -> Floats:
        """Return the factor on the current of one transistor in each of these rows."""
        word = keyed(first_word(self.number, Purpose.MISMATCH), crc32(name.encode()))
        chips, rows = np.array(chips, np.int64, ndmin=1), np.array(rows, np.int64, ndmin=1)
        if chips.shape != rows.shape:
            chips, rows = chips + 0 * rows, rows + 0 * chips
        return log_normal(word, chips.ravel(), rows.ravel(), spread=self.spread).reshape(
            chips.shape
        )

    def factor(
        self, name: str, chips: ArrayLike, rows: ArrayLike, bias: str | None = None
    ) -> Floats:
        """Return that factor, times the one of the bias that sets the transistor."""
        return self.local(name, chips, rows) * self.local(bias or name, chips, WHOLE_CHIP)
