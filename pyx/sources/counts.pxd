# Poisson sources that are so busy that a count for each step costs less than a time for each spike.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from .events cimport Agenda
from .sources cimport SpikeSources


@cython.final
cdef class PoissonCounts(SpikeSources):
    cdef const int32_t[::1] cells  # of each member
    cdef const uint64_t[::1] keys
    cdef const int64_t[::1] first_phase
    cdef const double[:, ::1] phases
    cdef const int32_t[::1] guide_of_phase
    cdef uint8_t[:, ::1] guides
    # Of each member, in the present step:
    cdef int32_t[::1] counts, guide
    cdef double[::1] mean, chance_of_none
    cdef int64_t[::1] phase
    cdef Agenda changes  # the step at which each member's mean changes next
    cdef int32_t[::1] active, woken  # members that can fire, in order; those that just began to
    cdef Py_ssize_t n_active
    cdef bint is_new
    cdef int64_t draws_to_go  # until guides are made
    # Set by the router:
    cdef int64_t next_step  # at which a member can fire
    cdef object routes  # that the feeds were taken from
    cdef const int32_t[:, ::1] feeds  # a Feed in each row
    cdef const int64_t[::1] first_feed  # of each run with one pathway, and lags or none
    cdef bint is_logged

    cdef expect(self, int64_t n_steps)
    cdef make_guides(self)
    cdef start_afresh(self)
    cdef bint revise(self, Py_ssize_t i, int64_t step) noexcept nogil
    cdef void review(self, int64_t step) noexcept nogil
    cdef bint draw(self, int64_t step, int64_t* tally) noexcept nogil
