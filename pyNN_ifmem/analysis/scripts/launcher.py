"""Starts scripts, each in a fork of a process that has done the imports."""

import multiprocessing
import os
import pickle
import queue
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

from ..._util.progress import progress_bar
from .jobs import Job, ScriptError
from .outcomes import Outcome

MOST_LINES = 12  # of a failed script's output that an error shows


class ScriptFailure(ScriptError):
    """A script ended with an error. `status` is negative if a signal killed its process."""

    def __init__(self, message: str, status: int = 1, last_line: str = ""):
        super().__init__(message)
        self.status = status
        self.last_line = last_line


class Launcher:
    """A process that runs one job after the other. It and its job end when this process does.

    This process may have threads, as a Dask worker has, and so must not fork itself.
    """

    def __init__(self, *, shows_output: bool = False):
        self._connection, theirs = multiprocessing.Pipe()
        code = f"from {__package__}.worker import serve; serve({theirs.fileno()})"
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", code],
                pass_fds=[theirs.fileno()],
                stdin=None if shows_output else subprocess.DEVNULL,
                env=os.environ if shows_output else os.environ | {"MPLBACKEND": "Agg"},
            )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, job: Job) -> Outcome:
        """Run a job, and return what was observed. Raise ScriptFailure if the script fails."""
        with tempfile.TemporaryDirectory() as name:
            scratch = Path(name, "job")
            scratch.mkdir()
            with open(scratch / "job.pkl", "wb") as file:
                pickle.dump(job, file, pickle.HIGHEST_PROTOCOL)
            try:
                self._connection.send(str(scratch))
                status = self._connection.recv()
            except (EOFError, OSError):
                raise ScriptFailure(f"The process that ran {job.script} was killed.", -1) from None
            except BaseException:
                self.close()  # before its folder goes
                raise
            if status or not (scratch / "outcome.pkl").exists():
                raise failure(job, status, scratch / "errors.txt")
            with open(scratch / "outcome.pkl", "rb") as file:
                outcome: Outcome = pickle.load(file)
            return outcome

    def close(self) -> None:
        """End the process, and the job that it is running."""
        self._process.terminate()
        # A signal that comes just as the process begins to read does not wake it, and this does.
        self._connection.close()
        self._process.wait()


def failure(job: Job, status: int, errors: Path) -> ScriptFailure:
    """Return the error for a failed job, with the end of what it wrote to stderr."""
    if not status:
        return ScriptFailure(
            f"{job.script} ended with os._exit(), which leaves nothing to report. Use sys.exit()."
        )
    lines = errors.read_text(errors="replace").strip().splitlines() if errors.exists() else []
    tail = "".join(f"\n{line}" for line in lines[-MOST_LINES:])
    message = f"{job.script} failed on {job.backend}, with status {status}.{tail}"
    return ScriptFailure(message, status, lines[-1] if lines else f"exit status {status}")


def launch(jobs: Sequence[Job]) -> list[Outcome]:
    """Run jobs, as many at a time as there are processors, and return their outcomes in order."""
    n_processes = min(len(jobs), os.cpu_count() or 1)
    idle: queue.SimpleQueue[Launcher] = queue.SimpleQueue()

    def run(job: Job) -> Outcome:
        launcher = idle.get()
        try:
            return launcher.run(job)
        finally:
            idle.put(launcher)

    # The launchers are closed first, so that after an error no thread is left waiting.
    with ThreadPoolExecutor(n_processes) as threads, ExitStack() as launchers:
        for _ in range(n_processes):
            idle.put(launchers.enter_context(closing(Launcher(shows_output=jobs[0].shows_output))))
        if len(jobs) == 1:
            return [run(jobs[0])]
        outcomes = []
        with progress_bar("running the script", len(jobs), "run") as bar:
            for outcome in threads.map(run, jobs):
                outcomes.append(outcome)
                bar.update()
        return outcomes
