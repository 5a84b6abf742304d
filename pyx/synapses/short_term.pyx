"""Synapses whose efficacy the host works out anew for every spike, and sends as its code.

Times are in steps. `p` and `state` point to one synapse's parameters and state.
"""

cimport cython
from libc.math cimport exp, expm1, fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from .paths cimport SHARED_RESOURCES
from .streams cimport uniform
from .synapses cimport Dac, Pathway, convert, deliver, row_for

cdef enum:  # columns of the parameters
    USE
    TAU_RECOVERY
    TAU_FACILITATION
    TAU_INACTIVATION
    SITES = 3  # quantal synapses have this in place of the last

cpdef enum Resource:  # columns of the state, which is as it stood at LAST_STEP
    U
    AVAILABLE
    ACTIVE
    LAST_STEP


cdef class ShortTermPathway(Pathway):
    """Synapses with short-term dynamics. For catch_up() alone, the first four may be None.

    start        (n_terminals + 1,), read: where each terminal's synapses begin
    weight       (n_synapses,), read: the magnitude at an efficacy of 1
    parameters   (n_synapses or 1, 1 or 4), read
    state        (n_synapses, Resource), written
    stream       (1,), written: the random stream of release
    """

    cdef const int64_t[::1] start
    cdef const double[::1] weight
    cdef const double[:, ::1] parameters
    cdef double[:, ::1] state
    cdef uint64_t[::1] stream
    cdef Dac dac

    def __init__(self, outlet, dac, start, weight, parameters, state, stream):
        self.outlet = outlet
        if outlet is not None:
            self.paths = self.outlet.paths
        self.dac = dac
        self.start = start
        self.weight = weight
        self.parameters = parameters
        self.state = state
        self.stream = stream

    def catch_up(self, int64_t step):
        """Bring the state up to a step at which there is no spike."""
        cdef Py_ssize_t i
        cdef double elapsed
        for i in range(self.state.shape[0]):
            elapsed = step - self.state[i, <int>LAST_STEP]
            if elapsed > 0.0:
                self.recover(parameters_of(self, i), &self.state[i, 0], elapsed)
                self.state[i, <int>LAST_STEP] = step

    cdef void recover(self, const double* p, double* state, double elapsed) noexcept nogil:
        """Advance a synapse's state by a time without spikes."""
        pass

    cdef double efficacy(self, const double* p, double* state, double elapsed) noexcept nogil:
        """Advance a synapse's state to a spike and through it, and return what is released."""
        return 1.0

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        cdef Py_ssize_t i
        cdef double efficacy, elapsed
        for i in range(self.start[terminal], self.start[terminal + 1]):
            elapsed = step - self.state[i, <int>LAST_STEP]
            efficacy = self.efficacy(parameters_of(self, i), &self.state[i, 0], elapsed)
            self.state[i, <int>LAST_STEP] = step
            send(self, i, step, efficacy)


cdef inline const double* parameters_of(ShortTermPathway pathway, Py_ssize_t i) noexcept nogil:
    return &pathway.parameters[row_for(i, pathway.parameters.shape[0]), 0]


cdef inline void send(
    ShortTermPathway pathway, Py_ssize_t i, int64_t step, double efficacy
) noexcept nogil:
    """Deliver synapse i's event, or count it as withheld if nothing was released."""
    if efficacy > 0.0:
        deliver(pathway.outlet, i, step, convert(pathway.dac, i, efficacy * pathway.weight[i]))
    else:
        pathway.outlet.withheld[i] += 1


cdef inline bint are_equal(const double* a, const double* b) noexcept nogil:
    """Return whether two rows of four numbers are equal."""
    return (a[0] == b[0]) & (a[1] == b[1]) & (a[2] == b[2]) & (a[3] == b[3])


cdef inline double faded_use(const double* p, const double* state, double elapsed) noexcept nogil:
    if p[TAU_FACILITATION] > 0.0:
        return state[<int>U] * exp(-elapsed / p[TAU_FACILITATION])
    return 0.0


cdef inline double facilitate(const double* p, double* state, double elapsed) noexcept nogil:
    """Raise the use for a spike, and return it."""
    cdef double u = faded_use(p, state, elapsed)
    state[<int>U] = u + p[USE] * (1.0 - u)
    return state[<int>U]


cdef inline double inactivate(const double* p, double* state, double elapsed) noexcept nogil:
    """Let the active resources decay, and return the inactive ones."""
    cdef double recovery = elapsed / p[TAU_RECOVERY], inactivation = elapsed / p[TAU_INACTIVATION]
    cdef double gap = fabs(recovery - inactivation), active = state[<int>ACTIVE]
    cdef double unrecovered = exp(-recovery), still_active = exp(-inactivation)
    state[<int>ACTIVE] = active * still_active
    return (1.0 - state[<int>AVAILABLE] - active) * unrecovered + (
        active * inactivation * max(unrecovered, still_active)
        * (-expm1(-gap) / gap if gap > 0.0 else 1.0)
    )


@cython.final
cdef class UnreliablePathway(ShortTermPathway):
    """Each spike is passed on with a fixed probability."""

    cdef double efficacy(self, const double* p, double* state, double elapsed) noexcept nogil:
        return 1.0 if uniform(&self.stream[0]) < p[USE] else 0.0


@cython.final
cdef class ResourcePathway(ShortTermPathway):
    """Resources pass from available to active to inactive (Tsodyks, Uziel & Markram 2000)."""

    cdef void recover(self, const double* p, double* state, double elapsed) noexcept nogil:
        cdef double inactive = inactivate(p, state, elapsed)
        state[<int>AVAILABLE] = 1.0 - state[<int>ACTIVE] - inactive
        state[<int>U] = faded_use(p, state, elapsed)

    cdef double efficacy(self, const double* p, double* state, double elapsed) noexcept nogil:
        cdef double inactive = inactivate(p, state, elapsed)
        cdef double released = facilitate(p, state, elapsed) * (1.0 - state[<int>ACTIVE] - inactive)
        state[<int>ACTIVE] += released
        state[<int>AVAILABLE] = 1.0 - state[<int>ACTIVE] - inactive
        return released

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        """Reuse a synapse's result for the next, if that has the same parameters and state."""
        if not self.paths.allowed[<int>SHARED_RESOURCES]:
            ShortTermPathway.receive(self, side, terminal, step)
            return
        cdef Py_ssize_t i, n_worked_out = 0
        cdef double before[4]
        cdef double after[4]
        cdef double* state
        cdef const double* known = NULL
        cdef const double* p
        cdef double efficacy = 0.0
        for i in range(self.start[terminal], self.start[terminal + 1]):
            state, p = &self.state[i, 0], parameters_of(self, i)
            if not ((known == p or known and are_equal(known, p)) and are_equal(before, state)):
                known = p
                n_worked_out += 1
                memcpy(before, state, sizeof(before))
                memcpy(after, state, sizeof(after))
                efficacy = self.efficacy(p, after, step - after[<int>LAST_STEP])
                after[<int>LAST_STEP] = step
            memcpy(state, after, sizeof(after))
            send(self, i, step, efficacy)
        if n_worked_out < self.start[terminal + 1] - self.start[terminal]:
            self.paths.taken[<int>SHARED_RESOURCES] = True


@cython.final
cdef class QuantalPathway(ShortTermPathway):
    """Each release site empties and refills at random (Fuhrmann et al. 2002)."""

    cdef inline int refill(self, const double* p, double* state, double elapsed) noexcept nogil:
        """Return how many sites are filled after this time."""
        cdef double chance = -expm1(-elapsed / p[TAU_RECOVERY])
        cdef int _site, filled = <int>state[<int>AVAILABLE]
        for _site in range(<int>p[SITES] - filled):
            if uniform(&self.stream[0]) < chance:
                filled += 1
        return filled

    cdef void recover(self, const double* p, double* state, double elapsed) noexcept nogil:
        state[<int>AVAILABLE] = self.refill(p, state, elapsed)
        state[<int>U] = faded_use(p, state, elapsed)

    cdef double efficacy(self, const double* p, double* state, double elapsed) noexcept nogil:
        cdef double u = facilitate(p, state, elapsed)
        cdef int _site, filled = self.refill(p, state, elapsed), released = 0
        for _site in range(filled):
            if uniform(&self.stream[0]) < u:
                released += 1
        state[<int>AVAILABLE] = filled - released
        return released
