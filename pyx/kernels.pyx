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
from .processor cimport count_one, lowest_set_bit, out_of_line, prefetch
from .streams cimport scramble


cdef enum:
    # A leaky neuron's gate barely moves above STEEP_BELOW, and is held there for this many steps.
    GATE_PERIOD = 64
    BATCH = 16  # blocks that go through the general equation together


cdef struct Work:  # one block on its way through a step of the general equation
    lanes free, push, conductance, gate, middle, feedback, slope, w_change
    double* state
    const double* c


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
    if set_lanes(below(block.v, field(block.c, FLOOR))):
        count_one(&group.floor_hits)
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


cdef inline void fetch_coefficients(const double* c) noexcept nogil:
    """Neurons that differ each have their own, too far apart for the processor to foresee."""
    prefetch(c + <int>LEAK * <int>LANES)
    prefetch(c + <int>THRESHOLD * <int>LANES)
    prefetch(c + <int>STEEP_BELOW * <int>LANES)
    prefetch(c + <int>CHANNEL_COEFFICIENTS * <int>LANES)
    prefetch(c + (<int>CHANNEL_COEFFICIENTS + <int>PER_CHANNEL) * <int>LANES)


cdef inline void advance_leaky(
    NeuronGroup group, int channels, int64_t start, int steps, Firings firings
) noexcept nogil:
    cdef Py_ssize_t index = firings.first_block, end = firings.end_block
    cdef Py_ssize_t fetched = end - 6 if group.coefficients.shape[0] > 64 else 0
    while index + 1 < end:
        if index < fetched:
            fetch_coefficients(&group.coefficients[index + 4, 0, 0])
            fetch_coefficients(&group.coefficients[index + 5, 0, 0])
        advance_blocks(group, index, True, channels, start, start + steps, firings)
        index += 2
    if index < end:
        advance_blocks(group, index, False, channels, start, start + steps, firings)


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


cdef inline void shape_feedback(Work* k, int features) noexcept nogil:
    """Turn the exponential in `feedback` into the feedback itself, and its slope."""
    cdef lanes e = k.feedback, unsaturated = splat(1.0), feedback = field(k.c, GAIN) * e
    if features & GATED:
        unsaturated = unsaturated / (field(k.c, SATURATION) * e + 1.0)
        feedback = (field(k.c, GAIN) + field(k.c, GAIN_SLOPE) * k.middle) * e * unsaturated
    k.feedback = feedback
    k.slope = feedback * field(k.c, STEEPNESS) * unsaturated


cdef inline void begin_step(Work* k, int channels, int features) noexcept nogil:
    cdef lanes v = field(k.state, V), conductance = field(k.c, LEAK), w
    cdef lanes push = conductance * (target_of(k.state, k.c) - v)
    step_channels(k.state, k.c, channels, features, &push, &conductance)
    if features & NONLINEAR:
        w = field(k.state, W)
        k.w_change = field(k.c, W_RELAXATION) * (
            field(k.c, W_COUPLING) * (v - field(k.c, W_ORIGIN)) - w
        )
        w = w + k.w_change * 0.5
        push = push - w * (field(k.c, SINK) + field(k.c, SHUNT) * v)
        conductance = larger(conductance + w * field(k.c, SHUNT), splat(0.0))
    k.middle = v
    k.push = push
    k.conductance = conductance
    k.gate = gate_at(k.middle, k.c) if features & GATED else splat(1.0)


cdef inline void predict_middle(Work* k, int features) noexcept nogil:
    """The feedback's slope lets the prediction see a spike coming within the step."""
    cdef lanes v = k.middle, change = k.gate * (k.push + k.feedback)
    change = change / larger(k.gate * (k.conductance * 0.5 - k.slope) + 2.0, splat(0.1))
    k.middle = smaller(larger(v + keep(k.free, change), field(k.c, FLOOR)), field(k.c, THRESHOLD))
    change = k.w_change + field(k.c, W_RELAXATION) * field(k.c, W_COUPLING) * (k.middle - v)
    set_field(k.state, W, field(k.state, W) + change)
    k.gate = gate_at(k.middle, k.c) if features & GATED else splat(1.0)


cdef inline void end_step(Work* k, int features) noexcept nogil:
    cdef lanes change = k.gate * (k.push + k.feedback if features & NONLINEAR else k.push)
    if features & (CONDUCTANCES | NONLINEAR):
        change = change * relaxation(k.gate * k.conductance)
    set_field(k.state, V, field(k.state, V) + keep(k.free, change))


cdef inline void step_membranes(Work* work, int count, int channels, int features) noexcept nogil:
    """The exponential midpoint rule: linear terms exactly, the others at a predicted midpoint.

    Each stage goes through all blocks, so that the processor overlaps their long latencies.
    """
    cdef int i, half
    for i in range(count):
        begin_step(&work[i], channels, features)
    for half in range(2 if features & NONLINEAR else 0):
        for i in range(count):
            work[i].feedback = exponential(
                (work[i].middle - field(work[i].c, CENTRE)) * field(work[i].c, STEEPNESS)
            )
        for i in range(count):
            shape_feedback(&work[i], features)
        for i in range(count * (half == 0)):
            predict_middle(&work[i], features)
    for i in range(count):
        end_step(&work[i], features)


cdef inline void fire(
    NeuronGroup group, Work* k, Py_ssize_t index, lanes v, int64_t start, int offset,
    Firings firings, int features,
) noexcept nogil:
    cdef lanes now = splat(<double>(start + offset)), release = field(k.state, RELEASE), fired
    if features & GATED and set_lanes(below(v, field(k.c, FLOOR))):
        count_one(&group.floor_hits)
        v = larger(v, field(k.c, FLOOR))
    fired = keep(at_least(now, release), at_least(v, field(k.c, THRESHOLD)))
    if cython.unlikely(set_lanes(fired)):
        note_spikes(firings, offset, group.first_cell + index * <int>LANES, set_lanes(fired))
        v = choose(fired, field(k.c, RESET), v)
        set_field(k.state, W, field(k.state, W) + keep(fired, field(k.c, W_JUMP)))
        set_field(k.state, RELEASE, choose(fired, now + field(k.c, REFRACTORY) + 1.0, release))
    set_field(k.state, V, v)


cdef inline void advance_general(
    NeuronGroup group, double** rows, int64_t start, int steps, Firings firings, int features,
    int channels, int substeps,
) noexcept nogil:
    """Take a batch of blocks through the whole window, then the next batch."""
    cdef Work work[BATCH]
    cdef Work* k
    cdef Py_ssize_t first = firings.first_block
    cdef lanes v
    cdef int offset, i, count, channel, entry, _substep
    while first < firings.end_block:
        count = min(<int>BATCH, firings.end_block - first)
        for i in range(count):
            work[i].state = &group.state[first + i, 0, 0]
            work[i].c = &group.coefficients[group.entry_of_block[first + i], 0, 0]
        for offset in range(steps):
            for i in range(count):
                k = &work[i]
                k.free = at_least(splat(<double>(start + offset)), field(k.state, RELEASE))
                for channel in range(0 if features & JUMPS else channels):
                    entry = CHANNEL_STATES + 2 * channel + (features & RISING != 0)
                    v = take(rows[offset], (first + i) * channels + channel)
                    set_field(k.state, entry, field(k.state, entry) + v)
            step_membranes(work, count, channels, features)
            for _substep in range(1, substeps):
                for i in range(count):
                    k = &work[i]
                    set_field(k.state, V, larger(field(k.state, V), field(k.c, FLOOR)))
                    k.free = keep(k.free, below(field(k.state, V), field(k.c, THRESHOLD)))
                step_membranes(work, count, channels, features)
            for i in range(count):
                v = field(work[i].state, V)
                # A jump is part of the step that ends when it arrives.
                for channel in range(channels if features & JUMPS else 0):
                    v = v + keep(
                        work[i].free, take(rows[offset + 1], (first + i) * channels + channel)
                    )
                fire(group, &work[i], first + i, v, start, offset, firings, features)
        first += count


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
