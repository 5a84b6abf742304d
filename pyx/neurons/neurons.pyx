"""The arrays of a group of neurons; the kernels integrate them."""

cimport cython

from .processor cimport processor_vector_bits

import numpy as np


def vector_bits():
    """512 if this processor can run the AVX-512 build, 256 for the AVX2 one, or else 0."""
    return processor_vector_bits()


@cython.final
cdef class Firings:
    def __init__(self, n_neurons):
        self.cells = np.empty((LONGEST_WINDOW, n_neurons), np.int32)
        self.counts = np.zeros(LONGEST_WINDOW, np.int32)


cdef class NeuronGroup:
    """Neurons of one model with consecutive cell numbers."""

    def __init__(self, size, state, next_review, ring, first_slot, first_cell):
        self.size = size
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

    cdef void advance(self, const Window* window, Firings firings) noexcept nogil:
        pass
