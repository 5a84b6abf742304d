"""Moderate inversion, after the transistor model of Enz, Krummenacher & Vittoz (1995).

A transistor that carries I needs the gate voltage at which an ideal, exponential one would carry

    f(I) = I_s (exp(sqrt(I / I_s)) - 1)^2,   which is about I (1 + sqrt(I / I_s)).

A DPI's equation holds for these *ideal currents*. All currents are in nA.
"""

import numpy as np

from .._util.arrays import Floats
from ..network.dynamics import Values

SPECIFIC_CURRENT = 2000.0  # I_s, where weak inversion ends; assumed


def ideal_current(current: Values) -> Floats:
    """Return f(I). A negative current, which no bias can be, is passed on as it is."""
    root = np.sqrt(np.maximum(current, 0.0) / SPECIFIC_CURRENT)
    with np.errstate(over="ignore"):
        return np.asarray(SPECIFIC_CURRENT * np.expm1(root) ** 2 + np.minimum(current, 0.0))


def real_current(ideal: Values) -> Floats:
    """Return the current I for which f(I) is `ideal`."""
    root = np.sqrt(np.maximum(ideal, 0.0) / SPECIFIC_CURRENT)
    return np.asarray(SPECIFIC_CURRENT * np.log1p(root) ** 2 + np.minimum(ideal, 0.0))


def _root(current: Values) -> Floats:
    """Return sqrt(I / I_s), within the range in which the ratios below can be computed."""
    return np.asarray(np.sqrt(np.minimum(np.maximum(current / SPECIFIC_CURRENT, 1e-40), 1e4)))


def excess(current: Values) -> Floats:
    """Return f(I) / I."""
    root = _root(current)
    return np.asarray((np.expm1(root) / root) ** 2)


def ideal_slope(current: Values) -> Floats:
    """Return df / dI."""
    root = _root(current)
    return np.asarray(np.exp(root) * np.expm1(root) / root)
