"""The placement report."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .._util.arrays import Ints
from .._util.tables import Table, as_html, ranges
from ..chips.laws import Biases
from ..exceptions import ChipResourceError, counted
from ..network import Cells, Connections
from .configuration import Configuration
from .findings import count_zeroed, findings
from .packing import Occupancy
from .refusals import why_opened

MOST_CHIPS_SHOWN = 16
MOST_BIAS_SETS_SHOWN = 4


@dataclass(frozen=True)
class Resident:
    """The neurons of one population on one chip."""

    population: str
    indices: tuple[int, ...]
    first_rows: tuple[int, ...]


@dataclass(frozen=True)
class CircuitReport:
    """One synapse circuit in use: what it serves, and what its top code is worth."""

    index: int
    name: str
    receptor: str
    full_scale: float
    projections: tuple[str, ...]


@dataclass(frozen=True)
class ChipReport:
    index: int
    n_neurons: int = 0
    rows_per_neuron: int = 1
    n_synapses: int = 0
    reason: str = ""  # why the chips before it would not do
    residents: tuple[Resident, ...] = ()
    circuits: tuple[CircuitReport, ...] = ()
    biases: dict[str, float] | None = None
    requested_biases: dict[str, float] | None = None

    @property
    def n_rows(self) -> int:
        return self.n_neurons * self.rows_per_neuron


@dataclass(frozen=True)
class ProjectionReport:
    """Errors are those of the codes against the requested weights, in the weights' units."""

    label: str
    n_connections: int
    full_scale: float
    max_error: float
    rms_error: float
    n_zeroed: int
    n_delays_rounded: int


@dataclass(frozen=True)
class PlacementReport:
    """What sits where. `error` says why the network does not fit, if it does not."""

    chip: str
    fidelity: str
    mode: str  # "feed-through" or "storage"
    rows_per_chip: int
    synapses_per_chip: int
    bias_unit: str
    chips: tuple[ChipReport, ...]
    projections: tuple[ProjectionReport, ...]
    notes: tuple[str, ...]
    error: ChipResourceError | None

    @property
    def fits(self) -> bool:
        return self.error is None

    def __repr__(self) -> str:
        return str(self)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return as_html(self._parts())

    def _parts(self) -> list[str | Table]:
        return [self._headline(), *self._tables(), *self._remarks()]

    def _headline(self) -> str:
        neurons = counted(sum(chip.n_neurons for chip in self.chips), "neuron")
        synapses = counted(sum(chip.n_synapses for chip in self.chips), "synapse")
        chips = counted(len(self.chips), f"{self.chip} chip")
        return f"{neurons} and {synapses} on {chips} ({self.mode} mode, fidelity {self.fidelity})"

    def _remarks(self) -> list[str]:
        remarks = [f"Note: {note}" for note in self.notes]
        return remarks + ([f"Does not fit: {self.error}"] if self.error else [])

    def _tables(self) -> list[Table]:
        tables = [self._chip_table(), self._projection_table(), self._bias_table()]
        return [table for table in tables if table.rows]

    def _chip_table(self) -> Table:
        table = Table("chip", "neurons", "rows each", "rows", "synapses", "holds", "why")
        for chip in self.chips[:MOST_CHIPS_SHOWN]:
            table.add(
                chip.index,
                chip.n_neurons,
                chip.rows_per_neuron,
                f"{chip.n_rows}/{self.rows_per_chip}",
                f"{chip.n_synapses}/{self.synapses_per_chip}",
                ", ".join(f"{r.population}[{ranges(r.indices)}]" for r in chip.residents),
                chip.reason,
            )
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

    def _bias_table(self) -> Table:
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
            reporter.describe(packing.chips[index]) if index in packing.chips else ChipReport(index)
            for index in range(packing.n_chips)
        ),
        projections=tuple(
            describe_projection(configuration, connections)
            for connections in configuration.network.projections
        ),
        notes=tuple(finding.message for finding in findings(configuration)),
        error=configuration.refusal,
    )


def describe_projection(configuration: Configuration, connections: Connections) -> ProjectionReport:
    scale = configuration.layout.scale(connections)
    errors = np.abs(scale.realise(connections.magnitudes()) - connections.magnitudes())
    is_analog = configuration.fidelity.weights and not configuration.is_coded(connections)
    errors *= not is_analog
    return ProjectionReport(
        label=connections.label,
        n_connections=connections.size,
        full_scale=scale.full,
        max_error=float(errors.max(initial=0.0)),
        rms_error=float(np.sqrt(np.sum(errors**2) / max(connections.size, 1))),
        n_zeroed=0 if is_analog else count_zeroed(configuration, connections),
        n_delays_rounded=connections.rounded_delays,
    )


class ChipReporter:
    def __init__(self, configuration: Configuration):
        self.configuration = configuration
        self.layout = configuration.layout
        self.gains = {
            (inlet.connections, cells): configuration.gain_bias(inlet.connections, cells)
            for cells, inlets in self.layout.inlets.items()
            for inlet in inlets
        }

    def trim(self, name: str, occupancy: Occupancy) -> float:
        calibration = self.configuration.calibration
        return float(calibration.trim(name, np.array(occupancy.index))) if calibration else 1.0

    def programmed(self, cells: Cells, occupancy: Occupancy) -> Biases:
        """The biases as they are written to a chip, with its calibration in them."""
        chip, tuning = self.configuration.chip, self.configuration.circuitry(cells).tuning
        if self.configuration.calibration is None:
            return tuning.realised
        trims = {name: self.trim(name, occupancy) for name in chip.laws.transistors}
        trims |= {receptor.name: 1.0 for receptor in cells.model.receptors}
        for circuit, setting in zip(chip.circuits, occupancy.wiring, strict=True):
            if setting:
                trims[setting.receptor] = self.trim(f"tau_{circuit.name}", occupancy)
        factors = {name: np.array([trim]) for name, trim in trims.items()}
        return chip.laws.vary(cells.model, tuning.realised, tuning.frame, factors)

    def describe(self, occupancy: Occupancy) -> ChipReport:
        parts: dict[Cells, list[Ints]] = defaultdict(list)
        for kind, indices in occupancy.tenants:
            parts[kind.cells].append(indices)
        tenants = {cells: np.sort(np.concatenate(indices)) for cells, indices in parts.items()}
        requested, realised = {}, {}
        for cells, indices in list(tenants.items())[:1]:
            tuning = self.configuration.circuitry(cells).tuning
            programmed = self.programmed(cells, occupancy)
            for name, values in tuning.requested.items():
                requested[name] = float(values[indices[0] % values.size])
                realised[name] = float(programmed[name][indices[0] % programmed[name].size])
        present = [
            (inlet, cells, indices)
            for cells, indices in tenants.items()
            for inlet in self.layout.inlets.get(cells, [])
            if inlet.counts[indices].any()
        ]
        circuits = []
        for index, setting in enumerate(occupancy.wiring):
            users = [entry for entry in present if self.layout.setting(entry[0]) == setting]
            if users:
                inlet, cells, indices = users[0]
                name = self.configuration.chip.circuits[index].name
                asked, got = self.gains[inlet.connections, cells]
                requested[f"gain_{name}"] = float(asked[indices[0] % asked.size])
                realised[f"gain_{name}"] = float(got[indices[0] % got.size]) * self.trim(
                    f"gain_{name}", occupancy
                )
                labels = tuple(dict.fromkeys(user[0].connections.label for user in users))
                full = self.layout.scale(inlet.connections).full
                circuits.append(
                    CircuitReport(index, name, inlet.connections.receptor, full, labels)
                )
        rows = self.layout.packing.first_row
        return ChipReport(
            index=occupancy.index,
            n_neurons=occupancy.n_neurons,
            rows_per_neuron=occupancy.merging,
            n_synapses=sum(
                int(inlet.counts[indices].sum())
                for inlet, _, indices in present
                if not self.configuration.chip.is_wired(inlet.role)
            ),
            reason=why_opened(self.layout, occupancy),
            residents=tuple(
                Resident(cells.label, tuple(at.tolist()), tuple(rows[cells.first + at].tolist()))
                for cells, at in tenants.items()
            ),
            circuits=tuple(circuits),
            biases=realised,
            requested_biases=requested,
        )
