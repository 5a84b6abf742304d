# Takes spikes to their pathways, step by step and in a fixed order. Within a step, the lagged
# spikes come first, then the neurons', then those of listed and drawn sources, then the counted.
#
# An item on the agenda is a lagged spike, side << 62 | pathway << 32 | terminal, or a spike that
# waits for its chip's output bus, LEAVING << 32 | cell.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t

from .events cimport (
    Agenda, Spike, SpikeList, add_item, append_spike, cell_of, first_spike_at, step_of,
)
from .paths cimport DELIVERY_BY_THREADS, SOLE_ROUTES, FastPaths
from .processor cimport prefetch
from .synapses cimport PRE, SoleRoute, Pathway

cpdef enum:
    LEAVING = 0x3FFFFFFF

cdef enum:  # columns of a route
    PATHWAY
    SIDE
    TERMINAL
    LAG


@cython.final
cdef class Objects:
    cdef list keep_alive
    cdef void** at
    cdef Py_ssize_t size


cdef class SpikeRouter:
    cdef readonly FastPaths paths
    cdef readonly Agenda agenda  # the lagged spikes
    cdef public SpikeList log
    cdef public int64_t[::1] tally  # the spikes of each cell
    cdef Objects pathways, sources
    cdef Objects counted  # those of the sources that are PoissonCounts
    cdef SpikeList scheduled, scratch  # the other sources' spikes of this epoch; room to sort them
    cdef const Spike* next_scheduled
    cdef int64_t next_counted  # the next step at which a counted source can fire
    cdef const int32_t[:, ::1] sole_routes  # a SoleRoute for each cell
    cdef const int64_t[::1] first_route
    cdef const int32_t[:, ::1] routes
    cdef tuple route_arrays  # the last two, as arrays
    cdef const uint8_t[::1] logged
    cdef bint logs_sole_routes  # whether any cell that has a sole route is logged
    cdef bint shares_out  # whether threads deliver in this run
    cdef SpikeList pending  # what they have yet to, as pairs of a pathway and a terminal's spike

    cdef take_routes(self, pathways, first_route, routes)
    cdef take_sources(self, sources, logged, int64_t now, int64_t stop)
    cdef void schedule_sources(self, int64_t now, int64_t until) noexcept nogil
    cdef void route_lagged(self, int64_t until) noexcept nogil
    cdef void route_counted(self, int64_t step) noexcept nogil
    cdef void deliver_share(self, int share) noexcept nogil


cdef inline void hand_over(
    SpikeRouter router, int32_t number, int side, int32_t terminal, int64_t step
) noexcept nogil:
    """Give a spike to the pathway with this number, or leave it for the threads to deliver."""
    if router.shares_out and (<Pathway>router.pathways.at[number]).is_shared_out:
        router.paths.taken[<int>DELIVERY_BY_THREADS] = True
        append_spike(router.pending, number, 0)
        append_spike(router.pending, terminal, step)
    else:
        (<Pathway>router.pathways.at[number]).receive(side, terminal, step)


cdef inline int64_t lagged(int side, int32_t pathway, int32_t terminal) noexcept nogil:
    """Return the agenda's item for a lagged spike."""
    return <int64_t>side << 62 | <int64_t>pathway << 32 | terminal


cdef inline void fan_out(SpikeRouter router, int32_t cell, int64_t step) noexcept nogil:
    """Log a cell's spike, and send it along each of its routes, now or after their lag."""
    cdef Py_ssize_t i
    cdef const int32_t* row
    if router.logged[cell]:
        append_spike(router.log, cell, step)
    for i in range(router.first_route[cell], router.first_route[cell + 1]):
        row = &router.routes[i, 0]
        if row[LAG] == 0:
            hand_over(router, row[PATHWAY], row[SIDE], terminal=row[TERMINAL], step=step)
        else:
            add_item(router.agenda, step + row[LAG], lagged(row[SIDE], row[PATHWAY], row[TERMINAL]))


cdef inline bint starts_run(const int32_t* row) noexcept nogil:
    """Return whether a route goes to another pathway or side than the one before it."""
    cdef const int32_t* previous = row - 4
    return row[PATHWAY] != previous[PATHWAY] or row[SIDE] != previous[SIDE]


cdef inline void prefetch_routes(
    SpikeRouter router, const int32_t* cells, int count
) noexcept nogil:
    """Start to fetch what these cells' spikes will need, one link of the chain at a time."""
    cdef void* pathway
    cdef Py_ssize_t k, i
    cdef const int32_t* row
    for k in range(count):
        prefetch(&router.tally[cells[k]])
        prefetch(&router.first_route[cells[k]])
    if router.routes.shape[0] == 0:
        return
    for k in range(count):
        prefetch(&router.routes[0, 0] + 4 * router.first_route[cells[k]])
    for k in range(count):
        for i in range(router.first_route[cells[k]], router.first_route[cells[k] + 1]):
            row = &router.routes[i, 0]
            # Lagged routes to one side of a pathway have neighbouring terminals.
            if row[LAG] == 0 or i == router.first_route[cells[k]] or starts_run(row):
                pathway = router.pathways.at[row[PATHWAY]]
                (<Pathway>pathway).prefetch_synapses(row[SIDE], row[TERMINAL])


cdef inline void route(SpikeRouter router, int32_t cell, int64_t step) noexcept nogil:
    """Route a neuron's spike, after the lagged spikes that are due by then."""
    if router.agenda.next_step <= step:
        router.route_lagged(step)
    fan_out(router, cell, step)


cdef inline void route_sources(SpikeRouter router, int64_t until) noexcept nogil:
    """Route all sources' spikes up to and including the step `until`."""
    cdef int64_t step
    while True:
        step = min(until, router.next_counted)
        route_scheduled(router, step)
        if cython.likely(step < router.next_counted):
            return
        router.route_counted(step)


cdef inline void route_scheduled(SpikeRouter router, int64_t until) noexcept nogil:
    """Route the listed and drawn spikes up to and including the step `until`."""
    cdef const Spike* spike = router.next_scheduled
    cdef const Spike* first
    cdef const SoleRoute* sole_routes = <const SoleRoute*>&router.sole_routes[0, 0]
    cdef Spike limit = first_spike_at(until + 1)
    cdef SoleRoute sole
    cdef void* pathway
    while spike[0] < limit:
        if router.agenda.next_step <= step_of(spike[0]):
            router.route_lagged(step_of(spike[0]))
        first = spike
        sole = sole_routes[cell_of(spike[0])]
        spike += 1
        if sole.pathway < 0:
            fan_out(router, cell_of(first[0]), step_of(first[0]))
            continue
        router.paths.taken[<int>SOLE_ROUTES] = True
        pathway = router.pathways.at[sole.pathway]
        if (<Pathway>pathway).takes_runs:
            spike = (<Pathway>pathway).receive_run(
                first, min(limit, first_spike_at(router.agenda.next_step)), sole_routes
            )
        else:
            hand_over(router, sole.pathway, PRE, terminal=sole.terminal, step=step_of(first[0]))
        while router.logs_sole_routes and first < spike:
            if router.logged[cell_of(first[0])]:
                append_spike(router.log, cell_of(first[0]), step_of(first[0]))
            first += 1
    router.next_scheduled = spike
