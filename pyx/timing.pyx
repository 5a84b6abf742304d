"""Pair and triplet STDP (Pfister & Gerstner 2006), as traces of each side's spikes.

At a spike the weight changes, as a fraction of w_max, by

    constant + (the other side's pair trace) (pair + triplet (this side's triplet trace))

with one set of the three amplitudes per side. A spike sees strictly earlier spikes only, so
a simultaneous pair changes nothing, as in NEST.
"""

cimport cython
from libc.math cimport exp
from libc.stdint cimport int32_t, int64_t

from .plasticity cimport (
    ACCUMULATE, MU_MINUS, MU_PLUS, UNIT, W_MAX, W_MIN, PlasticPathway, Terminals,
)
from .synapses cimport POST, PRE, convert, deliver

import numpy as np

cpdef enum Pairing:
    ALL
    NEAREST
    ADJACENT

cdef enum:  # rows of the traces, and columns of a side's amplitudes
    PAIR
    TRIPLET
    CONSTANT
    LATEST = 2  # the time of the terminal's latest spike
    FRESH = 3  # spikes of the present step, not yet in the traces

cdef enum:
    LONGEST_SPAN = 256


@cython.final
cdef class Traces:
    """The spike traces of one side's terminals; `rates` are their decay rates per step.

    A trace is stored as it would have stood at the pathway's origin. One factor then brings
    all of them to the present, and no synapse needs an exponential of its own.
    """

    cdef double[:, ::1] values, table
    cdef const double[:, ::1] rates
    cdef int32_t[::1] fresh
    cdef Py_ssize_t n_fresh
    cdef bint uniform
    cdef double fastest

    def __init__(self, values, rates):
        self.values = values
        self.rates = rates
        self.uniform = rates.shape[1] == 1
        self.fastest = rates.max()
        self.table = np.exp(-np.outer(rates[:, 0], np.arange(LONGEST_SPAN)))
        self.fresh = np.empty(values.shape[1], np.int32)
        waiting = np.flatnonzero(values[FRESH])
        self.n_fresh = waiting.size
        np.asarray(self.fresh)[:waiting.size] = waiting

    cdef inline double decay(self, int row, Py_ssize_t terminal, Py_ssize_t age) noexcept nogil:
        if self.uniform:
            return self.table[row, age]
        return exp(-self.rates[row, terminal] * age)

    cdef inline void note(self, Py_ssize_t terminal) noexcept nogil:
        if self.values[FRESH, terminal] == 0.0:
            self.fresh[self.n_fresh] = terminal
            self.n_fresh += 1
        self.values[FRESH, terminal] += 1.0

    cdef inline void commit(self, double time, Py_ssize_t age, bint add) noexcept nogil:
        cdef Py_ssize_t i, terminal
        cdef int row
        for i in range(self.n_fresh):
            terminal = self.fresh[i]
            for row in range(2):
                if add:
                    self.values[row, terminal] += (
                        self.values[FRESH, terminal] / self.decay(row, terminal, age)
                    )
                else:
                    self.values[row, terminal] = 1.0 / self.decay(row, terminal, age)
            self.values[LATEST, terminal] = time
            self.values[FRESH, terminal] = 0.0
        self.n_fresh = 0

    cdef void age_by(self, double steps) noexcept nogil:
        cdef Py_ssize_t terminal
        cdef double factor
        cdef int row
        for row in range(2):
            factor = exp(-self.rates[row, 0] * steps)
            for terminal in range(self.values.shape[1]):
                if not self.uniform:
                    factor = exp(-self.rates[row, terminal] * steps)
                self.values[row, terminal] *= factor


@cython.final
cdef class TimingPathway(PlasticPathway):
    """Synapses under a compiled timing rule."""

    cdef Traces pre_traces, post_traces
    cdef const double[:, :, ::1] amplitudes  # synapse (or one row for all), side, term
    cdef int pairing
    cdef double span
    cdef bint plain
    cdef public double origin, present

    def use_rule(self, Traces pre_traces, Traces post_traces, amplitudes, pairing):
        self.pre_traces = pre_traces
        self.post_traces = post_traces
        self.amplitudes = amplitudes
        self.pairing = pairing
        # Stored traces grow by exp(rate * age), which must stay far from overflow.
        fastest = max(pre_traces.fastest, post_traces.fastest, 1e-9)
        self.span = min(LONGEST_SPAN, max(1.0, 200.0 // fastest))
        self.plain = (
            pre_traces.uniform and post_traces.uniform and pairing != ADJACENT
            and amplitudes.shape[0] == 1 and self.bounds.shape[0] == 1
            and not amplitudes[0, :, CONSTANT].any()
            and (amplitudes[0, POST] >= 0).all() and (amplitudes[0, PRE] <= 0).all()
            and self.bounds[0, <int>MU_PLUS] == 0 and self.bounds[0, <int>MU_MINUS] == 0
            and self.rounding == ACCUMULATE and self.write_back_period == 0
        )

    def replay(self, const double[::1] times, const int32_t[::1] sides):
        """Let terminal 0 of each side see these spikes, which may lie between steps."""
        cdef Py_ssize_t i
        for i in range(times.shape[0]):
            self.move_to(times[i])
            self.move_origin(times[i])
            self.respond(sides[i], 0, 0, 0)

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        if step >= self.next_write_back:
            self.write_back(step)
        self.move_to(step)
        if step - self.origin >= self.span:
            self.move_origin(step)
        self.respond(side, terminal, step, <Py_ssize_t>(step - self.origin))

    cdef inline void move_to(self, double time) noexcept nogil:
        cdef Py_ssize_t age = <Py_ssize_t>(self.present - self.origin)
        if time != self.present:
            self.pre_traces.commit(self.present, age, self.pairing == ALL)
            self.post_traces.commit(self.present, age, self.pairing == ALL)
            self.present = time

    cdef inline void move_origin(self, double time) noexcept nogil:
        self.pre_traces.age_by(time - self.origin)
        self.post_traces.age_by(time - self.origin)
        self.origin = time

    cdef inline void respond(
        self, int side, Py_ssize_t terminal, int64_t step, Py_ssize_t age
    ) noexcept nogil:
        if side == PRE:
            if self.plain and self.learning:
                self.depress_and_transmit(terminal, step, age)
            else:
                self.learn(PRE, self.pre, self.pre_traces, self.post_traces, terminal, age)
                self.transmit(terminal, step)
            self.pre_traces.note(terminal)
        else:
            if self.plain and self.learning:
                self.potentiate(terminal, age)
            else:
                self.learn(POST, self.post, self.post_traces, self.pre_traces, terminal, age)
            self.post_traces.note(terminal)

    cdef void learn(
        self, int side, Terminals terminals, Traces own, Traces other, Py_ssize_t terminal,
        Py_ssize_t age,
    ) noexcept nogil:
        """The rule in full."""
        cdef Py_ssize_t entry, synapse, partner, stride = self.amplitudes.shape[0] > 1
        cdef double triplet = own.values[TRIPLET, terminal] * own.decay(TRIPLET, terminal, age)
        cdef double pair
        cdef const double* a
        if not self.learning:
            return
        for entry in range(terminals.start[terminal], terminals.start[terminal + 1]):
            synapse = terminals.synapse[entry]
            partner = terminals.partner[entry]
            pair = other.values[PAIR, partner] * other.decay(PAIR, partner, age)
            if (
                self.pairing == ADJACENT
                and other.values[LATEST, partner] < own.values[LATEST, terminal]
            ):
                pair = 0.0
            a = &self.amplitudes[synapse * stride, side, 0]
            self.adjust(synapse, a[CONSTANT] + pair * (a[PAIR] + a[TRIPLET] * triplet))

    # The two methods below are `learn` for additive rules whose synapses share all parameters.

    cdef inline double gain(
        self, int side, Traces own, Traces other, Py_ssize_t terminal, Py_ssize_t age
    ) noexcept nogil:
        cdef double triplet = own.values[TRIPLET, terminal] * own.table[TRIPLET, age]
        return (
            (self.amplitudes[0, side, PAIR] + self.amplitudes[0, side, TRIPLET] * triplet)
            * (other.table[PAIR, age] * self.bounds[0, <int>UNIT])
        )

    cdef inline void potentiate(self, Py_ssize_t terminal, Py_ssize_t age) noexcept nogil:
        cdef double gain = self.gain(POST, self.post_traces, self.pre_traces, terminal, age)
        cdef double w_max = self.bounds[0, <int>W_MAX]
        cdef Py_ssize_t entry, synapse
        for entry in range(self.post.start[terminal], self.post.start[terminal + 1]):
            synapse = self.post.synapse[entry]
            self.weight[synapse] = min(
                self.weight[synapse]
                + gain * self.pre_traces.values[PAIR, self.post.partner[entry]],
                w_max,
            )

    cdef inline void depress_and_transmit(
        self, Py_ssize_t terminal, int64_t step, Py_ssize_t age
    ) noexcept nogil:
        cdef double gain = self.gain(PRE, self.pre_traces, self.post_traces, terminal, age)
        cdef double w, w_min = self.bounds[0, <int>W_MIN]
        cdef Py_ssize_t entry, synapse
        for entry in range(self.pre.start[terminal], self.pre.start[terminal + 1]):
            synapse = self.pre.synapse[entry]
            w = max(
                self.weight[synapse]
                + gain * self.post_traces.values[PAIR, self.pre.partner[entry]],
                w_min,
            )
            self.weight[synapse] = w
            deliver(self.outlet, synapse, step, convert(self.dac, synapse, w))
