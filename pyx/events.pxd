# Containers for events. Times are whole steps unless a name says otherwise.

cimport cython
from libc.stdint cimport int32_t, int64_t

cdef extern from "<stdint.h>":
    const int64_t NEVER "INT64_MAX"


cdef struct Spike:
    int64_t step
    double time  # ms as listed, since that may lie between two steps; NaN for other spikes
    int32_t cell


cdef struct Pending:
    int64_t step
    int64_t item


@cython.final
cdef class SpikeList:
    cdef Spike* spikes
    cdef Py_ssize_t size, capacity
    cdef readonly bint out_of_memory

    cdef bint reserve(self, Py_ssize_t capacity) noexcept nogil


@cython.final
cdef class Agenda:
    # A binary heap ordered by (step, item), so the order of insertion leaves no trace.
    cdef Pending* entries
    cdef Py_ssize_t size, capacity
    cdef int64_t next_step  # NEVER when empty
    cdef readonly bint out_of_memory

    cdef void push(self, int64_t step, int64_t item) noexcept nogil
    cdef int64_t pop(self) noexcept nogil


@cython.final
cdef class InputRing:
    # What will reach each synaptic channel: row `step & mask`, one column per channel and neuron.
    cdef double[:, ::1] amounts
    cdef int64_t mask


cdef inline void append_spike(
    SpikeList spikes, int32_t cell, int64_t step, double time
) noexcept nogil:
    if spikes.size == spikes.capacity and not spikes.reserve(2 * spikes.capacity + 1024):
        return
    spikes.spikes[spikes.size].cell = cell
    spikes.spikes[spikes.size].step = step
    spikes.spikes[spikes.size].time = time
    spikes.size += 1
