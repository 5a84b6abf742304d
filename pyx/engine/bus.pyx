"""Events on their way from the host to the chips, and the circuits that take them."""

cimport cython
from libc.math cimport copysign, exp, fabs
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memmove

from .paths cimport VOLLEYS
from .pulses cimport dpi_jump

import weakref

import numpy as np


@cython.final
cdef class Outbox:
    """Synaptic events that the host has yet to send."""

    def __cinit__(self):
        self.mask = self.served = -1
        self.lenders = []

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.mask + 1):
            free(self.buckets[i].arrivals)
            free(self.buckets[i].bookings)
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

    cdef bint grow_bookings(self, Bucket* bucket) noexcept nogil:
        """Do `grow` for a bucket's volleys."""
        cdef Py_ssize_t capacity = 2 * <Py_ssize_t>bucket.booking_capacity + 4  # see FEW_VOLLEYS
        cdef Booking* grown = NULL
        if capacity == <int32_t>capacity:
            grown = <Booking*>realloc(bucket.bookings, capacity * sizeof(Booking))
        if grown == NULL:
            self.out_of_memory = True
            return False
        bucket.bookings, bucket.booking_capacity = grown, capacity
        return True

    cdef unpack(self):
        """Turn every volley into single events, in its place among the others."""
        cdef Py_ssize_t i
        for i in range(self.mask + 1):
            if not self.buckets[i].n_bookings:
                continue
            while self.buckets[i].capacity < self.buckets[i].size + self.buckets[i].in_volleys:
                if not self.grow(&self.buckets[i]):
                    self.out_of_memory = False  # nothing is lost
                    raise MemoryError("no memory left to list the events that are under way")
            unpack_bucket(&self.buckets[i])

    cdef keep_alive(self, volleys, memory):
        """Hold the memory of a Volleys, whose events may be under way when it is replaced."""
        in_use = [lender for lender in self.lenders if lender[0]() is not None]
        if len(in_use) < len(self.lenders):
            self.unpack()
        self.lenders = [*in_use, (weakref.ref(volleys), memory)]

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
        if self.lenders:
            self.unpack()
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
            empty(&self.buckets[i])
        self.served = served
        for i in range(steps.shape[0]):
            post(self, steps[i], slots[i], amounts[i])


cdef void unpack_bucket(Bucket* bucket) noexcept nogil:
    """Copy a bucket's volleys in between its single events, from the back. It must have room."""
    cdef Py_ssize_t i, end = bucket.size, shift = bucket.in_volleys, size = end + shift
    cdef Booking booking
    cdef Arrival* place
    for i in reversed(range(bucket.n_bookings)):
        booking = bucket.bookings[i]
        place = bucket.arrivals + booking.after
        memmove(place + shift, place, (end - booking.after) * sizeof(Arrival))
        end, shift = booking.after, shift - booking.volley.size
        memcpy(place + shift, booking.volley.arrivals, booking.volley.size * sizeof(Arrival))
    empty(bucket)
    bucket.size = size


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
        self.in_batch = np.zeros(len(keeper), np.uint8)

    cdef void receive(self, double* row, Arrival event, int64_t step) noexcept nogil:
        """Pass an event through its circuit, and add the jump to a row of the ring."""
        cdef Py_ssize_t at = self.keeper[event.slot]
        cdef const double* c = &self.circuit[at, 0]
        cdef double before = self.current[at] * exp((self.step[at] - step) * c[<int>RATE])
        before = max(before, c[<int>DARK])
        cdef double jump = dpi_jump(before, fabs(event.amount), c[<int>GAIN])
        self.current[at], self.step[at] = before + jump, step
        row[self.slot[event.slot]] += copysign(jump, event.amount)


cdef class Buses:
    """The buses of all chips; `cost` is the steps that one event takes."""

    def __init__(self, ring, cost, paths):
        self.paths = paths
        self.ring = ring
        self.cost = cost
        self.outbox = Outbox()
        self.outbox.takes_volleys = paths.allows(VOLLEYS)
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
        pass

    cdef int64_t depart(self, int32_t cell, int64_t step) noexcept nogil:
        """Book a spike on its chip's output bus, and return the step at which it leaves."""
        cdef double* account = &self.outputs[self.chip_of_cell[cell], 0]
        cdef double start = max(account[<int>FREE_AT], <double>step)
        take_turn(account, step, start, cost=self.cost, count=1)
        return turn_at(start)
