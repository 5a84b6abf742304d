# Arithmetic on several neurons at once; lanes.h explains how.

cdef extern from "lanes.h" nogil:
    ctypedef double lanes
    ctypedef double lane_mask
    enum: WIDTH
    const lane_mask NO_LANES, ALL_LANES
    lanes splat(double x)
    lanes load(const double* address)
    void store(double* address, lanes x)
    lanes signed_fractions(unsigned long long first, unsigned long long second)
    lanes power_of_two(lanes x)
    lanes truncated(lanes x)
    lanes nearest_whole(lanes x)  # for |x| < 2^51
    lanes doubled(lanes x, lanes times)  # x 2^times, for whole `times` within 1000 of zero
    lanes multiply_add(lanes a, lanes b, lanes c)
    lane_mask at_least(lanes a, lanes b)
    lane_mask below(lanes a, lanes b)
    lane_mask within(lane_mask among, lanes low, lanes x, lanes high)  # low <= x < high
    lane_mask both(lane_mask a, lane_mask b)
    lane_mask either(lane_mask a, lane_mask b)
    lanes keep(lane_mask mask, lanes x)
    lanes choose(lane_mask mask, lanes a, lanes b)
    lanes larger(lanes a, lanes b)
    lanes smaller(lanes a, lanes b)
    double least(lanes x)
    int set_lanes(lane_mask mask)

    ctypedef double duo  # two doubles that need not be neighbours in memory
    duo gather(const double* address, Py_ssize_t stride)
    void scatter(double* address, Py_ssize_t stride, duo x)
    duo capped(duo x, double limit)


cdef inline lanes exponential(lanes argument) noexcept nogil:
    """Return exp(x) to a relative error of 1e-8, with x held to [-200, 200]."""
    cdef lanes x = smaller(larger(argument, splat(-200.0)), splat(200.0))
    # Adding 1.5 * 2^52 rounds x / ln 2 to the integer k; then exp(x) = 2^k exp(r).
    cdef lanes shifted = x * 1.4426950408889634 + 6755399441055744.0
    cdef lanes r = x - (shifted - 6755399441055744.0) * 0.6931471805599453
    cdef lanes r2 = r * r
    cdef lanes low = (r + 1.0) + r2 * (r * (1.0 / 6) + 0.5)
    cdef lanes high = (r * (1.0 / 120) + 1.0 / 24) + r2 * (r * (1.0 / 5040) + 1.0 / 720)
    return (low + r2 * r2 * high) * power_of_two(shifted)


cdef inline lanes relaxation(lanes x) noexcept nogil:
    """Return (1 - exp(-x)) / x for x >= 0, from the (2, 3) Pade approximant of exp(-x).

    The error is x^5 / 7200, and it stays stable however large a conductance grows.
    """
    cdef lanes x2 = x * x
    return (
        (x * 0.1 + 1.0 + x2 * (1.0 / 60))
        / (x * 0.6 + 1.0 + x2 * (x * (1.0 / 60) + 0.15))
    )
