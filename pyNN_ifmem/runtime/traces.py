"""Recorded data as plain arrays, from which Neo objects are built anew for every read."""

import json
from collections.abc import Callable, Collection
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Protocol

import neo
import numpy as np
import quantities as pq

from .._core import undo
from .._util.arrays import Bools, Floats, Ints
from .._util.grid import TimeGrid
from .._util.memory import require_memory
from .._util.saved import Saved, Tree
from .._util.units import milliseconds
from ..network import Cells, Connections, Current
from .annotations import checked, decode, encode
from .device import Sampling

FEW_PARTS, SPIKES_PER_PART = 256, 64  # for more parts that are smaller on average, joining pays


class Clock(Protocol):
    """What a recording must know of its simulation."""

    grid: TimeGrid
    segment_counter: int
    running: bool  # whether there has been a run since the latest reset

    @property
    def now(self) -> int: ...


@dataclass
class Stretch:
    """What was recorded of one subject between two resets, or since it was last cleared."""

    number: int
    start: int  # steps
    stop: int = -1  # until it is closed
    annotations: dict[str, Any] = field(default_factory=dict)
    began: datetime = field(default_factory=datetime.now)
    samplings: list[Sampling] = field(default_factory=list)
    spikes: list[tuple[Ints, Floats]] = field(default_factory=list)
    spiking: Bools | None = None  # whose spikes were recorded
    cleared: dict[str, int] = field(default_factory=dict)  # the step, of those cleared on their own
    # The last part of `spikes` that has been counted, its place there, and the counts by cell.
    _counted: tuple[object, int, Ints] | None = None

    def start_of(self, variable: str) -> int:
        """Return the step from which on it holds a variable, or "spikes"."""
        return self.cleared.get(variable, self.start)

    def without(self, variables: Collection[str], step: int) -> "Stretch":
        """Return a copy in which these variables begin anew at this step."""
        return replace(
            self,
            samplings=[own for own in self.samplings if own.variable not in variables],
            spikes=[] if "spikes" in variables else self.spikes,
            cleared=self.cleared | dict.fromkeys(variables, step),
        )

    def variables(self) -> list[str]:
        return list(dict.fromkeys(sampling.variable for sampling in self.samplings))

    def signal(
        self, variable: str, wanted: Bools | None, *, units: str, grid: TimeGrid,
        shows_edits: bool = False,
    ) -> neo.AnalogSignal | None:  # fmt: skip
        """Return a variable of the wanted channels, or None if none of them has recorded it.

        Samples lie on multiples of the interval, and those that were not taken are NaN. With
        `shows_edits`, a sample between two runs has what the user set there.
        """
        parts = [sampling for sampling in self.samplings if sampling.variable == variable]
        interval = parts[-1].interval
        distinct = {id(part.indices): part.indices for part in parts}
        indices = np.unique(np.concatenate(list(distinct.values())))
        if wanted is not None:
            indices = indices[wanted[indices]]
        if not indices.size:
            return None
        first = -(-self.start_of(variable) // interval)
        n_samples = max(part.first_step // interval + len(part.samples) for part in parts) - first
        require_memory(
            8 * n_samples * indices.size,
            f"Reading {n_samples} samples of {variable} from {indices.size} channels",
            "Read a part of the population at a time.",
        )
        values = np.full((n_samples, indices.size), np.nan)
        places = {
            key: np.intersect1d(indices, some, assume_unique=True, return_indices=True)[1:]
            for key, some in distinct.items()
        }
        # Two runs both sample the moment between them. A state is what the first run reached,
        # and an injected current is what the second one applies.
        if not (shows_edits or isinstance(parts[0].subject, Current)):
            parts.reverse()
        for part in parts:
            row = part.first_step // interval - first
            columns, own = places[id(part.indices)]
            if columns.size == indices.size == part.indices.size:
                columns = own = slice(None)
            values[row : row + len(part.samples), columns] = part.samples[:, own]
        return neo.AnalogSignal(
            values,
            units=units,
            t_start=float(grid.ms(first * interval)) * pq.ms,
            sampling_period=float(grid.ms(interval)) * pq.ms,
            name=variable,
            array_annotations={"channel_index": indices},
        )

    def all_spikes(self) -> tuple[Ints, Floats]:
        """Return the cell's index and the time of every spike."""
        if len(self.spikes) != 1:
            indices, times = zip((np.empty(0, np.int32), np.empty(0)), *self.spikes, strict=True)
            undo.setattr(self, "spikes", [(np.concatenate(indices), np.concatenate(times))])
        return self.spikes[0]

    def spike_counts(self, n_cells: int) -> Ints:
        """Return each cell's number of spikes. A closed loop pays only for the new ones."""
        last, n_parts, counts = self._counted or (None, 0, np.zeros(n_cells, np.int64))
        if n_parts > len(self.spikes) or (n_parts and self.spikes[n_parts - 1] is not last):
            n_parts, counts = 0, np.zeros(n_cells, np.int64)  # they were joined or cleared
        if n_parts == len(self.spikes):
            return counts
        for indices, _ in self.spikes[n_parts:]:
            counts = counts + np.bincount(indices, minlength=n_cells)
        if len(self.spikes) > FEW_PARTS and len(self.spikes) * SPIKES_PER_PART > counts.sum():
            self.all_spikes()  # many small arrays take more memory than their spikes
        self._counted = self.spikes[-1], len(self.spikes), counts
        return counts

    def save(self, grid: TimeGrid) -> Tree:
        notes = json.dumps([self.began.isoformat(), encode(self.annotations)], default=str)
        tree: Tree = {"number": self.number, "span": grid.ms([self.start, self.stop])}
        tree["notes"], tree["samples"] = np.frombuffer(notes.encode(), np.uint8), {}
        for k, s in enumerate(self.samplings):
            times = {"start": grid.ms(s.first_step), "interval": grid.ms(s.interval)}
            tree["samples"][str(k)] = {
                s.variable: times | {"indices": s.indices, "values": s.samples}
            }
        if self.cleared:
            tree["cleared"] = {name: grid.ms(step) for name, step in self.cleared.items()}
        if self.spiking is not None:
            tree["spiking"], (tree["cells"], tree["times"]) = self.spiking, self.all_spikes()
        return tree

    @classmethod
    def read(cls, saved: Saved, tracer: "Tracer") -> "Stretch":
        """Return the stretch that save() wrote, checked."""
        grid, size = tracer.clock.grid, tracer.n_channels
        began, annotations = json.loads(
            saved.array("notes", "u", None).tobytes(), object_hook=decode
        )
        start, stop = saved.steps("span", grid, 2).tolist()
        number = int(saved.ints("number", ()))
        stretch = cls(
            number,
            start,
            stop,
            annotations=checked(annotations),
            began=datetime.fromisoformat(began),
        )
        for name in saved / "cleared":
            stretch.cleared[name] = int((saved / "cleared").steps(name, grid, (), earliest=start))
            saved.require(stretch.cleared[name] <= stop, f"cleared/{name}")
        for k in range(len(saved / "samples")):
            (variable,) = saved / "samples" / k
            own = saved / "samples" / k / variable
            first = int(own.steps("start", grid, (), earliest=stretch.start_of(variable)))
            interval = int(own.steps("interval", grid, (), earliest=1))
            indices = own.ints("indices", below=size)
            values = own.array("values", "fi", (len(own.tree["values"]), indices.size))
            own.require(variable in tracer.variables and (np.diff(indices) > 0).all(), "indices")
            own.require(first + (len(values) - 1) * interval <= stop, "values")
            stretch.samplings.append(
                Sampling(
                    tracer.subject,
                    variable,
                    indices,
                    first_step=first,
                    interval=interval,
                    samples=values,
                )
            )
        if "spiking" in saved:
            stretch.spiking, cells = saved.bools("spiking", size), saved.ints("cells", below=size)
            stretch.spikes = [(cells, saved.floats("times", cells.size, least=0.0))]
            saved.require(stretch.spikes[0][1] <= grid.ms(stop), "times")
        return stretch


class Tracer:
    """Keeps the recordings of one population, projection or current source."""

    def __init__(
        self,
        clock: Clock,
        subject: Cells | Connections | Current,
        variables: tuple[str, ...],
        convert: Callable[[str, Floats], Floats] | None = None,
    ):
        self.clock = clock
        self.subject = subject
        self.variables = variables  # all that can be sampled
        self.convert = convert
        self.watched: dict[str, Ints] = {}
        self.spiking: Bools | None = None  # whose spikes are being recorded
        self.interval = 1  # steps
        self.closed: list[Stretch] = []
        self.open = Stretch(clock.segment_counter, clock.now)

    @property
    def name(self) -> str:
        return (
            "a current source" if isinstance(self.subject, Current) else f"'{self.subject.label}'"
        )

    @property
    def n_channels(self) -> int:
        return self.subject.size

    def sample_every(self, sampling_interval: float | None) -> None:
        """Set the sampling interval in ms, unless it is None or clashes with the one in use."""
        if sampling_interval is None:
            return
        grid, interval = self.clock.grid, milliseconds(sampling_interval, "sampling_interval")
        steps = int(grid.nearest(interval))
        if steps < 1 or not grid.is_on(interval):
            raise ValueError(
                f"The sampling interval of {self.name}, {interval:g} ms, must be a positive "
                f"multiple of the time step, {grid.dt:g} ms."
            )
        if steps != self.interval and (self.watched or self.open.samplings):
            raise ValueError(
                f"All of {self.name} is sampled every {grid.ms(self.interval):g} ms, so nothing "
                f"in it can be sampled every {interval:g} ms. Use one sampling interval."
            )
        undo.setattr(self, "interval", steps)

    def watch(self, variable: str, indices: Ints) -> None:
        """Record a variable of these channels too."""
        joined = np.union1d(self.watched.get(variable, indices), indices)
        undo.setattr(self, "watched", self.watched | {variable: joined})

    def watch_spikes(self, mask: Bools) -> None:
        """Record the spikes of these cells too."""
        undo.setattr(self, "spiking", mask if self.spiking is None else mask | self.spiking)

    def stop(self) -> None:
        """Record nothing more. What has been recorded stays."""
        undo.save(self)
        if self.clock.now > self.open.start:
            self.open = self.present()
        self.watched = {}
        if self.spiking is not None:
            self.spiking = np.zeros_like(self.spiking)

    def keep(self, sampling: Sampling) -> None:
        """Add a run's samples to the open stretch."""
        if len(sampling.samples):
            if self.convert:
                converted = self.convert(sampling.variable, sampling.samples)
                sampling = replace(sampling, samples=converted)
            undo.append(self.open.samplings, sampling)

    def present(self) -> Stretch:
        """Return the open stretch, as it would be if it were closed now."""
        self.open.all_spikes()  # joins them once, for this and every later read
        stretch = copy(self.open)
        stretch.stop, stretch.spiking = self.clock.now, self.recorded_spiking()
        return stretch

    def recorded_spiking(self) -> Bools | None:
        """Return whose spikes the open stretch holds, or None if none were recorded."""
        if self.open.spiking is None or self.spiking is None:
            return self.open.spiking if self.spiking is None else self.spiking
        return self.open.spiking | self.spiking

    def stretches(self) -> list[Stretch]:
        """Return the stretches that hold a run."""
        return [*self.closed, self.present()] if self.clock.running else list(self.closed)

    def close_segment(self, annotations: dict[str, Any]) -> None:
        """End the open stretch, with these annotations, as the clock goes back to zero."""
        undo.save(self)
        if self.clock.now > self.open.start:
            stretch = self.present()
            stretch.annotations = dict(annotations)
            undo.append(self.closed, stretch)
        number = self.clock.segment_counter
        self.open = Stretch(number + 1 if self.clock.running else number, start=0)

    def clear(self) -> None:
        """Drop all that has been recorded, and go on recording."""
        undo.save(self)
        self.closed = []
        self.open = Stretch(self.clock.segment_counter, self.clock.now)

    def clear_only(self, variables: Collection[str]) -> None:
        """Drop what has been recorded of these variables, which may include "spikes"."""
        held = set(self.watched)
        for stretch in (*self.closed, self.present()):
            held.update(stretch.variables(), [] if stretch.spiking is None else ["spikes"])
        if held.issubset(variables):
            self.clear()
            return
        undo.save(self)
        self.closed = [stretch.without(variables, stretch.stop) for stretch in self.closed]
        self.open = self.open.without(variables, self.clock.now)

    def save(self) -> Tree:
        stretches, grid = [*self.closed, self.present()], self.clock.grid
        watched: Tree = dict(self.watched)
        if self.spiking is not None:
            watched["spikes"] = self.spiking.nonzero()[0]
        return {
            "watched": watched,
            "interval": grid.ms(self.interval),
            "segment": {str(i): stretch.save(grid) for i, stretch in enumerate(stretches)},
        }

    def lacks(self, saved: Saved) -> str:
        """Name something that a checkpoint records and this does not, or return ""."""
        grid, watched = self.clock.grid, saved / "watched"
        own = self.watched | {
            "spikes": np.flatnonzero([] if self.spiking is None else self.spiking)
        }
        for name in watched:
            if missing := np.setdiff1d(watched.ints(name), own.get(name, [])).size:
                return f"{name} from {missing} channel(s) of {self.name}"
        interval = int(saved.steps("interval", grid, (), earliest=1))
        latest = saved / "segment" / (len(saved / "segment") - 1)
        if interval != self.interval and (
            set(watched) - {"spikes"} or (self.watched and latest / "samples")
        ):
            return f"{self.name} at a sampling interval of {grid.ms(interval):g} ms"
        return ""

    def restore(self, saved: Saved) -> None:
        """Take the recorded data. What is being recorded stays as it is."""
        self.clear()
        if segments := saved / "segment":
            *self.closed, self.open = (
                Stretch.read(segments / i, self) for i in range(len(segments))
            )
            segments.require(self.open.start <= self.open.stop == self.clock.now, "span")
            if self.open.samplings:
                self.interval = self.open.samplings[-1].interval
