"""The ziggurat's table, and its rare cases."""

from libc.math cimport M_PI, erfc, exp, log, sqrt

from .streams cimport next_bits, uniform

# 256 layers of equal area under exp(-x^2 / 2).
cdef double TAIL = 3.6541528853610088
cdef double[257] edges


cdef inline double bell(double x) noexcept nogil:
    return exp(-0.5 * x * x)


cdef void build_ziggurat() noexcept:
    cdef double area = TAIL * bell(TAIL) + sqrt(M_PI / 2) * erfc(TAIL / sqrt(2.0))
    cdef int layer
    edges[0] = area / bell(TAIL)
    edges[1] = TAIL
    for layer in range(2, 256):
        edges[layer] = sqrt(-2.0 * log(bell(edges[layer - 1]) + area / edges[layer - 1]))
    edges[256] = 0.0


build_ziggurat()


cdef const double* layer_edges() noexcept nogil:
    return edges


cdef double normal_at_edge(uint64_t bits) noexcept nogil:
    """Finish one of the 1.5% of the draws that need more than a comparison."""
    cdef uint64_t stream = bits
    cdef double x, low, excess
    cdef int layer
    while True:
        x, layer = across_layer(bits, edges), bits & 255
        if fabs(x) < edges[layer + 1]:
            break
        if layer == 0:
            excess = -log(uniform(&stream)) / TAIL
            while -2.0 * log(uniform(&stream)) < excess * excess:
                excess = -log(uniform(&stream)) / TAIL
            x = TAIL + excess if x > 0.0 else -TAIL - excess
            break
        low = bell(edges[layer])
        if low + uniform(&stream) * (bell(edges[layer + 1]) - low) < bell(x):
            break
        bits = next_bits(&stream)
    return x
