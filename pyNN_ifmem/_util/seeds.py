"""Seeds of the random streams. Every purpose and every member has its own."""

from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.arrays import keyed


class Purpose(IntEnum):
    SPIKE_SOURCE = 1
    CURRENT_SOURCE = 2
    RELEASE = 3
    ROUNDING = 4
    MISMATCH = 5
    NOISE = 6
    THINNING = 7


def scramble(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """One round of SplitMix64 (Steele, Lea & Flood 2014), as in pyx/streams.pxd."""
    z = words + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@lru_cache(256)
def first_word(seed: int, purpose: Purpose) -> int:
    return int(np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)[0])


def streams(seed: int, purpose: Purpose, *keys: ArrayLike) -> NDArray[np.uint64]:
    """One stream for each element of the broadcast keys, whatever else exists."""
    word, rest = first_word(seed, purpose), list(keys)
    while rest and isinstance(rest[0], int) and rest[0] >= 0:
        word, rest = keyed(word, rest[0]), rest[1:]
    result = np.array([word], np.uint64)
    for key in rest:
        result = scramble(result ^ scramble(np.atleast_1d(key).astype(np.uint64)))
    return result
