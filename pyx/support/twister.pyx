"""The uniform numbers of NumPy's RandomState, made in vectors.

The generator is the Mersenne Twister (Matsumoto & Nishimura 1998). This file is compiled once for
each kind of processor.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from .lanes cimport WIDTH, below, load, set_lanes, splat
from .processor cimport lowest_set_bit

import numpy as np

cdef enum:
    WORDS = 624  # of the state
    NUMBERS = 312  # that those give
    OFFSET = 397  # of the word that a new one is mixed with
    MASK_BITS = 64


cdef inline uint32_t twisted(uint32_t own, uint32_t following, uint32_t far) noexcept nogil:
    cdef uint32_t joined = (own & 0x80000000U) | (following & 0x7FFFFFFFU)
    return far ^ (joined >> 1) ^ ((0U - (joined & 1U)) & 0x9908B0DFU)


cdef inline uint32_t tempered(uint32_t word) noexcept nogil:
    word ^= word >> 11
    word ^= (word << 7) & 0x9D2C5680U
    word ^= (word << 15) & 0xEFC60000U
    return word ^ (word >> 18)


cdef inline double fraction(uint32_t first, uint32_t second) noexcept nogil:
    """Return a number in [0, 1), from 27 bits of one word and 26 of the next."""
    cdef int32_t high = tempered(first) >> 5, low = tempered(second) >> 6
    return (high * 67108864.0 + low) * (1.0 / 9007199254740992.0)


@cython.final
cdef class Twister:
    """Goes on from a RandomState's `key` and `position`, and leaves that generator as it is."""

    # The state begins at the second word. The first is the last of the state before, which pairs
    # with it if the generator had given an odd number of words.
    cdef uint32_t words[1 + WORDS]
    cdef int first_word  # of the first pair: 0 or 1
    cdef double numbers[NUMBERS + WIDTH]  # a vector may reach past the last
    cdef Py_ssize_t used  # of the numbers

    def __init__(self, const uint32_t[::1] key, int position):
        if key.shape[0] != WORDS or not 0 <= position <= WORDS:
            raise ValueError(f"no state of the Mersenne Twister: {key.shape[0]} words, {position}")
        memcpy(&self.words[1], &key[0], WORDS * sizeof(uint32_t))
        self.first_word = 1 - position % 2
        self.make_numbers()
        self.used = (position + 1) // 2

    cdef inline void make_numbers(self) noexcept nogil:
        cdef const uint32_t* pairs = &self.words[self.first_word]
        cdef Py_ssize_t i
        for i in range(<int>NUMBERS):
            self.numbers[i] = fraction(pairs[2 * i], pairs[2 * i + 1])

    cdef void renew(self) noexcept nogil:
        """Take the state one turn on, and make its numbers."""
        cdef uint32_t* key = &self.words[1]
        cdef Py_ssize_t i
        self.words[0] = key[WORDS - 1]
        for i in range(<int>WORDS - <int>OFFSET):
            key[i] = twisted(key[i], key[i + 1], key[i + OFFSET])
        for i in range(<int>WORDS - <int>OFFSET, <int>WORDS - 1):
            key[i] = twisted(key[i], key[i + 1], key[i + OFFSET - WORDS])
        key[WORDS - 1] = twisted(key[WORDS - 1], key[0], key[OFFSET - 1])
        self.make_numbers()
        self.used = 0

    cdef inline Py_ssize_t take(self, Py_ssize_t most, const double** numbers) noexcept nogil:
        """Point `numbers` at the next ones, and return how many they are: from 1 to `most`."""
        if self.used == NUMBERS:
            self.renew()
        cdef Py_ssize_t count = min(most, <int>NUMBERS - self.used)
        numbers[0] = &self.numbers[self.used]
        self.used += count
        return count

    def sample(self, Py_ssize_t size):
        """Return what random_sample(size) would."""
        result = np.empty(size)
        cdef double[::1] filled = result
        cdef const double* numbers
        cdef Py_ssize_t count, done = 0
        while done < size:
            count = self.take(size - done, &numbers)
            memcpy(&filled[done], numbers, count * sizeof(double))
            done += count
        return result

    def select(self, double chance, Py_ssize_t n_rows, int64_t[::1] counts, int32_t[::1] rows):
        """Draw columns of numbers, and note the rows of those below `chance`.

        It stops when `rows` might not hold another column, and returns how many it has drawn.

        counts   (n_columns,), written: how many rows each column has given
        rows     (n,), written: those rows, column after column
        """
        cdef Py_ssize_t column, size = 0
        for column in range(counts.shape[0]):
            if size + n_rows > rows.shape[0]:
                return column
            counts[column] = self.select_rows(chance, n_rows, &rows[size])
            size += counts[column]
        return counts.shape[0]

    cdef Py_ssize_t select_rows(self, double chance, Py_ssize_t n_rows, int32_t* rows) noexcept:
        """Do `select` for one column, and return how many rows it gives."""
        cdef const double* numbers
        cdef Py_ssize_t i, count, size = 0, done = 0
        cdef uint64_t chosen
        while done < n_rows:
            count, chosen = self.take(min(n_rows - done, <int>MASK_BITS), &numbers), 0
            for i in range((count + WIDTH - 1) // WIDTH):
                chosen |= (
                    <uint64_t>set_lanes(below(load(numbers + i * WIDTH), splat(chance)))
                    << i * WIDTH
                )
            chosen &= ~<uint64_t>0 >> (<int>MASK_BITS - count)
            while chosen:
                rows[size] = done + lowest_set_bit(chosen)
                size, chosen = size + 1, chosen & (chosen - 1)
            done += count
        return size
