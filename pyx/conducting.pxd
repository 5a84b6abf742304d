# Leaky neurons with two exponential conductances: the general equation in one fused pass.

cimport cython

from .lanes cimport at_least, below, choose, keep, lanes, multiply_add, relaxation, set_lanes, splat
from .neurons cimport (
    CHANNEL_COEFFICIENTS, CHANNEL_STATES, DECAY, EFFECT, LANES, LEAK, PER_CHANNEL, RELEASE,
    REVERSAL, V,
)
from .parts cimport field, gate_at, set_field, take


cdef inline lanes quick_relaxation(lanes x) noexcept nogil:
    """`relaxation` without a division. Below 0.5, this series errs less, by x^6 / 5040."""
    cdef lanes x2 = x * x, series = multiply_add(x, splat(-1.0 / 720), splat(1.0 / 120))
    series = multiply_add(series, x2, multiply_add(x, splat(-1.0 / 24), splat(1.0 / 6)))
    series = multiply_add(series, x2, multiply_add(x, splat(-0.5), splat(1.0)))
    if cython.unlikely(set_lanes(below(splat(0.5), x))):
        return choose(below(splat(0.5), x), relaxation(x), series)
    return series


cdef inline lanes step_conducting(
    double* state, const double* c, double* inputs, lanes drive, lanes now, bint gated
) noexcept nogil:
    """Returns the new v. `drive` is the leak times its target."""
    cdef lanes value, effect, v = field(state, V), conductance = field(c, LEAK), gate
    cdef const double* ck
    cdef int k
    for k in range(2):
        ck = c + (CHANNEL_COEFFICIENTS + k * <int>PER_CHANNEL) * <int>LANES
        value = field(state, CHANNEL_STATES + 2 * k) + take(inputs, k)
        set_field(state, CHANNEL_STATES + 2 * k, value * field(ck, DECAY))
        effect = value * field(ck, EFFECT)
        conductance = conductance + effect
        drive = multiply_add(effect, field(ck, REVERSAL), drive)
    drive = drive - conductance * v
    if gated:
        gate = gate_at(v, c)
        drive, conductance = drive * gate, conductance * gate
    drive = keep(at_least(now, field(state, RELEASE)), drive)
    return multiply_add(drive, quick_relaxation(conductance), v)
