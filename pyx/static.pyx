"""Synapses that never change. This file is compiled once for each kind of processor."""

cimport cython
from libc.stdint cimport int64_t

from .bus cimport Arrival, book
from .lanes cimport WIDTH, load, store
from .neurons cimport LANES
from .synapses cimport Pathway, arrival_row, deliver

import numpy as np


@cython.final
cdef class StaticPathway(Pathway):
    """Terminal i feeds the synapses from start[i] up to start[i + 1] with fixed amounts."""

    cdef const int64_t[::1] start
    cdef const double[::1] amount
    cdef Py_ssize_t vector_width, stride

    def __init__(self, outlet, start, amount):
        self.outlet = outlet
        self.start = start
        self.amount = amount
        if (np.diff(start) == start[1]).all():
            self.vector_width, self.stride = self.outlet.whole_blocks(start[1])

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        cdef Py_ssize_t synapse, part, first = self.start[terminal]
        cdef double* row
        cdef double* block
        cdef Arrival* arrivals
        cdef Py_ssize_t count = self.start[terminal + 1] - first
        cdef const double* amount = &self.amount[0]
        cdef Py_ssize_t stride = self.stride, rest = first + self.vector_width
        if self.outlet.one_delay:
            row = arrival_row(self.outlet, step)
            block = row + self.outlet.slot[0]
            synapse = first
            while synapse < rest:
                for part in range(<int>LANES // WIDTH):
                    store(block + part * WIDTH, load(block + part * WIDTH) + load(amount + synapse))
                    synapse += WIDTH
                block += stride
            for synapse in range(rest, self.start[terminal + 1]):
                row[self.outlet.slot[synapse]] += self.amount[synapse]
        elif self.outlet.one_bucket:
            arrivals = book(self.outlet.outbox, step + self.outlet.delay[0], count)
            for synapse in range(count if arrivals else 0):
                arrivals[synapse].amount = amount[first + synapse]
                arrivals[synapse].slot = self.outlet.slot[first + synapse]
        else:
            for synapse in range(self.start[terminal], self.start[terminal + 1]):
                deliver(self.outlet, synapse, step, self.amount[synapse])
