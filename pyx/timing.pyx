"""Pair and triplet STDP (Pfister & Gerstner 2006), as traces of each side's spikes.

At a spike the weight changes, as a fraction of w_max, by

    constant + (the other side's pair trace) (pair + triplet (this side's triplet trace))

with one set of the three amplitudes per side. A spike sees strictly earlier spikes only, so
a simultaneous pair changes nothing, as in NEST.

This file is compiled twice, as `timing` and as `timing_avx2`.
"""

cimport cython
from libc.math cimport INFINITY, exp
from libc.stdint cimport int32_t, int64_t

from .bus cimport Arrival, book
from .lanes cimport gather, lanes, larger, load, scatter, smaller, splat, store, truncated
from .plasticity cimport (
    ACCUMULATE, MU_MINUS, MU_PLUS, UNIT, W_MAX, W_MIN, PlasticPathway, Terminals,
)
from .processor cimport out_of_line
from .synapses cimport POST, PRE, arrival_row, convert, deliver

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
    BEFORE = 3  # add this to a row for its value before the step of the latest spike

cdef enum:
    LONGEST_SPAN = 1024


@cython.final
cdef class Traces:
    """The spike traces of one side's terminals; `rates` are their decay rates per step.

    A trace is stored as it would have stood at the pathway's origin. One factor then brings
    all of them to the present, and no synapse needs an exponential of its own.
    """

    cdef double[:, ::1] values
    cdef double[:, ::1] factors  # rows: the decay of each trace by age, then their inverses
    cdef const double[:, ::1] rates
    cdef bint uniform
    cdef double latest  # of all terminals
    cdef Py_ssize_t only  # the terminal that spiked then, or -1 if there were several

    def __init__(self, values, rates):
        self.values = values
        self.rates = rates
        self.uniform = rates.shape[1] == 1
        self.latest = values[LATEST].max()
        spiked = np.flatnonzero(values[LATEST] == self.latest)
        self.only = spiked[0] if len(spiked) == 1 else -1
        exponents = np.minimum(np.outer(rates[:, 0], np.arange(LONGEST_SPAN)), 700.0)
        self.factors = np.exp(np.vstack([-exponents, exponents]))

    cdef void forget(self) noexcept:
        self.values[:, :] = 0.0
        self.latest = -INFINITY
        self.values[LATEST, :] = -INFINITY
        self.values[BEFORE + LATEST, :] = -INFINITY

    cdef inline double before(self, int row, Py_ssize_t terminal, double now) noexcept nogil:
        """A row's value without the spikes of the present step."""
        return self.values[row + BEFORE * (self.values[LATEST, terminal] == now), terminal]

    cdef inline double decay(self, int row, Py_ssize_t terminal, Py_ssize_t age) noexcept nogil:
        if self.uniform:
            return self.factors[row, age]
        return exp(-self.rates[row, terminal] * age)

    cdef inline void add_spike(
        self, Py_ssize_t terminal, double now, Py_ssize_t age, double memory, bint uniform,
        int rows,
    ) noexcept nogil:
        """`memory` is 1 if a trace keeps its earlier spikes, and 0 if it starts afresh."""
        cdef int row
        if cython.likely(self.values[LATEST, terminal] != now):
            self.values[BEFORE + LATEST, terminal] = self.values[LATEST, terminal]
            for row in range(rows):
                self.values[BEFORE + row, terminal] = self.values[row, terminal]
        for row in range(rows):
            self.values[row, terminal] = memory * self.values[row, terminal] + (
                self.factors[2 + row, age] if uniform else 1.0 / self.decay(row, terminal, age)
            )
        self.only = terminal if self.latest != now or self.only == terminal else -1
        self.values[LATEST, terminal] = self.latest = now

    cdef inline void swap_with_before(self) noexcept nogil:
        """Hide the only spike of the present step from the pair traces, or show it again."""
        self.values[PAIR, self.only], self.values[BEFORE + PAIR, self.only] = (
            self.values[BEFORE + PAIR, self.only], self.values[PAIR, self.only]
        )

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
                self.values[BEFORE + row, terminal] *= factor


@cython.final
cdef class TimingPathway(PlasticPathway):
    """Synapses under a compiled timing rule."""

    cdef Traces pre_traces, post_traces
    cdef const double[:, :, ::1] amplitudes  # synapse (or one row for all), side, term
    cdef int pairing
    cdef bint triplets  # whether the triplet traces are kept up
    cdef double memory
    cdef int64_t span
    cdef public int64_t origin
    # For additive rules whose synapses share all parameters:
    cdef bint plain
    # A plain pair rule with dendritic delays: a step's postsynaptic spikes always come first,
    # so nothing asks for the presynaptic traces as they were before the step.
    cdef bint simplest
    cdef double w_min, w_max
    cdef double gains[2][2]  # by side: the pair and the triplet amplitude, as weights
    cdef Py_ssize_t width  # if the weights are a full matrix, its number of columns; else 0
    cdef bint single  # one neuron, as in a perceptron, behind a perfect DAC and no bus
    cdef Py_ssize_t vector_width, stride  # see Outlet.whole_blocks

    def use_rule(
        self, Traces pre_traces, Traces post_traces, amplitudes, pairing, triplets, posts_come_first
    ):
        self.triplets = triplets
        self.pre_traces = pre_traces
        self.post_traces = post_traces
        self.amplitudes = amplitudes
        self.pairing = pairing
        self.memory = pairing == ALL
        # Stored traces grow by exp(rate * age), which must stay far from overflow.
        fastest = max(np.max(pre_traces.rates), np.max(post_traces.rates), 1e-9)
        self.span = min(LONGEST_SPAN, max(1, int(200.0 / fastest)))
        self.plain = (
            pre_traces.uniform and post_traces.uniform and pairing != ADJACENT
            and amplitudes.shape[0] == 1 and self.bounds.shape[0] == 1
            and not amplitudes[0, :, CONSTANT].any()
            and (amplitudes[0, POST] >= 0).all() and (amplitudes[0, PRE] <= 0).all()
            and self.bounds[0, <int>MU_PLUS] == 0 and self.bounds[0, <int>MU_MINUS] == 0
            and self.rounding == ACCUMULATE and self.write_back_period == 0
        )
        self.simplest = self.plain and not triplets and posts_come_first
        self.w_min = self.bounds[0, <int>W_MIN]
        self.w_max = self.bounds[0, <int>W_MAX]
        self.gains = (amplitudes[0, :, :2] * self.bounds[0, <int>UNIT]).tolist()
        self.find_matrix()

    cdef find_matrix(self):
        height, width = self.pre.start.shape[0] - 1, self.post.start.shape[0] - 1
        size = self.weight.shape[0]
        if (
            size == height * width and np.array_equal(self.pre.synapse, np.arange(size))
            and np.array_equal(self.pre.partner, np.arange(size) % width)
        ):
            self.width = width
            if self.dac.linear and self.w_min >= 0.0:
                self.vector_width, self.stride = self.outlet.whole_blocks(width)
                self.single = width == 1 and self.dac.quantised and self.outlet.one_delay

    def replay(self, const double[::1] times, const int32_t[::1] sides):
        """Let terminal 0 of each side see these spikes, which may lie between steps, afresh."""
        cdef Py_ssize_t i
        self.pre_traces.forget()
        self.post_traces.forget()
        for i in range(times.shape[0]):
            self.age_by(times[i] - times[max(i - 1, 0)])
            self.respond(sides[i], 0, 0, times[i], 0)

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        cdef Py_ssize_t age = step - self.origin
        cdef double gain, w
        if not (
            side == PRE and self.simplest and self.learning and age < self.span
            and step > self.post_traces.latest
        ):
            self.receive_in_general(side, terminal, step)
            return
        self.pre_traces.values[PAIR, terminal] = (
            self.memory * self.pre_traces.values[PAIR, terminal] + self.pre_traces.factors[2, age]
        )
        gain = self.gains[<int>PRE][PAIR] * self.post_traces.factors[PAIR, age]
        if not self.single:
            self.depress_row(terminal, step, gain)
            return
        w = max(self.weight[terminal] + gain * self.post_traces.values[PAIR, 0], self.w_min)
        self.weight[terminal] = w
        arrival_row(self.outlet, step)[self.outlet.slot[0]] += self.dac.unit * (
            <Py_ssize_t>min(w * self.dac.codes_per_unit + 0.5, self.dac.top_code)
        )

    cdef out_of_line receive_in_general(
        self, int side, Py_ssize_t terminal, int64_t step
    ) noexcept nogil:
        if step - self.origin >= self.span:
            self.age_by(step - self.origin)
            self.origin = step
        self.respond(side, terminal, step, step, step - self.origin)

    cdef out_of_line age_by(self, double steps) noexcept nogil:
        self.pre_traces.age_by(steps)
        self.post_traces.age_by(steps)

    cdef out_of_line respond(
        self, int side, Py_ssize_t terminal, int64_t step, double now, Py_ssize_t age
    ) noexcept nogil:
        cdef bint plain = self.plain and self.learning
        if plain and side == POST and self.pre_traces.latest != now:
            self.respond_plainly(POST, terminal, step, now, age)
        elif plain and side == PRE and self.post_traces.latest != now:
            self.respond_plainly(PRE, terminal, step, now, age)
        elif plain and side == PRE and self.post_traces.only >= 0:
            self.post_traces.swap_with_before()
            self.respond_plainly(PRE, terminal, step, now, age)
            self.post_traces.swap_with_before()
        elif side == PRE:
            self.write_back(step)
            self.learn(PRE, self.pre, self.pre_traces, self.post_traces, terminal, now, age)
            self.transmit(terminal, step)
        else:
            self.write_back(step)
            self.learn(POST, self.post, self.post_traces, self.pre_traces, terminal, now, age)

    cdef inline void learn(
        self, int side, Terminals terminals, Traces own, Traces other, Py_ssize_t terminal,
        double now, Py_ssize_t age,
    ) noexcept nogil:
        cdef Py_ssize_t entry, synapse, partner, stride = self.amplitudes.shape[0] > 1
        cdef double pair, latest = own.before(LATEST, terminal, now)
        cdef double triplet = own.before(TRIPLET, terminal, now) * own.decay(TRIPLET, terminal, age)
        cdef const double* a
        for entry in range(terminals.start[terminal], terminals.start[terminal + self.learning]):
            synapse = terminals.synapse[entry]
            partner = terminals.partner[entry]
            pair = other.before(PAIR, partner, now) * other.decay(PAIR, partner, age)
            if self.pairing == ADJACENT and other.before(LATEST, partner, now) < latest:
                pair = 0.0
            a = &self.amplitudes[synapse * stride, side, 0]
            self.adjust(synapse, a[CONSTANT] + pair * (a[PAIR] + a[TRIPLET] * triplet))
        own.add_spike(terminal, now, age, self.memory, own.uniform, 2)

    # The rest is `learn` for plain rules.

    cdef inline void respond_plainly(
        self, int side, Py_ssize_t terminal, int64_t step, double now, Py_ssize_t age
    ) noexcept nogil:
        cdef double gain
        if side == POST:
            gain = self.gain(POST, self.post_traces, self.pre_traces, terminal, now, age)
            self.potentiate(terminal, gain)
            return
        gain = self.gain(PRE, self.pre_traces, self.post_traces, terminal, now, age)
        self.depress_row(terminal, step, gain)

    cdef inline double gain(
        self, int side, Traces own, Traces other, Py_ssize_t terminal, double now, Py_ssize_t age
    ) noexcept nogil:
        """Add the spike to its side's traces, and return the change per unit of the other's."""
        cdef double amplitude = self.gains[side][PAIR]
        if self.triplets:
            amplitude += (
                self.gains[side][TRIPLET] * own.before(TRIPLET, terminal, now)
                * own.factors[TRIPLET, age]
            )
            own.add_spike(terminal, now, age, self.memory, True, 2)
        else:
            own.add_spike(terminal, now, age, self.memory, True, 1)
        return amplitude * other.factors[PAIR, age]

    cdef out_of_line potentiate(self, Py_ssize_t terminal, double gain) noexcept nogil:
        cdef Py_ssize_t entry, synapse, height = self.pre.start.shape[0] - 1, width = self.width
        cdef const double* trace = &self.pre_traces.values[PAIR, 0]
        cdef double w_max = self.w_max
        cdef double* column = &self.weight[terminal]
        cdef lanes w
        if width:
            for entry in range(0, height - 3, 4):
                w = gather(column, width) + load(trace + entry) * gain
                scatter(column, width, smaller(w, splat(w_max)))
                column += 4 * width
            for entry in range(height & ~3, height):
                column[0] = min(column[0] + trace[entry] * gain, w_max)
                column += width
            return
        for entry in range(self.post.start[terminal], self.post.start[terminal + 1]):
            synapse = self.post.synapse[entry]
            self.weight[synapse] = min(
                self.weight[synapse] + gain * trace[self.post.partner[entry]], w_max
            )

    cdef inline void depress_and_transmit(
        self, Py_ssize_t synapse, Py_ssize_t partner, int64_t step, double gain
    ) noexcept nogil:
        cdef double w = self.weight[synapse] + gain * self.post_traces.values[PAIR, partner]
        w = max(w, self.w_min)
        self.weight[synapse] = w
        deliver(self.outlet, synapse, step, convert(self.dac, synapse, w))

    cdef out_of_line depress_row(
        self, Py_ssize_t terminal, int64_t step, double gain
    ) noexcept nogil:
        cdef Py_ssize_t entry, first = self.pre.start[terminal]
        if self.width and self.outlet.one_bucket:
            self.depress_into_outbox(first, step, gain)
            return
        if self.vector_width:
            self.depress_blocks(first, step, gain)
        for entry in range(first + self.vector_width, self.pre.start[terminal + 1]):
            self.depress_and_transmit(self.pre.synapse[entry], self.pre.partner[entry], step, gain)

    cdef inline void depress_into_outbox(
        self, Py_ssize_t first, int64_t step, double gain
    ) noexcept nogil:
        cdef Py_ssize_t i, width = self.width
        cdef Arrival* arrivals = book(self.outlet.outbox, step + self.outlet.delay[0], width)
        cdef double* weight = &self.weight[first]
        cdef const double* trace = &self.post_traces.values[PAIR, 0]
        cdef double w_min = self.w_min
        for i in range(width):
            weight[i] = max(weight[i] + gain * trace[i], w_min)
        for i in range(width if arrivals else 0):
            arrivals[i].amount = convert(self.dac, first + i, weight[i])
            arrivals[i].slot = self.outlet.slot[first + i]

    cdef inline void depress_blocks(
        self, Py_ssize_t first, int64_t step, double gain
    ) noexcept nogil:
        """A row of the matrix, four synapses at a time."""
        cdef double* weight = &self.weight[first]
        cdef const double* trace = &self.post_traces.values[PAIR, 0]
        cdef double* block = arrival_row(self.outlet, step) + self.outlet.slot[0]
        cdef lanes w, w_min = splat(self.w_min), top_code = splat(self.dac.top_code)
        cdef double unit = self.dac.unit, codes_per_unit = self.dac.codes_per_unit
        cdef bint quantised = self.dac.quantised
        cdef Py_ssize_t i, width = self.vector_width, stride = self.stride
        for i in range(0, width, 4):
            w = larger(load(weight + i) + load(trace + i) * gain, w_min)
            store(weight + i, w)
            if quantised:
                w = truncated(smaller(w * codes_per_unit + 0.5, top_code))
            store(block, load(block) + w * unit)
            block += stride
