"""Events on their way from the host to the chips, and the queues that they meet."""

cimport cython
from libc.math cimport copysign, exp, fabs
from libc.stdlib cimport calloc, free, realloc

from .paths cimport BUS_BATCHES
from .pulses cimport dpi_jump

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
        """Double a bucket's room, and return whether there was memory for it."""
        cdef Py_ssize_t capacity = 2 * bucket.capacity + 16
        cdef Arrival* grown = <Arrival*>realloc(bucket.arrivals, capacity * sizeof(Arrival))
        if grown == NULL:
            self.out_of_memory = True
            return False
        bucket.arrivals, bucket.capacity = grown, capacity
        return True

    def resize(self, size_t n_steps):
        """Reach at least this many steps ahead, a power of two."""
        cdef int64_t step
        if <int64_t>n_steps <= self.mask + 1:
            return
        cdef Bucket* buckets = <Bucket*>calloc(n_steps, sizeof(Bucket))
        if buckets == NULL:
            raise MemoryError(f"no memory left for events that are {n_steps} steps away")
        for step in range(self.served + 1, self.served + self.mask + 2):
            buckets[step & (n_steps - 1)] = self.buckets[step & self.mask]
        free(self.buckets)
        self.buckets, self.mask = buckets, n_steps - 1

    def contents(self, until=None):
        """Return the events' steps, slots and amounts, in order.

        With `until`, return those up to that step only, and take them out.
        """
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


cdef inline void take_turn(
    double* account, double now, double start, double cost, double count
) noexcept nogil:
    """Book events that were due `now`; the last of them gets the bus at `start`."""
    account[<int>FREE_AT] = start + cost
    account[<int>EVENTS] += count
    account[<int>LONGEST_WAIT] = max(account[<int>LONGEST_WAIT], start - now)


cdef inline int64_t turn_at(double start) noexcept nogil:
    """Return the step in which a turn that begins at this time falls, forgiving rounding."""
    return <int64_t>min(start + 1e-6, 1e18)


@cython.final
cdef class Dpis:
    """The synapse circuits by their full equation.

    Between events a DPI decays as its channel does, so only the size of each jump differs.

    slot, keeper    (n_connections,), read
    circuit         (n_connections, Circuit), read
    current, step   (n_connections,), written
    """

    def __init__(self, slot, keeper, circuit, current, step):
        self.slot = slot
        self.keeper = keeper
        self.circuit = circuit
        self.current = current
        self.step = step

    cdef void receive(self, double* row, Arrival event, int64_t step) noexcept nogil:
        """Pass an event through its circuit, and add the jump to a row of the ring."""
        cdef Py_ssize_t at = self.keeper[event.slot]
        cdef const double* c = &self.circuit[at, 0]
        cdef double before = self.current[at] * exp((self.step[at] - step) * c[<int>RATE])
        before = max(before, c[<int>DARK])
        cdef double jump = dpi_jump(before, fabs(event.amount), c[<int>GAIN])
        self.current[at], self.step[at] = before + jump, step
        row[self.slot[event.slot]] += copysign(jump, event.amount)


@cython.final
cdef class Buses:
    """The buses of all chips; `cost` is the steps that one event takes."""

    def __init__(self, ring, cost, paths):
        self.paths = paths
        self.ring = ring
        self.cost = cost
        self.outbox = Outbox()
        self.waiting = Agenda()

    def connect(self, chip_of_slot, chip_of_cell, inputs, outputs):
        """Take the placement.

        chip_of_slot      (n_slots,), read; with Dpis, by connection, and -1 if it needs no bus
        chip_of_cell      (n_cells,), read
        inputs, outputs   (n_chips, Tally), written: the accounts of each chip's two buses
        """
        self.chip_of_slot = chip_of_slot
        self.chip_of_cell = chip_of_cell
        self.inputs = inputs
        self.outputs = outputs

    cdef void serve(self, int64_t until) noexcept nogil:
        """Pass the events that get their turn up to the step `until` into the ring."""
        cdef int64_t step
        cdef Py_ssize_t i
        cdef Bucket* bucket
        cdef double amount
        # The latest step comes again: a synapse with no dendritic delay may have added to it.
        for step in range(max(self.outbox.served, 0), until + 1):
            while self.waiting.next_step <= step:
                amount = self.waiting.entries[0].amount
                i = self.waiting.pop()
                if self.dpis is None:
                    self.ring.amounts[step & self.ring.mask, i] += amount
                else:
                    self.dpis.receive(
                        &self.ring.amounts[step & self.ring.mask, 0], Arrival(amount, i), step
                    )
            bucket = &self.outbox.buckets[step & self.outbox.mask]
            if bucket.size and self.dpis is not None:
                self.serve_dpis(bucket, step)
            elif bucket.size:
                self.serve_bucket(bucket.arrivals, bucket.size, step)
            bucket.size = 0
            self.outbox.served = step

    cdef inline void serve_bucket(
        self, const Arrival* arrivals, Py_ssize_t size, int64_t step
    ) noexcept nogil:
        """Give a step's events their turns. Those that get none in this step wait."""
        cdef double* row = &self.ring.amounts[step & self.ring.mask, 0]
        cdef double* accounts = &self.inputs[0, 0]
        cdef double* account
        cdef const int32_t* chip_of_slot = &self.chip_of_slot[0]
        cdef double now = step, cost = self.cost, next_step = now + 1.0 - 1e-6
        cdef double start = max(accounts[<int>FREE_AT], now) + (size - 1) * cost
        cdef Py_ssize_t i
        cdef bint all_get_a_turn = self.inputs.shape[0] == 1 and start < next_step
        if all_get_a_turn and self.paths.allowed[<int>BUS_BATCHES]:
            self.paths.taken[<int>BUS_BATCHES] = True
            take_turn(accounts, now, start, cost=cost, count=size)
            for i in range(size):
                row[arrivals[i].slot] += arrivals[i].amount
            return
        for i in range(size):
            account = accounts + (<int>LONGEST_WAIT + 1) * chip_of_slot[arrivals[i].slot]
            start = max(account[<int>FREE_AT], now)
            take_turn(account, now, start, cost=cost, count=1)
            if cython.likely(start < next_step):
                row[arrivals[i].slot] += arrivals[i].amount
            else:
                self.waiting.push(
                    max(turn_at(start), step + 1), arrivals[i].slot, arrivals[i].amount
                )

    cdef void serve_dpis(self, const Bucket* bucket, int64_t step) noexcept nogil:
        """Do `serve_bucket` for events that name a connection. Hard-wired ones need no turn."""
        cdef Arrival event
        cdef double* account
        cdef double start
        cdef Py_ssize_t i
        for i in range(bucket.size):
            event, start = bucket.arrivals[i], step
            if self.chip_of_slot[event.slot] >= 0:
                account = &self.inputs[self.chip_of_slot[event.slot], 0]
                start = max(account[<int>FREE_AT], start)
                take_turn(account, step, start, cost=self.cost, count=1)
            if turn_at(start) > step:
                self.waiting.push(turn_at(start), event.slot, event.amount)
            else:
                self.dpis.receive(&self.ring.amounts[step & self.ring.mask, 0], event, step)

    cdef int64_t depart(self, int32_t cell, int64_t step) noexcept nogil:
        """Book a spike on its chip's output bus, and return the step at which it leaves."""
        cdef double* account = &self.outputs[self.chip_of_cell[cell], 0]
        cdef double start = max(account[<int>FREE_AT], <double>step)
        take_turn(account, step, start, cost=self.cost, count=1)
        return turn_at(start)
