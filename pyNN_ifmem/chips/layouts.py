"""How a chip's events are laid out in an address, as data. Bits count from the lowest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Ints


@dataclass(frozen=True)
class Field:
    """A number within an address: `bits` bits from `shift` on, inverted or in reverse order."""

    name: str
    shift: int
    bits: int
    is_inverted: bool = False
    is_reversed: bool = False

    @property
    def mask(self) -> int:
        return ((1 << self.bits) - 1) << self.shift

    def _flip(self, values: Ints) -> Ints:
        """Convert between a value and its bits in an address, either way."""
        if self.is_reversed:
            values = np.sum(
                [((values >> k) & 1) << (self.bits - 1 - k) for k in range(self.bits)], axis=0
            )
        return (1 << self.bits) - 1 - values if self.is_inverted else values

    def encode(self, values: ArrayLike) -> Ints:
        """Return the values at their place in an address; raise if they do not fit."""
        numbers = np.asarray(values, np.int64)
        if (wrong := numbers >> self.bits != 0).any():
            raise ValueError(
                f"An address has {self.bits} bits for the {self.name}, so it must be from 0 to "
                f"{(1 << self.bits) - 1}, not {numbers[wrong][0]}."
            )
        return self._flip(numbers) << self.shift

    def decode(self, addresses: ArrayLike) -> Ints:
        """Return this field's value in each address."""
        return self._flip((np.asarray(addresses, np.int64) & self.mask) >> self.shift)


@dataclass(frozen=True)
class AddressLayout:
    """The fields of a chip's input and output addresses.

    An input names a row and, by `word` and `circuit` or else by one number, its synapse.
    """

    row: Field
    word: Field
    output: Field
    circuit: Field | None = None
    code: Field | None = None  # of a feed-through event
    channel_shift: int = 13

    @property
    def inputs(self) -> list[Field]:
        """The fields that an input address has."""
        return [field for field in (self.row, self.word, self.circuit, self.code) if field]
