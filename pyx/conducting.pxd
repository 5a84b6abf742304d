# Leaky neurons with two exponential conductances. A step goes through a batch of parts in stages,
# each short enough for the processor to work on many parts at once.

cimport cython

from .lanes cimport (
    ALL_LANES, WIDTH, at_least, below, choose, keep, lane_mask, lanes, larger, multiply_add,
    relaxation, set_lanes, splat, within,
)
from .neurons cimport (
    CHANNEL_COEFFICIENTS, CHANNEL_STATES, DECAY, EFFECT, FLOOR, LANES, LEAK, PER_CHANNEL, RELEASE,
    REVERSAL, THRESHOLD, V,
)
from .parts cimport Part, field, gate_at, set_field, take


cdef struct Conducting:
    lanes drive  # the leak times its target
    lanes gate, push, conductance  # over the present step
    Part at


cdef inline lanes short_relaxation(lanes x) noexcept nogil:
    """`relaxation` without a division. Up to 0.5, this series errs less, by x^6 / 5040."""
    cdef lanes x2 = x * x, series = multiply_add(x, splat(-1.0 / 720), splat(1.0 / 120))
    series = multiply_add(series, x2, multiply_add(x, splat(-1.0 / 24), splat(1.0 / 6)))
    return multiply_add(series, x2, multiply_add(x, splat(-0.5), splat(1.0)))


cdef inline void gather_inputs(Conducting* k, double* row, lanes now, bint gated) noexcept nogil:
    cdef double* state = k.at.state
    cdef const double* c = k.at.c
    cdef double* inputs = row + k.at.slot
    cdef lanes value, effect, v = field(state, V), conductance = field(c, LEAK), push = k.drive
    cdef const double* ck
    cdef int channel
    for channel in range(2):
        ck = c + (CHANNEL_COEFFICIENTS + channel * <int>PER_CHANNEL) * <int>LANES
        value = field(state, CHANNEL_STATES + 2 * channel) + take(inputs, channel)
        set_field(state, CHANNEL_STATES + 2 * channel, value * field(ck, DECAY))
        effect = value * field(ck, EFFECT)
        conductance = conductance + effect
        push = multiply_add(effect, field(ck, REVERSAL), push)
    k.push, k.conductance = multiply_add(-conductance, v, push), conductance
    k.gate = keep(at_least(now, field(state, RELEASE)), gate_at(v, c) if gated else splat(1.0))


cdef inline bint relax(Conducting* batch, int count, bint any_large) noexcept nogil:
    cdef lane_mask ordinary = ALL_LANES
    cdef lanes v, x, share
    cdef Conducting* k
    cdef int i
    for i in range(count):
        k = &batch[i]
        x = k.conductance * k.gate
        share = short_relaxation(x)
        if any_large:
            share = choose(below(splat(0.5), x), relaxation(x), share)
        v = multiply_add(k.push * k.gate, share, field(k.at.state, V))
        ordinary = within(ordinary, field(k.at.c, FLOOR), v, field(k.at.c, THRESHOLD))
        set_field(k.at.state, V, v)
    return set_lanes(ordinary) == (1 << WIDTH) - 1


cdef inline bint step_conducting(
    Conducting* batch, int count, double* row, lanes now, bint gated
) noexcept nogil:
    """Returns whether every v is still between its floor and its threshold."""
    cdef lanes largest = splat(0.0)
    cdef int i
    for i in range(count):
        gather_inputs(&batch[i], row, now, gated)
        largest = larger(largest, batch[i].conductance)
    if cython.unlikely(set_lanes(below(splat(0.5), largest))):
        return relax(batch, count, True)
    return relax(batch, count, False)
