# Long-term plasticity on the host. Weights are magnitudes, updated as each spike arrives.

cimport cython
from libc.math cimport pow
from libc.stdint cimport int32_t, int64_t, uint64_t

from .synapses cimport Dac, Pathway, row_for


cdef struct Bounds:  # the weight dependence
    double w_min, w_max, mu_plus, mu_minus
    double unit  # the weight that a change of 1 stands for


cpdef enum Pairing:
    ALL
    NEAREST  # a spike pairs with the other side's latest
    ADJACENT  # and only if no spike of its own side came in between
    FIRST  # as ADJACENT at a postsynaptic spike, and as NEAREST at a presynaptic one


cpdef enum Rounding:
    ACCUMULATE  # the host keeps full precision
    STOCHASTIC
    PLAIN  # to the nearest code


@cython.final
cdef class Terminals:
    # One side of a pathway. Terminal i holds the entries from start[i] up to start[i + 1].
    cdef const int64_t[::1] start
    cdef const int32_t[::1] synapse
    cdef const int32_t[::1] partner  # the same synapse's terminal on the other side


cdef class PlasticPathway(Pathway):
    cdef Terminals pre, post
    cdef Dac dac
    cdef double[::1] weight
    cdef double[::1] sent  # what the chip is given; the same array unless it is written back
    cdef const double[:, ::1] bounds
    cdef uint64_t[::1] stream
    cdef int rounding
    cdef int64_t write_back_period
    cdef public int64_t next_write_back
    cdef public bint learning
    cdef public bint writes_at_pre  # whether a synapse is written back at its presynaptic spikes

    cdef void write_back(self, int64_t step) noexcept nogil
    cdef void adjust(self, Py_ssize_t synapse, double change) noexcept nogil
    cdef void transmit(self, Py_ssize_t terminal, int64_t step) noexcept nogil


cdef inline const Bounds* bounds_of(PlasticPathway pathway, Py_ssize_t synapse) noexcept nogil:
    return <const Bounds*>&pathway.bounds[row_for(synapse, pathway.bounds.shape[0]), 0]


cdef inline double dependence(double room, double w_max, double mu) noexcept nogil:
    """Return w_max (room / w_max)^mu, the weight dependence of Guetig et al. (2003).

    It is additive for mu = 0, and multiplicative for mu = 1.
    """
    if mu == 0.0:
        return w_max
    if room <= 0.0:
        return 0.0
    return room if mu == 1.0 else w_max * pow(room / w_max, mu)
