"""A population's recordings, as Neo objects."""

from collections.abc import Iterable, Sequence
from typing import Any

import neo
import numpy as np
import quantities as pq
from neo.core.spiketrainlist import SpikeTrainList
from pyNN import errors, recording

from . import simulator
from ._frontend.traces import Stretch, Tracer
from ._util.arrays import Bools, Floats, Ints, starts

Variables = str | Iterable[str]


def make_segment(stretch: Stretch, description: str) -> neo.Segment:
    segment = neo.Segment(
        name=f"segment{stretch.number:03d}", description=description, rec_datetime=stretch.began
    )
    segment.annotate(**stretch.annotations)
    return segment


def make_block(segments: list[neo.Segment], name: str, description: str) -> neo.Block:
    block = neo.Block(name=name, description=description)
    block.segments.extend(segments)
    block.rec_datetime = segments[0].rec_datetime if segments else None
    return block


def set_trains(segment: neo.Segment, trains: list[neo.SpikeTrain]) -> None:
    """Neo's own setter compares each train with all others, which takes seconds for thousands."""
    for train in trains:
        train.segment = segment
    segment._spiketrains = SpikeTrainList(items=trains, parent=segment)


def names(variables: Variables, everything: Iterable[str]) -> list[str]:
    if isinstance(variables, str):
        return list(everything) if variables == "all" else [variables]
    return list(variables)


class Recorder(recording.Recorder):
    """PyNN's recorder caches finished Neo segments, which it can no longer filter by cell or by
    variable. This one keeps arrays, and so replaces the methods that touch that cache."""

    _simulator = simulator

    def attach(self) -> None:
        """Called once the population's cells exist."""
        self.state = simulator.state
        self.cells = self.population._cells
        self.tracer = Tracer(self.state, self.cells)
        self.state.recorder_of[self.cells] = self
        self.state.logged = np.append(self.state.logged, np.zeros(self.cells.size, np.uint8))

    def _indices(self, ids: Sequence[int]) -> Ints:
        return np.fromiter(ids, np.int64, len(ids)) - self.cells.first

    def _mask(self, ids: Sequence[int] | None) -> Bools:
        mask = np.full(self.cells.size, ids is None)
        if ids is not None:
            mask[self._indices(ids)] = True
        return mask

    def record(
        self, variables: Variables, ids: Sequence[int], sampling_interval: Any = None,
        locations: Any = None,
    ) -> None:  # fmt: skip
        self.state.require_current(f"Population '{self.cells.label}'")
        wanted = names(variables, self.population.celltype.recordable)
        for name in wanted:
            if not self.population.can_record(name, locations):
                raise errors.RecordingError(name, self.population.celltype)
        if set(wanted) - {"spikes"}:
            self.tracer.interval = self.tracer.steps_between_samples(sampling_interval)
            self.sampling_interval = float(self.state.grid.ms(self.tracer.interval))
        for name in wanted:
            self.recorded[recording.Variable(name, None, None)].update(ids)
            if name == "spikes":
                self._log_spikes(self._mask(ids) | self._logged())
            else:
                self.tracer.watch(name, self._indices(ids))

    def _logged(self) -> Bools:
        return self.state.logged[self.cells.first : self.cells.first + self.cells.size] != 0

    def _log_spikes(self, mask: Bools) -> None:
        self.state.logged[self.cells.first : self.cells.first + self.cells.size] = mask
        self.tracer.spiking = mask

    def _reset(self) -> None:
        """Stop recording. What has been recorded stays."""
        if self.state.now > self.tracer.open.start:
            self.tracer.stretches()
        self._log_spikes(np.zeros(self.cells.size, bool))
        self.tracer.watched = {}

    def keep_spikes(self, indices: Ints, times: Floats) -> None:
        self.tracer.open.spikes.append((indices, times))

    def _spikes(self, stretch: Stretch) -> tuple[Ints, Floats]:
        if len(stretch.spikes) != 1:
            indices, times = zip((np.empty(0, np.int32), np.empty(0)), *stretch.spikes, strict=True)
            stretch.spikes = [(np.concatenate(indices), np.concatenate(times))]
        return stretch.spikes[0]

    def _trains(self, stretch: Stretch, wanted: Bools) -> list[neo.SpikeTrain]:
        if stretch.spiking is None:
            return []
        indices, times = self._spikes(stretch)
        t_start, t_stop = self.state.grid.ms([stretch.start, stretch.stop])
        # A spike listed within the step that ended just as it was set lies before t_start.
        times = np.maximum(times[np.argsort(indices, kind="stable")], t_start)
        edges = starts(indices, self.cells.size)
        # Slicing one train takes a fraction of the time that Neo's constructor does.
        whole, trains = neo.SpikeTrain(times, t_start=t_start, t_stop=t_stop, units=pq.ms), []
        for i in np.flatnonzero(stretch.spiking & wanted).tolist():
            train = whole[edges[i] : edges[i + 1]]
            train.t_start, train.t_stop = whole.t_start.copy(), whole.t_stop.copy()
            train.annotations = {
                "source_population": self.population.label,
                "source_index": i,
                "channel_id": self.cells.first + i,
            }
            trains.append(train)
        return trains

    def get(
        self, variables: Variables, gather: bool = False, filter_ids: Sequence[int] | None = None,
        clear: bool = False, annotations: dict[str, Any] | None = None, locations: Any = None,
    ) -> neo.Block:  # fmt: skip
        self.state.collect_spikes()
        chosen = names(variables, self.population.celltype.recordable)
        wanted = self._mask(filter_ids)
        description = self.population.describe()
        segments = []
        for stretch in self.tracer.stretches():
            segment = make_segment(stretch, description)
            if "spikes" in chosen:
                set_trains(segment, self._trains(stretch, wanted))
            for name in stretch.variables():
                units = self.population.celltype.units[name]
                signal = (
                    stretch.signal(name, wanted, units, self.state.grid) if name in chosen else None
                )
                if signal is not None:
                    signal.annotate(
                        channel_ids=self.cells.first + signal.array_annotations["channel_index"],
                        source_population=self.population.label,
                    )
                    segment.analogsignals.append(signal)
            segments.append(segment)
        block = make_block(segments, self.population.label, description)
        block.annotate(**{**self.metadata, "dt": self.state.dt, **(annotations or {})})
        if clear:
            self.clear()
        return block

    def clear(self) -> None:
        self.state.collect_spikes()
        self.tracer.clear()

    def _local_count(self, variable: Any, filter_ids: Sequence[int] | None) -> dict[int, int]:
        self.state.collect_spikes()
        self.tracer.stretches()
        stretch = self.tracer.open
        if stretch.spiking is None:
            return {}
        counts = np.bincount(self._spikes(stretch)[0], minlength=self.cells.size)
        indices = np.flatnonzero(stretch.spiking & self._mask(filter_ids))
        return dict(
            zip((self.cells.first + indices).tolist(), counts[indices].tolist(), strict=True)
        )
