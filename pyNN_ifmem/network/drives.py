"""Steady currents that are made of events, so that cells with one set of biases can differ."""

import math

import numpy as np

from .._util.arrays import Floats, Ints
from .dynamics import Parameters
from .receptors import Receptor

REGULAR = 1e6  # the shape of a gamma process that is as good as periodic
SMOOTH_RATE = 1000.0  # Hz, at which a synapse's ripple is small; assumed
HIGHEST_RATE = 10_000.0  # Hz; 32 such sources take a third of a chip's bus


def charge_per_weight(receptor: Receptor, p: Parameters) -> Floats:
    """Return the pC that a weight of 1 gives each cell, with v halfway to threshold."""
    if receptor.jumps:
        return p["cm"]
    area = p[receptor.tau]
    if receptor.rises:
        area = receptor.peak_factor(p) * area * receptor.rise_time(p)
    if not receptor.reversal:
        return area
    return area * (p[receptor.reversal] - (p["v_reset"] + np.minimum(p["v_thresh"], 0.0)) / 2)


def steady_weights(demand: Floats, full_scale: float, top_code: int) -> Floats:
    """Return weights on the codes of a scale, for sources that deliver `demand` of weight a ms."""
    per_second = demand.max() * 1000
    top_weight = max(full_scale or per_second / SMOOTH_RATE, per_second / HIGHEST_RATE)
    step = (top_weight or 1e-3) / top_code
    codes: Ints = np.floor(demand * 1000 / SMOOTH_RATE / step + 1e-9).astype(np.int64)
    lowest_code = math.ceil(top_code / 8)  # lower ones are not linear
    return np.asarray(step * codes.clip(lowest_code, top_code))


def regular_sources(rates: Floats) -> dict[str, Floats]:
    """Return the parameters of nearly periodic gamma sources with these rates in Hz."""
    return {
        "alpha": np.full(rates.size, REGULAR),
        "beta": REGULAR * rates,
        "start": np.zeros(rates.size),
        "duration": np.full(rates.size, 1e10),  # ms; for ever, as PyNN has it
    }
