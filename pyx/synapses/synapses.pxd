# Pathways carry one projection's spikes into the input ring.
#
# A pathway's synapses hang on terminals. A terminal is one cell's spikes as some synapses see
# them: on their presynaptic or their postsynaptic side, after one lag.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from .bus cimport Outbox, post
from .events cimport InputRing, Spike
from .streams cimport uniform
from .tiles cimport Tiles

cpdef enum Side:
    POST = 0  # first, so that a transmitted weight includes the postsynaptic spikes of its step
    PRE = 1


cdef struct Inlet:  # where a source's spikes go, if it is to one terminal, at once
    int32_t pathway  # -1 if not
    int32_t terminal


cdef struct Feed:  # a route of a source whose spikes are counted; see counts.pyx
    int32_t member, pathway, terminal, lag


@cython.final
cdef class Outlet:
    # Where and when each synapse delivers.
    cdef InputRing ring
    cdef Outbox outbox  # if there is one, events go there and not straight into the ring
    cdef const int32_t[::1] slot, delay
    cdef const double[::1] chance  # that the event mapper passes each synapse's events on
    cdef uint64_t[::1] stream
    cdef int64_t[::1] withheld  # spikes for which each synapse sent no event, if there can be any
    cdef bint thinned, direct  # whether there are chances; whether neither they nor an outbox
    cdef bint one_bucket  # whether all go into the outbox with the same delay
    cdef bint one_delay  # whether all go into the ring with the same delay

    # If the synapses form rows of this width, how many at the start of every row go, with one
    # delay, to the same run of whole blocks of neurons; and the slots from block to block.
    cdef (Py_ssize_t, Py_ssize_t) whole_blocks(self, Py_ssize_t width)


@cython.final
cdef class Dac:
    # Turns a weight's magnitude into the amount that its channel receives.
    cdef const double[:, ::1] levels  # one row of codes per distinct converter
    cdef const int32_t[::1] row  # of each synapse
    cdef double codes_per_unit, top_code
    cdef bint quantised  # if not, the amount is the weight times column 0
    cdef bint linear  # whether there is one converter, whose levels are multiples of `unit`
    cdef double unit


cdef class Pathway:
    cdef Outlet outlet
    cdef bint takes_runs
    cdef bint can_use_tiles
    cdef Tiles tiles  # while there are any, they stand in for the ring
    cdef bint posts_commute  # whether the order of a step's postsynaptic spikes leaves no trace
    cdef bint is_shared_out  # whether threads can each deliver their part, by receive_share

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil
    # Each of the feeds' terminals gets as many spikes as its member's count says.
    cdef void receive_counts(
        self, const Feed* feeds, Py_ssize_t size, const int32_t* counts, int64_t step
    ) noexcept nogil
    cdef void receive_share(self, Py_ssize_t terminal, int64_t step, int share) noexcept nogil
    # Start to fetch what a spike at this terminal is about to need.
    cdef void foresee(self, int side, Py_ssize_t terminal) noexcept nogil
    # Postsynaptic spikes of one step, whose terminals are the lower halves of these items.
    cdef void receive_posts(
        self, const int64_t* items, Py_ssize_t size, int64_t step
    ) noexcept nogil
    # Finish whatever was put off, so that the weights can be read.
    cdef void settle(self) noexcept nogil
    # Take this presynaptic spike, and perhaps more that follow it, are below `limit` and have the
    # same pathway as their cells' inlet. Returns the first that was not taken.
    cdef const Spike* receive_run(
        self, const Spike* spike, Spike limit, const Inlet* inlets
    ) noexcept nogil


cdef inline double* arrival_row(Outlet outlet, int64_t step) noexcept nogil:
    """The row of the ring that a spike reaches, if there is one delay."""
    return &outlet.ring.amounts[(step + outlet.delay[0]) & outlet.ring.mask, 0]


cdef inline void deliver(
    Outlet outlet, Py_ssize_t synapse, int64_t step, double amount
) noexcept nogil:
    step += outlet.delay[synapse]
    if not outlet.direct:
        if outlet.thinned and uniform(&outlet.stream[0]) >= outlet.chance[synapse]:
            outlet.withheld[synapse] += 1
            return
        if outlet.outbox is not None:
            post(outlet.outbox, step, outlet.slot[synapse], amount)
            return
    outlet.ring.amounts[step & outlet.ring.mask, outlet.slot[synapse]] += amount


cdef inline double convert(Dac dac, Py_ssize_t synapse, double weight) noexcept nogil:
    if not dac.quantised:
        return weight * dac.levels[dac.row[synapse], 0]
    cdef double code = min(weight * dac.codes_per_unit + 0.5, dac.top_code)
    if dac.linear:
        return max(<Py_ssize_t>code, 0) * dac.unit
    return dac.levels[dac.row[synapse], max(<Py_ssize_t>code, 0)]
