"""Poisson sources as a count of spikes for each step.

A count is the inverse of the Poisson distribution at a random number that depends on the source
and the step alone. So there is no state to save, and nothing depends on how a run is split.
"""

cimport cython
from libc.math cimport ceil, exp, floor
from libc.string cimport memcmp

from .events cimport NEVER
from .streams cimport bits_at, to_fraction, uniform

import numpy as np

cdef enum:
    GUIDE_BITS = 10  # a guide gives the count from this many leading bits, where they settle it
    UNSETTLED = 255
    MOST_GUIDES = 16
    WORTH_GUIDES = 16384  # draws
    SPARSE = 4  # with fewer than one member in so many active, only those are visited

cdef enum:  # the first two guides
    NO_GUIDE
    SILENCE

cdef enum:  # columns of the phases, in steps
    BEGIN
    END
    RATE

cdef double LARGEST_MEAN = 200.0  # of one draw; exp(-mean) must not underflow
cdef double NEGLIGIBLE = 1e-18  # a probability that no longer changes a sum near 1
cdef object BLANK_GUIDES = np.repeat(np.uint8([[UNSETTLED], [0]]), 1 << GUIDE_BITS, axis=1)


cdef inline int invert(double fraction, double mean, double chance) noexcept nogil:
    """Return the least count whose cumulative probability exceeds the fraction.

    `chance` is the probability of a count of 0.
    """
    cdef double total = chance
    cdef int count = 0
    while fraction >= total and (chance > NEGLIGIBLE or count < mean):
        count += 1
        chance *= mean / count
        total += chance
    return count


cdef int32_t in_parts(uint64_t stream, double mean) noexcept nogil:
    """Return a count with a large mean, as a sum of Poisson counts with smaller ones."""
    cdef int _part, parts = <int>ceil(mean / LARGEST_MEAN), count = 0
    for _part in range(parts):
        count += invert(uniform(&stream), mean / parts, exp(-mean / parts))
    return count


cdef void fill_guide(uint8_t* guide, double mean) noexcept:
    """Write the count that each value of the leading bits gives, or UNSETTLED if they give two.

    It does what `invert` does at each edge, but in one walk along the distribution.
    """
    cdef double chance = exp(-mean), total = chance
    cdef int i, low, high = 0
    for i in range(1 << GUIDE_BITS):
        low = high
        while (i + 1.0) / (1 << GUIDE_BITS) >= total and (chance > NEGLIGIBLE or high < mean):
            high += 1
            chance *= mean / high
            total += chance
        guide[i] = low if low == high and low < UNSETTLED else UNSETTLED


@cython.final
cdef class PoissonCounts(SpikeSources):
    """Poisson sources, the *members*, for each of which a count is drawn in every step.

    cells         (n_members,), read: their cell numbers
    keys          (n_members,), read: their random streams
    first_phase   (n_members + 1,), read: where each one's phases begin
    phases        (n_phases, 3), read: begin, end and spikes per step
    predecessor   passes on its feeds, if it has the same cells

    The commonest rates get a *guide*, a table that makes a draw faster and leaves it as it is.
    """

    def __init__(self, cells, keys, first_phase, phases, PoissonCounts predecessor):
        cdef Py_ssize_t size = len(cells)
        self.cells, self.keys = cells, keys
        self.first_phase, self.phases = first_phase, phases
        self.guides, self.guide_of_phase = BLANK_GUIDES, np.zeros(len(phases), np.int32)
        self.counts, self.guide, self.active, self.woken = np.zeros((4, size), np.int32)
        self.mean, self.chance_of_none = np.zeros((2, size))
        self.phase = np.empty(size, np.int64)
        self.draws_to_go = WORTH_GUIDES
        self.start_afresh()
        if (
            predecessor is not None and predecessor.routes is not None
            and predecessor.cells.shape[0] == size
            and not memcmp(&predecessor.cells[0], &self.cells[0], size * sizeof(int32_t))
        ):
            self.routes, self.feeds = predecessor.routes, predecessor.feeds
            self.first_feed = predecessor.first_feed

    cdef start_afresh(self):
        """Have the next draw work out every member's mean anew."""
        cdef Py_ssize_t i
        self.changes = Agenda()
        self.is_new = True
        self.n_active = 0
        for i in range(self.cells.shape[0]):
            self.phase[i], self.guide[i] = self.first_phase[i], SILENCE

    cdef expect(self, int64_t n_steps):
        """Make the guides once enough draws are coming. Rates that soon change never repay them."""
        if self.draws_to_go > 0:
            self.draws_to_go -= n_steps * self.cells.shape[0]
            if self.draws_to_go <= 0:
                self.make_guides()

    cdef make_guides(self):
        cdef Py_ssize_t number
        rates, rate_of, uses = np.unique(
            self.phases[:, <int>RATE], return_inverse=True, return_counts=True
        )
        guided = np.argsort(-uses, kind="stable")[:MOST_GUIDES]
        guided = guided[rates[guided] <= LARGEST_MEAN]
        self.guides = np.resize(BLANK_GUIDES, (2 + guided.size, 1 << GUIDE_BITS))
        guide_of_rate = np.full(rates.size, NO_GUIDE, np.int32)
        for number, at in enumerate(guided, 2):
            fill_guide(&self.guides[number, 0], rates[at])
            guide_of_rate[at] = number
        self.start_afresh()
        self.guide_of_phase = guide_of_rate[rate_of]

    cdef bint revise(self, Py_ssize_t i, int64_t step) noexcept nogil:
        """Work out a member's mean in this step, and return whether that ends a silence."""
        cdef Py_ssize_t row = self.phase[i], last = self.first_phase[i + 1]
        cdef bint was_silent = self.guide[i] == SILENCE
        cdef double mean, until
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
                    min(self.phases[row, END], step) - max(self.phases[row, BEGIN], step - 1)
                )
                row += 1
        self.mean[i], self.chance_of_none[i] = mean, exp(-mean)
        if until < NEVER / 2:
            self.changes.push(<int64_t>floor(until) + 1, i, 0.0)
        return was_silent and self.guide[i] != SILENCE

    cdef void review(self, int64_t step) noexcept nogil:
        """Revise the members that change at this step, and keep the active ones in order."""
        cdef Py_ssize_t i, kept = 0, n_woken = 0
        if self.is_new:
            for i in range(self.cells.shape[0]):
                if self.revise(i, step):
                    self.woken[n_woken] = i
                    n_woken += 1
            self.is_new = False
        while self.changes.next_step <= step:
            i = self.changes.pop()
            if self.revise(i, step):
                self.woken[n_woken] = i
                n_woken += 1
        for i in range(self.n_active):
            if self.guide[self.active[i]] != SILENCE:
                self.active[kept] = self.active[i]
                kept += 1
        self.n_active = kept + n_woken
        while n_woken:  # merge the two sorted lists, from their ends
            if kept and self.active[kept - 1] > self.woken[n_woken - 1]:
                kept -= 1
                self.active[kept + n_woken] = self.active[kept]
            else:
                n_woken -= 1
                self.active[kept + n_woken] = self.woken[n_woken]

    cdef bint draw(self, int64_t step, int64_t* tally) noexcept nogil:
        """Draw a step's counts. Return whether all were drawn, and not only the active ones."""
        if self.is_new or self.changes.next_step <= step:
            self.review(step)
        self.next_step = step + 1 if self.n_active else self.changes.next_step
        if self.n_active * SPARSE < self.cells.shape[0]:
            draw_counts(self, &self.active[0], self.n_active, step=step, tally=tally)
            return False
        draw_counts(self, NULL, self.cells.shape[0], step=step, tally=tally)
        return True


cdef inline void draw_counts(
    PoissonCounts source, const int32_t* members, Py_ssize_t size, int64_t step, int64_t* tally
) noexcept nogil:
    """Draw the counts of the listed members, or with NULL of all, and add them to the tally."""
    cdef const uint64_t* keys = &source.keys[0]
    cdef const uint8_t* guides = &source.guides[0, 0]
    cdef const int32_t* guide = &source.guide[0]
    cdef const int32_t* cells = &source.cells[0]
    cdef int32_t* counts = &source.counts[0]
    cdef Py_ssize_t i, k
    cdef uint64_t bits
    cdef int32_t count
    for k in range(size):
        i = k if members == NULL else members[k]
        bits = bits_at(keys[i], step)
        count = guides[(guide[i] << GUIDE_BITS) + (bits >> 64 - GUIDE_BITS)]
        if cython.unlikely(count == UNSETTLED):
            if source.mean[i] > LARGEST_MEAN:
                count = in_parts(bits, source.mean[i])
            else:
                count = invert(to_fraction(bits), source.mean[i], source.chance_of_none[i])
        counts[i] = count
        tally[cells[i]] += count
