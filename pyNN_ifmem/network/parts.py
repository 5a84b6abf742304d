"""What populations, projections and current sources share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from zlib import crc32

import numpy as np

from .._util.arrays import Ints
from .._util.grid import TimeGrid
from .._util.saved import Saved, Tree


def checksum(*arrays: Ints) -> str:
    numbers = np.concatenate([np.empty(0, np.int64), *arrays])
    return f"{crc32(numbers.astype('<i8').tobytes()):08x}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    """Only the network can change a part, and it does so by replacing whole fields."""

    stamps: Mapping[str, int] = field(default_factory=dict)  # the revision that set each field

    def stamp(self, *ignored: str) -> int:
        """The revision of the latest change to any field but these."""
        latest = 0
        for name, stamp in self.stamps.items():
            if stamp > latest and name not in ignored:
                latest = stamp
        return latest

    def structure(self) -> str:
        """All that cannot be changed once the part is made."""
        raise NotImplementedError

    def save(self, grid: TimeGrid) -> Tree:
        """All that can be changed."""
        raise NotImplementedError

    def read(self, saved: Saved, grid: TimeGrid) -> dict[str, Any]:
        """The fields that save() was called with, checked."""
        raise NotImplementedError
