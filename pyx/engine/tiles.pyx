"""Lists of events by step and tile; see tiles.pxd."""

cimport cython
from libc.string cimport memcpy, memset

import numpy as np


cdef inline void add_up(Bin* own, double* row) noexcept nogil:
    """Add a bin's events to a row of slots, and empty the bin."""
    cdef const Arrival* arrival = own.first
    while arrival != own.next:
        row[arrival.slot] += arrival.amount
        arrival += 1
    own.next = own.first


@cython.final
cdef class Tiles:
    """A bin for each step and tile, and a small ring for each thread.

    ring             (n_rows, n_slots), written: the large ring
    longest_window   steps
    """

    def __init__(self, ring, longest_window, n_threads):
        self.ring = self.array = ring
        self.n_tiles = (ring.shape[1] + TILE - 1) >> TILE_BITS
        cdef Py_ssize_t i, n_bins = self.ring.shape[0] * self.n_tiles
        shape = n_threads, 1 << int(longest_window - 1).bit_length(), <int>PITCH
        rows = np.zeros(np.prod(shape) + 8)
        skip = -rows.ctypes.data % 64 // 8  # to the start of a cache line
        self.small_rings = rows[skip:skip + rows.size - 8].reshape(shape)
        self.memory = [
            np.empty(n_bins * size, np.uint8) for size in (sizeof(Bin), BIN_SIZE * sizeof(Arrival))
        ]
        self.bins = <Bin*><size_t>self.memory[0].ctypes.data
        cdef Arrival* first = <Arrival*><size_t>self.memory[1].ctypes.data
        for i in range(n_bins):
            # Each begins as spilt, since the large ring may hold events of an earlier run.
            self.bins[i] = Bin(first, first, first, &self.ring[i // self.n_tiles, 0])
            first += BIN_SIZE

    cdef void spill(self, Bin* own) noexcept nogil:
        """Move a bin's events to the large ring, which also takes those that follow."""
        add_up(own, own.in_ring)
        own.end = own.first

    cdef void give_to_ring(self, int64_t start, int64_t end) noexcept nogil:
        """Spill the bins after a run of these steps. Those of other steps are still spilt."""
        cdef Py_ssize_t tile
        cdef int64_t step
        for step in range(start, min(end, start + self.ring.shape[0])):
            for tile in range(self.n_tiles):
                self.spill(bins_at(self, step) + tile)

    cdef double* sum_inputs(
        self, Py_ssize_t tile, int64_t start, int64_t end, int thread
    ) noexcept nogil:
        """Add up a tile's input of these steps in a small ring. Return where slot 0 would be."""
        cdef Py_ssize_t first = tile * TILE, size = min(self.ring.shape[1] - first, <int>TILE)
        cdef double* origin = &self.small_rings[thread, 0, 0] - first
        cdef int64_t step, mask = self.small_rings.shape[1] - 1
        cdef double* row
        cdef Bin* own
        for step in range(start, end):
            own = bins_at(self, step) + tile
            row = origin + (step & mask) * PITCH
            if own.end == own.first:
                memcpy(row + first, own.in_ring + first, size * sizeof(double))
                memset(own.in_ring + first, 0, size * sizeof(double))
                own.end = own.first + BIN_SIZE
            add_up(own, row)
        return origin
