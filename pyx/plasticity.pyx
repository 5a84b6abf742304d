"""What all learning rules share: weight dependence, bounds, rounding and write-back."""

cimport cython
from libc.math cimport floor

from .events cimport NEVER
from .streams cimport uniform
from .synapses cimport PRE, convert, deliver


@cython.final
cdef class Terminals:
    """The synapses on each terminal of one side."""

    def __init__(self, start, synapse, partner):
        self.start = start
        self.synapse = synapse
        self.partner = partner


cdef class PlasticPathway(Pathway):
    """Synapses that learn; a subclass says by how much."""

    def __init__(
        self, outlet, dac, pre, post, weight, sent, bounds, rounding, write_back_period, stream
    ):
        self.outlet = outlet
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

    cdef void write_back(self, int64_t step) noexcept nogil:
        if step >= self.next_write_back:
            self.sent[:] = self.weight
            self.next_write_back = (step // self.write_back_period + 1) * self.write_back_period

    cdef void adjust(self, Py_ssize_t synapse, double change) noexcept nogil:
        """Apply a change that is given as a fraction of w_max."""
        cdef const double* b = &self.bounds[synapse * (self.bounds.shape[0] > 1), 0]
        cdef double w = self.weight[synapse], nudge
        if change > 0.0:
            w = min(w + change * dependence(b[<int>W_MAX] - w, b[<int>UNIT], b[<int>MU_PLUS]),
                    b[<int>W_MAX])
        elif change < 0.0:
            w = max(w + change * dependence(w - b[<int>W_MIN], b[<int>UNIT], b[<int>MU_MINUS]),
                    b[<int>W_MIN])
        else:
            return
        if self.rounding != ACCUMULATE:
            nudge = uniform(&self.stream[0]) if self.rounding == STOCHASTIC else 0.5
            w = floor(w * self.dac.codes_per_unit + nudge) / self.dac.codes_per_unit
        self.weight[synapse] = w

    cdef void transmit(self, Py_ssize_t terminal, int64_t step) noexcept nogil:
        cdef Py_ssize_t entry, synapse
        for entry in range(self.pre.start[terminal], self.pre.start[terminal + 1]):
            synapse = self.pre.synapse[entry]
            deliver(self.outlet, synapse, step, convert(self.dac, synapse, self.sent[synapse]))


@cython.final
cdef class CallbackPathway(PlasticPathway):
    """A rule written in Python.

    respond(side, terminal, step) changes nothing itself. It returns the synapses, a change of
    weight for each, and pairs of an array and the values that those synapses are to have in it.

    The first exception is appended to `failures`, and costs the rule that spike alone. After a
    second Ctrl-C, the rule rests until the list is emptied.
    """

    cdef object respond
    cdef list failures

    def use_rule(self, respond, failures):
        self.respond = respond
        self.failures = failures

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        self.write_back(step)
        with gil:
            while len(self.failures) < 2:
                try:
                    self.learn(side, terminal, step)
                except KeyboardInterrupt as interruption:
                    self.failures.append(interruption)
                    continue
                except BaseException as error:
                    if not self.failures:
                        self.failures.append(error)
                break
        if side == PRE:
            self.transmit(terminal, step)

    cdef learn(self, int side, Py_ssize_t terminal, int64_t step):
        cdef Terminals terminals = self.pre if side == PRE else self.post
        cdef const double[::1] changes
        cdef Py_ssize_t i, first = terminals.start[terminal]
        synapses, changes, states = self.respond(side, terminal, step)
        for array, values in states:
            array[synapses] = values
        if self.learning:
            for i in range(terminals.start[terminal + 1] - first):
                self.adjust(terminals.synapse[first + i], changes[i])
