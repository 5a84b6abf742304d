# The low-power neuron and the current-mirror integrator (Indiveri et al. 2006).
#
# With u = v - floor, per integration step:
#
#   dv = leak (target - floor) + synaptic input + gain exp((v - centre) steepness)
#        - (drain + sink w exp(shunt u)) (1 - exp(-u / softness))
#
# The layout is that of neurons.pxd. pyNN_ifmem/chips/low_power.py has the circuit's own terms.
# This is the equation's one loop. A term is skipped only where it would change no bit in any lane,
# so a neuron's result does not depend on its neighbours.

cimport cython
from libc.math cimport log1p
from libc.stdint cimport int64_t

from .lanes cimport (
    WIDTH, at_least, below, both, choose, either, keep, lane_mask, lanes, larger, load,
    multiply_add, power_of_two, set_lanes, smaller, splat, store,
)
from .neurons cimport (
    CENTRE, CHANNEL_COEFFICIENTS, CHANNEL_STATES, DECAY, DRAIN, EFFECT, FLOOR, GAIN, INJECTED,
    LANES, LEAK, MIRROR, MIRROR_EFFECT, MIRROR_RATE, ONSET, PER_CHANNEL, REFRACTORY, RELEASE, RESET,
    RESISTANCE, REVERSAL, SHUNT, SINK, SOFTNESS, STEEPNESS, TARGET, THRESHOLD, V, W, W_GROWTH,
    W_JUMP, W_RELAXATION, Firings, NeuronGroup, Terms,
)
from .parts cimport BlockPart, field, note_spikes, part_at, set_field, take


cdef enum:
    PARTS = 64 // WIDTH  # that go through each stage together
    NEGLIGIBLE = 25  # an exponent; exp(-25) is lost beside 1


cdef struct Membrane:  # one part on its way through a step
    lanes v  # at which the rate is wanted
    lanes w  # at the middle of the step
    lanes push, rate  # what is added to v in a step: by the inputs, and by feedback and drain
    lanes drive  # the share of `push` that the injected currents give
    lanes closing  # -1 / softness
    BlockPart part


cdef inline lane_mask is_nonzero(lanes x) noexcept nogil:
    return either(below(x, splat(0.0)), below(splat(0.0), x))


cdef inline lanes magnitude(lanes x) noexcept nogil:
    return larger(x, -x)


cdef inline lanes with_sign_of(lanes size, lanes x) noexcept nogil:
    return choose(below(x, splat(0.0)), -size, size)


cdef inline lanes precise_exp(lanes argument) noexcept nogil:
    """Return exp(x) to a relative error of 1e-13, with x held to [-700, 700].

    The mirrors multiply their state by it at every input, so its errors would add up.
    """
    cdef lanes x = smaller(larger(argument, splat(-700.0)), splat(700.0))
    # Adding 1.5 * 2^52 rounds x / ln 2 to the integer k; then exp(x) = 2^k exp(r).
    cdef lanes shifted = multiply_add(x, splat(1.4426950408889634), splat(6755399441055744.0))
    cdef lanes r = multiply_add(shifted - 6755399441055744.0, splat(-0.6931471805599453), x)
    cdef lanes r2 = r * r
    # Taylor's series, with its odd and even terms side by side.
    cdef lanes odd = multiply_add(r2, splat(1.0 / 39916800), splat(1.0 / 362880))
    cdef lanes even = multiply_add(r2, splat(1.0 / 3628800), splat(1.0 / 40320))
    odd, even = multiply_add(odd, r2, splat(1.0 / 5040)), multiply_add(even, r2, splat(1.0 / 720))
    odd, even = multiply_add(odd, r2, splat(1.0 / 120)), multiply_add(even, r2, splat(1.0 / 24))
    odd, even = multiply_add(odd, r2, splat(1.0 / 6)), multiply_add(even, r2, splat(0.5))
    odd, even = multiply_add(odd, r2, splat(1.0)), multiply_add(even, r2, splat(1.0))
    return multiply_add(odd, r, even) * power_of_two(shifted)


cdef inline lanes log_of_one_plus(lanes x) noexcept nogil:
    """Return ln(1 + x) for x >= 0: as the series of 2 artanh(x / (2 + x)), or by libm from 1/4."""
    cdef lanes z = x / (x + 2.0), series = splat(2.0 / 15)
    cdef int power, lane, large = set_lanes(at_least(x, splat(0.25)))
    cdef double given[WIDTH]
    cdef double found[WIDTH]
    for power in range(13, 0, -2):
        series = multiply_add(series, z * z, splat(2.0 / power))
    if cython.likely(large == 0):
        return series * z
    store(given, x)
    store(found, series * z)
    for lane in range(WIDTH):
        if large >> lane & 1:
            found[lane] = log1p(given[lane])
    return load(found)


cdef inline lanes step_mirror(lanes* value, lanes amount, const double* ck) noexcept nogil:
    """Advance a current mirror, and return its effect on v.

    Input multiplies the current, which then falls as 1/t.
    """
    cdef double dark = 0.05  # the mirror's dark current, as a share of its MIRROR current
    cdef lanes exponent, raised, fall, excess = splat(0.0)
    cdef lane_mask has_input = is_nonzero(amount)
    if set_lanes(has_input):
        exponent = magnitude(amount) / field(ck, MIRROR)
        # A current beyond this is gone within the step.
        excess = larger(exponent - <double>NEGLIGIBLE, splat(0.0))
        raised = larger(magnitude(value[0]), field(ck, MIRROR) * dark)
        raised = raised * precise_exp(exponent - excess)
        value[0] = choose(has_input, with_sign_of(raised, amount), value[0])
    if not set_lanes(is_nonzero(value[0])):
        return splat(0.0)
    fall = magnitude(value[0]) * field(ck, MIRROR_RATE)
    value[0] = value[0] / (fall + 1.0)
    return with_sign_of(log_of_one_plus(fall) + excess, value[0]) * field(ck, MIRROR_EFFECT)


cdef inline const double* channel_coefficients(const double* c, int channel) noexcept nogil:
    return c + (CHANNEL_COEFFICIENTS + channel * <int>PER_CHANNEL) * <int>LANES


cdef inline lanes step_channel(Membrane* m, int channel, double* row, Terms terms) noexcept nogil:
    """Take a channel's input from a row of the ring, advance it, and return its effect on v."""
    cdef const double* ck = channel_coefficients(m.part.c, channel)
    cdef lanes amount = take(row + m.part.slot, channel), mirrored, divisor
    cdef lanes value = field(m.part.state, CHANNEL_STATES + 2 * channel)
    cdef lanes effect = (value + amount) * field(ck, EFFECT)
    cdef lanes after = (value + amount) * field(ck, DECAY)
    cdef lane_mask chosen
    if terms.mirrors:
        chosen = below(splat(0.0), field(ck, MIRROR))
        mirrored = step_mirror(&value, amount, ck)
        effect, after = choose(chosen, mirrored, effect), choose(chosen, value, after)
    set_field(m.part.state, CHANNEL_STATES + 2 * channel, after)
    if terms.conductances:  # implicit, so that v never passes the reversal
        divisor = effect * 0.5 + 1.0 + larger(effect - 2.0, splat(0.0)) * 0.5
        effect = effect * ((field(ck, REVERSAL) - m.v) / divisor)
    if terms.onsets and set_lanes(is_nonzero(effect)):  # a differential pair lets it through
        chosen = below(field(m.part.c, FLOOR), field(ck, ONSET))
        if set_lanes(chosen):
            divisor = precise_exp((m.v - field(ck, ONSET)) * m.closing) + 1.0
            effect = choose(chosen, effect / divisor, effect)
    return effect


cdef inline void find_rates(Membrane* batch, int count, Terms terms) noexcept nogil:
    """Work out what the feedback and the drain add to each part's v in one integration step."""
    cdef Membrane* m
    cdef const double* c
    cdef lanes u, adaptation, drain, exponent
    cdef int i
    for i in range(count):
        m, c = &batch[i], batch[i].part.c
        u, adaptation = m.v - field(c, FLOOR), field(c, SINK) * m.w
        if terms.shunts and set_lanes(is_nonzero(adaptation)):
            adaptation = adaptation * precise_exp(field(c, SHUNT) * u)
        drain, exponent = field(c, DRAIN) + adaptation, u * m.closing
        m.rate = drain - keep(
            below(splat(-<double>NEGLIGIBLE), exponent), drain * precise_exp(exponent)
        )
    for i in range(count):
        m, c = &batch[i], batch[i].part.c
        exponent = (m.v - field(c, CENTRE)) * field(c, STEEPNESS)
        m.rate = field(c, GAIN) * precise_exp(exponent) - m.rate


cdef inline void step_midpoint(
    Membrane* batch, int count, double* row, lanes now, int channels, Terms terms
) noexcept nogil:
    """Take one integration step by the midpoint rule.

    Each stage goes through all parts, so that the processor overlaps their long latencies.
    """
    cdef Membrane* m
    cdef const double* c
    cdef lanes v, w, push
    cdef lane_mask free
    cdef int i, channel
    for i in range(count):
        m, c = &batch[i], batch[i].part.c
        m.v, w = field(m.part.state, V), field(m.part.state, W)
        m.w = w * (splat(1.0) - field(c, W_RELAXATION) * 0.5)
        set_field(m.part.state, W, w * (splat(1.0) - field(c, W_RELAXATION)))
        push = m.drive
        for channel in range(channels):
            push = push + step_channel(m, channel, row, terms)
        m.push = push
    find_rates(batch, count, terms)
    for i in range(count):
        m, c = &batch[i], batch[i].part.c
        m.v = smaller(larger(m.v + (m.push + m.rate) * 0.5, field(c, FLOOR)), field(c, THRESHOLD))
    find_rates(batch, count, terms)
    for i in range(count):
        m, c = &batch[i], batch[i].part.c
        v = field(m.part.state, V)
        free = both(at_least(now, field(m.part.state, RELEASE)), below(v, field(c, THRESHOLD)))
        set_field(m.part.state, V, choose(free, larger(v + m.push + m.rate, field(c, FLOOR)), v))


cdef inline void fire_part(
    NeuronGroup group, const BlockPart* part, int64_t step, Firings firings
) noexcept nogil:
    """Reset the neurons of a part that have reached threshold, and raise their w."""
    cdef lanes now = splat(<double>step), release = field(part.state, RELEASE)
    cdef lanes v = field(part.state, V), w, jump
    cdef lane_mask fired = both(at_least(now, release), at_least(v, field(part.c, THRESHOLD)))
    if cython.likely(set_lanes(fired) == 0):
        return
    note_spikes(group, part.neuron, step, fired, firings)
    w = field(part.state, W)
    jump = field(part.c, W_JUMP) + field(part.c, W_GROWTH) * w
    set_field(part.state, V, choose(fired, field(part.c, RESET), v))
    set_field(part.state, W, choose(fired, w + jump, w))
    set_field(part.state, RELEASE, choose(fired, now + field(part.c, REFRACTORY) + 1.0, release))


cdef inline void join_batch(Membrane* m, NeuronGroup group, size_t neuron) noexcept nogil:
    """Get the part that begins at this neuron ready."""
    m.part = part_at(group, neuron, group.channels)
    cdef const double* c = m.part.c
    m.closing = splat(-1.0) / field(c, SOFTNESS)
    m.drive = field(c, LEAK) * (
        field(c, TARGET) - field(c, FLOOR) + field(c, RESISTANCE) * field(m.part.state, INJECTED)
    )


cdef inline void advance_low_power(
    NeuronGroup group, double** rows, int64_t start, int steps, Firings firings
) noexcept nogil:
    """Take a batch of parts through all the steps, then the next batch.

    rows   (steps,): the input of each step, by slot; cleared as it is taken
    """
    cdef Membrane batch[PARTS]
    cdef Terms terms = group.terms
    cdef Py_ssize_t first = firings.first
    cdef int offset, i, count, _substep
    while first < firings.end:
        count = min(<int>PARTS, (firings.end - first + WIDTH - 1) // WIDTH)
        for i in range(count):
            join_batch(&batch[i], group, first + i * WIDTH)
        for offset in range(steps):
            for _substep in range(group.substeps):
                step_midpoint(
                    batch, count, rows[offset], now=splat(<double>(start + offset)),
                    channels=group.channels, terms=terms,
                )
            for i in range(count):
                fire_part(group, &batch[i].part, start + offset, firings)
        first += count * WIDTH
