"""The DAC, and delivery with delays."""

cimport cython
from libc.math cimport fabs, trunc

from .events cimport cell_of, step_of
from .neurons cimport LANES

import numpy as np

cdef double EXACT = 1e-12  # relative error that counts as none


@cython.final
cdef class Outlet:
    """For each synapse, its column in the input ring and its delay in steps."""

    def __init__(self, ring, slot, delay, outbox=None, chance=None, stream=None, withheld=None):
        self.ring = ring
        self.outbox = outbox
        self.slot = slot
        self.delay = delay
        self.chance = chance
        self.stream = stream
        self.withheld = withheld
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


def nearest_values(const double[::1] magnitudes, double reference, int code, double top_code):
    """What their codes stand for, if `code` stands for `reference`. Exact ones stay as they are."""
    cdef Py_ssize_t i
    cdef double value, codes_per_unit = code / reference if reference else 0.0
    result = np.empty(magnitudes.shape[0])
    cdef double[::1] values = result
    for i in range(magnitudes.shape[0]):
        value = trunc(min(max(magnitudes[i] * codes_per_unit + 0.5, 0.0), top_code))
        value = reference * (value / code)
        values[i] = magnitudes[i] if fabs(value - magnitudes[i]) <= EXACT * value else value
    return result


cdef class Pathway:
    """The synapses of one projection."""

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        pass

    cdef void receive_counts(
        self, const Feed* feeds, Py_ssize_t size, const int32_t* counts, int64_t step
    ) noexcept nogil:
        cdef Py_ssize_t i, _spike
        for i in range(size):
            for _spike in range(counts[feeds[i].member]):
                self.receive(PRE, feeds[i].terminal, step)

    cdef void receive_share(self, Py_ssize_t terminal, int64_t step, int share) noexcept nogil:
        pass

    cdef void foresee(self, int side, Py_ssize_t terminal) noexcept nogil:
        pass

    cdef void receive_posts(
        self, const int64_t* items, Py_ssize_t size, int64_t step
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(size):
            self.receive(POST, <int32_t>items[i], step)

    cdef void settle(self) noexcept nogil:
        pass

    cdef const Spike* receive_run(
        self, const Spike* spike, Spike limit, const Inlet* inlets
    ) noexcept nogil:
        self.receive(PRE, inlets[cell_of(spike[0])].terminal, step_of(spike[0]))
        return spike + 1
