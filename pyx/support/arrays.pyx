"""Operations on arrays for which NumPy takes many passes, or many calls."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, M_PI, cos, exp, log, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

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


def join_lists(list lists):
    """Return contiguous arrays of doubles joined, and where each begins and the last one ends."""
    cdef Py_ssize_t i
    cdef Py_buffer buffer
    starts = np.empty(len(lists) + 1, np.int64)
    cdef int64_t[::1] start = starts
    start[0] = 0
    for i in range(len(lists)):
        start[i + 1] = start[i] + len(lists[i])
    joined = np.empty(start[len(lists)])
    cdef double[::1] values = joined
    for i in range(len(lists)):
        if start[i + 1] > start[i]:
            PyObject_GetBuffer(lists[i], &buffer, PyBUF_SIMPLE)
            if buffer.len == 8 * (start[i + 1] - start[i]):
                memcpy(&values[start[i]], buffer.buf, buffer.len)
            else:
                joined[start[i] : start[i + 1]] = lists[i]
            PyBuffer_Release(&buffer)
    return joined, starts


def are_ascending(const double[::1] times, const int64_t[::1] starts):
    """Return whether all times are finite, not negative, and in order between two starts."""
    cdef Py_ssize_t k, i
    cdef double least
    for k in range(starts.shape[0] - 1):
        least = 0.0
        for i in range(starts[k], starts[k + 1]):
            if not least <= times[i] < INFINITY:
                return False
            least = times[i]
    return True


def count_labels(const Label[::1] labels, Py_ssize_t n_labels):
    """Return how often each label from 0 up to `n_labels` occurs. np.bincount would copy them."""
    cdef Py_ssize_t i
    result = np.zeros(n_labels, np.int64)
    cdef int64_t[::1] counts = result
    for i in range(labels.shape[0]):
        if not 0 <= labels[i] < n_labels:
            raise ValueError(f"the label {labels[i]} is not one of {n_labels}")
        counts[labels[i]] += 1
    return result


def in_counting_order(
    const int32_t[::1] values, const int32_t[::1] labels, int64_t[::1] next_place
):
    """Return values[counting_order(labels, next_place)], without making that order."""
    cdef Py_ssize_t i
    result = np.empty(labels.shape[0], np.int32)
    cdef int32_t[::1] ordered = result
    for i in range(labels.shape[0]):
        ordered[next_place[labels[i]]] = values[i]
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


cdef inline double log_normal_at(uint64_t word, int64_t chip, int64_t row, double spread) noexcept:
    """Return exp(spread x), with the normal x (Box & Muller 1958) that belongs to this place."""
    cdef uint64_t own = with_key(with_key(word, chip), row)
    cdef double radius = sqrt(-2.0 * log(to_fraction(own)))
    return exp(spread * (radius * cos(2.0 * M_PI * to_fraction(bits_at(own, 1)))))


def log_normal(uint64_t word, const int64_t[:] chips, const int64_t[:] rows, double spread):
    """Return a log-normal factor for each place.

    chips   (n_places,), read
    rows    (n_places or 1,), read
    """
    cdef Py_ssize_t i, stride = rows.shape[0] > 1
    result = np.empty(chips.shape[0])
    cdef double[::1] factors = result
    for i in range(chips.shape[0]):
        if i and chips[i] == chips[i - 1] and rows[i * stride] == rows[(i - 1) * stride]:
            factors[i] = factors[i - 1]
        else:
            factors[i] = log_normal_at(word, chips[i], rows[i * stride], spread=spread)
    return result


def binary_sums(
    const uint64_t[::1] words, const int64_t[:] chips, const int64_t[:] rows, double spread
):
    """Return for each place and code the sum of its bits, each times a log-normal factor.

    words         (n_bits,), read: from which each bit's factors are derived
    chips, rows   (n_places,), read
    """
    cdef Py_ssize_t i, bit, code
    cdef double current
    result = np.zeros((chips.shape[0], 1 << words.shape[0]))
    cdef double[:, ::1] sums = result
    for i in range(chips.shape[0]):
        if i and chips[i] == chips[i - 1] and rows[i] == rows[i - 1]:
            for code in range(sums.shape[1]):
                sums[i, code] = sums[i - 1, code]
            continue
        for bit in range(words.shape[0]):
            current = (1 << bit) * log_normal_at(words[bit], chips[i], rows[i], spread=spread)
            for code in range(1 << bit):
                sums[i, (1 << bit) + code] = sums[i, code] + current
    return result
