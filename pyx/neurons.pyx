"""The arrays of a group of neurons; the kernels integrate them."""

cimport cython

from .processor cimport processor_has_avx2

import numpy as np


def has_avx2():
    """Whether this processor can run the AVX2 build of the kernels."""
    return processor_has_avx2()


@cython.final
cdef class Firings:
    def __init__(self, n_neurons):
        self.cells = np.empty((LONGEST_WINDOW, n_neurons), np.int32)
        self.counts = np.zeros(LONGEST_WINDOW, np.int32)


cdef class NeuronGroup:
    """Neurons of one model with consecutive cell numbers."""

    def __init__(self, state, next_review, ring, first_slot, first_cell):
        self.state = state
        self.next_review = next_review
        self.ring = ring
        self.first_slot = first_slot
        self.first_cell = first_cell
        self.channels = (state.shape[1] - CHANNEL_STATES) // 2

    def configure(self, coefficients, entry_of_block, features, substeps):
        """Take new coefficients; the state stays as it is."""
        self.coefficients = coefficients
        self.entry_of_block = entry_of_block
        self.features = features
        self.substeps = substeps

    cdef void advance(self, int64_t start, int steps, Firings firings) noexcept nogil:
        pass

    cdef void jostle(self, int64_t step, uint64_t seed) noexcept nogil:
        pass
