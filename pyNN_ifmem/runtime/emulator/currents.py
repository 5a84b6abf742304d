"""Current sources in the core's layout."""

from collections import defaultdict
from collections.abc import Hashable, Mapping

import numpy as np

from ..._core import undo
from ..._core.currents import Injector, Waveforms
from ..._core.neurons import NeuronField
from ..._core.paths import FastPaths
from ..._util.arrays import Array, Floats, Ints
from ..._util.grid import TimeGrid
from ..._util.seeds import Purpose, streams
from ...network import Cells, Current, Network
from ...network.parts import Fold
from ..device.streams import Streams
from .neurons import PopulationState

Live = dict[Current, tuple[int, int]]  # each source's number, and the step at which it ends


class CurrentState:
    """Holds the sources that have yet to end. Each has a waveform, or one for each target."""

    def __init__(
        self,
        network: Network,
        populations: Mapping[Cells, PopulationState],
        random: Streams,
        *,
        grid: TimeGrid,
        paths: FastPaths,
    ):
        self.network = network
        self.populations = populations
        self.random = random
        self.grid = grid
        self.paths = paths
        self._forget()

    def restart(self) -> None:
        if self.network.currents:
            self._forget()

    def _forget(self) -> None:
        undo.save(self)
        self._live: Fold[Live] = Fold()
        self._built_from: Live | None = None
        self.first: dict[Current, int] = {}  # of each source's amplitudes
        self.amplitudes: Floats = np.zeros(0)
        self.core = Injector()

    def amplitudes_of(self, current: Current) -> Floats:
        """Return an array that begins with a source's present amplitudes."""
        if current in self.first:
            return self.amplitudes[self.first[current] :]
        return np.zeros(current.size)

    def configure(self, now: int) -> None:
        """Take up the sources that were added or changed, and drop those that have ended."""

        def update(live: Live, first: int, new: list[Current]) -> Live:
            ends = {c: (i, c.kind.end(c.parameters, self.grid)) for i, c in enumerate(new, first)}
            return {c: own for c, own in (live | ends).items() if own[1] > now}

        live = self._live.get(None, self.network.currents, dict, update)
        if live is not self._built_from and self.network.currents:
            undo.save(self)
            self._build(live)
            self._built_from = live

    def _seeds(self, live: Live) -> dict[Current, Array]:
        """Return the seed of each of each source's waveforms."""
        numbers = np.array([number for number, _ in live.values()])
        usual = self.random.seeds(Purpose.CURRENT_SOURCE, numbers) if live else []
        seeds = {}
        for current, seed in zip(live, usual, strict=True):
            seeds[current] = np.array([seed], np.uint64)
            if "seed" in current.parameters or current.kind.is_independent:
                own = int(current.parameters["seed"][0]) if "seed" in current.parameters else seed
                channels = np.arange(current.size)
                seeds[current] = streams(own, Purpose.CURRENT_SOURCE, self.random.trial, channels)
        return seeds

    def _build(self, live: Live) -> None:
        groups: dict[Hashable, list[Current]] = defaultdict(list)
        for current in live:
            groups[current.kind.schedule(current.parameters) or current].append(current)
        seeds = self._seeds(live)
        self.first = {}
        size = 0
        waveforms: list[Waveforms] = []
        for group in groups.values():
            for current in group:
                self.first[current] = size
                size += current.size
            kind, sizes = group[0].kind, [current.size for current in group]
            p = {
                name: np.repeat([c.parameters[name][0] for c in group], sizes)
                for name in kind.free_within_schedule
            }
            own = np.concatenate([seeds[current] for current in group])
            waveforms.append(kind.waveforms({**group[0].parameters, **p}, self.grid, own))
        for population in self.populations.values():  # a source may have been ended by an edit
            undo.save_contents(population.state[:, NeuronField.INJECTED])
            population.state[:, NeuronField.INJECTED] = 0.0
        self.amplitudes = np.zeros(size)
        arrays = [population.flat_state for population in self.populations.values()]
        source, address = self._links(live)
        self.core = Injector(
            waveforms, self.amplitudes, source, address=address, arrays=arrays, paths=self.paths
        )

    def _links(self, live: Live) -> tuple[Ints, Ints]:
        """Return the index of the amplitude, and the address, of each injection."""
        if not live:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        addresses = np.zeros(self.network.n_cells, np.int64)
        for cells, population in self.populations.items():
            positions = population.positions(NeuronField.INJECTED, population.everyone)
            addresses[cells.span] = population.flat_state.ctypes.data + 8 * positions
        links: list[Ints] = []
        for current in live:
            numbers = current.target_numbers()
            own = np.arange(numbers.size) if current.kind.is_independent else np.zeros_like(numbers)
            links.append(np.array([self.first[current] + own, addresses[numbers]]))
        sources, targets = np.concatenate(links, axis=1)
        return sources, targets
