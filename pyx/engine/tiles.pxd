# The input of a network whose ring would outgrow the cache.
#
# For the length of a run, events are listed by step and by *tile*, a run of blocks of neurons.
# Just before a tile is integrated, its lists are added up in a small ring, which stays in the
# cache. Each slot gets its events in the same order as in the large ring, so no bit changes.

cimport cython
from libc.stdint cimport int64_t

from .bus cimport Arrival
from .processor cimport prefetch

cdef enum:
    TILE_BITS = 11
    TILE = 1 << TILE_BITS  # slots
    PITCH = TILE + 8  # keeps the small ring's rows on different sets of the cache
    BIN_SIZE = 500  # events; in a burst, a full bin spills, and the rest go to the large ring


cdef struct Bin:  # the events of one step and one tile
    Arrival* next
    Arrival* end  # BIN_SIZE after `first`; `first` itself once it has spilt
    Arrival* first
    double* in_ring  # its row of the large ring


@cython.final
cdef class Tiles:
    cdef object array  # the large ring
    cdef double[:, ::1] ring  # the same, as a view
    cdef double[:, :, ::1] small_rings  # of each thread
    cdef Bin* bins  # by row of the ring, then by tile
    cdef object memory
    cdef Py_ssize_t n_tiles

    cdef void spill(self, Bin* own) noexcept nogil
    cdef void give_to_ring(self, int64_t start, int64_t end) noexcept nogil
    cdef double* sum_inputs(
        self, Py_ssize_t tile, int64_t start, int64_t end, int thread
    ) noexcept nogil


cdef inline void put(Tiles tiles, Bin* row, Py_ssize_t slot, double amount) noexcept nogil:
    """List an event in its tile's bin of this row, or add it to the ring if that has spilt."""
    cdef Bin* own = row + (slot >> TILE_BITS)
    cdef Arrival* place = own.next
    if place == own.end:
        if cython.unlikely(place != own.first):
            tiles.spill(own)
        own.in_ring[slot] += amount
        return
    own.next = place + 1
    place.amount, place.slot = amount, slot
    prefetch(place + 8)


cdef inline Bin* bins_at(Tiles tiles, int64_t step) noexcept nogil:
    """Return the row of bins for a step."""
    return tiles.bins + (step & tiles.ring.shape[0] - 1) * tiles.n_tiles
