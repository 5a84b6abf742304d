"""Synapses under a rule that a user has written, called in Python or compiled."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from .plasticity cimport PlasticPathway, Terminals
from .synapses cimport PRE

import numpy as np

# For so many synapses at a time in ms, reads the columns, and writes a row of results for each.
ctypedef void (*Compiled)(int64_t, const int32_t*, double, double**, double*) noexcept nogil


@cython.final
cdef class CallbackPathway(PlasticPathway):
    """Synapses that call a user's rule at each spike.

    respond(side, terminal, step) changes nothing itself. It returns the synapses, a change of
    weight for each, and pairs of an array and the values that those synapses are to have in it.

    The first exception is appended to `failures`, and costs the rule that spike alone. After a
    second Ctrl-C, the rule rests until the list is emptied.
    """

    cdef object respond
    cdef list failures
    cdef public double largest_change  # as a fraction of w_max
    cdef Compiled compiled[2]  # by side, or NULL
    cdef object keep_alive
    cdef int64_t[:, ::1] columns  # addresses, by side
    cdef double[::1] results
    cdef int n_states
    cdef double steps_per_ms

    def use_rule(self, respond, failures, steps_per_ms):
        """Take the Python function that applies the rule, and the list for its exceptions."""
        self.respond = respond
        self.failures = failures
        self.steps_per_ms = steps_per_ms

    def use_python(self):
        """Call respond() at every spike."""
        self.compiled[0] = self.compiled[1] = NULL

    def use_compiled(self, functions, columns, n_states):
        """Take for each side a compiled function and its columns, which begin with the states.

        A row of results holds the new value of each state, and then the change of weight.
        """
        addresses = np.array([[array.ctypes.data for array in own] for own in columns], np.int64)
        if self.keep_alive is None:
            widest = max(np.diff(self.pre.start).max(), np.diff(self.post.start).max())
            self.results = np.empty(widest * (n_states + 1))
        self.keep_alive, self.columns, self.n_states = (functions, columns), addresses, n_states
        for side, function in enumerate(functions):
            self.compiled[side] = <Compiled><size_t>function.address

    cdef void receive(self, int side, Py_ssize_t terminal, int64_t step) noexcept nogil:
        self.write_back(step)
        if side == PRE:
            if not self.learn_compiled(side, self.pre, terminal, step):
                self.call(side, terminal, step)
            self.transmit(terminal, step)
        elif not self.learn_compiled(side, self.post, terminal, step):
            self.call(side, terminal, step)

    cdef bint learn_compiled(
        self, int side, Terminals terminals, Py_ssize_t terminal, int64_t step
    ) noexcept nogil:
        """Apply the compiled rule to one spike, and return whether that was done.

        If a change is not finite, nothing is applied, and Python meets it again and reports it.
        """
        if self.compiled[side] == NULL:
            return False
        cdef const int32_t* synapse = &terminals.synapse[terminals.start[terminal]]
        cdef Py_ssize_t i, k, n = self.n_states
        cdef Py_ssize_t size = terminals.start[terminal + 1] - terminals.start[terminal]
        cdef double** columns = <double**>&self.columns[side, 0]
        cdef double* results = &self.results[0]
        cdef double largest = self.largest_change
        self.compiled[side](size, synapse, step / self.steps_per_ms, columns, results)
        for i in range(size):
            if not fabs(results[i * (n + 1) + n]) < INFINITY:
                return False
            largest = max(largest, fabs(results[i * (n + 1) + n]))
        self.largest_change = largest
        for i in range(size):
            for k in range(n):
                columns[k][synapse[i]] = results[i * (n + 1) + k]
            if self.learning:
                self.adjust(synapse[i], results[i * (n + 1) + n])
        return True

    cdef void call(self, int side, Py_ssize_t terminal, int64_t step) noexcept with gil:
        """Apply the rule in Python. Note an exception, and try again after Ctrl-C."""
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

    cdef learn(self, int side, Py_ssize_t terminal, int64_t step):
        """Call respond(), and apply the states and the changes that it returns."""
        cdef Terminals terminals = self.pre if side == PRE else self.post
        cdef const double[::1] changes
        cdef Py_ssize_t i, first = terminals.start[terminal]
        synapses, changes, states = self.respond(side, terminal, step)
        for array, values in states:
            array[synapses] = values
        for i in range(terminals.start[terminal + 1] - first):
            self.largest_change = max(self.largest_change, fabs(changes[i]))
            if self.learning:
                self.adjust(terminals.synapse[first + i], changes[i])
