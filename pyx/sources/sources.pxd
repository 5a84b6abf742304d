# Spike sources. A spike between two steps belongs to the later one.

from libc.stdint cimport int32_t, int64_t

from .events cimport SpikeList


cdef class SpikeSources:
    cdef int32_t first_cell

    # Append every spike up to and including step `until`, cell by cell.
    cdef void generate(self, int64_t until, SpikeList spikes) noexcept nogil
