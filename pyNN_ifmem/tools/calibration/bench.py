"""A test bench on the chips that a network sits on: set biases, send events, read spikes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyNN.errors import NoModelAvailableError

from ..._util.arrays import Floats, Ints, rank_within
from ..._util.seeds import Purpose
from ...mapping.corrections import Calibration
from ...mapping.variation import GOLDEN_RATIO
from ...mapping.wirings import Setting
from ...network import CellModel, Cells, Connections, Part, SynapseModel
from ...network.drives import REGULAR
from ...network.models.neurons import StandardNeuron
from ...network.models.sources import Gamma
from ...runtime.simulation import Simulation
from .cache import cached, fingerprint, settings_of
from .copies import simulate_in_place

TIMESTEP, BOARD_TIMESTEP = 0.02, 0.1  # ms
DELAY = 16  # steps, of every synapse; a long one lets the core take many steps at a time
OFF = -20.0  # the logarithm of a trim that switches a circuit off


class BenchSpikes(NamedTuple):
    """The spikes of one measurement: each one's cell, and its time in ms."""

    cells: Ints
    times: Floats
    n_cells: int

    def first_after(self, time: float, otherwise: float) -> Floats:
        """Return each cell's first spike after `time`, or `otherwise` if it has none."""
        first = np.full(self.n_cells, otherwise)
        late = self.times > time
        np.minimum.at(first, self.cells[late], self.times[late])
        return first

    def last(self) -> Floats:
        """Return each cell's last spike, or 0."""
        last = np.zeros(self.n_cells)
        np.maximum.at(last, self.cells, self.times)
        return last

    def rates_after(self, time: float) -> Floats:
        """Return each cell's rate in Hz, from its intervals, which is finer than a count."""
        counts = np.bincount(self.cells[self.times > time], minlength=self.n_cells)
        span = np.maximum(self.last() - self.first_after(time, np.inf), 1e-9)
        return np.where(counts > 1, 1000 * (counts - 1) / span, 0.0)


class Stimulus(NamedTuple):
    """A current into each cell, and regular, staggered events at its synapses."""

    duration: float  # ms
    currents: Floats  # nA, by cell
    rates: dict[Setting, Floats]  # Hz at each synapse with that setting, by cell
    events_until: float = np.inf  # ms
    wait: float = 0.0  # ms before the current begins; the spikes until then are left out

    def key(self) -> tuple:
        rates = [(setting, rate.tobytes()) for setting, rate in self.rates.items()]
        return self.duration, self.currents.tobytes(), rates, self.events_until, self.wait


class Bench:
    """A copy of the neurons and synapses in their own places, with a source for each synapse.

    If the original runs on a board, a `perfect` bench does only what can be done on a board.
    """

    def __init__(self, original: Simulation, *, perfect: bool):
        self.fingerprint = fingerprint(original) if perfect else None
        self.is_for_board = original.contact is not None
        self.chip = original.options.chip
        self.n_cells = original.network.n_cells
        self.sources: dict[Connections, Cells] = {}
        self._next_source = self.n_cells
        self.network, counterparts = original.network.copy(self._test_part)
        for sources in self.sources.values():
            self.network.add(sources)
        timestep = BOARD_TIMESTEP if self.is_for_board else TIMESTEP
        self.simulation = simulate_in_place(
            original, self.network, counterparts, timestep=timestep, perfect=perfect
        )
        self.layout = self.simulation.mapper.configuration().layout
        self.logged = (np.arange(self._next_source) < self.n_cells).astype(np.uint8)
        self.phases = {
            c: (rank_within(self._targets(c)) * GOLDEN_RATIO + 0.5) % 1 for c in self.sources
        }
        self.settings: dict[Connections, list[tuple[Setting, Ints]]] = {c: [] for c in self.sources}
        for cells, inlets in self.layout.inlets.items():
            for inlet in inlets:
                targets = self._targets(inlet.connections)
                at = np.flatnonzero((targets >= cells.first) & (targets < cells.span.stop))
                self.settings[inlet.connections].append((self.layout.setting(inlet), at))

    def _test_part(self, part: Part) -> Cells | Connections | None:
        """Return what stands on the bench for a part. Stimuli and rewards are left out."""
        if isinstance(part, Cells) and not part.model.is_source:
            kind = part.model.kind
            if isinstance(kind, StandardNeuron) and not kind.keeps_offset(part.parameters):
                raise NoModelAvailableError(
                    f"Population '{part.label}' cannot be calibrated, since that injects test "
                    "currents as i_offset. Let its record's standard_form() keep i_offset as it is."
                )
            initial: dict[str, Floats] = {name: np.zeros(part.size) for name in part.initial}
            if "v_reset" in part.parameters:  # a board's neurons cannot be set to their reset
                initial["v"] = part.parameters["v_rest" if self.is_for_board else "v_reset"]
            return replace(part, initial=initial, preset={})
        if isinstance(part, Connections) and not part.model.kind.is_reward:
            return self._with_own_sources(part)
        return None

    def _with_own_sources(self, c: Connections) -> Connections:
        """Return static synapses in the same places, each with a source that is still silent."""
        parameters = {name: np.zeros(c.size) for name in ("beta", "start", "duration")}
        parameters["alpha"] = np.full(c.size, REGULAR)
        first = self._next_source
        self._next_source += c.size
        is_bistable = c.model.kind.is_bistable
        magnitudes = np.resize(c.bounds()[1], c.size) if is_bistable else c.magnitudes()
        synapses = replace(
            c,
            model=SynapseModel(),
            pre_cells=first + np.arange(c.size),
            pre=np.arange(c.size, dtype=np.int32),
            weight=c.sign * magnitudes,
            delay=np.full(c.size, DELAY, np.int32),
            learned=None,
        )
        if c.size:
            self.sources[synapses] = Cells(
                "", first, c.size, model=CellModel("", Gamma()), parameters=parameters
            )
        return synapses

    @staticmethod
    def _targets(connections: Connections) -> Ints:
        return connections.post_cells[connections.post]

    def strength(self, settings: list[Setting]) -> Floats:
        """Return for each cell the sum of the codes of its synapses that have these settings."""
        total = np.zeros(self.n_cells)
        for c, parts in self.settings.items():
            codes = self.layout.scale(c).codes(c.magnitudes())
            for setting, at in parts:
                if setting in settings:
                    total += np.bincount(self._targets(c)[at], codes[at], self.n_cells)
        return total

    def _inject(self, currents: Floats) -> None:
        for cells in self.network.neurons:
            name = self.chip.laws.knobs.injection if cells.model.kind.is_native else "i_offset"
            self.network.change(cells, parameters={**cells.parameters, name: currents[cells.span]})

    def measure(self, calibration: Calibration, stimulus: Stimulus) -> BenchSpikes:
        """Start the chips afresh under this calibration, and return their spikes."""
        key = settings_of(calibration), stimulus.key()
        return cached(self.fingerprint, key, lambda: self._measure(calibration, stimulus))

    def _set_sources(self, stimulus: Stimulus, thinning: Floats) -> None:
        """Give each source the stimulus's rate, times its target's factor in `thinning`."""
        for c, sources in self.sources.items():
            targets = self._targets(c)
            rate = np.zeros(c.size)
            for setting, at in self.settings[c]:
                if setting in stimulus.rates:
                    rate[at] = (stimulus.rates[setting] * thinning)[targets[at]]
            # The first event comes one period after the start, so the starts lie in the past.
            start = -self.phases[c] * 1000 / np.maximum(rate, 1e-9)
            timing = dict(beta=rate * REGULAR, start=start, duration=stimulus.events_until - start)
            self.network.change(sources, parameters={**sources.parameters, **timing})

    def _measure(self, calibration: Calibration, stimulus: Stimulus) -> BenchSpikes:
        thinning: Floats = np.ones(self.n_cells)
        if not self.chip.words_per_row:  # send fewer events, but regular ones
            packing = self.layout.packing
            thinning = calibration.code_factors(packing.chip_of, packing.first_row)
            calibration = replace(calibration, scaling=np.ones(calibration.scaling.shape))
        if self.is_for_board:  # where the hard-wired synapses cannot be left out
            wired = {f"gain_{c.name}": 1.0 for c in self.chip.circuits if c.is_wired}
            calibration = calibration.turned(wired, np.full(calibration.merging.size, OFF))
        self._set_sources(stimulus, thinning)
        simulation = self.simulation
        simulation.mapper.use(calibration)
        simulation.restart()
        simulation.device.streams.rewind(Purpose.SPIKE_SOURCE)  # for the same events every time
        if stimulus.wait:
            self._inject(np.zeros(self.n_cells))
            simulation.run_until(stimulus.wait)
        self._inject(stimulus.currents)
        return BenchSpikes(*simulation.run_until(stimulus.duration, self.logged), self.n_cells)
