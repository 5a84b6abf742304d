"""Array types and the few operations on them that NumPy lacks."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import count_labels, counting_order

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Array = NDArray[Any]


def is_uniform(values: Array) -> bool:
    return values.size <= 1 or bool((values == values[0]).all())


def compact(values: Array) -> Array:
    """Return one element in place of many equal ones, since it broadcasts to the same."""
    return values[:1].copy() if is_uniform(values) else values


def dense_codes(values: Array) -> tuple[Ints, int]:
    """Return each value's rank among the distinct ones, and how many those are."""
    if values.dtype.kind in "ib" and values.min() >= 0 and values.max() <= 4 * values.size + 1000:
        values = values.astype(np.int64, copy=False)  # small integers are counted, not sorted
        places = np.cumsum(np.bincount(values) > 0) - 1
        return places[values], int(places[-1]) + 1
    distinct, codes = np.unique(values, return_inverse=True)
    return codes, distinct.size


def label_rows(columns: Iterable[Array], size: int) -> tuple[Ints, Ints]:
    """Number the distinct rows of a table in sorted order.

    Returns each row's label and each label's first row. A column may have one element.
    """
    labels: Ints = np.zeros(size, np.int64)
    n_labels = min(size, 1)
    for column in columns:
        if not is_uniform(column):
            codes, n_values = dense_codes(column)
            labels, n_labels = dense_codes(labels * n_values + codes)
    first = np.empty(n_labels, np.int64)
    first[labels[::-1]] = np.arange(size)[::-1]
    return labels, first


def label_counts(labels: Ints, n_labels: int) -> Ints:
    """Return how often each label from 0 up to `n_labels` occurs."""
    if labels.dtype == np.int32 and labels.flags.c_contiguous:
        return count_labels(labels, n_labels)
    return np.bincount(labels, minlength=n_labels)


def starts(labels: Ints, n_labels: int) -> NDArray[np.int64]:
    """Return where each label begins, and the last one ends, once the labels are sorted."""
    result = np.zeros(n_labels + 1, np.int64)
    np.cumsum(label_counts(labels, n_labels), out=result[1:])
    return result


def stable_order(labels: Ints) -> Ints:
    """Return the stable order of labels from 0 up, in linear time unless they lie far apart."""
    if labels.size < 256 or labels.dtype.itemsize < 4 or labels.max() > 4 * labels.size:
        return np.argsort(labels, kind="stable")
    return counting_order(np.ascontiguousarray(labels), starts(labels, int(labels.max()) + 1))


def members(labels: Ints, n_labels: int) -> list[Ints]:
    """Return, for each label, the positions that carry it."""
    order = stable_order(labels)
    return [order[first:end] for first, end in pairwise(starts(labels, n_labels).tolist())]


def rank_within(labels: Ints) -> Ints:
    """Return, for each element, how many before it carry the same label."""
    codes, n_codes = dense_codes(labels) if labels.size else (labels.astype(np.int64), 0)
    rank = np.empty(labels.size, np.int64)
    rank[stable_order(codes)] = np.arange(labels.size)
    rank -= starts(codes, n_codes)[codes]
    return rank


def carried(values: Array, origin: Ints, new: Array | float = 0) -> Array:
    """Return the rows of `values` that `origin` names, and `new` wherever it is -1."""
    result = values[origin] if len(values) else np.empty(origin.shape, values.dtype)
    result[origin < 0] = new
    return result


def as_columns(*columns: Floats | float) -> Floats:
    """Return a contiguous table with these columns; it has one row if all of them are uniform."""
    compacted = [compact(np.atleast_1d(np.asarray(column, float))) for column in columns]
    return np.stack(np.broadcast_arrays(*compacted), axis=1)


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros that start on a cache line, so that no vector of the core straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + size].reshape(shape)
