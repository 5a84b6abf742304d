# Rounding a weight's magnitude to the DAC's nearest code, with halves going up.
# Scale.codes in pyNN_ifmem/mapping/scales.py is the same arithmetic in NumPy.

from .lanes cimport lanes, smaller, truncated


cdef inline Py_ssize_t nearest_code(
    double weight, double codes_per_unit, double top_code
) noexcept nogil:
    return max(<Py_ssize_t>min(weight * codes_per_unit + 0.5, top_code), 0)


cdef inline lanes nearest_codes(
    lanes weights, double codes_per_unit, lanes top_code
) noexcept nogil:
    """Return `nearest_code` of each of a vector of weights, none of which is negative."""
    return truncated(smaller(weights * codes_per_unit + 0.5, top_code))
