"""What all learning rules share: weight dependence, bounds, rounding and write-back."""

cimport cython
from libc.math cimport floor

from .codes cimport nearest_code
from .events cimport NEVER
from .paths cimport DIRECT_DELIVERY, LINEAR_DAC
from .processor cimport prefetch
from .streams cimport uniform
from .synapses cimport PRE, arrival_row, convert, deliver

cdef Py_ssize_t PREFETCHED = 128  # synapses of a terminal; the processor foresees any more


@cython.final
cdef class Terminals:
    """The synapses on each terminal of one side.

    start     (n_terminals + 1,), read: where each terminal's entries begin
    synapse   (n_synapses,), read: the synapse of each entry
    partner   (n_synapses,), read: that synapse's terminal on the other side
    """

    def __init__(self, start, synapse, partner):
        self.start = start
        self.synapse = synapse
        self.partner = partner


cdef class PlasticPathway(Pathway):
    """Synapses that learn; a subclass says by how much.

    weight   (n_synapses,), written: the magnitudes
    sent     (n_synapses,), written: what the chip is given; may be `weight` itself
    bounds   (n_synapses or 1, 5), read: the fields of Bounds
    write_back_period   steps between copies of `weight` to `sent`, or 0 for none
    stream   (1,), written: the random stream of stochastic rounding
    """

    def __init__(
        self, outlet, dac, pre, post, weight, sent, bounds, rounding, write_back_period, stream
    ):
        self.outlet = outlet
        self.paths = self.outlet.paths
        self.dac = dac
        self.pre = pre
        self.post = post
        self.weight = weight
        self.sent = sent
        self.bounds = bounds
        self.rounding = rounding
        self.write_back_period = write_back_period
        self.next_write_back = 0 if write_back_period else NEVER
        self.stream = stream
        self.learning = True

    def catch_up(self, step):
        """Do the write-back that fell due since the last spike, if any."""
        self.write_back(step)

    cdef void prefetch_synapses(self, int side, Py_ssize_t terminal) noexcept nogil:
        if side != PRE:
            return
        # Synapses are mostly in the order of their senders, so an entry is its own synapse.
        cdef Py_ssize_t i, first = self.pre.start[terminal]
        cdef Py_ssize_t end = min(self.pre.start[terminal + 1], first + PREFETCHED)
        for i in range(first, end, 16):
            prefetch(&self.pre.synapse[i])
            prefetch(&self.pre.partner[i])
            prefetch(&self.outlet.slot[i])
            prefetch(&self.weight[i])
            prefetch(&self.weight[i] + 8)
            if not self.outlet.one_delay:
                prefetch(&self.outlet.delay[i])

    cdef void write_back(self, int64_t step) noexcept nogil:
        if step >= self.next_write_back:
            self.sent[:] = self.weight
            self.next_write_back = (step // self.write_back_period + 1) * self.write_back_period

    cdef void adjust(self, Py_ssize_t synapse, double change) noexcept nogil:
        """Change a weight by a fraction of w_max, and then clip and round it if it changed."""
        cdef const Bounds* b = bounds_of(self, synapse)
        cdef double w = self.weight[synapse], nudge
        if change > 0.0:
            w = min(w + change * dependence(b.w_max - w, b.unit, b.mu_plus), b.w_max)
        elif change < 0.0:
            w = max(w + change * dependence(w - b.w_min, b.unit, b.mu_minus), b.w_min)
        else:
            return
        if self.rounding != ACCUMULATE:
            nudge = uniform(&self.stream[0]) if self.rounding == STOCHASTIC else 0.5
            w = floor(w * self.dac.codes_per_unit + nudge) / self.dac.codes_per_unit
        self.weight[synapse] = w

    cdef void transmit(self, Py_ssize_t terminal, int64_t step) noexcept nogil:
        """Deliver a spike through each synapse of a presynaptic terminal."""
        cdef Py_ssize_t entry, i
        cdef Py_ssize_t first = self.pre.start[terminal], end = self.pre.start[terminal + 1]
        cdef const int32_t* synapse = &self.pre.synapse[0]
        cdef const int32_t* slot = &self.outlet.slot[0]
        cdef const double* sent = &self.sent[0]
        cdef double unit = self.dac.unit, top = self.dac.top_code
        cdef double per_unit = self.dac.codes_per_unit
        cdef const int32_t* delay = &self.outlet.delay[0]
        cdef Py_ssize_t width = self.outlet.ring.amounts.shape[1]
        cdef int64_t mask = self.outlet.ring.mask
        cdef double* row
        cdef double amount
        if self.writes_at_pre:
            for entry in range(first, end):
                self.sent[synapse[entry]] = self.weight[synapse[entry]]
        if not (self.outlet.direct and self.dac.linear and self.dac.quantised):
            for entry in range(first, end):
                i = synapse[entry]
                deliver(self.outlet, i, step, convert(self.dac, i, sent[i]))
            return
        self.paths.taken[<int>DIRECT_DELIVERY] = self.paths.taken[<int>LINEAR_DAC] = True
        if self.outlet.one_delay:
            row = arrival_row(self.outlet, step)
            for entry in range(first, end):
                i = synapse[entry]
                row[slot[i]] += nearest_code(sent[i], per_unit, top) * unit
        else:
            row = &self.outlet.ring.amounts[0, 0]
            for entry in range(first, end):
                i = synapse[entry]
                amount = nearest_code(sent[i], per_unit, top) * unit
                row[((step + delay[i]) & mask) * width + slot[i]] += amount
