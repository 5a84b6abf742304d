"""Distances between cells, by the arithmetic of PyNN's Space and so to its last bit."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

import numpy as np


cdef inline double squared(double difference, double period) noexcept nogil:
    """Return the square of a difference, or of the way round the other side if that is shorter."""
    cdef double direct = fabs(difference), around = period - direct
    cdef double shorter = around if around < direct else direct
    return shorter * shorter


@cython.final
cdef class Ruler:
    """Measures from sources to one target at a time.

    sources   (n_axes, n_sources), read
    targets   (n_axes, n_targets), read
    periods   (n_axes,), read: infinite where the space is not periodic
    """

    cdef const double[:, ::1] sources, targets
    cdef const double[::1] periods

    def __init__(self, sources, targets, periods):
        self.sources = sources
        self.targets = targets
        self.periods = periods

    def from_all(self, Py_ssize_t target):
        """Return the distances from all sources to a target."""
        cdef Py_ssize_t axis, i, size = self.sources.shape[1]
        cdef const double* places
        cdef double place, period
        result = np.zeros(size)
        cdef double[::1] view = result
        cdef double* total = &view[0]
        for axis in range(self.sources.shape[0]):
            places, place = &self.sources[axis, 0], self.targets[axis, target]
            period = self.periods[axis]
            if period == INFINITY:
                for i in range(size):
                    total[i] += (places[i] - place) * (places[i] - place)
            else:
                for i in range(size):
                    total[i] += squared(places[i] - place, period)
        return np.sqrt(result, result)

    def from_some(self, const int64_t[::1] sources, Py_ssize_t target):
        """Return the distances from these sources to a target."""
        cdef Py_ssize_t axis, i
        cdef double total
        result = np.empty(sources.shape[0])
        cdef double[::1] distances = result
        for i in range(sources.shape[0]):
            if not 0 <= sources[i] < self.sources.shape[1]:
                raise IndexError(f"source {sources[i]} is not one of {self.sources.shape[1]}")
            total = 0.0
            for axis in range(self.sources.shape[0]):
                total += squared(
                    self.sources[axis, sources[i]] - self.targets[axis, target], self.periods[axis]
                )
            distances[i] = sqrt(total)
        return result
