# The chips' AER buses. Each chip has one for input and one for output, and each carries one event
# at a time, first come first served.

cimport cython
from libc.stdint cimport int32_t, int64_t

from .events cimport Agenda, InputRing
from .paths cimport FastPaths

cpdef enum Tally:  # columns of a bus's account; times are in steps
    FREE_AT
    EVENTS
    LONGEST_WAIT


cpdef enum Circuit:  # columns of a connection's DPI; currents are in the units of its weight
    GAIN
    DARK
    RATE  # of decay, per step


cdef struct Arrival:
    double amount
    Py_ssize_t slot


cdef struct Bucket:
    Arrival* arrivals
    Py_ssize_t size, capacity


@cython.final
cdef class Outbox:
    # Synaptic events by the step at which they are due: bucket `step & mask`.
    cdef Bucket* buckets
    cdef int64_t mask
    cdef public int64_t served  # every step up to this one has been emptied
    cdef public bint out_of_memory

    cdef bint grow(self, Bucket* bucket) noexcept nogil


@cython.final
cdef class Dpis:
    # The synapse circuits by their full equation. All arrays are by connection.
    cdef const int32_t[::1] slot
    cdef const int32_t[::1] keeper  # the connection that holds the state of this one's circuit
    cdef const double[:, ::1] circuit
    cdef double[::1] current, step  # just after the circuit's latest event, and when that was

    cdef void receive(self, double* row, Arrival event, int64_t step) noexcept nogil


@cython.final
cdef class Buses:
    cdef public Dpis dpis  # if there are any, an event names a connection in place of a slot
    cdef readonly Outbox outbox
    cdef readonly Agenda waiting  # input events that got their turn only at a later step
    cdef InputRing ring
    cdef FastPaths paths
    cdef double cost  # steps per event
    cdef const int32_t[::1] chip_of_slot, chip_of_cell
    cdef double[:, ::1] inputs, outputs  # one account per chip

    cdef void serve(self, int64_t step) noexcept nogil
    cdef inline void serve_bucket(
        self, const Arrival* arrivals, Py_ssize_t size, int64_t step
    ) noexcept nogil
    cdef void serve_dpis(self, const Bucket* bucket, int64_t step) noexcept nogil
    cdef int64_t depart(self, int32_t cell, int64_t step) noexcept nogil


cdef inline Arrival* book(Outbox outbox, int64_t step, Py_ssize_t count) noexcept nogil:
    """Return room for this many events, which the caller must fill, or NULL if memory is out."""
    cdef Bucket* bucket = &outbox.buckets[step & outbox.mask]
    while bucket.size + count > bucket.capacity:
        if not outbox.grow(bucket):
            return NULL
    bucket.size += count
    return bucket.arrivals + bucket.size - count


cdef inline void post(Outbox outbox, int64_t step, Py_ssize_t slot, double amount) noexcept nogil:
    """Add one event to the outbox."""
    cdef Bucket* bucket = &outbox.buckets[step & outbox.mask]
    if bucket.size < bucket.capacity or outbox.grow(bucket):
        bucket.arrivals[bucket.size] = Arrival(amount, slot)
        bucket.size += 1
