"""The events of static synapses, laid out once, so that a spike need not copy them to the bus."""

cimport cython
from libc.stdint cimport uint8_t

from .bus cimport Arrival
from .neurons cimport LANES
from .synapses cimport Outlet

import numpy as np

cdef Py_ssize_t MOST_EVENTS = 1 << 20  # of a projection; beyond, copies would not stay in a cache
cdef Py_ssize_t MOST_DENSE = 1 << 17  # amounts of a projection, for the same reason
cdef Py_ssize_t SMALLEST_MEAN = 3  # events to a volley, below which single ones are as fast


cdef inline void* address_of(array):
    return <void*><size_t>array.ctypes.data


def volleys_for(Outlet outlet, const int64_t[::1] start, const double[::1] amount):
    """Return the Volleys of static synapses, or None if they are better sent one by one.

    start    (n_terminals + 1,), read: where each terminal's synapses begin
    amount   (n_synapses,), read
    """
    cdef Py_ssize_t size = amount.shape[0]
    if outlet.outbox is None or not outlet.outbox.takes_volleys or outlet.thinned:
        return None
    if size > MOST_EVENTS:
        return None
    volleys = Volleys(outlet, start, amount)
    return volleys if volleys.outbox is not None else None


cdef order_by_delay(const int64_t[::1] start, const int32_t[::1] delay):
    """Return the stable order that sorts each terminal's synapses by their delay."""
    cdef Py_ssize_t i
    for i in range(delay.shape[0]):
        if delay[i] != delay[0]:
            terminals = np.repeat(np.arange(start.shape[0] - 1), np.diff(start))
            return np.lexsort([delay, terminals])
    return np.arange(delay.shape[0])


@cython.final
cdef class Volleys:
    """A Volley for each terminal and each of its delays. The outbox holds their memory."""

    def __init__(self, Outlet outlet, const int64_t[::1] start, const double[::1] amount):
        cdef const int64_t[::1] order = order_by_delay(start, outlet.delay)
        cdef Py_ssize_t terminal, i, count = 0, size = amount.shape[0]
        cdef Py_ssize_t most = size // SMALLEST_MEAN
        memory = [
            np.empty(size * sizeof(Arrival), np.uint8),
            np.empty(most * sizeof(Volley), np.uint8),
            np.zeros(start.shape[0], np.int32),
        ]
        cdef Arrival* arrivals = <Arrival*>address_of(memory[0])
        cdef Volley* table = <Volley*>address_of(memory[1])
        cdef int32_t* first = <int32_t*>address_of(memory[2])
        for terminal in range(start.shape[0] - 1):
            for i in range(start[terminal], start[terminal + 1]):
                arrivals[i] = Arrival(amount[order[i]], outlet.slot[order[i]])
                if i == start[terminal] or outlet.delay[order[i]] != table[count - 1].delay:
                    if count == most:
                        return
                    table[count] = Volley(
                        &arrivals[i], dense=NULL, blocks=NULL, size=0, n_blocks=0,
                        delay=outlet.delay[order[i]],
                    )
                    count += 1
                table[count - 1].size += 1
            first[terminal + 1] = count
        memory.append(spread_over_blocks(table, count, outlet.slot))
        self.outbox, self.table, self.first = outlet.outbox, table, first
        self.outbox.keep_alive(self, memory)


cdef spread_over_blocks(Volley* table, Py_ssize_t count, const int32_t[::1] slot):
    """Give the volleys their dense form if they fill enough of it, and return its memory.

    All have the same blocks, which makes the length of the loop over them easy to predict.
    """
    cdef Py_ssize_t i, n_blocks = 0, low = slot[0] // LANES, high = low
    for i in range(slot.shape[0]):
        low, high = min(low, slot[i] // LANES), max(high, slot[i] // LANES)
    cdef int32_t[::1] place = np.full(high + 1 - low, -1, np.int32)  # of each block among them
    cdef int32_t[::1] blocks = np.empty(high + 1 - low, np.int32)
    for i in range(slot.shape[0]):
        if place[slot[i] // LANES - low] < 0:
            place[slot[i] // LANES - low], blocks[n_blocks] = n_blocks, slot[i] - slot[i] % LANES
            n_blocks += 1
    if count * n_blocks > slot.shape[0] or count * n_blocks * LANES > MOST_DENSE:
        return None
    cdef double[:, ::1] dense = np.zeros((count, n_blocks * LANES))
    cdef uint8_t[:, ::1] is_filled = np.zeros((count, n_blocks * LANES), np.uint8)
    cdef Py_ssize_t k, at
    cdef Arrival event
    for k in range(count):
        table[k].dense, table[k].blocks, table[k].n_blocks = &dense[k, 0], &blocks[0], n_blocks
        for i in range(table[k].size):
            event = table[k].arrivals[i]
            at = place[event.slot // LANES - low] * LANES + event.slot % LANES
            if is_filled[k, at]:  # the sum of two events would round otherwise
                table[k].dense = NULL
            dense[k, at], is_filled[k, at] = event.amount, True
    return dense, blocks
