# The fast kernel of leaky neurons with two exponential conductances. A step goes through a batch
# of blocks in stages, each short enough for the processor to work on many parts at once.

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from .lanes cimport (
    ALL_LANES, WIDTH, at_least, below, both, choose, keep, lane_mask, lanes, larger,
    multiply_add, relaxation, set_lanes, smaller, splat, within,
)
from .neurons cimport (
    CHANNEL_COEFFICIENTS, CHANNEL_STATES, DECAY, EFFECT, FLOOR, INJECTED, KNEE, LANES, LEAK,
    PER_CHANNEL, POLE, RELEASE, RESISTANCE, REVERSAL, TARGET, THRESHOLD, V,
)
from .parts cimport field, set_field, take


cdef enum:
    BLOCKS = 32  # in a batch
    UNLIKE_BLOCKS = 16  # if each has its own coefficients, which must stay in the cache too
    PARTS = 256 // WIDTH  # at most 64, the bits of `parts_to_check`


cdef struct Coefficients:
    lanes leak, knee, pole, floor, threshold
    lanes drive, drive_per_current
    lanes decay[2]
    lanes effect[2]
    lanes drive_per_value[2]


cdef struct Batch:
    double* state  # of its first block
    size_t stride  # from one block's state to the next
    int count
    bint is_uniform  # whether its blocks have the same coefficients
    Coefficients shared  # if it is uniform
    const double* c[UNLIKE_BLOCKS]  # if it is not
    # Over the present step, and times the gate:
    lanes push[PARTS]
    lanes conductance[PARTS]


cdef inline lanes short_relaxation(lanes x) noexcept nogil:
    """Return `relaxation` without a division. Up to 0.5, this series errs less: x^6 / 5040."""
    cdef lanes x2 = x * x, series = multiply_add(x, splat(-1.0 / 720), splat(1.0 / 120))
    series = multiply_add(series, x2, multiply_add(x, splat(-1.0 / 24), splat(1.0 / 6)))
    return multiply_add(series, x2, multiply_add(x, splat(-0.5), splat(1.0)))


cdef inline void load_coefficients(Coefficients* own, const double* c) noexcept nogil:
    cdef const double* ck
    cdef int k
    own.leak, own.knee, own.pole = field(c, LEAK), field(c, KNEE), field(c, POLE)
    own.drive, own.drive_per_current = own.leak * field(c, TARGET), own.leak * field(c, RESISTANCE)
    own.floor, own.threshold = field(c, FLOOR), field(c, THRESHOLD)
    for k in range(2):
        ck = c + (CHANNEL_COEFFICIENTS + k * <int>PER_CHANNEL) * <int>LANES
        own.decay[k], own.effect[k] = field(ck, DECAY), field(ck, EFFECT)
        own.drive_per_value[k] = own.effect[k] * field(ck, REVERSAL)


cdef inline lanes gather_inputs(
    double* state, const Coefficients* c, double* inputs, lanes now, bint gated, lanes* gated_push
) noexcept nogil:
    """Advance the channels. Write the push on v and return the conductance, each times the gate."""
    cdef lanes value, v = field(state, V), conductance = c.leak
    cdef lanes gate = splat(1.0) - c.knee / (v - c.pole) if gated else splat(1.0)
    cdef lanes drive = multiply_add(c.drive_per_current, field(state, INJECTED), c.drive)
    cdef int channel
    gate = keep(at_least(now, field(state, RELEASE)), gate)
    for channel in range(2):
        value = field(state, CHANNEL_STATES + 2 * channel) + take(inputs, channel)
        set_field(state, CHANNEL_STATES + 2 * channel, value * c.decay[channel])
        conductance = multiply_add(value, c.effect[channel], conductance)
        drive = multiply_add(value, c.drive_per_value[channel], drive)
    gated_push[0] = multiply_add(-conductance, v, drive) * gate
    return conductance * gate


cdef inline bint relax(Batch* batch, bint any_large, bint uniform) noexcept nogil:
    """Move every v, and return whether all are still between their floor and their threshold.

    `any_large` says that some conductance is beyond the reach of `short_relaxation`.
    """
    cdef lane_mask ordinary = ALL_LANES
    cdef lanes v, x, share, lowest = splat(INFINITY), highest = splat(-INFINITY)
    cdef double* state = batch.state
    cdef Coefficients own
    cdef Py_ssize_t block, part, k = 0
    for block in range(batch.count):
        for part in range(<int>LANES // WIDTH):
            x = batch.conductance[k]
            share = short_relaxation(x)
            if any_large:
                share = choose(below(splat(0.5), x), relaxation(x), share)
            v = multiply_add(batch.push[k], share, field(state + part * WIDTH, V))
            set_field(state + part * WIDTH, V, v)
            if uniform:
                lowest, highest = smaller(v, lowest), larger(v, highest)
            else:
                load_coefficients(&own, batch.c[block] + part * WIDTH)
                ordinary = within(ordinary, own.floor, v, own.threshold)
            k += 1
        state += batch.stride
    if uniform:
        ordinary = both(
            at_least(lowest, batch.shared.floor), below(highest, batch.shared.threshold)
        )
    return set_lanes(ordinary) == (1 << WIDTH) - 1


cdef inline uint64_t parts_to_check(Batch* batch) noexcept nogil:
    """Return a bit for each part, which is clear if all its v lie between floor and threshold.

    Which part it is that fires is hard to predict, so no branch depends on it.
    """
    cdef uint64_t unusual = 0
    cdef size_t part, block, lane, n_parts = batch.count * <int>LANES // WIDTH
    cdef lanes v
    cdef lane_mask ordinary
    if not batch.is_uniform:
        return (1ULL << n_parts) - 1
    for part in range(n_parts):
        block, lane = part * WIDTH // <int>LANES, part * WIDTH % <int>LANES
        v = field(batch.state + block * batch.stride + lane, V)
        ordinary = within(ALL_LANES, batch.shared.floor, v, batch.shared.threshold)
        unusual |= <uint64_t>(set_lanes(ordinary) != (1 << WIDTH) - 1) << part
    return unusual


cdef inline bint step_conducting(
    Batch* batch, double* inputs, lanes now, bint gated
) noexcept nogil:
    """Take one step, and return whether every v is still between its floor and its threshold."""
    if batch.is_uniform:
        return step_batch(batch, inputs, now, gated=gated, uniform=True)
    return step_batch(batch, inputs, now, gated=gated, uniform=False)


cdef inline bint step_batch(
    Batch* batch, double* inputs, lanes now, bint gated, bint uniform
) noexcept nogil:
    """Do `step_conducting`; `gated` and `uniform` are constants for the compiler."""
    cdef lanes x, largest = splat(0.0)
    cdef double* state = batch.state
    cdef Coefficients own
    cdef Coefficients* c = &batch.shared if uniform else &own
    cdef Py_ssize_t block, part, lane, k = 0
    for block in range(batch.count):
        for part in range(<int>LANES // WIDTH):
            lane = part * WIDTH
            if not uniform:
                load_coefficients(&own, batch.c[block] + lane)
            x = gather_inputs(state + lane, c, inputs + lane, now, gated, &batch.push[k])
            batch.conductance[k], largest = x, larger(largest, x)
            k += 1
        state, inputs = state + batch.stride, inputs + 2 * <int>LANES
    if cython.unlikely(set_lanes(below(splat(0.5), largest))):
        return relax(batch, any_large=True, uniform=uniform)
    return relax(batch, any_large=False, uniform=uniform)
