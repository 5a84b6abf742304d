"""Running one experiment over many dies, seeds and parameters."""

import itertools
import json
import math
import multiprocessing
import os
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from .. import simulator
from .._core import undo
from .._util.limits import MOST_JOBS
from .._util.progress import progress_bar
from .._util.tables import Table
from ..fidelity import Fidelity
from ..mapping.reuse import Placements
from .isolation import call_in_child
from .journals import Row, append_entry, as_json, close_journal, key_of, open_journal, title_of

# Experiments may use global state, such as NumPy's generator, so the threads of one process take
# turns. A sweep within a job has a lock of its own, or it would wait for that job for ever.
locks_by_depth: dict[int, threading.Lock] = {}
depth = ContextVar("depth", default=0)  # the number of jobs that this thread is within
placements = Placements()  # a placement is the same on every die, so the jobs of a process share it


class Yield(NamedTuple):
    """How many dies have `passed`, out of a `total`."""

    passed: int
    total: int

    def __str__(self) -> str:
        return f"{self.passed} of {self.total} dies"


def has_nan(value: object) -> bool:
    """Return whether a result is NaN, or holds one anywhere."""
    if isinstance(value, dict):
        return any(map(has_nan, value.values()))
    if isinstance(value, list):
        return any(map(has_nan, value))
    return bool(value != value)


def is_passing(result: object, passes: Callable[[Any], Any]) -> bool:
    """Return the verdict of a test on a result, which Python would find true if it were NaN."""
    if result != result or (passes is bool and has_nan(result)):
        return False
    verdict = passes(result)
    return bool(verdict) and not has_nan(verdict)


@dataclass
class Sweep:
    """One row per job: its die, seed and parameters, and then its `result` or its `error`."""

    rows: list[Row]

    @property
    def failures(self) -> list[Row]:
        """The rows of the jobs that raised an error."""
        return [row for row in self.rows if row["error"]]

    def passing(self, passes: Callable[[Any], Any] = bool, **parameters: Any) -> Yield:
        """Count the dies on which the result of every job with these parameters passes.

        A result or a verdict that is NaN never passes, nor without a test does one that holds NaN.
        """
        verdicts: dict[int, bool] = {}
        for row in self.rows:
            if all(row[name] == value for name, value in parameters.items()):
                passed = not row["error"] and is_passing(row["result"], passes)
                verdicts[row["die"]] = verdicts.get(row["die"], True) and passed
        return Yield(sum(verdicts.values()), len(verdicts))

    def _table(self) -> Table:
        flat = []
        for row in self.rows:
            result = row["result"] if isinstance(row["result"], dict) else {"result": row["result"]}
            result = {
                f"result.{k}" if k in row and k != "result" else k: x for k, x in result.items()
            }
            error = row["error"].strip().splitlines()[-1] if row["error"] else None
            flat.append(
                {k: v for k, v in row.items() if k not in ("result", "error")}
                | result
                | {"error": error}
            )
        titles = [
            k
            for k in dict.fromkeys(k for row in flat for k in row)
            if any(r.get(k) is not None for r in flat)
        ]
        table = Table(*titles)
        for row in flat:
            table.add(*("" if row.get(title) is None else row[title] for title in titles))
        return table

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


class SweptFunction(NamedTuple):
    """A user's function, and what all its jobs have in common."""

    function: Callable[..., Any]
    fidelity: Fidelity
    depth: int = 0
    owns_process: bool = False  # if so, threads that it starts work on its simulation too

    def run(self, job: Row) -> Row:
        """Call the function in a simulation of its own, and return its `result` and `error`."""
        parameters = {name: value for name, value in job.items() if name not in ("die", "seed")}
        imposed = {"fidelity": self.fidelity, "die": job["die"], "rng_seed": job["seed"]}
        with locks_by_depth.setdefault(self.depth, threading.Lock()):
            token = depth.set(self.depth + 1)
            try:
                with simulator.set_aside(imposed, placements=placements):
                    if self.owns_process:
                        undo.set_process_scope(simulator.session())
                    result = self.function(**parameters)
                return {"result": json.loads(as_json(result)), "error": None}
            except (Exception, SystemExit):
                return {"result": None, "error": traceback.format_exc()}
            finally:
                depth.reset(token)


def run_jobs(
    executor: Executor, experiment: SweptFunction, jobs: list[Row]
) -> Iterator[tuple[Row, Row | None]]:
    """Yield each job as it ends, with its outcome, or with None if its process died."""
    run: Callable[[Row], Row | None] = experiment.run
    if type(executor).__module__.startswith("distributed"):
        run = partial(call_in_child, experiment._replace(owns_process=True).run)
    futures = {executor.submit(run, job): job for job in jobs}
    try:
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except BrokenExecutor:
                yield futures[future], None
            except Exception as error:
                yield futures[future], {"result": None, "error": repr(error)}
    finally:
        for future in futures:
            future.cancel()


def end_with_parent() -> None:
    """Have this process of a pool end as soon as the one that started it does, however that is."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run_locally(experiment: SweptFunction, jobs: list[Row]) -> Iterator[tuple[Row, Row | None]]:
    """Do as run_jobs() does, in a pool of processes.

    A dying process takes its pool along, so the jobs that are caught in that are retried in halves.
    """
    if not jobs:
        return
    lost = []
    n_processes = min(len(jobs), multiprocessing.cpu_count())
    with ProcessPoolExecutor(
        n_processes, multiprocessing.get_context("spawn"), initializer=end_with_parent
    ) as pool:
        for job, outcome in run_jobs(pool, experiment._replace(owns_process=True), jobs):
            if outcome is None and len(jobs) > 1:
                lost.append(job)
            else:
                yield job, outcome
    yield from run_locally(experiment, lost[: len(lost) // 2])
    yield from run_locally(experiment, lost[len(lost) // 2 :])


def sweep(
    experiment: Callable[..., Any],
    dies: int | Iterable[int] = 1,
    seeds: Iterable[int] = (42,),
    parameters: Mapping[str, Iterable[Any]] | None = None,
    *,
    fidelity: str | Fidelity = "silicon",
    executor: Any = None,
    journal: str | PathLike[str] | None = None,
) -> Sweep:
    """Call `experiment(**parameters)` for every combination of die, seed and parameter values.

    The experiment calls setup() itself; the die, `rng_seed` and fidelity are filled in for it. It
    returns numbers, strings, lists or dicts. Jobs run in local processes, or on any executor or
    Dask client. With a `journal` file, a sweep that is started again does only the jobs that have
    not succeeded. If `rate()` builds a network, runs it and returns a rate in Hz, its yield is:

        sim.analysis.sweep(rate, dies=100).passing(lambda hz: 40 < hz < 60)
    """
    axes = {"die": range(dies) if isinstance(dies, int) else dies, "seed": seeds}
    if taken := {"die", "seed", "result", "error"} & set(parameters or {}):
        raise ValueError(f"A sweep's parameter cannot be named {taken.pop()!r}. Rename it.")
    axes.update(parameters or {})
    axes = {name: x if isinstance(x, Sized) else list(x) for name, x in axes.items()}
    if (n_jobs := math.prod(len(x) for x in axes.values() if isinstance(x, Sized))) > MOST_JOBS:
        raise ValueError(f"The sweep has {n_jobs} jobs, and can have {MOST_JOBS}. Split it.")
    jobs = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    task = SweptFunction(
        experiment, simulator.session().options(fidelity=fidelity).fidelity, depth.get()
    )
    done = open_journal(Path(journal), title_of(experiment, task.fidelity)) if journal else {}
    waiting = [job for job in jobs if key_of(job) not in done]
    if hasattr(executor, "get_executor"):  # a Dask client, which reruns a lost worker's jobs
        executor = executor.get_executor(pure=False)
    outcomes = run_jobs(executor, task, waiting) if executor else run_locally(task, waiting)
    try:
        with progress_bar("sweeping", len(waiting), "job") as bar:
            for job, outcome in outcomes:
                done[key_of(job)] = outcome or {"result": None, "error": "The job's process died."}
                if journal:
                    append_entry(Path(journal), {"job": job} | done[key_of(job)])
                bar.update()
    finally:
        if journal:
            close_journal(Path(journal), experiment)
    return Sweep([job | done[key_of(job)] for job in jobs])
