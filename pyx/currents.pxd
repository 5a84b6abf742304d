# Injected currents. The amplitude at step n is the one applied from n to n + 1.

cimport cython
from libc.stdint cimport int32_t, int64_t


cdef class Waveform:
    cdef int64_t next_change  # set by `at`

    cdef double at(self, int64_t step) noexcept nogil


@cython.final
cdef class Injector:
    cdef list keep_alive
    cdef void** waveforms
    cdef double** targets  # each link's place in a neuron's state
    cdef int32_t[::1] source_of_link
    cdef double[::1] amplitudes
    cdef int64_t next_change

    cdef void update(self, int64_t step) noexcept nogil
