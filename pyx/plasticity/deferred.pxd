# Potentiation of a full matrix of weights, put off until it can be done along the rows.
#
# A postsynaptic spike adds (its gain) (each row's trace) to a column, whose weights lie far apart.
# The gain is noted instead. A row takes it up before its own trace changes, and a vector of
# columns does so when one of them is needed again. Each weight goes through the same arithmetic
# whenever that is, so the result does not depend on it.

from .lanes cimport WIDTH, below, choose, lane_mask, lanes, load, set_lanes, smaller, splat, store


cdef struct Deferred:
    double* weight  # (height, width)
    const double* trace  # of each row
    double* gain  # of each column
    double* turn  # of each column: the number of its noted spike, or 0
    double* seen  # of each row: the number of the latest spike that it has taken up
    double latest  # the number of the latest spike
    double w_max
    Py_ssize_t height, width  # the width is a multiple of the vectors'


cdef inline void take_up(
    double* weight, lane_mask owed, lanes change, lanes w_max
) noexcept nogil:
    """Add the change to those of a vector of weights that are owed it."""
    cdef lanes w = load(weight)
    store(weight, choose(owed, smaller(w + change, w_max), w))


cdef inline void settle_row(Deferred* matrix, Py_ssize_t row) noexcept nogil:
    """Give a row the potentiation that it has yet to get."""
    cdef Deferred m = matrix[0]
    cdef lanes seen = splat(m.seen[row]), trace = splat(m.trace[row]), w_max = splat(m.w_max)
    cdef Py_ssize_t column = 0
    m.seen[row] = m.latest
    while column < m.width:
        take_up(
            m.weight + row * m.width + column, below(seen, load(m.turn + column)),
            trace * load(m.gain + column), w_max,
        )
        column += WIDTH


cdef inline void settle_columns(Deferred* matrix, Py_ssize_t first) noexcept nogil:
    """Give the vector of columns from `first` on the potentiation that it has yet to get."""
    cdef Deferred m = matrix[0]
    cdef lanes turn = load(m.turn + first), gain = load(m.gain + first), w_max = splat(m.w_max)
    cdef Py_ssize_t row
    for row in range(m.height):
        take_up(
            m.weight + row * m.width + first, below(splat(m.seen[row]), turn),
            splat(m.trace[row]) * gain, w_max,
        )
    store(m.turn + first, splat(0.0))


cdef inline void settle_matrix(Deferred* matrix) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(matrix.width // WIDTH):
        if set_lanes(below(splat(0.0), load(matrix.turn + i * WIDTH))):
            settle_columns(matrix, i * WIDTH)


cdef inline void defer(Deferred* matrix, Py_ssize_t column, double gain) noexcept nogil:
    """Note a postsynaptic spike's gain for its column."""
    if matrix.turn[column]:
        settle_columns(matrix, column - column % WIDTH)
    matrix.latest += 1.0
    matrix.turn[column] = matrix.latest
    matrix.gain[column] = gain
