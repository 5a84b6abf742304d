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
    role: str
    counts: Ints  # per neuron; per neuron and code in storage mode

    def setting(self, scale_numbers: dict[Connections, int]) -> Setting:
        return Setting(self.role, self.connections.receptor, scale_numbers[self.connections])


@dataclass
class NeuronGroup:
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
        return self.need.least_merging or 1


def role_of(chip: Chip, connections: Connections) -> str:
    """What a chip has no circuit for, the host does, on an ordinary synapse."""
    special = connections.model.circuit
    if chip.is_wired(special) or (chip.offers(special) and not connections.inhibitory):
        return special
    return "inhibitory" if connections.inhibitory else "excitatory"


def is_on_chip(chip: Chip, connections: Connections) -> bool:
    """Whether a circuit of the chip does what the synapse type describes."""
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
    """A conductance inhibits through its reversal potential, whichever circuit carries it.

    So where the inhibitory circuits run out, as for GABAB beside GABAA on IFMEM, a receptor takes
    an excitatory one.
    """
    inhibitory = [inlet for inlet in inlets if inlet.role == "inhibitory"]
    if inhibitory and cells.model.receptors[0].reversal:
        n_circuits = sum("inhibitory" in circuit.roles for circuit in chip.circuits)
        kept = sorted({inlet.connections.receptor for inlet in inhibitory})[:n_circuits]
        for inlet in inhibitory:
            if inlet.connections.receptor not in kept:
                inlet.role = "excitatory"


def find_kinds(
    chip: Chip, cells: Cells, class_of: Ints, counts: dict[Setting, Ints]
) -> list[NeuronGroup]:
    """Split a population by the settings its neurons use, then by all else that matters."""
    totals = {setting: count.sum(axis=1) for setting, count in counts.items()}
    cohort_of, examples = label_rows([total > 0 for total in totals.values()], cells.size)
    unpinned = np.full(cells.size, -1)
    pins = (cells.pins.chip, cells.pins.merging) if cells.pins else (unpinned, unpinned)
    kinds = []
    for cohort in members(cohort_of, examples.size):
        settings = sorted(setting for setting, total in totals.items() if total[cohort[0]])
        used = {setting: counts[setting][cohort] for setting in settings}
        traits, need_of = find_needs(chip, used, cohort.size)
        columns = [class_of[cohort], pins[0][cohort], pins[1][cohort]]
        labels, first = label_rows(columns + traits, cohort.size)
        for at, example in zip(members(labels, first.size), first.tolist(), strict=True):
            bias_class, pinned_chip, merging = (int(column[example]) for column in columns)
            indices = cohort[at]
            inputs = {setting: int(totals[setting][indices].max()) for setting in settings}
            kinds.append(
                NeuronGroup(cells, indices, bias_class, inputs, need_of(at), pinned_chip, merging)
            )
    return kinds


def circuit_biases(chip: Chip, connections: Connections) -> dict[str, Floats]:
    """The currents of a learning or depressing circuit."""
    own = connections.biases() if is_on_chip(chip, connections) else {}
    return {name: values for name, values in own.items() if name.startswith("I_")}
