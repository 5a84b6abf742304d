# The chips' AER buses. Each chip has one for input and one for output, and each carries one event
# at a time, first come first served.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t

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


cdef struct Volley:  # the events of one spike at static synapses that have one delay
    const Arrival* arrivals
    const double* dense  # their amounts again, for whole blocks of the ring; or NULL
    const int32_t* blocks  # the first slot of each of those blocks
    int32_t size, n_blocks
    int64_t delay


cdef struct Booking:
    const Volley* volley
    Py_ssize_t after  # how many of its bucket's single events came before it


cdef struct Bucket:  # the events of one step: single ones, and volleys between them
    Arrival* arrivals
    Py_ssize_t size, capacity
    Booking* bookings
    int32_t n_bookings, booking_capacity
    Py_ssize_t in_volleys  # events


@cython.final
cdef class Outbox:
    # Synaptic events by the step at which they are due: bucket `step & mask`.
    cdef Bucket* buckets
    cdef int64_t mask
    cdef public int64_t served  # every step up to this one has been emptied
    cdef public bint out_of_memory
    cdef bint takes_volleys
    cdef list lenders  # for each Volleys, a weak reference to it and the memory that it points to

    cdef bint grow(self, Bucket* bucket) noexcept nogil
    cdef bint grow_bookings(self, Bucket* bucket) noexcept nogil
    cdef unpack(self)
    cdef keep_alive(self, volleys, memory)


@cython.final
cdef class Dpis:
    # The synapse circuits by their full equation. All arrays are by connection.
    cdef const int32_t[::1] slot
    cdef const int32_t[::1] keeper  # the connection that holds the state of this one's circuit
    cdef const double[:, ::1] circuit
    cdef double[::1] current, step  # just after the circuit's latest event, and when that was
    cdef uint8_t[::1] in_batch  # whether an event of the circuit is yet to be worked out

    cdef void receive(self, double* row, Arrival event, int64_t step) noexcept nogil


cdef class Buses:
    cdef public Dpis dpis  # if there are any, an event names a connection in place of a slot
    cdef readonly Outbox outbox
    cdef readonly Agenda waiting  # input events that got their turn only at a later step
    cdef InputRing ring
    cdef FastPaths paths
    cdef double cost  # steps per event
    cdef const int32_t[::1] chip_of_slot, chip_of_cell
    cdef double[:, ::1] inputs, outputs  # one account per chip

    # Pass the events that get their turn up to this step into the ring; see queues.pyx.
    cdef void serve(self, int64_t until) noexcept nogil
    cdef int64_t depart(self, int32_t cell, int64_t step) noexcept nogil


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


cdef inline void empty(Bucket* bucket) noexcept nogil:
    bucket.size = bucket.in_volleys = 0
    bucket.n_bookings = 0


cdef inline void book_volley(Outbox outbox, int64_t step, const Volley* volley) noexcept nogil:
    """Add a volley of a spike at this step to the outbox."""
    cdef Bucket* bucket = &outbox.buckets[(step + volley.delay) & outbox.mask]
    if bucket.n_bookings < bucket.booking_capacity or outbox.grow_bookings(bucket):
        bucket.bookings[bucket.n_bookings] = Booking(volley, bucket.size)
        bucket.n_bookings += 1
        bucket.in_volleys += volley.size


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
