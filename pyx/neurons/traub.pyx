"""The Hodgkin-Huxley neuron of Traub & Miles (1991), a vector of neurons at a time.

    dv/dt = leak (target - v) + g_Na m^3 h (e_Na - v) + g_K n^4 (e_K - v) + synaptic input
    dx/dt = alpha_x(v) (1 - x) - beta_x(v) x,    for the gates x = m, h and n

With v held, the gates are linear, and with the gates held, so is v. They take turns, half a step
apart (Strang 1968). That is of second order, and stable at any step. SINK is the step in ms.
"""

cimport cython
from libc.stdint cimport int64_t

from .lanes cimport (
    WIDTH, at_least, below, both, choose, exponential, lane_mask, lanes, larger, relaxation,
    set_lanes, smaller, splat,
)
from .neurons cimport (
    CHANNEL_STATES, LEAK, REFRACTORY, RELEASE, REVERSAL, SINK, THRESHOLD, V, Firings, NeuronGroup,
    Window,
)
from .parts cimport BlockPart, field, note_spikes, set_field, target_of
from .stepping cimport (
    BATCH, coefficients_of, decay_channel, inputs_at, kick_if_due, load_batch, receive,
)


cdef enum:  # the further variables
    M
    H
    N
    N_GATES


cdef enum:  # the further coefficients
    SODIUM  # g_Na / cm, in 1/ms
    POTASSIUM
    SODIUM_REVERSAL
    POTASSIUM_REVERSAL
    V_OFFSET


cdef struct Rates:  # 1/ms, by gate
    lanes opening[3]
    lanes closing[3]


cdef inline lanes over_expm1(lanes z, lanes exp_z) noexcept nogil:
    """Return z / (exp(z) - 1), from its series where that is nearly 0 / 0."""
    cdef lane_mask is_small = below(z * z, splat(0.01))
    return choose(is_small, z * (z * (1.0 / 12) - 0.5) + 1.0, z / (exp_z - 1.0))


cdef inline void find_rates(Rates* rates, lanes above_offset) noexcept nogil:
    """Work out the gates' rates. Five of the six exponentials are powers of one."""
    # Beyond a volt the gates are fully open or shut, and the powers would overflow.
    cdef lanes x = smaller(larger(above_offset, splat(-1000.0)), splat(1000.0))
    cdef lanes e40 = exponential(x * (-1.0 / 40))  # each is exp(-x / its number)
    cdef lanes e20 = e40 * e40
    cdef lanes e10 = e20 * e20
    cdef lanes e5 = e10 * e10
    cdef lanes e4 = e5 * e20
    cdef lanes z = (x - 40.0) * 0.2
    cdef lanes exp_minus_z = e5 * 2980.9579870417283  # exp(40 / 5)
    rates.opening[M] = over_expm1((13.0 - x) * 0.25, e4 * 25.790339917193062) * 1.28  # exp(13 / 4)
    rates.closing[M] = over_expm1(-z, exp_minus_z) * exp_minus_z * 1.4
    rates.opening[H] = exponential((17.0 - x) * (1.0 / 18)) * 0.128
    rates.closing[H] = splat(4.0) / (exp_minus_z + 1.0)
    rates.opening[N] = over_expm1((15.0 - x) * 0.2, e5 * 20.085536923187668) * 0.16  # exp(15 / 5)
    rates.closing[N] = e40 * (0.5 * 1.2840254166877414)  # exp(10 / 40)


cdef inline void move_gates(BlockPart* parts, int count, int channels, double share) noexcept nogil:
    """Move the gates by this share of an integration step, with v held."""
    cdef Rates rates[BATCH]
    cdef lanes x, total, span
    cdef int i, k, first = CHANNEL_STATES + 2 * channels
    for i in range(count):  # a loop of its own, so that the processor overlaps the parts
        x = field(parts[i].state, V) - field(coefficients_of(&parts[i], channels), V_OFFSET)
        find_rates(&rates[i], x)
    for i in range(count):
        span = field(parts[i].c, SINK) * share
        for k in range(<int>N_GATES):
            x = field(parts[i].state, first + k)
            total = rates[i].opening[k] + rates[i].closing[k]
            x = x + (rates[i].opening[k] - total * x) * span * relaxation(total * span)
            set_field(parts[i].state, first + k, x)


cdef inline void move_membrane(BlockPart* part, int channels) noexcept nogil:
    """Move v and the synapses by an integration step, with the gates held."""
    cdef const double* own = coefficients_of(part, channels)
    cdef int k, first = CHANNEL_STATES + 2 * channels
    cdef lanes v = field(part.state, V), span = field(part.c, SINK), synapse
    cdef lanes m = field(part.state, first + M), n = field(part.state, first + N)
    cdef lanes sodium = span * field(own, SODIUM) * (m * m) * (m * field(part.state, first + H))
    cdef lanes potassium = span * field(own, POTASSIUM) * (n * n) * (n * n)
    cdef lanes conductance = field(part.c, LEAK) + sodium + potassium
    cdef lanes push = (
        field(part.c, LEAK) * (target_of(part.state, part.c) - v)
        + sodium * (field(own, SODIUM_REVERSAL) - v)
        + potassium * (field(own, POTASSIUM_REVERSAL) - v)
    )
    for k in range(channels):
        synapse = decay_channel(part, k)
        conductance = conductance + synapse
        push = push + synapse * (field(coefficients_of(part, k), REVERSAL) - v)
    set_field(part.state, V, v + push * relaxation(conductance))


cdef inline void note_peaks(
    NeuronGroup group, BlockPart* part, lanes before, int64_t step, Firings firings
) noexcept nogil:
    """Note a spike where v is above the threshold and falling, once in a refractory period."""
    cdef lanes v = field(part.state, V), release = field(part.state, RELEASE)
    cdef lanes now = splat(<double>step)
    cdef lane_mask fired = both(at_least(v, field(part.c, THRESHOLD)), below(v, before))
    fired = both(fired, at_least(now, release))
    if cython.unlikely(set_lanes(fired)):
        note_spikes(group, part.neuron, step, fired, firings)
        release = choose(fired, now + field(part.c, REFRACTORY) + 1.0, release)
        set_field(part.state, RELEASE, release)


cdef inline void step_batch(
    NeuronGroup group, BlockPart* parts, int count, int64_t step, Firings firings
) noexcept nogil:
    """Take one time step, at whose end the gates have caught up with v."""
    cdef lanes before[BATCH]
    cdef int i, substep, channels = group.channels
    for i in range(count):
        before[i] = field(parts[i].state, V)
        receive(&parts[i], inputs_at(firings, step), channels)
    for substep in range(group.substeps):
        move_gates(parts, count, channels, share=1.0 if substep else 0.5)
        for i in range(count):
            move_membrane(&parts[i], channels)
    move_gates(parts, count, channels, share=0.5)
    for i in range(count):
        note_peaks(group, &parts[i], before[i], step=step, firings=firings)


@cython.final
cdef class TraubGroup(NeuronGroup):
    """Traub's neurons, with exponential conductances."""

    def __init__(self, size, state, next_review, ring, first_slot, first_cell, paths):
        NeuronGroup.__init__(self, size, state, next_review, ring, first_slot, first_cell, paths)
        self.channels = (state.shape[1] - CHANNEL_STATES - N_GATES) // 2

    cdef void advance(self, const Window* window, Firings firings) noexcept nogil:
        cdef BlockPart parts[BATCH]
        cdef Py_ssize_t first = firings.first
        cdef int64_t step
        cdef int count
        while first < firings.end:
            count = load_batch(self, parts, first, firings.end)
            for step in range(window.start, window.end):
                kick_if_due(self, parts, count, step=step, window=window)
                step_batch(self, parts, count, step=step, firings=firings)
            first += count * WIDTH
