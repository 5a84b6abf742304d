"""Assembly."""

from collections.abc import Callable
from typing import Any

import neo
import numpy as np
import quantities as pq
from pyNN import common

from . import simulator
from ._core.calls import whole
from ._util.arrays import Floats, Ints
from .recording import Variables, make_block, set_trains


class Assembly(common.Assembly):
    __doc__ = common.Assembly.__doc__
    _simulator = simulator
    inject = whole(common.Assembly.inject)
    record = whole(common.Assembly.record)
    write_data = whole(common.Assembly.write_data)

    def _numbers(self) -> Ints:
        return np.concatenate([population._numbers() for population in self.populations])

    @property
    def local_size(self) -> int:
        """Connectors with a callback ask for it, and PyNN's Assembly lacks it."""
        return int(self.size)

    @property
    def receptor_types(self) -> list[str]:
        """In the first population's order; PyNN's own order changes from process to process."""
        return [
            name
            for name in self.populations[0].receptor_types
            if all(name in population.receptor_types for population in self.populations)
        ]

    @property
    def position_generator(self) -> Callable[[Any], Floats]:
        """One row per cell, as for a population; PyNN's own gives columns."""
        positions = self.positions.T
        return lambda i: positions[i]

    def _shares(self, values: dict[str, Any]) -> list[dict[str, Any]]:
        """Each population's part of those values that have one entry per cell of the assembly."""
        shares, offset, size = [], 0, self.size
        for population in self.populations:
            share = dict(values)
            for name, value in values.items():
                if (
                    isinstance(value, list | np.ndarray)
                    and np.iterable(value)
                    and len(value) == size
                ):
                    stored = population._cells.parameters.get(name, np.empty(0))
                    is_one_train = stored.dtype == object and np.isscalar(np.asarray(value[0])[()])
                    if not is_one_train:
                        share[name] = value[offset : offset + population.size]
            shares.append(share)
            offset += population.size
        return shares

    @whole
    def set(self, **parameters: Any) -> None:
        """Set parameters of all cells. If any value is refused, nothing changes."""
        for population, share in zip(self.populations, self._shares(parameters), strict=True):
            population.set(**share)

    @whole
    def initialize(self, **initial_values: Any) -> None:
        """Set state variables of all cells."""
        for population, share in zip(self.populations, self._shares(initial_values), strict=True):
            population.initialize(**share)

    @whole
    def get_data(
        self, variables: Variables = "all", gather: bool = True, clear: bool = False,
        annotations: dict[str, Any] | None = None,
    ) -> neo.Block:  # fmt: skip
        """The recordings of all populations; `channel_index` counts through the assembly."""
        by_name: dict[str, list[neo.Segment]] = {}
        metadata: dict[str, Any] = {}
        offset = 0
        for population in self.populations:
            block = population.get_data(variables)
            metadata = block.annotations | metadata
            place = np.empty(population._cells.size, np.int64)
            place[population._indices] = offset + np.arange(population.size)
            for segment in block.segments:
                by_name.setdefault(segment.name, []).append(segment)
                for signal in segment.analogsignals:
                    signal.array_annotate(
                        channel_index=place[signal.array_annotations["channel_index"]]
                    )
            offset += population.size
        if clear:  # afterwards, since two views may share a population
            for population in self.populations:
                population.recorder.clear()
        segments = [
            merge_segments(by_name[name]) for name in sorted(by_name, key=lambda n: int(n[7:]))
        ]
        block = make_block(segments, self.label, self.describe())
        block.annotate(**metadata | {"label": self.label, "size": offset} | (annotations or {}))
        return block


def merge_segments(parts: list[neo.Segment]) -> neo.Segment:
    """Signals of one variable become one, if they were sampled at the same times."""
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
        indices = [signal.array_annotations["channel_index"] for signal in signals]
        merged.analogsignals.append(
            neo.AnalogSignal(
                np.hstack([signal.magnitude for signal in signals]),
                units=units,
                t_start=t_start * pq.ms,
                sampling_period=period * pq.ms,
                name=name,
                array_annotations={"channel_index": np.concatenate(indices)},
                channel_ids=np.concatenate([s.annotations["channel_ids"] for s in signals]),
                source_population=";".join(labels),
            )
        )
    return merged
