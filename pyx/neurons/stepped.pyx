"""A leaky neuron with a clock, as the frameworks that train spiking networks have it.

Input is collected between two ticks. At a tick the neuron is taken through the whole period at
once, and only then compared with its threshold. network/models/stepped.py has the equations.
The rising variable of each channel holds the collected input, and W a subtraction that is due.
"""

cimport cython
from libc.math cimport floor
from libc.stdint cimport int64_t

from .lanes cimport WIDTH
from .neurons cimport (
    CHANNEL_COEFFICIENTS, CHANNEL_STATES, DECAY, EFFECT, INJECTED, LANES, LEAK, PER_CHANNEL,
    REFRACTORY, RELEASE, RESET, RESISTANCE, TARGET, THRESHOLD, V, W, Firings, NeuronGroup, Window,
    note_spike,
)
from .parts cimport BlockPart, part_at
from .stepping cimport coefficients_of, inputs_at, kick_if_due


cdef enum:  # the further coefficients
    HAS_CURRENTS  # or else input moves v at once
    SUBTRACTS
    RESETS_LATE
    FIRES_REPEATEDLY
    PERIOD  # time steps
    FIRST_TICK  # time steps


cdef inline double get(const double* neuron, int index) noexcept nogil:
    """Return one field of a neuron's state or coefficients."""
    return neuron[index * <int>LANES]


cdef inline void put(double* neuron, int index, double x) noexcept nogil:
    neuron[index * <int>LANES] = x


cdef inline void collect(BlockPart* cell, double* row, int channels) noexcept nogil:
    """Move a time step's input out of the ring, to wait for the next tick."""
    cdef int k, waiting
    for k in range(channels):
        waiting = CHANNEL_STATES + 2 * k + 1
        put(cell.state, waiting, get(cell.state, waiting) + get(row + cell.slot, k))
        put(row + cell.slot, k, 0.0)


cdef inline double integrate(BlockPart* cell, int64_t period, int channels) noexcept nogil:
    """Take the currents through a period, and return v at its end."""
    cdef bint has_currents = get(coefficients_of(cell, channels), HAS_CURRENTS) != 0
    cdef double target = get(cell.c, TARGET) + get(cell.c, RESISTANCE) * get(cell.state, INJECTED)
    cdef double v = get(cell.state, V), jump = 0.0, collected
    cdef int k, at, own
    for k in range(channels):
        at = CHANNEL_STATES + 2 * k
        collected = get(cell.state, at + 1)
        put(cell.state, at + 1, 0.0)
        if has_currents:
            put(cell.state, at, get(cell.state, at) + collected)
        else:
            jump += collected
    for _ in range(period):
        v += get(cell.c, LEAK) * (target - v)
        if has_currents:
            for k in range(channels):
                at = CHANNEL_STATES + 2 * k
                own = CHANNEL_COEFFICIENTS + k * <int>PER_CHANNEL
                v += get(cell.c, own + <int>EFFECT) * get(cell.state, at)
                put(cell.state, at, get(cell.state, at) * get(cell.c, own + <int>DECAY))
    return v + jump


cdef inline double tick(BlockPart* cell, int64_t step, int64_t period, int channels) noexcept nogil:
    """Update a neuron, and return how many spikes it fires."""
    cdef const double* own = coefficients_of(cell, channels)
    cdef double v = integrate(cell, period, channels) - get(cell.state, W)
    cdef double swing = get(cell.c, THRESHOLD) - get(cell.c, RESET), spikes = 1.0
    put(cell.state, W, 0.0)
    if step - period // 2 < get(cell.state, RELEASE):  # refractory, to the nearest period
        return 0.0
    if not v >= get(cell.c, THRESHOLD):
        put(cell.state, V, v)
        return 0.0
    if get(own, FIRES_REPEATEDLY) and swing > 0:
        spikes += floor((v - get(cell.c, THRESHOLD)) / swing)
    if not get(own, SUBTRACTS):
        v = get(cell.c, RESET)
    elif get(own, RESETS_LATE):
        put(cell.state, W, spikes * swing)
    else:
        v -= spikes * swing
    put(cell.state, V, v)
    put(cell.state, RELEASE, step + 1 + get(cell.c, REFRACTORY))
    return spikes


cdef inline bint step_cell(BlockPart* cell, double* row, int64_t step, int channels) noexcept nogil:
    """Take one neuron through a time step, and return whether it sends a spike."""
    cdef const double* own = coefficients_of(cell, channels)
    cdef int64_t period = max(<int64_t>get(own, PERIOD), 1)
    cdef int64_t since_first = step + 1 - <int64_t>get(own, FIRST_TICK)
    cdef int unsent = CHANNEL_STATES + 2 * channels
    cdef double spikes = get(cell.state, unsent)
    collect(cell, row, channels)
    if since_first >= 0 and since_first % period == 0:
        spikes += tick(cell, step, period, channels=channels)
    put(cell.state, unsent, max(spikes - 1, 0.0))  # a time step has room for one
    return spikes > 0


@cython.final
cdef class SteppedGroup(NeuronGroup):
    """Leaky neurons that are updated only at the ticks of a clock."""

    cdef void advance(self, const Window* window, Firings firings) noexcept nogil:
        cdef BlockPart part, cell
        cdef Py_ssize_t first = firings.first, lane
        cdef int64_t step
        while first < firings.end:
            part = part_at(self, first, self.channels)
            for step in range(window.start, window.end):
                kick_if_due(self, &part, 1, step=step, window=window)
                for lane in range(min(<Py_ssize_t>WIDTH, self.size - first)):
                    cell = BlockPart(
                        state=part.state + lane, c=part.c + lane, slot=part.slot + lane,
                        neuron=first + lane,
                    )
                    if step_cell(&cell, inputs_at(firings, step + 1), step, channels=self.channels):
                        note_spike(firings, step, self.first_cell + cell.neuron)
            first += WIDTH
