"""A population's recordings, as Neo objects."""

import os
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import neo
import numpy as np
import pyNN
import quantities as pq
from pyNN import common, errors, recording

from .. import simulator
from .._core import undo
from .._core.undo import atomic
from .._util.arrays import Bools, Ints, stable_order, starts
from .._util.derived import Derived
from ..runtime.traces import Stretch, Tracer
from .trains import set_trains, spike_trains

Variables = str | Iterable[str]
Destination = Any  # a file's name or a Neo IO, which has no type annotations


@cache
def versions() -> dict[str, str]:
    package = sys.modules[__name__.partition(".")[0]]
    return {"pyNN_ifmem_version": package.__version__, "pyNN_version": pyNN.__version__}


def origin(state: simulator.State) -> dict[str, str | int]:
    """Return the annotations that say which script, versions and chips made a recording."""
    path = getattr(sys.modules.get("__main__"), "__file__", None)
    return {"script": os.path.basename(path or "interactive"), **versions(), **state.provenance()}


def make_segment(stretch: Stretch, description: str, state: simulator.State) -> neo.Segment:
    """Return an empty Neo segment with the name, date and annotations of a stretch."""
    segment = neo.Segment(
        name=f"segment{stretch.number:03d}", description=description, rec_datetime=stretch.began
    )
    if state.has_changed_die:  # those of earlier dies have their own
        segment.annotate(die=state.options.die)
    segment.annotate(**stretch.annotations)
    return segment


class ChannelIndex(np.ndarray):
    """The cells' indices: an array for PyNN 0.8, and its `index` and `channel_ids` for 0.9."""

    index = channel_ids = property(np.asarray)


def add_old_names(segment: neo.Segment) -> None:
    """Add the attributes and annotations that scripts written for PyNN 0.8 and 0.9 look for."""
    segment.analogsignalarrays = list(segment.analogsignals)
    for signal in segment.analogsignals:
        signal.channel_index = signal.array_annotations["channel_index"].view(ChannelIndex)
        if "channel_ids" in signal.annotations:
            signal.annotate(source_ids=signal.annotations["channel_ids"])


def make_block(segments: list[neo.Segment], name: str, description: str) -> neo.Block:
    block = neo.Block(name=name, description=description)
    block.segments.extend(segments)
    for segment in segments:
        add_old_names(segment)
    block.rec_datetime = segments[0].rec_datetime if segments else None
    return block


def names(variables: Variables, everything: Iterable[str]) -> list[str]:
    """Return the variables as a list of names; "all" stands for `everything`."""
    if isinstance(variables, str):
        return list(everything) if variables == "all" else [variables]
    return list(variables)


class Recorder(recording.Recorder):
    """Keeps a population's recordings as arrays, and builds Neo objects when they are read.

    PyNN's recorder caches finished Neo segments, which it can no longer filter by cell or by
    variable. So this one replaces the methods that touch that cache.
    """

    _simulator = simulator

    def __init__(self, population: common.Population, file: Destination | None = None):
        undo.on_failure(simulator.state.recorders.discard, self)
        super().__init__(population, file)

    def attach(self) -> None:
        """Join the simulation's recordings, once the population's cells exist."""
        self.state = self.population._state
        self.cells = self.population._cells
        celltype = self.population.celltype
        self._counted: tuple[Ints | None, dict[int, int]] = None, {}  # the latest, in both forms
        self._description: Derived[str] = Derived()
        # The cell type's name for each variable, by the network's.
        self.shown = {celltype.stored_variable(name)[0]: name for name in celltype.recordable}
        self.tracer = self.state.recordings.add(Tracer(self.state, self.cells, tuple(self.shown)))

    def _described(self) -> tuple:
        """Return a value that changes whenever the population's description does."""
        population = self.population
        return self.cells.stamp(), repr(population.structure), repr(population.annotations)

    def _indices(self, ids: Sequence[int]) -> Ints:
        return np.fromiter(ids, np.int64, len(ids)) - self.cells.first

    def _mask(self, ids: Sequence[int] | None) -> Bools:
        """Return for each cell whether it is among these; None stands for all."""
        mask = np.full(self.cells.size, ids is None)
        if ids is not None:
            mask[self._indices(ids)] = True
        return mask

    @atomic
    def record(
        self, variables: Variables, ids: Sequence[int], sampling_interval: float | None = None,
        locations: None = None,
    ) -> None:  # fmt: skip
        self.state.require_current(f"Population '{self.cells.label}'")
        wanted = names(variables, self.population.celltype.recordable)
        for name in wanted:
            if not self.population.can_record(name, locations):
                raise errors.RecordingError(name, self.population.celltype)
        undo.save(self)
        if set(wanted) - {"spikes"}:
            self.tracer.sample_every(sampling_interval)
            self.sampling_interval = float(self.state.grid.ms(self.tracer.interval))
        self.recorded: dict[Any, set[int]] = self.recorded.copy()
        for name in wanted:
            variable = recording.Variable(name, None, None)
            self.recorded[variable] = self.recorded[variable].union(ids)
            if name == "spikes":
                self.tracer.watch_spikes(self._mask(ids))
            else:
                stored, _ = self.population.celltype.stored_variable(name)
                self.tracer.watch(stored, self._indices(ids))

    def _reset(self) -> None:
        undo.save(self)
        self.tracer.stop()

    def _trains(self, stretch: Stretch, wanted: Bools) -> list[neo.SpikeTrain]:
        """Return a train for each wanted cell whose spikes were recorded in this stretch."""
        if stretch.spiking is None:
            return []
        indices, times = stretch.all_spikes()
        t_start, t_stop = self.state.grid.ms([stretch.start_of("spikes"), stretch.stop])
        # A spike listed within the step that ended just as it was set lies before t_start.
        times = np.maximum(times[stable_order(indices)], t_start)
        edges = starts(indices, self.cells.size).tolist()
        chosen, label = (stretch.spiking & wanted).nonzero()[0].tolist(), self.population.label
        annotations = [
            {
                "source_population": label,
                "source_index": i,
                "channel_id": self.cells.first + i,
                "source_id": self.cells.first + i,  # its name up to PyNN 0.9
            }
            for i in chosen
        ]
        spans = [(edges[i], edges[i + 1]) for i in chosen]
        return spike_trains(times, spans, annotations, t_start=t_start, t_stop=t_stop)

    def _signal(self, stretch: Stretch, name: str, wanted: Bools) -> neo.AnalogSignal | None:
        """Return a variable of the wanted cells, or None if none of them has recorded it."""
        units, label = self.population.celltype.units[name], self.population.label
        stored, factor = self.population.celltype.stored_variable(name)
        signal = stretch.signal(
            stored, wanted, units=units, grid=self.state.grid,
            shows_edits=self.population._samples_begin_steps,
        )  # fmt: skip
        if signal is not None:
            if factor != 1:
                signal = signal * factor
            signal.name = name
            indices = signal.array_annotations["channel_index"]
            labels = np.full(indices.size, str(label))
            signal.array_annotate(source_index=indices, source_label=labels)
            signal.annotate(channel_ids=self.cells.first + indices, source_population=label)
        return signal

    @atomic
    def get(
        self, variables: Variables, gather: bool = False, filter_ids: Sequence[int] | None = None,
        clear: bool = False, annotations: dict[str, Any] | None = None, locations: None = None,
    ) -> neo.Block:  # fmt: skip
        self.state.announce_read()
        self.state.collect_spikes()
        chosen = names(variables, self.population.celltype.recordable)
        wanted = self._mask(filter_ids)
        description = self._description.get(self._described(), self.population.describe)
        segments = []
        for stretch in self.tracer.stretches():
            segment = make_segment(stretch, description, self.state)
            if "spikes" in chosen:
                set_trains(segment, self._trains(stretch, wanted))
            for name in (self.shown[stored] for stored in stretch.variables()):
                if name in chosen and (signal := self._signal(stretch, name, wanted)) is not None:
                    segment.analogsignals.append(signal)
            segments.append(segment)
        block = make_block(segments, self.population.label, description)
        own = self.metadata | {"dt": self.state.dt}
        block.annotate(**origin(self.state) | own | (annotations or {}))
        if clear:
            self.clear()
        return block

    @atomic
    def clear(self) -> None:
        self.state.collect_spikes()
        self.tracer.clear()

    @atomic
    def clear_only(self, variables: Iterable[str]) -> None:
        """Drop the recordings of these variables, and keep the others."""
        self.state.collect_spikes()
        self.tracer.clear_only([self.population.celltype.stored_variable(n)[0] for n in variables])

    def _local_count(self, variable: Any, filter_ids: Sequence[int] | None) -> dict[int, int]:
        counts: dict[int, int] = self.count_spikes(filter_ids)
        return counts

    @atomic
    def count_spikes(self, filter_ids: Sequence[int] | None) -> dict[int, int]:
        """Return the number of spikes of those of these cells that record them, by ID."""
        self.state.announce_read()
        self.state.collect_spikes()
        spiking = self.tracer.recorded_spiking()
        if spiking is None:
            return {}
        counts = self.tracer.open.spike_counts(self.cells.size)
        if filter_ids is not None:
            spiking = spiking & self._mask(filter_ids)
        if np.count_nonzero(spiking) == spiking.size:
            if counts is not self._counted[0]:  # many short runs bring no spike
                self._counted = counts, dict(enumerate(counts.tolist(), self.cells.first))
            return self._counted[1].copy()
        indices = spiking.nonzero()[0]
        return dict(
            zip((self.cells.first + indices).tolist(), counts[indices].tolist(), strict=True)
        )


def merge_segments(parts: list[neo.Segment]) -> neo.Segment:
    """Return one segment, in which signals of one variable and the same times are joined."""
    merged = neo.Segment(
        name=parts[0].name, description=parts[0].description, rec_datetime=parts[0].rec_datetime
    )
    merged.annotate(**parts[0].annotations)
    set_trains(merged, [train for part in parts for train in part.spiketrains])
    alike: dict[tuple, list[neo.AnalogSignal]] = {}
    for part in parts:
        for s in part.analogsignals:
            key = s.name, str(s.dimensionality), len(s), float(s.t_start), float(s.sampling_period)
            alike.setdefault(key, []).append(s)
    for (name, units, _, t_start, period), signals in alike.items():
        labels = dict.fromkeys(signal.annotations["source_population"] for signal in signals)
        notes = {
            key: np.concatenate([s.array_annotations[key] for s in signals])
            for key in signals[0].array_annotations
        }
        merged.analogsignals.append(
            neo.AnalogSignal(
                np.hstack([signal.magnitude for signal in signals]),
                units=units,
                t_start=t_start * pq.ms,
                sampling_period=period * pq.ms,
                name=name,
                array_annotations=notes,
                channel_ids=np.concatenate([s.annotations["channel_ids"] for s in signals]),
                source_population=";".join(labels),
            )
        )
    return merged


def segment_number(name: str) -> int:
    return int(name.removeprefix("segment"))


def merge_blocks(parts: list[tuple[neo.Block, Ints]], label: str, description: str) -> neo.Block:
    """Join blocks. Each comes with the `channel_index` that its population's cells are to have."""
    by_name: dict[str, list[neo.Segment]] = {}
    metadata: dict[str, Any] = {}
    for block, place in parts:
        metadata = block.annotations | metadata
        for segment in block.segments:
            by_name.setdefault(segment.name, []).append(segment)
            for signal in segment.analogsignals:
                signal.array_annotate(
                    channel_index=place[signal.array_annotations["channel_index"]]
                )
    segments = [merge_segments(by_name[name]) for name in sorted(by_name, key=segment_number)]
    block = make_block(segments, label, description)
    block.annotate(**metadata | {"label": label})
    return block
