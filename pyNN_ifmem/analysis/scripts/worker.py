"""The process in which a script runs. `scripts.py` starts it with a folder for each job."""

import ast
import importlib
import itertools
import json
import multiprocessing
import os
import random
import runpy
import sys
import warnings
from collections.abc import Callable
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import numpy as np
import pyNN
import pyNN.random
import pyNN.utility

import pyNN_ifmem

from ... import simulator
from ..._core import undo
from ...mapping.configuration import Configuration
from . import scratch
from .observer import Observer
from .placement_observer import PATIENCE, OutOfPatience, PlacementObserver

ALIASES = ("nest", "brian", "brian2", "neuron", "mock", "ifmem")
ASKING = (
    "get_simulator",
    "get_script_args",
)  # PyNN's ways to take the simulator from the arguments


def seed_the_unseeded() -> None:
    """So that every backend's process builds the same network."""
    np.random.seed(0)
    random.seed(0)
    original, seeds = pyNN.random.NumpyRNG.__init__, itertools.count(1)
    default_rng = np.random.default_rng

    def seeded(self: Any, seed: int | None = None, parallel_safe: bool = True) -> None:
        original(self, next(seeds) if seed is None else seed, parallel_safe)

    pyNN.random.NumpyRNG.__init__ = seeded
    np.random.default_rng = lambda seed=None: default_rng(next(seeds) if seed is None else seed)


def set_arguments(script: Path, arguments: list[str], simulator: str) -> None:
    """The simulator's name comes first once the script, or a module of its own, asks for it."""
    sys.argv = [str(script), *arguments]
    waiting = [simulator]

    def give_name() -> None:
        if waiting:
            sys.argv.insert(1, waiting.pop())

    def asking(function: Callable) -> Callable:
        return lambda *given, **named: give_name() or function(*given, **named)  # type: ignore[func-returns-value]

    for name in ASKING:
        setattr(pyNN.utility, name, asking(getattr(pyNN.utility, name)))
    for node in ast.parse(script.read_bytes(), script).body:  # it may read sys.argv before it asks
        call = getattr(node, "value", None)
        if isinstance(call, ast.Call) and ast.unparse(call.func).endswith(ASKING):
            give_name()


def note_warnings(noted: list[str], show: bool) -> None:
    shown = warnings.showwarning

    def note(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        # PyNN's own use of NEST is nothing that a user can change.
        is_ours = issubclass(category, UserWarning) and "Status() is deprecated" not in str(message)
        if is_ours and str(message) not in noted:
            noted.append(str(message))
        if show:
            shown(message, category, *rest, **named)

    warnings.showwarning = note


def do(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    task, script = job["task"], Path(job["script"])
    if isinstance(job["options"].get("fidelity"), dict):
        job["options"]["fidelity"] = pyNN_ifmem.Fidelity(**job["options"]["fidelity"])
    if job["backend"] == "pyNN.brian2":
        importlib.import_module("brian2").prefs.codegen.target = "numpy"  # compiling takes minutes
    observer = (PlacementObserver if task == "place" else Observer)(job)
    undo.set_process_scope(simulator.Session(job["options"]))
    if task == "place":  # a network that does not fit is to be reported, not refused
        Configuration.require_fit = lambda self: None  # type: ignore[method-assign]
    if task != "run":
        seed_the_unseeded()
        sys.dont_write_bytecode = True
        script = scratch.enter(folder, script)
    if observer.replay is not None:
        observer.mute_replayed_sources()
    stand_in = observer.stand_in()
    sys.modules["pyNN_ifmem"] = stand_in
    for alias in ALIASES:
        if job.get("is_mirrored") and job["backend"] == f"pyNN.{alias}":
            continue  # the peer imports its own modules late
        sys.modules[f"pyNN.{alias}"] = stand_in
        setattr(pyNN, alias, stand_in)
    if observer.backend is pyNN_ifmem:
        dialect = importlib.import_module("pyNN_ifmem.spinnaker.aliases")  # built on the stand-in
        dialect.install()
    note_warnings(observer.summary["warnings"], task == "run")
    set_arguments(script, job["arguments"], job["backend"].replace("_", ".").split(".")[1])
    sys.path.insert(0, str(script.parent.absolute()))
    try:
        runpy.run_path(str(script), run_name="__main__")
    except OutOfPatience:
        observer.summary["cut_short"] = f"it needed more than {PATIENCE:g} s of simulating"
    except (Exception, SystemExit) as error:
        if isinstance(error, Exception) or error.code:
            if not (isinstance(observer, PlacementObserver) and observer.has_run):
                raise
            observer.summary["cut_short"] = f"it failed with {error!r}"
    observer.finish_simulation()
    np.savez(folder / "arrays.npz", **observer.arrays)
    (folder / "summary.json").write_text(json.dumps(observer.summary))


def do_quietly(folder: Path, place: str) -> None:
    log = os.open(folder / "output.txt", os.O_WRONLY | os.O_CREAT)
    for stream in (1, 2):
        os.dup2(log, stream)
    os.chdir(place)
    do(folder)


def serve() -> None:
    """For each line of input, which names a job and a working folder, print its exit status."""
    for line in sys.stdin:
        folder, place = json.loads(line)
        fork = multiprocessing.get_context("fork").Process(
            target=do_quietly, args=[Path(folder), place]
        )
        fork.start()
        fork.join()
        try:
            os.write(1, f"{fork.exitcode}\n".encode())
        except BrokenPipeError:  # the worker that asked is gone
            return


def main() -> None:
    """Several jobs each get a fork of this process, which spares them the imports."""
    folders = [Path(word) for word in sys.argv[1:]]
    if len(folders) == 1:
        return do(folders[0])
    running: dict[Any, Any] = {}
    context, has_failed = multiprocessing.get_context("fork"), False
    while running or (folders and not has_failed):
        while folders and not has_failed and len(running) < (os.cpu_count() or 1):
            fork = context.Process(target=do, args=[folders.pop(0)])
            fork.start()
            running[fork.sentinel] = fork
        for sentinel in wait(list(running)):
            (fork := running.pop(sentinel)).join()
            has_failed |= bool(fork.exitcode)
    sys.exit(has_failed)
