"""The neuron of Izhikevich (2003), by Euler's method, a vector of neurons at a time.

    dv/dt = 0.04 v^2 + 5 v + 140 - u + I,    du/dt = a (b v - u)

u is in the field W, and SINK is the step in ms. The terms are summed in the order written, as in
NEST, since some of these cells amplify the last bit.
"""

cimport cython
from libc.stdint cimport int64_t

from .lanes cimport WIDTH, at_least, both, choose, keep, lane_mask, lanes, set_lanes, splat
from .neurons cimport (
    INJECTED, JUMPS, LEAK, RELEASE, RESET, SINK, THRESHOLD, V, W, W_COUPLING, W_JUMP, Firings,
    NeuronGroup, Window,
)
from .parts cimport BlockPart, field, note_spikes, set_field, take, target_of
from .stepping cimport (
    BATCH, coefficients_of, decay_channel, inputs_at, kick_if_due, load_batch, receive,
)


cdef enum:  # the further coefficients
    RECOVERY_RATE  # a
    PER_NANOAMPERE  # mV/ms
    OFFSET  # mV/ms
    EXACT_LEAK  # this and the next two: LEAK, TARGET and RESISTANCE with perfect biases
    EXACT_TARGET
    EXACT_RESISTANCE


cdef inline lanes bias_error(BlockPart* part, const double* own, lanes v) noexcept nogil:
    """Return what imperfect biases add to v in a step. Without them it is exactly zero."""
    cdef lanes target = (
        field(own, EXACT_TARGET) + field(own, EXACT_RESISTANCE) * field(part.state, INJECTED)
    )
    return (
        field(part.c, LEAK) * (target_of(part.state, part.c) - v)
        - field(own, EXACT_LEAK) * field(part.c, SINK) * (target - v)
    )


cdef inline lanes synaptic_input(
    BlockPart* part, Firings firings, int64_t step, int channels, bint jumps
) noexcept nogil:
    """Return the mV that the synapses add in a step."""
    cdef lanes total = splat(0.0)
    cdef int k
    if jumps:  # a jump is part of the step that ends when it arrives
        for k in range(channels):
            total = total + take(inputs_at(firings, step + 1) + part.slot, k)
    else:
        receive(part, inputs_at(firings, step), channels)
        for k in range(channels):
            total = total + decay_channel(part, k)
    return total


cdef inline void step_part(
    NeuronGroup group, BlockPart* part, int64_t step, Firings firings, int channels, bint jumps
) noexcept nogil:
    """Take one step, and reset the neurons that have reached the peak."""
    cdef const double* own = coefficients_of(part, channels)
    cdef lanes v = field(part.state, V), u = field(part.state, W), h = field(part.c, SINK)
    cdef lane_mask fired, is_neuron = at_least(splat(<double>step), field(part.state, RELEASE))
    cdef lanes injected = field(own, PER_NANOAMPERE) * field(part.state, INJECTED)
    cdef lanes change = h * (v * 0.04 * v + v * 5.0 + 140.0 - u + injected + field(own, OFFSET))
    change = change + synaptic_input(part, firings, step, channels=channels, jumps=jumps)
    u = u + h * field(own, RECOVERY_RATE) * (field(part.c, W_COUPLING) * v - u)
    v = v + keep(is_neuron, change + bias_error(part, own, v))  # padding stays where it is
    fired = both(is_neuron, at_least(v, field(part.c, THRESHOLD)))
    if cython.unlikely(set_lanes(fired)):
        note_spikes(group, part.neuron, step, fired, firings)
        v = choose(fired, field(part.c, RESET), v)
        u = u + keep(fired, field(part.c, W_JUMP))
    set_field(part.state, V, v)
    set_field(part.state, W, u)


cdef inline void advance_batches(
    NeuronGroup group, const Window* window, Firings firings, int channels, bint jumps
) noexcept nogil:
    cdef BlockPart parts[BATCH]
    cdef Py_ssize_t first = firings.first
    cdef int64_t step
    cdef int i, count
    while first < firings.end:
        count = load_batch(group, parts, first, firings.end)
        for step in range(window.start, window.end):
            kick_if_due(group, parts, count, step=step, window=window)
            for i in range(count):
                step_part(group, &parts[i], step, firings=firings, channels=channels, jumps=jumps)
        first += count * WIDTH


@cython.final
cdef class IzhikevichGroup(NeuronGroup):
    """Izhikevich's neurons, with delta synapses or exponential currents."""

    cdef void advance(self, const Window* window, Firings firings) noexcept nogil:
        if self.features & JUMPS and self.channels == 2:  # the same loop, compiled for PyNN's cell
            advance_batches(self, window, firings, channels=2, jumps=True)
        else:
            advance_batches(
                self, window, firings, channels=self.channels, jumps=self.features & JUMPS
            )
