"""The DAC, delivery with delays, and static synapses."""

cimport cython

from .bus cimport Arrival, book
from .lanes cimport load, store
from .neurons cimport LANES

import numpy as np


@cython.final
cdef class Outlet:
    """For each synapse, its column in the input ring and its delay in steps."""

    def __init__(self, ring, slot, delay, outbox=None, chance=None, stream=None):
        self.ring = ring
        self.outbox = outbox
        self.slot = slot
        self.delay = delay
        self.chance = chance
        self.stream = stream
        self.thinned = chance is not None
        self.direct = outbox is None and chance is None
        self.one_delay = self.direct and delay.min() == delay.max()
        self.one_bucket = outbox is not None and chance is None and delay.min() == delay.max()

    cdef (Py_ssize_t, Py_ssize_t) whole_blocks(self, Py_ssize_t width):
        cdef Py_ssize_t count = width - width % LANES
        if not self.one_delay or count == 0 or self.slot.shape[0] % width:
            return 0, 0
        stride = self.slot[LANES] - self.slot[0] if count > LANES else 0
        block, lane = np.divmod(np.arange(count), LANES)
        slots = np.reshape(self.slot, (-1, width))[:, :count]
        return count * (slots == self.slot[0] + block * stride + lane).all(), stride


@cython.final
cdef class Dac:
    """Weights to amounts: through the nearest code, or in proportion if there is one column."""

    def __init__(self, levels, row, codes_per_unit):
        self.levels = levels
        self.row = row
        self.codes_per_unit = codes_per_unit
        self.top_code = levels.shape[1] - 1
        self.quantised = levels.shape[1] > 1
        self.unit = levels[0, <int>self.quantised]
        self.linear = len(levels) == 1 and (
            not self.quantised or (levels[0] == self.unit * np.arange(levels.shape[1])).all()
        )

    def amounts(self, const double[::1] weights):
        """What each synapse delivers for these magnitudes."""
        cdef Py_ssize_t i
        result = np.empty(weights.shape[0])
        cdef double[::1] amount = result
        for i in range(weights.shape[0]):
            amount[i] = convert(self, i, weights[i])
        return result


cdef class Pathway:
    """The synapses of one projection."""

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        pass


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
        cdef Py_ssize_t synapse, first = self.start[terminal]
        cdef double* row
        cdef double* block
        cdef Arrival* arrivals
        cdef Py_ssize_t count = self.start[terminal + 1] - first
        cdef const double* amount = &self.amount[0]
        cdef Py_ssize_t stride = self.stride, rest = first + self.vector_width
        if self.outlet.one_delay:
            row = arrival_row(self.outlet, step)
            block = row + self.outlet.slot[0]
            for synapse in range(first, rest, 4):
                store(block, load(block) + load(amount + synapse))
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
