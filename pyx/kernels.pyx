"""Integration of the neuron equation (see neurons.pxd), four neurons at a time.

This file is compiled twice, as `kernels` and as `kernels_avx2`. Its inline functions take
constant flags, so the C compiler makes one loop without branches for each kind of neuron.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t

from .lanes cimport (
    at_least, below, choose, either, exponential, keep, lanes, larger, load, relaxation,
    set_lanes, smaller, splat, store,
)
from .neurons cimport (
    CENTRE, CHANNEL_COEFFICIENTS, CHANNEL_STATES, CONDUCTANCES, DECAY, EFFECT, FLOOR, GAIN,
    GAIN_SLOPE, GATE, GATED, INJECTED, JUMPS, KNEE, LANES, LEAK, LONGEST_WINDOW, NONLINEAR,
    PER_CHANNEL, POLE, REFRACTORY, RELEASE, RESET, RESISTANCE, REVERSAL, RISE_DECAY, RISE_EFFECT,
    RISE_FEED, RISING, SATURATION, SHUNT, SINK, STEEPNESS, TARGET, THRESHOLD, V, W, W_COUPLING,
    W_JUMP, W_ORIGIN, W_RELAXATION, Firings, NeuronGroup,
)
from .processor cimport lowest_set_bit


cdef struct Block:  # four leaky neurons with two current channels, held in registers
    lanes v, gate, release, target, first, second
    const double* coefficients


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
    cdef double* state = &group.state[index, 0, 0]
    block.coefficients = &group.coefficients[group.entry_of_block[index], 0, 0]
    block.v = field(state, V)
    block.gate = field(state, GATE)
    block.release = field(state, RELEASE)
    block.target = target_of(state, block.coefficients)
    block.first = field(state, CHANNEL_STATES)
    block.second = field(state, CHANNEL_STATES + 2)


cdef inline void close_block(NeuronGroup group, Py_ssize_t index, Block* block) noexcept nogil:
    cdef double* state = &group.state[index, 0, 0]
    set_field(state, V, block.v)
    set_field(state, GATE, block.gate)
    set_field(state, RELEASE, block.release)
    set_field(state, CHANNEL_STATES, block.first)
    set_field(state, CHANNEL_STATES + 2, block.second)


cdef inline void step_block(
    NeuronGroup group, Py_ssize_t index, Block* block, double* inputs, lanes now, int offset,
    Firings firings, bint gated,
) noexcept nogil:
    """One step of the linear equation, which is exact when there is no gate."""
    cdef const double* c = block.coefficients
    cdef const double* c1 = c + CHANNEL_COEFFICIENTS * <int>LANES
    cdef const double* c2 = c1 + PER_CHANNEL * <int>LANES
    cdef lanes first = block.first + take(inputs, 0)
    cdef lanes second = block.second + take(inputs, 1)
    cdef lanes push = first * field(c1, EFFECT) + second * field(c2, EFFECT)
    cdef lanes free = at_least(now, block.release)
    cdef lanes v = block.v
    cdef lanes gate, fired, sunk, unusual
    block.first = first * field(c1, DECAY)
    block.second = second * field(c2, DECAY)
    if gated:
        gate = keep(free, block.gate)
        block.gate = gate_at(v, c)
        v = (v + gate * push) + (gate * field(c, LEAK)) * (block.target - v)
    else:
        v = (v + keep(free, push)) + keep(free, field(c, LEAK)) * (block.target - v)
    unusual = at_least(v, field(c, THRESHOLD))
    if gated:
        unusual = either(unusual, below(v, field(c, FLOOR)))
    if cython.unlikely(set_lanes(unusual)):
        fired = keep(free, at_least(v, field(c, THRESHOLD)))
        note_spikes(firings, offset, group.first_cell + index * <int>LANES, set_lanes(fired))
        v = choose(fired, field(c, RESET), v)
        block.release = choose(fired, now + field(c, REFRACTORY) + 1.0, block.release)
        if gated:
            sunk = below(v, field(c, FLOOR))
            group.floor_hits += set_lanes(sunk) != 0
            v = larger(v, field(c, FLOOR))
            block.gate = choose(either(fired, sunk), gate_at(v, c), block.gate)
    block.v = v


cdef inline void advance_leaky(
    NeuronGroup group, double** rows, int64_t start, int steps, Firings firings, bint gated
) noexcept nogil:
    """Take blocks through the whole window, in pairs so that one hides the other's latency."""
    cdef Py_ssize_t index = 0, n_blocks = group.state.shape[0]
    cdef Block a, b
    cdef lanes now
    cdef double* inputs
    cdef int offset
    while index + 1 < n_blocks:
        open_block(group, index, &a)
        open_block(group, index + 1, &b)
        now = splat(<double>start)
        for offset in range(steps):
            inputs = rows[offset] + index * 2 * <int>LANES
            step_block(group, index, &a, inputs, now, offset, firings, gated)
            step_block(group, index + 1, &b, inputs + 2 * <int>LANES, now, offset, firings, gated)
            now = now + 1.0
        close_block(group, index, &a)
        close_block(group, index + 1, &b)
        index += 2
    if index < n_blocks:
        open_block(group, index, &a)
        now = splat(<double>start)
        for offset in range(steps):
            inputs = rows[offset] + index * 2 * <int>LANES
            step_block(group, index, &a, inputs, now, offset, firings, gated)
            now = now + 1.0
        close_block(group, index, &a)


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


cdef inline lanes feedback_at(lanes v, const double* c, int features) noexcept nogil:
    cdef lanes e = exponential((v - field(c, CENTRE)) * field(c, STEEPNESS))
    if features & GATED:
        return (field(c, GAIN) + field(c, GAIN_SLOPE) * v) * e / (field(c, SATURATION) * e + 1.0)
    return field(c, GAIN) * e


cdef inline lanes nonlinear_change(
    double* state, const double* c, int features, lanes push, lanes conductance, lanes free
) noexcept nogil:
    """The exponential midpoint rule: linear terms exactly, the others at a predicted midpoint."""
    cdef lanes v = field(state, V), w = field(state, W)
    cdef lanes gate = splat(1.0)
    cdef lanes middle, w_change
    w_change = field(c, W_RELAXATION) * (field(c, W_COUPLING) * (v - field(c, W_ORIGIN)) - w)
    middle = w + w_change * 0.5
    push = push - middle * (field(c, SINK) + field(c, SHUNT) * v)
    conductance = larger(conductance + middle * field(c, SHUNT), splat(0.0))
    if features & GATED:
        gate = gate_at(v, c)
    middle = gate * (push + feedback_at(v, c, features)) / (gate * conductance * 0.5 + 2.0)
    middle = smaller(larger(v + keep(free, middle), field(c, FLOOR)), field(c, THRESHOLD))
    w_change = w_change + field(c, W_RELAXATION) * field(c, W_COUPLING) * (middle - v)
    set_field(state, W, w + w_change)
    if features & GATED:
        gate = gate_at(middle, c)
    return gate * (push + feedback_at(middle, c, features)) * relaxation(gate * conductance)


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
    cdef int offset, k, entry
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
            for k in range(1, substeps):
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


cdef void advance_other(
    NeuronGroup group, double** rows, int64_t start, int steps, Firings firings
) noexcept nogil:
    """Give the common models loops of their own."""
    cdef int features = group.features
    cdef bint usual = group.channels == 2 and group.substeps == 1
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
        cdef double* rows[LONGEST_WINDOW + 1]
        cdef int offset
        for offset in range(steps + 1):
            rows[offset] = &self.ring.amounts[(start + offset) & self.ring.mask, self.first_slot]
        if self.channels == 2 and self.features == GATED:
            advance_leaky(self, rows, start, steps, firings, True)
        elif self.channels == 2 and self.features == 0:
            advance_leaky(self, rows, start, steps, firings, False)
        else:
            advance_other(self, rows, start, steps, firings)
