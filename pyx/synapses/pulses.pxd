# What a pulse does to a DPI; see pyNN_ifmem/chips/synapse.py.

from libc.math cimport expm1, log1p


cdef inline double dpi_jump(double current, double linear_jump, double gain) noexcept nogil:
    """Return the rise of the current when current + gain ln(current) rises by `linear_jump`."""
    if gain <= 0.0 or linear_jump <= 0.0:
        return linear_jump
    # Newton's method for the rise of the logarithm. It starts above the root of a convex function.
    cdef double grown, change, rise = min(log1p(linear_jump / current), linear_jump / gain)
    cdef int _round
    for _round in range(40):
        grown = current * expm1(rise)
        change = (grown + gain * rise - linear_jump) / (grown + current + gain)
        rise -= change
        if change < 1e-7 * rise:
            break
    return current * expm1(rise)
