"""Runs a Dask worker's jobs in a child process, so that a job which crashes kills no worker.

Dask blames a worker's death on all the jobs that it held. Worse, a cluster gives a worker up for
good if it is restarting 15 s after an earlier death, and the sweep then waits for ever.
"""

import multiprocessing
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

idle: "queue.SimpleQueue[Child]" = queue.SimpleQueue()


class Child:
    """A Python process that makes one call after the other, and ends when this one does."""

    def __init__(self) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        code = f"from {__name__} import serve; serve({theirs.fileno()})"
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", code], pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL
            )


def call_in_child(function: Callable[..., Any], *arguments: object) -> Any:
    """Return what a function returns in a child process, or None if that process dies."""
    import cloudpickle  # which comes with Dask

    call = cloudpickle.dumps((function, arguments))
    try:
        child = idle.get_nowait()
    except queue.Empty:
        child = Child()
    if child.process.poll() is not None:  # it was killed while it had no job
        child = Child()
    try:
        child.connection.send((sys.path, os.getcwd(), call))
        result, error = child.connection.recv()
    except (EOFError, OSError):
        child.process.wait()
        return None
    idle.put(child)
    if error:
        raise RuntimeError(error)
    return result


def serve(descriptor: int) -> None:
    """Make each call that comes over a connection, and send its result or its error."""
    connection = Connection(descriptor)
    requests: queue.SimpleQueue = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(connection.recv())
        finally:
            os._exit(1)  # the worker is gone, so a call that is under way is of no use

    threading.Thread(target=listen, daemon=True).start()
    while True:
        sys.path[:], folder, call = requests.get()
        try:
            os.chdir(folder)
            function, arguments = pickle.loads(call)
            connection.send((function(*arguments), None))
        except Exception:
            connection.send((None, traceback.format_exc(limit=0).strip()))
