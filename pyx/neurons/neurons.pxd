# The layout of a group of neurons. Neurons are stored in blocks of LANES, field by field.
#
# Every model is one equation. In the membrane variable v, per integration step:
#
#   dv = gate(v) (leak (target - v) + synaptic input - w (sink + shunt v) + feedback(v))
#   gate(v)     = 1 - knee / (v - pole)
#   feedback(v) = (gain + gain_slope v) e / (1 + saturation e),  e = exp((v - centre) steepness)
#
# With knee, shunt, gain_slope and saturation at zero this is a textbook integrate-and-fire
# neuron; with them it is the DPI neuron, v being an affine image of its membrane current.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from .events cimport InputRing
from .paths cimport FastPaths

cpdef enum:
    LANES = 8
    LONGEST_WINDOW = 64  # steps that neurons may run ahead of their spikes' delivery


cpdef enum NeuronField:
    V
    GATE  # gate(v) as last worked out, or zero while refractory; for leaky neurons only
    RELEASE  # the first step after the refractory period
    INJECTED  # nA
    W
    CHANNEL_STATES  # from here, per channel: its value, then the variable that makes it rise


cpdef enum Coefficient:
    LEAK
    TARGET
    RESISTANCE  # shift of the target per nA injected
    THRESHOLD
    RESET
    REFRACTORY  # steps
    FLOOR
    STEEP_BELOW  # where the gate starts to close
    KNEE
    POLE
    SINK
    SHUNT
    W_RELAXATION
    W_COUPLING
    W_ORIGIN
    W_JUMP
    W_KNEE  # if not zero, W_JUMP is added to w + W_KNEE ln(w), with w no less than W_FLOOR
    W_FLOOR
    GAIN
    GAIN_SLOPE
    CENTRE
    STEEPNESS
    SATURATION
    KICK  # the half-width of the noise's kicks is KICK + KICK_SLOPE v
    KICK_SLOPE
    DRAIN  # this and the next two are for low_power.pxd
    SOFTNESS
    W_GROWTH
    CHANNEL_COEFFICIENTS  # from here, one set of ChannelCoefficient per channel


cpdef enum ChannelCoefficient:
    DECAY
    EFFECT  # on v (or, as a conductance, on the leak) of the channel's value over one step
    REVERSAL
    RISE_DECAY
    RISE_FEED
    RISE_EFFECT
    MIRROR  # the input that multiplies a current mirror's value by e; 0 for a linear channel
    MIRROR_RATE
    MIRROR_EFFECT
    ONSET  # the v below which the channel has no effect
    PER_CHANNEL


cpdef enum Feature:
    GATED = 1
    CONDUCTANCES = 2
    RISING = 4  # channels are alpha or beta functions
    JUMPS = 8  # input moves v at once
    NONLINEAR = 16  # adaptation and feedback
    LOW_POWER = 32  # the equation of low_power.pxd
    LEAKY = 64  # two channels, and none of the above but the gate: see leaky.pxd


cdef enum Loop:  # what integrates neurons that are neither LEAKY nor LOW_POWER
    GENERAL_LOOP
    CONDUCTING_LOOP  # see conducting.pxd
    ADAPTIVE_LOOP  # the general one, compiled for the chip's adaptive neuron with conductances
    TRIAL_LOOP  # the same without channels, for trials.pyx
    DPI_LOOP  # see dpi_neuron.pxd


cdef struct Terms:  # those of the low-power equation that any neuron of a group has
    bint conductances, mirrors, onsets, shunts


cdef struct Window:  # the steps to be integrated, and the kicks that stand for noise in them
    int64_t start, end
    int64_t next_kick, kick_interval
    uint64_t seed


@cython.final
cdef class Firings:
    # The neurons that fired in each step of the present window.
    cdef int32_t[:, ::1] cells
    cdef int32_t[::1] counts
    cdef uint64_t busy  # bit i: something fired in step i
    cdef int64_t start  # the window's first step
    cdef Py_ssize_t first, end  # the neurons to integrate, counted within their group
    cdef double* inputs  # slot i of a step is inputs[(step & mask) * stride + i]
    cdef Py_ssize_t stride
    cdef int64_t mask
    cdef char[64] apart  # keeps another thread's Firings off this cache line


cdef class NeuronGroup:
    cdef double[:, :, ::1] state  # block, NeuronField, lane
    cdef double[:, :, ::1] coefficients  # equal blocks share one entry, which stays in cache
    cdef int32_t[::1] entry_of_block
    cdef int64_t[::1] next_review  # per block: the step at which a GATE must be worked out again
    cdef InputRing ring
    cdef Py_ssize_t size, first_slot
    cdef int32_t first_cell
    cdef int channels, substeps, features
    cdef FastPaths paths
    cdef Loop loop
    cdef Terms terms
    cdef public bint last_channel_is_idle  # it is empty and nothing feeds it
    cdef public int64_t floor_hits

    cdef note_paths(self)
    # Integrate the neurons from firings.first, which begins a block, up to firings.end.
    cdef void advance(self, const Window* window, Firings firings) noexcept nogil


cdef inline void note_spike(Firings firings, int64_t step, int32_t cell) noexcept nogil:
    """Note that a cell fired in the step that began at `step`."""
    cdef Py_ssize_t offset = step - firings.start
    firings.cells[offset, firings.counts[offset]] = cell
    firings.counts[offset] += 1
    firings.busy |= 1ULL << offset
