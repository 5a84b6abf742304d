"""Pair and triplet STDP (Pfister & Gerstner 2006), as traces of each side's spikes.

In the paper's terms, presynaptic spikes leave the traces r1 and r2, and postsynaptic ones o1
and o2. As a fraction of w_max, and with one set of amplitudes for each side, a weight changes by

    constant + o1 (pair + triplet r2)    at a presynaptic spike
    constant + r1 (pair + triplet o2)    at a postsynaptic spike

A spike sees strictly earlier spikes only, so a simultaneous pair changes nothing, as in NEST.
With `counts_coincidences`, such a pair counts as post before pre, as on SpiNNaker.

This is the plain statement of the rule. fast_timing.pyx has its faster variants.
"""

from libc.stdint cimport int32_t

from .paths cimport DECAY_TABLES
from .plasticity cimport ADJACENT, ALL, FIRST, STOCHASTIC, PlasticPathway
from .posts cimport prefetch_posts, prefetch_terminals
from .synapses cimport POST, PRE, row_for
from .traces cimport LATEST, LONGEST_SPAN, PAIR, TRIPLET, add_spike, before, trace_at

import numpy as np

cdef double LARGEST_EXPONENT = 200.0  # stored traces grow by exp(rate * age), and must not overflow


cdef class TimingPathway(PlasticPathway):
    """Synapses under a timing rule, each of which may have its own parameters."""

    def use_rule(self, Traces pre_traces, Traces post_traces, amplitudes, pairing):
        """Take the rule.

        pre_traces, post_traces   of each side's terminals; written
        amplitudes   (n_synapses or 1, 2, 3), read: by side, the fields of Amplitudes
        pairing      a Pairing
        """
        self.pre_traces = pre_traces
        self.post_traces = post_traces
        self.amplitudes = amplitudes
        self.pairing = pairing
        self.memory = 1.0 if pairing == ALL else 0.0
        fastest = max(np.max(pre_traces.rates), np.max(post_traces.rates), 1e-9)
        self.span = min(LONGEST_SPAN, max(1, int(LARGEST_EXPONENT / fastest)))
        self.posts_commute = self.rounding != STOCHASTIC

    cdef void learn_at_pre(self, Py_ssize_t terminal, double now, Py_ssize_t age) noexcept nogil:
        cdef Py_ssize_t entry, synapse, partner
        cdef const Amplitudes* a
        cdef double o1, r2 = trace_at(self.pre_traces, TRIPLET, terminal, now=now, age=age)
        cdef double latest_pre = self.pre_traces.values[LATEST, terminal]  # perhaps of this step
        cdef bint pairs_once = self.pairing == ADJACENT
        cdef double until = sees_before(self, PRE, now)
        for entry in range(self.pre.start[terminal], self.pre.start[terminal + 1]):
            synapse, partner = self.pre.synapse[entry], self.pre.partner[entry]
            o1 = trace_at(self.post_traces, PAIR, partner, now=until, age=age)
            if pairs_once and before(self.post_traces, LATEST, partner, until) < latest_pre:
                o1 = 0.0
            a = amplitudes_at(self, row_for(synapse, self.amplitudes.shape[0]), PRE)
            self.adjust(synapse, a.constant + o1 * (a.pair + a.triplet * r2))

    cdef void learn_at_post(self, Py_ssize_t terminal, double now, Py_ssize_t age) noexcept nogil:
        cdef Py_ssize_t entry, synapse, partner
        cdef const Amplitudes* a
        cdef double r1, o2 = trace_at(self.post_traces, TRIPLET, terminal, now=now, age=age)
        cdef double latest_post = self.post_traces.values[LATEST, terminal]
        cdef bint pairs_once = self.pairing == ADJACENT or self.pairing == FIRST
        for entry in range(self.post.start[terminal], self.post.start[terminal + 1]):
            synapse, partner = self.post.synapse[entry], self.post.partner[entry]
            r1 = trace_at(self.pre_traces, PAIR, partner, now=now, age=age)
            if pairs_once and before(self.pre_traces, LATEST, partner, now) < latest_post:
                r1 = 0.0
            a = amplitudes_at(self, row_for(synapse, self.amplitudes.shape[0]), POST)
            self.adjust(synapse, a.constant + r1 * (a.pair + a.triplet * o2))

    cdef void respond(
        self, int side, Py_ssize_t terminal, int64_t step, double now, Py_ssize_t age
    ) noexcept nogil:
        """Learn from a spike and add it to its traces; pass a presynaptic one on."""
        self.write_back(step)
        if side == PRE:
            if self.learning:
                self.learn_at_pre(terminal, now, age)
            add_spike(self.pre_traces, terminal, now, age=age, memory=self.memory)
            self.transmit(terminal, step)
        else:
            if self.learning:
                self.learn_at_post(terminal, now, age)
            add_spike(self.post_traces, terminal, now, age=age, memory=self.memory)

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        if self.pre_traces.has_table or self.post_traces.has_table:
            self.paths.taken[<int>DECAY_TABLES] = True
        move_origin_if_due(self, step)
        self.respond(side, terminal, step, now=step, age=step - self.origin)

    cdef void receive_posts(
        self, const int64_t* items, Py_ssize_t size, int64_t step
    ) noexcept nogil:
        cdef Py_ssize_t i
        prefetch_posts(self, self.pre_traces, self.post_traces, items=items, size=size)
        for i in range(size):
            TimingPathway.receive(self, POST, <int32_t>items[i], step)

    cdef void prefetch_synapses(self, int side, Py_ssize_t terminal) noexcept nogil:
        if side == PRE:
            PlasticPathway.prefetch_synapses(self, side, terminal)
        else:
            prefetch_terminals(self.post, self.post_traces, terminal, ahead=0)

    cdef void age_by(self, double steps) noexcept nogil:
        """Store the traces for an origin that is so many steps later."""
        self.pre_traces.age_by(steps)
        self.post_traces.age_by(steps)

    def replay(self, const double[::1] times, const int32_t[::1] sides):
        """Forget all spikes, and show these to terminal 0. Their times may lie between steps."""
        cdef Py_ssize_t i
        self.pre_traces.forget()
        self.post_traces.forget()
        for i in range(times.shape[0]):
            self.age_by(times[i] - times[max(i - 1, 0)])
            self.respond(sides[i], terminal=0, step=0, now=times[i], age=0)
