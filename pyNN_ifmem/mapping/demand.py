"""What each neuron needs of a chip: which synapse circuits, and how many merged rows."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .._util.arrays import Floats, Ints, label_rows, members
from ..chips import Chip
from ..network import Cells, Connections
from .wirings import Need, Setting, find_needs


@dataclass
class Inlet:
    """The part of one projection that ends on one population."""

    connections: Connections
    role: str  # the kind of synapse circuit that it needs
    counts: Ints  # of its connections, per neuron; per neuron and code in storage mode

    def setting(self, scale_numbers: dict[Connections, int]) -> Setting:
        """Return what a synapse circuit must be tuned to, to carry these connections."""
        return Setting(self.role, self.connections.receptor, scale_numbers[self.connections])


@dataclass
class PackingGroup:
    """Neurons of one population that are interchangeable to the packer."""

    cells: Cells
    indices: Ints
    bias_class: int
    inputs: dict[Setting, int]  # the most that one of them has
    need: Need
    chip: int  # pinned, or -1
    merging: int  # pinned, or -1

    @property
    def least_merging(self) -> int:
        """The fewest rows that each neuron takes; 1 also where no number of rows would do."""
        return self.need.least_merging or 1


def role_of(chip: Chip, connections: Connections) -> str:
    """Return the kind of synapse circuit that a projection needs.

    Where the chip has no circuit for a synapse type, the host does its work on an ordinary one.
    """
    special = connections.model.circuit
    if chip.is_wired(special) or (chip.offers(special) and not connections.inhibitory):
        return special
    return "inhibitory" if connections.inhibitory else "excitatory"


def is_on_chip(chip: Chip, connections: Connections) -> bool:
    """Return whether a circuit of the chip does what the synapse type describes."""
    circuit = connections.model.circuit
    return bool(circuit) and role_of(chip, connections) == circuit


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
        lend_excitatory_circuits(chip, cells, arriving)
    return inlets


def lend_excitatory_circuits(chip: Chip, cells: Cells, inlets: list[Inlet]) -> None:
    """Move conductances to excitatory circuits where the inhibitory ones run out.

    That happens for GABAB beside GABAA on IFMEM. It does no harm, since a conductance inhibits
    through its reversal potential, whichever circuit carries it.
    """
    inhibitory = [inlet for inlet in inlets if inlet.role == "inhibitory"]
    if inhibitory and cells.model.receptors[0].reversal:
        n_circuits = sum("inhibitory" in circuit.roles for circuit in chip.circuits)
        kept = sorted({inlet.connections.receptor for inlet in inhibitory})[:n_circuits]
        for inlet in inhibitory:
            if inlet.connections.receptor not in kept:
                inlet.role = "excitatory"


def find_groups(
    chip: Chip, cells: Cells, class_of: Ints, counts: dict[Setting, Ints]
) -> list[PackingGroup]:
    """Split a population by the settings its neurons use, then by class, pins and need."""
    totals = {setting: count.sum(axis=1) for setting, count in counts.items()}
    subset_of, examples = label_rows([total > 0 for total in totals.values()], cells.size)
    if cells.pins:
        pinned_chip, pinned_merging = cells.pins.chip, cells.pins.merging
    else:
        pinned_chip = pinned_merging = np.full(cells.size, -1)
    groups = []
    for subset in members(subset_of, examples.size):
        settings = sorted(setting for setting, total in totals.items() if total[subset[0]])
        used = {setting: counts[setting][subset] for setting in settings}
        traits, need_of = find_needs(chip, used, subset.size)
        columns = [class_of[subset], pinned_chip[subset], pinned_merging[subset], *traits]
        labels, first = label_rows(columns, subset.size)
        for at in members(labels, first.size):
            indices = subset[at]
            example = indices[0]
            group = PackingGroup(
                cells,
                indices,
                bias_class=int(class_of[example]),
                inputs={setting: int(totals[setting][indices].max()) for setting in settings},
                need=need_of(at),
                chip=int(pinned_chip[example]),
                merging=int(pinned_merging[example]),
            )
            groups.append(group)
    return groups


def circuit_biases(chip: Chip, connections: Connections) -> dict[str, Floats]:
    """Return the bias currents of a projection's learning or depressing circuit, if it has one."""
    own = connections.biases() if is_on_chip(chip, connections) else {}
    return {name: values for name, values in own.items() if name.startswith("I_")}
