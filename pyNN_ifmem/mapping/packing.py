"""Packing neurons onto chips. It always succeeds, and lists what a real chip would refuse."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from .._util.arrays import Ints
from ..chips import Chip
from .demand import PackingGroup
from .wirings import Wiring


@dataclass(eq=False)
class Occupancy:
    """One chip's share of the network."""

    index: int
    bias_class: int
    merging: int  # rows per neuron
    wiring: Wiring
    cause: str  # why it was opened: "first", "biases", "full", "circuits" or "pinned"
    merging_is_pinned: bool = False
    groups: list[tuple[PackingGroup, Ints]] = field(default_factory=list)  # with those here
    n_neurons: int = 0


@dataclass(frozen=True)
class Misfit:
    """Neurons that no real chip takes: `cause` is "circuits", "inputs" or "pin"."""

    cause: str
    group: PackingGroup


@dataclass
class Packing:
    """Where each neuron sits, with the chips in use by their numbers."""

    chips: dict[int, Occupancy]
    misfits: list[Misfit]
    chip_of: Ints  # per cell of the network; -1 for sources
    first_row: Ints

    @property
    def n_chips(self) -> int:
        """How many chips it takes, counting empty ones before a pinned one."""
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
        """Return how many more neurons a chip can take, at so many rows for each."""
        return max(self.chip.rows // merging, 1) - occupancy.n_neurons

    def open(self, index: int, group: PackingGroup, cause: str) -> Occupancy:
        """Start an empty chip with the biases and the merging that a group needs."""
        occupancy = Occupancy(
            index,
            group.bias_class,
            merging=max(group.merging, group.least_merging),
            wiring=self.unwired,
            cause=cause,
            merging_is_pinned=group.merging > 0,
        )
        self.chips[index] = occupancy
        self.with_room[group.bias_class].append(occupancy)
        self.classes_seen.add(group.bias_class)
        return occupancy

    def wire_afresh(self, groups: list[PackingGroup], merging: int) -> Wiring | None:
        """Return a wiring that serves all these groups, or None if none is found."""
        wiring = self.unwired
        for group in groups:
            extended = group.need.extend(wiring, merging)
            if extended is None:
                return None
            wiring = extended
        return wiring

    def admit(self, occupancy: Occupancy, group: PackingGroup, indices: Ints) -> Ints:
        """Add as many neurons as fit, merging more rows if all then fit; return the rest."""
        merging = occupancy.merging
        wiring: Wiring | None = occupancy.wiring
        if group.need.least_merging:
            wiring = group.need.extend(occupancy.wiring, merging)
        while wiring is None:
            merging *= 2
            if (
                occupancy.merging_is_pinned
                or merging > self.most_merged
                or self.room(occupancy, merging) < indices.size
            ):
                return indices
            present = [other for other, _ in occupancy.groups]
            wiring = self.wire_afresh([*present, group], merging)
        taken = indices[: self.room(occupancy, merging)]
        if taken.size:
            occupancy.merging, occupancy.wiring = merging, wiring
            occupancy.groups.append((group, taken))
            occupancy.n_neurons += taken.size
        return indices[taken.size :]

    def place_pinned(self, group: PackingGroup) -> Ints:
        """Put a group on the chip that it is pinned to, and return the neurons that do not fit."""
        occupancy = self.chips.get(group.chip) or self.open(group.chip, group, "pinned")
        rest = group.indices
        if occupancy.bias_class == group.bias_class and group.merging in (-1, occupancy.merging):
            rest = self.admit(occupancy, group, rest)
        if rest.size:
            self.misfits.append(Misfit("pin", group))
        return rest

    def place(self, group: PackingGroup, indices: Ints) -> None:
        """Put neurons on the chips of their bias class, and open further chips as needed."""
        candidates = self.with_room[group.bias_class]
        for occupancy in candidates:
            indices = self.admit(occupancy, group, indices)
        while indices.size:
            candidates[:] = [chip for chip in candidates if self.room(chip, chip.merging) > 0]
            if group.bias_class in self.classes_seen:
                cause = "circuits" if candidates else "full"
            else:
                cause = "biases" if self.chips else "first"
            occupancy = self.open(next(self.unused_indices), group, cause)
            indices = self.admit(occupancy, group, indices)


def pack(chip: Chip, groups: list[PackingGroup], n_cells: int) -> Packing:
    """Give every neuron a chip and a row, the pinned ones first."""
    packer = Packer(chip)
    for group in groups:
        if not group.need.least_merging:
            packer.misfits.append(Misfit("circuits", group))
        elif group.least_merging > packer.most_merged:
            packer.misfits.append(Misfit("inputs", group))
    ordered = sorted(
        groups, key=lambda g: (g.bias_class, -g.least_merging, g.cells.first + g.indices[0])
    )
    # Those whose merging is pinned too come first, since they decide that of their chip.
    pinned = sorted((group for group in ordered if group.chip >= 0), key=lambda g: g.merging < 0)
    left_over = [(group, packer.place_pinned(group)) for group in pinned]
    unpinned = [(group, group.indices) for group in ordered if group.chip < 0]
    for group, indices in left_over + unpinned:
        packer.place(group, indices)
    packing = Packing(
        dict(sorted(packer.chips.items())),
        packer.misfits,
        chip_of=np.full(n_cells, -1, np.int64),
        first_row=np.full(n_cells, -1, np.int64),
    )
    for occupancy in packing.chips.values():
        assign_rows(chip, occupancy, packing)
    return packing


def assign_rows(chip: Chip, occupancy: Occupancy, packing: Packing) -> None:
    """Write the places of one chip's neurons into `packing`.

    Pinned neurons get their rows, and the others follow in the order of their numbers.
    """
    free = list(range(0, chip.rows, occupancy.merging))
    waiting = []
    for group, indices in occupancy.groups:
        packing.chip_of[group.cells.first + indices] = occupancy.index
        if group.cells.pins is None or group.merging < 0 or group.chip != occupancy.index:
            waiting += (group.cells.first + indices).tolist()
            continue
        for index, row in zip(indices, group.cells.pins.first_row[indices], strict=True):
            if row in free:
                free.remove(row)
                packing.first_row[group.cells.first + index] = row
            else:
                packing.misfits.append(Misfit("pin", group))
                waiting.append(group.cells.first + index)
    packing.first_row[sorted(waiting)] = free[: len(waiting)]
