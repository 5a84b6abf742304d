# The fast kernel of neurons with the DPI circuit's feedback and adaptation, and two exponential
# currents. It takes the steps of the general loop in kernels.pyx, by the same rule and series.
#
# A chip has few neurons, so a step lasts about as long as its longest chain of operations. All
# fractions are therefore put over common denominators, which leaves two divisions. Its terms are
#
#   gate = opening / height,  height = v - pole,  opening = height - knee
#   feedback = (gain + gain_slope v) e / q,  q = 1 + saturation e,  e = 2^octaves

from .lanes cimport (
    WIDTH, at_least, below, both, doubled, keep, lane_mask, lanes, larger, multiply_add,
    nearest_whole, smaller, splat,
)
from .neurons cimport (
    CENTRE, CHANNEL_STATES, DECAY, EFFECT, FLOOR, GAIN, GAIN_SLOPE, KNEE, LEAK, POLE, RELEASE,
    SATURATION, SHUNT, SINK, STEEPNESS, THRESHOLD, V, W, W_RELAXATION,
)
from .parts cimport BlockPart, field, set_field, target_of
from .stepping cimport coefficients_of


cdef enum:
    SOMAS = 64 // WIDTH  # parts that go through a step together
    MOST_OCTAVES = 288  # about the limit of `exponential`; q^2 is still finite


cdef struct Soma:  # one part on its way through a window
    lanes drive  # the leak's push on a v of zero
    lanes octaves_per_v, octaves_at_zero, octaves_at_floor, octaves_at_threshold
    lanes w_retained  # the share of w that is left after a step
    lanes drive_per_w, conductance_per_w  # at the middle of a step, for the w at its start
    lanes v  # at the end of the latest step, where it may lie below the floor
    lanes start  # v at the start of the present one
    lanes push, conductance  # the linear terms over that step
    lanes middle  # v at its middle
    lanes octaves, e  # first at the start, and then at the middle
    lanes numerator, denominator  # of the change of v
    lane_mask free  # neither refractory nor at threshold
    BlockPart part


cdef inline lanes octaves_at(const Soma* soma, lanes v) noexcept nogil:
    return multiply_add(v, soma.octaves_per_v, soma.octaves_at_zero)


cdef inline lanes limited(lanes octaves) noexcept nogil:
    return larger(smaller(octaves, splat(<double>MOST_OCTAVES)), splat(-<double>MOST_OCTAVES))


cdef inline void load_soma(Soma* soma, BlockPart part) noexcept nogil:
    """Get a part ready for a window."""
    cdef lanes halfway = splat(1.0) - field(part.c, W_RELAXATION) * 0.5
    soma.part = part
    soma.drive = field(part.c, LEAK) * target_of(part.state, part.c)
    soma.octaves_per_v = field(part.c, STEEPNESS) * 1.4426950408889634
    soma.octaves_at_zero = -soma.octaves_per_v * field(part.c, CENTRE)
    soma.octaves_at_floor = limited(octaves_at(soma, field(part.c, FLOOR)))
    soma.octaves_at_threshold = limited(octaves_at(soma, field(part.c, THRESHOLD)))
    soma.w_retained = splat(1.0) - field(part.c, W_RELAXATION)
    soma.drive_per_w = -halfway * field(part.c, SINK)
    soma.conductance_per_w = halfway * field(part.c, SHUNT)


cdef inline void begin_time_step(Soma* soma, lanes now) noexcept nogil:
    """Take v from the state, so that nothing else passes from one time step to the next."""
    soma.v = soma.start = field(soma.part.state, V)
    soma.octaves = limited(octaves_at(soma, soma.start))
    soma.free = at_least(now, field(soma.part.state, RELEASE))


cdef inline void find_e(Soma* soma) noexcept nogil:
    """Work e out by the series of `exponential`, with ln 2 worked into its terms."""
    cdef double a = 0.6931471805599453, a2 = a * a, a4 = a2 * a2
    cdef lanes whole = nearest_whole(soma.octaves)
    cdef lanes r = soma.octaves - whole, r2 = r * r
    cdef lanes low = multiply_add(
        multiply_add(r, splat(a2 * a / 6), splat(a2 / 2)), r2, multiply_add(r, splat(a), splat(1.0))
    )
    cdef lanes high = multiply_add(
        multiply_add(r, splat(a4 * a2 * a / 5040), splat(a4 * a2 / 720)), r2,
        multiply_add(r, splat(a4 * a / 120), splat(a4 / 24)),
    )
    soma.e = doubled(multiply_add(high, r2 * r2, low), whole)


cdef inline void sum_linear_terms(Soma* soma) noexcept nogil:
    """Advance w and the channels, and work out the push on v and the conductance."""
    cdef double* state = soma.part.state
    cdef const double* c = soma.part.c
    cdef const double* ck
    cdef lanes value, w = field(state, W)
    cdef int channel
    set_field(state, W, w * soma.w_retained)
    cdef lanes drive = multiply_add(w, soma.drive_per_w, soma.drive)
    cdef lanes conductance = multiply_add(w, soma.conductance_per_w, field(c, LEAK))
    for channel in range(2):
        ck = coefficients_of(&soma.part, channel)
        value = field(state, CHANNEL_STATES + 2 * channel)
        set_field(state, CHANNEL_STATES + 2 * channel, value * field(ck, DECAY))
        drive = multiply_add(value, field(ck, EFFECT), drive)
    soma.push = multiply_add(-conductance, soma.start, drive)
    soma.conductance = larger(conductance, splat(0.0))


cdef inline void aim_at_middle(Soma* soma) noexcept nogil:
    """Set up the fraction of `predict_middle`, with both sides times height q^2."""
    cdef const double* c = soma.part.c
    cdef lanes height = soma.start - field(c, POLE), opening = height - field(c, KNEE)
    cdef lanes gain = multiply_add(field(c, GAIN_SLOPE), soma.start, field(c, GAIN)) * opening
    cdef lanes damping = multiply_add(opening, soma.conductance * 0.5, height + height)
    cdef lanes feedback = gain * soma.e, q = multiply_add(field(c, SATURATION), soma.e, splat(1.0))
    soma.numerator = multiply_add(opening * soma.push, q, feedback) * q
    soma.denominator = larger(
        multiply_add(damping, q * q, -feedback * field(c, STEEPNESS)), height * 0.1 * (q * q)
    )


cdef inline void go_to_middle(Soma* soma) noexcept nogil:
    """Work out v and the octaves at the middle. Those of a neuron that is not free go unused."""
    cdef const double* c = soma.part.c
    cdef lanes change = soma.numerator / soma.denominator
    cdef lanes octaves = multiply_add(change, soma.octaves_per_v, octaves_at(soma, soma.start))
    soma.octaves = smaller(larger(octaves, soma.octaves_at_floor), soma.octaves_at_threshold)
    soma.middle = smaller(larger(soma.start + change, field(c, FLOOR)), field(c, THRESHOLD))


cdef inline void relax(Soma* soma) noexcept nogil:
    """Set the fraction to the gate times `relaxation` of x / height, both sides times height^3."""
    cdef lanes height = soma.middle - field(soma.part.c, POLE)
    cdef lanes opening = height - field(soma.part.c, KNEE), x = opening * soma.conductance
    cdef lanes last = x * x * (1.0 / 60)
    soma.numerator = multiply_add(multiply_add(x, splat(0.1), height), height, last) * opening
    soma.denominator = multiply_add(
        multiply_add(x, splat(0.6), height), height * height,
        multiply_add(height, splat(9.0), x) * last,
    )


cdef inline void aim_at_end(Soma* soma) noexcept nogil:
    """Multiply the fraction by the push and the feedback, as `end_step` does."""
    cdef const double* c = soma.part.c
    cdef lanes q = multiply_add(field(c, SATURATION), soma.e, splat(1.0))
    cdef lanes gain = multiply_add(field(c, GAIN_SLOPE), soma.middle, field(c, GAIN))
    soma.numerator = multiply_add(soma.push, q, gain * soma.e) * soma.numerator
    soma.denominator = q * soma.denominator


cdef inline void go_to_end(Soma* soma) noexcept nogil:
    """Move v, and get ready for a further integration step."""
    cdef lanes change = keep(soma.free, soma.numerator / soma.denominator)
    cdef lanes octaves = multiply_add(change, soma.octaves_per_v, octaves_at(soma, soma.start))
    soma.octaves = smaller(larger(octaves, soma.octaves_at_floor), soma.octaves_at_threshold)
    soma.v = soma.start + change
    soma.start = larger(soma.v, field(soma.part.c, FLOOR))
    soma.free = both(soma.free, below(soma.start, field(soma.part.c, THRESHOLD)))


cdef inline void step_somas(Soma* somas, int count) noexcept nogil:
    """Take one integration step. Each half goes through all parts, so that their chains overlap."""
    cdef int i
    for i in range(count):
        sum_linear_terms(&somas[i])
        find_e(&somas[i])
        aim_at_middle(&somas[i])
        go_to_middle(&somas[i])
    for i in range(count):
        find_e(&somas[i])
        relax(&somas[i])
        aim_at_end(&somas[i])
        go_to_end(&somas[i])
