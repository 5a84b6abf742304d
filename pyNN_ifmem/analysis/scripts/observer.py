"""Runs one unmodified PyNN script on one backend and notes what it does.

Whichever backend the script asks for, it gets a stand-in for the job's.
"""

import importlib
import time
import types
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
import pyNN
import pyNN.random
from pyNN.parameters import Sequence

import pyNN_ifmem

from ... import simulator
from ...mapping.findings import findings
from .mirror import Mirror

LEARNERS = ("STDPMechanism", "BistableSTDPSynapse", "StopLearningSynapse")


class Watch:
    """One population, and its spikes as (segment, cell, time) rows."""

    def __init__(self, population: Any, is_source: bool):
        self.population = population
        self.is_source = is_source
        self.is_recorded = False  # by the script itself
        self.cells: set[int] = set()
        self.rows: dict[tuple[int, float], Any] = {}  # by the segment and start of the read
        self.read = population.recorder.get
        self.is_nudged = False


class Observer:
    def __init__(self, job: dict[str, Any]):
        self.job = job
        self.peer = importlib.import_module(job["backend"])
        self.backend = pyNN_ifmem if job.get("is_mirrored") else self.peer
        self.mirror: Mirror | None = None
        self.set_cells = self.backend.Population.set  # before it is muted
        self.replay = dict(np.load(job["replay"])) if job.get("replay") else None
        self.watches: list[Watch] = []
        self.projections: list[Any] = []
        self.summary: dict[str, Any] = {"populations": [], "projections": [], "run_time": 0.0}
        self.summary |= {"chips": [], "notes": [], "warnings": []}
        self.arrays: dict[str, Any] = {}
        self.durations: list[float] = [0.0]  # of each segment of the present simulation

    def stand_in(self) -> types.ModuleType:
        module = types.ModuleType(self.backend.__name__)
        vars(module).update(vars(self.backend), setup=self.setup, reset=self.reset, end=self.end)
        for name in ("run", "run_for", "run_until"):
            setattr(module, name, self.timed(getattr(self.backend, name)))
        self.hook(self.backend.Population, self.create_population)
        self.hook(self.backend.Projection, self.create_projection)
        return module

    @staticmethod
    def hook(kind: Any, create: Callable) -> None:
        """This process is ours alone, and this way the procedural interface is caught too."""
        original = kind.__init__
        kind.__init__ = lambda self, *args, **kwargs: create(original, self, *args, **kwargs)

    def setup(self, timestep: float = 0.1, min_delay: Any = "auto", **extra: Any) -> Any:
        self.finish_simulation()
        self.summary["earliest"] = (timestep if min_delay == "auto" else min_delay) + timestep
        self.summary["timestep"] = timestep
        if self.peer is not self.backend:
            self.backend.setup(timestep, min_delay, **extra)
            self.mirror = Mirror(self.peer)
        if self.peer is not pyNN_ifmem:
            # pyNN.nest misplaces source spikes unless the delays' range is known from the start.
            min_delay = timestep if min_delay == "auto" else min_delay
            own = ("chip", "chips", "fidelity", "die", "device", "calibration")
            extra = {key: value for key, value in extra.items() if key not in own}
            extra = {"t_flush": 1000.0, "max_delay": max(self.job["max_delay"], min_delay)} | extra
            extra["spike_precision"] = "on_grid"
        return self.peer.setup(timestep, min_delay, **extra)

    def timed(self, run: Callable) -> Callable:
        def timed_run(*args: Any, **kwargs: Any) -> Any:
            self.nudge()
            if self.mirror:
                self.mirror.follow()
            began = time.perf_counter()
            self.durations[-1] = run(*args, **kwargs)
            if self.mirror:
                began = time.perf_counter()
                self.peer.run_until(self.durations[-1])
            self.summary["run_time"] += time.perf_counter() - began
            return self.durations[-1]

        return timed_run

    def nudge(self) -> None:
        """Change every membrane a little, to see what a difference of no importance does."""
        for watch in self.watches if self.job.get("nudge") else []:
            cells = watch.population
            for name in () if watch.is_nudged else ("cm", "I_tau", "I_leak"):
                if cells.celltype.has_parameter(name):
                    cells.set(**{name: cells.get(name) * (1 + self.job["nudge"])})
            watch.is_nudged = True

    def trains(self, number: int, size: int) -> list[Any]:
        """What a source is to play in the present segment."""
        assert self.replay is not None
        rows = self.replay.get(f"spikes/{number}", np.empty((0, 3)))
        rows = rows[rows[:, 0] == len(self.durations) - 1]
        rows = rows[np.lexsort((rows[:, 2], rows[:, 1]))]
        parts = np.split(rows[:, 2], np.searchsorted(rows[:, 1], np.arange(1, size)))
        return [Sequence(part) for part in parts]

    def create_population(
        self,
        original: Callable,
        population: Any,
        size: Any,
        cellclass: Any,
        cellparams: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> None:
        kind = cellclass(**cellparams or {}) if isinstance(cellclass, type) else cellclass
        is_source = any(k.__name__.startswith("SpikeSource") for k in type(kind).__mro__)
        if is_source and self.replay is not None:
            n_cells = int(np.prod(size))
            self.spend_random_numbers(dict(kind.parameter_space.items()), n_cells)
            number = len(self.summary["populations"]) + len(self.watches)
            trains = self.trains(number, n_cells)
            # pyNN.brian2 fails on a list of one train.
            kind = self.backend.SpikeSourceArray(spike_times=trains if n_cells > 1 else trains[0])
        if self.peer is self.backend is not pyNN_ifmem:
            kwargs.pop("rng_seed", None)
        original(population, size, kind, None, *args, **kwargs)
        if type(population).__module__.startswith("pyNN_ifmem.spinnaker"):
            self.summary["speaks_dialect"] = True
        watch = Watch(population, is_source)
        self.watches.append(watch)
        record = population.recorder.record
        if is_source and self.job["task"] == "sample":
            population.record("spikes")

        def noting_record(variables: Any, *rest: Any, **named: Any) -> None:
            watch.is_recorded |= variables == "all" or "spikes" in variables
            record(variables, *rest, **named)

        def noting_get(
            variables: Any, gather: Any = False, ids: Any = None, clear: bool = False, **named: Any
        ) -> Any:
            clear &= self.backend.__name__ != "pyNN.brian2"  # it garbles the spikes that follow
            if clear:
                self.harvest(watch)
            return watch.read(variables, gather, ids, clear, **named)

        population.recorder.record, population.recorder.get = noting_record, noting_get

    def spend_random_numbers(self, parameters: dict[str, Any], size: int) -> None:
        """Draw what the replaced source would have drawn, so that the network stays the same."""
        for value in parameters.values():
            if isinstance(getattr(value, "base_value", value), pyNN.random.RandomDistribution):
                getattr(value, "base_value", value).next(size)

    def mute_replayed_sources(self) -> None:
        """New rates and times are in the replayed spikes already."""
        for kind in (self.backend.Population, self.backend.PopulationView):

            def set_unless_replayed(cells: Any, _set: Callable = kind.set, **values: Any) -> None:
                whole = getattr(cells, "grandparent", cells)
                if not any(watch.is_source and watch.population is whole for watch in self.watches):
                    _set(cells, **values)
                else:
                    self.spend_random_numbers(values, cells.size)

            kind.set = set_unless_replayed

    def create_projection(
        self, original: Callable, projection: Any, *args: Any, **kwargs: Any
    ) -> None:
        original(projection, *args, **kwargs)
        self.projections.append(projection)

    def harvest(self, watch: Watch) -> None:
        wanted = watch.is_recorded or (watch.is_source and self.job["task"] == "sample")
        if not wanted or not self.durations[-1]:
            return
        segment = len(self.durations) - 1
        rows: list[Any] = [np.empty((0, 3))]
        trains = watch.read("spikes").segments[-1].spiketrains
        if self.mirror:
            recorded = {train.annotations["source_index"] for train in trains}
            theirs = self.mirror.twins[watch.population._cells].get_data("spikes").segments[-1]
            trains = [t for t in theirs.spiketrains if t.annotations["source_index"] in recorded]
        for train in trains:
            cell, times = int(train.annotations["source_index"]), train.rescale("ms").magnitude
            watch.cells.add(cell)
            rows.append(np.column_stack(np.broadcast_arrays(segment, cell, times)))
        if len(trains):
            watch.rows[segment, float(trains[0].t_start)] = np.concatenate(rows)

    def reset(self, *args: Any, **kwargs: Any) -> None:
        for watch in self.watches:
            self.harvest(watch)
        self.backend.reset(*args, **kwargs)
        if self.mirror:
            self.peer.reset()
        self.durations.append(0.0)
        for number, watch in enumerate(self.watches, len(self.summary["populations"])):
            if watch.is_source and self.replay is not None:
                self.set_cells(
                    watch.population, spike_times=self.trains(number, watch.population.size)
                )

    def end(self, *args: Any, **kwargs: Any) -> None:
        self.finish_simulation()
        self.backend.end(*args, **kwargs)

    def finish_simulation(self) -> None:
        if not self.watches:
            return
        network = 1 + max((entry["network"] for entry in self.summary["populations"]), default=0)
        for watch in self.watches:
            self.harvest(watch)
            number = len(self.summary["populations"])
            self.arrays[f"spikes/{number}"] = np.concatenate(
                [np.empty((0, 3)), *watch.rows.values()]
            )
            self.summary["populations"].append(
                {
                    "label": watch.population.label,
                    "network": network,
                    "cells": sorted(watch.cells),
                    "durations": self.durations,
                    "is_recorded": watch.is_recorded,
                    "is_source": watch.is_source,
                }
            )
        for projection in self.projections:
            if any(k.__name__ in LEARNERS for k in type(projection.synapse_type).__mro__) and len(
                projection
            ):
                found = projection.get("weight", format="list")
                rows = np.array(
                    self.mirror.weights(projection._data) if self.mirror else found, float
                )
                rows[:, 2] = (
                    np.copysign(rows[:, 2], np.sum(found, axis=0)[2]) if self.mirror else rows[:, 2]
                )
                number = len(self.summary["projections"])
                self.arrays[f"weights/{number}"] = rows[np.lexsort((rows[:, 1], rows[:, 0])), 2]
                self.summary["projections"].append(str(projection.label))
        if self.peer is pyNN_ifmem:
            longest = max(self.summary.get("max_delay", 0.0), pyNN_ifmem.get_max_delay())
            self.summary.update(max_delay=longest, report=asdict(pyNN_ifmem.run_report()))
            configuration = simulator.state.mapper.configuration()
            self.summary["chips"].append(configuration.layout.packing.n_chips)
            if self.job.get("lists_findings"):
                self.summary["notes"] += [
                    {"topic": topic if isinstance(topic, str) else "", "message": message}
                    for topic, message, _ in findings(configuration)
                ]
        self.watches, self.projections, self.durations = [], [], [0.0]
