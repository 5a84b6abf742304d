"""How a chip's events are laid out in an address, as data. Bits count from the lowest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Ints


@dataclass(frozen=True)
class Field:
    name: str
    shift: int
    bits: int
    is_inverted: bool = False
    is_reversed: bool = False

    @property
    def mask(self) -> int:
        return (1 << self.bits) - 1 << self.shift

    def _flip(self, values: Ints) -> Ints:
        """Between a value and its bits on the wire, either way."""
        if self.is_reversed:
            values = np.sum([(values >> k & 1) << self.bits - 1 - k for k in range(self.bits)], 0)
        return (1 << self.bits) - 1 - values if self.is_inverted else values

    def encode(self, values: ArrayLike) -> Ints:
        numbers = np.asarray(values, np.int64)
        if (wrong := numbers >> self.bits != 0).any():
            raise ValueError(
                f"An address has {self.bits} bits for the {self.name}, so it must be from 0 to "
                f"{(1 << self.bits) - 1}, not {numbers[wrong][0]}."
            )
        return self._flip(numbers) << self.shift

    def decode(self, addresses: ArrayLike) -> Ints:
        return self._flip((np.asarray(addresses, np.int64) & self.mask) >> self.shift)


@dataclass(frozen=True)
class AddressLayout:
    """An input names a row and, by `word` and `circuit` or else by one number, its synapse."""

    row: Field
    word: Field
    output: Field
    circuit: Field | None = None
    code: Field | None = None  # of a feed-through event
    channel_shift: int = 13

    @property
    def inputs(self) -> list[Field]:
        return [field for field in (self.row, self.word, self.circuit, self.code) if field]
