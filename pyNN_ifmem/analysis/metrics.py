"""Statistics of spike trains, and distances between them."""

import numpy as np
import scipy  # which imports its slow `stats` only when that is used
from scipy import sparse

from .._util.arrays import Floats
from .scripts import Recording
from .scripts.outcomes import TOLERANCE

BIN_WIDTH = 2.0  # ms, of the spike counts that are correlated, as in van Albada et al. (2018)
MOST_CORRELATED = 200  # cells of a population, as there
CONFIDENCE = 0.95


def variations(recording: Recording) -> Floats:
    """Return the coefficient of variation of the intervals of each cell that has two or more."""
    intervals = [gaps for gaps in recording.intervals() if gaps.size > 1 and gaps.any()]
    return np.array([gaps.std() / gaps.mean() for gaps in intervals])


def interval_statistics(recording: Recording) -> tuple[float | None, float | None]:
    """Return the mean interspike interval in ms, and the cells' mean coefficient of variation."""
    cvs = variations(recording)
    intervals = np.concatenate([np.empty(0), *recording.intervals()])
    return (
        float(intervals.mean()) if intervals.size else None,
        float(cvs.mean()) if cvs.size else None,
    )


def correlations(recording: Recording) -> Floats:
    """Return Pearson's coefficient of the binned spikes of each pair among some cells that fire.

    Those are the first of the cells that were recorded throughout. A last, shorter bin is left out.
    """
    spans: list[list[float]] = []
    for window in recording.windows:
        if window.follows:
            spans[-1][1] = window.stop
        else:
            spans.append([window.start, window.stop])
    starts, stops = np.transpose(spans)
    n_bins = np.floor((stops - starts) / BIN_WIDTH + TOLERANCE).astype(np.int64)
    cells, times = recording.spikes
    span = np.maximum(np.searchsorted(starts + TOLERANCE, times) - 1, 0)
    bins = np.floor((times - starts[span]) / BIN_WIDTH + TOLERANCE).astype(np.int64)
    throughout = np.all([window.recorded for window in recording.windows], axis=0)
    usable = (bins < n_bins[span]) & throughout[cells]
    chosen = np.unique(cells[usable])[:MOST_CORRELATED]
    usable &= np.isin(cells, chosen)
    if chosen.size < 2:
        return np.empty(0)
    places = (
        np.searchsorted(chosen, cells[usable]),
        (bins + (n_bins.cumsum() - n_bins)[span])[usable],
    )
    counts = sparse.csr_array((np.ones(usable.sum()), places), (chosen.size, n_bins.sum()))
    totals = np.ravel(counts.sum(axis=1))
    covariance = (counts @ counts.T).toarray() - np.outer(totals, totals) / n_bins.sum()
    spread = np.sqrt(np.diag(covariance))
    with np.errstate(divide="ignore", invalid="ignore"):  # a cell may fire in every bin
        coefficients = (covariance / np.outer(spread, spread))[np.triu_indices(chosen.size, 1)]
    return np.asarray(coefficients[np.isfinite(coefficients)])


def distributions(recording: Recording) -> dict[str, Floats]:
    """Return the three distributions by which van Albada et al. (2018) compare simulators."""
    return {
        "rates": recording.rates,
        "CVs": variations(recording),
        "correlations": correlations(recording),
    }


def distribution_distance(a: Floats, b: Floats) -> float | None:
    """Return the earth mover's distance of two samples in their own unit; None if one is empty."""
    return float(scipy.stats.wasserstein_distance(a, b)) if a.size and b.size else None


def confidence_interval(values: list[float]) -> list[float] | None:
    """Return Student's interval for the mean of independent values; None for fewer than two."""
    if len(values) < 2:
        return None
    half = scipy.stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1) * scipy.stats.sem(values)
    return [float(np.mean(values) - half), float(np.mean(values) + half)]


def overlap(a: Floats, b: Floats, tau: float) -> float:
    """Return the sum of exp(-|t_a - t_b| / tau) over all pairs, in linear time."""
    total = 0.0
    for x, y, side in ((a, b, "right"), (-a[::-1], -b[::-1], "left")):
        traces = np.append(-np.inf, np.logaddexp.accumulate(y / tau))
        total += np.exp(traces[np.searchsorted(y, x, side)] - x / tau).sum()  # type: ignore[call-overload]
    return float(total)


def have_same_spikes(a: Recording, b: Recording, timestep: float) -> bool:
    """Return whether every cell fires in the same steps in both recordings."""
    if [train.size for train in a.trains] != [train.size for train in b.trains]:
        return False
    gaps = np.concatenate(a.trains) - np.concatenate(b.trains)
    # A listed spike is recorded at its exact time here, and at the end of its step on a peer.
    return bool((np.abs(gaps) < (timestep - TOLERANCE if a.is_source else timestep / 2)).all())


def spike_distance(a: Recording, b: Recording, tau: float) -> float:
    """Return van Rossum's (2001) distance, scaled: 0 is identical, 1 is no spike near another."""
    pairs = list(zip(a.trains, b.trains, strict=True))
    own = sum(overlap(x, x, tau) + overlap(y, y, tau) for x, y in pairs)
    shared = sum(overlap(x, y, tau) for x, y in pairs)
    return float(np.sqrt(max(1 - 2 * shared / own, 0.0))) if own else 0.0


def relative_difference(a: Floats, b: Floats) -> float:
    """Return the root mean square of a - b, over that of the larger of the two."""
    size = max(np.linalg.norm(a), np.linalg.norm(b))
    return float(np.linalg.norm(a - b) / size) if size else 0.0
