"""How long a unit of a record's time word is, on the way to a board and on the way back.

A board cannot be asked, so that is measured.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..._util.arrays import Floats
from .codec import COUNTER
from .settings import PYAEX, TICK, Board

TICKS = (TICK, 125e-6, 160e-6, 80e-6, 1e-3)  # ms, of the known FPGA builds
MICROSECOND = 1e-3  # ms
NEAR = 0.011  # relative; half the distance between the two closest ticks
PROMPT = 0.004  # the most that a prompt event is late, as a share of the time listened


@dataclass(frozen=True)
class Clocks:
    """A board's ticks in ms: the sequencer's (out) and the monitor's (in).

    `server_ticks` are the ticks in a unit of the time word, out and in; 1 without a server.
    """

    tick_out: float
    tick_in: float
    server_ticks: tuple[float, float] = (1.0, 1.0)

    @property
    def word_out(self) -> float:
        """The ms in a unit of the time words that are sent."""
        return self.tick_out * self.server_ticks[0]

    @property
    def word_in(self) -> float:
        """The ms in a unit of the time words that are received."""
        return self.tick_in * self.server_ticks[1]

    @property
    def period(self) -> float:
        """The received time word at which the counter wraps; a server only divides the counter."""
        return COUNTER / self.server_ticks[1]


def candidates(board: Board) -> list[Clocks]:
    """Return the clocks of the known rigs that agree with the board's settings, likeliest first."""
    outs, ins = (TICKS if tick is None else (tick,) for tick in (board.tick_out, board.tick_in))
    pairs = sorted(product(outs, ins), key=lambda pair: pair[0] != pair[1])  # equal ticks first
    if not board.server:
        return [Clocks(*pair) for pair in pairs]
    if board.tick_out is None and board.tick_in is None:
        pairs = pairs[: len(TICKS)]  # only the equal ones
    if board.server_ticks:
        return [Clocks(*pair, board.server_ticks) for pair in pairs]
    exact = [Clocks(a, b, (MICROSECOND / a, MICROSECOND / b)) for a, b in pairs]
    return exact + [Clocks(*pair, PYAEX) for pair in pairs]


def lower_hull(points: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Return the corners of the lower convex hull, from left to right (the monotone chain)."""
    hull: list[tuple[float, float]] = []
    for x, y in sorted(points):
        if hull and x == hull[-1][0]:
            continue
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull


def fit_word(counts: Floats, arrivals: Floats) -> tuple[float, bool] | None:
    """Return the ms in a unit of the counts, and whether that is certain; None if no line fits.

    No event arrives early, so the line is the middle edge of the lower convex hull. It is certain
    if events lie close to it in every quarter of the time.
    """
    hull = lower_hull(zip(counts.tolist(), arrivals.tolist(), strict=True))
    if len(hull) < 2:
        return None
    xs, ys = np.array(hull).T
    k = int(np.searchsorted(xs, (xs[0] + xs[-1]) / 2))
    word = float((ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1]))
    if word <= 0:
        return None
    is_prompt = arrivals - ys[k] - word * (counts - xs[k]) < PROMPT * np.ptp(arrivals)
    quarters = np.minimum(4 * (counts[is_prompt] - xs[0]) // np.ptp(xs), 3)
    return word, np.unique(quarters).size == 4
