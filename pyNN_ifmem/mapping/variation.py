"""The factors by which mismatch and calibration move each current from its design value."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats, Ints, label_rows
from .._util.memory import require_memory
from ..chips import Chip
from ..chips.mismatch import Die
from ..network import Cells, Connections
from .addresses import Addresses
from .corrections import Calibration
from .placer import Layout


class Circuits(NamedTuple):
    """The distinct synapse circuits that a projection uses."""

    of_connection: Ints
    neuron: Ints  # the network's number of the cell that each one feeds
    chip: Ints
    row: Ints
    circuit: Ints
    word: Ints


class Mismatch:
    """The part that the die and the places decide, which outlasts changes of calibration."""

    def __init__(self, chip: Chip, die: Die | None, addresses: dict[Connections, Addresses]):
        self.circuits: dict[Connections, Circuits] = {}
        for connections, at in addresses.items():
            neuron = connections.post_cells[connections.post]
            # Without a weight memory, each synapse is a circuit of its own.
            own = [] if chip.words_per_row else [at["word"]]
            labels, first = label_rows([neuron, at["row"], at["circuit"], *own], connections.size)
            place = (at[name][first] for name in ("chip", "row", "circuit", "word"))
            self.circuits[connections] = Circuits(labels, neuron[first], *place)
        self.die = die
        self._known: dict[tuple, Floats] = {}

    def factor(self, owner: object, name: str, chips: Ints, rows: Ints, bias: str) -> Floats:
        """The places must follow from the owner and the name."""
        if (key := (owner, name)) not in self._known:
            die = self.die
            self._known[key] = die.factor(name, chips, rows, bias) if die else np.ones(chips.shape)
        return self._known[key]


class Variation:
    def __init__(
        self, chip: Chip, mismatch: Mismatch, calibration: Calibration | None, layout: Layout
    ):
        self.chip = chip
        self.mismatch = mismatch
        self.die, self.circuits = mismatch.die, mismatch.circuits
        self.calibration = calibration
        self.packing = layout.packing
        self._synapse_leaks: dict[str, Floats] = {}
        self._known: dict[tuple[str, Connections], Floats] = {}

    def factor(self, owner: object, name: str, chips: Ints, rows: Ints, bias: str = "") -> Floats:
        """On a transistor's current. `bias` is the one that sets it, if it has another name."""
        factors = self.mismatch.factor(owner, name, chips, rows, bias or name)
        return factors * self.calibration.trim(bias or name, chips) if self.calibration else factors

    def _of_circuits(self, bias: str, connections: Connections) -> Floats:
        if (bias, connections) in self._known:
            return self._known[bias, connections]
        circuits = self.circuits[connections]
        factors = np.ones(circuits.row.size)
        places = circuits.row + (0 if self.chip.words_per_row else self.chip.rows * circuits.word)
        for index, circuit in enumerate(self.chip.circuits):
            if (at := (circuits.circuit == index).nonzero()[0]).size:
                shared = f"{bias}_{self.chip.bias_owner(circuit.name)}"
                factors[at] = self.factor(
                    connections, f"{bias}_{circuit.name}", circuits.chip[at], places[at], shared
                )
        self._known[bias, connections] = factors
        return factors

    def bias_factors(self, connections: Connections, bias: str) -> Floats:
        """Per connection, on a bias of its learning circuit. Calcium belongs to the soma."""
        circuits = self.circuits[connections]
        if bias.startswith("I_ca_"):
            rows = self.packing.first_row[circuits.neuron]
            factors = self.factor(connections, bias, circuits.chip, rows)
        else:
            factors = self._of_circuits(bias, connections)
        return factors[circuits.of_connection]

    def synapse_leak(self, receptor: str) -> Floats:
        """Per cell, the factor on a receptor's decay rate.

        The emulator gives a neuron one channel per receptor. Its time constant is the mean of
        the circuits' own, weighted by their connections; each event keeps its exact charge.
        """
        if receptor not in self._synapse_leaks:
            n_cells = self.packing.chip_of.size
            total, count = np.zeros(n_cells), np.zeros(n_cells)
            for connections, circuits in self.circuits.items():
                if connections.receptor == receptor:
                    inputs = np.bincount(circuits.of_connection)
                    leaks = self._of_circuits("tau", connections)
                    np.add.at(total, circuits.neuron, inputs / leaks)
                    np.add.at(count, circuits.neuron, inputs)
            self._synapse_leaks[receptor] = np.where(
                count > 0, count / np.maximum(total, 1e-300), 1
            )
        return self._synapse_leaks[receptor]

    def neuron_factors(self, cells: Cells) -> dict[str, Floats]:
        """By the name of the transistor, or of the receptor for a synapse's leak."""
        own = cells.span
        chips, rows = self.packing.chip_of[own], self.packing.first_row[own]
        factors = {
            name: self.factor(cells, name, chips, rows) for name in self.chip.laws.transistors
        }
        return factors | {r.name: self.synapse_leak(r.name)[own] for r in cells.model.receptors}

    def code_factors(self, neurons: Ints) -> Floats:
        """Synaptic scaling: what each of these neurons' codes is multiplied by."""
        if self.calibration is None:
            return np.ones(neurons.size)
        chips, rows = self.packing.chip_of[neurons], self.packing.first_row[neurons]
        return self.calibration.code_factors(chips, rows)

    def gains_and_leaks(self, connections: Connections) -> tuple[Floats, Floats]:
        """For each circuit, the factors on what it adds to its channel, and on its decay rate."""
        circuits = self.circuits[connections]
        leak, gains = (self._of_circuits(bias, connections) for bias in ("tau", "gain"))
        return gains * (self.synapse_leak(connections.receptor)[circuits.neuron] / leak), leak

    def levels(self, connections: Connections, quantised: bool) -> Floats:
        """For each circuit, what a nominal code (or a unit of weight) is really worth."""
        circuits = self.circuits[connections]
        require_memory(
            32.0 * circuits.row.size * (self.chip.top_code * quantised + 1),
            f"The levels of the {circuits.row.size} DACs of projection '{connections.label}'",
            "Use fewer neurons or weight bits, or Fidelity(mismatch=False).",
        )
        gains = self.gains_and_leaks(connections)[0]
        if not self.chip.words_per_row:  # scaling is then left to the event mapper
            return np.outer(gains, np.arange(self.chip.top_code + 1) if quantised else [1.0])
        scaling = self.code_factors(circuits.neuron)
        if not quantised:
            return (gains * scaling)[:, None]
        codes = rescale(np.arange(self.chip.top_code + 1), scaling[:, None])
        if self.die is None:
            return gains[:, None] * codes
        # Each further bit doubles the codes that are known.
        levels: Floats = np.zeros((gains.size, 1 << self.chip.weight_bits))
        for bit in range(self.chip.weight_bits):
            current = self.die.local(f"dac_bit{bit}", circuits.chip, circuits.row)
            levels[:, 1 << bit : 2 << bit] = levels[:, : 1 << bit] + (1 << bit) * current[:, None]
        if (scaling != 1).any():
            levels = np.take_along_axis(levels, codes & self.chip.top_code, axis=1)
        return gains[:, None] * levels


def rescale(codes: Ints, factors: Floats) -> Ints:
    return np.asarray(codes * factors + 0.5, np.int64)
