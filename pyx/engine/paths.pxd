# The core's fast paths. Each stands for a plain loop, which serves whenever it is not allowed.
# docs/architecture.md says when each applies, and whether it gives the same bits.

cimport cython
from libc.stdint cimport uint16_t

cpdef enum FastPath:
    COUNTED_SOURCES
    SOLE_ROUTES
    GROUPED_LAGS
    WINDOWS
    THREADS
    DELIVERY_BY_THREADS
    TILES
    DIRECT_DELIVERY
    DELIVERY_IN_BLOCKS
    LINEAR_DAC
    BUS_BATCHES
    VOLLEYS
    DPI_BATCHES
    SHARED_RESOURCES
    SHORT_CURRENT_SUMS
    SHARED_COEFFICIENTS
    LEAKY_KERNEL
    HELD_GATE
    IDLE_CHANNEL
    CONDUCTING_KERNEL
    ADAPTIVE_KERNEL
    DPI_KERNEL
    DECAY_TABLES
    SHARED_RULE
    ADDITIVE_RULE
    SPARSE_LEARNING
    MATRIX_LEARNING
    DEFERRED_POTENTIATION
    SINGLE_NEURON_LEARNING
    SKIPPED_DECAYS
    COMPILED_RULES

cdef enum:
    MOST_PATHS = 64


@cython.final
cdef class FastPaths:
    # Flags by FastPath. No hot loop reads 16-bit numbers, so setting one makes it reload nothing.
    cdef uint16_t allowed[MOST_PATHS]
    cdef uint16_t taken[MOST_PATHS]  # set by the main thread only
