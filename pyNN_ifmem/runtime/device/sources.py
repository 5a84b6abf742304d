"""Spike sources in the core's layout."""

import numpy as np

from ..._core import undo
from ..._core.counts import PoissonCounts
from ..._core.sources import ListedSpikes, RenewalSpikes, SpikeSources
from ..._util.arrays import Bools, Floats, Ints, starts
from ..._util.memory import require_memory
from ..._util.saved import Saved, Tree, in_units
from ..._util.seeds import Purpose
from ...exceptions import counted
from ...network import Cells
from ...network.models.sources import Renewal
from .components import Component, DeviceContext

NOTHING: Ints = np.empty(0, np.int64)
# Poisson spikes a step, from which a count for each step is the cheaper way: of one source, and of
# a whole population of such sources. No source's way depends on the rate of another.
BUSY, BUSY_POPULATION = 1 / 4, 2.0


class SourceState(Component):
    """A population of sources."""

    cores: list[SpikeSources]

    def __init__(self, cells: Cells, index: int, context: DeviceContext):
        super().__init__(context.engine)
        self.cells = cells
        self.index = index
        self.context = context
        self.grid = context.grid
        self.load = 0.0  # its peak number of spikes per step
        self.timed_load = 0.0  # the same of those that are drawn one by one

    def refresh(self, edited: Bools | None) -> None:
        """Take up the parameters, of which those of the `edited` cells are new."""
        if self.built_from != (stamp := self.cells.stamp()):
            undo.save(self)
            self._build(edited)
            self.built_from = stamp

    def _build(self, edited: Bools | None) -> None:
        raise NotImplementedError

    def expected_spikes(self, start: int, stop: int) -> float:
        """How many spikes will be drawn; listed ones are in memory already."""
        return 0.0


class ListedSourceState(SourceState):
    def __init__(self, cells: Cells, index: int, context: DeviceContext):
        super().__init__(cells, index, context)
        self._forget()

    def restart(self) -> None:
        super().restart()
        self._forget()

    def _forget(self) -> None:
        self.owners = self.steps = NOTHING
        self.cursor = np.zeros(self.cells.size, np.int64)
        self.n_missed = 0  # new spike times in the past that have not been warned of

    def _listed(self) -> tuple[Floats, Ints, Ints]:
        """The time, the cell and the step of each entry."""
        trains = self.cells.parameters["spike_times"]
        times = np.concatenate(list(trains))
        owners = np.repeat(np.arange(self.cells.size), [train.size for train in trains])
        return times, owners, self.grid.ceiling(times)

    def _just_played(self) -> Ints:
        was_played = np.arange(self.steps.size) < self.cursor[self.owners]
        at = was_played & (self.steps == self.engine.now)
        return np.bincount(self.owners[at], minlength=self.cells.size)

    def _count_missed(self, owners: Ints, steps: Ints) -> int:
        size, past = self.cells.size, steps < self.engine.now
        known = np.isin((steps * size + owners)[past], self.steps * size + self.owners)
        return self.n_missed + int(np.count_nonzero(~known))

    def _play_from_now(self, owners: Ints, steps: Ints, just_played: Ints) -> None:
        """A spike listed for this very step is played, unless it has just been."""
        size, now = self.cells.size, self.engine.now
        first = starts(owners, size)
        self.owners, self.steps = owners, steps
        self.cursor = (
            first[:-1]
            + np.bincount(owners[steps < now], minlength=size)
            + np.minimum(just_played, np.bincount(owners[steps == now], minlength=size))
        )
        self.noted = self.cursor.copy()
        self.cores = [ListedSpikes(self.cells.first, self.cursor, first[1:], steps)]

    def _build(self, edited: Bools | None) -> None:
        times, owners, steps = self._listed()
        if missed := self._count_missed(owners, steps):
            self.context.warn(
                (self.cells, "past"),
                f"Population '{self.cells.label}': {counted(missed, 'new spike time')} before the "
                f"present, {self.grid.ms(self.engine.now):g} ms, will be played only after a "
                "reset(). Spike times are absolute: add get_current_time() to them.",
            )
        self._play_from_now(owners, steps, self._just_played())
        self.times, self.n_missed = np.minimum(times, self.grid.ms(steps)), 0

    def take_played(self) -> Ints:
        """The entries played since the last call. Their times need not lie on the grid."""
        counts = self.cursor - self.noted
        undo.save(self)
        self.noted = self.cursor.copy()
        return np.arange(counts.sum()) + np.repeat(self.cursor - np.cumsum(counts), counts)

    def save(self) -> Tree:
        missed = self._count_missed(*self._listed()[1:])
        return {"just_played": self._just_played(), "missed": missed}

    def restore(self, saved: Saved) -> None:
        """The past is taken from the present list, and this step from the file."""
        super().restore(saved)
        just_played = saved.ints("just_played", self.cells.size)
        _, owners, steps = self._listed()
        past = steps < self.engine.now
        require_memory(
            32.0 * just_played.sum(dtype=float), "The spikes of one step", "Use an intact file."
        )
        more = np.repeat(np.arange(self.cells.size), just_played)
        self.owners = np.append(owners[past], more)
        self.steps = np.append(steps[past], np.full(more.size, self.engine.now))
        self.cursor[:] = self.steps.size
        self.n_missed = int(saved.ints("missed", ()))


def peak_load(first: Ints, rates: Floats) -> float:
    peaks = rates if rates.size < first.size else np.maximum.reduceat(rates, first[:-1])
    return float(np.add.reduce(peaks))


class RenewalSourceState(SourceState):
    """Times are in steps, and need not be whole.

    Busy Poisson phases are silent here, and PoissonCounts plays them.
    """

    previous: Floats  # spike of each cell
    upcoming: Floats
    phase: Ints
    counts: PoissonCounts | None = None  # the latest

    def __init__(self, cells: Cells, index: int, context: DeviceContext):
        super().__init__(cells, index, context)
        self.lasting_streams = context.streams.of(Purpose.SPIKE_SOURCE, index)

    def _build(self, edited: Bools | None) -> None:
        kind, size = self.cells.model.kind, self.cells.size
        assert isinstance(kind, Renewal)
        if self.is_fresh:
            self.previous, self.upcoming = np.full(size, -np.inf), np.full(size, np.inf)
            self.phase = np.zeros(size, np.int64)
            redrawn: Ints = np.arange(size)
        else:
            self.upcoming, self.phase = self.upcoming.copy(), self.phase.copy()
            redrawn = NOTHING if edited is None else edited.nonzero()[0]
        self.streams = self.lasting_streams.copy()
        self.phases = first, table, dead_time, rates = kind.phases(self.cells.parameters, self.grid)
        self.load = self.timed_load = peak_load(first, rates)
        self.cores, busy = [], max(BUSY, BUSY_POPULATION / size)
        if self.load >= busy and rates[rates.argmax()] >= busy:
            owners = np.arange(size).repeat(first[1:] - first[:-1])
            is_busy = (rates >= busy) & (table[:, 2] == 1) & (dead_time[owners] == 0)
            self.cores += self._counted(owners[is_busy], table[is_busy, :2], rates[is_busy])
            self.timed_load = peak_load(first, rates * ~is_busy)
            table = table.copy()
            table[is_busy, 3] = np.inf
            # An older checkpoint may have drawn the next spike of such a phase.
            rows = np.minimum(first[:-1] + self.phase, first[1:] - 1)
            is_redrawn = is_busy[rows] & (self.upcoming < np.inf)
            is_redrawn[redrawn] = True
            redrawn = is_redrawn.nonzero()[0]
        core = RenewalSpikes(
            self.cells.first, self.streams, self.previous, self.upcoming, self.phase
        )
        core.configure(first, table, dead_time, redrawn, self.engine.now)
        self.cores.append(core)

    def _counted(self, owners: Ints, spans: Floats, rates: Floats) -> list[SpikeSources]:
        if not owners.size:
            return []
        first = np.concatenate([[True], owners[1:] != owners[:-1], [True]]).nonzero()[0]
        members = owners[first[:-1]]
        keys = self.context.streams.of_this_trial(self.index)[members]
        cells = (self.cells.first + members).astype(np.int32)
        phases = np.column_stack([spans, rates])
        self.counts = PoissonCounts(cells, keys, first, phases, self.counts)
        return [self.counts]

    def end_run(self) -> None:
        """Draws count only once a step has been taken, so a run of no length leaves no trace."""
        if not self.is_fresh:
            self.lasting_streams[:] = self.streams

    def expected_spikes(self, start: int, stop: int) -> float:
        begins, ends = np.clip(self.phases.table[:, :2].T, start, stop)
        return float((ends - begins) @ self.phases.rates)

    def save(self) -> Tree:
        return (
            in_units("previous_spike", self.previous, self.grid.dt)
            | in_units("next_spike", self.upcoming, self.grid.dt)
            | {"phase": self.phase}
        )

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        kind, size = self.cells.model.kind, self.cells.size
        assert isinstance(kind, Renewal)
        self.previous = saved.from_units("previous_spike", self.grid.dt, size)
        self.upcoming = saved.from_units("next_spike", self.grid.dt, size)
        self.phase = saved.ints("phase", size)
        edited = self.context.network.edits.get(self.cells, {}).get("parameters", False)
        n_phases = np.diff(kind.phases(self.cells.parameters, self.grid).first)
        saved.require((self.phase < n_phases) | (self.upcoming == np.inf) | edited, "phase")
        saved.require(self.upcoming >= self.engine.now - 1, "next_spike")
