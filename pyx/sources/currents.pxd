# Injected currents. The amplitude at step n is the one applied from n to n + 1.

cimport cython
from libc.stdint cimport int64_t, uint8_t

from .events cimport Agenda
from .paths cimport FastPaths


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
    # Where a neuron has several links: each link's target, and its place in the order of summing.
    cdef const int64_t[::1] target, rank
    cdef const int64_t[::1] first_term  # of each target
    cdef int64_t[::1] n_terms, summed_at
    cdef int64_t[::1] terms  # each target's links whose Waveforms are on, by rank
    cdef uint8_t[::1] is_on  # whether any current of each of the Waveforms flows
    cdef bint overlap  # whether the sums are needed
    cdef FastPaths paths
    cdef Agenda agenda
    cdef int64_t[::1] changing  # the Waveforms that change in every step, and so skip the agenda
    cdef int64_t[::1] pointers, next_step
    cdef Py_ssize_t n_changing
    cdef int64_t next_change

    cdef void update(self, int64_t step) noexcept nogil
    cdef void switch_terms(self, Py_ssize_t number) noexcept nogil
    cdef void inject(self, Py_ssize_t number, int64_t step) noexcept nogil
