"""Statistics of spike trains, and distances between them."""

import numpy as np

from .._util.arrays import Floats
from .scripts import Recording


def interval_statistics(recording: Recording) -> tuple[float | None, float | None]:
    """The mean interspike interval in ms, and the cells' mean coefficient of variation."""
    intervals = [np.diff(train) for train in recording.trains if train.size > 2]
    variations = [gaps.std() / gaps.mean() for gaps in intervals if gaps.mean() > 0]
    if not variations:
        return None, None
    return float(np.concatenate(intervals).mean()), float(np.mean(variations))


def overlap(a: Floats, b: Floats, tau: float) -> float:
    """The sum of exp(-|t_a - t_b| / tau) over all pairs, in linear time."""
    total = 0.0
    for x, y, side in ((a, b, "right"), (-a[::-1], -b[::-1], "left")):
        traces = np.append(-np.inf, np.logaddexp.accumulate(y / tau))
        total += np.exp(traces[np.searchsorted(y, x, side)] - x / tau).sum()  # type: ignore[call-overload]
    return float(total)


def spike_distance(a: Recording, b: Recording, tau: float) -> float:
    """After van Rossum (2001), scaled so that 0 is identical and 1 is no spike near another."""
    pairs = list(zip(a.trains, b.trains, strict=True))
    own = sum(overlap(x, x, tau) + overlap(y, y, tau) for x, y in pairs)
    shared = sum(overlap(x, y, tau) for x, y in pairs)
    return float(np.sqrt(max(1 - 2 * shared / own, 0.0))) if own else 0.0


def relative_difference(a: Floats, b: Floats) -> float:
    """The root mean square of a - b, over that of the larger of the two."""
    size = max(np.linalg.norm(a), np.linalg.norm(b))
    return float(np.linalg.norm(a - b) / size) if size else 0.0
