"""What populations, projections and current sources share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar
from zlib import crc32

import numpy as np

from .._core import undo
from .._util.arrays import Ints
from .._util.grid import TimeGrid
from .._util.saved import Saved, Tree

T = TypeVar("T")


def checksum(*arrays: Ints) -> str:
    """Return a short text that tells these whole numbers from others."""
    numbers = np.concatenate([np.empty(0, np.int64), *arrays])
    return f"{crc32(numbers.astype('<i8').tobytes()):08x}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    """A population, projection or current source. Only its network changes it, field by field."""

    stamps: Mapping[str, int] = field(default_factory=dict)  # the revision that set each field

    def stamp(self, *ignored: str) -> int:
        """Return the revision of the latest change to any field but these."""
        latest = 0
        for name, stamp in self.stamps.items():
            if stamp > latest and name not in ignored:
                latest = stamp
        return latest

    def structure(self) -> str:
        """Describe what a checkpoint must have in common with the part that loads it."""
        raise NotImplementedError

    def save(self, grid: TimeGrid) -> Tree:
        """Return all that can be changed, as a tree of arrays."""
        raise NotImplementedError

    def read(self, saved: Saved, grid: TimeGrid) -> dict[str, Any]:
        """Return the fields that save() made this tree from, checked."""
        raise NotImplementedError


class Fold(Generic[T]):
    """A value that takes in a growing list of parts, each only once unless one of them changes."""

    def __init__(self) -> None:
        self._known: tuple[object, list[Mapping[str, int]], T] | None = None

    def get(
        self,
        origin: object,
        parts: Sequence[Part],
        start: Callable[[], T],
        update: Callable[[T, int, Any], T],
    ) -> T:
        """Return the value for these parts. It begins anew with `start()` if `origin` is new.

        `update` gets the value, which it must not change, an index and the parts from there on.
        """
        stamps = [part.stamps for part in parts]
        known = self._known
        if known is None or known[0] != origin or known[1] != stamps[: len(known[1])]:
            known = origin, [], start()
        if (done := len(known[1])) < len(parts):
            known = origin, stamps, update(known[2], done, parts[done:])
        undo.save(self)
        self._known = known
        return known[2]
