"""What each neuron needs of a chip: which synapse circuits, and how many merged rows."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from .._util.arrays import Ints, label_rows, members
from ..chips import Chip
from ..network import Cells, Connections


class Setting(NamedTuple):
    """What a synapse circuit is tuned to. Connections of one setting can share a circuit."""

    role: str
    receptor: str
    scale: int  # the number of a distinct scale


Wiring = tuple[Setting | None, ...]  # the setting of each circuit of a row


@dataclass
class Inlet:
    """The part of one projection that ends on one population."""

    connections: Connections
    role: str
    counts: Ints  # per neuron; per neuron and code in storage mode

    def setting(self, scale_numbers: dict[Connections, int]) -> Setting:
        return Setting(self.role, self.connections.receptor, scale_numbers[self.connections])


@dataclass
class Kind:
    """Neurons of one population that are interchangeable to the packer."""

    cells: Cells
    indices: Ints
    bias_class: int
    inputs: dict[Setting, int]  # the most that one of them has
    # Wirings that serve them, those with the fewest circuits first, and the rows each takes.
    options: list[tuple[Wiring, int]]
    chip: int  # pinned, or -1
    merging: int  # pinned, or -1

    @property
    def least_merging(self) -> int:
        return min((rows for _, rows in self.options), default=1)


def role_of(chip: Chip, connections: Connections) -> str:
    """What a chip has no circuit for, the host does, on an ordinary synapse."""
    special = connections.model.circuit
    if chip.is_wired(special) or (chip.offers(special) and not connections.inhibitory):
        return special
    return "inhibitory" if connections.inhibitory else "excitatory"


def is_on_chip(chip: Chip, connections: Connections) -> bool:
    """Whether a circuit of the chip does what the synapse type describes."""
    return role_of(chip, connections) == connections.model.circuit


def find_inlets(
    chip: Chip, projections: list[Connections], fan_in: dict[Connections, Ints]
) -> dict[Cells, list[Inlet]]:
    """Sort the projections by target population; `fan_in` has a row per postsynaptic cell."""
    inlets: dict[Cells, list[Inlet]] = defaultdict(list)
    for connections in projections:
        for cells, at, indices in connections.local_targets():
            counts = np.zeros((cells.size, fan_in[connections].shape[1]), np.int32)
            counts[indices] = fan_in[connections][at]
            if counts.any():
                inlets[cells].append(Inlet(connections, role_of(chip, connections), counts))
    for cells, arriving in inlets.items():
        lend_excitatory_circuits(cells, arriving)
    return inlets


def lend_excitatory_circuits(cells: Cells, inlets: list[Inlet]) -> None:
    """A conductance inhibits through its reversal potential, whichever circuit carries it.

    So a second inhibitory receptor, such as GABAB beside GABAA, takes an excitatory circuit.
    """
    inhibitory = [inlet for inlet in inlets if inlet.role == "inhibitory"]
    if inhibitory and cells.model.receptors[0].reversal:
        kept = min(inlet.connections.receptor for inlet in inhibitory)
        for inlet in inhibitory:
            if inlet.connections.receptor != kept:
                inlet.role = "excitatory"


@cache
def wirings(chip: Chip, roles: tuple[str, ...]) -> list[tuple[int | None, ...]]:
    """Every way to give each of these roles at least one circuit, the thriftiest first."""
    if len(roles) > len(chip.circuits):
        return []
    choices = [
        [*(i for i, role in enumerate(roles) if role in circuit.roles), None]
        for circuit in chip.circuits
    ]
    complete = [w for w in product(*choices) if len({*w} - {None}) == len(roles)]
    return sorted(complete, key=lambda wiring: -wiring.count(None))


def rows_needed(chip: Chip, wiring: Wiring, counts: dict[Setting, Ints]) -> Ints:
    """The merging that each neuron takes under one wiring.

    A word serves one connection per circuit. In storage mode those must have the same code,
    so `counts` has a column per code, and each code takes words of its own.
    """
    words, per_row = np.zeros((1, 1)), chip.words_per_row or 1
    for setting, count in counts.items():
        synapses = sum(
            c.synapses for c, s in zip(chip.circuits, wiring, strict=True) if s == setting
        )
        words = np.maximum(words, np.ceil(count * per_row / synapses))
    rows = np.maximum(words.sum(axis=1) / per_row, 1)
    return np.asarray(2 ** np.ceil(np.log2(rows)), np.int64)


def find_kinds(chip: Chip, cells: Cells, class_of: Ints, counts: dict[Setting, Ints]) -> list[Kind]:
    """Split a population by the settings its neurons use, then by all else that matters."""
    totals = {setting: count.sum(axis=1) for setting, count in counts.items()}
    cohort_of, examples = label_rows([total > 0 for total in totals.values()], cells.size)
    unpinned = np.full(cells.size, -1)
    pins = (cells.pins.chip, cells.pins.merging) if cells.pins else (unpinned, unpinned)
    kinds = []
    for cohort in members(cohort_of, examples.size):
        settings = sorted(setting for setting, total in totals.items() if total[cohort[0]])
        used = {setting: counts[setting][cohort] for setting in settings}
        options = [
            tuple(None if i is None else settings[i] for i in wiring)
            for wiring in wirings(chip, tuple(setting.role for setting in settings))
        ]
        rows = [np.broadcast_to(rows_needed(chip, w, used), cohort.shape) for w in options]
        columns = [class_of[cohort], pins[0][cohort], pins[1][cohort], *rows]
        labels, first = label_rows(columns, cohort.size)
        for at, example in zip(members(labels, first.size), first.tolist(), strict=True):
            bias_class, pinned_chip, merging, *needs = (int(c[example]) for c in columns)
            indices = cohort[at]
            inputs = {setting: int(totals[setting][indices].max()) for setting in settings}
            choices = list(zip(options, needs, strict=True))
            kinds.append(Kind(cells, indices, bias_class, inputs, choices, pinned_chip, merging))
    return kinds
