# Containers for events. Times are whole steps unless a name says otherwise.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

cdef extern from "<stdint.h>":
    const int64_t NEVER "INT64_MAX"

cpdef enum:
    CELL_BITS = 26  # a spike is step << CELL_BITS | cell

ctypedef uint64_t Spike


cdef struct Pending:
    int64_t step
    int64_t item
    double amount


cdef enum:
    N_LISTS = 256
    WHOLE_LIST = -1  # on the heap, stands for all the items of its step's DueList


cdef struct DueList:  # items of one step, in the order in which they came
    int64_t step
    int64_t* items
    Py_ssize_t size, capacity


@cython.final
cdef class SpikeList:
    cdef Spike* spikes
    cdef Py_ssize_t size, capacity
    cdef readonly bint out_of_memory

    cdef bint reserve(self, Py_ssize_t capacity) noexcept nogil


@cython.final
cdef class Agenda:
    # A binary heap ordered by all three fields, so the order of insertion leaves no trace.
    cdef Pending* entries
    cdef Py_ssize_t size, capacity
    cdef int64_t next_step  # NEVER when empty
    cdef readonly bint out_of_memory
    cdef DueList lists[N_LISTS]  # by step & (N_LISTS - 1); they keep the heap small
    cdef bint uses_lists

    cdef void push(self, int64_t step, int64_t item, double amount) noexcept nogil
    # Like push, but whoever pops WHOLE_LIST must empty that DueList.
    cdef void append(self, int64_t step, int64_t item) noexcept nogil
    cdef int64_t pop(self) noexcept nogil


@cython.final
cdef class InputRing:
    # What will reach each synaptic channel: row `step & mask`, one column per channel and neuron.
    cdef double[:, ::1] amounts
    cdef readonly object array  # the same, for Python
    cdef int64_t mask


cdef inline int64_t step_of(Spike spike) noexcept nogil:
    return spike >> CELL_BITS


cdef inline int32_t cell_of(Spike spike) noexcept nogil:
    return spike & ((1 << CELL_BITS) - 1)


cdef inline Spike first_spike_at(int64_t step) noexcept nogil:
    """Return the least Spike of a step, which those of all earlier steps are smaller than."""
    return <Spike>min(step, <int64_t>(~<Spike>0 >> CELL_BITS)) << CELL_BITS


cdef inline void append_spike(SpikeList spikes, int32_t cell, int64_t step) noexcept nogil:
    if spikes.size == spikes.capacity and not spikes.reserve(2 * spikes.capacity + 1024):
        return
    spikes.spikes[spikes.size] = <Spike>step << CELL_BITS | <Spike>cell
    spikes.size += 1


cdef inline void add_item(Agenda agenda, int64_t step, int64_t item) noexcept nogil:
    """Do `agenda.append`, without a call if the step's list is begun and has room."""
    cdef DueList* due = &agenda.lists[step & (N_LISTS - 1)]
    if due.step == step and 0 < due.size < due.capacity:
        due.items[due.size] = item
        due.size += 1
    else:
        agenda.append(step, item)
