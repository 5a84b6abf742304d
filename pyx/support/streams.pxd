# Random streams. A stream is one 64-bit word, passed explicitly, so it is cheap to give every
# source its own and to save it. The generator is SplitMix64 (Steele, Lea & Flood 2014).

from libc.stdint cimport int64_t, uint64_t


cdef inline uint64_t scramble(uint64_t z) noexcept nogil:
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline uint64_t next_bits(uint64_t* stream) noexcept nogil:
    stream[0] += 0x9E3779B97F4A7C15ULL
    return scramble(stream[0])


cdef inline uint64_t bits_at(uint64_t stream, int64_t index) noexcept nogil:
    """Return what the stream would give at that place, without the draws before it."""
    return scramble(stream + <uint64_t>index * 0x9E3779B97F4A7C15ULL)


cdef inline double to_fraction(uint64_t bits) noexcept nogil:
    """Return a number in the open interval (0, 1), from the upper 52 bits."""
    return (<double><int64_t>(bits >> 12) + 0.5) * (1.0 / 4503599627370496.0)


cdef inline double uniform(uint64_t* stream) noexcept nogil:
    return to_fraction(next_bits(stream))
