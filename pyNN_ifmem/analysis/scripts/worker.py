"""The process in which a script runs. A Launcher starts serve(), which forks for each job."""

import ast
import atexit
import functools
import hashlib
import importlib
import itertools
import os
import pickle
import random
import shutil
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pyNN
import pyNN.random
import pyNN.utility

import pyNN_ifmem

from ... import simulator
from ..._core import undo
from ...runtime.options import Options
from ..inputs import LIBRARIES
from . import scratch, sources
from .jobs import Job
from .mirror import rebuild
from .observer import Observer
from .outcomes import Outcome
from .peer_patches import PeerObserver
from .placements import OutOfPatience, PlacementObserver

BACKENDS = ("pyNN.nest", "pyNN.brian", "pyNN.brian2", "pyNN.neuron", "pyNN.arbor", "pyNN.mock",
            "pyNN.ifmem", "pyNN_ifmem", "pynn_genn", "pynn_spinnaker")  # fmt: skip
ASKING = ("get_simulator", "get_script_args")  # PyNN's ways to take the simulator's name from argv
# Their warnings are about PyNN's own use of NEST, which a user cannot change.
NEST_INTERNALS = ("hl_api_helper.py", "nest/simulator.py")
POLL_INTERVAL = 0.005  # s between looks at a job's process
GRACE = 3.0  # s that a job has to end by itself, before it is killed
SEEDS_PER_OFFSET = 10_000  # for unseeded generators


class OffsetSession(simulator.Session):
    """A session in which every rng_seed is higher by a job's offset."""

    def __init__(self, job: Job, listener: simulator.Listener):
        self.seed_offset = job.seed_offset
        super().__init__(job.options, [listener])

    def options(self, timestep: Any = 0.1, min_delay: Any = "auto", **given: Any) -> Options:
        options = super().options(timestep, min_delay, **given)
        return replace(options, rng_seed=options.rng_seed + self.seed_offset)


def seed_the_unseeded(offset: int) -> None:
    """Give a seed to every generator that gets none, so that each run builds the same network."""
    np.random.seed(offset)
    random.seed(offset)
    seeds = itertools.count(offset * SEEDS_PER_OFFSET + 1)
    initialise, default_rng = pyNN.random.NumpyRNG.__init__, np.random.default_rng

    def seeded(self: object, seed: int | None = None, parallel_safe: bool = True) -> None:
        initialise(self, next(seeds) if seed is None else seed, parallel_safe)

    pyNN.random.NumpyRNG.__init__ = seeded
    np.random.default_rng = lambda seed=None: default_rng(next(seeds) if seed is None else seed)


def set_arguments(job: Job, script: Path, cells: list[sources.Cell]) -> None:
    """Set sys.argv. The simulator's name goes in front once the script asks PyNN for it."""
    sys.argv = [str(script), *job.arguments]
    waiting = [job.peer or "ifmem"]

    def give_name() -> None:
        if waiting:
            sys.argv.insert(1, waiting.pop())

    def with_name(function: Callable) -> Callable:
        @functools.wraps(function)
        def ask(*arguments: Any, **keywords: Any) -> Any:
            give_name()
            return function(*arguments, **keywords)

        return ask

    for name in ASKING:
        setattr(pyNN.utility, name, with_name(getattr(pyNN.utility, name)))
    for statement in (statement for cell in cells for statement in cell.tree.body):
        call = getattr(statement, "value", None)
        if isinstance(call, ast.Call) and ast.unparse(call.func).endswith(ASKING):
            give_name()  # at once, since the script may read sys.argv before it asks


def note_warnings(noted: list[str], *, show: bool) -> None:
    """From now on, add the text of each warning that concerns the user to `noted`."""
    showwarning = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], filename: str, *more: Any) -> None:
        text = str(message)
        is_about_pynn = filename.endswith(NEST_INTERNALS)
        if issubclass(category, UserWarning) and not is_about_pynn and text not in noted:
            noted.append(text)
        if show:
            showwarning(message, category, filename, *more)

    warnings.showwarning = note  # type: ignore[assignment]


def use_backend(backend: ModuleType) -> None:
    """Have the script get this module, whichever backend it imports."""
    for name in BACKENDS:
        sys.modules[name] = backend
        if name.startswith("pyNN."):
            setattr(pyNN, name.removeprefix("pyNN."), backend)
    for name in ("pynn_genn.random", "pynn_spinnaker.random"):  # where they keep NativeRNG
        sys.modules[name] = backend
    if backend is pyNN_ifmem:
        importlib.import_module("pyNN_ifmem.spinnaker.aliases").install()


def run_script(job: Job, folder: Path, outcome: Outcome) -> None:
    """Run the job's script, and have `outcome` filled in and written when this process exits."""
    observer: Observer | PlacementObserver | PeerObserver
    if job.peer:
        observer = PeerObserver(job, outcome)
        use_backend(observer.patched_backend())
    else:
        observer = (PlacementObserver if job.places else Observer)(job, outcome)
        undo.set_process_scope(OffsetSession(job, observer))
        use_backend(pyNN_ifmem)
    script = job.script
    if not job.is_plain:
        seed_the_unseeded(job.seed_offset)
        sys.dont_write_bytecode = True
        script = scratch.enter(folder, script)
    # The script's threads and exit handlers may still simulate, and this is called after them.
    atexit.register(finish, os.getpid(), observer.finish, outcome=outcome, folder=folder)
    cells = sources.read_cells(script)
    set_arguments(job, script, cells)
    sys.path[0] = str(script.resolve().parent)
    try:
        sources.run_as_main(script, cells)
    except OutOfPatience as error:
        outcome.cut_short = str(error)
    except (Exception, SystemExit) as error:
        has_failed = isinstance(error, Exception) or error.code
        if not (has_failed and isinstance(observer, PlacementObserver) and observer.has_run):
            if has_failed:
                atexit.unregister(finish)
            raise
        outcome.cut_short = f"it failed with {error!r}"


def users_modules() -> dict[str, str]:
    """Return a digest of the source of each module of the user's that has been imported."""
    found = {}
    for name, module in list(sys.modules.items()):
        path = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if path and name not in ("__main__", "__mp_main__") and not path.startswith(LIBRARIES):
            with suppress(OSError):
                found[name] = hashlib.sha256(Path(path).read_bytes()).hexdigest()[:16]
    return found


def finish(pid: int, complete: Callable[[], None], *, outcome: Outcome, folder: Path) -> None:
    """Complete an outcome and write it, unless this is a process that the script has forked."""
    if os.getpid() != pid:
        return
    try:
        complete()
        outcome.modules = users_modules()
        with open(folder / "outcome.pkl", "wb") as file:
            pickle.dump(outcome, file, pickle.HIGHEST_PROTOCOL)
    except BaseException:  # an exit handler has no other way to set the status
        traceback.print_exc()
        sys.stderr.flush()
        os._exit(1)


def do_job(folder: Path) -> None:
    """Do the job in this folder."""
    with open(folder / "job.pkl", "rb") as file:
        job: Job = pickle.load(file)
    if not job.shows_output:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os.dup2(os.open(folder / "errors.txt", os.O_WRONLY | os.O_CREAT), 2)
    os.chdir(job.folder)
    outcome = Outcome()
    note_warnings(outcome.warnings, show=job.shows_output)
    if job.rebuilds:
        os.chdir(folder)
        finish(os.getpid(), lambda: rebuild(job, outcome), outcome=outcome, folder=folder)
    else:
        run_script(job, folder, outcome)


def wait_for(pid: int, keeps_waiting: Callable[[], bool]) -> int | None:
    """Return the exit status of a child, or None if `keeps_waiting()` is false first."""
    while keeps_waiting():
        ended, status = os.waitpid(pid, os.WNOHANG)
        if ended:
            return os.waitstatus_to_exitcode(status)
    return None


def stop(pid: int) -> None:
    """End a child, by force if it does not end when it is asked to."""
    deadline = time.monotonic() + GRACE

    def has_time() -> bool:
        time.sleep(POLL_INTERVAL)
        return time.monotonic() < deadline

    os.kill(pid, signal.SIGTERM)
    if wait_for(pid, has_time) is None:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def serve(descriptor: int) -> None:
    """For each folder that comes over a connection, fork, do its job, and send the exit status.

    The fork returns from here, so that it ends as any Python program does.
    """
    connection = Connection(descriptor)
    on_ctrl_c = signal.signal(signal.SIGINT, signal.SIG_IGN)  # the job and the caller get it too
    on_termination = signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    while True:
        try:
            folder = Path(connection.recv())
        except (EOFError, OSError):
            return
        pid = os.fork()
        if not pid:
            connection.close()
            signal.signal(signal.SIGINT, on_ctrl_c)
            signal.signal(signal.SIGTERM, on_termination)
            np.random.seed()  # or every fork would draw the same numbers
            return do_job(folder)
        status = None
        try:
            # The caller sends nothing during a job, so there is input only once it has gone.
            status = wait_for(pid, lambda: not connection.poll(POLL_INTERVAL))
        finally:
            if status is None:
                stop(pid)
                shutil.rmtree(folder, ignore_errors=True)
        if status is None:
            return
        connection.send(status)
