# Takes spikes to their pathways, step by step and in a fixed order. Within a step, the lagged
# spikes come first, then the neurons', then those of listed and drawn sources, then the counted.
#
# An item on the agenda is a lagged spike, side << 62 | pathway << 32 | terminal, or a spike that
# waits for its chip's output bus, LEAVING << 32 | cell.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t

from .events cimport Agenda, Spike, SpikeList, append_spike, cell_of, first_spike_at, step_of
from .processor cimport prefetch
from .synapses cimport PRE, Inlet, Pathway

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
    cdef readonly Agenda agenda
    cdef public SpikeList log
    cdef public int64_t[::1] tally  # the spikes of each cell
    cdef Objects pathways, sources, crowds
    cdef SpikeList scheduled, scratch
    cdef const Spike* next_scheduled
    cdef int64_t next_counted  # the next step at which a crowd can fire
    cdef const int32_t[:, ::1] inlets  # an Inlet for each cell
    cdef const int64_t[::1] first_route
    cdef const int32_t[:, ::1] routes
    cdef tuple wiring  # the last two, as arrays
    cdef const uint8_t[::1] logged
    cdef bint logs_inlets  # whether any cell that has an inlet is logged
    # While threads deliver: what they have yet to, as pairs of a pathway and a terminal's spike.
    cdef SpikeList bag
    cdef bint shares_out

    cdef take_routes(self, pathways, first_route, routes)
    cdef take_sources(self, sources, logged, int64_t now, int64_t stop)
    cdef void schedule_sources(self, int64_t now, int64_t until) noexcept nogil
    cdef void route_lagged(self, int64_t until) noexcept nogil
    cdef void route_counted(self, int64_t step) noexcept nogil
    cdef void deliver_share(self, int share) noexcept nogil


cdef inline void hand_over(
    SpikeRouter board, int32_t number, int side, int32_t terminal, int64_t step
) noexcept nogil:
    if board.shares_out and (<Pathway>board.pathways.at[number]).is_shared_out:
        append_spike(board.bag, number, 0)
        append_spike(board.bag, terminal, step)
    else:
        (<Pathway>board.pathways.at[number]).receive(side, terminal, step)


cdef inline int64_t lagged(int side, int32_t pathway, int32_t terminal) noexcept nogil:
    return <int64_t>side << 62 | <int64_t>pathway << 32 | terminal


cdef inline void fan_out(SpikeRouter board, int32_t cell, int64_t step) noexcept nogil:
    cdef Py_ssize_t i
    cdef const int32_t* row
    if board.logged[cell]:
        append_spike(board.log, cell, step)
    for i in range(board.first_route[cell], board.first_route[cell + 1]):
        row = &board.routes[i, 0]
        if row[LAG] == 0:
            hand_over(board, row[PATHWAY], row[SIDE], row[TERMINAL], step)
        else:
            board.agenda.file(step + row[LAG], lagged(row[SIDE], row[PATHWAY], row[TERMINAL]))


cdef inline void foresee(SpikeRouter board, const int32_t* cells, int count) noexcept nogil:
    """Fetch what these cells' spikes will need, one link of the chain at a time."""
    cdef Py_ssize_t k, i
    cdef const int32_t* row
    for k in range(count):
        prefetch(&board.tally[cells[k]])
        prefetch(&board.first_route[cells[k]])
    for k in range(count if board.routes.shape[0] else 0):
        prefetch(&board.routes[0, 0] + 4 * board.first_route[cells[k]])
    for k in range(count):
        for i in range(board.first_route[cells[k]], board.first_route[cells[k] + 1]):
            row = &board.routes[i, 0]
            if row[LAG] == 0:
                (<Pathway>board.pathways.at[row[PATHWAY]]).foresee(row[SIDE], row[TERMINAL])


cdef inline void route(SpikeRouter board, int32_t cell, int64_t step) noexcept nogil:
    if board.agenda.next_step <= step:
        board.route_lagged(step)
    fan_out(board, cell, step)


cdef inline void route_sources(SpikeRouter board, int64_t until) noexcept nogil:
    cdef int64_t step
    while True:
        step = min(until, board.next_counted)
        route_scheduled(board, step)
        if cython.likely(step < board.next_counted):
            return
        board.route_counted(step)


cdef inline void route_scheduled(SpikeRouter board, int64_t until) noexcept nogil:
    cdef const Spike* spike = board.next_scheduled
    cdef const Spike* first
    cdef const Inlet* inlets = <const Inlet*>&board.inlets[0, 0]
    cdef Spike limit = first_spike_at(until + 1)
    cdef Inlet inlet
    cdef void* pathway
    while spike[0] < limit:
        if board.agenda.next_step <= step_of(spike[0]):
            board.route_lagged(step_of(spike[0]))
        first, inlet = spike, inlets[cell_of(spike[0])]
        spike += 1
        if inlet.pathway < 0:
            fan_out(board, cell_of(first[0]), step_of(first[0]))
            continue
        pathway = board.pathways.at[inlet.pathway]
        if (<Pathway>pathway).takes_runs:
            spike = (<Pathway>pathway).receive_run(
                first, min(limit, first_spike_at(board.agenda.next_step)), inlets
            )
        else:
            hand_over(board, inlet.pathway, PRE, inlet.terminal, step_of(first[0]))
        while board.logs_inlets and first < spike:
            if board.logged[cell_of(first[0])]:
                append_spike(board.log, cell_of(first[0]), step_of(first[0]))
            first += 1
    board.next_scheduled = spike
