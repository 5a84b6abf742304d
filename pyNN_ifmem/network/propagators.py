"""Exact one-step responses of chains of first-order filters (Rotter & Diesmann 1999).

They are written as divided differences of the exponential, which stay finite when rates are equal.
"""

import numpy as np

from .._util.arrays import Floats
from .dynamics import Values


def second_order(a: Values, b: Values, h: float) -> Floats:
    """Return the value, after a time h, of a filter of rate a that is fed by exp(-b t)."""
    gap = np.maximum(np.abs(np.subtract(a, b)) * h, 1e-300)
    return np.asarray(h * np.exp(-np.minimum(a, b) * h) * -np.expm1(-gap) / gap)


def third_order(a: Values, b: Values, c: Values, h: float) -> Floats:
    """Return `second_order` for a chain of three rates."""
    low, middle, high = np.sort(np.broadcast_arrays(a, b, c), axis=0)
    close = (high - low) * h < 1e-5
    difference = second_order(low, middle, h) - second_order(middle, high, h)
    limit = h * h / 2 * np.exp(-(low + middle + high) * h / 3)
    return np.where(close, limit, difference / np.where(close, 1.0, high - low))
