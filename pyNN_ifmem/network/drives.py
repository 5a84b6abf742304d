"""Steady currents that are made of events, so that cells with one set of biases can differ."""

import numpy as np

from .._util.arrays import Floats, Ints
from .dynamics import Parameters
from .receptors import Receptor

REGULAR = 1e6  # the shape of a gamma process that is as good as periodic
SMOOTH_RATE = 1000.0  # Hz, at which a synapse's ripple is small; assumed
HIGHEST_RATE = 10_000.0  # Hz; 32 such sources take a third of a chip's bus


def charge_per_weight(receptor: Receptor, p: Parameters) -> Floats:
    """The pC that a weight of 1 gives each cell, with v halfway from reset to threshold."""
    if receptor.jumps:
        return p["cm"]
    area = p[receptor.tau]
    if receptor.rises:
        area = receptor.peak_factor(p) * area * receptor.rise_time(p)
    if not receptor.reversal:
        return area
    return area * (p[receptor.reversal] - (p["v_reset"] + np.minimum(p["v_thresh"], 0.0)) / 2)


def steady_weights(demand: Floats, full_scale: float, top_code: int) -> Floats:
    """Magnitudes on the codes of that scale, for sources that must deliver so much weight a ms."""
    step = max(full_scale or demand.max() * 1000 / SMOOTH_RATE, demand.max() * 1000 / HIGHEST_RATE)
    step = (step or 1e-3) / top_code
    codes: Ints = np.floor(demand * 1000 / SMOOTH_RATE / step + 1e-9).astype(np.int64)
    return np.asarray(step * codes.clip(-(-top_code // 8), top_code))  # low codes are not linear


def regular_sources(rates: Floats) -> dict[str, Floats]:
    """The parameters of gamma sources with these rates in Hz."""
    whole = np.ones(rates.size)
    return dict(alpha=REGULAR * whole, beta=REGULAR * rates, start=0 * whole, duration=1e10 * whole)
