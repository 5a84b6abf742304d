# Sampling of state variables at regular steps.

cimport cython
from libc.stdint cimport int64_t

from .events cimport InputRing
from .plasticity cimport PlasticPathway


@cython.final
cdef class Probe:
    cdef const double[::1] values
    cdef const int64_t[::1] positions
    cdef double[:, ::1] samples
    cdef int64_t interval, next_step
    cdef readonly Py_ssize_t taken
    cdef InputRing ring
    cdef const int64_t[::1] slots
    cdef const double[::1] decays
    cdef PlasticPathway pathway

    cdef void sample(self) noexcept nogil
