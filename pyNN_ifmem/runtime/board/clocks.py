"""What a time word is worth in each direction. A board cannot be asked, so it is measured."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..._util.arrays import Floats
from .codec import COUNTER
from .settings import PYAEX, TICK, Board

TICKS = (TICK, 125e-6, 160e-6, 80e-6, 1e-3)  # ms, of the known FPGA builds
MICROSECOND = 1e-3
NEAR = 0.011  # half the distance between the two closest ticks
STRAIGHT = 0.004  # of the time listened


@dataclass(frozen=True)
class Clocks:
    """`server_ticks` are the ticks in a time word, which is one without a server."""

    tick_out: float
    tick_in: float
    server_ticks: tuple[float, float] = (1.0, 1.0)

    @property
    def word_out(self) -> float:
        return self.tick_out * self.server_ticks[0]

    @property
    def word_in(self) -> float:
        return self.tick_in * self.server_ticks[1]

    @property
    def period(self) -> float:
        """In words. A server divides the counter without unwrapping it."""
        return COUNTER / self.server_ticks[1]


def candidates(board: Board) -> list[Clocks]:
    """The known rigs that agree with what was set, the likeliest first."""
    outs, ins = (TICKS if tick is None else (tick,) for tick in (board.tick_out, board.tick_in))
    pairs = sorted(product(outs, ins), key=lambda pair: pair[0] != pair[1])
    if not board.server:
        return [Clocks(*pair) for pair in pairs]
    if board.tick_out is None and board.tick_in is None:
        pairs = pairs[: len(TICKS)]
    if board.server_ticks:
        return [Clocks(*pair, board.server_ticks) for pair in pairs]
    exact = [Clocks(a, b, (MICROSECOND / a, MICROSECOND / b)) for a, b in pairs]
    return exact + [Clocks(*pair, PYAEX) for pair in pairs]


def fit_word(counts: Floats, arrivals: Floats) -> tuple[float, bool] | None:
    """The ms in a word, and whether that is certain, from when each count arrived.

    Nothing arrives early, so the line is the edge of the lower convex hull at the middle.
    """
    hull: list[tuple[float, float]] = []
    for x, y in sorted(zip(counts.tolist(), arrivals.tolist(), strict=True)):
        if hull and x == hull[-1][0]:
            continue
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    if len(hull) < 2:
        return None
    xs, ys = np.array(hull).T
    k = int(np.searchsorted(xs, (xs[0] + xs[-1]) / 2))
    word = float((ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1]))
    if word <= 0:
        return None
    is_prompt = arrivals - ys[k] - word * (counts - xs[k]) < STRAIGHT * np.ptp(arrivals)
    quarters = np.minimum(4 * (counts[is_prompt] - xs[0]) // np.ptp(xs), 3)
    return word, np.unique(quarters).size == 4
