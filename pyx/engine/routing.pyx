"""The parts of routing that need not be inlined; routing.pxd has the rest, and the order."""

cimport cython
from libc.stdlib cimport calloc, free

from .counts cimport PoissonCounts
from .events cimport CELL_BITS, N_LISTS, NEVER, WHOLE_LIST, DueList
from .paths cimport COUNTED_SOURCES, GROUPED_LAGS
from .sources cimport SpikeSources
from .synapses cimport Feed

import numpy as np

cdef Spike NO_MORE = ~<Spike>0  # ends the scheduled spikes


cdef inline void sort_by_step(
    Spike* spikes, Spike* scratch, Py_ssize_t size, int64_t now, int64_t* tally
) noexcept nogil:
    """Sort spikes within 4095 steps of `now` by step, and add each to its cell's tally.

    It is a stable radix sort, in two passes of six bits. `scratch` must have room for them all.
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


cdef sole_routes_of(const int64_t[::1] first_route, const int32_t[:, ::1] routes):
    """Return a SoleRoute for each cell, and one to spare so that there is always a first."""
    cdef int32_t[:, ::1] sole_routes = np.full((first_route.shape[0], 2), -1, np.int32)
    cdef Py_ssize_t cell, i
    for cell in range(first_route.shape[0] - 1):
        i = first_route[cell]
        if first_route[cell + 1] == i + 1 and routes[i, SIDE] == PRE and routes[i, LAG] == 0:
            sole_routes[cell, 0], sole_routes[cell, 1] = routes[i, PATHWAY], routes[i, TERMINAL]
    return sole_routes


cdef feeds_of(cells, first_route, routes):
    """Return a Feed for each route of these cells, and where each run of like ones begins.

    The feeds of a run have one pathway, and either all have a lag or none has.
    """
    counts = first_route[cells + 1] - first_route[cells]
    skipped = np.repeat(first_route[cells + 1] - np.cumsum(counts), counts)
    own = routes[np.arange(counts.sum()) + skipped]
    members = np.repeat(range(len(cells)), counts)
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

    def __init__(self, paths=None):
        self.paths = paths or FastPaths()
        self.agenda = Agenda()
        self.agenda.uses_lists = self.paths.allows(GROUPED_LAGS)
        self.log, self.pending = SpikeList(), SpikeList()
        self.scheduled, self.scratch = SpikeList(), SpikeList()
        self.tally = np.zeros(1, np.int64)

    cdef take_routes(self, pathways, first_route, routes):
        self.pathways = Objects(pathways, Pathway)
        if self.tally.shape[0] < len(first_route):
            self.tally = np.zeros(len(first_route), np.int64)
        self.first_route, self.routes = self.route_arrays = first_route, routes
        if self.paths.allows(SOLE_ROUTES):
            self.sole_routes = sole_routes_of(first_route, routes)
        else:
            self.sole_routes = np.full((len(first_route), 2), -1, np.int32)

    cdef take_sources(self, sources, logged, int64_t now, int64_t stop):
        """Get the sources ready for a run from the step `now` to the step `stop`."""
        cdef PoissonCounts source
        cdef Py_ssize_t i
        self.sources = Objects(sources, SpikeSources)
        self.counted = Objects([s for s in sources if isinstance(s, PoissonCounts)], PoissonCounts)
        self.logged = logged
        self.logs_sole_routes = False
        for i in range(self.sole_routes.shape[0] - 1):
            self.logs_sole_routes |= self.sole_routes[i, 0] >= 0 and self.logged[i] != 0
        self.next_counted = now + 1 if self.counted.size else NEVER
        for source in self.counted.keep_alive:
            if source.routes is not self.route_arrays:
                first_route, routes = self.route_arrays
                source.feeds, source.first_feed = feeds_of(
                    np.asarray(source.cells), first_route, routes
                )
                source.routes = self.route_arrays
            source.expect(stop - now)
            source.next_step = now + 1
            source.is_logged = False
            for i in range(source.cells.shape[0]):
                source.is_logged |= self.logged[source.cells[i]] != 0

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
        """Hand over what is on the agenda up to and including the step `until`."""
        cdef int64_t step, item
        while self.agenda.next_step <= until:
            step = self.agenda.next_step
            item = self.agenda.pop()
            if item == WHOLE_LIST:
                drain_due_list(self, step)
            elif item >> 32 == LEAVING:
                fan_out(self, item & 0x7FFFFFFF, step)
            else:
                (<Pathway>self.pathways.at[(item >> 32) & LEAVING]).receive(
                    item >> 62, item & 0x7FFFFFFF, step
                )

    cdef void route_counted(self, int64_t step) noexcept nogil:
        """Draw and route the spikes of the counted sources in one step."""
        cdef Py_ssize_t i
        cdef void* source
        self.route_lagged(step)
        self.next_counted = NEVER
        for i in range(self.counted.size):
            source = self.counted.at[i]
            if (<PoissonCounts>source).next_step == step:
                route_counts(self, <PoissonCounts>source, step)
            self.next_counted = min(self.next_counted, (<PoissonCounts>source).next_step)

    cdef void deliver_share(self, int share) noexcept nogil:
        """Deliver the pending spikes to one thread's neurons."""
        cdef const Spike* pair = self.pending.spikes
        cdef Py_ssize_t _i
        for _i in range(self.pending.size // 2):
            (<Pathway>self.pathways.at[pair[0]]).receive_share(
                cell_of(pair[1]), step_of(pair[1]), share
            )
            pair += 2


cdef inline bint commutes(SpikeRouter router, int64_t item) noexcept nogil:
    """Return whether an item is a postsynaptic spike whose place in its step does not matter."""
    return item >> 32 < LEAVING and (<Pathway>router.pathways.at[item >> 32]).posts_commute


cdef void drain_due_list(SpikeRouter router, int64_t step) noexcept nogil:
    """Hand over a step's postsynaptic spikes together, and leave the rest for the heap to sort."""
    cdef DueList* due = &router.agenda.lists[step & (N_LISTS - 1)]
    cdef Py_ssize_t i, first = 0
    cdef int64_t item
    if due.step != step:  # its items have been moved to the heap
        return
    router.paths.taken[<int>GROUPED_LAGS] = True
    for i in range(due.size):
        item = due.items[i]
        if not commutes(router, item):
            router.agenda.push(step, item, 0.0)
            first = i + 1
        elif i + 1 == due.size or due.items[i + 1] >> 32 != item >> 32:
            (<Pathway>router.pathways.at[item >> 32]).receive_posts(
                due.items + first, i + 1 - first, step
            )
            first = i + 1
    due.size = 0


cdef void route_counts(SpikeRouter router, PoissonCounts source, int64_t step) noexcept nogil:
    """Draw one population's counts for a step, and send them along its routes."""
    cdef Py_ssize_t run, size, i, _spike
    cdef const Feed* feeds
    cdef bint has_all = source.draw(step, &router.tally[0])
    router.agenda.out_of_memory |= source.changes.out_of_memory
    if source.n_active:
        router.paths.taken[<int>COUNTED_SOURCES] = True
    if not has_all:
        for i in range(source.n_active):
            for _spike in range(source.counts[source.active[i]]):
                fan_out(router, source.cells[source.active[i]], step)
        return
    for run in range(source.first_feed.shape[0] - 1):
        feeds = <const Feed*>&source.feeds[source.first_feed[run], 0]
        size = source.first_feed[run + 1] - source.first_feed[run]
        if feeds.lag == 0:
            (<Pathway>router.pathways.at[feeds.pathway]).receive_counts(
                feeds, size, &source.counts[0], step
            )
            continue
        for i in range(size):
            for _spike in range(source.counts[feeds[i].member]):
                router.agenda.append(
                    step + feeds[i].lag, lagged(PRE, feeds.pathway, feeds[i].terminal)
                )
    if not source.is_logged:
        return
    for i in range(source.cells.shape[0]):
        if router.logged[source.cells[i]]:
            for _spike in range(source.counts[i]):
                append_spike(router.log, source.cells[i], step)
