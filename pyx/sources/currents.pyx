"""Current sources: their waveforms in nA, and their links to the neurons they drive."""

cimport cython
from libc.math cimport sin
from libc.stdint cimport uint64_t

from .events cimport NEVER
from .normals cimport layer_edges, normal_from
from .paths cimport SHORT_CURRENT_SUMS
from .streams cimport bits_at

import numpy as np


cdef class Waveforms:
    """Currents that change at the same steps. They depend on the step alone, so have no state."""

    cdef int64_t fill(self, int64_t step, double* amplitudes) noexcept nogil:
        return NEVER


@cython.final
cdef class Staircase(Waveforms):
    """One current: zero until steps[0], then levels[i] from steps[i] on."""

    cdef const int64_t[::1] steps
    cdef const double[::1] levels

    def __init__(self, steps, levels):
        self.steps, self.levels, self.size = steps, levels, 1

    cdef int64_t fill(self, int64_t step, double* amplitudes) noexcept nogil:
        cdef Py_ssize_t low = 0, high = self.steps.shape[0], middle
        while low < high:
            middle = (low + high) // 2
            if self.steps[middle] <= step:
                low = middle + 1
            else:
                high = middle
        amplitudes[0] = self.levels[low - 1] if low else 0.0
        return self.steps[low] if low < self.steps.shape[0] else NEVER


cdef class Bursts(Waveforms):
    """Currents that take new values every `hold` steps from `start` until `stop`."""

    cdef int64_t start, stop, hold
    cdef const double[::1] offset, amplitude

    def __init__(self, start, stop, hold, offset, amplitude):
        self.start, self.stop, self.hold = start, stop, hold
        self.offset, self.amplitude, self.size = offset, amplitude, len(offset)

    cdef void shape(self, int64_t index, double* amplitudes) noexcept nogil:
        """Write the amplitudes that hold for the index-th time since the start."""
        pass

    cdef int64_t fill(self, int64_t step, double* amplitudes) noexcept nogil:
        cdef Py_ssize_t i
        if step < self.start or step >= self.stop:
            for i in range(self.size):
                amplitudes[i] = 0.0
            return self.start if step < self.start else NEVER
        cdef int64_t index = (step - self.start) // self.hold
        self.shape(index, amplitudes)
        return min(self.stop, self.start + (index + 1) * self.hold)


@cython.final
cdef class Sines(Bursts):
    """Sine waves that have the given phases, in radians, at their start."""

    cdef const double[::1] radians_per_step, phase

    def __init__(self, start, stop, offset, amplitude, radians_per_step, phase):
        super().__init__(start, stop, 1, offset, amplitude)
        self.radians_per_step, self.phase = radians_per_step, phase

    cdef void shape(self, int64_t index, double* amplitudes) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            amplitudes[i] = self.offset[i] + self.amplitude[i] * sin(
                self.phase[i] + index * self.radians_per_step[i]
            )


@cython.final
cdef class Noises(Bursts):
    """Independent Gaussian values."""

    cdef const uint64_t[::1] seeds

    def __init__(self, start, stop, hold, mean, deviation, seeds):
        super().__init__(start, stop, hold, mean, deviation)
        self.seeds = seeds

    cdef void shape(self, int64_t index, double* amplitudes) noexcept nogil:
        cdef const uint64_t* seeds = &self.seeds[0]
        cdef const double* mean = &self.offset[0]
        cdef const double* deviation = &self.amplitude[0]
        cdef Py_ssize_t i
        cdef const double* edges = layer_edges()
        for i in range(self.size):
            amplitudes[i] = mean[i] + deviation[i] * normal_from(bits_at(seeds[i], index), edges)


@cython.final
cdef class Injector:
    """Sums the waveforms into the neurons' injected currents whenever one of them changes.

    amplitudes   (n_currents,), written: each current of each of the `waveforms`, in their order
    source       (n_links,), read: the amplitude that each link adds
    address      (n_links,), read: where it adds it, which is in one of the `arrays`

    A neuron's links are summed in the order in which they are given.
    """

    def __init__(self, waveforms=(), amplitudes=None, source=(), address=(), arrays=(), paths=None):
        cdef Py_ssize_t i
        source, address = np.asarray(source, np.int64), np.asarray(address, np.int64)
        self.paths = paths or FastPaths()
        self.waveforms = list(waveforms)
        self.keep_alive = arrays
        self.amplitudes = amplitudes
        self.first_amplitude = np.cumsum([0] + [w.size for w in waveforms], dtype=np.int64)
        order = np.argsort(source, kind="stable")
        self.first_link = np.searchsorted(source[order], self.first_amplitude)
        self.source, self.address = source[order], address[order]
        places, target = np.unique(address, return_inverse=True)
        self.overlap = places.size < address.size or not self.paths.allows(SHORT_CURRENT_SUMS)
        self.target = target[order]
        self.summed_at = np.full(places.size, -1)
        self.first_term = np.searchsorted(np.sort(target), np.arange(places.size + 1))
        self.rank = order.astype(np.int64)
        self.terms = np.zeros(source.size, np.int64)
        self.n_terms = np.zeros(places.size, np.int64)
        self.is_on = np.zeros(len(waveforms), np.uint8)
        self.agenda = Agenda()
        self.n_changing = len(waveforms)
        self.changing = np.arange(self.n_changing)
        self.pointers, self.next_step = np.zeros((2, self.n_changing), np.int64)
        for i, own in enumerate(self.waveforms):
            self.pointers[i] = <size_t><void*><Waveforms?>own

    cdef void update(self, int64_t step) noexcept nogil:
        """Work out the waveforms that change at this step, and inject them."""
        cdef Py_ssize_t i, number, kept = 0
        while self.agenda.next_step <= step:
            self.changing[self.n_changing] = self.agenda.pop()
            self.n_changing += 1
        for i in range(self.n_changing):
            number = self.changing[i]
            self.next_step[number] = (<Waveforms><void*>self.pointers[number]).fill(
                step, &self.amplitudes[self.first_amplitude[number]]
            )
            if self.overlap:
                self.switch_terms(number)
        for i in range(self.n_changing):
            number = self.changing[i]
            self.inject(number, step)
            if self.next_step[number] == step + 1:
                self.changing[kept] = number
                kept += 1
            elif self.next_step[number] != NEVER:
                self.agenda.push(self.next_step[number], number, 0.0)
        self.n_changing = kept
        self.next_change = step + 1 if kept else self.agenda.next_step

    cdef void switch_terms(self, Py_ssize_t number) noexcept nogil:
        """Leave currents of zero out of the sums, which they would slow down but not change."""
        cdef Py_ssize_t link, first, end, at = self.first_amplitude[number]
        cdef bint is_on = True
        if self.paths.allowed[<int>SHORT_CURRENT_SUMS]:
            while at < self.first_amplitude[number + 1] and self.amplitudes[at] == 0.0:
                at += 1
            is_on = at < self.first_amplitude[number + 1]
        if not is_on:
            self.paths.taken[<int>SHORT_CURRENT_SUMS] = True
        if self.is_on[number] == is_on:
            return
        self.is_on[number] = is_on
        for link in range(self.first_link[number], self.first_link[number + 1]):
            first = self.first_term[self.target[link]]
            at = end = first + self.n_terms[self.target[link]]
            if self.is_on[number]:
                while at > first and self.rank[self.terms[at - 1]] > self.rank[link]:
                    self.terms[at] = self.terms[at - 1]
                    at -= 1
                self.terms[at] = link
                self.n_terms[self.target[link]] += 1
            else:
                for at in range(first, end - 1):
                    if self.rank[self.terms[at]] >= self.rank[link]:
                        self.terms[at] = self.terms[at + 1]
                self.n_terms[self.target[link]] -= 1

    cdef void inject(self, Py_ssize_t number, int64_t step) noexcept nogil:
        """Write the injected current of each neuron that these Waveforms reach."""
        cdef Py_ssize_t i, term, target, end = self.first_link[number + 1]
        cdef const double* amplitudes = &self.amplitudes[0]
        cdef double total
        if not self.overlap:
            self.paths.taken[<int>SHORT_CURRENT_SUMS] = True
            for i in range(self.first_link[number], end):
                (<double*>self.address[i])[0] = amplitudes[self.source[i]]
            return
        for i in range(self.first_link[number], end):
            target = self.target[i]
            if self.summed_at[target] != step:
                self.summed_at[target] = step
                total = 0.0
                for term in range(self.n_terms[target]):
                    total += amplitudes[self.source[self.terms[self.first_term[target] + term]]]
                (<double*>self.address[i])[0] = total
