"""Progress bars, which appear on a terminal after a moment and never in a pipe."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

DELAY = 2.0  # s


def progress_bar(description: str, total: float, unit: str) -> "tqdm":
    from tqdm import tqdm

    return tqdm(desc=description, total=total, unit=unit, delay=DELAY, disable=None, leave=False)


@contextmanager
def following(
    description: str, total: float, unit: str, done: Callable[[], float]
) -> Iterator[None]:
    """Show `done()` while a call that has let go of the GIL does the work."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    finished = threading.Event()

    def follow() -> None:
        with progress_bar(description, total, unit) as bar:
            while not finished.wait(0.1):
                bar.update(round(done()) - bar.n)

    follower = threading.Thread(target=follow, daemon=True)
    follower.start()
    try:
        yield
    finally:
        finished.set()
        follower.join()
