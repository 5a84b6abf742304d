"""Everything a device needs to know of the chips: biases, equations and DAC levels."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core import undo
from .._util.arrays import Array, Floats, Ints, compact, label_rows
from .._util.derived import Derived, Same
from ..chips import Chip
from ..chips.inversion import excess
from ..chips.laws import Load, Tuning, ratio, realise
from ..chips.mismatch import Die
from ..chips.substitutions import substituted
from ..exceptions import ChipResourceError
from ..fidelity import Fidelity
from ..network import Cells, Connections, Network
from ..network.dynamics import Dynamics, Values
from .addresses import Addresses, fill_memory, find_addresses
from .corrections import Calibration
from .demand import circuit_biases, is_on_chip
from .fitting.kinds import Fits, fit_populations, needs_fit
from .fitting.translations import Translation
from .loads import LoadEstimator, initial_room
from .placer import Layout, Placer
from .pulses import CodeUse, circuit_sums, code_uses
from .refusals import refusal
from .scales import Scale
from .variation import Mismatch, Variation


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
        return (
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
        self.load_estimator = LoadEstimator()
        self.circuitry: dict[Cells, Derived[Circuitry]] = defaultdict(Derived)
        self.addresses: Derived[dict[Connections, Addresses]] = Derived()
        self.mismatch: Derived[Mismatch] = Derived()
        self._latest: tuple[tuple, Configuration] | None = None  # and what it was asked for with
        self._configuration: Derived[Configuration] = Derived()

    def use(self, calibration: Calibration | None) -> None:
        """Apply this calibration from now on, or none."""
        undo.setattr(self, "calibration", calibration)

    def use_die(self, number: int) -> None:
        """Keep the placement, and go on with another die, which is not calibrated."""
        undo.save(self)
        self.calibration = None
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
            network.headroom,
            *(cells.stamp("initial") for cells in network.neurons),
            *(int(initial_room(cells)[0]) for cells in network.neurons),
            *map(projection_stamp, network.projections),
            [part.stamps for part in (*network.currents, *network.rewards)],
        ]

    def configuration(self) -> "Configuration":
        """Return the configuration of the network as it is now."""
        asked = self.network.revision, self.calibration, self.placer, self.die
        if self._latest is None or self._latest[0] != asked:  # most calls end here, and quickly
            origin = self._stamps_on_chip(), self.calibration, self.placer, self.die
            self._latest = asked, self._configuration.get(origin, lambda: Configuration(self))
        return self._latest[1]


class Configuration:
    """The chips for the network as it is. Each part is worked out when it is first needed."""

    def __init__(self, mapper: Mapper):
        self._mapper = mapper
        self.network = mapper.network
        self.chip = mapper.chip
        self.fidelity = mapper.fidelity
        whole = mapper.calibration
        self.calibration = whole.in_mode(is_stored=self.network.is_stored) if whole else None

    @cached_property
    def layout(self) -> Layout:
        return self._mapper.placer.place(self.network)

    @cached_property
    def refusal(self) -> ChipResourceError | None:
        return refusal(self.chip, self.layout, self._mapper.most_chips)

    @cached_property
    def addresses(self) -> dict[Connections, Addresses]:
        return self._mapper.addresses.get(
            Same(self.layout), lambda: find_addresses(self.chip, self.network, self.layout)
        )

    @cached_property
    def memory(self) -> Array:
        """The words' codes before synaptic scaling, which the converters' levels include."""
        codes = {c: self.layout.scale(c).codes(c.magnitudes()) for c in self.addresses}
        return fill_memory(self.chip, self.layout, self.addresses, codes=codes)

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
        die, calibration = self._mapper.die, self.calibration
        if die is None and calibration is None:
            return None
        mismatch = self._mapper.mismatch.get(
            (Same(self.layout), die), lambda: Mismatch(self.chip, die, self.addresses)
        )
        return Variation(self.chip, mismatch, calibration, layout=self.layout)

    @cached_property
    def loads(self) -> dict[Cells, Load]:
        estimator, headroom = self._mapper.load_estimator, self.fidelity.headroom
        estimator.most_room = self.measured_headroom
        return estimator.estimate(self.network, self.layout, headroom)

    @property
    def measured_headroom(self) -> float | None:
        """The mV to which a measurement limits the guessed room. Trims hold only at their own."""
        if self.fidelity.headroom is not None:
            return None
        return self.calibration.headroom if self.calibration else self.network.headroom

    @cached_property
    def fits(self) -> dict[Cells, Fits]:
        """The fits of the populations that run on circuits which do not follow them exactly."""
        if not (self.fidelity.circuits or "a" in self._mapper.substitutions):
            return {}
        laws = self.chip.laws
        wanted = [cells for cells in self.network.neurons if needs_fit(laws, cells.model)]
        return fit_populations(laws, {cells: self.loads[cells].room for cells in wanted})

    @cached_property
    def code_uses(self) -> dict[Connections, CodeUse]:
        return code_uses(self.layout)

    @cached_property
    def _circuit_sums(self) -> dict[Cells, tuple[list[Floats], list[Floats]]]:
        return circuit_sums(self.chip, self.network, self.layout)

    def translations(self) -> tuple[Translation, ...]:
        """Return the report on each kind of cell that was fitted."""
        found = (fits.translations(cells.label) for cells, fits in self.fits.items())
        return tuple(translation for own in found for translation in own)

    def circuitry(self, cells: Cells) -> Circuitry:
        """Return a population's biases and the equation that follows from them."""
        total, slightest = self._circuit_sums[cells]
        load = replace(self.loads[cells], total=total, slightest=slightest)

        def derive() -> Circuitry:
            parameters = {name: compact(values) for name, values in cells.parameters.items()}
            factors = self.variation.neuron_factors(cells) if self.variation else {}
            laws, top_code = self.chip.laws, self.chip.top_code
            fits = self.fits.get(cells)
            fitted = fits.standard_form(cells.model, parameters) if fits else None
            tuning, dynamics = realise(
                laws,
                cells.model,
                parameters,
                fidelity=self.fidelity,
                factors=factors,
                load=load,
                top_code=top_code,
                fitted=fitted if self.fidelity.circuits else None,
            )
            if self._mapper.substitutions and not cells.model.kind.is_native:
                topics = self._mapper.substitutions
                dynamics = substituted(
                    dynamics, cells.model, parameters, topics=topics, fitted=fitted
                )
            return Circuitry(tuning, dynamics)

        origin = cells.stamp("initial", "label", "pins"), self.variation, load.key()
        return self._mapper.circuitry[cells].get(origin, derive)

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

    def gain_bias(self, connections: Connections, cells: Cells) -> tuple[Floats, Floats]:
        """Return the requested and the realised gain bias of a projection, per neuron."""
        tuning = self.circuitry(cells).tuning
        step = self.layout.scale(connections).full / self.chip.top_code
        channel = cells.model.channel(connections.receptor)
        requested = np.atleast_1d(self.chip.laws.gain_bias(tuning, channel, step))
        if self.chip.laws.synapse:  # it is the typical code that is to be true, and not code 1
            unit, typical = tuning.realised["I_dac"], self.code_uses[connections].typical
            requested = requested * excess(unit) / excess(typical * unit)
        return requested, tuning.generate(requested)

    def pulse_width(self, cells: Cells) -> Floats:
        """Return the ms that the synapses' pulses last, per neuron or for all."""
        laws = self.chip.laws
        if laws.synapse is None:
            return np.array([laws.constants.pulse_width])
        return np.atleast_1d(laws.synapse.width(self.circuitry(cells).tuning.realised))

    def _bent(self, connections: Connections, levels: Floats, rows: Ints) -> tuple[Floats, Ints]:
        """Return a converter's levels and rows with the DPI's curve in place of its chord."""
        units = self.per_target(
            connections, lambda cells, _: self.circuitry(cells).tuning.realised["I_dac"]
        )[connections.post]
        labels, first = label_rows([rows, units], connections.size)
        units = units[first, None]
        codes: Ints = np.arange(self.chip.top_code + 1)
        if self.variation and self.chip.words_per_row:
            codes = self.variation.written_codes(connections)[rows[first]]
        curve = excess(codes * units) / excess(self.code_uses[connections].typical * units)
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

    def per_target(self, connections: Connections, of: Callable[[Cells, int], Values]) -> Floats:
        """Return `of(population, channel)` for each of a projection's postsynaptic cells."""
        result = np.empty(connections.post_cells.size)
        for cells, at, indices in connections.local_targets():
            values = of(cells, cells.model.channel(connections.receptor))
            result[at] = np.take(values, indices) if np.size(values) > 1 else values
        return result

    def added_delays(self, connections: Connections) -> Floats | None:
        """Return the ms that the host adds to each delay, or to all, if it adds any."""
        if not (self.fidelity.circuits or "shape" in self._mapper.substitutions):
            return None
        delays = compact(
            self.per_target(connections, lambda cells, k: self.circuitry(cells).tuning.delays[k])
        )
        if not delays.any():
            return None
        return delays if delays.size == 1 else delays[connections.post]

    def converter(self, connections: Connections) -> Converter:
        """Return what each of a projection's codes or weights adds to its neuron's input."""
        gains: Floats = np.ones(connections.post_cells.size)
        if self.fidelity.biases:
            gains = self.per_target(
                connections, lambda cells, _: ratio(*self.gain_bias(connections, cells)[::-1])
            )
        scale = self.layout.scale(connections) if self.is_coded(connections) else None
        unit = connections.sign * (scale.reference / scale.code if scale else 1.0)
        if self.variation:
            circuits = self.variation.circuits[connections]
            rows: Ints = circuits.of_connection.astype(np.int32)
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
            stored = scale.values(self.memory[words].astype(np.int64))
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
