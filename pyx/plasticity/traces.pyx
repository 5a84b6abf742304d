"""The spike traces of the timing rules."""

cimport cython
from libc.math cimport INFINITY, exp

from .paths cimport DECAY_TABLES, FastPaths

import numpy as np


@cython.final
cdef class Traces:
    """The spike traces of one side's terminals.

    A trace is stored as it would have stood at the pathway's origin. One factor then brings
    all of them to the present, and no synapse needs an exponential of its own.

    values   (6, n_terminals), written: the rows of traces.pxd
    rates    (2, n_terminals or 1), read: the decay rates of the two traces, per step
    """

    def __init__(self, values, rates, FastPaths paths=None):
        self.values = values
        self.latest = values[LATEST].max()
        self.has_table = rates.shape[1] == 1 and (paths is None or paths.allows(DECAY_TABLES))
        if self.has_table:
            self.rates = rates
            exponents = np.minimum(np.outer(rates[:, 0], np.arange(LONGEST_SPAN)), 700.0)
            self.factors = np.exp(np.vstack([-exponents, exponents]))
        else:
            self.rates = np.broadcast_to(rates, (2, values.shape[1])).copy()

    cdef void forget(self) noexcept:
        self.values[:, :] = 0.0
        self.latest = -INFINITY
        self.values[LATEST, :] = -INFINITY
        self.values[BEFORE + LATEST, :] = -INFINITY

    cdef void age_by(self, double steps) noexcept nogil:
        """Let all stored traces decay for so many steps."""
        cdef Py_ssize_t terminal
        cdef double factor
        cdef double* present
        cdef double* earlier
        cdef bint has_table = self.has_table
        cdef int row
        for row in range(2):
            factor = exp(-self.rates[row, 0] * steps)
            present, earlier = &self.values[row, 0], &self.values[BEFORE + row, 0]
            for terminal in range(self.values.shape[1]):
                if not has_table:
                    factor = exp(-self.rates[row, terminal] * steps)
                present[terminal] *= factor
                earlier[terminal] *= factor
