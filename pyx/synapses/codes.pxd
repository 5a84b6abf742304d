# Rounding a weight's magnitude to the DAC's nearest code, with halves going up.
# Scale.codes in pyNN_ifmem/mapping/scales.py is the same arithmetic in NumPy.

from libc.math cimport trunc

from .lanes cimport lanes, smaller, truncated


cdef inline double untruncated_code(
    double weight, double codes_per_unit, double top_code
) noexcept nogil:
    return min(weight * codes_per_unit + 0.5, top_code)


cdef inline Py_ssize_t nearest_code(
    double weight, double codes_per_unit, double top_code
) noexcept nogil:
    return max(<Py_ssize_t>untruncated_code(weight, codes_per_unit, top_code), 0)


cdef inline double nearest_code_as_double(
    double weight, double codes_per_unit, double top_code
) noexcept nogil:
    """Return `nearest_code` of a weight that is not negative, without a change of type."""
    return trunc(untruncated_code(weight, codes_per_unit, top_code))


cdef inline lanes nearest_codes(
    lanes weights, double codes_per_unit, lanes top_code
) noexcept nogil:
    """Return `nearest_code` of each of a vector of weights, none of which is negative."""
    return truncated(smaller(weights * codes_per_unit + 0.5, top_code))
