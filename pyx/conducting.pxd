# Leaky neurons with two exponential conductances. A step goes through a batch of blocks in stages,
# each short enough for the processor to work on many parts at once.

cimport cython

from .lanes cimport (
    ALL_LANES, WIDTH, at_least, below, choose, keep, lane_mask, lanes, larger, multiply_add,
    relaxation, set_lanes, splat, within,
)
from .neurons cimport (
    CHANNEL_COEFFICIENTS, CHANNEL_STATES, DECAY, EFFECT, FLOOR, INJECTED, KNEE, POLE, RESISTANCE,
    TARGET, LANES, LEAK, PER_CHANNEL, RELEASE,
    REVERSAL, THRESHOLD, V,
)
from .parts cimport field, set_field, take


cdef enum:
    BLOCKS = 8  # in a batch
    PARTS = 64 // WIDTH


cdef struct Conducting:  # a batch
    double* state  # of its first block
    size_t stride  # from one block's state to the next
    int count
    bint is_uniform
    const double* c[BLOCKS]
    # Over the present step, and times the gate:
    lanes push[PARTS]
    lanes conductance[PARTS]


cdef inline lanes short_relaxation(lanes x) noexcept nogil:
    """`relaxation` without a division. Up to 0.5, this series errs less, by x^6 / 5040."""
    cdef lanes x2 = x * x, series = multiply_add(x, splat(-1.0 / 720), splat(1.0 / 120))
    series = multiply_add(series, x2, multiply_add(x, splat(-1.0 / 24), splat(1.0 / 6)))
    return multiply_add(series, x2, multiply_add(x, splat(-0.5), splat(1.0)))


cdef struct Coefficients:
    lanes leak, target, resistance, knee, pole, floor, threshold
    lanes decay[2]
    lanes effect[2]
    lanes reversal[2]


cdef inline void fetch(Coefficients* own, const double* c) noexcept nogil:
    cdef const double* ck
    cdef int k
    own.leak, own.target, own.resistance = field(c, LEAK), field(c, TARGET), field(c, RESISTANCE)
    own.knee, own.pole = field(c, KNEE), field(c, POLE)
    own.floor, own.threshold = field(c, FLOOR), field(c, THRESHOLD)
    for k in range(2):
        ck = c + (CHANNEL_COEFFICIENTS + k * <int>PER_CHANNEL) * <int>LANES
        own.decay[k], own.effect[k] = field(ck, DECAY), field(ck, EFFECT)
        own.reversal[k] = field(ck, REVERSAL)


cdef inline lanes gather_inputs(
    double* state, const Coefficients* c, double* inputs, lanes now, bint gated, lanes* gated_push
) noexcept nogil:
    """Returns the conductance, times the gate."""
    cdef lanes value, effect, v = field(state, V), conductance = c.leak
    cdef lanes gate = splat(1.0) - c.knee / (v - c.pole) if gated else splat(1.0)
    cdef lanes push = c.leak * (c.target + c.resistance * field(state, INJECTED))
    cdef int channel
    gate = keep(at_least(now, field(state, RELEASE)), gate)
    for channel in range(2):
        value = field(state, CHANNEL_STATES + 2 * channel) + take(inputs, channel)
        set_field(state, CHANNEL_STATES + 2 * channel, value * c.decay[channel])
        effect = value * c.effect[channel]
        conductance = conductance + effect
        push = multiply_add(effect, c.reversal[channel], push)
    gated_push[0] = multiply_add(-conductance, v, push) * gate
    return conductance * gate


cdef inline bint relax(Conducting* batch, bint any_large, bint uniform) noexcept nogil:
    cdef lane_mask ordinary = ALL_LANES
    cdef lanes v, x, share
    cdef double* state = batch.state
    cdef Coefficients c
    cdef Py_ssize_t block, part, k = 0
    fetch(&c, batch.c[0])
    for block in range(batch.count):
        for part in range(<int>LANES // WIDTH):
            if not uniform:
                fetch(&c, batch.c[block] + part * WIDTH)
            x = batch.conductance[k]
            share = short_relaxation(x)
            if any_large:
                share = choose(below(splat(0.5), x), relaxation(x), share)
            v = multiply_add(batch.push[k], share, field(state + part * WIDTH, V))
            set_field(state + part * WIDTH, V, v)
            ordinary = within(ordinary, c.floor, v, c.threshold)
            k += 1
        state += batch.stride
    return set_lanes(ordinary) == (1 << WIDTH) - 1


cdef inline bint step_conducting(
    Conducting* batch, double* inputs, lanes now, bint gated
) noexcept nogil:
    if batch.is_uniform:
        return step_batch(batch, inputs, now, gated, True)
    return step_batch(batch, inputs, now, gated, False)


cdef inline bint step_batch(
    Conducting* batch, double* inputs, lanes now, bint gated, bint uniform
) noexcept nogil:
    """Returns whether every v is still between its floor and its threshold."""
    cdef lanes x, largest = splat(0.0)
    cdef double* state = batch.state
    cdef Coefficients c
    cdef Py_ssize_t block, part, lane, k = 0
    fetch(&c, batch.c[0])
    for block in range(batch.count):
        for part in range(<int>LANES // WIDTH):
            lane = part * WIDTH
            if not uniform:
                fetch(&c, batch.c[block] + lane)
            x = gather_inputs(state + lane, &c, inputs + lane, now, gated, &batch.push[k])
            batch.conductance[k], largest = x, larger(largest, x)
            k += 1
        state, inputs = state + batch.stride, inputs + 2 * <int>LANES
    if cython.unlikely(set_lanes(below(splat(0.5), largest))):
        return relax(batch, True, False)
    return relax(batch, False, uniform)
