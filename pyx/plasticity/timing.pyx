"""Pair and triplet STDP (Pfister & Gerstner 2006), as traces of each side's spikes.

At a spike the weight changes, as a fraction of w_max, by

    constant + (the other side's pair trace) (pair + triplet (this side's triplet trace))

with one set of the three amplitudes per side. A spike sees strictly earlier spikes only, so
a simultaneous pair changes nothing, as in NEST.

This file is compiled once for each kind of processor.
"""

cimport cython
from libc.math cimport trunc
from libc.stdint cimport int32_t, int64_t

from .alike cimport depress_scattered, learn_alike, learn_along
from .bus cimport Arrival, book
from .deferred cimport Deferred, defer, settle_matrix, settle_row
from .events cimport Spike, cell_of, first_spike_at, step_of
from .lanes cimport (
    WIDTH, at_least, capped, choose, duo, gather, lanes, larger, load, scatter, smaller, splat,
    store, truncated,
)
from .neurons cimport LANES
from .plasticity cimport (
    ACCUMULATE, ADJACENT, ALL, FIRST, MU_MINUS, MU_PLUS, NEAREST, STOCHASTIC, UNIT, W_MAX, W_MIN,
    PlasticPathway, Terminals,
)
from .posts cimport FEW, Potentiations, add_to_list, foresee_posts, work_off
from .processor cimport out_of_line
from .synapses cimport POST, PRE, Inlet, arrival_row, convert, deliver
from .traces cimport (
    BEFORE, LATEST, LONGEST_SPAN, PAIR, TRIPLET, Traces, add_spike, before, decay,
)

import numpy as np

cdef enum:
    CONSTANT = 2  # the column of a side's amplitudes after PAIR and TRIPLET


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
    cdef bint alike  # whether alike.pxd serves
    cdef bint plain  # and more: the rule is additive, and only potentiates at a postsynaptic spike
    # A plain pair rule with dendritic delays: a step's postsynaptic spikes always come first,
    # so nothing asks for the presynaptic traces as they were before the step.
    cdef bint simplest
    cdef bint is_sparse  # plain, with few synapses on a postsynaptic terminal: see posts.pxd
    cdef double w_min, w_max
    cdef double gains[2][2]  # by side: the pair and the triplet amplitude, as weights
    cdef Py_ssize_t width  # if the weights are a full matrix, its number of columns; else 0
    cdef Py_ssize_t vector_width, stride  # see Outlet.whole_blocks
    cdef Deferred deferred  # its width is 0 unless potentiation is put off
    cdef double[::1] notes  # the memory that it points into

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
        self.posts_commute = self.rounding != STOCHASTIC
        self.alike = (
            pre_traces.uniform and post_traces.uniform and pairing in (ALL, NEAREST)
            and amplitudes.shape[0] == 1 and self.bounds.shape[0] == 1
            and {self.bounds[0, <int>MU_PLUS], self.bounds[0, <int>MU_MINUS]} <= {0, 1}
            and self.rounding == ACCUMULATE
        )
        self.plain = (
            self.alike and not amplitudes[0, :, CONSTANT].any()
            and (amplitudes[0, POST] >= 0).all() and (amplitudes[0, PRE] <= 0).all()
            and self.bounds[0, <int>MU_PLUS] == 0 and self.bounds[0, <int>MU_MINUS] == 0
            and self.write_back_period == 0
        )
        self.simplest = self.plain and not triplets and posts_come_first
        self.w_min = self.bounds[0, <int>W_MIN]
        self.w_max = self.bounds[0, <int>W_MAX]
        self.gains = (amplitudes[0, :, :2] * self.bounds[0, <int>UNIT]).tolist()
        self.find_matrix()
        self.is_sparse = (
            self.plain and not self.width and self.weight.shape[0] < FEW * self.post.start.shape[0]
        )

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
            self.takes_runs = width == 1 and self.simplest and self.w_min >= 0.0
            if self.simplest and width % LANES == 0:
                self.notes = np.zeros(2 * width + height)
                self.deferred = Deferred(
                    &self.weight[0], &self.pre_traces.values[PAIR, 0], &self.notes[0],
                    &self.notes[width], &self.notes[2 * width], 0.0, self.w_max, height, width,
                )

    cdef void settle(self) noexcept nogil:
        settle_matrix(&self.deferred)

    cdef void receive_posts(
        self, const int64_t* items, Py_ssize_t size, int64_t step
    ) noexcept nogil:
        cdef Py_ssize_t i, terminal
        cdef Potentiations listed
        cdef double gain
        if not (self.is_sparse and self.learning and self.pre_traces.latest != step):
            foresee_posts(
                &self.weight[0], self.post, self.pre_traces, self.post_traces, items, size
            )
            for i in range(size):
                self.receive_in_general(POST, <int32_t>items[i], step)
            return
        self.keep_young(step)
        listed.size = 0
        for i in range(size):
            terminal = <int32_t>items[i]
            gain = self.gain(
                POST, self.post_traces, self.pre_traces, terminal, step, step - self.origin
            )
            if not add_to_list(&listed, self.post, terminal, gain):
                work_off(&listed, &self.weight[0], self.w_max, self.post, self.pre_traces)
                self.potentiate(terminal, gain)
        work_off(&listed, &self.weight[0], self.w_max, self.post, self.pre_traces)

    def replay(self, const double[::1] times, const int32_t[::1] sides):
        """Let terminal 0 of each side see these spikes, which may lie between steps, afresh."""
        cdef Py_ssize_t i
        self.pre_traces.forget()
        self.post_traces.forget()
        for i in range(times.shape[0]):
            self.age_by(times[i] - times[max(i - 1, 0)])
            self.respond(sides[i], 0, 0, times[i], 0)

    cdef inline bint is_ordinary(self, int64_t step) noexcept nogil:
        """Whether a presynaptic spike needs no more than its trace and its row brought up."""
        return (
            self.simplest and self.learning and step - self.origin < self.span
            and step > self.post_traces.latest
        )

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        cdef Py_ssize_t age = step - self.origin
        if side == PRE and self.deferred.width:
            settle_row(&self.deferred, terminal)
        if side != PRE or not self.is_ordinary(step):
            self.receive_in_general(side, terminal, step)
            return
        cdef double* trace = &self.pre_traces.values[PAIR, terminal]
        cdef double gain = self.gains[<int>PRE][PAIR] * self.post_traces.factors[PAIR, age]
        trace[0] = self.memory * trace[0] + self.pre_traces.factors[2, age]
        if self.vector_width == self.width != 0:
            self.depress_blocks(terminal * self.width, step, gain, False)
        else:
            self.depress_row(terminal, step, step, gain)

    cdef const Spike* receive_run(
        self, const Spike* spike, Spike limit, const Inlet* inlets
    ) noexcept nogil:
        """`receive` for a single neuron, with all that is constant kept in registers."""
        if not self.is_ordinary(step_of(spike[0])):
            self.receive_in_general(PRE, inlets[cell_of(spike[0])].terminal, step_of(spike[0]))
            return spike + 1
        limit = min(limit, first_spike_at(self.origin + self.span))
        if self.dac.linear and self.dac.quantised and self.outlet.one_delay:
            return self.depress_singly(spike, limit, inlets, True)
        return self.depress_singly(spike, limit, inlets, False)

    cdef inline const Spike* depress_singly(
        self, const Spike* spike, Spike limit, const Inlet* inlets, bint perfect
    ) noexcept nogil:
        """`perfect`: behind a linear DAC, with one delay and no bus."""
        cdef double* traces = &self.pre_traces.values[PAIR, 0]
        cdef double* weights = &self.weight[0]
        cdef const double* growth = &self.pre_traces.factors[2, 0]
        cdef const double* fading = &self.post_traces.factors[PAIR, 0]
        cdef double* column = &self.outlet.ring.amounts[0, self.outlet.slot[0]] if perfect else NULL
        cdef Py_ssize_t i, stride = self.outlet.ring.amounts.shape[1]
        cdef int64_t step, origin = self.origin
        cdef int64_t delay = self.outlet.delay[0], mask = self.outlet.ring.mask
        cdef double w, w_min = self.w_min, memory = self.memory
        cdef double gain = self.gains[<int>PRE][PAIR], other = self.post_traces.values[PAIR, 0]
        cdef int32_t number = inlets[cell_of(spike[0])].pathway
        while True:
            step, i = step_of(spike[0]), inlets[cell_of(spike[0])].terminal
            traces[i] = memory * traces[i] + growth[step - origin]
            w = max(weights[i] + gain * fading[step - origin] * other, w_min)
            weights[i] = w
            if perfect:
                column[((step + delay) & mask) * stride] += self.dac.unit * trunc(
                    min(w * self.dac.codes_per_unit + 0.5, self.dac.top_code)
                )
            else:
                deliver(self.outlet, i, step, convert(self.dac, i, w))
            spike += 1
            if spike[0] >= limit or inlets[cell_of(spike[0])].pathway != number:
                return spike

    cdef out_of_line receive_in_general(
        self, int side, Py_ssize_t terminal, int64_t step
    ) noexcept nogil:
        self.keep_young(step)
        self.respond(side, terminal, step, step, step - self.origin)

    cdef inline void keep_young(self, int64_t step) noexcept nogil:
        if step - self.origin >= self.span:
            self.age_by(step - self.origin)
            self.origin = step

    cdef out_of_line age_by(self, double steps) noexcept nogil:
        self.settle()
        self.pre_traces.age_by(steps)
        self.post_traces.age_by(steps)

    cdef out_of_line respond(
        self, int side, Py_ssize_t terminal, int64_t step, double now, Py_ssize_t age
    ) noexcept nogil:
        cdef bint plain = self.plain and self.learning
        if plain and side == POST and self.pre_traces.latest != now:
            self.respond_plainly(POST, terminal, step, now, age)
        elif plain and side == PRE:
            self.respond_plainly(PRE, terminal, step, now, age)
        elif side == PRE:
            self.write_back(step)
            self.learn(PRE, self.pre, self.pre_traces, self.post_traces, terminal, now, age)
            self.transmit(terminal, step)
        else:
            self.settle()
            self.write_back(step)
            self.learn(POST, self.post, self.post_traces, self.pre_traces, terminal, now, age)

    cdef inline void learn(
        self, int side, Terminals terminals, Traces own, Traces other, Py_ssize_t terminal,
        double now, Py_ssize_t age,
    ) noexcept nogil:
        cdef Py_ssize_t entry, synapse, partner, stride = self.amplitudes.shape[0] > 1
        cdef double pair, latest = own.values[LATEST, terminal]  # perhaps of this very step
        cdef double triplet = (
            before(own, TRIPLET, terminal, now) * decay(own, TRIPLET, terminal, age)
        )
        cdef bint once = self.pairing == ADJACENT or (self.pairing == FIRST and side == POST)
        cdef const double* a = &self.amplitudes[0, side, 0]
        cdef bint singly = self.learning and not self.alike
        if self.learning and self.alike:
            self.learn_together(
                side, terminals, terminal, other, now, a[CONSTANT],
                (a[PAIR] + a[TRIPLET] * triplet) * other.factors[PAIR, age],
            )
        for entry in range(terminals.start[terminal], terminals.start[terminal + singly]):
            synapse = terminals.synapse[entry]
            partner = terminals.partner[entry]
            pair = before(other, PAIR, partner, now) * decay(other, PAIR, partner, age)
            if once and before(other, LATEST, partner, now) < latest:
                pair = 0.0
            a = &self.amplitudes[synapse * stride, side, 0]
            self.adjust(synapse, a[CONSTANT] + pair * (a[PAIR] + a[TRIPLET] * triplet))
        add_spike(own, terminal, now, age, self.memory, own.uniform, 2)

    cdef inline void learn_together(
        self, int side, Terminals terminals, Py_ssize_t terminal, Traces other, double now,
        double constant, double gain,
    ) noexcept nogil:
        cdef double* weight = &self.weight[0]
        cdef const double* bounds = &self.bounds[0, 0]
        cdef const double* trace = &other.values[PAIR, 0]
        cdef Py_ssize_t width = self.width, height = self.pre.start.shape[0] - 1
        if not width or constant != 0.0 or other.latest == now:
            learn_alike(weight, bounds, terminals, terminal, other, now, constant, gain)
        elif side == PRE:
            learn_along(weight + terminal * width, 1, width, bounds, trace, gain)
        else:
            learn_along(weight + terminal, width, height, bounds, trace, gain)

    # The rest is `learn` for plain rules.

    cdef inline void respond_plainly(
        self, int side, Py_ssize_t terminal, int64_t step, double now, Py_ssize_t age
    ) noexcept nogil:
        cdef double gain
        if side == POST:
            gain = self.gain(POST, self.post_traces, self.pre_traces, terminal, now, age)
            if self.deferred.width:
                defer(&self.deferred, terminal, gain)
            else:
                self.potentiate(terminal, gain)
            return
        gain = self.gain(PRE, self.pre_traces, self.post_traces, terminal, now, age)
        self.depress_row(terminal, step, now, gain)

    cdef inline double gain(
        self, int side, Traces own, Traces other, Py_ssize_t terminal, double now, Py_ssize_t age
    ) noexcept nogil:
        """Add the spike to its side's traces, and return the change per unit of the other's."""
        cdef double amplitude = self.gains[side][PAIR]
        if self.triplets:
            amplitude += (
                self.gains[side][TRIPLET] * before(own, TRIPLET, terminal, now)
                * own.factors[TRIPLET, age]
            )
            add_spike(own, terminal, now, age, self.memory, True, 2)
        else:
            add_spike(own, terminal, now, age, self.memory, True, 1)
        return amplitude * other.factors[PAIR, age]

    cdef out_of_line potentiate(self, Py_ssize_t terminal, double gain) noexcept nogil:
        cdef Py_ssize_t i, entry, synapse, height = self.pre.start.shape[0] - 1, width = self.width
        cdef const double* trace = &self.pre_traces.values[PAIR, 0]
        cdef double w_max = self.w_max
        cdef double* column = &self.weight[terminal]
        cdef duo w
        if width:
            for entry in range(0, height - 7, 8):
                for i in range(0, 8, 2):
                    w = gather(column, width) + gather(trace + entry + i, 1) * gain
                    scatter(column, width, capped(w, w_max))
                    column += 2 * width
            for entry in range(height & ~7, height):
                column[0] = min(column[0] + trace[entry] * gain, w_max)
                column += width
            return
        for entry in range(self.post.start[terminal], self.post.start[terminal + 1]):
            synapse = self.post.synapse[entry]
            self.weight[synapse] = min(
                self.weight[synapse] + gain * trace[self.post.partner[entry]], w_max
            )

    cdef inline void depress_and_transmit(
        self, Py_ssize_t synapse, int64_t step, double change
    ) noexcept nogil:
        cdef double w = max(self.weight[synapse] + change, self.w_min)
        self.weight[synapse] = w
        deliver(self.outlet, synapse, step, convert(self.dac, synapse, w))

    cdef out_of_line depress_row(
        self, Py_ssize_t terminal, int64_t step, double now, double gain
    ) noexcept nogil:
        cdef Py_ssize_t entry, partner, first = self.pre.start[terminal]
        cdef bint beside_posts = self.post_traces.latest == now  # which it must not see
        cdef double trace
        if self.width and self.outlet.one_bucket and not beside_posts:
            self.depress_into_outbox(first, step, gain)
            return
        if not self.width:
            depress_scattered(
                &self.weight[0], self.w_min, self.pre, terminal, self.post_traces, now, gain,
                self.post_traces.factors[2, step - self.origin],
            )
            self.transmit(terminal, step)
            return
        if self.vector_width:
            self.depress_blocks(first, step, gain, beside_posts)
        for entry in range(first + self.vector_width, self.pre.start[terminal + 1]):
            partner = self.pre.partner[entry]
            trace = (
                before(self.post_traces, PAIR, partner, now) if beside_posts
                else self.post_traces.values[PAIR, partner]
            )
            self.depress_and_transmit(self.pre.synapse[entry], step, gain * trace)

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
        self, Py_ssize_t first, int64_t step, double gain, bint beside_posts
    ) noexcept nogil:
        """A row of the matrix, a block of neurons at a time."""
        cdef double* weight = &self.weight[first]
        cdef const double* trace = &self.post_traces.values[PAIR, 0]
        cdef double* block = arrival_row(self.outlet, step) + self.outlet.slot[0]
        cdef lanes w, seen, w_min = splat(self.w_min), top_code = splat(self.dac.top_code)
        cdef double unit = self.dac.unit, codes_per_unit = self.dac.codes_per_unit
        cdef bint quantised = self.dac.quantised
        cdef Py_ssize_t part, i = 0, width = self.vector_width, stride = self.stride
        while i < width:
            for part in range(<int>LANES // WIDTH):
                seen = load(trace + i)
                if beside_posts:
                    seen = choose(
                        at_least(load(&self.post_traces.values[LATEST, i]), splat(<double>step)),
                        load(&self.post_traces.values[BEFORE + PAIR, i]), seen,
                    )
                w = larger(load(weight + i) + seen * gain, w_min)
                store(weight + i, w)
                if quantised:
                    w = truncated(smaller(w * codes_per_unit + 0.5, top_code))
                store(block + part * WIDTH, load(block + part * WIDTH) + w * unit)
                i += WIDTH
            block += stride
