"""Plays samples into a network, one after the other, and counts the spikes that it gives."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyNN import parameters

from .. import control, simulator
from .._util.arrays import Array, Floats, Ints
from .._util.units import milliseconds
from ..network.models.sources import Listed
from .layers import AnyGroup


class SpikeTap(simulator.Listener):
    """Collects the spikes of some cells, whether they are recorded or not."""

    def __init__(self, numbers: Ints):
        self.numbers = numbers
        self.runs: list[tuple[Ints, Floats]] = [(np.empty(0, np.int64), np.empty(0))]

    def before_run(self, state: simulator.State, stop: int, logged: Array) -> None:
        logged[self.numbers] = 1

    def after_run(self, state: simulator.State, run: simulator.CompletedRun) -> None:
        place = np.full(state.network.n_cells, -1)
        place[self.numbers] = np.arange(self.numbers.size)
        indices = place[run.cells]
        self.runs.append((indices[indices >= 0], run.times[indices >= 0]))


def play(
    source: AnyGroup, trains: list[Floats], numbers: Ints, *, duration: float
) -> tuple[Ints, Floats]:
    """Give the source these spike times, run, and return the spikes of the cells with `numbers`.

    Each spike is a place in `numbers` and a time in ms. The user's recordings go on as ever.
    """
    state, tap = simulator.state, SpikeTap(numbers)
    state.announce_read()
    state.collect_spikes()  # those of earlier runs are not for the tap
    source.set(spike_times=[parameters.Sequence(train) for train in trains])
    listeners = state.listeners
    try:
        state.listeners = (*listeners, tap)
        control.run(duration)
        state.announce_read()  # a listener may have put the run off
    finally:
        state.listeners = listeners
    indices, times = zip(*tap.runs, strict=True)
    return np.concatenate(indices), np.concatenate(times)


def checked_samples(spikes: Any, n_channels: int | None = None) -> list[Ints]:
    """Return each sample as whole counts by time and channel, or raise ValueError."""
    if not np.iterable(spikes) or not (samples := [np.asarray(sample) for sample in spikes]):
        raise ValueError("There is no sample. Give spike counts by sample, time and channel.")
    for k, sample in enumerate(samples):
        if sample.ndim != 2 or not sample.size:
            raise ValueError(
                f"Sample {k} has the shape {sample.shape}, and needs a time axis and a channel "
                "axis. Give an array by sample, time and channel, or a list of such samples."
            )
        n_channels = n_channels or sample.shape[1]
        if sample.shape[1] != n_channels:
            raise ValueError(
                f"Sample {k} has {sample.shape[1]} channels, and {n_channels} are expected. "
                "The axes are sample, time and channel."
            )
        is_numeric = sample.dtype.kind in "buif" and np.isfinite(sample).all()
        if not is_numeric or (sample < 0).any() or (sample % 1).any():
            raise ValueError(
                f"Sample {k} holds values that are not counts of spikes, which are whole and not "
                "negative. Turn a signal into spikes with sim.encoding first."
            )
    return [sample.astype(np.int64) for sample in samples]


def checked_times(step: float, gap: float) -> tuple[float, float]:
    """Return the step and the gap in ms, or raise ValueError."""
    step, gap = milliseconds(step, "The step"), milliseconds(gap, "The gap")
    if not (simulator.state.dt <= step < np.inf and 0 <= gap < np.inf):
        raise ValueError(
            f"The step is {step:g} ms and the gap {gap:g} ms. Give a step of at least the time "
            f"step, {simulator.state.dt:g} ms, and a gap that is not negative."
        )
    return step, gap


class Schedule:
    """When each step of each sample begins, in ms, if a gap follows every sample."""

    def __init__(self, samples: list[Ints], *, step: float, gap: float, start: float):
        self.samples, self.step = samples, step
        self.lengths = np.array([len(sample) for sample in samples])
        edges = np.append(0.0, np.cumsum(self.lengths * step + gap))
        self.duration = float(edges[-1])
        self.onsets = start + edges[:-1]

    def trains(self, dt: float) -> list[Floats]:
        """Return each channel's spike times. A step's spikes are spread evenly, from `dt` on."""
        steps = zip(self.onsets, self.lengths, strict=True)
        begins = np.concatenate([onset + self.step * np.arange(n) for onset, n in steps])
        trains = []
        for counts in np.concatenate(self.samples).T:
            at = np.repeat(np.arange(counts.size), counts)
            rank = np.arange(at.size) - (counts.cumsum() - counts)[at]
            trains.append(begins[at] + dt + (self.step - dt) * rank / counts[at])
        return trains

    def count(self, indices: Ints, times: Floats, n_cells: int) -> Ints:
        """Return the spikes by sample, step and cell, without those in the gaps."""
        sample = np.searchsorted(self.onsets, times, side="right") - 1
        step = ((times - self.onsets[sample]) // self.step).astype(np.int64)
        inside = (sample >= 0) & (step < self.lengths[sample])
        shape = self.lengths.size, int(self.lengths.max()), n_cells
        places = np.ravel_multi_index((sample[inside], step[inside], indices[inside]), shape)
        return np.bincount(places, minlength=np.prod(shape)).reshape(shape)


def responses(
    source: AnyGroup, samples: list[Ints], numbers: Ints, *, step: float, gap: float
) -> Ints:
    """Play checked samples, and return the counts of the cells with `numbers`, padded with 0."""
    dt = simulator.state.dt
    schedule = Schedule(samples, step=step, gap=gap, start=control.get_current_time())
    distinct, columns = np.unique(numbers, return_inverse=True)
    indices, times = play(source, schedule.trains(dt), distinct, duration=schedule.duration)
    # A spike bears the time at which its time step ends.
    return schedule.count(indices, times - dt / 2, distinct.size)[:, :, columns]


def numbers_of(group: AnyGroup) -> Ints:
    """Return the network's number of each cell, if the group is of the present simulation."""
    if not isinstance(group, AnyGroup):
        raise TypeError(f"Give a population, a view or an assembly, not a {type(group).__name__}.")
    for cells in getattr(group, "populations", [group]):
        cells._state.require_current(f"Population '{cells.label}'")
    return group._numbers()


def require_playable(source: AnyGroup) -> None:
    """Raise TypeError unless all of these cells play lists of spikes."""
    for cells, _ in simulator.state.network.by_population(numbers_of(source)):
        if not isinstance(cells.model.kind, Listed):
            raise TypeError(
                f"Population '{cells.label}' cannot play samples, since it is of the type "
                f"{cells.model.name}. Use a SpikeSourceArray."
            )


def warn_of_other_step(source: AnyGroup, step: float) -> None:
    """Warn if the source is the input of a graph that was imported with steps of another length."""
    own = getattr(source, "annotations", {}).get("step")
    if isinstance(own, float) and not np.isclose(own, step):
        simulator.state.warn(
            ("step", own, step),
            f"'{source.label}' belongs to a graph whose steps take {own:g} ms, but the samples are "
            f"played at {step:g} ms a step. Give step=network.step, or from_nir(step={step:g}).",
        )


def present(
    source: AnyGroup,
    spikes: ArrayLike | Sequence[ArrayLike],
    cells: AnyGroup,
    *,
    step: float = 10.0,
    gap: float = 300.0,
) -> Ints | list[Ints]:
    """Play samples into the network, and return the cells' spike counts by sample, time and cell.

    source  a SpikeSourceArray with a cell for each channel; its spike_times are replaced
    spikes  counts by sample, time and channel. Samples of different lengths come as a list, and
            then the result is a list too
    cells   any population, view or assembly; it need not be recorded
    step    the ms of one place on the time axis, over which its spikes are spread evenly
    gap     the ms of silence after each sample, in which the network forgets; spikes in a gap are
            not counted, so add empty steps to a sample if you need an answer that comes late

    The simulation runs on from the present time without a reset(), as a board does.
    """
    require_playable(source)
    numbers, samples = numbers_of(cells), checked_samples(spikes, source.size)
    step, gap = checked_times(step, gap)
    warn_of_other_step(source, step)
    counts = responses(source, samples, numbers, step=step, gap=gap)
    if all(len(sample) == counts.shape[1] for sample in samples):
        return counts
    return [own[: len(sample)] for own, sample in zip(counts, samples, strict=True)]
