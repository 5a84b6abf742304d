"""Packing neurons onto chips. It always succeeds, and lists what a real chip would refuse."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from .._util.arrays import Ints
from ..chips import Chip
from .demand import NeuronGroup
from .wirings import Wiring


@dataclass(eq=False)
class Occupancy:
    """One chip's share of the network."""

    index: int
    bias_class: int
    merging: int
    wiring: Wiring
    cause: str  # why it was opened: "first", "biases", "full", "circuits" or "pinned"
    merging_is_pinned: bool = False
    groups: list[tuple[NeuronGroup, Ints]] = field(default_factory=list)
    n_neurons: int = 0


@dataclass(frozen=True)
class Misfit:
    """Neurons that no real chip takes: `cause` is "circuits", "inputs" or "pin"."""

    cause: str
    kind: NeuronGroup


@dataclass
class Packing:
    chips: dict[int, Occupancy]
    misfits: list[Misfit]
    chip_of: Ints  # per cell of the network; -1 for sources
    first_row: Ints

    @property
    def n_chips(self) -> int:
        return max(self.chips, default=-1) + 1


class Packer:
    """First fit, the most demanding neurons first, so that modest ones fill up their chips."""

    def __init__(self, chip: Chip):
        self.chip = chip
        self.most_merged = chip.mergings[-1]
        self.chips: dict[int, Occupancy] = {}
        self.misfits: list[Misfit] = []
        self.with_room: dict[int, list[Occupancy]] = defaultdict(list)
        self.classes_seen: set[int] = set()
        self.unused_indices = (index for index in count() if index not in self.chips)
        self.unwired: Wiring = (None,) * len(chip.circuits)

    def room(self, occupancy: Occupancy, merging: int) -> int:
        return max(self.chip.rows // merging, 1) - occupancy.n_neurons

    def open(self, index: int, kind: NeuronGroup, cause: str) -> Occupancy:
        merging = max(kind.merging, kind.least_merging)
        occupancy = Occupancy(
            index, kind.bias_class, merging, self.unwired, cause, kind.merging > 0
        )
        self.chips[index] = occupancy
        self.with_room[kind.bias_class].append(occupancy)
        self.classes_seen.add(kind.bias_class)
        return occupancy

    def admit(self, occupancy: Occupancy, kind: NeuronGroup, indices: Ints) -> Ints:
        """Move in as many as fit, merging more rows if all then fit; return the rest."""
        merging = occupancy.merging
        wiring: Wiring | None = occupancy.wiring
        if kind.need.least_merging:
            wiring = kind.need.extend(occupancy.wiring, merging)
        while wiring is None:
            merging *= 2
            if (
                occupancy.merging_is_pinned
                or merging > self.most_merged
                or self.room(occupancy, merging) < indices.size
            ):
                return indices
            wiring = self.unwired
            for tenant in [*(tenant for tenant, _ in occupancy.groups), kind]:
                wiring = wiring and tenant.need.extend(wiring, merging)
        taken = indices[: self.room(occupancy, merging)]
        if taken.size:
            occupancy.merging, occupancy.wiring = merging, wiring
            occupancy.groups.append((kind, taken))
            occupancy.n_neurons += taken.size
        return indices[taken.size :]

    def place_pinned(self, kind: NeuronGroup) -> Ints:
        occupancy = self.chips.get(kind.chip) or self.open(kind.chip, kind, "pinned")
        rest = kind.indices
        if occupancy.bias_class == kind.bias_class and kind.merging in (-1, occupancy.merging):
            rest = self.admit(occupancy, kind, rest)
        if rest.size:
            self.misfits.append(Misfit("pin", kind))
        return rest

    def place(self, kind: NeuronGroup, indices: Ints) -> None:
        candidates = self.with_room[kind.bias_class]
        for occupancy in candidates:
            indices = self.admit(occupancy, kind, indices)
        while indices.size:
            candidates[:] = [chip for chip in candidates if self.room(chip, chip.merging) > 0]
            if kind.bias_class in self.classes_seen:
                cause = "circuits" if candidates else "full"
            else:
                cause = "biases" if self.chips else "first"
            indices = self.admit(self.open(next(self.unused_indices), kind, cause), kind, indices)


def pack(chip: Chip, kinds: list[NeuronGroup], n_cells: int) -> Packing:
    packer = Packer(chip)
    for kind in kinds:
        if not kind.need.least_merging:
            packer.misfits.append(Misfit("circuits", kind))
        elif kind.least_merging > packer.most_merged:
            packer.misfits.append(Misfit("inputs", kind))
    ordered = sorted(
        kinds, key=lambda k: (k.bias_class, -k.least_merging, k.cells.first + k.indices[0])
    )
    pinned = sorted((kind for kind in ordered if kind.chip >= 0), key=lambda k: k.merging < 0)
    evicted = [(kind, packer.place_pinned(kind)) for kind in pinned]
    for kind, indices in evicted + [(kind, kind.indices) for kind in ordered if kind.chip < 0]:
        packer.place(kind, indices)
    packing = Packing(
        dict(sorted(packer.chips.items())),
        packer.misfits,
        np.full(n_cells, -1, np.int64),
        np.full(n_cells, -1, np.int64),
    )
    for occupancy in packing.chips.values():
        assign_rows(chip, occupancy, packing)
    return packing


def assign_rows(chip: Chip, occupancy: Occupancy, packing: Packing) -> None:
    """Pinned neurons get their rows; the others follow in the order of their numbers."""
    free = list(range(0, chip.rows, occupancy.merging))
    waiting = []
    for kind, indices in occupancy.groups:
        packing.chip_of[kind.cells.first + indices] = occupancy.index
        if kind.cells.pins is None or kind.merging < 0 or kind.chip != occupancy.index:
            waiting += (kind.cells.first + indices).tolist()
            continue
        for index, row in zip(indices, kind.cells.pins.first_row[indices], strict=True):
            if row in free:
                free.remove(row)
                packing.first_row[kind.cells.first + index] = row
            else:
                packing.misfits.append(Misfit("pin", kind))
                waiting.append(kind.cells.first + index)
    packing.first_row[sorted(waiting)] = free[: len(waiting)]
