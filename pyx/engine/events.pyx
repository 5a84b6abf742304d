"""Containers for spikes, for events that are not yet due, and for synaptic input on its way."""

cimport cython
from libc.stdlib cimport free, realloc

import numpy as np

cdef Py_ssize_t SMALL_HEAP = 8  # entries, below which a DueList saves nothing


@cython.final
cdef class SpikeList:
    """A list of spikes that can grow without the GIL."""

    def __dealloc__(self):
        free(self.spikes)

    cdef bint reserve(self, Py_ssize_t capacity) noexcept nogil:
        """Make room for so many spikes in all, and return whether there was memory for it."""
        if capacity <= self.capacity:
            return True
        cdef Spike* grown = <Spike*>realloc(self.spikes, capacity * sizeof(Spike))
        if grown == NULL:
            self.out_of_memory = True
            return False
        self.spikes = grown
        self.capacity = capacity
        return True

    def contents(self):
        """Return the cells and the steps."""
        cdef Py_ssize_t i
        cells = np.empty(self.size, np.int32)
        steps = np.empty(self.size, np.int64)
        cdef int32_t[::1] cell = cells
        cdef int64_t[::1] step = steps
        for i in range(self.size):
            cell[i] = cell_of(self.spikes[i])
            step[i] = step_of(self.spikes[i])
        return cells, steps


cdef inline bint earlier(Pending a, Pending b) noexcept nogil:
    if a.step != b.step:
        return a.step < b.step
    return a.item < b.item or (a.item == b.item and a.amount < b.amount)


@cython.final
cdef class Agenda:
    """Items that fall due at later steps."""

    def __cinit__(self):
        self.next_step = NEVER

    def __dealloc__(self):
        free(self.entries)
        for i in range(<int>N_LISTS):
            free(self.lists[i].items)

    cdef void append(self, int64_t step, int64_t item) noexcept nogil:
        """Add an item to its step's list, or to the heap if that is small or the list is in use."""
        cdef DueList* due = &self.lists[step & (N_LISTS - 1)]
        cdef int64_t* grown
        cdef bint goes_on_list
        if due.size:
            goes_on_list = due.step == step
        else:
            goes_on_list = self.uses_lists and self.size >= SMALL_HEAP
        if not goes_on_list:
            self.push(step, item, 0.0)
            return
        if due.size == due.capacity:
            grown = <int64_t*>realloc(due.items, (2 * due.capacity + 16) * sizeof(int64_t))
            if grown == NULL:
                self.out_of_memory = True
                return
            due.items, due.capacity = grown, 2 * due.capacity + 16
        if due.size == 0:
            due.step = step
            self.push(step, WHOLE_LIST, 0.0)
        due.items[due.size] = item
        due.size += 1

    cdef void push(self, int64_t step, int64_t item, double amount) noexcept nogil:
        cdef Pending entry = Pending(step, item, amount)
        cdef Pending* grown
        cdef Py_ssize_t hole = self.size
        if self.size == self.capacity:
            grown = <Pending*>realloc(self.entries, (2 * self.capacity + 64) * sizeof(Pending))
            if grown == NULL:
                self.out_of_memory = True
                return
            self.entries = grown
            self.capacity = 2 * self.capacity + 64
        while hole > 0 and earlier(entry, self.entries[(hole - 1) >> 1]):
            self.entries[hole] = self.entries[(hole - 1) >> 1]
            hole = (hole - 1) >> 1
        self.entries[hole] = entry
        self.size += 1
        self.next_step = self.entries[0].step

    cdef int64_t pop(self) noexcept nogil:
        """Remove the earliest item, and return it."""
        cdef int64_t item = self.entries[0].item
        cdef Py_ssize_t hole = 0, child = 1
        self.size -= 1
        cdef Pending last = self.entries[self.size]
        while child < self.size:
            if child + 1 < self.size and earlier(self.entries[child + 1], self.entries[child]):
                child += 1
            if not earlier(self.entries[child], last):
                break
            self.entries[hole] = self.entries[child]
            hole = child
            child = 2 * hole + 1
        self.entries[hole] = last
        self.next_step = self.entries[0].step if self.size else NEVER
        return item

    def contents(self):
        """Return the steps, items and amounts."""
        cdef Py_ssize_t i, k
        for k in range(<int>N_LISTS):
            for i in range(self.lists[k].size):
                self.push(self.lists[k].step, self.lists[k].items[i], 0.0)
            self.lists[k].size = 0
        arrays = np.empty(self.size, np.int64), np.empty(self.size, np.int64), np.empty(self.size)
        cdef int64_t[::1] steps = arrays[0], items = arrays[1]
        cdef double[::1] amounts = arrays[2]
        for i in range(self.size):
            steps[i], items[i] = self.entries[i].step, self.entries[i].item
            amounts[i] = self.entries[i].amount
        return tuple([array[arrays[1] != WHOLE_LIST] for array in arrays])

    def replace(self, steps, items, amounts):
        """Hold these items and no others."""
        self.size = 0
        for i in range(<int>N_LISTS):
            self.lists[i].size = 0
        self.next_step = NEVER
        self.out_of_memory = False
        for step, item, amount in zip(steps, items, amounts):
            self.push(step, item, amount)


@cython.final
cdef class InputRing:
    """Synaptic input on its way to the neurons."""

    def __cinit__(self):
        self.use(np.zeros((1, 0)))

    def use(self, amounts):
        """Work on this array of (n_rows, n_slots), whose number of rows is a power of two."""
        self.amounts = self.array = amounts
        self.mask = amounts.shape[0] - 1
