# The plain timing rule of timing.pyx, which the variants in fast_timing.pyx extend.

from libc.stdint cimport int64_t

from .plasticity cimport PlasticPathway
from .synapses cimport PRE
from .traces cimport Traces


cdef struct Amplitudes:  # of the response to one side's spike, as fractions of w_max
    double pair, triplet, constant


cdef class TimingPathway(PlasticPathway):
    cdef Traces pre_traces, post_traces
    cdef const double[:, :, ::1] amplitudes
    cdef int pairing
    cdef double memory  # 1 if a trace keeps its earlier spikes, and 0 if each starts it afresh
    cdef public int64_t origin  # the step for which the traces are stored
    cdef public bint counts_coincidences  # whether a presynaptic spike sees those of its step
    cdef int64_t span  # steps after which the origin moves

    # `now` is the spike's time, which only replay() puts between steps, and `age` is the number
    # of steps since the origin.
    cdef void respond(
        self, int side, Py_ssize_t terminal, int64_t step, double now, Py_ssize_t age
    ) noexcept nogil
    cdef void learn_at_pre(self, Py_ssize_t terminal, double now, Py_ssize_t age) noexcept nogil
    cdef void learn_at_post(self, Py_ssize_t terminal, double now, Py_ssize_t age) noexcept nogil
    cdef void age_by(self, double steps) noexcept nogil


cdef inline const Amplitudes* amplitudes_at(
    TimingPathway pathway, Py_ssize_t row, int side
) noexcept nogil:
    return <const Amplitudes*>&pathway.amplitudes[row, side, 0]


cdef inline double sees_before(TimingPathway pathway, int side, double now) noexcept nogil:
    """Return the time before which a spike of this side sees those of the other."""
    if pathway.counts_coincidences and side == PRE:
        return now + 0.5
    return now


cdef inline void move_origin_if_due(TimingPathway pathway, int64_t step) noexcept nogil:
    if step - pathway.origin >= pathway.span:
        pathway.age_by(step - pathway.origin)
        pathway.origin = step
