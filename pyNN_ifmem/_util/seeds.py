"""Seeds of the random streams. Every purpose and every member has its own."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray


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


def streams(seed: int, purpose: Purpose, *keys: ArrayLike) -> NDArray[np.uint64]:
    """One stream for each element of the broadcast keys, whatever else exists."""
    words = np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)
    result = np.asarray(words, np.uint64)
    for key in keys:
        result = scramble(result ^ scramble(np.atleast_1d(key).astype(np.uint64)))
    return result
