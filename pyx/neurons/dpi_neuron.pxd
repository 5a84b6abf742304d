# The fast kernel of neurons with the DPI circuit's feedback and adaptation, and two exponential
# currents. It takes the steps of the general loop in kernels.pyx, by the same rule and series.
#
# A chip has few neurons, so a step lasts about as long as its longest chain of operations. The
# fractions are therefore put over common denominators, which leaves two divisions in that chain
# and not five. Each short stage goes through all parts, so that their chains overlap.

from .lanes cimport (
    below, both, doubled, keep, lane_mask, lanes, larger, multiply_add, nearest_whole, smaller,
    splat,
)
from .neurons cimport (
    CENTRE, CHANNEL_STATES, DECAY, EFFECT, FLOOR, GAIN, GAIN_SLOPE, LEAK, SATURATION, SHUNT, SINK,
    STEEPNESS, THRESHOLD, W, W_RELAXATION,
)
from .parts cimport BlockPart, field, gate_at, set_field, target_of
from .stepping cimport coefficients_of


cdef enum:
    SOMAS = 4  # parts that go through the stages together


cdef struct Soma:  # one part on its way through a window
    lanes drive  # the leak's push on a v of zero
    lanes octaves, octaves_at_zero  # the feedback's e is 2^(octaves v + octaves_at_zero)
    lanes w_retained  # the share of w that is left after a step
    lanes drive_per_w, conductance_per_w  # at the middle of a step, for the w at its start
    lanes v  # at the end of the latest step, where it may lie below the floor
    lanes start  # v at the start of the present one
    lanes push, conductance  # the linear terms over that step
    lanes at  # the v for which the following stand: first the start, and then the middle
    lanes gate, whole_octaves, fraction, e
    lanes numerator, denominator  # of the change of v
    lane_mask free  # neither refractory nor at threshold
    BlockPart part


cdef inline void load_soma(Soma* soma, BlockPart part) noexcept nogil:
    soma.part = part
    soma.drive = field(part.c, LEAK) * target_of(part.state, part.c)
    soma.octaves = field(part.c, STEEPNESS) * 1.4426950408889634
    soma.octaves_at_zero = -soma.octaves * field(part.c, CENTRE)
    soma.w_retained = splat(1.0) - field(part.c, W_RELAXATION)
    cdef lanes halfway = splat(1.0) - field(part.c, W_RELAXATION) * 0.5
    soma.drive_per_w = -halfway * field(part.c, SINK)
    soma.conductance_per_w = halfway * field(part.c, SHUNT)


cdef inline void split_exponent(Soma* soma, lanes v) noexcept nogil:
    """Begin the gate and the feedback's e at this v. The limit is that of `exponential`."""
    cdef double limit = 200.0 * 1.4426950408889634
    cdef lanes x = multiply_add(v, soma.octaves, soma.octaves_at_zero)
    x = smaller(larger(x, splat(-limit)), splat(limit))
    soma.at, soma.gate = v, gate_at(v, soma.part.c)
    soma.whole_octaves = nearest_whole(x)
    soma.fraction = x - soma.whole_octaves


cdef inline void sum_series(Soma* soma) noexcept nogil:
    """Finish e by the series of `exponential`, with ln 2 worked into its terms."""
    cdef double a = 0.6931471805599453, a2 = a * a, a4 = a2 * a2
    cdef lanes r = soma.fraction, r2 = r * r
    cdef lanes e = multiply_add(r, splat(a4 * a2 * a / 5040), splat(a4 * a2 / 720))
    e = multiply_add(e, r2, multiply_add(r, splat(a4 * a / 120), splat(a4 / 24)))
    e = multiply_add(e, r2, multiply_add(r, splat(a2 * a / 6), splat(a2 / 2)))
    e = multiply_add(e, r2, multiply_add(r, splat(a), splat(1.0)))
    soma.e = doubled(e, soma.whole_octaves)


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
    """Set up the fraction of `predict_middle`, with both sides times (1 + saturation e)^2."""
    cdef const double* c = soma.part.c
    cdef lanes feedback = multiply_add(field(c, GAIN_SLOPE), soma.at, field(c, GAIN)) * soma.gate
    cdef lanes q = multiply_add(field(c, SATURATION), soma.e, splat(1.0)), q2 = q * q
    cdef lanes damping = multiply_add(soma.gate, soma.conductance * 0.5, splat(2.0))
    feedback = feedback * soma.e
    soma.numerator = multiply_add(soma.gate * soma.push, q, feedback) * q
    soma.denominator = larger(multiply_add(-feedback, field(c, STEEPNESS), damping * q2), q2 * 0.1)


cdef inline lanes middle_of(Soma* soma) noexcept nogil:
    """Return v at the middle of the step. That of a neuron that is not free goes unused."""
    cdef lanes v = soma.start + soma.numerator / soma.denominator
    return smaller(larger(v, field(soma.part.c, FLOOR)), field(soma.part.c, THRESHOLD))


cdef inline void relax(Soma* soma) noexcept nogil:
    """Set the fraction to the gate times `relaxation`."""
    cdef lanes x = soma.gate * soma.conductance
    cdef lanes top = multiply_add(multiply_add(x, splat(1.0 / 60), splat(0.1)), x, splat(1.0))
    cdef lanes bottom = multiply_add(multiply_add(x, splat(1.0 / 60), splat(0.15)), x, splat(0.6))
    soma.numerator = top * soma.gate
    soma.denominator = multiply_add(bottom, x, splat(1.0))


cdef inline void aim_at_end(Soma* soma) noexcept nogil:
    """Multiply the fraction by the push and the feedback, as `end_step` does."""
    cdef const double* c = soma.part.c
    cdef lanes q = multiply_add(field(c, SATURATION), soma.e, splat(1.0))
    cdef lanes feedback = multiply_add(field(c, GAIN_SLOPE), soma.at, field(c, GAIN)) * soma.e
    soma.numerator = multiply_add(soma.push, q, feedback) * soma.numerator
    soma.denominator = q * soma.denominator


cdef inline void move_v(Soma* soma) noexcept nogil:
    soma.v = soma.start + keep(soma.free, soma.numerator / soma.denominator)
    soma.start = larger(soma.v, field(soma.part.c, FLOOR))
    soma.free = both(soma.free, below(soma.start, field(soma.part.c, THRESHOLD)))


cdef inline void step_somas(Soma* somas, int count) noexcept nogil:
    """Take one integration step from `start`. The compiler must know `count`, to unroll these."""
    cdef int i
    for i in range(count):
        split_exponent(&somas[i], somas[i].start)
    for i in range(count):
        sum_linear_terms(&somas[i])
    for i in range(count):
        sum_series(&somas[i])
    for i in range(count):
        aim_at_middle(&somas[i])
    for i in range(count):
        somas[i].at = middle_of(&somas[i])
    for i in range(count):
        split_exponent(&somas[i], somas[i].at)
    for i in range(count):
        sum_series(&somas[i])
    for i in range(count):
        relax(&somas[i])
    for i in range(count):
        aim_at_end(&somas[i])
    for i in range(count):
        move_v(&somas[i])
