"""Lists of events by step and tile; see tiles.pxd."""

cimport cython
from libc.stdlib cimport calloc, free, realloc

import numpy as np


cdef inline void add_up(Bin* own, double* row) noexcept nogil:
    cdef const Arrival* arrival = own.first
    while arrival != own.next:
        row[arrival.slot] += arrival.amount
        arrival += 1
    own.next = own.first


@cython.final
cdef class Tiles:
    def __init__(self, ring, longest_window, n_threads):
        self.ring = ring
        self.n_tiles = (ring.shape[1] + TILE - 1) >> TILE_BITS
        shape = n_threads, 1 << int(longest_window - 1).bit_length(), <int>PITCH
        memory = np.zeros(np.prod(shape) + 8)
        self.small_rings = memory[-memory.ctypes.data % 64 // 8:][:memory.size - 8].reshape(shape)
        self.bins = <Bin*>calloc(self.ring.shape[0] * self.n_tiles, sizeof(Bin))
        if self.bins == NULL:
            raise MemoryError("no memory left for the synaptic input")
        self.n_bins = self.ring.shape[0] * self.n_tiles

    def __dealloc__(self):
        for i in range(self.n_bins):
            free(self.bins[i].first)
        free(self.bins)

    cdef bint grow(self, Bin* own) noexcept nogil:
        cdef Py_ssize_t size = own.end - own.first, capacity = size + size // 2 + 16
        cdef Arrival* grown = <Arrival*>realloc(own.first, capacity * sizeof(Arrival))
        if grown == NULL:
            self.out_of_memory = True
            return False
        own[0] = Bin(grown, grown + size, grown + capacity)
        return True

    cdef void take_from_ring(self) noexcept nogil:
        cdef Py_ssize_t row, slot
        for row in range(self.ring.shape[0]):
            for slot in range(self.ring.shape[1]):
                if self.ring[row, slot] != 0.0:
                    put(self, bins_at(self, row), slot, self.ring[row, slot])
                    self.ring[row, slot] = 0.0

    cdef void give_to_ring(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_bins):
            add_up(self.bins + i, &self.ring[i // self.n_tiles, 0])

    cdef double* pour(self, Py_ssize_t tile, int64_t start, int64_t end, int thread) noexcept nogil:
        cdef double* origin = &self.small_rings[thread, 0, 0] - tile * TILE
        cdef int64_t step, mask = self.small_rings.shape[1] - 1
        for step in range(start, end):
            add_up(bins_at(self, step) + tile, origin + (step & mask) * PITCH)
        return origin
