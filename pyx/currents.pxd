# Injected currents. The amplitude at step n is the one applied from n to n + 1.

cimport cython
from libc.stdint cimport int64_t

from .events cimport Agenda


cdef class Waveforms:
    cdef readonly Py_ssize_t size

    # Write the amplitudes of this step, and return the next step at which they change.
    cdef int64_t fill(self, int64_t step, double* amplitudes) noexcept nogil


@cython.final
cdef class Injector:
    cdef list waveforms
    cdef object keep_alive
    cdef double[::1] amplitudes
    cdef const int64_t[::1] first_amplitude, first_link  # of each of the Waveforms
    cdef const int64_t[::1] address, source  # of each link: of a neuron's state, and an amplitude
    # Where a neuron has several links: each link's target, and each target's sources.
    cdef const int64_t[::1] target, first_term, terms
    cdef int64_t[::1] summed_at
    cdef bint overlap
    cdef Agenda agenda
    cdef int64_t[::1] changing  # the Waveforms that change in every step, and so skip the agenda
    cdef int64_t[::1] pointers, next_step
    cdef Py_ssize_t n_changing
    cdef int64_t next_change

    cdef void update(self, int64_t step) noexcept nogil
    cdef void inject(self, Py_ssize_t number, int64_t step) noexcept nogil
