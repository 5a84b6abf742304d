"""Runs one unmodified PyNN script on one backend and notes what it does.

It has a process of its own, which `scripts.py` starts with a folder for each job.
Whichever backend the script asks for, it gets a stand-in for the job's.
"""

import importlib
import itertools
import json
import multiprocessing
import os
import runpy
import sys
import time
import types
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pyNN
import pyNN.random
from pyNN.parameters import Sequence

import pyNN_ifmem
from pyNN_ifmem._frontend import options
from pyNN_ifmem.mapping.configuration import Configuration

ALIASES = ("nest", "brian2", "neuron", "mock", "spiNNaker", "ifmem")
LEARNERS = ("STDPMechanism", "BistableSTDPSynapse", "StopLearningSynapse")
RANDOM_SOURCES = ("SpikeSourcePoisson", "SpikeSourceGamma", "SpikeSourceInhGamma")


class Placed(BaseException):
    """Ends a script at its first run; it passes the script's own `except Exception`."""


class Watch:
    """One population, and its spikes as (segment, cell, time) rows."""

    def __init__(self, population: Any, is_random: bool):
        self.population = population
        self.is_random = is_random
        self.is_recorded = False  # by the script itself
        self.cells: set[int] = set()
        self.rows: dict[tuple[int, float], Any] = {}  # by the segment and start of the read
        self.read = population.recorder.get


class Observer:
    def __init__(self, job: dict[str, Any]):
        self.job = job
        self.backend = importlib.import_module(job["backend"])
        self.replay = dict(np.load(job["replay"])) if job.get("replay") else None
        self.watches: list[Watch] = []
        self.projections: list[Any] = []
        self.summary: dict[str, Any] = {"populations": [], "projections": [], "run_time": 0.0}
        self.arrays: dict[str, Any] = {}
        self.durations = [0.0]  # of each segment of the present simulation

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
        if self.backend is not pyNN_ifmem:
            # pyNN.nest misplaces source spikes unless the delays' range is known from the start.
            min_delay = timestep if min_delay == "auto" else min_delay
            own = ("chip", "chips", "fidelity", "die", "device", "calibration")
            extra = {key: value for key, value in extra.items() if key not in own}
            extra = {"t_flush": 1000.0, "max_delay": max(self.job["max_delay"], min_delay)} | extra
            extra["spike_precision"] = "on_grid"
        return self.backend.setup(timestep, min_delay, **extra)

    def timed(self, run: Callable) -> Callable:
        def timed_run(*args: Any, **kwargs: Any) -> Any:
            if self.job["task"] == "place":
                raise Placed
            began = time.perf_counter()
            self.durations[-1] = run(*args, **kwargs)
            self.summary["run_time"] += time.perf_counter() - began
            return self.durations[-1]

        return timed_run

    def trains(self, number: int, size: int) -> list[Any]:
        """What a random source is to play in the present segment."""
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
        is_random = type(kind).__name__.startswith(RANDOM_SOURCES)
        if is_random and self.replay is not None:
            n_cells = int(np.prod(size))
            self.spend_random_numbers(dict(kind.parameter_space.items()), n_cells)
            number = len(self.summary["populations"]) + len(self.watches)
            kind = self.backend.SpikeSourceArray(spike_times=self.trains(number, n_cells))
        original(population, size, kind, None, *args, **kwargs)
        watch = Watch(population, is_random)
        self.watches.append(watch)
        record = population.recorder.record
        if is_random and self.job["task"] == "sample":
            population.record("spikes")

        def noting_record(variables: Any, *rest: Any, **named: Any) -> None:
            watch.is_recorded |= variables == "all" or "spikes" in variables
            record(variables, *rest, **named)

        def noting_get(
            variables: Any, gather: Any = False, ids: Any = None, clear: bool = False, **named: Any
        ) -> Any:
            clear &= self.job["backend"] != "pyNN.brian2"  # it garbles the spikes that follow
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
        """New rates are in the replayed spikes already."""
        for kind in (self.backend.Population, self.backend.PopulationView):

            def set_unless_replayed(cells: Any, _set: Callable = kind.set, **values: Any) -> None:
                whole = getattr(cells, "grandparent", cells)
                if "spike_times" in values or not any(
                    watch.is_random and watch.population is whole for watch in self.watches
                ):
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
        wanted = watch.is_recorded or (watch.is_random and self.job["task"] == "sample")
        if not wanted or not self.durations[-1]:
            return
        segment = len(self.durations) - 1
        rows: list[Any] = [np.empty((0, 3))]
        trains = watch.read("spikes").segments[-1].spiketrains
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
        self.durations.append(0.0)
        for number, watch in enumerate(self.watches, len(self.summary["populations"])):
            if watch.is_random and self.replay is not None:
                watch.population.set(spike_times=self.trains(number, watch.population.size))

    def end(self, *args: Any, **kwargs: Any) -> None:
        self.finish_simulation()
        self.backend.end(*args, **kwargs)

    def finish_simulation(self) -> None:
        if not self.watches:
            return
        for watch in self.watches:
            self.harvest(watch)
            number = len(self.summary["populations"])
            self.arrays[f"spikes/{number}"] = np.concatenate(
                [np.empty((0, 3)), *watch.rows.values()]
            )
            self.summary["populations"].append(
                {
                    "label": watch.population.label,
                    "cells": sorted(watch.cells),
                    "durations": self.durations,
                    "is_recorded": watch.is_recorded,
                    "is_random": watch.is_random,
                }
            )
        for projection in self.projections:
            if type(projection.synapse_type).__name__ in LEARNERS and len(projection):
                rows = np.array(projection.get("weight", format="list"), float)
                number = len(self.summary["projections"])
                self.arrays[f"weights/{number}"] = rows[np.lexsort((rows[:, 1], rows[:, 0])), 2]
                self.summary["projections"].append(str(projection.label))
        if self.backend is pyNN_ifmem:
            longest = max(self.summary.get("max_delay", 0.0), pyNN_ifmem.get_max_delay())
            self.summary.update(max_delay=longest, report=asdict(pyNN_ifmem.run_report()))
            if self.job["task"] == "place":
                report = pyNN_ifmem.placement()
                details = asdict(report) | {"error": report.error and str(report.error)}
                self.summary["placement"] = details | {"fits": report.fits, "text": str(report)}
        self.watches, self.projections, self.durations = [], [], [0.0]


def seed_the_unseeded() -> None:
    """So that every backend's process builds the same network."""
    np.random.seed(0)
    original, seeds = pyNN.random.NumpyRNG.__init__, itertools.count(1)

    def seeded(self: Any, seed: int | None = None, parallel_safe: bool = True) -> None:
        original(self, next(seeds) if seed is None else seed, parallel_safe)

    pyNN.random.NumpyRNG.__init__ = seeded


def do(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    if isinstance(job["options"].get("fidelity"), dict):
        job["options"]["fidelity"] = pyNN_ifmem.Fidelity(**job["options"]["fidelity"])
    if job["backend"] == "pyNN.brian2":
        importlib.import_module("brian2").prefs.codegen.target = "numpy"  # compiling takes minutes
    observer = Observer(job)
    options.imposed.update(job["options"])
    if job["task"] == "place":  # a network that does not fit is to be reported, not refused
        Configuration.require_fit = lambda self: None  # type: ignore[method-assign]
    if job["task"] != "run":
        seed_the_unseeded()
    if observer.replay is not None:
        observer.mute_replayed_sources()
    stand_in = observer.stand_in()
    sys.modules["pyNN_ifmem"] = stand_in
    for alias in ALIASES:
        sys.modules[f"pyNN.{alias}"] = stand_in
        setattr(pyNN, alias, stand_in)
    script = Path(job["script"])
    asks = any(word in script.read_bytes() for word in (b"get_simulator", b"get_script_args"))
    sys.argv = [
        str(script),
        *[job["backend"].replace("_", ".").split(".")[1]] * asks,
        *job["arguments"],
    ]
    sys.path.insert(0, str(script.resolve().parent))
    try:
        runpy.run_path(str(script), run_name="__main__")
    except Placed:
        pass
    except SystemExit as ending:
        if ending.code:
            raise
    observer.finish_simulation()
    np.savez(folder / "arrays.npz", **observer.arrays)
    (folder / "summary.json").write_text(json.dumps(observer.summary))


def main() -> None:
    """Several jobs each get a fork of this process, which spares them the imports."""
    folders = [Path(word) for word in sys.argv[1:]]
    if len(folders) == 1:
        return do(folders[0])
    context, width = multiprocessing.get_context("fork"), os.cpu_count() or 1
    for first in range(0, len(folders), width):
        forks = [context.Process(target=do, args=[f]) for f in folders[first : first + width]]
        for fork in forks:
            fork.start()
        for fork in forks:
            fork.join()
        if any(fork.exitcode for fork in forks):
            sys.exit(1)
