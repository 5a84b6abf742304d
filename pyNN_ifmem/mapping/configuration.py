"""Everything a device needs to know of the chips: biases, equations and DAC levels."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core import undo
from .._util.arrays import Array, Floats, Ints, label_rows
from .._util.derived import Derived, Same
from ..chips import Chip
from ..chips.inversion import excess
from ..chips.laws import Load, Tuning, equation_of
from ..chips.mismatch import Die
from ..chips.substitutions import substituted
from ..exceptions import ChipResourceError
from ..fidelity import Fidelity
from ..network import Cells, Connections, Network
from ..network.dynamics import Dynamics
from .addresses import Addresses, fill_memory
from .corrections import Calibration
from .demand import circuit_biases, is_on_chip
from .design import Biased, Design, per_target
from .fitting.kinds import Fits
from .fitting.translations import Translation
from .loads import LoadEstimator, initial_room
from .placer import Layout, Placer
from .reuse import Placements
from .scales import Scale
from .variation import Circuits, Mismatch, Variation


@dataclass(eq=False)
class Circuitry:
    """One population's biases and the equation that follows from them."""

    tuning: Tuning
    dynamics: Dynamics


@dataclass(eq=False)
class Converter:
    """One projection's DACs: what each code, or each unit of weight, adds to a channel."""

    levels: Floats  # a row per distinct DAC; a column per code, or a single one without codes
    rows: Ints  # per connection
    scale: Scale | None
    stored: Floats | None  # the magnitudes that the words hold, if stored or dithered
    biases: dict[str, Floats]  # of a circuit on the chip, as they act
    chances: Floats | None  # that the event mapper passes an event on
    is_wired: bool
    delays: Floats | None  # ms that the host adds to each connection's, or to all

    def equals(self, other: "Converter") -> bool:
        """Return whether the two deliver the same."""
        return self is other or (
            self.scale == other.scale
            and self.stored is other.stored
            and self.chances is other.chances
            and all(
                np.array_equal(v, other.biases.get(name, [])) for name, v in self.biases.items()
            )
            and np.array_equal(self.levels, other.levels)
            and np.array_equal(self.delays, other.delays)  # type: ignore[arg-type]
            and (len(self.levels) == 1 or np.array_equal(self.rows, other.rows))
        )


class Mapper:
    """Places a network and chooses its biases, and redoes only what a change affects."""

    def __init__(
        self, network: Network, chip: Chip, *, most_chips: int | None, fidelity: Fidelity, die: int
    ):
        self.network = network
        self.chip = chip
        self.most_chips = most_chips
        self.fidelity = fidelity
        self.refuses_misfits = fidelity.limits  # whether require_fit() raises
        self.substitutions: tuple[str, ...] = ()  # those to make even with the circuits off
        spread = chip.laws.per_volt * fidelity.threshold_spread / 1000
        self.die = Die(die, spread, fidelity.outliers) if fidelity.mismatch else None
        self.calibration: Calibration | None = None
        self.placer = Placer(chip, most_chips)
        self.placements: Placements | None = None  # of other simulations, to look in first
        self.load_estimator = LoadEstimator()
        self.biased: defaultdict[Cells, Derived[Biased]] = defaultdict(Derived)
        self.circuitry: dict[Cells, Derived[Circuitry]] = defaultdict(Derived)
        self.addresses: Derived[dict[Connections, Addresses]] = Derived()
        self.circuits: Derived[dict[Connections, Circuits]] = Derived()
        self.mismatch: Derived[Mismatch] = Derived()
        self._design: Derived[Design] = Derived()
        self._configuration: Derived[Configuration] = Derived()
        self._latest: tuple[tuple, Configuration] | None = None  # and what it was asked for with

    def use(self, calibration: Calibration | None) -> None:
        """Apply this calibration from now on, or none."""
        undo.setattr(self, "calibration", calibration)

    def use_die(self, number: int, calibration: Calibration | None) -> None:
        """Keep the placement, and go on with another die and its calibration, or none."""
        undo.save(self)
        self.calibration = calibration
        if self.die:
            self.die = replace(self.die, number=number)

    def limit_chips(self, most_chips: int) -> None:
        """Place the network on at most so many chips from now on."""
        undo.setattr(self, "most_chips", most_chips)
        undo.setattr(self, "placer", Placer(self.chip, most_chips))

    def _stamps_on_chip(self) -> list[object]:
        """Return the stamps of all that the chips depend on, which leaves out sources and state."""
        network = self.network

        def projection_stamp(connections: Connections) -> int:
            # Until it is stored, a plastic weight changes only the code that its events carry.
            if connections.model.is_plastic and not network.is_stored:
                return connections.stamp("initial", "learning", "weight")
            return connections.stamp("initial", "learning")

        return [
            network.storage_stamp,
            network.n_cells,
            *(cells.stamp("initial", "preset") for cells in network.neurons),
            *(int(initial_room(cells)[0]) for cells in network.neurons),
            *map(projection_stamp, network.projections),
            [part.stamps for part in (*network.currents, *network.rewards)],
        ]

    def design(self) -> Design:
        """Return the placement and the biases of the network as it is now."""
        # Trims hold only at the headroom at which they were made.
        headroom = self.calibration.headroom if self.calibration else self.network.headroom
        if self.fidelity.headroom is not None:
            headroom = None
        origin = self._stamps_on_chip(), self.placer, headroom
        return self._design.get(origin, lambda: Design(self, headroom))

    def configuration(self) -> "Configuration":
        """Return the configuration of the network as it is now."""
        asked = self.network.revision, self.calibration, self.placer, self.die
        if self._latest is None or self._latest[0] != asked:  # most calls end here, and quickly
            design = self.design()
            origin = design, self.calibration, self.die
            found = self._configuration.get(origin, lambda: Configuration(self, design))
            self._latest = asked, found
        return self._latest[1]


class Configuration:
    """A design on one die, with its calibration. Each part is worked out on demand."""

    def __init__(self, mapper: Mapper, design: Design):
        self._mapper = mapper
        self.design = design
        self.network = mapper.network
        self.chip = mapper.chip
        self.fidelity = mapper.fidelity
        self.measured_headroom = design.measured_headroom
        self.gain_bias = design.gain_bias
        self.added_delays = design.added_delays
        self._die = mapper.die
        whole = mapper.calibration
        self.calibration = whole.in_mode(is_stored=self.network.is_stored) if whole else None
        self._circuitry: dict[Cells, Circuitry] = {}
        self._converters: dict[Connections, Converter] = {}

    @property
    def layout(self) -> Layout:
        return self.design.layout

    @property
    def refusal(self) -> ChipResourceError | None:
        return self.design.refusal

    @property
    def addresses(self) -> dict[Connections, Addresses]:
        return self.design.addresses

    @property
    def loads(self) -> dict[Cells, Load]:
        return self.design.loads

    @property
    def fits(self) -> dict[Cells, Fits]:
        return self.design.fits

    def written_memory(self) -> Array:
        """Return the words as they are now written to the chips."""
        codes = {c: self.codes(c, c.magnitudes()) for c in self.addresses}
        return fill_memory(self.chip, self.layout, self.addresses, codes=codes)

    def require_fit(self) -> None:
        """Raise ChipResourceError if the network does not fit, unless limits are off."""
        if self._mapper.refuses_misfits and self.refusal:
            raise self.refusal.with_traceback(None)

    @cached_property
    def variation(self) -> Variation | None:
        die, design = self._die, self.design
        if die is None and self.calibration is None:
            return None
        mismatch = self._mapper.mismatch.get(
            (Same(design.layout), die), lambda: Mismatch(die, design.addresses, design.circuits)
        )
        return Variation(self.chip, mismatch, self.calibration, layout=self.layout)

    def translations(self) -> tuple[Translation, ...]:
        """Return the report on each kind of cell that was fitted."""
        found = (fits.translations(cells.label) for cells, fits in self.fits.items())
        return tuple(translation for own in found for translation in own)

    def circuitry(self, cells: Cells) -> Circuitry:
        """Return a population's biases and the equation that follows from them."""
        if cells not in self._circuitry:
            biased = self.design.biased(cells)
            self._circuitry[cells] = self._mapper.circuitry[cells].get(
                (Same(biased), self.variation), lambda: self._derive_circuitry(cells, biased)
            )
        return self._circuitry[cells]

    def _derive_circuitry(self, cells: Cells, biased: Biased) -> Circuitry:
        parameters, fitted, load, tuning = biased
        dynamics = equation_of(
            self.chip.laws,
            cells.model,
            parameters,
            tuning=tuning,
            fidelity=self.fidelity,
            factors=self.variation.neuron_factors(cells) if self.variation else {},
            room=load.room,
        )
        if (topics := self._mapper.substitutions) and not cells.model.kind.is_native:
            dynamics = substituted(dynamics, cells.model, parameters, topics=topics, fitted=fitted)
        return Circuitry(tuning, dynamics)

    def codes(self, connections: Connections, magnitudes: Floats, at: slice = slice(None)) -> Ints:
        """Return the codes that the chip gets for these magnitudes, synaptic scaling included."""
        codes = self.layout.scale(connections).codes(magnitudes)
        if self.calibration is None or self.variation is None or not self.chip.words_per_row:
            return codes
        return self.variation.codes(connections, codes, at)

    def weight_view(
        self, connections: Connections, view: str, magnitudes: Floats, at: slice = slice(None)
    ) -> Array:
        """Return magnitudes as a user sees them: as "weight", "requested_weight" or "code"."""
        kind = connections.model.kind
        if kind.is_reward:
            return magnitudes + 0.0
        if view == "code":
            return self.codes(connections, magnitudes, at)
        # The weight of a short-term synapse stays on the host; each event is quantised.
        if view == "weight" and self.is_coded(connections) and not kind.is_graded:
            magnitudes = self.layout.scale(connections).realise(magnitudes)
        return magnitudes + 0.0 if connections.sign > 0 else 0.0 - magnitudes  # never -0.0

    def pulse_width(self, cells: Cells) -> Floats:
        """Return the ms that the synapses' pulses last, per neuron or for all."""
        laws = self.chip.laws
        if laws.synapse is None:
            return np.array([laws.constants.pulse_width])
        return np.atleast_1d(laws.synapse.width(self.circuitry(cells).tuning.realised))

    def _bent(self, connections: Connections, levels: Floats, rows: Ints) -> tuple[Floats, Ints]:
        """Return a converter's levels and rows with the DPI's curve in place of its chord."""
        units = per_target(
            connections, lambda cells, _: self.circuitry(cells).tuning.realised["I_dac"]
        )[connections.post]
        labels, first = label_rows([rows, units], connections.size)
        units = units[first, None]
        codes: Ints = np.arange(self.chip.top_code + 1)
        if self.variation and self.chip.words_per_row:
            codes = self.variation.written_codes(connections)[rows[first]]
        curve = excess(codes * units) / excess(self.design.code_uses[connections].typical * units)
        return levels[rows[first]] * curve, labels.astype(np.int32)

    def is_coded(self, connections: Connections) -> bool:
        """Return whether the weights go through a DAC; a learning circuit's are voltages."""
        is_analog = not connections.model.kind.is_static and is_on_chip(self.chip, connections)
        return self.fidelity.weights and not is_analog

    def acting_biases(self, connections: Connections) -> dict[str, Floats]:
        """Return the biases of a projection's circuit, as generated and with mismatch."""
        biases = {}
        for name, values in circuit_biases(self.chip, connections).items():
            biases[name] = self.chip.laws.generate(values) if self.fidelity.biases else values
            if self.variation:
                biases[name] = biases[name] * self.variation.bias_factors(connections, name)
        return biases

    def chances(self, connections: Connections) -> Floats | None:
        """Return the probability that each connection passes an event on, if any is below 1.

        A chip without a weight memory scales its synapses in this way, with 7-bit probabilities.
        """
        if not (self.calibration and self.variation) or self.chip.words_per_row:
            return None
        factors = self.variation.code_factors(connections)
        if (factors == 1).all() or self.chip.is_wired(connections.model.circuit):
            return None
        return np.asarray(np.rint(factors * 127) / 127)

    def converter(self, connections: Connections) -> Converter:
        """Return what each of a projection's codes or weights adds to its neuron's input."""
        if connections not in self._converters:
            self._converters[connections] = self._derive_converter(connections)
        return self._converters[connections]

    def _derive_converter(self, connections: Connections) -> Converter:
        gains = self.design.gain_errors(connections)
        scale = self.layout.scale(connections) if self.is_coded(connections) else None
        unit = connections.sign * (scale.reference / scale.code if scale else 1.0)
        if self.variation:
            circuits = self.variation.circuits[connections]
            rows: Ints = circuits.of_connection
            gain_of_row = np.empty(circuits.row.size)
            gain_of_row[rows] = gains[connections.post]
            levels = unit * gain_of_row[:, None] * self.variation.levels(connections, bool(scale))
        else:
            distinct, row_of_target = np.unique(gains, return_inverse=True)
            # Untouched zeros take no memory, which matters for millions of synapses.
            rows = np.zeros(connections.size, np.int32)
            if distinct.size > 1:
                rows[:] = row_of_target[connections.post]
            levels = np.outer(unit * distinct, np.arange(scale.top_code + 1) if scale else [1.0])
        if scale and self.fidelity.full_dpi and self.chip.laws.synapse and connections.size:
            levels, rows = self._bent(connections, levels, rows)
        stored = None
        if scale and self.network.is_stored and not self.refusal:
            words = tuple(self.addresses[connections][name] for name in ("chip", "row", "word"))
            stored = scale.values(self.design.memory[words].astype(np.int64))
        elif self.variation and self.variation.is_dithered(connections):
            stored = self.variation.dithered(connections, scale)
        return Converter(
            levels,
            rows,
            scale,
            stored=stored,
            biases=self.acting_biases(connections),
            chances=self.chances(connections),
            is_wired=self.chip.is_wired(connections.model.circuit),
            delays=self.added_delays(connections),
        )
