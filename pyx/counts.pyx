"""Poisson sources as a count of spikes for each step.

A count is the inverse of the Poisson distribution at a random number that depends on the source
and the step alone. So there is no state to save, and nothing depends on how a run is split.
"""

cimport cython
from libc.math cimport ceil, exp, floor

from .events cimport NEVER
from .streams cimport bits_at, to_fraction, uniform

import numpy as np

cdef enum:
    GUIDE_BITS = 10  # a guide gives the count from this many leading bits, where they settle it
    UNSETTLED = 255
    MOST_GUIDES = 16

cdef enum:  # the first two guides
    NO_GUIDE
    SILENCE

cdef enum:  # columns of the phases, in steps
    BEGIN
    END
    RATE

cdef double LARGEST_MEAN = 200.0  # of one draw; exp(-mean) must not underflow
cdef double NEGLIGIBLE = 1e-18  # a probability that no longer changes a sum near 1


cdef inline int invert(double fraction, double mean, double chance) noexcept nogil:
    """The least count whose cumulative probability exceeds the fraction; `chance` is that of 0."""
    cdef double total = chance
    cdef int count = 0
    while fraction >= total and (chance > NEGLIGIBLE or count < mean):
        count += 1
        chance *= mean / count
        total += chance
    return count


cdef int32_t in_parts(uint64_t stream, double mean) noexcept nogil:
    """A sum of Poisson counts is a Poisson count."""
    cdef int _part, parts = <int>ceil(mean / LARGEST_MEAN), count = 0
    for _part in range(parts):
        count += invert(uniform(&stream), mean / parts, exp(-mean / parts))
    return count


cdef void fill_guide(uint8_t* guide, double mean) noexcept:
    cdef double chance = exp(-mean)
    cdef int i, low, high = 0
    for i in range(1 << GUIDE_BITS):
        low, high = high, invert((i + 1.0) / (1 << GUIDE_BITS), mean, chance)
        guide[i] = low if low == high and low < UNSETTLED else UNSETTLED


@cython.final
cdef class PoissonCounts(SpikeSources):
    """Member i is the cell cells[i], with the phases from first_phase[i] up to first_phase[i + 1].

    A row of `phases` holds begin, end and spikes per step. The commonest rates get a guide, which
    makes a draw faster and leaves its result as it is.
    """

    def __init__(self, cells, keys, first_phase, phases):
        cdef Py_ssize_t number
        self.cells, self.keys, self.first_phase, self.phases = cells, keys, first_phase, phases
        rates, rate_of, uses = np.unique(phases[:, RATE], return_inverse=True, return_counts=True)
        guided = np.argsort(-uses, kind="stable")[:MOST_GUIDES]
        guided = guided[rates[guided] <= LARGEST_MEAN]
        self.guides = np.zeros((2 + guided.size, 1 << GUIDE_BITS), np.uint8)
        self.guides[<int>NO_GUIDE, :] = UNSETTLED
        guide_of_rate = np.full(rates.size, NO_GUIDE, np.int32)
        for number, at in enumerate(guided, 2):
            fill_guide(&self.guides[number, 0], rates[at])
            guide_of_rate[at] = number
        self.guide_of_phase = guide_of_rate[rate_of]
        self.counts, self.guide = np.zeros((2, len(cells)), np.int32)
        self.mean, self.chance_of_none = np.zeros((2, len(cells)))
        self.phase, self.due = first_phase[:len(cells)].copy(), np.zeros(len(cells), np.int64)

    cdef void review(self, int64_t step) noexcept nogil:
        """Work out the means that change at this step, which covers the time since the last."""
        cdef Py_ssize_t i, row, last
        cdef double mean, until
        self.next_review, self.is_silent = NEVER, True
        for i in range(self.cells.shape[0]):
            if self.due[i] <= step:
                row, last = self.phase[i], self.first_phase[i + 1]
                while row < last and self.phases[row, END] <= step - 1:
                    row += 1
                self.phase[i] = row
                if row == last or self.phases[row, BEGIN] >= step:
                    mean, self.guide[i] = 0.0, SILENCE
                    until = self.phases[row, BEGIN] if row < last else <double>NEVER
                elif self.phases[row, BEGIN] <= step - 1 and self.phases[row, END] >= step:
                    mean, self.guide[i] = self.phases[row, RATE], self.guide_of_phase[row]
                    until = self.phases[row, END]
                else:
                    mean, self.guide[i], until = 0.0, NO_GUIDE, step
                    while row < last and self.phases[row, BEGIN] < step:
                        mean += self.phases[row, RATE] * (
                            min(self.phases[row, END], step)
                            - max(self.phases[row, BEGIN], step - 1)
                        )
                        row += 1
                self.mean[i], self.chance_of_none[i] = mean, exp(-mean)
                self.due[i] = <int64_t>floor(until) + 1 if until < NEVER / 2 else NEVER
            self.next_review = min(self.next_review, self.due[i])
            self.is_silent &= self.guide[i] == SILENCE

    cdef void draw(self, int64_t step, int64_t* tally) noexcept nogil:
        if self.next_review <= step:
            self.review(step)
        cdef const uint64_t* keys = &self.keys[0]
        cdef const uint8_t* guides = &self.guides[0, 0]
        cdef const int32_t* guide = &self.guide[0]
        cdef const int32_t* cells = &self.cells[0]
        cdef int32_t* counts = &self.counts[0]
        cdef Py_ssize_t i
        cdef uint64_t bits
        cdef int32_t count
        for i in range(self.cells.shape[0]):
            bits = bits_at(keys[i], step)
            count = guides[(guide[i] << GUIDE_BITS) + (bits >> 64 - GUIDE_BITS)]
            if cython.unlikely(count == UNSETTLED):
                if self.mean[i] > LARGEST_MEAN:
                    count = in_parts(bits, self.mean[i])
                else:
                    count = invert(to_fraction(bits), self.mean[i], self.chance_of_none[i])
            counts[i] = count
            tally[cells[i]] += count
        self.next_step = self.next_review if self.is_silent else step + 1
