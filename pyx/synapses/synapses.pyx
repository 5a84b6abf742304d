"""The DAC, and delivery with delays."""

cimport cython
from libc.math cimport fabs

from .events cimport cell_of, step_of
from .neurons cimport LANES
from .paths cimport DIRECT_DELIVERY

import numpy as np

cdef double EXACT = 1e-12  # relative error that counts as none


@cython.final
cdef class Outlet:
    """Where and when each synapse delivers.

    slot       (n_synapses,), read: its column in the input ring
    delay      (n_synapses,), read: steps
    chance     (n_synapses,), read: the probability that an event is passed on
    stream     (1,), written: the random stream that decides that
    withheld   (n_synapses,), written: the spikes for which it sent no event
    """

    def __init__(
        self, ring, slot, delay, *, outbox=None, chance=None, stream=None, withheld=None,
        paths=None,
    ):
        self.paths = paths or FastPaths()
        self.ring = ring
        self.outbox = outbox
        self.slot = slot
        self.delay = delay
        self.chance = chance
        self.stream = stream
        self.withheld = withheld
        self.thinned = chance is not None
        if self.paths.allows(DIRECT_DELIVERY) and not self.thinned:
            has_one_delay = delay.min() == delay.max()
            self.direct = outbox is None
            self.one_delay = has_one_delay and outbox is None
            self.one_bucket = has_one_delay and outbox is not None

    cdef (Py_ssize_t, Py_ssize_t) whole_blocks(self, Py_ssize_t width):
        """Return how many synapses of each row can be delivered as vectors, and their stride.

        With the synapses in rows of this width, those at the start of every row must go, with one
        delay, to the same run of whole blocks of neurons. The stride is in slots per block.
        """
        cdef Py_ssize_t count = width - width % LANES
        if not self.one_delay or count == 0 or self.slot.shape[0] % width:
            return 0, 0
        stride = self.slot[LANES] - self.slot[0] if count > LANES else 0
        block, lane = np.divmod(np.arange(count), LANES)
        slots = np.reshape(self.slot, (-1, width))[:, :count]
        if (slots != self.slot[0] + block * stride + lane).any():
            return 0, 0
        return count, stride


@cython.final
cdef class Dac:
    """Turns weights into amounts: through the nearest code, or in proportion if there is one level.

    levels   (n_converters, n_codes or 1), read: the amount of each code
    row      (n_synapses,), read: each synapse's converter
    """

    def __init__(self, levels, row, codes_per_unit, paths=None):
        self.paths = paths or FastPaths()
        self.levels = levels
        self.row = row
        self.codes_per_unit = codes_per_unit
        self.top_code = levels.shape[1] - 1
        self.quantised = levels.shape[1] > 1
        self.unit = levels[0, 1] if self.quantised else levels[0, 0]
        self.linear = self.paths.allows(LINEAR_DAC) and len(levels) == 1 and (
            not self.quantised or (levels[0] == self.unit * np.arange(levels.shape[1])).all()
        )

    def amounts(self, const double[::1] weights):
        """Return what each synapse delivers for these magnitudes."""
        cdef Py_ssize_t i
        result = np.empty(weights.shape[0])
        cdef double[::1] amount = result
        was_taken = self.paths.taken[<int>LINEAR_DAC]
        for i in range(weights.shape[0]):
            amount[i] = convert(self, i, weights[i])
        self.paths.taken[<int>LINEAR_DAC] = was_taken  # this is no run
        return result


def nearest_values(const double[::1] magnitudes, double reference, int code, double top_code):
    """Return what the magnitudes' nearest codes stand for, if `code` stands for `reference`.

    A magnitude that is a code's value but for rounding is returned as it is.
    """
    cdef Py_ssize_t i
    cdef double value, codes_per_unit = code / reference if reference else 0.0
    result = np.empty(magnitudes.shape[0])
    cdef double[::1] values = result
    for i in range(magnitudes.shape[0]):
        value = nearest_code(magnitudes[i], codes_per_unit, top_code)
        value = reference * (value / code)
        values[i] = magnitudes[i] if fabs(value - magnitudes[i]) <= EXACT * value else value
    return result


cdef class Pathway:
    """The synapses of one projection. synapses.pxd says what each method must do."""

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

    cdef void prefetch_synapses(self, int side, Py_ssize_t terminal) noexcept nogil:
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
        self, const Spike* spike, Spike limit, const SoleRoute* routes
    ) noexcept nogil:
        self.receive(PRE, routes[cell_of(spike[0])].terminal, step_of(spike[0]))
        return spike + 1
