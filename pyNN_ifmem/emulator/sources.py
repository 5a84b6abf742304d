"""Spike sources in the core's layout."""

import numpy as np

from .._core.sources import ListedSpikes, RenewalSpikes, SpikeSources
from .._util.arrays import Floats, Ints, starts
from .._util.grid import TimeGrid
from .._util.seeds import Purpose, streams
from ..exceptions import WarnOnce, counted
from ..network import Cells


class Player:
    """A population of sources. `load` is its peak number of spikes per step."""

    core: SpikeSources

    def __init__(self, cells: Cells, grid: TimeGrid):
        self.cells = cells
        self.grid = grid
        self.revision = -1
        self.load = 0.0

    def refresh(self, now: int) -> None:
        """Take up the parameters that changed."""
        if self.revision != self.cells.revision:
            self._configure(now)
            self.revision = self.cells.revision
            self.cells.altered[:] = False

    def restart(self) -> None:
        self.revision = -1
        self.cells.altered[:] = True

    def _configure(self, now: int) -> None:
        raise NotImplementedError

    def expected_spikes(self, start: int, stop: int) -> float:
        """How many spikes will be drawn; listed ones are in memory already."""
        return 0.0


class ListPlayer(Player):
    def __init__(self, cells: Cells, grid: TimeGrid, warn: WarnOnce):
        super().__init__(cells, grid)
        self.warn = warn
        self.restart()

    def restart(self) -> None:
        super().restart()
        self.owners: Ints = np.empty(0, np.int64)
        self.steps: Ints = np.empty(0, np.int64)
        self.cursor = np.zeros(self.cells.size, np.int64)

    def _configure(self, now: int) -> None:
        size = self.cells.size
        trains = self.cells.parameters["spike_times"]
        times = np.concatenate(list(trains))
        owners = np.repeat(np.arange(size), [train.size for train in trains])
        steps = self.grid.ceiling(times)
        first = starts(owners, size)

        # A spike listed for this very step is played, unless the old list has just played it.
        was_played = np.arange(self.steps.size) < self.cursor[self.owners]
        just_played = np.bincount(self.owners[was_played & (self.steps == now)], minlength=size)
        due_now = np.bincount(owners[steps == now], minlength=size)
        past = steps < now
        known = np.isin((steps * size + owners)[past], self.steps * size + self.owners)
        if missed := np.count_nonzero(~known):
            self.warn(
                (self.cells, "past"),
                f"Population '{self.cells.label}': {counted(missed, 'new spike time')} before the "
                f"present, {self.grid.ms(now):g} ms, will be played only after a reset(). Spike "
                "times are absolute: add get_current_time() to them.",
            )
        self.owners, self.steps = owners, steps
        self.cursor = (
            first[:-1]
            + np.bincount(owners[past], minlength=size)
            + np.minimum(just_played, due_now)
        )
        self.times = np.minimum(times, self.grid.ms(steps))
        self.noted = self.cursor.copy()
        self.core = ListedSpikes(self.cells.first, self.cursor, first[1:], steps)

    def take_played(self) -> Ints:
        """The entries played since the last call. Their times need not lie on the grid."""
        counts = self.cursor - self.noted
        entries = np.arange(counts.sum()) + np.repeat(self.cursor - np.cumsum(counts), counts)
        self.noted[:] = self.cursor
        return entries


class RenewalPlayer(Player):
    core: RenewalSpikes

    def __init__(self, cells: Cells, grid: TimeGrid, seed: int):
        super().__init__(cells, grid)
        self.streams = streams(seed, Purpose.SPIKE_SOURCE, cells.first + np.arange(cells.size))
        self.previous = np.full(cells.size, -np.inf)
        self.upcoming = np.full(cells.size, np.inf)
        self.phase = np.zeros(cells.size, np.int64)
        self.core = RenewalSpikes(
            cells.first, self.streams, self.previous, self.upcoming, self.phase
        )

    def restart(self) -> None:
        """The streams go on, so each trial has fresh spikes."""
        super().restart()
        self.previous[:] = -np.inf

    def _configure(self, now: int) -> None:
        p, per_ms = self.cells.parameters, self.grid.per_ms
        dead_time = p["tau_refrac"] * per_ms if "tau_refrac" in p else np.zeros(self.cells.size)
        if self.cells.model.kind == "varying_gamma":
            first_phase, phases = self._binned_phases()
            self.rates = 1 / (phases[:, 2] * phases[:, 3])
        else:
            first_phase = np.arange(self.cells.size + 1)
            phases = np.empty((self.cells.size, 4))
            phases[:, 0] = p["start"] * per_ms
            phases[:, 1] = (p["start"] + p["duration"]) * per_ms
            phases[:, 2] = p.get("alpha", 1.0)
            rates = p["beta" if "beta" in p else "rate"] * (self.grid.dt / 1000)
            with np.errstate(divide="ignore"):
                phases[:, 3] = 1 / rates - dead_time
            self.rates = rates / phases[:, 2]
        self.phases = phases
        self.load = float(self.rates.sum())
        self.core.configure(first_phase, phases, dead_time, self.cells.altered.nonzero()[0], now)

    def _binned_phases(self) -> tuple[np.ndarray, Floats]:
        p, per_ms = self.cells.parameters, self.grid.per_ms
        rows = []
        for i, edges in enumerate(p["tbins"]):
            span = p["start"][i], p["start"][i] + p["duration"][i]
            limits = np.clip(np.append(edges, np.inf), *span) * per_ms
            rows.append(
                np.column_stack([limits[:-1], limits[1:], p["a"][i], p["b"][i] * 1000 * per_ms])
            )
        return np.cumsum([0, *map(len, rows)]), np.concatenate(rows)

    def expected_spikes(self, start: int, stop: int) -> float:
        active = np.clip(self.phases[:, 1], start, stop) - np.clip(self.phases[:, 0], start, stop)
        return float(active @ self.rates)
