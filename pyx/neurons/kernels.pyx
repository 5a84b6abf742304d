"""Integration of the neuron equation (see neurons.pxd), a vector of neurons at a time.

This file is compiled once for each kind of processor. Its inline functions take constant flags,
so the C compiler makes one loop without branches for each kind of neuron. `advance_general` is the
plain loop. `state` (written) and `c` (read) point to a part's state and coefficients.
"""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from .conducting cimport (
    BLOCKS, UNLIKE_BLOCKS, Batch, load_coefficients, parts_to_check, step_conducting,
)
from .dpi_neuron cimport SOMAS, Soma, begin_time_step, load_soma, step_somas
from .lanes cimport (
    WIDTH, at_least, below, both, choose, exponential, keep, lane_mask, lanes, larger, relaxation,
    set_lanes, smaller, splat,
)
from .leaky cimport advance_leaky, advance_parts
from .low_power cimport advance_low_power
from .neurons cimport (
    ADAPTIVE_LOOP, CENTRE, CHANNEL_COEFFICIENTS, CHANNEL_STATES, CONDUCTANCES, CONDUCTING_LOOP,
    DECAY, DPI_LOOP, EFFECT, FLOOR, GAIN, GAIN_SLOPE, GATED, JUMPS, LANES, LEAK, LEAKY,
    LONGEST_WINDOW, LOW_POWER, NONLINEAR, PER_CHANNEL, REFRACTORY, RELEASE, RESET, REVERSAL,
    RISE_DECAY, RISE_EFFECT, RISE_FEED, RISING, SATURATION, SHUNT, SINK, STEEPNESS, THRESHOLD,
    TRIAL_LOOP, V, W, W_COUPLING, W_FLOOR, W_JUMP, W_KNEE, W_ORIGIN, W_RELAXATION, Firings,
    NeuronGroup, Window,
)
from .parts cimport (
    BlockPart, field, gate_at, kicked, note_spikes, part_at, set_field, take, target_of,
)
from .paths cimport (
    ADAPTIVE_KERNEL, CONDUCTING_KERNEL, DPI_KERNEL, HELD_GATE, IDLE_CHANNEL, LEAKY_KERNEL,
)
from .processor cimport count_set_bits, lowest_set_bit, out_of_line
from .pulses cimport dpi_jump
from .stepping cimport receive


cdef enum:
    BATCH = 64 // WIDTH  # parts that go through the general equation together


cdef struct Work:  # one part on its way through a step of the general equation
    lanes push, conductance, gate, middle, feedback, slope, w_change
    lane_mask free  # not refractory
    double* state
    const double* c
    size_t slot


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


cdef inline void find_feedback(Work* work, int count, int features) noexcept nogil:
    """Work out each part's feedback, and its slope, at the v in `middle`."""
    cdef int i
    for i in range(count):
        work[i].feedback = exponential(
            (work[i].middle - field(work[i].c, CENTRE)) * field(work[i].c, STEEPNESS)
        )
    for i in range(count):
        shape_feedback(&work[i], features)


cdef inline void begin_step(Work* k, int channels, int features) noexcept nogil:
    """Advance the channels, and work out the linear terms at the start of a step."""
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
    """Predict v at the middle of the step. The feedback's slope lets it see a spike coming."""
    cdef lanes v = k.middle, change = k.gate * (k.push + k.feedback)
    change = change / larger(k.gate * (k.conductance * 0.5 - k.slope) + 2.0, splat(0.1))
    k.middle = smaller(larger(v + keep(k.free, change), field(k.c, FLOOR)), field(k.c, THRESHOLD))
    change = k.w_change + field(k.c, W_RELAXATION) * field(k.c, W_COUPLING) * (k.middle - v)
    set_field(k.state, W, field(k.state, W) + change)
    k.gate = gate_at(k.middle, k.c) if features & GATED else splat(1.0)


cdef inline void end_step(Work* k, int features) noexcept nogil:
    """Move v by the whole step's change."""
    cdef lanes change = k.gate * (k.push + k.feedback if features & NONLINEAR else k.push)
    if features & (CONDUCTANCES | NONLINEAR):
        change = change * relaxation(k.gate * k.conductance)
    set_field(k.state, V, field(k.state, V) + keep(k.free, change))


cdef inline void step_membranes(Work* work, int count, int channels, int features) noexcept nogil:
    """Take one step of the exponential midpoint rule.

    Linear terms are integrated exactly, and the others at a predicted midpoint. Each stage goes
    through all parts, so that the processor overlaps their long latencies.
    """
    cdef int i
    for i in range(count):
        begin_step(&work[i], channels, features)
    if features & NONLINEAR:
        find_feedback(work, count, features)
        for i in range(count):
            predict_middle(&work[i], features)
        find_feedback(work, count, features)
    for i in range(count):
        end_step(&work[i], features)


cdef out_of_line adapt(double* state, const double* c, int fired) noexcept nogil:
    """Raise w in the lanes whose bits are set in `fired`."""
    cdef int lane
    for lane in range(WIDTH):
        if fired >> lane & 1:
            state[<int>W * <int>LANES + lane] += dpi_jump(
                max(state[<int>W * <int>LANES + lane], c[<int>W_FLOOR * <int>LANES + lane]),
                c[<int>W_JUMP * <int>LANES + lane], c[<int>W_KNEE * <int>LANES + lane],
            )


cdef inline void fire(
    NeuronGroup group, double* state, const double* c, size_t neuron, lanes v, int64_t step,
    Firings firings, int features,
) noexcept nogil:
    """Store a part's v, lifted to the floor, and reset the neurons that have reached threshold."""
    cdef lanes now = splat(<double>step), release = field(state, RELEASE)
    cdef lane_mask fired
    if features & GATED and set_lanes(below(v, field(c, FLOOR))):
        count_set_bits(&group.floor_hits, set_lanes(below(v, field(c, FLOOR))))
        v = larger(v, field(c, FLOOR))
    fired = both(at_least(now, release), at_least(v, field(c, THRESHOLD)))
    if cython.unlikely(set_lanes(fired)):
        note_spikes(group, neuron, step, fired, firings)
        v = choose(fired, field(c, RESET), v)
        if features & NONLINEAR:
            adapt(state, c, set_lanes(fired))
        set_field(state, RELEASE, choose(fired, now + field(c, REFRACTORY) + 1.0, release))
    set_field(state, V, v)


cdef inline void advance_general(
    NeuronGroup group, double** rows, int64_t start, int steps, Firings firings, int features,
    int channels, int substeps,
) noexcept nogil:
    """Take a batch of parts through all the steps, then the next batch.

    rows   (steps + 1,): the input of each step, by slot; cleared as it is taken
    """
    cdef Work work[BATCH]
    cdef Work* k
    cdef BlockPart part
    cdef Py_ssize_t first = firings.first
    cdef lanes v
    cdef int offset, i, count, channel, entry, _substep
    while first < firings.end:
        count = min(<int>BATCH, (firings.end - first + WIDTH - 1) // WIDTH)
        for i in range(count):
            part = part_at(group, first + i * WIDTH, channels)
            work[i].state, work[i].c, work[i].slot = part.state, part.c, part.slot
        for offset in range(steps):
            for i in range(count):
                k = &work[i]
                k.free = at_least(splat(<double>(start + offset)), field(k.state, RELEASE))
                if features & JUMPS:
                    continue
                for channel in range(channels):
                    entry = CHANNEL_STATES + 2 * channel
                    if features & RISING:
                        entry += 1
                    v = take(rows[offset] + k.slot, channel)
                    set_field(k.state, entry, field(k.state, entry) + v)
            step_membranes(work, count, channels, features)
            for _substep in range(1, substeps):
                for i in range(count):
                    k = &work[i]
                    set_field(k.state, V, larger(field(k.state, V), field(k.c, FLOOR)))
                    k.free = both(k.free, below(field(k.state, V), field(k.c, THRESHOLD)))
                step_membranes(work, count, channels, features)
            for i in range(count):
                k = &work[i]
                v = field(k.state, V)
                if features & JUMPS:  # a jump is part of the step that ends when it arrives
                    for channel in range(channels):
                        v = v + keep(k.free, take(rows[offset + 1] + k.slot, channel))
                fire(
                    group, k.state, k.c, neuron=first + i * WIDTH, v=v, step=start + offset,
                    firings=firings, features=features,
                )
        first += count * WIDTH


cdef inline void advance_conducting(
    NeuronGroup group, double** rows, int64_t start, int steps, Firings firings, int features
) noexcept nogil:
    """Do `advance_general` by the kernel of conducting.pxd."""
    cdef Batch batch
    cdef Py_ssize_t i, neuron, block = <size_t>firings.first // <int>LANES
    cdef Py_ssize_t end = <size_t>(firings.end + <int>LANES - 1) // <int>LANES
    cdef Py_ssize_t n_uniform = min(end, group.state.shape[0] - 1)  # the last block has padding
    cdef size_t slot
    cdef uint64_t unchecked
    cdef BlockPart part
    cdef lanes now
    cdef int offset
    batch.stride = group.state.shape[1] * <int>LANES
    if n_uniform < 2 or group.entry_of_block[n_uniform - 1] != 0:
        n_uniform = 0
    load_coefficients(&batch.shared, &group.coefficients[0, 0, 0])
    while block < end:
        batch.state = &group.state[block, 0, 0]
        batch.is_uniform = block < n_uniform
        slot = group.first_slot + 2 * block * <int>LANES
        if batch.is_uniform:
            batch.count = min(<int>BLOCKS, n_uniform - block)
        else:
            batch.count = min(<int>UNLIKE_BLOCKS, end - block)
            for i in range(batch.count):
                batch.c[i] = &group.coefficients[group.entry_of_block[block + i], 0, 0]
        for offset in range(steps):
            now = splat(<double>(start + offset))
            if cython.likely(step_conducting(&batch, rows[offset] + slot, now, features & GATED)):
                continue
            unchecked = parts_to_check(&batch)
            while unchecked:
                neuron = block * <int>LANES + lowest_set_bit(unchecked) * WIDTH
                unchecked &= unchecked - 1
                part = part_at(group, neuron, 2)
                fire(
                    group, part.state, part.c, neuron=neuron, v=field(part.state, V),
                    step=start + offset, firings=firings, features=features,
                )
        block += batch.count


cdef out_of_line advance_dpi(
    NeuronGroup group, double** rows, int64_t start, int steps, Firings firings
) noexcept nogil:
    """Do `advance_general` by the kernel of dpi_neuron.pxd."""
    cdef Soma somas[SOMAS]
    cdef BlockPart* part
    cdef Py_ssize_t first = firings.first
    cdef int offset, i, count, _substep
    while first < firings.end:
        count = min(<int>SOMAS, (firings.end - first + WIDTH - 1) // WIDTH)
        for i in range(count):
            load_soma(&somas[i], part_at(group, first + i * WIDTH, 2))
        for offset in range(steps):
            for i in range(count):
                begin_time_step(&somas[i], splat(<double>(start + offset)))
                receive(&somas[i].part, rows[offset], 2)
            for _substep in range(group.substeps):
                step_somas(somas, count)
            for i in range(count):
                part = &somas[i].part
                fire(
                    group, part.state, part.c, neuron=part.neuron, v=somas[i].v,
                    step=start + offset, firings=firings, features=GATED | NONLINEAR,
                )
        first += count * WIDTH


cdef out_of_line advance_voltage_mode(
    NeuronGroup group, double** rows, int64_t start, int steps, Firings firings
) noexcept nogil:
    """Integrate low-power neurons, in a function apart from the other loops and their registers."""
    advance_low_power(group, rows, start, steps=steps, firings=firings)


cdef out_of_line advance_between_kicks(
    NeuronGroup group, int64_t start, int steps, Firings firings
) noexcept nogil:
    """Integrate these steps by the group's loop."""
    cdef int offset, features = group.features
    cdef double* rows[LONGEST_WINDOW + 1]
    for offset in range(steps + 1):
        rows[offset] = firings.inputs + ((start + offset) & firings.mask) * firings.stride
    if features & LOW_POWER:
        advance_voltage_mode(group, rows, start, steps=steps, firings=firings)
    elif group.loop == DPI_LOOP:
        advance_dpi(group, rows, start, steps=steps, firings=firings)
    elif group.loop == CONDUCTING_LOOP and features & GATED:
        advance_conducting(
            group, rows, start, steps=steps, firings=firings, features=CONDUCTANCES | GATED
        )
    elif group.loop == CONDUCTING_LOOP:
        advance_conducting(group, rows, start, steps=steps, firings=firings, features=CONDUCTANCES)
    elif group.loop == ADAPTIVE_LOOP:
        advance_general(
            group, rows, start, steps=steps, firings=firings,
            features=CONDUCTANCES | GATED | NONLINEAR, channels=2, substeps=1,
        )
    elif group.loop == TRIAL_LOOP:
        advance_general(
            group, rows, start, steps=steps, firings=firings, features=GATED | NONLINEAR,
            channels=0, substeps=1,
        )
    else:
        advance_general(
            group, rows, start, steps=steps, firings=firings, features=features,
            channels=group.channels, substeps=group.substeps,
        )


cdef out_of_line advance_other(
    NeuronGroup group, const Window* window, Firings firings
) noexcept nogil:
    """Take neurons that are not LEAKY through a window, and kick them where noise is due."""
    cdef int64_t stop, step = window.start, next_kick = window.next_kick
    cdef Py_ssize_t i
    cdef BlockPart part
    while step < window.end:
        if step == next_kick:
            for i in range(firings.first // WIDTH, (firings.end + WIDTH - 1) // WIDTH):
                part = part_at(group, i * WIDTH, group.channels)
                set_field(
                    part.state, V, kicked(group, &part, field(part.state, V), step, window.seed)
                )
            next_kick += window.kick_interval
        stop = min(window.end, next_kick)
        advance_between_kicks(group, step, stop - step, firings)
        step = stop


cdef out_of_line advance_one_part(
    NeuronGroup group, const Window* window, Firings firings
) noexcept nogil:
    """Integrate a single part. Its windows are short, so it is spared the loop over parts."""
    advance_parts(group, firings.first, paired=False, channels=1, window=window, firings=firings)


cdef out_of_line advance_one_channel(
    NeuronGroup group, const Window* window, Firings firings
) noexcept nogil:
    advance_leaky(group, channels=1, window=window, firings=firings)


cdef out_of_line advance_two_channels(
    NeuronGroup group, const Window* window, Firings firings
) noexcept nogil:
    advance_leaky(group, channels=2, window=window, firings=firings)


@cython.final
cdef class IntegrateAndFire(NeuronGroup):
    """Textbook and DPI integrate-and-fire neurons."""

    cdef note_paths(self):
        NeuronGroup.note_paths(self)
        if self.features & LEAKY:
            self.paths.taken[<int>LEAKY_KERNEL] = True
            if self.features & GATED:
                self.paths.taken[<int>HELD_GATE] = True
            if self.last_channel_is_idle:
                self.paths.taken[<int>IDLE_CHANNEL] = True
        elif self.loop == CONDUCTING_LOOP:
            self.paths.taken[<int>CONDUCTING_KERNEL] = True
        elif self.loop == DPI_LOOP:
            self.paths.taken[<int>DPI_KERNEL] = True
        elif self.loop == ADAPTIVE_LOOP:
            self.paths.taken[<int>ADAPTIVE_KERNEL] = True

    cdef void advance(self, const Window* window, Firings firings) noexcept nogil:
        if not self.features & LEAKY:
            advance_other(self, window, firings)
        elif not self.last_channel_is_idle:
            advance_two_channels(self, window, firings)
        elif firings.end - firings.first > WIDTH:
            advance_one_channel(self, window, firings)
        else:
            advance_one_part(self, window, firings)
