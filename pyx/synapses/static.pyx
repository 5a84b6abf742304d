"""Synapses that never change. This file is compiled once for each kind of processor."""

cimport cython
from libc.stdint cimport int32_t, int64_t

from .bus cimport Arrival, book
from .lanes cimport WIDTH, load, store
from .neurons cimport LANES
from .paths cimport DELIVERY_IN_BLOCKS, DIRECT_DELIVERY, VOLLEYS
from .processor cimport out_of_line, prefetch
from .synapses cimport Feed, Pathway, arrival_row, deliver
from .tiles cimport Bin, bins_at, put
from .volleys cimport Volleys, send

import numpy as np

from .volleys import volleys_for

cdef Py_ssize_t PREFETCHED = 128  # synapses; by then the processor has seen the pattern


@cython.final
cdef class StaticPathway(Pathway):
    """Synapses that deliver fixed amounts.

    start    (n_terminals + 1,), read: where each terminal's synapses begin
    amount   (n_synapses,), read
    """

    cdef const int64_t[::1] start
    cdef const double[::1] amount
    cdef Py_ssize_t vector_width, stride  # see Outlet.whole_blocks
    cdef bint one_amount  # whether all amounts are equal, so that only the first need be read
    cdef bint one_each  # whether no terminal has two synapses
    cdef const int64_t[::1] cuts  # like `start`, for each terminal and each thread's share of it
    cdef int n_shares
    cdef Volleys volleys  # if there are any, they go into the outbox in place of the events

    def __init__(self, outlet, start, amount):
        self.outlet = outlet
        self.paths = self.outlet.paths
        self.start = start
        self.amount = amount
        self.is_direct = self.outlet.direct
        self.one_amount = amount.min() == amount.max()
        self.one_each = np.diff(start).max() == 1
        self.volleys = volleys_for(outlet, start, amount)
        if self.paths.allows(DELIVERY_IN_BLOCKS) and (np.diff(start) == start[1]).all():
            self.vector_width, self.stride = self.outlet.whole_blocks(start[1])

    def share_out(self, cuts):
        """Let each thread deliver its share of every terminal, or with None leave all to one.

        cuts   (n_terminals * n_threads + 1,), read: where each of those shares begins
        """
        self.is_shared_out = cuts is not None
        self.cuts = cuts
        if cuts is not None:
            self.n_shares = (len(cuts) - 1) // (self.start.shape[0] - 1)

    cdef inline void scatter(
        self, Py_ssize_t first, Py_ssize_t end, int64_t step, double count
    ) noexcept nogil:
        """Add so many spikes' amounts straight to the ring."""
        cdef const int32_t* slot = &self.outlet.slot[0]
        cdef const int32_t* delay = &self.outlet.delay[0]
        cdef const double* amount = &self.amount[0]
        cdef double* row = arrival_row(self.outlet, step)
        cdef double* ring = &self.outlet.ring.amounts[0, 0]
        cdef Py_ssize_t i, width = self.outlet.ring.amounts.shape[1]
        cdef int64_t mask = self.outlet.ring.mask
        cdef double each = count * amount[0]
        if not self.outlet.one_delay:
            for i in range(first, end):
                ring[((step + delay[i]) & mask) * width + slot[i]] += count * amount[i]
        elif self.one_amount:
            for i in range(first, end):
                row[slot[i]] += each
        else:
            for i in range(first, end):
                row[slot[i]] += count * amount[i]

    cdef out_of_line list_by_tile(
        self, Py_ssize_t first, Py_ssize_t end, int64_t step
    ) noexcept nogil:
        """Put these synapses' events on the lists of their tiles."""
        cdef const int32_t* slot = &self.outlet.slot[0]
        cdef const double* amount = &self.amount[0]
        cdef Bin* row = bins_at(self.tiles, step + self.outlet.delay[0])
        cdef Py_ssize_t i, stride = 0 if self.one_amount else 1
        cdef bint one_delay = self.outlet.one_delay
        for i in range(first, end):
            if not one_delay:
                row = bins_at(self.tiles, step + self.outlet.delay[i])
            put(self.tiles, row, slot[i], amount[i * stride])

    cdef void prefetch_synapses(self, int side, Py_ssize_t terminal) noexcept nogil:
        cdef Py_ssize_t i, first = self.start[terminal]
        for i in range(first, min(self.start[terminal + 1], first + PREFETCHED), 16):
            prefetch(&self.outlet.slot[i])
            if not self.outlet.one_delay:
                prefetch(&self.outlet.delay[i])
            if not self.one_amount:
                prefetch(&self.amount[i])
                prefetch(&self.amount[i] + 8)

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        cdef Py_ssize_t synapse, first = self.start[terminal], end = self.start[terminal + 1]
        if self.tiles is not None:
            self.list_by_tile(first, end, step)
        elif self.outlet.direct:
            self.paths.taken[<int>DIRECT_DELIVERY] = True
            if self.vector_width:
                self.add_blocks(first, step)
            if first + self.vector_width < end:
                self.scatter(first + self.vector_width, end, step, count=1.0)
        elif self.volleys is not None:
            self.paths.taken[<int>VOLLEYS] = True
            send(self.volleys, terminal, step)
        elif self.outlet.one_bucket:
            self.paths.taken[<int>DIRECT_DELIVERY] = True
            self.book_together(first, end, step)
        else:
            for synapse in range(first, end):
                deliver(self.outlet, synapse, step, self.amount[synapse])

    cdef inline void add_blocks(self, Py_ssize_t first, int64_t step) noexcept nogil:
        """Add the amounts from `first` on to the ring, a block of neurons at a time."""
        cdef const double* amount = &self.amount[0]
        cdef double* block = arrival_row(self.outlet, step) + self.outlet.slot[0]
        cdef Py_ssize_t part, synapse = first, end = first + self.vector_width, stride = self.stride
        self.paths.taken[<int>DELIVERY_IN_BLOCKS] = True
        while synapse < end:
            for part in range(<int>LANES // WIDTH):
                store(block + part * WIDTH, load(block + part * WIDTH) + load(amount + synapse))
                synapse += WIDTH
            block += stride

    cdef inline void book_together(
        self, Py_ssize_t first, Py_ssize_t end, int64_t step
    ) noexcept nogil:
        """Put these synapses' events, which have one delay, into the outbox."""
        cdef Arrival* arrivals = book(self.outlet.outbox, step + self.outlet.delay[0], end - first)
        cdef const double* amount = &self.amount[0]
        cdef Py_ssize_t i
        if arrivals == NULL:
            return
        for i in range(end - first):
            arrivals[i].amount = amount[first + i]
            arrivals[i].slot = self.outlet.slot[first + i]

    cdef void receive_share(self, Py_ssize_t terminal, int64_t step, int share) noexcept nogil:
        cdef Py_ssize_t at = terminal * self.n_shares + share
        self.scatter(self.cuts[at], self.cuts[at + 1], step, count=1.0)

    cdef void receive_counts(
        self, const Feed* feeds, Py_ssize_t size, const int32_t* counts, int64_t step
    ) noexcept nogil:
        cdef const int64_t* start = &self.start[0]
        cdef const int32_t* slot = &self.outlet.slot[0]
        cdef const double* amount = &self.amount[0]
        cdef double* row = arrival_row(self.outlet, step)
        cdef Py_ssize_t i, at
        if not self.outlet.direct:  # each event takes its own turn on a bus, or its own chance
            Pathway.receive_counts(self, feeds, size, counts, step)
            return
        self.paths.taken[<int>DIRECT_DELIVERY] = True
        if self.one_each and self.outlet.one_delay:  # adding a zero is faster than a branch
            for i in range(size):
                at = start[feeds[i].terminal]
                row[slot[at]] += counts[feeds[i].member] * amount[at]
        else:
            for i in range(size):
                if counts[feeds[i].member]:
                    at = feeds[i].terminal
                    self.scatter(start[at], start[at + 1], step, count=counts[feeds[i].member])
