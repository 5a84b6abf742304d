# The fast kernel of leaky neurons with two current channels, held in registers for a whole window.
#
# Their channels are stored as they stood when the latest step began. The next step then decays
# them and adds its input in one operation, which halves the time that a step must wait.

cimport cython
from libc.stdint cimport int64_t

from .events cimport NEVER
from .lanes cimport (
    ALL_LANES, NO_LANES, WIDTH, at_least, below, both, choose, either, keep, lane_mask, lanes,
    larger, least, multiply_add, set_lanes, smaller, splat, within,
)
from .neurons cimport (
    CHANNEL_COEFFICIENTS, CHANNEL_STATES, DECAY, EFFECT, FLOOR, GATE, LANES, LEAK, PER_CHANNEL,
    REFRACTORY, RELEASE, RESET, STEEP_BELOW, THRESHOLD, V, Firings, NeuronGroup, Window,
)
from .parts cimport (
    BlockPart, field, gate_at, kicked, note_spikes, part_at, set_field, take, target_of,
)
from .processor cimport count_set_bits, prefetch

cdef enum:
    # The gate barely moves above STEEP_BELOW, and is held there for this many steps.
    GATE_PERIOD = 64
    FETCHED_AHEAD = 32  # neurons
    CACHED = 16384  # neurons whose state needs no fetching


cdef struct LeakyPart:
    lanes v, first, second  # the last two are the channels
    lanes retained, drive, first_effect, second_effect  # the coefficients, with the gate in them
    int64_t next_review
    BlockPart at


cdef inline lanes of_channel(LeakyPart* part, int channel, int index) noexcept nogil:
    """Return a ChannelCoefficient of one channel."""
    return field(part.at.c, CHANNEL_COEFFICIENTS + channel * <int>PER_CHANNEL + index)


cdef inline void apply_gate(LeakyPart* part, lanes gate) noexcept nogil:
    """Work the gate into the coefficients that a step uses."""
    part.retained = splat(1.0) - gate * field(part.at.c, LEAK)
    part.drive = (splat(1.0) - part.retained) * target_of(part.at.state, part.at.c)
    part.first_effect = gate * of_channel(part, 0, EFFECT)
    part.second_effect = gate * of_channel(part, 1, EFFECT)


cdef inline void load_part(NeuronGroup group, size_t neuron, LeakyPart* part) noexcept nogil:
    part.at = part_at(group, neuron, 2)
    part.next_review = group.next_review[neuron // <int>LANES]
    part.v = field(part.at.state, V)
    part.first = field(part.at.state, CHANNEL_STATES)
    part.second = field(part.at.state, CHANNEL_STATES + 2)
    apply_gate(part, field(part.at.state, GATE))


cdef inline void store_part(NeuronGroup group, LeakyPart* part, int channels) noexcept nogil:
    group.next_review[part.at.neuron // <int>LANES] = part.next_review
    set_field(part.at.state, V, part.v)
    set_field(part.at.state, CHANNEL_STATES, part.first)
    if channels == 2:
        set_field(part.at.state, CHANNEL_STATES + 2, part.second)


cdef inline void review(LeakyPart* part, int64_t step, lane_mask disturbed) noexcept nogil:
    """Work out the gates that are due before `step`, and when the next ones will be.

    Each lane's turn depends on that neuron and the step alone, never on its neighbours.
    """
    cdef lanes now = splat(<double>step), release = field(part.at.state, RELEASE)
    cdef lane_mask free = at_least(now, release)
    cdef lanes gate = keep(free, gate_at(part.v, part.at.c))
    cdef lanes period_end = splat(<double>((step | (GATE_PERIOD - 1)) + 1))
    cdef lanes held = field(part.at.state, GATE), flat = splat(0.99)
    if step & (GATE_PERIOD - 1):
        disturbed = either(disturbed, below(held, flat))  # v may have left the floor in one step
        gate = choose(either(disturbed, at_least(release, now)), gate, held)
    set_field(part.at.state, GATE, gate)
    apply_gate(part, gate)
    # As a branch, this spares the next steps from waiting for the gate's division.
    if cython.unlikely(set_lanes(both(free, below(gate, flat)))):
        part.next_review = step + 1
    else:
        part.next_review = <int64_t>least(choose(free, period_end, smaller(release, period_end)))


cdef inline void step_part(LeakyPart* part, double* inputs, int channels) noexcept nogil:
    """Take one step of the linear equation, which is exact for a gate of 1."""
    cdef lanes drive = part.drive
    part.first = multiply_add(part.first, of_channel(part, 0, DECAY), take(inputs, 0))
    if channels == 2:
        part.second = multiply_add(part.second, of_channel(part, 1, DECAY), take(inputs, 1))
        drive = multiply_add(part.second_effect, part.second, drive)
    part.v = multiply_add(part.retained, part.v, multiply_add(part.first_effect, part.first, drive))


cdef inline lane_mask still_ordinary(LeakyPart* part, lane_mask so_far) noexcept nogil:
    """Return those of the lanes `so_far` whose v is below threshold and has a flat gate."""
    return within(so_far, field(part.at.c, STEEP_BELOW), part.v, field(part.at.c, THRESHOLD))


cdef inline void fire_or_lift(
    NeuronGroup group, LeakyPart* part, int64_t step, Firings firings
) noexcept nogil:
    """Deal with spikes, and with neurons near the floor, after the step that ended at `step`."""
    cdef lane_mask fired = at_least(part.v, field(part.at.c, THRESHOLD))
    cdef lane_mask disturbed = either(fired, below(part.v, field(part.at.c, STEEP_BELOW)))
    cdef lanes release, floor, now = splat(<double>step)
    if not set_lanes(disturbed):
        return
    release, floor = field(part.at.state, RELEASE), field(part.at.c, FLOOR)
    fired = both(below(release, now), fired)
    note_spikes(group, part.at.neuron, step - 1, fired, firings)
    if set_lanes(below(part.v, floor)):
        count_set_bits(&group.floor_hits, set_lanes(below(part.v, floor)))
    part.v = choose(fired, field(part.at.c, RESET), larger(part.v, floor))
    set_field(part.at.state, RELEASE, choose(fired, now + field(part.at.c, REFRACTORY), release))
    review(part, step, disturbed)


cdef inline void advance_parts(
    NeuronGroup group, size_t neuron, bint paired, int channels, const Window* window,
    Firings firings,
) noexcept nogil:
    """Take a part through the whole window, or if `paired` two, which hides their latency."""
    cdef Py_ssize_t stride = firings.stride
    cdef int64_t stop, step = window.start, next_kick = window.next_kick, mask = firings.mask
    cdef double* inputs
    cdef LeakyPart a, b
    cdef lane_mask ordinary
    load_part(group, neuron, &a)
    b.next_review = NEVER
    if paired:
        load_part(group, neuron + WIDTH, &b)
    while step < window.end:
        if a.next_review <= step:
            review(&a, step, NO_LANES)
        if paired and b.next_review <= step:
            review(&b, step, NO_LANES)
        if step == next_kick:
            a.v = kicked(group, &a.at, a.v, step, window.seed)
            if paired:
                b.v = kicked(group, &b.at, b.v, step, window.seed)
            next_kick += window.kick_interval
        stop = min(window.end, (step | mask) + 1, next_kick, a.next_review, b.next_review)
        inputs = firings.inputs + (step & mask) * stride + a.at.slot
        step -= stop  # counted up to zero, which saves a comparison
        while True:
            step_part(&a, inputs, channels)
            ordinary = still_ordinary(&a, ALL_LANES)
            if paired:
                step_part(&b, inputs + (2 * WIDTH if WIDTH == LANES else WIDTH), channels)
                ordinary = still_ordinary(&b, ordinary)
            inputs += stride
            if cython.unlikely(set_lanes(ordinary) != (1 << WIDTH) - 1):
                step += stop + 1
                fire_or_lift(group, &a, step, firings)
                if paired:
                    fire_or_lift(group, &b, step, firings)
                break
            step += 1
            if step == 0:
                step = stop
                break
    if paired:
        store_part(group, &b, channels)
    if WIDTH < LANES:  # two halves of one block
        a.next_review = min(a.next_review, b.next_review)
    store_part(group, &a, channels)


cdef inline void prefetch_coefficients(const double* c) noexcept nogil:
    """Start to fetch a block's own coefficients, which the processor would not predict."""
    cdef int channel
    prefetch(c + <int>LEAK * <int>LANES)
    prefetch(c + <int>THRESHOLD * <int>LANES)
    prefetch(c + <int>STEEP_BELOW * <int>LANES)
    for channel in range(2):
        prefetch(c + (<int>CHANNEL_COEFFICIENTS + channel * <int>PER_CHANNEL) * <int>LANES)


cdef inline void prefetch_state(const double* state) noexcept nogil:
    cdef int index
    for index in range(<int>CHANNEL_STATES + 3):
        prefetch(state + index * <int>LANES)


cdef inline void advance_leaky(
    NeuronGroup group, int channels, const Window* window, Firings firings
) noexcept nogil:
    """Take the neurons that `firings` names through the window, with one channel or both."""
    cdef Py_ssize_t i, ahead, neuron = firings.first, end = firings.end
    cdef Py_ssize_t fetched = end - 2 * FETCHED_AHEAD if group.coefficients.shape[0] > 32 else 0
    cdef Py_ssize_t with_state = group.size - 2 * FETCHED_AHEAD if group.size > CACHED else 0
    while neuron + WIDTH < end:
        if neuron < with_state:
            for i in range(2 * WIDTH // <int>LANES):
                ahead = (neuron + FETCHED_AHEAD) // <int>LANES + i
                prefetch_state(&group.state[ahead, 0, 0])
        if neuron < fetched:
            ahead = (neuron + FETCHED_AHEAD) // <int>LANES
            for i in range(2 * WIDTH // <int>LANES):
                prefetch_coefficients(&group.coefficients[ahead + i, 0, 0])
        advance_parts(group, neuron, paired=True, channels=channels, window=window, firings=firings)
        neuron += 2 * WIDTH
    if neuron < end:
        advance_parts(
            group, neuron, paired=False, channels=channels, window=window, firings=firings
        )
