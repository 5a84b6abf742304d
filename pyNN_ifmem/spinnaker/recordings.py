"""What a population records, with sPyNNaker's names, times and order."""

from collections.abc import Callable, Iterable
from typing import Any

import neo
import numpy as np
from neo.core.spiketrainlist import SpikeTrainList
from numpy.typing import NDArray
from quantities import Quantity

import pyNN_ifmem as ifmem

from .notices import warn_user

MACHINE_RECORDINGS = ("packets-per-timestep", "rewiring")


def listed(variables: str | Iterable[str]) -> list[str]:
    """Return one name, or several, as a list."""
    return [variables] if isinstance(variables, str) else list(variables)


class DialectRecording:
    """The methods of a population or view that record, mixed in ahead of pyNN_ifmem's class."""

    celltype: Any
    label: Any
    recorder: Any
    size: int
    _indices: NDArray
    _alias: Callable[[str], str]
    _get_view: Callable[..., Any]
    _samples_begin_steps = True

    @property
    def _base(self) -> Any:
        """pyNN_ifmem's own methods, which type checkers cannot see through super()."""
        return super()

    @property
    def _sums(self) -> dict[str, tuple[str, ...]]:
        return getattr(self.celltype, "sums", {})

    def _sampled(self, variables: str | Iterable[str]) -> list[str]:
        """Return our variables behind these. A current that is always zero is sampled as v is."""
        names = listed(variables)
        wanted = self.celltype.recordable if "all" in names else names
        wanted = [name for name in wanted if name not in MACHINE_RECORDINGS]
        own = (self._sums.get(name, [self._alias(name)]) or ["v"] for name in wanted)
        return list(dict.fromkeys(name for names in own for name in names))

    def get_spike_counts(self, gather: bool = True) -> dict[int, int]:
        """Return each cell's number of recorded spikes, by its index in the population."""
        first, counts = self.recorder.cells.first, self._base.get_spike_counts(gather)
        for index in self._early_spikes()[0].tolist():
            counts[first + index] = counts.get(first + index, 1) - 1
        return {i: counts.get(first + i, 0) for i in self._indices.tolist()}

    def _early_spikes(self) -> tuple[NDArray, NDArray]:
        """Return the indices and times of listed spikes that SpiNNaker would send in the next run.

        They are due just as the latest run ended, so they have been played here.
        """
        state = self.recorder.state
        if not isinstance(self.celltype, ifmem.SpikeSourceArray):
            return np.empty(0, int), np.empty(0)
        state.collect_spikes()
        indices, times = self.recorder.tracer.open.all_spikes()
        is_early = state.grid.ceiling(times) >= state.now
        return indices[is_early], times[is_early]

    def can_record(self, variable: str, location: Any = None) -> bool:
        return variable in self._sums or bool(
            self._base.can_record(self._alias(variable), location)
        )

    def record(
        self, variables: Any, to_file: Any = None, sampling_interval: Any = None,
        locations: Any = None, indexes: Any = None,
    ) -> None:  # fmt: skip
        """Record variables of all cells, or of those with these `indexes`."""
        indexes = locations if indexes is None else indexes  # which sPyNNaker has in that place
        if indexes is not None:
            self._get_view(list(indexes)).record(variables, to_file, sampling_interval)
            return
        for name in MACHINE_RECORDINGS:
            if variables is not None and name in listed(variables):
                warn_user(
                    f"'{self.label}' has no {name!r} to record: that is SpiNNaker's. Leave it out."
                )
        own = None if variables is None else self._sampled(variables)
        self._base.record(own, None, sampling_interval)
        self._base._write_at_end(variables, to_file)

    def get_data(
        self, variables: Any = "all", gather: bool = True, clear: bool = False,
        annotations: Any = None, locations: Any = None,
    ) -> neo.Block:  # fmt: skip
        """Return the recordings. Synaptic currents are `gsyn_exc` and `gsyn_inh`, positive nA.

        Spikes and samples bear the time at which their step began. `clear` drops these variables,
        of the whole population, and keeps the others.
        """
        block = self._base.get_data(self._sampled(variables), gather)
        block.annotate(**annotations or {})
        wanted = listed(variables)
        if "all" in wanted:
            merged = {name for names in self._sums.values() for name in names}
            wanted = [name for name in self.celltype.recordable if name not in merged]
            wanted += list(self._sums)
        grid = self.recorder.state.grid
        lead = 0 if isinstance(self.celltype, ifmem.SpikeSourceArray) else 1  # steps
        for segment, stretch in zip(block.segments, self.recorder.tracer.stretches(), strict=True):
            segment.name = f"segment{stretch.number}"
            trains = []
            for train in segment.spiketrains:
                train.sampling_rate = Quantity(grid.per_ms, "kHz")
                steps = grid.ceiling(train.magnitude) - lead
                train.magnitude[:] = np.maximum(grid.ms(steps), train.t_start.magnitude)
                trains.append(train if lead else train[: np.count_nonzero(steps < stretch.stop)])
            set_trains(segment, trains)
            end = grid.ms(stretch.stop - 0.5)
            found = {signal.name: samples_before(signal, end) for signal in segment.analogsignals}
            signals = [self._signal(name, found) for name in wanted]
            segment.analogsignals = [signal for signal in signals if signal is not None]
            if (np.diff(self._indices) < 0).any():
                put_in_order(segment, self._indices)
            segment.analogsignalarrays = list(segment.analogsignals)
        if clear:
            self._clear(variables)
        return block

    def _clear(self, variables: str | Iterable[str]) -> None:
        """Drop the recordings behind these variables."""
        names, (indices, times) = listed(variables), self._early_spikes()
        if "all" in names:
            self.recorder.clear()
        else:  # a current that is always zero must not take v with it
            self.recorder.clear_only(self._sampled(n for n in names if self._sums.get(n) != ()))
        if {"all", "spikes"} & set(names) and indices.size:
            self.recorder.tracer.open.spikes.append((indices, times))

    def _signal(self, name: str, found: dict[str, neo.AnalogSignal]) -> neo.AnalogSignal | None:
        """Return sPyNNaker's signal of this name, made from ours; None if they are missing."""
        parts = [found.get(own) for own in self._sampled(name)]
        if not parts or any(part is None for part in parts):
            return None
        signal: Any = parts[0]
        if name in self._sums:
            values = sum(
                (np.abs(found[own].magnitude) for own in self._sums[name]), np.zeros(signal.shape)
            )
            current = signal.duplicate_with_new_data(values, units="nA")
            current.array_annotate(**signal.array_annotations)
            current.channel_index = signal.channel_index
            signal = current
        signal.name = name
        return signal

    def spinnaker_get_data(
        self, variable: Any, as_matrix: bool = False, view_indexes: Any = None
    ) -> Any:
        """Return spikes as rows of index and time, or a signal as rows of index, time, value.

        A signal has a sample for the start of each interval. `as_matrix` gives a column per cell.
        """
        if len(listed(variable)) != 1:
            raise ValueError(f"spinnaker_get_data() takes one variable, not {variable}.")
        (name,) = listed(variable)
        cells = self if view_indexes is None else self._get_view(list(view_indexes))
        segments = cells.get_data(name).segments
        if name == "spikes":
            return spike_rows(segments[-1].spiketrains if segments else [])
        if not segments or not segments[-1].analogsignals:
            raise ValueError(f"'{self.label}' has recorded no {name}. Call record(), then run().")
        signal = segments[-1].analogsignals[0]
        return signal.magnitude if as_matrix else signal_rows(signal)


def samples_before(signal: neo.AnalogSignal, end: float) -> neo.AnalogSignal:
    """Return a signal up to `end` ms, with sPyNNaker's annotation of its cells' indices."""
    n_samples = np.count_nonzero(signal.times.magnitude < end)
    kept = signal[: max(n_samples, 1)]
    kept.channel_index = signal.channel_index
    kept.annotate(channel_names=signal.array_annotations["channel_index"])
    return kept


def set_trains(segment: neo.Segment, trains: list[neo.SpikeTrain]) -> None:
    """Replace a segment's spike trains, without the slow comparisons of Neo's own setter."""
    segment._spiketrains = SpikeTrainList(items=trains, parent=segment)


def put_in_order(segment: neo.Segment, indices: NDArray) -> None:
    """Sort a segment's spike trains and channels as these indices of their cells are."""
    place = {index: k for k, index in enumerate(indices.tolist())}
    trains = sorted(segment.spiketrains, key=lambda train: place[train.annotations["source_index"]])
    set_trains(segment, trains)
    signals = []
    for signal in segment.analogsignals:
        order = np.argsort([place[i] for i in signal.array_annotations["channel_index"]])
        own = signal.duplicate_with_new_data(signal.magnitude[:, order])
        own.array_annotate(**{name: x[order] for name, x in signal.array_annotations.items()})
        by_channel = ("channel_ids", "source_ids", "channel_names")
        own.annotations = signal.annotations | {n: signal.annotations[n][order] for n in by_channel}
        own.channel_index = signal.channel_index[order]
        signals.append(own)
    segment.analogsignals = signals


def spike_rows(trains: Iterable[neo.SpikeTrain]) -> NDArray:
    """Return rows of index and time in ms."""
    rows = [np.broadcast_arrays(t.annotations["source_index"], t.magnitude) for t in trains]
    return np.hstack([np.empty((2, 0)), *rows]).T


def signal_rows(signal: neo.AnalogSignal, time_unit: str | Quantity = "ms") -> NDArray:
    """Return rows of index, time and value, cell by cell."""
    indices = signal.array_annotations["channel_index"]
    times = signal.times.rescale(time_unit).magnitude
    columns = np.broadcast_arrays(indices[:, None], times, signal.magnitude.T)
    return np.reshape(columns, (3, -1)).T
