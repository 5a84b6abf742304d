"""Array types and the few operations on them that NumPy lacks."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Array = NDArray[Any]


def is_uniform(values: Array) -> bool:
    return values.size <= 1 or bool((values == values[0]).all())


def compact(values: Array) -> Array:
    """One element in place of many equal ones; it broadcasts to the same."""
    return values[:1].copy() if is_uniform(values) else values


def label_rows(columns: Iterable[Array], size: int) -> tuple[Ints, Ints]:
    """Number the distinct rows of a table in sorted order.

    Returns each row's label and each label's first row. A column may have one element.
    """
    labels = np.zeros(size, np.int64)
    first = np.zeros(min(size, 1), np.int64)
    for column in columns:
        if not is_uniform(column):
            values, codes = np.unique(column, return_inverse=True)
            _, first, labels = np.unique(
                labels * values.size + codes, return_index=True, return_inverse=True
            )
    return labels, first


def starts(labels: Ints, n_labels: int) -> NDArray[np.int64]:
    """Where each label begins, and the last one ends, once the labels are sorted."""
    result = np.zeros(n_labels + 1, np.int64)
    np.cumsum(np.bincount(labels, minlength=n_labels), out=result[1:])
    return result


def stable_order(labels: Ints) -> Ints:
    """Sorts labels that are not negative. NumPy takes linear time only for 16 bits at a time."""
    if labels.size < 256 or (most := labels.max()) >= 2**32:
        return np.argsort(labels, kind="stable")
    order = np.argsort(labels.astype(np.uint16), kind="stable")
    if most >= 2**16:
        order = order[np.argsort((labels[order] >> 16).astype(np.uint16), kind="stable")]
    return order


def members(labels: Ints, n_labels: int) -> list[Ints]:
    """The positions that carry each label."""
    return list(np.split(stable_order(labels), starts(labels, n_labels)[1:-1]))


def rank_within(labels: Ints) -> Ints:
    """For each element, how many before it carry the same label."""
    order = np.argsort(labels, kind="stable")
    rank = np.empty(labels.size, np.int64)
    rank[order] = np.arange(labels.size) - np.searchsorted(labels[order], labels[order])
    return rank


def as_columns(*columns: Floats | float) -> Floats:
    """A contiguous table with these columns; it has one row if all of them are uniform."""
    compacted = [compact(np.atleast_1d(np.asarray(column, float))) for column in columns]
    return np.stack(np.broadcast_arrays(*compacted), axis=1)


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector of the core straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + size].reshape(shape)
