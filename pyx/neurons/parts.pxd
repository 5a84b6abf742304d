# What the kernels share. They work on *parts*: as many neurons as fit in a vector, which is a
# whole block or half of one.

from libc.stdint cimport int64_t, uint64_t

from .lanes cimport (
    WIDTH, at_least, keep, lane_mask, lanes, larger, load, set_lanes, signed_fractions, splat,
    store,
)
from .neurons cimport (
    FLOOR, INJECTED, KICK, KICK_SLOPE, KNEE, LANES, POLE, RELEASE, RESISTANCE, TARGET, Firings,
    NeuronGroup, note_spike,
)
from .processor cimport lowest_set_bit
from .streams cimport scramble


cdef struct BlockPart:
    double* state
    const double* c  # coefficients
    size_t slot  # of its first channel, in a row of the ring
    size_t neuron  # its first, counted within the group


cdef inline BlockPart part_at(NeuronGroup group, size_t neuron, int channels) noexcept nogil:
    """Return the part that begins at this neuron of a group."""
    cdef size_t block = neuron // <int>LANES, lane = neuron % <int>LANES if WIDTH < LANES else 0
    return BlockPart(
        state=&group.state[block, 0, lane],
        c=&group.coefficients[group.entry_of_block[block], 0, lane],
        slot=group.first_slot + block * channels * <int>LANES + lane,
        neuron=neuron,
    )


cdef inline lanes field(const double* part, int index) noexcept nogil:
    """Return one field of a part's state or coefficients."""
    return load(part + index * <int>LANES)


cdef inline void set_field(double* part, int index, lanes x) noexcept nogil:
    store(part + index * <int>LANES, x)


cdef inline lanes take(double* inputs, int channel) noexcept nogil:
    """Read a channel's input and clear its place in the ring."""
    cdef lanes amount = field(inputs, channel)
    set_field(inputs, channel, splat(0.0))
    return amount


cdef inline lanes gate_at(lanes v, const double* c) noexcept nogil:
    return splat(1.0) - field(c, KNEE) / (v - field(c, POLE))


cdef inline lanes target_of(const double* state, const double* c) noexcept nogil:
    """Return the v that the leak pulls towards, with the injected current."""
    return field(c, TARGET) + field(c, RESISTANCE) * field(state, INJECTED)


cdef inline void note_spikes(
    NeuronGroup group, size_t neuron, int64_t step, lane_mask fired, Firings firings
) noexcept nogil:
    cdef int bits = set_lanes(fired)
    while bits:
        note_spike(firings, step, group.first_cell + neuron + lowest_set_bit(bits))
        bits &= bits - 1


cdef inline lanes kicked(
    NeuronGroup group, BlockPart* part, lanes v, int64_t step, uint64_t seed
) noexcept nogil:
    """Move each free neuron's v by an amount that depends on the seed, the step and it alone."""
    cdef uint64_t key = scramble(seed + <uint64_t>step) + group.first_cell + part.neuron
    cdef lanes kick = signed_fractions(scramble(key), scramble(key + 4))
    kick = kick * (field(part.c, KICK) + field(part.c, KICK_SLOPE) * v)
    v = v + keep(at_least(splat(<double>step), field(part.state, RELEASE)), kick)
    return larger(v, field(part.c, FLOOR))
