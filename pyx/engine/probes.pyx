"""Sampling of state variables."""

cimport cython

from .events cimport NEVER


@cython.final
cdef class Probe:
    """Copies values[positions] into the next row of `samples` every `interval` steps.

    values      (n_values,), read
    positions   (n_sampled,), read
    samples     (n_samples, n_sampled), written
    slots, decays   (n_sampled,), read

    A synaptic channel takes up its input when the next step begins. Given the `ring`, the
    channels' `slots` in it and the `decays` that they are still owed, the probe does the same,
    so a sample shows what has just arrived.
    Given a `pathway`, the probe first lets it write its weights back.
    """

    def __init__(
        self, values, positions, samples, first_step, interval, ring=None, slots=None, decays=None,
        pathway=None,
    ):
        self.values = values
        self.positions = positions
        self.samples = samples
        self.interval = interval
        self.next_step = first_step if samples.shape[0] else NEVER
        self.ring = ring
        self.slots = slots
        self.decays = decays
        self.pathway = pathway

    cdef void sample(self) noexcept nogil:
        cdef Py_ssize_t i
        if self.pathway is not None:
            self.pathway.settle()
            self.pathway.write_back(self.next_step)
        for i in range(self.positions.shape[0]):
            self.samples[self.taken, i] = self.values[self.positions[i]]
        if self.ring is not None:
            for i in range(self.positions.shape[0]):
                self.samples[self.taken, i] *= self.decays[i]
                self.samples[self.taken, i] += self.ring.amounts[
                    self.next_step & self.ring.mask, self.slots[i]
                ]
        self.taken += 1
        self.next_step += self.interval
        if self.taken == self.samples.shape[0]:
            self.next_step = NEVER
