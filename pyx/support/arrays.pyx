"""Operations on arrays for which NumPy takes many passes, or many calls."""

from libc.math cimport M_PI, cos, exp, log, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t

from .streams cimport bits_at, to_fraction

import numpy as np

ctypedef fused Label:
    int32_t
    int64_t


def counting_order(const Label[::1] labels, int64_t[::1] next_place):
    """Return the stable order of the labels.

    labels       (n,), read
    next_place   (n_labels,), written: at first, where each label begins in that order
    """
    cdef Py_ssize_t i
    result = np.empty(labels.shape[0], np.int64)
    cdef int64_t[::1] order = result
    for i in range(labels.shape[0]):
        order[next_place[labels[i]]] = i
        next_place[labels[i]] += 1
    return result


cdef inline uint64_t with_key(uint64_t word, uint64_t key) noexcept:
    return bits_at(word ^ bits_at(key, 1), 1)


def keyed(uint64_t word, uint64_t key):
    """Return the word mixed with one key, as `streams` in _util/seeds.py needs it."""
    return with_key(word, key)


def keyed_each(const uint64_t[:] words, const uint64_t[:] keys):
    """Return `keyed` of each pair. Either array may have one element that serves for all."""
    cdef Py_ssize_t i, n_words = words.shape[0], n_keys = keys.shape[0]
    if n_words != n_keys and n_words != 1 and n_keys != 1:
        raise ValueError(f"{n_words} words do not go with {n_keys} keys")
    result = np.empty(n_keys if n_words == 1 else n_words, np.uint64)
    cdef uint64_t[::1] turned = result
    for i in range(turned.shape[0]):
        turned[i] = with_key(words[i if n_words > 1 else 0], keys[i if n_keys > 1 else 0])
    return result


def log_normal(uint64_t word, const int64_t[:] chips, const int64_t[:] rows, double spread):
    """Return exp(spread x) for each place, with a normal x (Box & Muller 1958) of its own.

    chips, rows   (n_places,), read
    """
    cdef Py_ssize_t i
    cdef uint64_t own
    cdef double x
    result = np.empty(chips.shape[0])
    cdef double[::1] factors = result
    for i in range(chips.shape[0]):
        if i and chips[i] == chips[i - 1] and rows[i] == rows[i - 1]:
            factors[i] = factors[i - 1]
            continue
        own = with_key(with_key(word, chips[i]), rows[i])
        x = sqrt(-2.0 * log(to_fraction(own))) * cos(2.0 * M_PI * to_fraction(bits_at(own, 1)))
        factors[i] = exp(spread * x)
    return result
