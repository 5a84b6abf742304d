"""The wall clock, in ms. Tests put a simulated one in its place, which never stalls."""

import time


def now() -> float:
    return time.monotonic() * 1000


def sleep(duration: float) -> None:
    time.sleep(duration / 1000)
