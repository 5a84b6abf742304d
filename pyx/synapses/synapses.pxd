# Pathways carry one projection's spikes into the input ring.
#
# A pathway's synapses hang on terminals. A terminal is one cell's spikes as some synapses see
# them: on their presynaptic or their postsynaptic side, after one lag.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from .bus cimport Outbox, post
from .codes cimport nearest_code
from .events cimport InputRing, Spike
from .paths cimport LINEAR_DAC, FastPaths
from .streams cimport uniform
from .tiles cimport Tiles

cpdef enum Side:
    POST = 0  # first, so that a transmitted weight includes the postsynaptic spikes of its step
    PRE = 1


cdef struct SoleRoute:  # where a source's spikes go, if it is to one terminal, at once
    int32_t pathway  # -1 if not
    int32_t terminal


cdef struct Feed:  # a route of a source whose spikes are counted; see counts.pyx
    int32_t member, pathway, terminal, lag


@cython.final
cdef class Outlet:
    # Where and when each synapse delivers.
    cdef FastPaths paths
    cdef InputRing ring
    cdef Outbox outbox  # if there is one, events go there and not straight into the ring
    cdef const int32_t[::1] slot, delay
    cdef const double[::1] chance  # that the event mapper passes each synapse's events on
    cdef uint64_t[::1] stream
    cdef int64_t[::1] withheld  # spikes for which each synapse sent no event, if there can be any
    cdef bint thinned  # whether there are chances
    # These three are false unless DIRECT_DELIVERY is allowed:
    cdef bint direct  # whether there are neither chances nor an outbox
    cdef bint one_bucket  # whether all go into the outbox with the same delay
    cdef bint one_delay  # whether all go into the ring with the same delay

    cdef (Py_ssize_t, Py_ssize_t) whole_blocks(self, Py_ssize_t width)


@cython.final
cdef class Dac:
    # Turns a weight's magnitude into the amount that its channel receives.
    cdef FastPaths paths
    cdef const double[:, ::1] levels
    cdef const int32_t[::1] row
    cdef double codes_per_unit, top_code
    cdef bint quantised  # if not, the amount is the weight times column 0
    cdef bint linear  # whether there is one converter, whose levels are multiples of `unit`
    cdef double unit


cdef class Pathway:
    cdef Outlet outlet
    cdef FastPaths paths
    cdef bint takes_runs  # whether receive_run is worth calling
    cdef readonly bint is_direct  # whether it adds fixed amounts straight to the ring
    cdef Tiles tiles  # while there are any, they stand in for the ring
    cdef bint posts_commute  # whether the order of a step's postsynaptic spikes leaves no trace
    cdef bint is_shared_out  # whether threads can each deliver their part, by receive_share

    # Take one spike at a terminal of this side. The other ways to receive are faster forms of it.
    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil
    # Give each of the feeds' terminals as many spikes as its member's count says.
    cdef void receive_counts(
        self, const Feed* feeds, Py_ssize_t size, const int32_t* counts, int64_t step
    ) noexcept nogil
    # Deliver a presynaptic spike to the neurons of one thread.
    cdef void receive_share(self, Py_ssize_t terminal, int64_t step, int share) noexcept nogil
    # Start to fetch what a spike at this terminal is about to need.
    cdef void prefetch_synapses(self, int side, Py_ssize_t terminal) noexcept nogil
    # Take postsynaptic spikes of one step, whose terminals are the lower halves of these items.
    cdef void receive_posts(
        self, const int64_t* items, Py_ssize_t size, int64_t step
    ) noexcept nogil
    # Finish whatever was put off, so that the weights can be read.
    cdef void settle(self) noexcept nogil
    # Take this presynaptic spike, and perhaps more that follow it, are below `limit` and have the
    # same pathway on their cells' sole routes. Return the first that was not taken.
    cdef const Spike* receive_run(
        self, const Spike* spike, Spike limit, const SoleRoute* routes
    ) noexcept nogil


cdef inline Py_ssize_t row_for(Py_ssize_t synapse, Py_ssize_t n_rows) noexcept nogil:
    """Return a synapse's row in a table that has one for each synapse, or a single one for all."""
    return synapse if n_rows > 1 else 0


cdef inline double* arrival_row(Outlet outlet, int64_t step) noexcept nogil:
    """Return the row of the ring that a spike reaches, if there is one delay."""
    return &outlet.ring.amounts[(step + outlet.delay[0]) & outlet.ring.mask, 0]


cdef inline void deliver(
    Outlet outlet, Py_ssize_t synapse, int64_t step, double amount
) noexcept nogil:
    """Send one synapse's event to the outbox or the ring, unless thinning withholds it."""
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
    """Return the amount that a synapse delivers for a weight of this magnitude."""
    if not dac.quantised:
        return weight * dac.levels[dac.row[synapse], 0]
    cdef Py_ssize_t code = nearest_code(weight, dac.codes_per_unit, dac.top_code)
    if dac.linear:
        dac.paths.taken[<int>LINEAR_DAC] = True
        return code * dac.unit
    return dac.levels[dac.row[synapse], code]
