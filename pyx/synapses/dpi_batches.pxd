# The full DPIs for many events at once. A batch holds at most one event of each circuit.
#
# It solves the equation of pulses.pxd, current (exp(rise) - 1) + gain rise = linear jump, by
# Halley's method. Each lane stops on its own, so an event's jump does not depend on its batch.

from libc.math cimport copysign, fabs
from libc.stdint cimport int32_t, int64_t

from .bus cimport DARK, GAIN, RATE, Arrival, Dpis
from .lanes cimport (
    WIDTH, below, both, choose, lane_mask, lanes, larger, load, multiply_add, power_of_two,
    set_lanes, smaller, splat, store,
)
from .pulses cimport dpi_jump

cdef extern from * nogil:
    """
    /* The bits of a positive number, read as a number, are close to its logarithm. */
    #define log2_from_bits(x) (((lanes)((lane_bits)(x) >> 12 | 0x4330000000000000) - 0x1p52) \
        * 0x1p-40 - 1023.0)
    """
    lanes log2_from_bits(lanes x)  # too small by up to 0.087

cdef enum:
    BATCH_SIZE = 64  # events
    MOST_ROUNDS = 40


cdef struct DpiBatch:
    Py_ssize_t size
    double current[BATCH_SIZE]  # after the circuit's latest event, and then just before this one
    double decay[BATCH_SIZE]  # the logarithm of the share that is left of it
    double dark[BATCH_SIZE]
    double gain[BATCH_SIZE]
    double amount[BATCH_SIZE]  # the linear jump, with the weight's sign
    double rise[BATCH_SIZE]  # of the current's logarithm
    double jump[BATCH_SIZE]  # of the current; negative until it is known
    double* target[BATCH_SIZE]  # in the ring
    int32_t keeper[BATCH_SIZE]


cdef inline bint add_to_batch(
    Dpis dpis, DpiBatch* batch, double* row, Arrival event, int64_t step
) noexcept nogil:
    """Add an event, and return True, unless the batch is full or has one of that circuit."""
    cdef Py_ssize_t i = batch.size, at = dpis.keeper[event.slot]
    cdef const double* circuit = &dpis.circuit[at, 0]
    if dpis.in_batch[at] or i == BATCH_SIZE:
        return False
    batch.current[i] = dpis.current[at]
    batch.decay[i] = (dpis.step[at] - step) * circuit[<int>RATE]
    batch.dark[i], batch.gain[i] = circuit[<int>DARK], circuit[<int>GAIN]
    batch.amount[i], batch.target[i] = event.amount, row + dpis.slot[event.slot]
    batch.keeper[i], batch.size = at, i + 1
    dpis.step[at], dpis.in_batch[at] = step, True
    return True


cdef inline lanes two_terms(lanes x, double constant, double slope) noexcept nogil:
    return multiply_add(x, splat(slope), splat(constant))


cdef inline lanes exp_less(lanes argument, double offset) noexcept nogil:
    """Return exp(x) - offset to the last bit or two, for an offset of 0 or 1 and |x| < 700."""
    cdef lanes x = smaller(larger(argument, splat(-700.0)), splat(700.0))
    # Adding 1.5 * 2^52 rounds x / ln 2 to the integer k; then exp(x) = 2^k exp(r).
    cdef lanes shifted = two_terms(x, 6755399441055744.0, 1.4426950408889634)
    cdef lanes k = shifted - 6755399441055744.0, scale = power_of_two(shifted)
    cdef lanes r = multiply_add(k, splat(-0.6931471803691238), x)  # ln 2 in two parts
    r = multiply_add(k, splat(-1.9082149292705877e-10), r)
    cdef lanes r2 = r * r, r4 = r2 * r2
    # Taylor's series, from r^2 / 2! to r^13 / 13!
    cdef lanes low = multiply_add(
        r2, two_terms(r, 1.0 / 24, 1.0 / 120), two_terms(r, 1.0 / 2, 1.0 / 6)
    )
    cdef lanes middle = multiply_add(
        r2, two_terms(r, 1.0 / 40320, 1.0 / 362880), two_terms(r, 1.0 / 720, 1.0 / 5040)
    )
    cdef lanes high = multiply_add(
        r2, two_terms(r, 1.0 / 479001600, 1.0 / 6227020800.0),
        two_terms(r, 1.0 / 3628800, 1.0 / 39916800),
    )
    cdef lanes series = multiply_add(r4, multiply_add(r4, high, middle), low)
    return multiply_add(scale, multiply_add(r2, series, r), scale - offset)


cdef inline lanes magnitude(lanes x) noexcept nogil:
    return larger(x, splat(0.0) - x)


cdef inline lanes halley_step(lanes shortfall, lanes current, lanes gain) noexcept nogil:
    """Return what to add to the rise, where the circuit has this current and falls so short."""
    cdef lanes slope = current + gain
    return shortfall * slope / multiply_add(shortfall * 0.5, current, slope * slope)


cdef inline void guess(DpiBatch* batch, Py_ssize_t i) noexcept nogil:
    """Decay the currents of one vector of events, and make a first guess at their rise."""
    cdef lanes gain = load(&batch.gain[i]), linear = magnitude(load(&batch.amount[i]))
    cdef lanes current = load(&batch.current[i]) * exp_less(load(&batch.decay[i]), 0.0)
    current = larger(current, load(&batch.dark[i]))
    cdef lanes bound = (log2_from_bits(linear / current + 1.0) + 0.087) * 0.6931471805599453
    cdef lane_mask is_nonlinear = both(below(splat(0.0), gain), below(splat(0.0), linear))
    store(&batch.current[i], current)
    store(&batch.rise[i], smaller(halley_step(linear, current, gain), bound))
    store(&batch.jump[i], choose(is_nonlinear, splat(-1.0), linear))


cdef inline int refine(DpiBatch* batch, Py_ssize_t i) noexcept nogil:
    """Take one step for a vector of events, and return the lanes whose jump is still unknown."""
    cdef lanes gain = load(&batch.gain[i]), linear = magnitude(load(&batch.amount[i]))
    cdef lanes before = load(&batch.current[i]), rise = load(&batch.rise[i])
    cdef lanes grown = before * exp_less(rise, 1.0), jump = load(&batch.jump[i])
    cdef lanes change = halley_step(linear - gain * rise - grown, before + grown, gain)
    # The step leaves an error of at most change^3 / 12, which is then below 1e-16.
    cdef lane_mask ends = both(below(jump, splat(0.0)), below(magnitude(change), splat(1e-5)))
    grown = multiply_add(before + grown, multiply_add(change * 0.5, change, change), grown)
    jump = choose(ends, grown, jump)
    store(&batch.rise[i], rise + change)
    store(&batch.jump[i], jump)
    return set_lanes(below(jump, splat(0.0)))


cdef inline void work_out(Dpis dpis, DpiBatch* batch) noexcept nogil:
    """Pass the batch's events through their circuits and into the ring, and empty it."""
    cdef Py_ssize_t i, size = batch.size, n_vectors = (size + WIDTH - 1) // WIDTH
    cdef int _round, unknown
    for i in range(n_vectors):  # spare lanes hold earlier events, which do no harm
        guess(batch, i * WIDTH)
    for _round in range(MOST_ROUNDS):
        unknown = 0
        for i in range(n_vectors):
            unknown |= refine(batch, i * WIDTH)
        if not unknown:
            break
    for i in range(size):
        if unknown and batch.jump[i] < 0.0:  # only if the numbers overflow
            batch.jump[i] = dpi_jump(batch.current[i], fabs(batch.amount[i]), batch.gain[i])
        dpis.current[batch.keeper[i]] = batch.current[i] + batch.jump[i]
        dpis.in_batch[batch.keeper[i]] = False
        batch.target[i][0] += copysign(batch.jump[i], batch.amount[i])
    batch.size = 0
