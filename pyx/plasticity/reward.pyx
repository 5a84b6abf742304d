"""Reward-modulated STDP (Izhikevich 2007). Times are in steps.

Pairs of spikes move a synapse's eligibility c, and rewards its modulator d. Both decay, and the
weight follows dw/dt = c d. Between events that has a closed form, so each synapse is brought up
to date only when an event reaches it. `s` and `t` point to its rows of the state and the terms.
"""

cimport cython
from libc.math cimport exp, expm1
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free

from .plasticity cimport (
    ADJACENT, ALL, FIRST, Bounds, PlasticPathway, Terminals, bounds_of, dependence,
)
from .synapses cimport PRE, Pathway, convert, deliver, row_for


cpdef enum RewardField:  # columns of the state, which is as it stood at STEP
    WEIGHT
    ELIGIBILITY  # as a fraction of w_max
    MODULATOR  # per ms
    POST_TRACE  # of the spikes before STEP
    PRE_TRACE
    POST_SPIKES  # at STEP
    PRE_SPIKES
    STEP


cpdef enum RewardTerm:  # columns of the terms
    POST_RATE  # of decay, per step
    PRE_RATE
    C_RATE
    D_RATE
    GAIN  # w_max times the time step; zero while learning is off
    LOWEST
    HIGHEST
    A_MINUS
    A_PLUS
    C_MIN
    C_MAX


cdef inline double weight_at(const double* s, const double* t, double now) noexcept nogil:
    """Return the weight at `now`. c d keeps its sign between events, so one clip is enough."""
    cdef double rate = t[<int>C_RATE] + t[<int>D_RATE]
    cdef double slope = t[<int>GAIN] * s[<int>ELIGIBILITY] * s[<int>MODULATOR]
    if slope == 0.0 or now == s[<int>STEP]:
        return s[<int>WEIGHT]
    cdef double w = s[<int>WEIGHT] - slope * expm1((s[<int>STEP] - now) * rate) / rate
    return min(w, t[<int>HIGHEST]) if slope > 0.0 else max(w, t[<int>LOWEST])


cdef inline void advance(double* s, const double* t, double now, int pairing) noexcept nogil:
    """Bring one synapse's state up to `now`."""
    cdef double age = now - s[<int>STEP]
    cdef int side
    if age <= 0.0:
        return
    s[<int>WEIGHT] = weight_at(s, t, now)
    s[<int>ELIGIBILITY] *= exp(-age * t[<int>C_RATE])
    s[<int>MODULATOR] *= exp(-age * t[<int>D_RATE])
    for side in range(2):
        if pairing == ALL:
            s[<int>POST_TRACE + side] += s[<int>POST_SPIKES + side]
        elif s[<int>POST_SPIKES + side]:
            s[<int>POST_TRACE + side] = 1.0
        s[<int>POST_TRACE + side] *= exp(-age * t[<int>POST_RATE + side])
        s[<int>POST_SPIKES + side] = 0.0
    s[<int>STEP] = now


def advance_until(double[:, ::1] state, const double[:, ::1] terms, double now, int pairing):
    """Bring all synapses up to `now`. The arrays are those of RewardPathway.use_rule."""
    cdef Py_ssize_t i
    for i in range(state.shape[0]):
        advance(&state[i, 0], &terms[row_for(i, terms.shape[0]), 0], now, pairing)


@cython.final
cdef class RewardPathway(PlasticPathway):
    """Synapses that learn from rewards.

    `weight` only shows the state, so that looking at it leaves no trace in the result.
    """

    cdef double[:, ::1] state
    cdef const double[:, ::1] terms
    cdef int pairing
    cdef Terminals cells  # the synapses onto each postsynaptic cell

    def use_rule(self, state, terms, pairing, cells):
        """Take the rule.

        state   (n_synapses, RewardField), written
        terms   (n_synapses or 1, RewardTerm), read
        """
        self.state = state
        self.terms = terms
        self.pairing = pairing
        self.cells = cells

    cdef inline const double* terms_of(self, Py_ssize_t i) noexcept nogil:
        return &self.terms[row_for(i, self.terms.shape[0]), 0]

    cdef inline void send_if_due(self, int64_t step) noexcept nogil:
        """Give the chip the weights as they stood at the latest write-back, if one fell due."""
        cdef Py_ssize_t i
        if step >= self.next_write_back:
            step -= step % self.write_back_period
            for i in range(self.sent.shape[0]):
                self.sent[i] = weight_at(&self.state[i, 0], self.terms_of(i), step)
            self.next_write_back = step + self.write_back_period

    cdef void write_back(self, int64_t step) noexcept nogil:
        cdef Py_ssize_t i
        self.send_if_due(step)
        for i in range(self.weight.shape[0]):
            self.weight[i] = weight_at(&self.state[i, 0], self.terms_of(i), step)

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        self.send_if_due(step)
        if side == PRE:
            self.respond(side, self.pre, terminal, step)
        else:
            self.respond(side, self.post, terminal, step)

    cdef inline void respond(
        self, int side, Terminals terminals, Py_ssize_t terminal, int64_t step
    ) noexcept nogil:
        cdef Py_ssize_t entry, i
        cdef double w
        for entry in range(terminals.start[terminal], terminals.start[terminal + 1]):
            i = terminals.synapse[entry]
            self.pair(side, i, step)
            if side == PRE:
                if self.writes_at_pre:
                    self.sent[i] = self.state[i, <int>WEIGHT]
                w = self.sent[i] if self.write_back_period else self.state[i, <int>WEIGHT]
                deliver(self.outlet, i, step, convert(self.dac, i, w))

    cdef inline void pair(self, int side, Py_ssize_t i, int64_t step) noexcept nogil:
        """Change synapse i's eligibility for a spike on this side."""
        cdef double* s = &self.state[i, 0]
        cdef const double* t = self.terms_of(i)
        cdef const Bounds* bounds = bounds_of(self, i)
        cdef double change, top = bounds.w_max
        advance(s, t, step, self.pairing)
        if side == PRE:
            change = -t[<int>A_MINUS] * s[<int>POST_TRACE]
        else:
            change = t[<int>A_PLUS] * s[<int>PRE_TRACE]
        if change > 0.0:
            change *= dependence(top - s[<int>WEIGHT], top, bounds.mu_plus)
        else:
            change *= dependence(s[<int>WEIGHT] - bounds.w_min, top, bounds.mu_minus)
        s[<int>ELIGIBILITY] = min(
            max(s[<int>ELIGIBILITY] + change / top, t[<int>C_MIN]), t[<int>C_MAX]
        )
        s[<int>POST_SPIKES + side] += 1.0
        if self.pairing == ADJACENT or (self.pairing == FIRST and side != PRE):
            s[<int>PRE_TRACE - side] = 0.0

    cdef void reward(self, Py_ssize_t cell, double amount, int64_t step) noexcept nogil:
        """Add to the modulator of every synapse onto a postsynaptic cell."""
        cdef Py_ssize_t entry, i
        self.send_if_due(step)
        for entry in range(self.cells.start[cell], self.cells.start[cell + 1]):
            i = self.cells.synapse[entry]
            advance(&self.state[i, 0], self.terms_of(i), step, self.pairing)
            self.state[i, <int>MODULATOR] += amount


@cython.final
cdef class ModulatorPathway(Pathway):
    """Connections that carry rewards to RewardPathways. Each is a terminal of its own.

    post     (n_connections,), read: the cell that each rewards
    amount   (n_connections,), read: what it adds to the modulator, in 1/ms
    place    (n_targets, n_cells), read: each cell's index in each of the targets, or -1
    """

    cdef const int32_t[::1] post
    cdef const double[::1] amount
    cdef list keep_alive
    cdef void** targets
    cdef const int32_t[:, ::1] place

    def __init__(self, post, amount, targets, place):
        self.post = post
        self.amount = amount
        self.place = place
        self.keep_alive = list(targets)
        self.targets = <void**>calloc(len(self.keep_alive) + 1, sizeof(void*))
        if self.targets == NULL:
            raise MemoryError("no memory left to connect the rewards")
        for k, target in enumerate(self.keep_alive):
            self.targets[k] = <void*>(<RewardPathway?>target)

    def __dealloc__(self):
        free(self.targets)

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        cdef Py_ssize_t k, cell
        for k in range(self.place.shape[0]):
            cell = self.place[k, self.post[terminal]]
            if cell >= 0:
                (<RewardPathway>self.targets[k]).reward(cell, self.amount[terminal], step)
