# The input of a network whose ring would outgrow the cache.
#
# For the length of a run, events are listed by step and by *tile*, a run of blocks of neurons.
# Just before a tile is integrated, its lists are added up in a small ring, which stays in the
# cache. Each slot gets its events in the same order as in the large ring, so no bit changes.

cimport cython
from libc.stdint cimport int64_t

from .bus cimport Arrival

cdef enum:
    TILE_BITS = 11
    TILE = 1 << TILE_BITS  # slots
    PITCH = TILE + 8  # keeps the small ring's rows on different sets of the cache


cdef struct Bin:
    Arrival* first
    Arrival* next
    Arrival* end


@cython.final
cdef class Tiles:
    cdef double[:, ::1] ring
    cdef double[:, :, ::1] small_rings  # of each thread
    cdef Bin* bins  # by row of the ring, then by tile
    cdef Py_ssize_t n_tiles, n_bins
    cdef bint out_of_memory

    cdef bint grow(self, Bin* own) noexcept nogil
    cdef void take_from_ring(self) noexcept nogil
    cdef void give_to_ring(self) noexcept nogil
    # Returns where slot 0 of the small ring would be.
    cdef double* pour(self, Py_ssize_t tile, int64_t start, int64_t end, int thread) noexcept nogil


cdef inline void put(Tiles tiles, Bin* row, Py_ssize_t slot, double amount) noexcept nogil:
    cdef Bin* own = row + (slot >> TILE_BITS)
    if own.next != own.end or tiles.grow(own):
        own.next.amount, own.next.slot = amount, slot
        own.next += 1


cdef inline Bin* bins_at(Tiles tiles, int64_t step) noexcept nogil:
    return tiles.bins + (step & tiles.ring.shape[0] - 1) * tiles.n_tiles
