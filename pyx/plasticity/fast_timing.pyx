"""Faster variants of the timing rule in timing.pyx, of which `fastest_variant` chooses one.

    SharedRulePathway               all synapses have the same parameters
      AdditivePathway               and the rule is additive, with one sign for each side
        SparsePathway               and a postsynaptic terminal has few synapses
        MatrixPathway               and the weights are a full matrix
          DeferredPathway           of whole blocks, under a pair rule with dendritic delays
          SingleNeuronPathway       of one column, under such a rule

The first two multiply in their own order, so their last bits differ from the plain rule's. The
others give the same bits as AdditivePathway.

This file is compiled once for each kind of processor.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t

from .bus cimport Arrival, book
from .codes cimport nearest_code_as_double, nearest_codes
from .deferred cimport Deferred, defer, settle_matrix, settle_row
from .events cimport Spike, cell_of, first_spike_at, step_of
from .lanes cimport (
    WIDTH, at_least, capped, choose, duo, gather, lanes, larger, load, scatter, splat, store,
)
from .neurons cimport LANES
from .paths cimport (
    ADDITIVE_RULE, DEFERRED_POTENTIATION, MATRIX_LEARNING, SHARED_RULE, SINGLE_NEURON_LEARNING,
    SPARSE_LEARNING,
)
from .plasticity cimport ACCUMULATE, ALL, NEAREST, Bounds, Terminals, bounds_of
from .posts cimport FEW, Potentiations, add_to_list, potentiate_listed, prefetch_terminals
from .shared_rule cimport depress_scattered, learn_along, learn_scattered
from .synapses cimport POST, PRE, SoleRoute, arrival_row, convert, deliver
from .timing cimport Amplitudes, TimingPathway, amplitudes_at, move_origin_if_due, sees_before
from .traces cimport (
    BEFORE, GROWTH, LATEST, PAIR, TRIPLET, Traces, add_spike, add_tabled_spike, before, trace_at,
)

import numpy as np


def fastest_variant(TimingPathway plain, bint has_triplets, bint posts_come_first):
    """Return the fastest pathway that is allowed and follows the rule of `plain`, on its arrays.

    `posts_come_first` says that every synapse has a dendritic delay. Within a step, it then sees
    the postsynaptic spikes before the presynaptic ones.
    """
    if not (plain.paths.allows(SHARED_RULE) and shares_parameters(plain)):
        return plain
    cdef Py_ssize_t width = matrix_width(plain)
    if not (plain.paths.allows(ADDITIVE_RULE) and is_additive(plain)):
        return SharedRulePathway(plain, width)
    cdef bint is_ordered = posts_come_first and not has_triplets
    if not (width and plain.paths.allows(MATRIX_LEARNING)):
        is_sparse = plain.weight.shape[0] < FEW * plain.post.start.shape[0]
        kind = AdditivePathway
        if is_sparse and plain.paths.allows(SPARSE_LEARNING):
            kind = SparsePathway
    elif is_ordered and width % LANES == 0 and plain.paths.allows(DEFERRED_POTENTIATION):
        kind = DeferredPathway
    elif is_ordered and width == 1 and plain.paths.allows(SINGLE_NEURON_LEARNING):
        kind = SingleNeuronPathway
    else:
        kind = MatrixPathway
    return kind(plain, width, has_triplets, is_ordered)


cdef bint shares_parameters(TimingPathway plain):
    cdef const Bounds* bounds = bounds_of(plain, 0)
    return (
        plain.pre_traces.has_table and plain.post_traces.has_table
        and plain.amplitudes.shape[0] == 1 and plain.bounds.shape[0] == 1
        and plain.pairing in (ALL, NEAREST) and plain.rounding == ACCUMULATE
        and bounds.mu_plus in (0.0, 1.0) and bounds.mu_minus in (0.0, 1.0)
    )


cdef bint is_additive(TimingPathway plain):
    """Return whether postsynaptic spikes only add to a weight, and presynaptic ones subtract."""
    cdef const Bounds* bounds = bounds_of(plain, 0)
    cdef const Amplitudes* pre = amplitudes_at(plain, 0, PRE)
    cdef const Amplitudes* post = amplitudes_at(plain, 0, POST)
    return (
        bounds.mu_plus == 0.0 and bounds.mu_minus == 0.0 and plain.write_back_period == 0
        and not plain.counts_coincidences
        and post.constant == 0.0 and post.pair >= 0.0 and post.triplet >= 0.0
        and pre.constant == 0.0 and pre.pair <= 0.0 and pre.triplet <= 0.0
    )


cdef Py_ssize_t matrix_width(TimingPathway plain):
    """Return the number of columns if the weights are a full matrix in row order, or else 0."""
    height, width = plain.pre.start.shape[0] - 1, plain.post.start.shape[0] - 1
    size = plain.weight.shape[0]
    is_matrix = (
        size == height * width and np.array_equal(plain.pre.synapse, np.arange(size))
        and np.array_equal(plain.pre.partner, np.arange(size) % width)
    )
    return width if is_matrix else 0


cdef class SharedRulePathway(TimingPathway):
    """Works out once for each spike what its synapses have in common."""

    cdef Py_ssize_t width  # see matrix_width

    def __init__(self, TimingPathway plain, width):
        super().__init__(
            plain.outlet, plain.dac, plain.pre, plain.post, plain.weight, plain.sent, plain.bounds,
            plain.rounding, plain.write_back_period, plain.stream,
        )
        self.pre_traces, self.post_traces = plain.pre_traces, plain.post_traces
        self.amplitudes = plain.amplitudes
        self.pairing, self.memory = plain.pairing, plain.memory
        self.origin, self.span = plain.origin, plain.span
        self.posts_commute = plain.posts_commute
        self.counts_coincidences = plain.counts_coincidences
        self.width = width

    cdef void respond(
        self, int side, Py_ssize_t terminal, int64_t step, double now, Py_ssize_t age
    ) noexcept nogil:
        self.paths.taken[<int>SHARED_RULE] = True
        self.write_back(step)
        if side == PRE:
            self.learn(PRE, self.pre, self.pre_traces, self.post_traces, terminal, now, age)
            self.transmit(terminal, step)
        else:
            self.settle()
            self.learn(POST, self.post, self.post_traces, self.pre_traces, terminal, now, age)

    cdef inline void learn(
        self, int side, Terminals terminals, Traces own, Traces other, Py_ssize_t terminal,
        double now, Py_ssize_t age,
    ) noexcept nogil:
        """Change a terminal's weights, and add its spike to the traces of its `own` side."""
        cdef const Amplitudes* a = amplitudes_at(self, 0, side)
        cdef const Bounds* bounds = bounds_of(self, 0)
        cdef double* weight = &self.weight[0]
        cdef const double* trace = &other.values[PAIR, 0]
        cdef Py_ssize_t width = self.width, height = self.pre.start.shape[0] - 1
        cdef double triplet = trace_at(own, TRIPLET, terminal, now=now, age=age)
        cdef double gain = (a.pair + a.triplet * triplet) * other.factors[PAIR, age]
        add_spike(own, terminal, now, age=age, memory=self.memory)
        if not self.learning:
            return
        cdef double until = sees_before(self, side, now)
        if not width or a.constant != 0.0 or other.latest == until:
            learn_scattered(
                weight, bounds, terminals, terminal=terminal, other=other, now=until,
                constant=a.constant, gain=gain,
            )
        elif side == PRE:
            learn_along(weight + terminal * width, bounds, trace, stride=1, size=width, gain=gain)
        else:
            learn_along(weight + terminal, bounds, trace, stride=width, size=height, gain=gain)


cdef class AdditivePathway(SharedRulePathway):
    """Adds a gain times the partner's trace to each weight, and clips it at one bound.

    Its loops clip whether there was a change or not. The rule leaves an unchanged weight where it
    is, so a slower loop with the same arithmetic serves while any weight is out of bounds.
    """

    cdef public bint out_of_bounds  # whether any weight may be
    cdef bint has_triplets
    # A pair rule whose postsynaptic spikes come first in a step. Nothing then asks for the
    # presynaptic traces as they were before the step.
    cdef bint is_ordered
    cdef double w_min, w_max
    cdef double pair_gain[2]  # by side: the amplitude as a weight
    cdef double triplet_gain[2]

    def __init__(self, TimingPathway plain, width, has_triplets, is_ordered):
        super().__init__(plain, width)
        cdef const Bounds* bounds = bounds_of(self, 0)
        cdef int side
        self.has_triplets = has_triplets
        self.is_ordered = is_ordered
        self.w_min, self.w_max = bounds.w_min, bounds.w_max
        for side in range(2):
            self.pair_gain[side] = amplitudes_at(self, 0, side).pair * bounds.unit
            self.triplet_gain[side] = amplitudes_at(self, 0, side).triplet * bounds.unit
        self.out_of_bounds = any_out_of_bounds(self)

    def has_weight_out_of_bounds(self):
        """Return what `out_of_bounds` must be set to after the weights were changed outside."""
        return any_out_of_bounds(self)

    cdef void age_by(self, double steps) noexcept nogil:
        self.settle()
        TimingPathway.age_by(self, steps)
        if self.out_of_bounds:
            self.out_of_bounds = any_out_of_bounds(self)

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        cdef double gain
        if side == PRE and is_ordinary(self, step):
            gain = add_ordinary_spike(self, terminal, step)
            self.depress(terminal, step, now=step, gain=gain)
        else:
            TimingPathway.receive(self, side, terminal, step)

    cdef void respond(
        self, int side, Py_ssize_t terminal, int64_t step, double now, Py_ssize_t age
    ) noexcept nogil:
        cdef double gain
        if not self.learning or (side == POST and self.pre_traces.latest == now):
            SharedRulePathway.respond(self, side, terminal, step, now, age)
        elif side == PRE:
            gain = take_spike(self, PRE, self.pre_traces, self.post_traces, terminal, now, age)
            if self.out_of_bounds:
                self.change_with_care(self.pre, terminal, self.post_traces, now=now, gain=gain)
                self.transmit(terminal, step)
            else:
                self.depress(terminal, step, now=now, gain=gain)
        else:
            gain = take_spike(self, POST, self.post_traces, self.pre_traces, terminal, now, age)
            if self.out_of_bounds:
                self.change_with_care(self.post, terminal, self.pre_traces, now=now, gain=gain)
            else:
                self.potentiate(terminal, gain)

    cdef void change_with_care(
        self, Terminals terminals, Py_ssize_t terminal, Traces other, double now, double gain
    ) noexcept nogil:
        """Change a terminal's weights, and clip only those that change."""
        cdef Py_ssize_t entry, synapse
        cdef double change
        self.paths.taken[<int>ADDITIVE_RULE] = True
        for entry in range(terminals.start[terminal], terminals.start[terminal + 1]):
            synapse = terminals.synapse[entry]
            change = gain * before(other, PAIR, terminals.partner[entry], now)
            if change > 0.0:
                self.weight[synapse] = min(self.weight[synapse] + change, self.w_max)
            elif change < 0.0:
                self.weight[synapse] = max(self.weight[synapse] + change, self.w_min)

    cdef void potentiate(self, Py_ssize_t terminal, double gain) noexcept nogil:
        """Add gain times its presynaptic trace to each weight of a postsynaptic terminal."""
        cdef Py_ssize_t entry, synapse
        cdef const double* trace = &self.pre_traces.values[PAIR, 0]
        cdef double w_max = self.w_max
        self.paths.taken[<int>ADDITIVE_RULE] = True
        for entry in range(self.post.start[terminal], self.post.start[terminal + 1]):
            synapse = self.post.synapse[entry]
            self.weight[synapse] = min(
                self.weight[synapse] + gain * trace[self.post.partner[entry]], w_max
            )

    cdef void depress(
        self, Py_ssize_t terminal, int64_t step, double now, double gain
    ) noexcept nogil:
        """Add gain times its postsynaptic trace to each weight of a terminal, and transmit."""
        self.paths.taken[<int>ADDITIVE_RULE] = True
        depress_scattered(
            &self.weight[0], self.w_min, self.pre, terminal=terminal, other=self.post_traces,
            now=now, gain=gain,
            one_spike=self.post_traces.factors[GROWTH + PAIR, step - self.origin],
        )
        self.transmit(terminal, step)


cdef bint any_out_of_bounds(AdditivePathway pathway) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(pathway.weight.shape[0]):
        if not pathway.w_min <= pathway.weight[i] <= pathway.w_max:
            return True
    return False


cdef inline bint is_ordinary(AdditivePathway pathway, int64_t step) noexcept nogil:
    """Return whether a presynaptic spike changes no more than its pair trace and its weights."""
    return (
        pathway.is_ordered and pathway.learning and not pathway.out_of_bounds
        and step - pathway.origin < pathway.span and step > pathway.post_traces.latest
    )


cdef inline double add_ordinary_spike(
    AdditivePathway pathway, Py_ssize_t terminal, int64_t step
) noexcept nogil:
    """Do what `take_spike` does, for a presynaptic spike that `is_ordinary`."""
    cdef Py_ssize_t age = step - pathway.origin
    cdef double* trace = &pathway.pre_traces.values[PAIR, terminal]
    trace[0] = pathway.memory * trace[0] + pathway.pre_traces.factors[GROWTH + PAIR, age]
    return pathway.pair_gain[<int>PRE] * pathway.post_traces.factors[PAIR, age]


cdef inline double take_spike(
    AdditivePathway pathway, int side, Traces own, Traces other, Py_ssize_t terminal, double now,
    Py_ssize_t age,
) noexcept nogil:
    """Add a spike to its side's traces, and return the change per unit of the other side's."""
    cdef double amplitude = pathway.pair_gain[side]
    if pathway.has_triplets:
        amplitude += (
            pathway.triplet_gain[side] * before(own, TRIPLET, terminal, now)
            * own.factors[TRIPLET, age]
        )
        add_tabled_spike(own, terminal, now, age=age, memory=pathway.memory, n_traces=2)
    else:
        add_tabled_spike(own, terminal, now, age=age, memory=pathway.memory, n_traces=1)
    return amplitude * other.factors[PAIR, age]


@cython.final
cdef class SparsePathway(AdditivePathway):
    """Potentiates for all postsynaptic spikes of a step in one loop; see posts.pxd."""

    cdef void receive_posts(
        self, const int64_t* items, Py_ssize_t size, int64_t step
    ) noexcept nogil:
        cdef Py_ssize_t i, terminal, age
        cdef Potentiations listed
        cdef double gain
        if not self.learning or self.out_of_bounds or self.pre_traces.latest == step:
            TimingPathway.receive_posts(self, items, size, step)
            return
        self.paths.taken[<int>SPARSE_LEARNING] = True
        move_origin_if_due(self, step)
        age = step - self.origin
        listed.size = 0
        for i in range(size):
            terminal = <int32_t>items[i]
            prefetch_terminals(self.post, self.post_traces, terminal, ahead=1)
            gain = take_spike(self, POST, self.post_traces, self.pre_traces, terminal, step, age)
            if not add_to_list(&listed, self.post, terminal, gain):
                potentiate_listed(&listed, self, self.pre_traces, w_max=self.w_max)
                self.potentiate(terminal, gain)
        potentiate_listed(&listed, self, self.pre_traces, w_max=self.w_max)


cdef class MatrixPathway(AdditivePathway):
    """Walks along the rows and columns of the weights, with no look-up for each synapse."""

    cdef Py_ssize_t vector_width, block_stride  # see Outlet.whole_blocks

    def __init__(self, TimingPathway plain, width, has_triplets, is_ordered):
        super().__init__(plain, width, has_triplets, is_ordered)
        if self.dac.linear and self.w_min >= 0.0:
            self.vector_width, self.block_stride = self.outlet.whole_blocks(width)

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        receive_in_matrix(self, side, terminal, step)

    cdef void potentiate(self, Py_ssize_t terminal, double gain) noexcept nogil:
        cdef Py_ssize_t i, row, height = self.pre.start.shape[0] - 1, width = self.width
        cdef const double* trace = &self.pre_traces.values[PAIR, 0]
        cdef double w_max = self.w_max
        cdef double* column = &self.weight[terminal]
        cdef duo w
        self.paths.taken[<int>MATRIX_LEARNING] = True
        for row in range(0, height - 7, 8):  # eight rows at a time, in twos
            for i in range(0, 8, 2):
                w = gather(column, width) + gather(trace + row + i, 1) * gain
                scatter(column, width, capped(w, w_max))
                column += 2 * width
        for row in range(height - height % 8, height):
            column[0] = min(column[0] + trace[row] * gain, w_max)
            column += width

    cdef void depress(
        self, Py_ssize_t terminal, int64_t step, double now, double gain
    ) noexcept nogil:
        cdef Py_ssize_t column, synapse, first = terminal * self.width
        cdef bint beside_posts = self.post_traces.latest == now  # which it must not see
        cdef double trace, w
        self.paths.taken[<int>MATRIX_LEARNING] = True
        if self.outlet.one_bucket and not beside_posts:
            depress_into_outbox(self, first, step, gain=gain)
            return
        if self.vector_width:
            depress_blocks(self, first, step, gain=gain, beside_posts=beside_posts)
        for column in range(self.vector_width, self.width):
            if beside_posts:
                trace = before(self.post_traces, PAIR, column, now)
            else:
                trace = self.post_traces.values[PAIR, column]
            synapse = first + column
            w = max(self.weight[synapse] + gain * trace, self.w_min)
            self.weight[synapse] = w
            deliver(self.outlet, synapse, step, convert(self.dac, synapse, w))


cdef inline void receive_in_matrix(
    MatrixPathway pathway, int side, Py_ssize_t terminal, int64_t step
) noexcept nogil:
    cdef double gain
    if side != PRE or not is_ordinary(pathway, step):
        TimingPathway.receive(pathway, side, terminal, step)
        return
    gain = add_ordinary_spike(pathway, terminal, step)
    if pathway.vector_width == pathway.width:
        pathway.paths.taken[<int>MATRIX_LEARNING] = True
        depress_blocks(pathway, terminal * pathway.width, step, gain=gain, beside_posts=False)
    else:
        pathway.depress(terminal, step, now=step, gain=gain)


cdef inline void depress_into_outbox(
    MatrixPathway pathway, Py_ssize_t first, int64_t step, double gain
) noexcept nogil:
    """Depress the row that begins at the synapse `first`, and book all its events at once."""
    cdef Py_ssize_t i, width = pathway.width
    cdef Arrival* arrivals = book(pathway.outlet.outbox, step + pathway.outlet.delay[0], width)
    cdef double* weight = &pathway.weight[first]
    cdef const double* trace = &pathway.post_traces.values[PAIR, 0]
    cdef double w_min = pathway.w_min
    for i in range(width):
        weight[i] = max(weight[i] + gain * trace[i], w_min)
    if arrivals == NULL:
        return
    for i in range(width):
        arrivals[i].amount = convert(pathway.dac, first + i, weight[i])
        arrivals[i].slot = pathway.outlet.slot[first + i]


cdef inline void depress_blocks(
    MatrixPathway pathway, Py_ssize_t first, int64_t step, double gain, bint beside_posts
) noexcept nogil:
    """Depress and transmit the row that begins at `first`, a block of neurons at a time."""
    cdef double* weight = &pathway.weight[first]
    cdef const double* trace = &pathway.post_traces.values[PAIR, 0]
    cdef double* block = arrival_row(pathway.outlet, step) + pathway.outlet.slot[0]
    cdef lanes w, seen, w_min = splat(pathway.w_min), top_code = splat(pathway.dac.top_code)
    cdef double unit = pathway.dac.unit, codes_per_unit = pathway.dac.codes_per_unit
    cdef bint quantised = pathway.dac.quantised
    cdef Py_ssize_t part, i = 0, width = pathway.vector_width, stride = pathway.block_stride
    while i < width:
        for part in range(<int>LANES // WIDTH):
            seen = load(trace + i)
            if beside_posts:
                seen = choose(
                    at_least(load(&pathway.post_traces.values[LATEST, i]), splat(<double>step)),
                    load(&pathway.post_traces.values[BEFORE + PAIR, i]), seen,
                )
            w = larger(load(weight + i) + seen * gain, w_min)
            store(weight + i, w)
            if quantised:
                w = nearest_codes(w, codes_per_unit, top_code)
            store(block + part * WIDTH, load(block + part * WIDTH) + w * unit)
            i += WIDTH
        block += stride


@cython.final
cdef class DeferredPathway(MatrixPathway):
    """Puts potentiation off until it can go along the rows; see deferred.pxd."""

    cdef Deferred deferred
    cdef double[::1] notes  # the memory that it points into

    def __init__(self, TimingPathway plain, width, has_triplets, is_ordered):
        super().__init__(plain, width, has_triplets, is_ordered)
        cdef Py_ssize_t height = self.pre.start.shape[0] - 1
        self.notes = np.zeros(2 * self.width + height)
        self.deferred = Deferred(
            weight=&self.weight[0], trace=&self.pre_traces.values[PAIR, 0], gain=&self.notes[0],
            turn=&self.notes[self.width], seen=&self.notes[2 * self.width], latest=0.0,
            w_max=self.w_max, height=height, width=self.width,
        )

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        if side == PRE:
            settle_row(&self.deferred, terminal)
        receive_in_matrix(self, side, terminal, step)

    cdef void potentiate(self, Py_ssize_t terminal, double gain) noexcept nogil:
        self.paths.taken[<int>DEFERRED_POTENTIATION] = True
        defer(&self.deferred, terminal, gain)

    cdef void settle(self) noexcept nogil:
        settle_matrix(&self.deferred)


@cython.final
cdef class SingleNeuronPathway(MatrixPathway):
    """Takes a run of presynaptic spikes at once, with all that is constant kept in registers."""

    def __init__(self, TimingPathway plain, width, has_triplets, is_ordered):
        super().__init__(plain, width, has_triplets, is_ordered)
        self.takes_runs = True

    cdef const Spike* receive_run(
        self, const Spike* spike, Spike limit, const SoleRoute* routes
    ) noexcept nogil:
        if not is_ordinary(self, step_of(spike[0])):
            TimingPathway.receive(self, PRE, routes[cell_of(spike[0])].terminal, step_of(spike[0]))
            return spike + 1
        self.paths.taken[<int>SINGLE_NEURON_LEARNING] = True
        limit = min(limit, first_spike_at(self.origin + self.span))
        if self.dac.linear and self.dac.quantised and self.outlet.one_delay and self.w_min >= 0.0:
            return self.depress_run(spike, limit, routes, is_direct=True)
        return self.depress_run(spike, limit, routes, is_direct=False)

    cdef inline const Spike* depress_run(
        self, const Spike* spike, Spike limit, const SoleRoute* routes, bint is_direct
    ) noexcept nogil:
        """Do `receive_run`. `is_direct` stands for a linear DAC, w >= 0, one delay and no bus."""
        cdef double* traces = &self.pre_traces.values[PAIR, 0]
        cdef double* weights = &self.weight[0]
        cdef const double* growth = &self.pre_traces.factors[GROWTH + PAIR, 0]
        cdef const double* fading = &self.post_traces.factors[PAIR, 0]
        cdef double* column = NULL
        cdef Py_ssize_t i, stride = self.outlet.ring.amounts.shape[1]
        cdef int64_t step, origin = self.origin
        cdef int64_t delay = self.outlet.delay[0], mask = self.outlet.ring.mask
        cdef double w, w_min = self.w_min, memory = self.memory
        cdef double gain = self.pair_gain[<int>PRE], other = self.post_traces.values[PAIR, 0]
        cdef int32_t number = routes[cell_of(spike[0])].pathway
        if is_direct:
            column = &self.outlet.ring.amounts[0, self.outlet.slot[0]]
        while True:
            step, i = step_of(spike[0]), routes[cell_of(spike[0])].terminal
            traces[i] = memory * traces[i] + growth[step - origin]
            w = max(weights[i] + gain * fading[step - origin] * other, w_min)
            weights[i] = w
            if is_direct:
                column[((step + delay) & mask) * stride] += self.dac.unit * nearest_code_as_double(
                    w, self.dac.codes_per_unit, self.dac.top_code
                )
            else:
                deliver(self.outlet, i, step, convert(self.dac, i, w))
            spike += 1
            if spike[0] >= limit or routes[cell_of(spike[0])].pathway != number:
                return spike
