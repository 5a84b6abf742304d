# The spike traces of the timing rules.

cimport cython
from libc.math cimport exp

cdef enum:  # rows of the traces
    PAIR
    TRIPLET
    LATEST  # the time of the terminal's latest spike
    BEFORE  # add this to a row for its value before the step of the latest spike

cdef enum:
    LONGEST_SPAN = 1024  # steps from the origin


@cython.final
cdef class Traces:
    cdef double[:, ::1] values
    cdef double[:, ::1] factors  # rows: the decay of each trace by age, then their inverses
    cdef const double[:, ::1] rates
    cdef bint uniform
    cdef double latest  # of all terminals

    cdef void forget(self) noexcept
    cdef void age_by(self, double steps) noexcept nogil


cdef inline double before(Traces traces, int row, Py_ssize_t terminal, double now) noexcept nogil:
    """A row's value without the spikes of the present step."""
    return traces.values[row + BEFORE * (traces.values[LATEST, terminal] == now), terminal]


cdef inline double decay(
    Traces traces, int row, Py_ssize_t terminal, Py_ssize_t age
) noexcept nogil:
    if traces.uniform:
        return traces.factors[row, age]
    return exp(-traces.rates[row, terminal] * age)


cdef inline void add_spike(
    Traces traces, Py_ssize_t terminal, double now, Py_ssize_t age, double memory, bint uniform,
    int rows,
) noexcept nogil:
    """`memory` is 1 if a trace keeps its earlier spikes, and 0 if it starts afresh."""
    cdef int row
    if cython.likely(traces.values[LATEST, terminal] != now):
        traces.values[BEFORE + LATEST, terminal] = traces.values[LATEST, terminal]
        for row in range(rows):
            traces.values[BEFORE + row, terminal] = traces.values[row, terminal]
    for row in range(rows):
        traces.values[row, terminal] = memory * traces.values[row, terminal] + (
            traces.factors[2 + row, age] if uniform else 1.0 / decay(traces, row, terminal, age)
        )
    traces.values[LATEST, terminal] = traces.latest = now
