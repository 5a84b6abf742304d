"""Spike sources in the core's layout."""

import numpy as np

from ..._core import undo
from ..._core.arrays import join_lists
from ..._core.counts import PoissonCounts
from ..._core.paths import FastPath
from ..._core.sources import ListedSpikes, RenewalSpikes, SpikeSources
from ..._util.arrays import Bools, Floats, Ints, starts
from ..._util.memory import require_memory
from ..._util.saved import Saved, Tree, in_units
from ..._util.seeds import Purpose
from ...exceptions import counted
from ...network import Cells
from ...network.models.sources import Phases, Renewal
from .components import Component, DeviceContext

NOTHING: Ints = np.empty(0, np.int64)
# Poisson spikes a step, from which a count for each step is the cheaper way: of one source, and of
# a whole population of such sources. No source's way depends on the rate of another.
BUSY, BUSY_POPULATION = 1 / 4, 2.0
SPAN, SHAPE, SCALE = slice(0, 2), 2, 3  # columns of the phases in pyx/sources/sources.pyx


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
        """Build `cores`, and keep the state."""
        raise NotImplementedError

    def expected_spikes(self, start: int, stop: int) -> float:
        """Return how many spikes will be drawn between two steps. Listed ones do not count."""
        return 0.0


class ListedSourceState(SourceState):
    """Sources that fire at listed times. `cursor` is each cell's next entry in the list."""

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
        """Return the time, the cell and the step of each entry."""
        times, first = join_lists(self.cells.parameters["spike_times"].tolist())
        owners = np.arange(self.cells.size).repeat(first[1:] - first[:-1])
        return times, owners, self.grid.ceiling(times)

    def _just_played(self) -> Ints:
        """Return how many spikes each cell has played in the present step."""
        at = (self.steps == self.engine.now).nonzero()[0]
        owners = self.owners[at]
        return np.bincount(owners[at < self.cursor[owners]], minlength=self.cells.size)

    def _count_missed(self, owners: Ints, steps: Ints) -> int:
        """Return how many of these entries lie in the past and were not listed before."""
        size, past = self.cells.size, steps < self.engine.now
        if not past.any():
            return self.n_missed
        known = np.isin((steps * size + owners)[past], self.steps * size + self.owners)
        return self.n_missed + int(np.count_nonzero(~known))

    def _play_from_now(self, owners: Ints, steps: Ints, just_played: Ints) -> None:
        """Take a new list. A spike of this very step is played, unless it has just been."""
        size, now = self.cells.size, self.engine.now
        first = starts(owners, size)
        self.owners, self.steps = owners, steps
        self.cursor = (
            first[:-1]
            + np.bincount(owners[steps < now], minlength=size)
            + np.minimum(just_played, np.bincount(owners[steps == now], minlength=size))
        )
        self.noted = self.cursor.copy()
        self.cores = [ListedSpikes(self.cells.first, self.cursor, first[1:], steps=steps)]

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
        self.times = np.minimum(times, self.grid.ms(steps))
        self.n_missed = 0

    def take_played(self) -> Ints:
        """Return the entries played since the last call. Their times may be off the grid."""
        counts = self.cursor - self.noted
        undo.save(self)
        self.noted = self.cursor.copy()
        return np.arange(counts.sum()) + np.repeat(self.cursor - np.cumsum(counts), counts)

    def save(self) -> Tree:
        missed = self._count_missed(*self._listed()[1:])
        return {"just_played": self._just_played(), "missed": missed}

    def restore(self, saved: Saved) -> None:
        """Take the past spikes from the present list, and this step's from the file."""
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
    """Return the sum of each cell's highest rate, given where each one's phases begin."""
    peaks = rates if rates.size < first.size else np.maximum.reduceat(rates, first[:-1])
    return float(np.add.reduce(peaks))


class RenewalSourceState(SourceState):
    """Sources whose spikes are drawn. Times are in steps, and need not be whole.

    If counting is allowed, busy Poisson phases are silent in RenewalSpikes, and PoissonCounts
    plays them.
    """

    previous: Floats  # spike of each cell
    upcoming: Floats
    phase: Ints
    counts: PoissonCounts | None = None  # the latest
    skips_busy = True  # whether `upcoming` was drawn with the busy phases silent

    def __init__(self, cells: Cells, index: int, context: DeviceContext):
        super().__init__(cells, index, context)
        self.may_count = self.engine.paths.allows(FastPath.COUNTED_SOURCES)
        self.lasting_streams = context.streams.of(Purpose.SPIKE_SOURCE, index)

    def _build(self, edited: Bools | None) -> None:
        size = self.cells.size
        if self.is_fresh:
            self.previous, self.upcoming = np.full(size, -np.inf), np.full(size, np.inf)
            self.phase = np.zeros(size, np.int64)
            redrawn: Ints = np.arange(size)
        else:
            self.upcoming, self.phase = self.upcoming.copy(), self.phase.copy()
            redrawn = NOTHING if edited is None else edited.nonzero()[0]
        self.streams = self.lasting_streams.copy()
        self.phases = first, table, dead_time, rates = self._phases()
        self.load = self.timed_load = peak_load(first, rates)
        self.cores = []
        if (is_busy := self._busy_phases(self.phases)) is not None:
            owners = np.arange(size).repeat(first[1:] - first[:-1])
            is_redrawn = np.zeros(size, bool)
            is_redrawn[redrawn] = True
            if self.may_count:
                self.cores += self._counted(owners[is_busy], table[is_busy, SPAN], rates[is_busy])
                self.timed_load = peak_load(first, np.where(is_busy, 0.0, rates))
                table = table.copy()
                table[is_busy, SCALE] = np.inf
                # A checkpoint that was written without counting has spikes drawn in such phases.
                rows = np.minimum(first[:-1] + self.phase, first[1:] - 1)
                is_redrawn |= is_busy[rows] & (self.upcoming < np.inf)
            elif self.skips_busy:  # and one that was written with it has none
                is_redrawn[owners[is_busy]] = True
            redrawn = is_redrawn.nonzero()[0]
        self.skips_busy = self.may_count
        core = RenewalSpikes(
            self.cells.first, self.streams, self.previous, upcoming=self.upcoming, phase=self.phase
        )
        core.configure(first, table, dead_time, cells=redrawn, now=self.engine.now)
        self.cores.append(core)

    def _phases(self) -> Phases:
        """Return the phases that are to be played."""
        kind = self.cells.model.kind
        assert isinstance(kind, Renewal)
        return kind.phases(self.cells.parameters, self.grid)

    def _busy_phases(self, phases: Phases) -> Bools | None:
        """Return which phases are worth counting, or None if no rate is high enough."""
        first, table, dead_time, rates = phases
        busy = max(BUSY, BUSY_POPULATION / self.cells.size)
        if self.load < busy or rates[rates.argmax()] < busy:
            return None
        is_poisson = (table[:, SHAPE] == 1) & (dead_time == 0).repeat(first[1:] - first[:-1])
        return (rates >= busy) & is_poisson

    def _counted(self, owners: Ints, spans: Floats, rates: Floats) -> list[SpikeSources]:
        """Return the source that counts these phases' spikes, in a list, if there are any."""
        if not owners.size:
            return []
        first = np.concatenate([[True], owners[1:] != owners[:-1], [True]]).nonzero()[0]
        members = owners[first[:-1]]
        keys = self.context.streams.of_this_trial(self.index)[members]
        cells = (self.cells.first + members).astype(np.int32)
        phases = np.column_stack([spans, rates])
        self.counts = PoissonCounts(cells, keys, first, phases=phases, predecessor=self.counts)
        return [self.counts]

    def end_run(self) -> None:
        """Keep the draws, if a step has been taken. A run of no length thus leaves no trace."""
        if not self.is_fresh:
            self.lasting_streams[:] = self.streams

    def expected_spikes(self, start: int, stop: int) -> float:
        begins, ends = np.clip(self.phases.table[:, SPAN].T, start, stop)
        return float((ends - begins) @ self.phases.rates)

    def save(self) -> Tree:
        tree: Tree = {
            **in_units("previous_spike", self.previous, self.grid.dt),
            **in_units("next_spike", self.upcoming, self.grid.dt),
            "phase": self.phase,
        }
        if not self.skips_busy:
            tree["all_drawn"] = True
        return tree

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.skips_busy = "all_drawn" not in saved
        kind, size = self.cells.model.kind, self.cells.size
        assert isinstance(kind, Renewal)
        self.previous = saved.from_units("previous_spike", self.grid.dt, size)
        self.upcoming = saved.from_units("next_spike", self.grid.dt, size)
        self.phase = saved.ints("phase", size)
        edited = self.context.network.edits.get(self.cells, {}).get("parameters", False)
        n_phases = np.diff(kind.phases(self.cells.parameters, self.grid).first)
        saved.require((self.phase < n_phases) | (self.upcoming == np.inf) | edited, "phase")
        saved.require(self.upcoming >= self.engine.now - 1, "next_spike")
