"""Recorded data as plain arrays, from which Neo objects are built anew for every read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

import neo
import numpy as np
import quantities as pq

from .._util.arrays import Bools, Floats, Ints
from .._util.grid import TimeGrid
from .._util.memory import require_memory
from .._util.units import milliseconds
from ..emulator.device import Sampling
from ..network import Cells, Connections, Current

if TYPE_CHECKING:
    from ..simulator import State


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

    def variables(self) -> list[str]:
        return list(dict.fromkeys(sampling.variable for sampling in self.samplings))

    def signal(
        self, variable: str, wanted: Bools | None, units: str, grid: TimeGrid, **annotations: Any
    ) -> neo.AnalogSignal | None:
        """Samples lie on multiples of the interval; those that were not taken are NaN."""
        parts = [sampling for sampling in self.samplings if sampling.variable == variable]
        interval = parts[-1].interval
        distinct = {id(part.indices): part.indices for part in parts}
        indices = np.unique(np.concatenate(list(distinct.values())))
        if wanted is not None:
            indices = indices[wanted[indices]]
        if not indices.size:
            return None
        first = -(-self.start // interval)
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
        for part in parts if isinstance(parts[0].subject, Current) else reversed(parts):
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
            **annotations,
        )


class Tracer:
    """Keeps the recordings of one population, projection or current source."""

    def __init__(self, state: "State", subject: Cells | Connections | Current):
        self.state = state
        self.subject = subject
        self.watched: dict[str, Ints] = {}
        self.spiking: Bools | None = None
        self.interval = 1  # steps
        self.closed: list[Stretch] = []
        self.open = Stretch(state.segment_counter, state.now)
        self.convert: Callable[[str, Floats], Floats] | None = None
        state.tracers.append(self)

    @property
    def name(self) -> str:
        return (
            "a current source" if isinstance(self.subject, Current) else f"'{self.subject.label}'"
        )

    def steps_between_samples(self, sampling_interval: Any) -> int:
        if sampling_interval is None:
            return self.interval
        grid, interval = self.state.grid, milliseconds(sampling_interval, "sampling_interval")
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
        return steps

    def watch(self, variable: str, indices: Ints) -> None:
        self.watched[variable] = np.union1d(self.watched.get(variable, indices), indices)

    def keep(self, sampling: Sampling) -> None:
        if self.convert:
            sampling.samples = self.convert(sampling.variable, sampling.samples)
        if len(sampling.samples):
            self.open.samplings.append(sampling)

    def stretches(self) -> list[Stretch]:
        """Those that hold a run, with the open one brought up to date."""
        self.open.stop = self.state.now
        if self.spiking is not None:
            known = self.open.spiking
            self.open.spiking = self.spiking.copy() if known is None else known | self.spiking
        return [*self.closed, self.open] if self.state.running else list(self.closed)

    def close_segment(self, annotations: dict[str, Any]) -> None:
        self.stretches()
        if self.open.stop > self.open.start:
            self.open.annotations = dict(annotations)
            self.closed.append(self.open)
        self.open = Stretch(self.state.segment_counter + self.state.running, 0)

    def clear(self) -> None:
        self.closed = []
        self.open = Stretch(self.state.segment_counter, self.state.now)


def plan_samplings(
    tracers: list[Tracer], start: int, stop: int, grid: TimeGrid
) -> list[tuple[Tracer, Sampling]]:
    """Allocate room for every sample of a run, or refuse before anything is allocated."""
    wanted = [
        (tracer, variable, indices, stop // tracer.interval + (-start // tracer.interval) + 1)
        for tracer in tracers
        for variable, indices in tracer.watched.items()
    ]
    if not wanted:
        return []
    tracer, variable, indices, _ = max(wanted, key=lambda entry: entry[2].size * entry[3])
    require_memory(
        sum(8 * indices.size * n_samples for _, _, indices, n_samples in wanted),
        f"Recording for {grid.ms(stop - start):g} ms, with {variable} from {indices.size} channels "
        f"of {tracer.name} as the largest part,",
        "Record fewer cells, use a longer sampling_interval, or read shorter runs with clear=True.",
    )
    plan = []
    for tracer, variable, indices, n_samples in wanted:
        if tracer.open.start == start:  # initial values may have changed since a run of no length
            tracer.open.samplings.clear()
        first = -(-start // tracer.interval) * tracer.interval
        samples = np.empty((n_samples, indices.size))
        plan.append(
            (tracer, Sampling(tracer.subject, variable, indices, first, tracer.interval, samples))
        )
    return plan
