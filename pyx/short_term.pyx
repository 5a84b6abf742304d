"""Synapses whose efficacy the host works out anew for every spike, and sends as its code.

`parameters` has one row per synapse, or a single row for all. Time constants are in steps.
"""

cimport cython
from libc.math cimport exp, expm1, fabs
from libc.stdint cimport int64_t, uint64_t

from .streams cimport uniform
from .synapses cimport Dac, Pathway, convert, deliver

cdef enum:  # columns of the parameters
    USE
    TAU_RECOVERY
    TAU_FACILITATION
    TAU_INACTIVATION
    SITES = 3

cdef enum:  # columns of the state
    U
    AVAILABLE
    ACTIVE
    LAST_STEP


cdef class ShortTermPathway(Pathway):
    """Terminal i feeds the synapses from start[i] up to start[i + 1]."""

    cdef const int64_t[::1] start
    cdef const double[::1] weight
    cdef const double[:, ::1] parameters
    cdef double[:, ::1] state
    cdef uint64_t[::1] stream
    cdef Dac dac

    def __init__(self, outlet, dac, start, weight, parameters, state, stream):
        self.outlet = outlet
        self.dac = dac
        self.start = start
        self.weight = weight
        self.parameters = parameters
        self.state = state
        self.stream = stream

    cdef double efficacy(self, const double* p, double* state, double elapsed) noexcept nogil:
        return 1.0

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        cdef Py_ssize_t i, stride = self.parameters.shape[0] > 1
        cdef double efficacy
        for i in range(self.start[terminal], self.start[terminal + 1]):
            efficacy = self.efficacy(
                &self.parameters[i * stride, 0], &self.state[i, 0], step - self.state[i, LAST_STEP]
            )
            self.state[i, LAST_STEP] = step
            if efficacy > 0.0:
                deliver(self.outlet, i, step, convert(self.dac, i, efficacy * self.weight[i]))


cdef inline double facilitate(const double* p, double* state, double elapsed) noexcept nogil:
    cdef double u = 0.0
    if p[TAU_FACILITATION] > 0.0:
        u = state[U] * exp(-elapsed / p[TAU_FACILITATION])
    state[U] = u + p[USE] * (1.0 - u)
    return state[U]


@cython.final
cdef class UnreliablePathway(ShortTermPathway):
    """Each spike is passed on with a fixed probability."""

    cdef double efficacy(self, const double* p, double* state, double elapsed) noexcept nogil:
        return uniform(&self.stream[0]) < p[USE]


@cython.final
cdef class ResourcePathway(ShortTermPathway):
    """Resources pass from available to active to inactive (Tsodyks, Uziel & Markram 2000)."""

    cdef double efficacy(self, const double* p, double* state, double elapsed) noexcept nogil:
        cdef double recovery = elapsed / p[TAU_RECOVERY]
        cdef double inactivation = elapsed / p[TAU_INACTIVATION]
        cdef double gap = fabs(recovery - inactivation)
        cdef double inactive = (1.0 - state[AVAILABLE] - state[ACTIVE]) * exp(-recovery)
        inactive += (
            state[ACTIVE] * inactivation * exp(-min(recovery, inactivation))
            * (-expm1(-gap) / gap if gap > 0.0 else 1.0)
        )
        cdef double active = state[ACTIVE] * exp(-inactivation)
        cdef double released = facilitate(p, state, elapsed) * (1.0 - active - inactive)
        state[ACTIVE] = active + released
        state[AVAILABLE] = 1.0 - state[ACTIVE] - inactive
        return released


@cython.final
cdef class QuantalPathway(ShortTermPathway):
    """Each release site empties and refills at random (Fuhrmann et al. 2002)."""

    cdef double efficacy(self, const double* p, double* state, double elapsed) noexcept nogil:
        cdef double refill = -expm1(-elapsed / p[TAU_RECOVERY])
        cdef double u = facilitate(p, state, elapsed)
        cdef int _site, filled = <int>state[AVAILABLE], released = 0
        for _site in range(<int>p[SITES] - filled):
            filled += uniform(&self.stream[0]) < refill
        for _site in range(filled):
            released += uniform(&self.stream[0]) < u
        state[AVAILABLE] = filled - released
        return released
