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
from .scales import Scale

GOLDEN_RATIO = 0.6180339887  # its multiples spread evenly between 0 and 1


class Circuits(NamedTuple):
    """The distinct synapse circuits that a projection uses, and the place of each."""

    of_connection: Ints  # the index of each connection's circuit in the other arrays
    neuron: Ints  # the network's number of the cell that each one feeds
    chip: Ints
    row: Ints
    circuit: Ints
    word: Ints


def find_circuits(chip: Chip, connections: Connections, at: Addresses) -> Circuits:
    """Return the circuits that a projection with these addresses uses."""
    neuron = connections.post_cells[connections.post]
    columns = [neuron, at["row"], at["circuit"]]
    if not chip.words_per_row:  # each synapse is then a circuit of its own
        columns.append(at["word"])
    labels, first = label_rows(columns, connections.size)
    place = (at[name][first].astype(np.int64) for name in ("chip", "row", "circuit", "word"))
    return Circuits(labels.astype(np.int32), neuron[first], *place)


class Mismatch:
    """The factors that the die and the places decide, which outlast changes of calibration."""

    def __init__(
        self,
        die: Die | None,
        addresses: dict[Connections, Addresses],
        circuits: dict[Connections, Circuits],
    ):
        self.circuits = circuits
        self.die = die
        self.addresses = addresses
        self._known: dict[tuple, Floats] = {}

    def factor(self, owner: object, name: str, chips: Ints, rows: Ints, bias: str) -> Floats:
        """Return the die's factors on the transistor `name` in these places.

        They are cached by `owner` and `name`, so the places must follow from those two.
        """
        key = owner, name
        if key not in self._known:
            if self.die:
                self._known[key] = self.die.factor(name, chips, rows, bias=bias)
            else:
                self._known[key] = np.ones(chips.shape)
        return self._known[key]


class Variation:
    """Mismatch and calibration together, as factors on the currents of each neuron and circuit."""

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
        """Return the factors on the current of the transistor `name` in these places.

        `bias` is the bias that sets it, if that has another name.
        """
        bias = bias or name
        factors = self.mismatch.factor(owner, name, chips=chips, rows=rows, bias=bias)
        return factors * self.calibration.trim(bias, chips) if self.calibration else factors

    def _of_circuits(self, bias: str, connections: Connections) -> Floats:
        """Return the factor on one bias of each circuit that a projection uses."""
        if (bias, connections) in self._known:
            return self._known[bias, connections]
        circuits = self.circuits[connections]
        factors = np.ones(circuits.row.size)
        places = circuits.row
        if not self.chip.words_per_row:  # each synapse is then a circuit of its own
            places = places + self.chip.rows * circuits.word
        for index, circuit in enumerate(self.chip.circuits):
            if (at := (circuits.circuit == index).nonzero()[0]).size:
                shared = f"{bias}_{self.chip.bias_owner(circuit.name)}"
                name = f"{bias}_{circuit.name}"
                factors[at] = self.factor(
                    connections, name, chips=circuits.chip[at], rows=places[at], bias=shared
                )
        self._known[bias, connections] = factors
        return factors

    def bias_factors(self, connections: Connections, bias: str) -> Floats:
        """Return each connection's factor on a bias of its learning circuit."""
        circuits = self.circuits[connections]
        if bias.startswith("I_ca_"):  # calcium belongs to the soma
            rows = self.packing.first_row[circuits.neuron]
            factors = self.factor(connections, bias, chips=circuits.chip, rows=rows)
        else:
            factors = self._of_circuits(bias, connections)
        return factors[circuits.of_connection]

    def synapse_leak(self, receptor: str) -> Floats:
        """Return each cell's factor on a receptor's decay rate.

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
        """Return a population's factors by transistor, and by receptor for a synapse's leak."""
        own = cells.span
        chips, rows = self.packing.chip_of[own], self.packing.first_row[own]
        factors = {
            name: self.factor(cells, name, chips=chips, rows=rows)
            for name in self.chip.laws.transistors
        }
        return factors | {r.name: self.synapse_leak(r.name)[own] for r in cells.model.receptors}

    def is_dithered(self, connections: Connections) -> bool:
        """Return whether calibration sets each of a projection's codes by itself.

        That is so for weights that never change. The others are scaled circuit by circuit.
        """
        if self.calibration is None or self.calibration.synapses is None:
            return False
        model = connections.model
        return bool(self.chip.words_per_row) and model.kind.is_static and not model.is_frozen

    def _circuit_scaling(self, connections: Connections) -> Floats:
        """Return what calibration multiplies the codes of each of a projection's circuits by."""
        at, calibration = self.circuits[connections], self.calibration
        if calibration is None:
            return np.ones(at.row.size)
        if calibration.synapses is None:
            return calibration.code_factors(at.chip, self.packing.first_row[at.neuron])
        return calibration.synapse_factors(at.chip, at.row, at.circuit, words=at.word)

    def code_factors(self, connections: Connections) -> Floats:
        """Return what calibration multiplies the code of each connection by."""
        if self.calibration and self.is_dithered(connections):
            at = self.mismatch.addresses[connections]
            place = at["chip"], at["row"], at["circuit"]
            return self.calibration.synapse_factors(*place, words=at["word"])
        return self._circuit_scaling(connections)[self.circuits[connections].of_connection]

    def codes(self, connections: Connections, nominal: Ints, at: slice = slice(None)) -> Ints:
        """Return the codes that are sent in place of the nominal ones of these connections.

        Dithering rounds some of a neuron's codes up and others down, so that even equal weights
        can be scaled by less than one code.
        """
        rounding: Floats | float = 0.5
        if self.is_dithered(connections):
            place = self.mismatch.addresses[connections]
            rounding = ((place["word"][at] + place["circuit"][at]) * GOLDEN_RATIO + 0.5) % 1
        codes = nominal * self.code_factors(connections)[at] + rounding
        return np.minimum(codes.astype(np.int64), self.chip.top_code)

    def dithered(self, connections: Connections, scale: Scale | None) -> Floats:
        """Return the magnitudes that a dithered projection's codes stand for."""
        if scale is None:
            return connections.magnitudes() * self.code_factors(connections)
        return scale.values(self.codes(connections, scale.codes(connections.magnitudes())))

    def gains_and_leaks(self, connections: Connections) -> tuple[Floats, Floats]:
        """Return each circuit's factors on what it adds to its channel, and on its decay rate."""
        circuits = self.circuits[connections]
        leak = self._of_circuits("tau", connections)
        gains = self._of_circuits("gain", connections)
        return gains * (self.synapse_leak(connections.receptor)[circuits.neuron] / leak), leak

    def _scaling_of_levels(self, connections: Connections) -> Floats:
        if self.is_dithered(connections):  # its codes are scaled already
            return np.ones(self.circuits[connections].row.size)
        return self._circuit_scaling(connections)

    def written_codes(self, connections: Connections) -> Ints:
        """Return the code that is written for each nominal one, with a row for each circuit."""
        top_code, scaling = self.chip.top_code, self._scaling_of_levels(connections)
        return np.minimum(rescale(np.arange(top_code + 1), scaling[:, None]), top_code)

    def levels(self, connections: Connections, quantised: bool) -> Floats:
        """Return what each nominal code is really worth, with a row for each circuit.

        Unless `quantised`, there is one column, for a unit of weight.
        """
        circuits = self.circuits[connections]
        n_levels = self.chip.top_code + 1 if quantised else 1
        require_memory(
            32.0 * circuits.row.size * n_levels,
            f"The levels of the {circuits.row.size} DACs of projection '{connections.label}'",
            "Use fewer neurons or weight bits, or Fidelity(mismatch=False).",
        )
        gains, _ = self.gains_and_leaks(connections)
        if not self.chip.words_per_row:  # scaling is then left to the event mapper
            return np.outer(gains, np.arange(self.chip.top_code + 1) if quantised else [1.0])
        scaling = self._scaling_of_levels(connections)
        if not quantised:
            return (gains * scaling)[:, None]
        if self.die is None:
            return gains[:, None] * self.written_codes(connections)
        levels = self.die.dac_levels(self.chip.weight_bits, circuits.chip, circuits.row)
        if self.calibration and (scaling != 1).any():
            levels = np.take_along_axis(levels, self.written_codes(connections), axis=1)
        return gains[:, None] * levels


def rescale(codes: Ints, factors: Floats) -> Ints:
    """Return the codes times the factors, rounded to the nearest code."""
    return np.asarray(codes * factors + 0.5, np.int64)
