"""Integration of the neuron equation (see neurons.pxd), four neurons at a time.

This file is compiled twice, as `kernels` and as `kernels_avx2`. Its inline functions take
constant flags, so the C compiler makes one loop without branches for each kind of neuron.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from .lanes cimport (
    at_least, below, choose, either, exponential, keep, lanes, larger, least, load, multiply_add,
    relaxation, set_lanes, signed_fractions, smaller, splat, store,
)
from .low_power cimport advance_low_power
from .neurons cimport (
    CENTRE, CHANNEL_COEFFICIENTS, CHANNEL_STATES, CONDUCTANCES, DECAY, EFFECT, FLOOR, GAIN,
    GAIN_SLOPE, GATE, GATED, INJECTED, JUMPS, KNEE, LANES, LEAK, LONGEST_WINDOW, NONLINEAR,
    PER_CHANNEL, POLE, REFRACTORY, RELEASE, RESET, RESISTANCE, REVERSAL, RISE_DECAY, RISE_EFFECT,
    RISE_FEED, RISING, SATURATION, SHUNT, SINK, STEEP_BELOW, STEEPNESS, TARGET, THRESHOLD, V, W,
    W_COUPLING, W_JUMP, W_ORIGIN, W_RELAXATION, KICK, KICK_SLOPE, LOW_POWER, Firings, NeuronGroup,
)
from .processor cimport lowest_set_bit, out_of_line
from .streams cimport scramble


cdef enum:
    # A leaky neuron's gate barely moves above STEEP_BELOW, and is held there for this many steps.
    GATE_PERIOD = 64


cdef struct Block:  # four leaky neurons with two current channels, held in registers
    lanes v, first, second
    lanes retained, drive, first_effect, second_effect  # the coefficients, with the gate in them
    Py_ssize_t index
    double* state
    const double* c


cdef inline lanes field(const double* block, int index) noexcept nogil:
    return load(block + index * <int>LANES)


cdef inline void set_field(double* block, int index, lanes x) noexcept nogil:
    store(block + index * <int>LANES, x)


cdef inline lanes take(double* block, int index) noexcept nogil:
    """Read a channel's input and clear its place in the ring."""
    cdef lanes amount = field(block, index)
    set_field(block, index, splat(0.0))
    return amount


cdef inline lanes gate_at(lanes v, const double* c) noexcept nogil:
    return splat(1.0) - field(c, KNEE) / (v - field(c, POLE))


cdef inline lanes target_of(const double* state, const double* c) noexcept nogil:
    return field(c, TARGET) + field(c, RESISTANCE) * field(state, INJECTED)


cdef inline void note_spikes(Firings firings, int offset, int32_t cell, int fired) noexcept nogil:
    while fired:
        firings.cells[offset, firings.counts[offset]] = cell + lowest_set_bit(fired)
        firings.counts[offset] += 1
        firings.busy |= 1ULL << offset
        fired &= fired - 1


cdef inline void open_block(NeuronGroup group, Py_ssize_t index, Block* block) noexcept nogil:
    block.index = index
    block.state = &group.state[index, 0, 0]
    block.c = &group.coefficients[group.entry_of_block[index], 0, 0]
    block.v = field(block.state, V)
    block.first = field(block.state, CHANNEL_STATES)
    block.second = field(block.state, CHANNEL_STATES + 2)
    apply_gate(block, field(block.state, GATE))


cdef inline void close_block(Block* block) noexcept nogil:
    set_field(block.state, V, block.v)
    set_field(block.state, CHANNEL_STATES, block.first)
    set_field(block.state, CHANNEL_STATES + 2, block.second)


cdef inline void apply_gate(Block* block, lanes gate) noexcept nogil:
    block.retained = splat(1.0) - gate * field(block.c, LEAK)
    block.drive = (splat(1.0) - block.retained) * target_of(block.state, block.c)
    block.first_effect = gate * field(block.c, CHANNEL_COEFFICIENTS + EFFECT)
    block.second_effect = gate * field(block.c, CHANNEL_COEFFICIENTS + PER_CHANNEL + EFFECT)


cdef inline void review(
    NeuronGroup group, Block* block, int64_t step, lanes disturbed
) noexcept nogil:
    """Work out the gates that are due before `step`, and when the next ones will be.

    Each lane's turn depends on that neuron and the step alone, never on its neighbours.
    """
    cdef lanes now = splat(<double>step), release = field(block.state, RELEASE)
    cdef lanes free = at_least(now, release)
    cdef lanes gate = keep(free, gate_at(block.v, block.c))
    cdef lanes period_end = splat(<double>((step | (GATE_PERIOD - 1)) + 1))
    if step & (GATE_PERIOD - 1):
        gate = choose(either(disturbed, at_least(release, now)), gate, field(block.state, GATE))
    set_field(block.state, GATE, gate)
    apply_gate(block, gate)
    group.next_review[block.index] = <int64_t>least(
        choose(free, period_end, smaller(release, period_end))
    )


cdef inline lanes step_block(Block* block, double* inputs, int channels) noexcept nogil:
    """One step of the linear equation, exact for a gate of 1. Returns the lanes to look into."""
    cdef lanes first = block.first + take(inputs, 0), second, drive = block.drive
    if channels == 2:
        second = block.second + take(inputs, 1)
        drive = multiply_add(block.second_effect, second, drive)
        block.second = second * field(block.c, CHANNEL_COEFFICIENTS + PER_CHANNEL + DECAY)
    block.v = multiply_add(block.retained, block.v, multiply_add(block.first_effect, first, drive))
    block.first = first * field(block.c, CHANNEL_COEFFICIENTS + DECAY)
    return out_of_range(block)


cdef inline lanes out_of_range(Block* block) noexcept nogil:
    return either(
        at_least(block.v, field(block.c, THRESHOLD)), below(block.v, field(block.c, STEEP_BELOW))
    )


cdef inline void settle(
    NeuronGroup group, Block* block, int64_t start, int64_t step, Firings firings
) noexcept nogil:
    """Deal with spikes, and with neurons near the floor, after the step that ended at `step`."""
    cdef lanes disturbed = out_of_range(block), release, fired, now = splat(<double>step)
    if not set_lanes(disturbed):
        return
    release = field(block.state, RELEASE)
    fired = keep(below(release, now), at_least(block.v, field(block.c, THRESHOLD)))
    note_spikes(
        firings, step - start - 1, group.first_cell + block.index * <int>LANES, set_lanes(fired)
    )
    group.floor_hits += set_lanes(below(block.v, field(block.c, FLOOR))) != 0
    block.v = choose(fired, field(block.c, RESET), larger(block.v, field(block.c, FLOOR)))
    set_field(block.state, RELEASE, choose(fired, now + field(block.c, REFRACTORY), release))
    review(group, block, step, disturbed)


cdef inline void advance_blocks(
    NeuronGroup group, Py_ssize_t index, bint paired, int channels, int64_t start, int64_t end,
    Firings firings,
) noexcept nogil:
    """Take a block through the whole window; or two, so that one hides the other's latency."""
    cdef Py_ssize_t stride = group.ring.amounts.shape[1]
    cdef double* ring = &group.ring.amounts[0, group.first_slot + index * 2 * <int>LANES]
    cdef int64_t stop, step = start, mask = group.ring.mask
    cdef double* inputs
    cdef Block a, b
    cdef lanes unusual
    open_block(group, index, &a)
    if paired:
        open_block(group, index + 1, &b)
    while step < end:
        if group.next_review[index] <= step:
            review(group, &a, step, splat(0.0))
        if paired and group.next_review[index + 1] <= step:
            review(group, &b, step, splat(0.0))
        stop = min(
            end, (step | mask) + 1, group.next_review[index], group.next_review[index + paired]
        )
        inputs = ring + (step & mask) * stride
        while True:
            unusual = step_block(&a, inputs, channels)
            if paired:
                unusual = either(unusual, step_block(&b, inputs + 2 * <int>LANES, channels))
            step += 1
            inputs += stride
            if cython.unlikely(set_lanes(unusual)):
                settle(group, &a, start, step, firings)
                if paired:
                    settle(group, &b, start, step, firings)
                break
            if step == stop:
                break
    close_block(&a)
    if paired:
        close_block(&b)


cdef inline void advance_leaky(
    NeuronGroup group, int channels, int64_t start, int steps, Firings firings
) noexcept nogil:
    cdef Py_ssize_t pair, n_blocks = group.state.shape[0]
    for pair in range(n_blocks // 2):
        advance_blocks(group, 2 * pair, True, channels, start, start + steps, firings)
    if n_blocks & 1:
        advance_blocks(group, n_blocks - 1, False, channels, start, start + steps, firings)


cdef inline void step_channels(
    double* state, const double* c, int channels, int features, lanes* push, lanes* conductance
) noexcept nogil:
    """Advance the synaptic channels exactly, and sum their effect over the step."""
    cdef const double* ck
    cdef lanes value, rise, effect
    cdef int k
    for k in range(channels):
        ck = c + (CHANNEL_COEFFICIENTS + k * <int>PER_CHANNEL) * <int>LANES
        value = field(state, CHANNEL_STATES + 2 * k)
        effect = value * field(ck, EFFECT)
        value = value * field(ck, DECAY)
        if features & RISING:
            rise = field(state, CHANNEL_STATES + 2 * k + 1)
            effect = effect + rise * field(ck, RISE_EFFECT)
            value = value + rise * field(ck, RISE_FEED)
            set_field(state, CHANNEL_STATES + 2 * k + 1, rise * field(ck, RISE_DECAY))
        set_field(state, CHANNEL_STATES + 2 * k, value)
        if features & CONDUCTANCES:
            conductance[0] = conductance[0] + effect
            effect = effect * (field(ck, REVERSAL) - field(state, V))
        push[0] = push[0] + effect


cdef inline lanes feedback_at(lanes v, const double* c, int features, lanes* slope) noexcept nogil:
    cdef lanes e = exponential((v - field(c, CENTRE)) * field(c, STEEPNESS))
    cdef lanes unsaturated = splat(1.0), feedback = field(c, GAIN) * e
    if features & GATED:
        unsaturated = unsaturated / (field(c, SATURATION) * e + 1.0)
        feedback = (field(c, GAIN) + field(c, GAIN_SLOPE) * v) * e * unsaturated
    slope[0] = feedback * field(c, STEEPNESS) * unsaturated
    return feedback


cdef inline lanes nonlinear_change(
    double* state, const double* c, int features, lanes push, lanes conductance, lanes free
) noexcept nogil:
    """The exponential midpoint rule: linear terms exactly, the others at a predicted midpoint."""
    cdef lanes v = field(state, V), w = field(state, W)
    cdef lanes gate = splat(1.0)
    cdef lanes middle, slope, w_change
    w_change = field(c, W_RELAXATION) * (field(c, W_COUPLING) * (v - field(c, W_ORIGIN)) - w)
    middle = w + w_change * 0.5
    push = push - middle * (field(c, SINK) + field(c, SHUNT) * v)
    conductance = larger(conductance + middle * field(c, SHUNT), splat(0.0))
    if features & GATED:
        gate = gate_at(v, c)
    # The feedback's slope lets the prediction see a spike coming within the step.
    middle = gate * (push + feedback_at(v, c, features, &slope))
    middle = middle / larger(gate * (conductance * 0.5 - slope) + 2.0, splat(0.1))
    middle = smaller(larger(v + keep(free, middle), field(c, FLOOR)), field(c, THRESHOLD))
    w_change = w_change + field(c, W_RELAXATION) * field(c, W_COUPLING) * (middle - v)
    set_field(state, W, w + w_change)
    if features & GATED:
        gate = gate_at(middle, c)
    push = push + feedback_at(middle, c, features, &slope)
    return gate * push * relaxation(gate * conductance)


cdef inline void step_membrane(
    double* state, const double* c, int channels, int features, lanes free
) noexcept nogil:
    cdef lanes v = field(state, V)
    cdef lanes conductance = field(c, LEAK)
    cdef lanes change = conductance * (target_of(state, c) - v)
    cdef lanes gate = splat(1.0)
    step_channels(state, c, channels, features, &change, &conductance)
    if features & NONLINEAR:
        change = nonlinear_change(state, c, features, change, conductance, free)
    else:
        if features & GATED:
            gate = gate_at(v, c)
            change = change * gate
        if features & CONDUCTANCES:
            change = change * relaxation(conductance * gate)
    set_field(state, V, v + keep(free, change))


cdef inline void advance_general(
    NeuronGroup group, double** rows, int64_t start, int steps, Firings firings, int features,
    int channels, int substeps,
) noexcept nogil:
    """Take all blocks through one step, then the next, so that their long latencies overlap."""
    cdef Py_ssize_t index, n_blocks = group.state.shape[0]
    cdef double* state
    cdef const double* c
    cdef lanes now, free, fired, v
    cdef int offset, k, entry, _substep
    for offset in range(steps):
        now = splat(<double>(start + offset))
        for index in range(n_blocks):
            state = &group.state[index, 0, 0]
            c = &group.coefficients[group.entry_of_block[index], 0, 0]
            free = at_least(now, field(state, RELEASE))
            if not features & JUMPS:
                for k in range(channels):
                    entry = CHANNEL_STATES + 2 * k + (features & RISING != 0)
                    set_field(
                        state, entry, field(state, entry) + take(rows[offset], index * channels + k)
                    )
            step_membrane(state, c, channels, features, free)
            for _substep in range(1, substeps):
                set_field(state, V, larger(field(state, V), field(c, FLOOR)))
                v = keep(free, below(field(state, V), field(c, THRESHOLD)))
                step_membrane(state, c, channels, features, v)
            v = field(state, V)
            if features & JUMPS:  # a jump is part of the step that ends when it arrives
                for k in range(channels):
                    v = v + keep(free, take(rows[offset + 1], index * channels + k))
            if features & GATED:
                group.floor_hits += set_lanes(below(v, field(c, FLOOR))) != 0
                v = larger(v, field(c, FLOOR))
            fired = keep(free, at_least(v, field(c, THRESHOLD)))
            if cython.unlikely(set_lanes(fired)):
                note_spikes(
                    firings, offset, group.first_cell + index * <int>LANES, set_lanes(fired)
                )
                v = choose(fired, field(c, RESET), v)
                set_field(state, W, field(state, W) + keep(fired, field(c, W_JUMP)))
                set_field(
                    state, RELEASE,
                    choose(fired, now + field(c, REFRACTORY) + 1.0, field(state, RELEASE)),
                )
            set_field(state, V, v)


cdef out_of_line advance_other(
    NeuronGroup group, int64_t start, int steps, Firings firings
) noexcept nogil:
    """Give the common models loops of their own."""
    cdef int offset, features = group.features
    cdef bint usual = group.channels == 2 and group.substeps == 1
    cdef double* rows[LONGEST_WINDOW + 1]
    for offset in range(steps + 1):
        rows[offset] = &group.ring.amounts[(start + offset) & group.ring.mask, group.first_slot]
    if usual and features == CONDUCTANCES:
        advance_general(group, rows, start, steps, firings, CONDUCTANCES, 2, 1)
    elif usual and features == CONDUCTANCES | GATED:
        advance_general(group, rows, start, steps, firings, CONDUCTANCES | GATED, 2, 1)
    elif usual and features == CONDUCTANCES | GATED | NONLINEAR:
        advance_general(group, rows, start, steps, firings, CONDUCTANCES | GATED | NONLINEAR, 2, 1)
    else:
        advance_general(
            group, rows, start, steps, firings, features, group.channels, group.substeps
        )


@cython.final
cdef class IntegrateAndFire(NeuronGroup):
    """Textbook and DPI integrate-and-fire neurons."""

    cdef void advance(self, int64_t start, int steps, Firings firings) noexcept nogil:
        if self.features & LOW_POWER:
            advance_low_power(self, start, steps, firings)
        elif self.channels != 2 or self.features & ~(<int>GATED):
            advance_other(self, start, steps, firings)
        elif self.last_channel_is_idle:
            advance_leaky(self, 1, start, steps, firings)
        else:
            advance_leaky(self, 2, start, steps, firings)

    cdef void jostle(self, int64_t step, uint64_t seed) noexcept nogil:
        cdef Py_ssize_t index
        cdef double* state
        cdef const double* c
        cdef lanes v, kick, now = splat(<double>step)
        for index in range(self.state.shape[0]):
            state = &self.state[index, 0, 0]
            c = &self.coefficients[self.entry_of_block[index], 0, 0]
            v = field(state, V)
            kick = signed_fractions(scramble(seed + <uint64_t>(self.first_cell + 4 * index)))
            kick = kick * (field(c, KICK) + field(c, KICK_SLOPE) * v)
            v = v + keep(at_least(now, field(state, RELEASE)), kick)
            set_field(state, V, larger(v, field(c, FLOOR)))
