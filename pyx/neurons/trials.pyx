"""Runs unconnected neurons under given currents, outside any network, and reads their rates."""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from .events cimport NEVER
from .neurons cimport INJECTED, LANES, Firings, NeuronGroup, Window
from .processor cimport flush_denormals, lowest_set_bit, restore_denormals

import numpy as np

cdef double PAUSE = 0.8  # of the longest interval; one that is as long comes before a burst


cdef void collect(Firings firings, int32_t[:, ::1] spikes, int64_t[::1] counts) noexcept nogil:
    """Move a window's spikes to their neurons' lists."""
    cdef int offset, i
    cdef int32_t cell
    while firings.busy:
        offset = lowest_set_bit(firings.busy)
        firings.busy &= firings.busy - 1
        for i in range(firings.counts[offset]):
            cell = firings.cells[offset, i]
            if counts[cell] < spikes.shape[1]:
                spikes[cell, counts[cell]] = firings.start + offset + 1
                counts[cell] += 1
        firings.counts[offset] = 0


def run_trials(
    NeuronGroup group, const double[:, ::1] currents, int hold, int32_t[:, ::1] spikes,
    int64_t[::1] counts,
):
    """Integrate a group that gets no events, and list the steps at whose ends its neurons fire.

    currents   (n_windows, n_inputs), read: nA, each held for `hold` steps. Neuron i gets the input
               i % n_inputs, and n_inputs is a multiple of LANES
    spikes     (n_neurons, most), written: a full list takes no more
    counts     (n_neurons,), written: the lists' lengths, from zero
    """
    cdef Firings firings = Firings(group.size)
    cdef Window window = Window(start=0, end=0, next_kick=NEVER, kick_interval=1, seed=0)
    cdef Py_ssize_t k, block, lane, first
    cdef double[::1] no_input = np.zeros(group.state.size)
    cdef unsigned mode
    firings.first, firings.end = 0, group.size
    firings.inputs, firings.stride, firings.mask = &no_input[0], 0, 0
    with nogil:
        mode = flush_denormals()
        for k in range(currents.shape[0]):
            first = 0
            for block in range(group.state.shape[0]):
                for lane in range(<int>LANES):
                    group.state[block, <int>INJECTED, lane] = currents[k, first + lane]
                first = first + <int>LANES if first + <int>LANES < currents.shape[1] else 0
            firings.start = window.start = k * hold
            window.end = window.start + hold
            group.advance(&window, firings)
            collect(firings, spikes, counts)
        restore_denormals(mode)


cdef double periodic_rate(const int32_t* spikes, Py_ssize_t count, int64_t span) noexcept nogil:
    """Return the spikes a step in whole periods, which may be bursts, or else in all the span."""
    cdef Py_ssize_t i, first = -1, last = -1
    cdef int32_t longest = 0
    for i in range(1, count):
        longest = max(longest, spikes[i] - spikes[i - 1])
    for i in range(1, count):
        if spikes[i] - spikes[i - 1] >= PAUSE * longest:
            last = i
            if first < 0:
                first = i
    if first == 1 and last == count - 1 and count < 4:  # too few for bursts
        first = 0
    if last <= first or 3 * (spikes[last] - spikes[first]) < span:
        return <double>count / span
    return <double>(last - first) / (spikes[last] - spikes[first])


cdef bint has_ceased(
    const int32_t* spikes, Py_ssize_t count, int64_t start, int64_t stop
) noexcept nogil:
    """Return whether the silence at the end is over twice as long as any before it."""
    cdef int64_t longest = spikes[0] - start
    cdef Py_ssize_t i
    for i in range(1, count):
        longest = max(longest, spikes[i] - spikes[i - 1])
    return count > 1 and stop - spikes[count - 1] > 2 * longest


def rates_between(
    const int32_t[:, ::1] spikes, const int64_t[::1] counts, int64_t start, int64_t stop
):
    """Return each list's spikes a step after `start`: in whole periods, and by plain counting.

    The first is zero for firing that has ceased.
    """
    cdef double[:, ::1] rates = np.zeros((2, counts.shape[0]))
    cdef Py_ssize_t cell, first
    for cell in range(counts.shape[0]):
        first = 0
        while first < counts[cell] and spikes[cell, first] <= start:
            first += 1
        if first < counts[cell]:
            rates[0, cell] = periodic_rate(&spikes[cell, first], counts[cell] - first, stop - start)
            if has_ceased(&spikes[cell, first], counts[cell] - first, start, stop):
                rates[0, cell] = 0.0
            rates[1, cell] = <double>(counts[cell] - first) / (stop - start)
    return np.asarray(rates)


def counts_until(const int32_t[:, ::1] spikes, const int64_t[::1] counts, const int64_t[::1] steps):
    """Return each list's spikes up to each of these steps, and the share of the next interval."""
    cdef double[:, ::1] found = np.zeros((counts.shape[0], steps.shape[0]))
    cdef Py_ssize_t cell, k, n
    cdef int32_t before
    for cell in range(counts.shape[0]):
        n = 0
        for k in range(steps.shape[0]):
            while n < counts[cell] and spikes[cell, n] <= steps[k]:
                n += 1
            found[cell, k] = n
            if n < counts[cell]:
                before = spikes[cell, n - 1] if n else 0
                found[cell, k] += <double>(steps[k] - before) / (spikes[cell, n] - before)
    return np.asarray(found)


def irregularity(const int32_t[:, ::1] spikes, const int64_t[::1] counts, int64_t start):
    """Return for each list how much successive intervals after `start` differ, from 0 to 1.

    That is half the CV2 of Holt et al. (1996).
    """
    cdef double[::1] found = np.zeros(counts.shape[0])
    cdef Py_ssize_t cell, i, n
    cdef double earlier, later
    for cell in range(counts.shape[0]):
        n = 0
        for i in range(2, counts[cell]):
            if spikes[cell, i - 2] > start:
                earlier = spikes[cell, i - 1] - spikes[cell, i - 2]
                later = spikes[cell, i] - spikes[cell, i - 1]
                found[cell] += fabs(later - earlier) / (later + earlier)
                n += 1
        found[cell] /= max(n, 1)
    return np.asarray(found)
