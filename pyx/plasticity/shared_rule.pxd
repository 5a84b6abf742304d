# The loops of timing rules whose synapses share all parameters, with additive or multiplicative
# bounds. Each writes `weight`, which has an entry for every synapse, and reads the rest.

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from .plasticity cimport Bounds, Terminals
from .processor cimport prefetch
from .traces cimport LATEST, PAIR, Traces, before


cdef enum:
    WEIGHTS_AHEAD = 48  # synapses


cdef struct Dependence:  # the weight that a change of 1 stands for is offset + slope w
    double limit, offset, slope


cdef inline Dependence rising(const Bounds* bounds) noexcept nogil:
    if bounds.mu_plus:
        return Dependence(limit=bounds.w_max, offset=bounds.w_max, slope=-1.0)
    return Dependence(limit=bounds.w_max, offset=bounds.unit, slope=0.0)


cdef inline Dependence falling(const Bounds* bounds) noexcept nogil:
    if bounds.mu_minus:
        return Dependence(limit=bounds.w_min, offset=-bounds.w_min, slope=1.0)
    return Dependence(limit=bounds.w_min, offset=bounds.unit, slope=0.0)


cdef inline double moved(double w, double change, Dependence d) noexcept nogil:
    return w + change * max(d.offset + d.slope * w, 0.0)


cdef inline void learn_scattered(
    double* weight, const Bounds* bounds, Terminals terminals, Py_ssize_t terminal, Traces other,
    double now, double constant, double gain,
) noexcept nogil:
    """Change each of a terminal's synapses by constant + gain (its partner's stored trace)."""
    cdef const int32_t* synapse = &terminals.synapse[0]
    cdef const int32_t* partner = &terminals.partner[0]
    cdef const double* trace = &other.values[PAIR, 0]
    cdef Dependence up = rising(bounds), down = falling(bounds)
    cdef bint is_beside = other.latest == now  # the other side's spikes, which it must not see
    cdef Py_ssize_t i
    cdef bint is_additive = bounds.mu_plus == 0.0 and bounds.mu_minus == 0.0
    cdef double seen, change, unit = max(bounds.unit, 0.0)
    cdef double* w
    cdef Py_ssize_t end = terminals.start[terminal + 1]
    for i in range(terminals.start[terminal], end):
        if i + WEIGHTS_AHEAD < end:  # a large network's column has each weight in another page
            prefetch(weight + synapse[i + WEIGHTS_AHEAD])
        seen = before(other, PAIR, partner[i], now) if is_beside else trace[partner[i]]
        change = constant + gain * seen
        w = weight + synapse[i]
        if cython.likely(is_additive and down.limit <= w[0] <= up.limit):
            # This spares a branch on the change's sign, which is hard to predict.
            w[0] = min(max(w[0] + change * unit, down.limit), up.limit)
        elif change > 0.0:
            w[0] = min(moved(w[0], change, up), up.limit)
        elif change < 0.0:
            w[0] = max(moved(w[0], change, down), down.limit)


cdef inline void learn_along(
    double* weight, const Bounds* bounds, const double* trace, Py_ssize_t stride, Py_ssize_t size,
    double gain,
) noexcept nogil:
    """Change a row or column of a full matrix by gain times each partner's stored trace.

    Every change has the sign of the gain, so the compiler can take several weights at once.
    """
    cdef Dependence d = rising(bounds) if gain > 0.0 else falling(bounds)
    cdef Py_ssize_t i
    cdef double w, change, limit
    # Without a change, a weight that began out of bounds stays where it is.
    if gain > 0.0:
        for i in range(size):
            w, change = weight[i * stride], gain * trace[i]
            limit = d.limit if change != 0.0 else INFINITY
            weight[i * stride] = min(moved(w, change, d), limit)
    elif gain < 0.0:
        for i in range(size):
            w, change = weight[i * stride], gain * trace[i]
            limit = d.limit if change != 0.0 else -INFINITY
            weight[i * stride] = max(moved(w, change, d), limit)


cdef inline void depress_scattered(
    double* weight, double w_min, Terminals terminals, Py_ssize_t terminal, Traces other,
    double now, double gain, double one_spike,
) noexcept nogil:
    """Add gain times its partner's stored trace to each of a terminal's weights; gain <= 0.

    A trace well below `one_spike` holds no spike of this step, which spares a look at its latest.
    """
    cdef const int32_t* synapse = &terminals.synapse[0]
    cdef const int32_t* partner = &terminals.partner[0]
    cdef const double* trace = &other.values[PAIR, 0]
    cdef const double* latest = &other.values[LATEST, 0]
    cdef double seen, doubtful = 0.9 * one_spike if other.latest == now else INFINITY
    cdef Py_ssize_t i
    for i in range(terminals.start[terminal], terminals.start[terminal + 1]):
        prefetch(trace + partner[i])
    for i in range(terminals.start[terminal], terminals.start[terminal + 1]):
        seen = trace[partner[i]]
        if seen >= doubtful and latest[partner[i]] == now:
            seen = before(other, PAIR, partner[i], now)
        weight[synapse[i]] = max(weight[synapse[i]] + gain * seen, w_min)
