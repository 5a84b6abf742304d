"""Synapses whose weight is a voltage that spikes move and a slow amplifier drives to a rail.

The voltage x runs from 0 at the low rail to 1 at the high one, and times are in steps.
`t` points to a synapse's row of the terms.
"""

cimport cython
from libc.math cimport exp
from libc.stdint cimport int64_t

from .paths cimport SKIPPED_DECAYS
from .plasticity cimport Bounds, PlasticPathway, Terminals, bounds_of
from .synapses cimport PRE, convert, deliver, row_for

cpdef enum BistableField:  # columns of the state
    X  # as it stood at X_STEP, so that looking at it leaves no trace in the result
    X_STEP
    LAST_PRE
    LAST_POST
    CALCIUM  # just after LAST_POST
    DEPLETED  # just after LAST_PRE

cpdef enum BistableTerm:  # columns of the terms; rates are per step
    DIVIDE  # the x that parts the two stable states
    DRIFT
    EASING  # this close to a rail, the drift becomes exponential
    UP
    DOWN
    # of the stop-learning rule
    V_DIVIDE
    CALCIUM_RATE
    CALCIUM_JUMP
    CALCIUM_LOW
    CALCIUM_DOWN
    CALCIUM_UP
    # of the STDP circuit
    UP_RATE
    DOWN_RATE
    PEAK
    DEPLETION
    RECOVERY_RATE
    N_TERMS


cdef inline double drifted(double x, double steps, const double* t) noexcept nogil:
    """Return x after it has drifted towards its rail for so many steps."""
    cdef bint high = x > t[<int>DIVIDE]
    cdef double gap = 1.0 - x if high else x, easing = t[<int>EASING]
    cdef double way = steps * t[<int>DRIFT], straight = min(max(gap - easing, 0.0), way)
    if way == 0.0:
        return x
    gap -= straight
    if way > straight and gap != 0.0:
        gap *= exp((straight - way) / easing)
    return 1.0 - gap if high else gap


def drift_until(double[:, ::1] state, const double[:, ::1] terms, double now):
    """Bring X up to `now`.

    state   (n_synapses, BistableField), written
    terms   (n_synapses or 1, BistableTerm up to EASING), read
    """
    cdef Py_ssize_t i
    cdef const double* t
    for i in range(state.shape[0]):
        t = &terms[row_for(i, terms.shape[0]), 0]
        state[i, <int>X] = drifted(state[i, <int>X], now - state[i, <int>X_STEP], t)
        state[i, <int>X_STEP] = now


cdef class BistablePathway(PlasticPathway):
    """Bistable synapses. `weight` shows x between the bounds, and `sent` what a spike delivers."""

    cdef double[:, ::1] state
    cdef const double[:, ::1] terms

    def use_circuits(self, state, terms):
        """Take the state and the terms.

        state   (n_synapses, BistableField), written
        terms   (n_synapses or 1, BistableTerm), read
        """
        self.state = state
        self.terms = terms

    cdef double jump(self, int side, Py_ssize_t i, const double* t, double now) noexcept nogil:
        """Return by how much a spike on this side moves synapse i's x."""
        return 0.0

    cdef double efficacy(self, double x, const double* t) noexcept nogil:
        """Return where between its bounds a synapse transmits, from 0 to 1."""
        return x

    cdef double release(self, Py_ssize_t i, const double* t, double now) noexcept nogil:
        """Return the share that depression leaves of a presynaptic spike, and deplete."""
        return 1.0

    cdef inline double x_at(self, Py_ssize_t i, const double* t, double now) noexcept nogil:
        if not self.learning:
            return self.state[i, <int>X]
        return drifted(self.state[i, <int>X], now - self.state[i, <int>X_STEP], t)

    cdef inline double scaled(self, Py_ssize_t i, double x) noexcept nogil:
        """Return the weight that lies at x between synapse i's bounds."""
        cdef const Bounds* bounds = bounds_of(self, i)
        return bounds.w_min + x * (bounds.w_max - bounds.w_min)

    cdef void write_back(self, int64_t step) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* t
        cdef double x
        for i in range(self.weight.shape[0]):
            t = &self.terms[row_for(i, self.terms.shape[0]), 0]
            x = self.x_at(i, t, step)
            self.weight[i] = self.scaled(i, x)
            self.sent[i] = self.scaled(i, self.efficacy(x, t))

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        if side == PRE:
            self.respond(side, self.pre, terminal, step)
        else:
            self.respond(side, self.post, terminal, step)

    cdef inline void respond(
        self, int side, Terminals terminals, Py_ssize_t terminal, int64_t step
    ) noexcept nogil:
        cdef Py_ssize_t entry, i
        cdef const double* t
        cdef double x, change
        for entry in range(terminals.start[terminal], terminals.start[terminal + 1]):
            i = terminals.synapse[entry]
            t = &self.terms[row_for(i, self.terms.shape[0]), 0]
            x = self.x_at(i, t, step)
            change = self.jump(side, i, t, now=step)
            if change != 0.0 and self.learning:
                x = min(max(x + change, 0.0), 1.0)
                self.state[i, <int>X], self.state[i, <int>X_STEP] = x, step
            if side == PRE:
                x = self.scaled(i, self.efficacy(x, t)) * self.release(i, t, step)
                deliver(self.outlet, i, step, convert(self.dac, i, x))
            self.state[i, <int>LAST_PRE if side == PRE else <int>LAST_POST] = step


cdef inline bint may_learn(const double* state, const double* t, double now) noexcept nogil:
    """Return False if a synapse's calcium is surely at or below the threshold for learning.

    It has decayed by exp(-y), and exp(y) is at least 1 + y + y^2 / 2. The margin covers rounding.
    """
    cdef double y = t[<int>CALCIUM_RATE] * (now - state[<int>LAST_POST])
    return state[<int>CALCIUM] >= t[<int>CALCIUM_LOW] * (0.999999 + y * (0.999999 + 0.499999 * y))


@cython.final
cdef class StopLearningPathway(BistablePathway):
    """The stop-learning rule of Brader et al. (2007). It reads v at the very step of a spike."""

    cdef list arrays
    cdef const int64_t[::1] membrane  # the address of each synapse's v

    def use_membranes(self, arrays, addresses):
        """Take the address of each synapse's v, and the arrays that those lie in."""
        self.arrays = arrays  # keeps the addresses valid
        self.membrane = addresses

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        if not self.paths.allowed[<int>SKIPPED_DECAYS]:
            BistablePathway.receive(self, side, terminal, step)
            return
        self.paths.taken[<int>SKIPPED_DECAYS] = True
        if side == PRE:
            self.respond_to_pre(terminal, step)
        else:
            self.respond_to_post(terminal, step)

    cdef inline void respond_to_post(self, Py_ssize_t terminal, int64_t step) noexcept nogil:
        """Do `respond` for a postsynaptic spike, with one decay for synapses that are alike."""
        cdef Py_ssize_t entry, i
        cdef const double* t
        cdef double* own
        cdef double exponent, known_exponent = 0.0, decay = 1.0
        for entry in range(self.post.start[terminal], self.post.start[terminal + 1]):
            i = self.post.synapse[entry]
            t, own = &self.terms[row_for(i, self.terms.shape[0]), 0], &self.state[i, 0]
            exponent = -t[<int>CALCIUM_RATE] * (step - own[<int>LAST_POST])
            if exponent != known_exponent:
                known_exponent, decay = exponent, exp(exponent)
            own[<int>CALCIUM] = own[<int>CALCIUM] * decay + t[<int>CALCIUM_JUMP]
            own[<int>LAST_POST] = step

    cdef inline void respond_to_pre(self, Py_ssize_t terminal, int64_t step) noexcept nogil:
        """Do `respond` for a presynaptic spike, without the decays that decide nothing.

        The drift never takes x across the divide, so it matters only if x jumps.
        """
        cdef Py_ssize_t entry, i
        cdef const double* t
        cdef double* own
        cdef double change, weight
        for entry in range(self.pre.start[terminal], self.pre.start[terminal + 1]):
            i = self.pre.synapse[entry]
            t, own = &self.terms[row_for(i, self.terms.shape[0]), 0], &self.state[i, 0]
            if self.learning and may_learn(own, t, step):
                change = StopLearningPathway.jump(self, PRE, i, t, step)
                if change != 0.0:
                    own[<int>X] = min(max(self.x_at(i, t, step) + change, 0.0), 1.0)
                    own[<int>X_STEP] = step
            weight = self.scaled(i, self.efficacy(own[<int>X], t))
            deliver(self.outlet, i, step, convert(self.dac, i, weight))
            own[<int>LAST_PRE] = step

    cdef double efficacy(self, double x, const double* t) noexcept nogil:
        return 1.0 if x > t[<int>DIVIDE] else 0.0

    cdef double jump(self, int side, Py_ssize_t i, const double* t, double now) noexcept nogil:
        cdef double age = now - self.state[i, <int>LAST_POST]
        cdef double calcium = self.state[i, <int>CALCIUM] * exp(-t[<int>CALCIUM_RATE] * age)
        if side != PRE:
            self.state[i, <int>CALCIUM] = calcium + t[<int>CALCIUM_JUMP]
        if side != PRE or calcium <= t[<int>CALCIUM_LOW]:
            return 0.0
        if (<const double*>self.membrane[i])[0] > t[<int>V_DIVIDE]:
            return t[<int>UP] if calcium < t[<int>CALCIUM_UP] else 0.0
        return -t[<int>DOWN] if calcium < t[<int>CALCIUM_DOWN] else 0.0


@cython.final
cdef class StdpCircuitPathway(BistablePathway):
    """The STDP circuit of Indiveri et al. (2006). Two transistors in series flatten its window."""

    cdef double jump(self, int side, Py_ssize_t i, const double* t, double now) noexcept nogil:
        cdef double age = now - self.state[i, <int>LAST_POST if side == PRE else <int>LAST_PRE]
        cdef double limit = t[<int>DOWN if side == PRE else <int>UP]
        cdef double fading = t[<int>PEAK] * exp(
            -age * t[<int>DOWN_RATE if side == PRE else <int>UP_RATE]
        )
        if age == 0.0 or fading == 0.0:
            return 0.0
        return (-limit if side == PRE else limit) * fading / (limit + fading)

    cdef double release(self, Py_ssize_t i, const double* t, double now) noexcept nogil:
        cdef double age = now - self.state[i, <int>LAST_PRE]
        cdef double left = 1.0 - self.state[i, <int>DEPLETED] * exp(-age * t[<int>RECOVERY_RATE])
        self.state[i, <int>DEPLETED] = 1.0 - left * (1.0 - t[<int>DEPLETION])
        return left
