"""The parts of routing that need not be inlined; routing.pxd has the rest, and the order."""

cimport cython
from libc.stdlib cimport calloc, free

from .counts cimport PoissonCounts
from .events cimport CELL_BITS, DAYS, NEVER, WHOLE_DAY, Day
from .sources cimport SpikeSources
from .synapses cimport Feed

import numpy as np

cdef Spike NO_MORE = ~<Spike>0  # ends the scheduled spikes


cdef inline void sort_by_step(
    Spike* spikes, Spike* scratch, Py_ssize_t size, int64_t now, int64_t* tally
) noexcept nogil:
    """A stable sort, in two passes of six bits, of spikes within 4095 steps of `now`.

    On the way, each cell's spikes are counted.
    """
    cdef Py_ssize_t low[64]
    cdef Py_ssize_t high[64]
    cdef Py_ssize_t i, digit, n_low = 0, n_high = 0
    cdef Spike spike, origin = <Spike>now << CELL_BITS
    for digit in range(64):
        low[digit] = high[digit] = 0
    for i in range(size):
        digit = step_of(spikes[i] - origin)
        low[digit & 63] += 1
        high[digit >> 6 & 63] += 1
    for digit in range(64):
        n_low, low[digit] = n_low + low[digit], n_low
        n_high, high[digit] = n_high + high[digit], n_high
    for i in range(size):
        spike = spikes[i]
        digit = step_of(spike - origin) & 63
        scratch[low[digit]] = spike
        low[digit] += 1
    for i in range(size):
        spike = scratch[i]
        digit = step_of(spike - origin) >> 6 & 63
        spikes[high[digit]] = spike
        tally[cell_of(spike)] += 1
        high[digit] += 1


cdef inlets_of(const int64_t[::1] first_route, const int32_t[:, ::1] routes):
    """An Inlet for each cell, and one to spare so that there is always a first."""
    cdef int32_t[:, ::1] inlets = np.full((first_route.shape[0], 2), -1, np.int32)
    cdef Py_ssize_t cell, i
    for cell in range(first_route.shape[0] - 1):
        i = first_route[cell]
        if first_route[cell + 1] == i + 1 and routes[i, SIDE] == PRE and routes[i, LAG] == 0:
            inlets[cell, 0], inlets[cell, 1] = routes[i, PATHWAY], routes[i, TERMINAL]
    return inlets


cdef feeds_of(cells, first_route, routes):
    """A Feed for each route of these cells, and where each run of alike ones begins."""
    counts = first_route[cells + 1] - first_route[cells]
    skipped = np.repeat(first_route[cells + 1] - np.cumsum(counts), counts)
    own, members = routes[np.arange(counts.sum()) + skipped], np.repeat(range(len(cells)), counts)
    feeds = np.column_stack([members, own[:, [PATHWAY, TERMINAL, LAG]]])
    runs = 2 * own[:, PATHWAY] + (own[:, LAG] > 0)
    order = np.argsort(runs, kind="stable")
    first = np.flatnonzero(np.diff(runs[order], prepend=-1, append=-2))
    return np.ascontiguousarray(feeds[order], np.int32), first


@cython.final
cdef class Objects:
    """A list that can be walked without the GIL."""

    def __init__(self, objects, kind):
        cdef Py_ssize_t i
        self.keep_alive = list(objects)
        self.at = <void**>calloc(len(self.keep_alive) + 1, sizeof(void*))
        if self.at == NULL:
            raise MemoryError("no memory left for the network")
        for i, member in enumerate(self.keep_alive):
            if not isinstance(member, kind):
                raise TypeError(f"expected a {kind.__name__}, got {member!r}")
            self.at[i] = <void*>member
        self.size = len(self.keep_alive)

    def __dealloc__(self):
        free(self.at)


cdef class SpikeRouter:
    """Routes spikes. Cell i's routes are those from first_route[i] up to first_route[i + 1]."""

    def __init__(self):
        self.agenda = Agenda()
        self.log, self.bag = SpikeList(), SpikeList()
        self.scheduled, self.scratch = SpikeList(), SpikeList()
        self.tally = np.zeros(1, np.int64)

    cdef take_routes(self, pathways, first_route, routes):
        self.pathways = Objects(pathways, Pathway)
        if self.tally.shape[0] < len(first_route):
            self.tally = np.zeros(len(first_route), np.int64)
        self.first_route, self.routes = self.wiring = first_route, routes
        self.inlets = inlets_of(first_route, routes)

    cdef take_sources(self, sources, logged, int64_t now, int64_t stop):
        cdef PoissonCounts crowd
        cdef Py_ssize_t i
        self.sources = Objects(sources, SpikeSources)
        self.crowds = Objects([s for s in sources if isinstance(s, PoissonCounts)], PoissonCounts)
        self.logged = logged
        self.logs_inlets = False
        for i in range(self.inlets.shape[0] - 1):
            self.logs_inlets |= self.inlets[i, 0] >= 0 and self.logged[i] != 0
        self.next_counted = now + 1 if self.crowds.size else NEVER
        for crowd in self.crowds.keep_alive:
            if crowd.routes is not self.wiring:
                first_route, routes = self.wiring
                crowd.feeds, crowd.first_feed = feeds_of(
                    np.asarray(crowd.cells), first_route, routes
                )
                crowd.routes = self.wiring
            crowd.expect(stop - now)
            crowd.next_step, crowd.is_logged = now + 1, False
            for i in range(crowd.cells.shape[0]):
                crowd.is_logged |= self.logged[crowd.cells[i]] != 0

    cdef void schedule_sources(self, int64_t now, int64_t until) noexcept nogil:
        """Collect the epoch's source spikes and sort them by step, keeping the cells' order."""
        cdef Py_ssize_t i
        self.scheduled.size = 0
        for i in range(self.sources.size):
            (<SpikeSources>self.sources.at[i]).generate(until, self.scheduled)
        cdef Py_ssize_t size = self.scheduled.size
        self.next_scheduled = &NO_MORE
        if self.scheduled.reserve(size + 1) and self.scratch.reserve(self.scheduled.capacity):
            sort_by_step(self.scheduled.spikes, self.scratch.spikes, size, now, &self.tally[0])
            self.scheduled.spikes[size] = NO_MORE
            self.next_scheduled = self.scheduled.spikes

    cdef void route_lagged(self, int64_t until) noexcept nogil:
        cdef int64_t step, item
        while self.agenda.next_step <= until:
            step = self.agenda.next_step
            item = self.agenda.pop()
            if item == WHOLE_DAY:
                open_day(self, step)
            elif item >> 32 == LEAVING:
                fan_out(self, item & 0x7FFFFFFF, step)
            else:
                (<Pathway>self.pathways.at[(item >> 32) & LEAVING]).receive(
                    item >> 62, item & 0x7FFFFFFF, step
                )

    cdef void route_counted(self, int64_t step) noexcept nogil:
        cdef Py_ssize_t i
        self.route_lagged(step)
        self.next_counted = NEVER
        for i in range(self.crowds.size):
            if (<PoissonCounts>self.crowds.at[i]).next_step == step:
                play_crowd(self, <PoissonCounts>self.crowds.at[i], step)
            self.next_counted = min(self.next_counted, (<PoissonCounts>self.crowds.at[i]).next_step)

    cdef void deliver_share(self, int share) noexcept nogil:
        cdef const Spike* pair = self.bag.spikes
        cdef Py_ssize_t _i
        for _i in range(self.bag.size // 2):
            (<Pathway>self.pathways.at[pair[0]]).receive_share(
                cell_of(pair[1]), step_of(pair[1]), share
            )
            pair += 2


cdef inline bint commutes(SpikeRouter board, int64_t item) noexcept nogil:
    return item >> 32 < LEAVING and (<Pathway>board.pathways.at[item >> 32]).posts_commute


cdef void open_day(SpikeRouter board, int64_t step) noexcept nogil:
    """Spikes whose order matters go on the heap, which sorts them."""
    cdef Day* day = &board.agenda.days[step & (DAYS - 1)]
    cdef Py_ssize_t i, first = 0
    cdef int64_t item
    if day.step != step:  # its items have been moved to the heap
        return
    for i in range(day.size):
        item = day.items[i]
        if not commutes(board, item):
            board.agenda.push(step, item, 0.0)
            first = i + 1
        elif i + 1 == day.size or day.items[i + 1] >> 32 != item >> 32:
            (<Pathway>board.pathways.at[item >> 32]).receive_posts(
                day.items + first, i + 1 - first, step
            )
            first = i + 1
    day.size = 0


cdef void play_crowd(SpikeRouter board, PoissonCounts crowd, int64_t step) noexcept nogil:
    cdef Py_ssize_t run, size, i, _spike
    cdef const Feed* feeds
    cdef bint has_all = crowd.draw(step, &board.tally[0])
    board.agenda.out_of_memory |= crowd.changes.out_of_memory
    if not has_all:
        for i in range(crowd.n_active):
            for _spike in range(crowd.counts[crowd.active[i]]):
                fan_out(board, crowd.cells[crowd.active[i]], step)
        return
    for run in range(crowd.first_feed.shape[0] - 1):
        feeds = <const Feed*>&crowd.feeds[crowd.first_feed[run], 0]
        size = crowd.first_feed[run + 1] - crowd.first_feed[run]
        if feeds.lag == 0:
            (<Pathway>board.pathways.at[feeds.pathway]).receive_counts(
                feeds, size, &crowd.counts[0], step
            )
            continue
        for i in range(size):
            for _spike in range(crowd.counts[feeds[i].member]):
                board.agenda.file(
                    step + feeds[i].lag, lagged(PRE, feeds.pathway, feeds[i].terminal)
                )
    for i in range(crowd.cells.shape[0] if crowd.is_logged else 0):
        for _spike in range(crowd.counts[i] if board.logged[crowd.cells[i]] else 0):
            append_spike(board.log, crowd.cells[i], step)
