"""The wall clock, in ms. Tests put a simulated one in its place, which never stalls."""

import sys
import threading
import time
from collections.abc import Callable

# s. A thread that waits for Python's global lock gets it after so long. The usual 5 ms would be
# lost at each of the dozens of system calls in a turn of the host's loop.
SWITCH_INTERVAL = 5e-5


def now() -> float:
    return time.monotonic() * 1000


def sleep(duration: float) -> None:
    time.sleep(duration / 1000)


class Meanwhile:
    """Calls `work` every `interval` ms on a thread of its own, from start() until end()."""

    def __init__(self, work: Callable[[], None], interval: float):
        self.work, self.interval = work, interval
        self.has_ended = threading.Event()
        self.thread = threading.Thread(target=self._repeat, name="ifmem host", daemon=True)
        self.usual_switch_interval = sys.getswitchinterval()

    def _repeat(self) -> None:
        while not self.has_ended.wait(self.interval / 1000):
            self.work()

    def start(self) -> None:
        sys.setswitchinterval(min(SWITCH_INTERVAL, self.usual_switch_interval))
        self.thread.start()

    def end(self) -> None:
        """Return once `work` has been called for the last time."""
        self.has_ended.set()
        if self.thread.is_alive():
            self.thread.join()
        sys.setswitchinterval(self.usual_switch_interval)
