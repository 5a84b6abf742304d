"""Turns the forms in which parameters are given into one value for each cell."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from pyNN import errors
from pyNN.parameters import ArrayParameter, LazyArray, Sequence

from .._util.arrays import Array

NUMBERS = (float, int, np.float64)


def evaluate(lazy: LazyArray, size: int) -> Array:
    """Return one float, or one array of floats, per cell, in memory of its own."""
    is_listed = isinstance(lazy.dtype, type) and issubclass(lazy.dtype, ArrayParameter)
    values = lazy.evaluate(simplify=True)
    if is_listed and callable(lazy.base_value) and getattr(values, "ndim", 0) > 1:
        raise errors.InvalidParameterValueError(
            "A function of the index gets all indices at once, and must return a Sequence for "
            "each, as in lambda i: [Sequence([k + 1.0]) for k in i]."
        )
    if not is_listed:
        return np.array(np.broadcast_to(np.asarray(values, float), size))
    result = np.empty(size, object)
    if isinstance(values, ArrayParameter):
        result.fill(np.array(values.value, float).ravel())
    else:
        for i, entry in enumerate(np.broadcast_to(values, size)):
            result[i] = np.array(getattr(entry, "value", entry), float).ravel()
    return result


def usual_form(value: Any, dtype: np.dtype, size: int) -> Array | None:
    """Return what evaluate() would, if the value has a form that loops of trials use; else None.

    Those are a number, an array, and a Sequence or an array for each cell, all without units.
    """
    is_array = type(value) is np.ndarray and value.dtype.kind in "fiu"
    if dtype != np.object_:
        if type(value) in NUMBERS:
            values = np.empty(size)
            values.fill(value)
            return values
        return value.astype(float) if is_array and value.shape == (size,) else None
    if is_array and value.ndim == 2 and len(value) == size:
        return np.fromiter(value.astype(float, order="C"), object, size)
    if type(value) is not list or len(value) != size:
        return None
    lists = [entry.value if type(entry) is Sequence else entry for entry in value]
    if set(map(type, lists)) != {np.ndarray}:
        return None
    try:
        joined = np.concatenate(lists, dtype=float)
    except (TypeError, ValueError):  # the general way says what is wrong
        return None
    if joined.ndim != 1:
        return None
    edges = pairwise(accumulate(map(len, lists), initial=0))
    return np.fromiter([joined[first:end] for first, end in edges], object, size)
