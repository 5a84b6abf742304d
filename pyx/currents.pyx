"""Current sources: their waveforms in nA, and the wiring to the neurons they drive."""

cimport cython
from libc.math cimport sin
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free

from .events cimport NEVER
from .streams cimport normal, scramble

import numpy as np


cdef class Waveform:
    """A current as a function of the step alone, so it has no state to keep."""

    cdef double at(self, int64_t step) noexcept nogil:
        self.next_change = NEVER
        return 0.0


@cython.final
cdef class Staircase(Waveform):
    """Zero until steps[0], then amplitudes[i] from steps[i] on."""

    cdef const int64_t[::1] steps
    cdef const double[::1] amplitudes

    def __init__(self, steps, amplitudes):
        self.steps = steps
        self.amplitudes = amplitudes

    cdef double at(self, int64_t step) noexcept nogil:
        cdef Py_ssize_t low = 0, high = self.steps.shape[0], middle
        while low < high:
            middle = (low + high) // 2
            if self.steps[middle] <= step:
                low = middle + 1
            else:
                high = middle
        self.next_change = self.steps[low] if low < self.steps.shape[0] else NEVER
        return self.amplitudes[low - 1] if low else 0.0


cdef class Burst(Waveform):
    """A waveform that takes a new value every `hold` steps from `start` until `stop`."""

    cdef int64_t start, stop, hold
    cdef double offset, amplitude

    def __init__(self, start, stop, hold, offset, amplitude):
        self.start = start
        self.stop = stop
        self.hold = hold
        self.offset = offset
        self.amplitude = amplitude

    cdef double shape(self, int64_t index) noexcept nogil:
        return 0.0

    cdef double at(self, int64_t step) noexcept nogil:
        if step < self.start or step >= self.stop:
            self.next_change = self.start if step < self.start else NEVER
            return 0.0
        cdef int64_t index = (step - self.start) // self.hold
        self.next_change = min(self.stop, self.start + (index + 1) * self.hold)
        return self.offset + self.amplitude * self.shape(index)


@cython.final
cdef class Sine(Burst):
    """A sine wave that has the given phase, in radians, at its start."""

    cdef double radians_per_step, phase

    def __init__(self, start, stop, offset, amplitude, radians_per_step, phase):
        super().__init__(start, stop, 1, offset, amplitude)
        self.radians_per_step = radians_per_step
        self.phase = phase

    cdef double shape(self, int64_t index) noexcept nogil:
        return sin(self.phase + index * self.radians_per_step)


@cython.final
cdef class Noise(Burst):
    """Independent Gaussian values."""

    cdef uint64_t seed

    def __init__(self, start, stop, hold, mean, deviation, seed):
        super().__init__(start, stop, hold, mean, deviation)
        self.seed = seed

    cdef double shape(self, int64_t index) noexcept nogil:
        cdef uint64_t stream = scramble(self.seed + <uint64_t>index)
        return normal(&stream)


@cython.final
cdef class Injector:
    """Sums the waveforms into the neurons' injected currents whenever one of them changes.

    Each of `links` is (index of the waveform, a flat state array, positions in that array).
    """

    def __init__(self, waveforms, amplitudes, links):
        cdef double[::1] state
        cdef Py_ssize_t i, position, link = 0
        self.keep_alive = [list(waveforms), list(links)]
        self.amplitudes = amplitudes
        self.source_of_link = np.empty(sum([len(entry[2]) for entry in links]), np.int32)
        self.waveforms = <void**>calloc(len(waveforms) + 1, sizeof(void*))
        self.targets = <double**>calloc(self.source_of_link.shape[0] + 1, sizeof(double*))
        if self.waveforms == NULL or self.targets == NULL:
            raise MemoryError("no memory left to wire up the current sources")
        for i in range(len(waveforms)):
            (<Waveform?>waveforms[i]).next_change = 0
            self.waveforms[i] = <void*>waveforms[i]
        for source, state, positions in links:
            for position in positions:
                self.source_of_link[link] = source
                self.targets[link] = &state[position]
                link += 1

    def __dealloc__(self):
        free(self.waveforms)
        free(self.targets)

    cdef void update(self, int64_t step) noexcept nogil:
        cdef Py_ssize_t i
        self.next_change = NEVER
        for i in range(self.amplitudes.shape[0]):
            if (<Waveform>self.waveforms[i]).next_change <= step:
                self.amplitudes[i] = (<Waveform>self.waveforms[i]).at(step)
            self.next_change = min(self.next_change, (<Waveform>self.waveforms[i]).next_change)
        for i in range(self.source_of_link.shape[0]):
            self.targets[i][0] = 0.0
        for i in range(self.source_of_link.shape[0]):
            self.targets[i][0] += self.amplitudes[self.source_of_link[i]]
