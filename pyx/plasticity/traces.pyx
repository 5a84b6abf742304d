"""The spike traces of the timing rules."""

cimport cython
from libc.math cimport INFINITY, exp

import numpy as np


@cython.final
cdef class Traces:
    """The spike traces of one side's terminals; `rates` are their decay rates per step.

    A trace is stored as it would have stood at the pathway's origin. One factor then brings
    all of them to the present, and no synapse needs an exponential of its own.
    """

    def __init__(self, values, rates):
        self.values = values
        self.rates = rates
        self.uniform = rates.shape[1] == 1
        self.latest = values[LATEST].max()
        exponents = np.minimum(np.outer(rates[:, 0], np.arange(LONGEST_SPAN)), 700.0)
        self.factors = np.exp(np.vstack([-exponents, exponents]))

    cdef void forget(self) noexcept:
        self.values[:, :] = 0.0
        self.latest = -INFINITY
        self.values[LATEST, :] = -INFINITY
        self.values[BEFORE + LATEST, :] = -INFINITY

    cdef void age_by(self, double steps) noexcept nogil:
        cdef Py_ssize_t terminal
        cdef double factor
        cdef double* present
        cdef double* earlier
        cdef bint uniform = self.uniform
        cdef int row
        for row in range(2):
            factor = exp(-self.rates[row, 0] * steps)
            present, earlier = &self.values[row, 0], &self.values[BEFORE + row, 0]
            for terminal in range(self.values.shape[1]):
                if not uniform:
                    factor = exp(-self.rates[row, terminal] * steps)
                present[terminal] *= factor
                earlier[terminal] *= factor
