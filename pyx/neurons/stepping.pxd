# What the kernels share that have an equation of their own. They take a batch of parts through a
# whole window, so that its state stays in the cache, and then the next batch.

from libc.stdint cimport int64_t

from .lanes cimport WIDTH, lanes
from .neurons cimport (
    CHANNEL_COEFFICIENTS, CHANNEL_STATES, DECAY, EFFECT, LANES, PER_CHANNEL, V, Firings,
    NeuronGroup, Window,
)
from .parts cimport BlockPart, field, kicked, part_at, set_field, take

cdef enum:
    BATCH = 64 // WIDTH  # parts


cdef inline int load_batch(
    NeuronGroup group, BlockPart* parts, Py_ssize_t first, Py_ssize_t end
) noexcept nogil:
    """Fill `parts` from the neuron `first` on, and return how many there are."""
    cdef int i, count = min(<int>BATCH, (end - first + WIDTH - 1) // WIDTH)
    for i in range(count):
        parts[i] = part_at(group, first + i * WIDTH, group.channels)
    return count


cdef inline double* inputs_at(Firings firings, int64_t step) noexcept nogil:
    """Return the ring's row for a step."""
    return firings.inputs + (step & firings.mask) * firings.stride


cdef inline void kick_if_due(
    NeuronGroup group, BlockPart* parts, int count, int64_t step, const Window* window
) noexcept nogil:
    """Add the chip's noise to v, if this step is one that has a kick."""
    cdef int i
    if step < window.next_kick or (step - window.next_kick) % window.kick_interval:
        return
    for i in range(count):
        set_field(
            parts[i].state, V,
            kicked(group, &parts[i], field(parts[i].state, V), step, window.seed),
        )


cdef inline const double* coefficients_of(BlockPart* part, int channel) noexcept nogil:
    """Return a channel's coefficients. The further ones follow those of the last channel."""
    return part.c + (CHANNEL_COEFFICIENTS + channel * <int>PER_CHANNEL) * <int>LANES


cdef inline void receive(BlockPart* part, double* row, int channels) noexcept nogil:
    """Move a step's input from the ring into exponential channels."""
    cdef int k, at
    for k in range(channels):
        at = CHANNEL_STATES + 2 * k
        set_field(part.state, at, field(part.state, at) + take(row + part.slot, k))


cdef inline lanes decay_channel(BlockPart* part, int channel) noexcept nogil:
    """Advance an exponential channel by an integration step, and return its effect over it."""
    cdef const double* ck = coefficients_of(part, channel)
    cdef lanes value = field(part.state, CHANNEL_STATES + 2 * channel)
    set_field(part.state, CHANNEL_STATES + 2 * channel, value * field(ck, DECAY))
    return value * field(ck, EFFECT)
