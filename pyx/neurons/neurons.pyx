"""The arrays of a group of neurons; the kernels integrate them."""

cimport cython

from .paths cimport ADAPTIVE_KERNEL, CONDUCTING_KERNEL, DPI_KERNEL, SHARED_COEFFICIENTS
from .processor cimport processor_vector_bits

import numpy as np


def vector_bits():
    """Return 512 if this processor can run the AVX-512 build, 256 for AVX2, or else 0."""
    return processor_vector_bits()


cdef bint is_dpi_circuit(coefficients):
    """Return whether w ignores v, the feedback rises with v, and the gate has a pole."""
    pole = coefficients[:, POLE]
    return (
        not coefficients[:, W_COUPLING].any() and (coefficients[:, STEEPNESS] >= 0.0).all()
        and np.isfinite(pole).all() and (pole < coefficients[:, FLOOR]).all()
    )


cdef Terms terms_of(coefficients, int features, int channels):
    """Return the terms that low-power neurons with these coefficients have."""
    first = CHANNEL_COEFFICIENTS + PER_CHANNEL * np.arange(channels)
    return Terms(
        conductances=features & CONDUCTANCES,
        mirrors=(coefficients[:, first + MIRROR] > 0.0).any(),
        onsets=(coefficients[:, first + ONSET] > coefficients[:, [FLOOR]]).any(),
        shunts=coefficients[:, SHUNT].any(),
    )


@cython.final
cdef class Firings:
    """One thread's list of the neurons that fired in each step of a window."""

    def __init__(self, n_neurons):
        self.cells = np.empty((LONGEST_WINDOW, n_neurons), np.int32)
        self.counts = np.zeros(LONGEST_WINDOW, np.int32)


cdef class NeuronGroup:
    """Neurons of one model with consecutive cell numbers.

    state         (n_blocks, n_fields, LANES), written: the fields are those of NeuronField
    next_review   (n_blocks,), written
    ring          written: the input is taken out of it, from the column `first_slot` on
    """

    def __init__(self, size, state, next_review, ring, first_slot, first_cell, paths):
        self.paths = paths
        self.size = size
        self.state = state
        self.next_review = next_review
        self.ring = ring
        self.first_slot = first_slot
        self.first_cell = first_cell
        self.channels = (state.shape[1] - CHANNEL_STATES) // 2

    def configure(self, coefficients, entry_of_block, features, substeps):
        """Take new coefficients; the state stays as it is.

        coefficients     (n_entries, n_coefficients, LANES), read
        entry_of_block   (n_blocks,), read
        features         a sum of Features
        substeps         integration steps in a time step
        """
        self.coefficients = coefficients
        self.entry_of_block = entry_of_block
        self.features = features
        self.substeps = substeps
        self.loop = GENERAL_LOOP
        if features & LOW_POWER:
            self.terms = terms_of(coefficients, features, self.channels)
        if self.channels == 2 and features == GATED | NONLINEAR and self.paths.allows(DPI_KERNEL):
            if is_dpi_circuit(coefficients):
                self.loop = DPI_LOOP
        if self.channels == 0 and substeps == 1 and features == GATED | NONLINEAR:
            self.loop = TRIAL_LOOP
        if self.channels != 2 or substeps != 1:
            return
        if self.features & ~GATED == CONDUCTANCES and self.paths.allows(CONDUCTING_KERNEL):
            self.loop = CONDUCTING_LOOP
        if self.features == CONDUCTANCES | GATED | NONLINEAR and self.paths.allows(ADAPTIVE_KERNEL):
            self.loop = ADAPTIVE_LOOP

    cdef note_paths(self):
        """Note the fast paths by which these neurons are integrated."""
        if self.coefficients.shape[0] < self.state.shape[0]:
            self.paths.taken[<int>SHARED_COEFFICIENTS] = True

    cdef void advance(self, const Window* window, Firings firings) noexcept nogil:
        pass
