"""Events on their way from the host to the chips, and the queues that they meet."""

cimport cython
from libc.stdlib cimport calloc, free, realloc

import numpy as np


@cython.final
cdef class Outbox:
    """Synaptic events that the host has yet to send."""

    def __cinit__(self):
        self.mask = self.served = -1

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.mask + 1):
            free(self.buckets[i].arrivals)
        free(self.buckets)

    cdef bint grow(self, Bucket* bucket) noexcept nogil:
        cdef Py_ssize_t capacity = 2 * bucket.capacity + 16
        cdef Arrival* grown = <Arrival*>realloc(bucket.arrivals, capacity * sizeof(Arrival))
        if grown == NULL:
            self.out_of_memory = True
            return False
        bucket.arrivals, bucket.capacity = grown, capacity
        return True

    def resize(self, size_t n_steps):
        """Reach this many steps ahead: a power of two, and no fewer than before."""
        cdef int64_t step
        cdef Bucket* buckets = <Bucket*>calloc(n_steps, sizeof(Bucket))
        if buckets == NULL:
            raise MemoryError(f"no memory left for events that are {n_steps} steps away")
        for step in range(self.served + 1, self.served + self.mask + 2):
            buckets[step & (n_steps - 1)] = self.buckets[step & self.mask]
        free(self.buckets)
        self.buckets, self.mask = buckets, n_steps - 1

    def contents(self, until=None):
        """The steps, slots and amounts of the events, in order; `until` takes them out, too."""
        cdef int64_t step, last = self.served + self.mask + 1 if until is None else until
        cdef Py_ssize_t i, size = 0
        cdef Bucket* bucket
        for step in range(self.served + 1, last + 1):
            size += self.buckets[step & self.mask].size
        arrays = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
        cdef int64_t[::1] steps = arrays[0], slots = arrays[1]
        cdef double[::1] amounts = arrays[2]
        size = 0
        for step in range(self.served + 1, last + 1):
            bucket = &self.buckets[step & self.mask]
            for i in range(bucket.size):
                steps[size], slots[size] = step, bucket.arrivals[i].slot
                amounts[size] = bucket.arrivals[i].amount
                size += 1
            if until is not None:
                bucket.size = 0
                self.served = step
        return arrays

    def replace(self, served, const int64_t[::1] steps, const int64_t[::1] slots, amounts):
        """Hold these events and no others."""
        cdef Py_ssize_t i
        for i in range(self.mask + 1):
            self.buckets[i].size = 0
        self.served = served
        for i in range(steps.shape[0]):
            post(self, steps[i], slots[i], amounts[i])


cdef inline int64_t take_turn(double* account, double step, double cost) noexcept nogil:
    """Queue one event, and return the step within which it gets the bus."""
    cdef double start = max(account[<int>FREE_AT], step)
    account[<int>FREE_AT] = start + cost
    account[<int>EVENTS] += 1.0
    account[<int>LONGEST_WAIT] = max(account[<int>LONGEST_WAIT], start - step)
    return <int64_t>min(start + 1e-6, 1e18)


@cython.final
cdef class Buses:
    """The buses of all chips; `cost` is the steps that one event takes."""

    def __init__(self, ring, cost):
        self.ring = ring
        self.cost = cost
        self.outbox = Outbox()
        self.waiting = Agenda()

    def wire(self, chip_of_slot, chip_of_cell, inputs, outputs):
        self.chip_of_slot = chip_of_slot
        self.chip_of_cell = chip_of_cell
        self.inputs = inputs
        self.outputs = outputs

    cdef void serve(self, int64_t until) noexcept nogil:
        cdef int64_t step, turn
        cdef Py_ssize_t i
        cdef Bucket* bucket
        cdef Arrival arrival
        cdef double amount
        for step in range(self.outbox.served + 1, until + 1):
            while self.waiting.next_step <= step:
                amount = self.waiting.entries[0].amount
                i = self.waiting.pop()
                self.ring.amounts[step & self.ring.mask, i] += amount
            bucket = &self.outbox.buckets[step & self.outbox.mask]
            for i in range(bucket.size):
                arrival = bucket.arrivals[i]
                turn = take_turn(&self.inputs[self.chip_of_slot[arrival.slot], 0], step, self.cost)
                if turn == step:
                    self.ring.amounts[step & self.ring.mask, arrival.slot] += arrival.amount
                else:
                    self.waiting.push(turn, arrival.slot, arrival.amount)
            bucket.size = 0
            self.outbox.served = step

    cdef int64_t depart(self, int32_t cell, int64_t step) noexcept nogil:
        return take_turn(&self.outputs[self.chip_of_cell[cell], 0], step, self.cost)
