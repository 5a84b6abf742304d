# Standard normal numbers by the ziggurat of Marsaglia & Tsang (2000).

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t


cdef const double* layer_edges() noexcept nogil
cdef double normal_at_edge(uint64_t bits) noexcept nogil


cdef inline double across_layer(uint64_t bits, const double* edges) noexcept nogil:
    """Return a place of either sign, from the upper 52 bits, in the layer of the lowest 8."""
    return (<double>(<int64_t>bits >> 12) + 0.5) * (1.0 / 2251799813685248.0) * edges[bits & 255]


cdef inline double normal_from(uint64_t bits, const double* edges) noexcept nogil:
    """Return a standard normal number for these random bits."""
    cdef double x = across_layer(bits, edges)
    if cython.likely(fabs(x) < edges[(bits & 255) + 1]):
        return x
    return normal_at_edge(bits)
