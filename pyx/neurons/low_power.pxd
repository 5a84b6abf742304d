from libc.stdint cimport int64_t

from .neurons cimport Firings, NeuronGroup

cdef void advance_low_power(
    NeuronGroup group, int64_t start, int steps, Firings firings
) noexcept nogil
