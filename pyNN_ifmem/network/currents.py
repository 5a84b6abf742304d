"""Current sources and the cells they are injected into."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.arrays import Ints
from .._util.grid import TimeGrid
from .._util.saved import Saved, Tree
from .cells import Cells
from .dynamics import Parameters
from .models.currents import CurrentKind
from .parts import Part, checksum


@dataclass(frozen=True, eq=False)
class Current(Part):
    """One current source, with the populations that it drives and its cells' indices in each."""

    kind: CurrentKind
    parameters: Parameters
    targets: tuple[tuple[Cells, Ints], ...] = ()

    def copy(self, counterparts: Mapping[Cells, Cells]) -> "Current":
        """Return a copy that drives the counterparts of its targets."""
        targets = tuple((counterparts[cells], indices) for cells, indices in self.targets)
        return replace(self, targets=targets)

    def waveform(self) -> Hashable:
        """Return a key that is equal for sources that give the same current at all times."""
        if self.kind.is_random:
            return self
        return self.kind, *(value.tobytes() for value in self.parameters.values())

    @property
    def size(self) -> int:
        """The number of its waveforms."""
        return max(sum(at.size for _, at in self.targets), 1) if self.kind.is_independent else 1

    def target_numbers(self) -> Ints:
        """Return the network's number of each cell that it drives."""
        return np.concatenate([np.empty(0, np.int64), *(c.first + at for c, at in self.targets)])

    def structure(self) -> str:
        seeded = " seeded" if "seed" in self.parameters else ""
        return f"a{seeded} {self.kind.name} current, targets {checksum(self.target_numbers())}"

    def save(self, grid: TimeGrid) -> Tree:
        return {"parameter": dict(self.parameters)}

    def read(self, saved: Saved, grid: TimeGrid) -> dict[str, Any]:
        values = {name: (saved / "parameter").floats(name) for name in self.parameters}
        return {"parameters": self.kind.checked("A current source", values, grid)}
