# The spike traces of the timing rules.

cimport cython
from libc.math cimport exp

cdef enum:  # rows of the values
    PAIR
    TRIPLET
    LATEST  # the time of the terminal's latest spike
    BEFORE  # add this to a row for its value before the step of the latest spike

cdef enum:
    GROWTH = 2  # add this to a row of the factors for their inverses
    LONGEST_SPAN = 1024  # steps from the origin


@cython.final
cdef class Traces:
    cdef double[:, ::1] values
    cdef const double[:, ::1] rates
    cdef bint has_table  # whether all terminals decay alike, by the factors below
    cdef double[:, ::1] factors  # by trace and age
    cdef double latest  # spike of all terminals

    cdef void forget(self) noexcept
    cdef void age_by(self, double steps) noexcept nogil


cdef inline double before(Traces traces, int row, Py_ssize_t terminal, double now) noexcept nogil:
    """Return a row's stored value without the spikes of the present step."""
    if traces.values[LATEST, terminal] == now:
        row += BEFORE
    return traces.values[row, terminal]


cdef inline double decay(
    Traces traces, int row, Py_ssize_t terminal, Py_ssize_t age
) noexcept nogil:
    """Return the factor by which a trace falls in `age` steps."""
    if traces.has_table:
        return traces.factors[row, age]
    return exp(-traces.rates[row, terminal] * age)


cdef inline double trace_at(
    Traces traces, int row, Py_ssize_t terminal, double now, Py_ssize_t age
) noexcept nogil:
    """Return the present value of a trace, without the spikes of the present step."""
    return before(traces, row, terminal, now) * decay(traces, row, terminal, age)


cdef inline void note_time(
    Traces traces, Py_ssize_t terminal, double now, int n_traces
) noexcept nogil:
    """Note a spike's time, and at the first of a step keep the values from before it."""
    cdef int row
    if cython.likely(traces.values[LATEST, terminal] != now):
        traces.values[BEFORE + LATEST, terminal] = traces.values[LATEST, terminal]
        for row in range(n_traces):
            traces.values[BEFORE + row, terminal] = traces.values[row, terminal]
    traces.values[LATEST, terminal] = traces.latest = now


cdef inline void add_tabled_spike(
    Traces traces, Py_ssize_t terminal, double now, Py_ssize_t age, double memory, int n_traces
) noexcept nogil:
    """Do `add_spike` for traces that have a table, and for the first `n_traces` of them only."""
    cdef int row
    note_time(traces, terminal, now, n_traces=n_traces)
    for row in range(n_traces):
        traces.values[row, terminal] = (
            memory * traces.values[row, terminal] + traces.factors[GROWTH + row, age]
        )


cdef inline void add_spike(
    Traces traces, Py_ssize_t terminal, double now, Py_ssize_t age, double memory
) noexcept nogil:
    """Multiply both traces of a terminal by `memory`, and add one spike to each."""
    cdef int row
    if traces.has_table:
        add_tabled_spike(traces, terminal, now, age=age, memory=memory, n_traces=2)
        return
    note_time(traces, terminal, now, n_traces=2)
    for row in range(2):
        traces.values[row, terminal] = (
            memory * traces.values[row, terminal] + 1.0 / decay(traces, row, terminal, age)
        )
