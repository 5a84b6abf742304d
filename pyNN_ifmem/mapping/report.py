"""The placement report."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats, Ints
from .._util.tables import Table, as_html, ranges
from ..chips.laws import Biases, Constants, vary
from ..exceptions import ChipResourceError, counted
from ..network import Cells, Connections
from .configuration import Configuration
from .corrections import trim_name
from .demand import Inlet, circuit_biases
from .findings import count_zeroed, findings
from .fitting.translations import Translation, largest_error
from .margins import adaptation_margin, synapse_linearity
from .netlists import netlist
from .packing import Occupancy
from .refusals import why_opened
from .transistors import ModelFiles, read_models

MOST_CHIPS_SHOWN = 16
MOST_BIAS_SETS_SHOWN = 4

BiasValue = tuple[float, float]  # one bias of one chip, as requested and as realised


class ChipInput(NamedTuple):
    """An inlet, and those of its population's neurons that sit on one chip."""

    inlet: Inlet
    cells: Cells
    indices: Ints


@dataclass(frozen=True)
class Resident:
    """The neurons of one `population` on one chip: their `indices`, and their `first_rows`."""

    population: str
    indices: tuple[int, ...]
    first_rows: tuple[int, ...]


@dataclass(frozen=True)
class CircuitReport:
    """One synapse circuit in use: what it serves, and what its top code is worth.

    `margin` is how many times larger an event of the mean code is than what the DPI loses of it
    from rest, for the neuron where that is least. The circuit is linear where it is large. A
    current mirror has none. `bend` is the most, in codes, by which the charge of a code in use is
    off the straight line that is simulated without `full_dpi`.
    """

    index: int
    name: str
    receptor: str
    full_scale: float
    projections: tuple[str, ...]
    margin: float | None = None
    bend: float = 0.0


@dataclass(frozen=True)
class ChipReport:
    """What one chip holds.

    index              the chip's number
    n_neurons, n_synapses   how many are in use
    rows_per_neuron    how many rows are merged for each neuron
    reason             why the chips before it would not do
    residents          a Resident for each population
    circuits           a CircuitReport for each synapse circuit in use
    biases             by name, as the generator gives them, in the report's `bias_unit`
    requested_biases   the same before the generator's rounding
    constants          the capacitances and other constants of its circuits
    adaptation_margin  like a circuit's margin, if the neurons adapt
    weight_bits        of its DACs
    """

    index: int
    n_neurons: int = 0
    rows_per_neuron: int = 1
    n_synapses: int = 0
    reason: str = ""
    residents: tuple[Resident, ...] = ()
    circuits: tuple[CircuitReport, ...] = ()
    biases: dict[str, float] | None = None
    requested_biases: dict[str, float] | None = None
    constants: Constants | None = None
    adaptation_margin: float | None = None
    weight_bits: int = 5

    @property
    def n_rows(self) -> int:
        """How many rows are in use."""
        return self.n_neurons * self.rows_per_neuron

    def netlist(
        self,
        models: ModelFiles | None = None,
        *,
        nmos: str | None = None,
        pmos: str | None = None,
        size: tuple[float, float] = (2.0, 2.0),
    ) -> str:
        """Return its neuron and synapse circuits, at these biases, as subcircuits for ngspice.

        models      a file of SPICE `.model` cards, or several, in place of the EKV transistors
        nmos, pmos  the names of the models to use, where there are several of a type
        size        the width and the length of those transistors, in um
        """
        if not (self.biases and self.constants):
            raise ValueError(f"Chip {self.index} holds no neuron, so it has no biases.")
        circuits = {circuit.name: circuit.receptor for circuit in self.circuits}
        if models is None and (nmos or pmos):
            raise ValueError("`nmos` and `pmos` name models in a file. Give that as `models`.")
        cards = None if models is None else read_models(models, nmos=nmos, pmos=pmos, size=size)
        top_code = 2**self.weight_bits - 1
        return netlist(self.biases, self.constants, circuits, top_code=top_code, cards=cards)


@dataclass(frozen=True)
class ProjectionReport:
    """What the chip made of one projection. Weights and errors are in the weights' unit.

    label, n_connections  the projection's name and size
    full_scale            the weight that the top code stands for
    max_error, rms_error  of the realised weights against the requested ones
    n_zeroed              how many weights were rounded to zero
    n_delays_rounded      how many delays were moved to a whole time step
    mean_shift            the change of the mean weight, as a share of it
    """

    label: str
    n_connections: int
    full_scale: float
    max_error: float
    rms_error: float
    n_zeroed: int
    n_delays_rounded: int
    mean_shift: float = 0.0


@dataclass(frozen=True)
class PlacementReport:
    """What sits where. Print it, or show it in a notebook, to see its tables.

    chip, fidelity  their names
    mode            "feed-through" or "storage"
    rows_per_chip, synapses_per_chip   what one chip offers
    bias_unit       the unit of the chips' biases
    chips           a ChipReport for each chip
    projections     a ProjectionReport for each projection
    notes           sentences on what the chip changed
    error           why the network does not fit, or None
    translations    a Translation for each kind of cell that the circuits were fitted to
    """

    chip: str
    fidelity: str
    mode: str
    rows_per_chip: int
    synapses_per_chip: int
    bias_unit: str
    chips: tuple[ChipReport, ...]
    projections: tuple[ProjectionReport, ...]
    notes: tuple[str, ...]
    error: ChipResourceError | None
    translations: tuple[Translation, ...] = ()

    @property
    def fits(self) -> bool:
        """Whether the network fits on the chips that it may use."""
        return self.error is None

    def __repr__(self) -> str:
        return str(self)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return as_html(self._parts())

    def _parts(self) -> list[str | Table]:
        """Return the report's paragraphs and tables."""
        return [self._headline(), *self._tables(), *self._remarks()]

    def _headline(self) -> str:
        neurons = counted(sum(chip.n_neurons for chip in self.chips), "neuron")
        synapses = counted(sum(chip.n_synapses for chip in self.chips), "synapse")
        chips = counted(len(self.chips), f"{self.chip} chip")
        return f"{neurons} and {synapses} on {chips} ({self.mode} mode, fidelity {self.fidelity})"

    def _remarks(self) -> list[str]:
        remarks = [f"Note: {note}" for note in self.notes]
        if self.error:
            remarks.append(f"Does not fit: {self.error}")
        return remarks

    def _tables(self) -> list[Table]:
        tables = [
            self._chip_table(),
            self._projection_table(),
            self._translation_table(),
            self._circuit_table(),
            self._bias_table(),
        ]
        return [table for table in tables if table.rows]

    def _chip_table(self) -> Table:
        table = Table(
            "chip", "neurons", "rows each", "rows", "synapses", "holds", "why a further chip"
        )
        reason_above = ""
        for chip in self.chips[:MOST_CHIPS_SHOWN]:
            table.add(
                chip.index,
                chip.n_neurons,
                chip.rows_per_neuron,
                f"{chip.n_rows}/{self.rows_per_chip}",
                f"{chip.n_synapses}/{self.synapses_per_chip}",
                ", ".join(f"{r.population}[{ranges(r.indices)}]" for r in chip.residents),
                "as above" if chip.reason and chip.reason == reason_above else chip.reason,
            )
            reason_above = chip.reason
        if len(self.chips) > MOST_CHIPS_SHOWN:
            table.footer = f"... and {len(self.chips) - MOST_CHIPS_SHOWN} more in .chips"
        return table

    def _projection_table(self) -> Table:
        table = Table("projection", "synapses", "full scale", "max error", "rms error",
                      "fell to zero", "delays rounded")  # fmt: skip
        for p in self.projections:
            table.add(p.label, p.n_connections, p.full_scale, p.max_error, p.rms_error, p.n_zeroed,
                      p.n_delays_rounded)  # fmt: skip
        return table

    def _translation_table(self) -> Table:
        """Return a table of the fitted kinds of cell, with the worst ones first."""
        table = Table("fitted cells", "error at a constant current", "fluctuating", "lost")
        for own in sorted(self.translations, key=largest_error, reverse=True)[:MOST_CHIPS_SHOWN]:
            noisy = max(curves.error for curves in (own.fluctuating, own.shunted) if curves)
            cells = f"{own.label}[{ranges(own.indices)}]"
            table.add(cells, f"{own.error:.1%}", f"{noisy:.1%}", ", ".join(own.lost))
        if (n_more := len(self.translations) - MOST_CHIPS_SHOWN) > 0:
            table.footer = f"... and {n_more} better ones in .translations"
        return table

    def _circuit_table(self) -> Table:
        """Return a table with one row for all the chips on which a circuit is set alike."""
        table = Table("circuit", "chips", "receptor", "full scale", "margin")
        shown: dict[tuple[str | float, ...], list[int]] = defaultdict(list)
        for chip in self.chips:
            for c in chip.circuits:
                margin = f"{c.margin:.3g}" if c.margin else ""
                shown[c.name, c.receptor, c.full_scale, margin].append(chip.index)
            if chip.adaptation_margin:
                shown["adaptation", "", "", f"{chip.adaptation_margin:.3g}"].append(chip.index)
        for (name, *rest), chips in list(shown.items())[:MOST_CHIPS_SHOWN]:
            table.add(name, ranges(chips), *rest)
        if len(shown) > MOST_CHIPS_SHOWN:
            table.footer = f"... and {len(shown) - MOST_CHIPS_SHOWN} more in .chips[i].circuits"
        return table

    def _bias_table(self) -> Table:
        """Return a table with one column for all the chips that have the same biases."""
        sets: dict[tuple[tuple[str, float], ...], list[int]] = defaultdict(list)
        for chip in self.chips:
            if chip.biases:
                sets[tuple(chip.biases.items())].append(chip.index)
        shown = [dict(biases) for biases in list(sets)[:MOST_BIAS_SETS_SHOWN]]
        titles = [f"chip {ranges(chips)}" for chips in list(sets.values())[: len(shown)]]
        table = Table(f"bias ({self.bias_unit})", *titles)
        for name in dict.fromkeys(name for biases in shown for name in biases):
            table.add(name, *(biases.get(name, "") for biases in shown))
        if len(sets) > len(shown):
            table.footer = f"... and {len(sets) - len(shown)} more sets in .chips[i].biases"
        return table


def placement_report(configuration: Configuration) -> PlacementReport:
    """Return the report on the configured network, whether or not it fits."""
    packing = configuration.layout.packing
    reporter = ChipReporter(configuration)
    return PlacementReport(
        chip=configuration.chip.name,
        fidelity=str(configuration.fidelity),
        mode="storage" if configuration.layout.is_stored else "feed-through",
        rows_per_chip=configuration.chip.rows,
        synapses_per_chip=configuration.chip.synapses,
        bias_unit=configuration.chip.laws.bias_unit,
        chips=tuple(
            reporter.describe(packing.chips[index])
            if index in packing.chips
            else ChipReport(index, constants=configuration.chip.laws.constants)
            for index in range(packing.n_chips)
        ),
        projections=tuple(
            describe_projection(configuration, connections)
            for connections in configuration.network.projections
        ),
        notes=tuple(finding.message for finding in findings(configuration)),
        error=configuration.refusal,
        translations=configuration.translations(),
    )


def describe_projection(configuration: Configuration, connections: Connections) -> ProjectionReport:
    """Return what rounding to codes does to a projection's weights."""
    scale = configuration.layout.scale(connections)
    magnitudes = connections.magnitudes()
    is_analog = configuration.fidelity.weights and not configuration.is_coded(connections)
    errors = np.zeros(magnitudes.size) if is_analog else scale.realise(magnitudes) - magnitudes
    return ProjectionReport(
        label=connections.label,
        n_connections=connections.size,
        full_scale=scale.full,
        max_error=float(np.abs(errors).max(initial=0.0)),
        rms_error=float(np.sqrt(np.sum(errors**2) / max(connections.size, 1))),
        n_zeroed=0 if is_analog else count_zeroed(configuration, connections),
        n_delays_rounded=connections.rounded_delays,
        mean_shift=float(errors.sum() / (magnitudes.sum() or 1.0)),
    )


def value_of_first(values: Floats, indices: Ints) -> float:
    """Return the value of the first of these neurons, given one for each neuron or one for all."""
    return float(values[indices[0] % values.size])


class ChipReporter:
    """Makes the ChipReports of one configuration."""

    def __init__(self, configuration: Configuration):
        self.configuration = configuration
        self.layout = configuration.layout
        self.gains = {
            (inlet.connections, cells): configuration.gain_bias(inlet.connections, cells)
            for cells, inlets in self.layout.inlets.items()
            for inlet in inlets
        }
        self.linearities = {
            (inlet.connections, cells): synapse_linearity(configuration, inlet, cells)
            for cells, inlets in self.layout.inlets.items()
            for inlet in inlets
        }

    def trim(self, name: str, occupancy: Occupancy) -> float:
        """Return the calibration's factor on one bias of a chip, or 1 without a calibration."""
        calibration = self.configuration.calibration
        return float(calibration.trim(name, np.array(occupancy.index))) if calibration else 1.0

    def programmed(self, cells: Cells, occupancy: Occupancy) -> Biases:
        """Return the biases as they are written to a chip, with its calibration in them."""
        chip = self.configuration.chip
        tuning = self.configuration.circuitry(cells).tuning
        if self.configuration.calibration is None:
            return tuning.realised
        trims = {name: self.trim(name, occupancy) for name in chip.laws.transistors}
        trims |= {receptor.name: 1.0 for receptor in cells.model.receptors}
        for circuit, setting in zip(chip.circuits, occupancy.wiring, strict=True):
            if setting:
                owner = chip.bias_owner(circuit.name)
                trims[setting.receptor] = self.trim(f"tau_{owner}", occupancy)
        factors = {name: np.array([trim]) for name, trim in trims.items()}
        return vary(cells.model, tuning.realised, factors)

    def neuron_biases(
        self, cells: Cells, indices: Ints, occupancy: Occupancy
    ) -> dict[str, BiasValue]:
        """Return the biases that these neurons set for their whole chip."""
        requested = self.configuration.circuitry(cells).tuning.requested
        programmed = self.programmed(cells, occupancy)
        return {
            name: (value_of_first(values, indices), value_of_first(programmed[name], indices))
            for name, values in requested.items()
        }

    def synapse_biases(
        self, index: int, served: ChipInput, occupancy: Occupancy
    ) -> dict[str, BiasValue]:
        """Return the biases of one synapse circuit, given any input that it serves."""
        chip = self.configuration.chip
        inlet, cells, indices = served
        name = chip.circuits[index].name
        generate = self.configuration.circuitry(cells).tuning.generate
        own = {f"gain_{name}": self.gains[inlet.connections, cells]}
        for bias, values in circuit_biases(chip, inlet.connections).items():
            own[trim_name(bias, name)] = values[:1], generate(values[:1])
        biases = {}
        for key, (requested, realised) in own.items():
            trim = self.trim(key.replace(name, chip.bias_owner(name)), occupancy)
            biases[key] = (
                value_of_first(requested, indices),
                value_of_first(realised, indices) * trim,
            )
        return biases

    def describe_circuit(self, index: int, served: list[ChipInput]) -> CircuitReport:
        """Return the report on one synapse circuit, given all the inputs that it serves."""
        margins = [
            float(linearity.margin[indices % linearity.margin.size].min())
            for inlet, cells, indices in served
            if (linearity := self.linearities[inlet.connections, cells])
        ]
        inlet, cells, indices = served[0]
        connections, bend = inlet.connections, 0.0
        if (unit := self.configuration.circuitry(cells).tuning.realised.get("I_dac")) is not None:
            use = self.configuration.design.code_uses[connections]
            bend = use.bend(value_of_first(unit, indices))
        return CircuitReport(
            index=index,
            name=self.configuration.chip.circuits[index].name,
            receptor=connections.receptor,
            full_scale=self.layout.scale(connections).full,
            projections=tuple(dict.fromkeys(entry.inlet.connections.label for entry in served)),
            margin=min(margins, default=None),
            bend=bend,
        )

    def describe(self, occupancy: Occupancy) -> ChipReport:
        """Return the report on one chip."""
        parts: dict[Cells, list[Ints]] = defaultdict(list)
        for group, indices in occupancy.groups:
            parts[group.cells].append(indices)
        residents = {cells: np.sort(np.concatenate(indices)) for cells, indices in parts.items()}
        biases: dict[str, BiasValue] = {}
        adaptation, constants = np.inf, self.configuration.chip.laws.constants
        if residents:  # all have the same biases, so the first stands for them
            cells, indices = next(iter(residents.items()))
            biases = self.neuron_biases(cells, indices, occupancy)
            width = value_of_first(self.configuration.pulse_width(cells), indices)
            constants = replace(constants, pulse_width=width)
            tuning = self.configuration.circuitry(cells).tuning
            if (margins := adaptation_margin(self.configuration, tuning)) is not None:
                adaptation = value_of_first(margins, indices)
        inputs = [
            ChipInput(inlet, cells, indices)
            for cells, indices in residents.items()
            for inlet in self.layout.inlets.get(cells, [])
            if inlet.counts[indices].any()
        ]
        circuits = []
        for index, setting in enumerate(occupancy.wiring):
            if served := [entry for entry in inputs if self.layout.setting(entry.inlet) == setting]:
                circuits.append(self.describe_circuit(index, served))
                biases |= self.synapse_biases(index, served[0], occupancy)
        rows = self.layout.packing.first_row
        return ChipReport(
            index=occupancy.index,
            n_neurons=occupancy.n_neurons,
            rows_per_neuron=occupancy.merging,
            n_synapses=sum(
                int(inlet.counts[indices].sum())
                for inlet, _, indices in inputs
                if not self.configuration.chip.is_wired(inlet.role)
            ),
            reason=why_opened(self.layout, occupancy),
            residents=tuple(
                Resident(cells.label, tuple(at.tolist()), tuple(rows[cells.first + at].tolist()))
                for cells, at in residents.items()
            ),
            circuits=tuple(circuits),
            biases={name: realised for name, (_, realised) in biases.items()},
            requested_biases={name: requested for name, (requested, _) in biases.items()},
            constants=constants,
            adaptation_margin=adaptation if adaptation < np.inf else None,
            weight_bits=self.configuration.chip.weight_bits,
        )
