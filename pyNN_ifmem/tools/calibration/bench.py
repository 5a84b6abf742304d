"""A test bench on the chips that a network sits on: set biases, send events, read spikes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, Ints, rank_within
from ..._util.grid import TimeGrid
from ..._util.seeds import Purpose
from ...mapping.configuration import Mapper
from ...mapping.corrections import Calibration
from ...mapping.wirings import Setting
from ...network import CellModel, Cells, Connections, Network, SynapseModel
from ...network.drives import REGULAR
from ...network.models.sources import Gamma
from ...runtime.board.contact import Contact
from ...runtime.device import Device
from .memory import describe_design, recalled, settings_of
from .twins import bench_device, bench_mapper, take_places

GRID, BOARD_GRID = TimeGrid(0.02), TimeGrid(0.1)


class Spikes(NamedTuple):
    cells: Ints
    times: Floats
    n_cells: int

    def first_after(self, time: float, otherwise: float) -> Floats:
        first, late = np.full(self.n_cells, otherwise), self.times > time
        np.minimum.at(first, self.cells[late], self.times[late])
        return first

    def last(self) -> Floats:
        last = np.zeros(self.n_cells)
        np.maximum.at(last, self.cells, self.times)
        return last

    def rates_after(self, time: float) -> Floats:
        """In Hz, from the intervals, which is finer than counting."""
        counts = np.bincount(self.cells[self.times > time], minlength=self.n_cells)
        span = np.maximum(self.last() - self.first_after(time, np.inf), 1e-9)
        return np.where(counts > 1, 1000 * (counts - 1) / span, 0.0)


def spikes_of(device: Device, mapper: Mapper, until: float, logged: Array) -> tuple[Ints, Floats]:
    """Run on, up to a time in ms."""
    device.load(mapper.configuration())
    device.begin_run(int(device.grid.nearest(until)), [], logged)
    device.advance()
    device.end_run()
    return device.take_spikes()


class Bench:
    """A copy of the neurons and synapses in their own places, and a source per synapse."""

    def __init__(
        self, original: Mapper, die: int, seed: int, perfect: bool, contact: Contact | None = None
    ):
        """With a board's `contact`, a perfect bench imitates what can be done on a board."""
        self.design = describe_design(original, GRID, seed, bool(contact)) if perfect else None
        self.starts_at = "v_rest" if contact else "v_reset"
        self.chip, self.laws = original.chip, original.chip.laws
        self.network = Network()
        self.network.set_storage_mode(original.network.is_stored)
        self.n_cells = original.network.n_cells
        twins = {cells: self._add_neurons(cells) for cells in original.network.neurons}
        self.sources: dict[Connections, Cells] = {}
        copies = {c: self._add_synapses(c, twins) for c in original.network.projections}
        self.mapper = bench_mapper(original, self.network, die, perfect)
        self.layout = take_places(self.mapper, original, twins, copies)
        grid = BOARD_GRID if contact else GRID
        self.device = bench_device(self.mapper, grid, seed, None if perfect else contact)
        self.logged = (np.arange(max(self.network.n_cells, self.n_cells)) < self.n_cells).astype(
            np.uint8
        )
        self.phases = {
            c: (rank_within(self._targets(c)) * 0.6180339887 + 0.5) % 1 for c in self.sources
        }
        self.settings: dict[Connections, list[tuple[Setting, Ints]]] = {c: [] for c in self.sources}
        for cells, inlets in self.layout.inlets.items():
            for inlet in inlets:
                c = inlet.connections
                at = np.flatnonzero((self._targets(c) - cells.first).astype(np.uint64) < cells.size)
                self.settings[c].append((self.layout.setting(inlet), at))

    def _add_neurons(self, cells: Cells) -> Cells:
        initial: dict[str, Floats] = {name: np.zeros(cells.size) for name in cells.initial}
        if "v_reset" in cells.parameters:
            initial["v"] = cells.parameters[self.starts_at]
        twin = replace(cells, initial=initial)
        self.network.add(twin)
        return twin

    def _add_synapses(self, c: Connections, twins: dict[Cells, Cells]) -> Connections:
        silent = {name: np.zeros(c.size) for name in ("beta", "start", "duration")}
        parameters: dict = silent | {"alpha": np.full(c.size, REGULAR)}
        sources = Cells(
            "", max(self.network.n_cells, self.n_cells), c.size, CellModel("", Gamma()), parameters
        )
        copy = replace(
            c,
            model=SynapseModel(),
            pre_cells=sources.first + np.arange(c.size),
            pre=np.arange(c.size, dtype=np.int32),
            targets=[(twins[cells], at) for cells, at in c.targets],
            weight=c.sign
            * (np.resize(c.bounds()[1], c.size) if c.model.kind.is_bistable else c.magnitudes()),
            delay=np.full(c.size, 16, np.int32),
            learned=None,
        )
        self.network.add(copy)
        if c.size:
            self.network.add(sources)
            self.sources[copy] = sources
        return copy

    @staticmethod
    def _targets(connections: Connections) -> Ints:
        return connections.post_cells[connections.post]

    def strength(self, settings: list[Setting]) -> Floats:
        """Per cell, the sum of the codes of its synapses that have one of these settings."""
        total = np.zeros(self.n_cells)
        for c, parts in self.settings.items():
            codes = self.layout.scale(c).codes(c.magnitudes())
            for setting, at in parts:
                if setting in settings:
                    total += np.bincount(self._targets(c)[at], codes[at], self.n_cells)
        return total

    def _inject(self, currents: Floats) -> None:
        for cells in self.network.neurons:
            name = self.laws.knobs.injection if cells.model.kind.is_native else "i_offset"
            self.network.change(cells, parameters={**cells.parameters, name: currents[cells.span]})

    def measure(
        self,
        calibration: Calibration | None,
        duration: float,
        currents: Floats,
        rates: dict[Setting, Floats],
        events_until: float = np.inf,
        wait: float = 0.0,
    ) -> Spikes:
        """Drive each cell with a current in nA, and its synapses with regular, staggered events.

        The current begins after `wait` ms, and the spikes until then are left out.
        """
        stimulus = duration, currents, rates, events_until, wait
        drives = currents.tobytes(), [(setting, x.tobytes()) for setting, x in rates.items()]
        question = settings_of(calibration), duration, drives, events_until, wait
        return recalled(self.design, question, lambda: self._measure(calibration, *stimulus))

    def _measure(
        self, calibration: Calibration | None, duration: float, currents: Floats,
        rates: dict[Setting, Floats], events_until: float, wait: float,
    ) -> Spikes:  # fmt: skip
        thinning: Floats = np.ones(self.n_cells)
        if calibration and not self.chip.words_per_row:  # send fewer events, but regular ones
            packing = self.layout.packing
            thinning = calibration.code_factors(packing.chip_of, packing.first_row)
            calibration = replace(calibration, scaling=np.ones(calibration.scaling.shape))
        for c, sources in self.sources.items():
            targets, rate = self._targets(c), np.zeros(c.size)
            for setting, at in self.settings[c]:
                if setting in rates:
                    rate[at] = (rates[setting] * thinning)[targets[at]]
            # The first event comes one period after the start, so the starts lie in the past.
            start = -self.phases[c] * 1000 / np.maximum(rate, 1e-9)
            timing = dict(beta=rate * REGULAR, start=start, duration=events_until - start)
            self.network.change(sources, parameters={**sources.parameters, **timing})
        self.mapper.use(calibration)
        self.device.restart()
        self.device.streams.rewind(Purpose.SPIKE_SOURCE)  # every measurement has the same events
        if wait:
            self._inject(np.zeros(currents.size))
            spikes_of(self.device, self.mapper, wait, self.logged)
        self._inject(currents)
        return Spikes(*spikes_of(self.device, self.mapper, duration, self.logged), self.n_cells)
