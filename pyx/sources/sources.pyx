"""Spike sources: listed times, and renewal processes with Poisson as the simplest."""

cimport cython
from libc.math cimport INFINITY, M_PI, cos, exp, log, pow, sqrt
from libc.stdint cimport uint64_t

from .events cimport CELL_BITS, Spike, append_spike
from .normals cimport layer_edges, normal_from
from .streams cimport next_bits, to_fraction, uniform

import numpy as np

cdef enum:
    MOST_REJECTIONS = 1000
    BURST = 256  # spikes that room is made for at a time
    NEARLY_REGULAR = 1000  # the shape from which a gamma source takes the faster normal numbers

cdef enum:  # columns of the phases, in steps
    BEGIN
    END
    SHAPE
    SCALE

cdef const double* bell_edges = layer_edges()

# The ziggurat of Marsaglia & Tsang (2000): 256 layers of equal area under exp(-x).
cdef double TAIL = 7.69711747013104972
cdef double[257] edges


cdef void build_ziggurat() noexcept:
    cdef double area = (TAIL + 1.0) * exp(-TAIL)
    cdef int layer
    edges[0] = TAIL + 1.0
    edges[1] = TAIL
    for layer in range(2, 256):
        edges[layer] = -log(exp(-edges[layer - 1]) + area / edges[layer - 1])
    edges[256] = 0.0


build_ziggurat()


cdef inline double exponential(uint64_t* stream) noexcept nogil:
    """Return an exponential variate of mean 1; 98% of them take no logarithm."""
    cdef uint64_t bits
    cdef int layer
    cdef double x, low
    while True:
        bits = next_bits(stream)
        layer = bits & 255
        x = to_fraction(bits) * edges[layer]
        if cython.likely(x < edges[layer + 1]):
            return x
        if layer == 0:
            return TAIL - log(uniform(stream))
        low = exp(-edges[layer])
        if low + uniform(stream) * (exp(-edges[layer + 1]) - low) < exp(-x):
            return x


cdef inline double normal(uint64_t* stream) noexcept nogil:
    """Return a standard normal number (Box & Muller 1958)."""
    cdef double radius = sqrt(-2.0 * log(uniform(stream)))
    return radius * cos(2.0 * M_PI * uniform(stream))


cdef struct GammaLaw:  # the constants of Marsaglia & Tsang (2000)
    double shape, d, root


cdef inline GammaLaw gamma_law(double shape) noexcept nogil:
    cdef double d = (shape + 1.0 if shape < 1.0 else shape) - 1.0 / 3.0
    return GammaLaw(shape, d, sqrt(9.0 * d))


cdef inline double gamma(uint64_t* stream, GammaLaw law) noexcept nogil:
    """Return a gamma-distributed number of unit scale."""
    cdef double x, u, v, shape = law.shape, d = law.d
    cdef double boost = pow(uniform(stream), 1.0 / shape) if shape < 1.0 else 1.0
    while True:
        x = normal(stream) if shape < NEARLY_REGULAR else normal_from(next_bits(stream), bell_edges)
        v = 1.0 + x / law.root
        v = v * v * v
        if v <= 0.0:
            continue
        u = uniform(stream)  # the first test spares most draws the logarithms of the second
        if u < 1.0 - 0.0331 * x * x * x * x or log(u) < 0.5 * x * x + d * (1.0 - v + log(v)):
            return boost * d * v


cdef class SpikeSources:
    """Sources of one kind with consecutive cell numbers."""

    cdef void generate(self, int64_t until, SpikeList spikes) noexcept nogil:
        pass


@cython.final
cdef class ListedSpikes(SpikeSources):
    """Sources that fire at listed steps.

    cursor   (n_cells,), written: each cell's next entry
    end      (n_cells,), read: where its entries end
    steps    (n_entries,), read
    """

    cdef int64_t[::1] cursor, end, steps

    def __init__(self, first_cell, cursor, end, steps):
        self.first_cell = first_cell
        self.cursor = cursor
        self.end = end
        self.steps = steps

    cdef void generate(self, int64_t until, SpikeList spikes) noexcept nogil:
        cdef Py_ssize_t cell
        cdef int64_t i
        for cell in range(self.cursor.shape[0]):
            i = self.cursor[cell]
            while i < self.end[cell] and self.steps[i] <= until:
                append_spike(spikes, self.first_cell + cell, self.steps[i])
                i += 1
            self.cursor[cell] = i


def phase_table(
    const double[::1] start, const double[::1] duration, const double[::1] shape,
    const double[::1] inverse_scale, const double[::1] dead_time, double dt,
):
    """Return one phase for each cell, as RenewalSpikes takes them, and its spikes per step.

    All arrays are (n_cells,) and read. `start` and `duration` are in ms, `inverse_scale` in Hz and
    `dead_time` in steps. A `shape` of None stands for 1.
    """
    cdef Py_ssize_t i
    cdef double per_ms = 1.0 / dt, rate
    arrays = np.empty((start.shape[0], 4)), np.empty(start.shape[0])
    cdef double[:, ::1] table = arrays[0]
    cdef double[::1] rates = arrays[1]
    for i in range(start.shape[0]):
        rate = inverse_scale[i] * (dt / 1000)
        table[i, BEGIN], table[i, END] = start[i] * per_ms, (start[i] + duration[i]) * per_ms
        table[i, SHAPE] = 1.0 if shape is None else shape[i]
        table[i, SCALE] = 1.0 / rate - dead_time[i] if rate > 0.0 else INFINITY
        rates[i] = rate / table[i, SHAPE]
    return arrays


@cython.final
cdef class RenewalSpikes(SpikeSources):
    """Sources whose intervals are a dead time plus a gamma variate. Times are in steps, not whole.

    streams              (n_cells,), written: each cell's random stream
    previous, upcoming   (n_cells,), written: the times of its latest and its next spike
    phase                (n_cells,), written: which of its phases the next spike lies in
    """

    cdef int64_t[::1] first_phase, phase
    cdef double[:, ::1] phases
    cdef double[::1] dead_time, previous, upcoming
    cdef uint64_t[::1] streams

    def __init__(self, first_cell, streams, previous, upcoming, phase):
        self.first_cell = first_cell
        self.streams = streams
        self.previous = previous
        self.upcoming = upcoming
        self.phase = phase

    def configure(self, first_phase, phases, dead_time, const int64_t[::1] cells, double now):
        """Take new parameters, and draw the next spike of `cells` again.

        first_phase   (n_cells + 1,), read: where each cell's phases begin
        phases        (n_phases, 4), read: begin, end, shape and scale; an infinite scale is silence
        dead_time     (n_cells,), read
        """
        cdef Py_ssize_t i
        self.first_phase = first_phase
        self.phases = phases
        self.dead_time = dead_time
        for i in range(cells.shape[0]):
            self.phase[cells[i]] = 0
            self.upcoming[cells[i]] = self.draw(cells[i], now)

    cdef double draw(self, Py_ssize_t cell, double now) noexcept nogil:
        """Return the time of the next spike, given that there has been none since the last."""
        cdef int64_t row = self.first_phase[cell] + self.phase[cell]
        cdef uint64_t* stream = &self.streams[cell]
        cdef double origin, time, shape, scale
        cdef int _attempt
        while row < self.first_phase[cell + 1]:
            shape = self.phases[row, SHAPE]
            scale = self.phases[row, SCALE]
            now = max(now, self.phases[row, BEGIN])
            if now < self.phases[row, END] and scale < INFINITY:
                origin = self.previous[cell] + self.dead_time[cell]
                time = -INFINITY
                if shape != 1.0:
                    origin = max(origin, self.phases[self.first_phase[cell], BEGIN])
                    for _attempt in range(MOST_REJECTIONS):
                        time = origin + scale * gamma(stream, gamma_law(shape))
                        if time >= now:
                            break
                if time < now:  # exact for shape 1, and the limit far out in any gamma's tail
                    time = max(now, origin) + scale * exponential(stream)
                if time < self.phases[row, END]:
                    return time
            row += 1
            self.phase[cell] += 1
        return INFINITY

    cdef void generate(self, int64_t until, SpikeList spikes) noexcept nogil:
        cdef Py_ssize_t cell
        cdef double time, end, stop, scale, dead_time, previous
        cdef Spike rest
        cdef Spike* spike
        cdef Spike* full
        cdef int64_t row
        cdef uint64_t stream
        cdef GammaLaw law
        for cell in range(self.upcoming.shape[0]):
            time = self.upcoming[cell]
            while time < until:
                row = self.first_phase[cell] + self.phase[cell]
                end = self.phases[row, END]
                scale = self.phases[row, SCALE]
                dead_time = self.dead_time[cell]
                if spikes.size + BURST > spikes.capacity:
                    if not spikes.reserve(2 * spikes.capacity + BURST):
                        break
                stream, stop = self.streams[cell], min(<double>until, end)
                rest = (<Spike>1 << CELL_BITS) + self.first_cell + cell  # at the end of its step
                spike = spikes.spikes + spikes.size
                full = spike + BURST
                # Both loops are `draw` without its search.
                if self.phases[row, SHAPE] == 1.0:
                    while True:
                        spike[0] = (<Spike><int64_t>time << CELL_BITS) + rest
                        spike, previous = spike + 1, time
                        time += dead_time + scale * exponential(&stream)
                        if time >= stop or spike == full:
                            break
                else:
                    law = gamma_law(self.phases[row, SHAPE])
                    while True:
                        spike[0] = (<Spike><int64_t>time << CELL_BITS) + rest
                        spike, previous = spike + 1, time
                        time = time + dead_time + scale * gamma(&stream, law)
                        if time >= stop or spike == full:
                            break
                spikes.size = spike - spikes.spikes
                self.streams[cell] = stream
                self.previous[cell] = previous
                if time >= end:
                    self.phase[cell] += 1
                    time = self.draw(cell, end)
            self.upcoming[cell] = time
