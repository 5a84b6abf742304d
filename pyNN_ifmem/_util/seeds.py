"""Seeds of the random streams. Every purpose and every member has its own."""

from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.arrays import keyed, keyed_each


class Purpose(IntEnum):
    """What a stream is drawn for. The numbers go into the seeds, so they must not change."""

    SPIKE_SOURCE = 1
    CURRENT_SOURCE = 2
    RELEASE = 3
    ROUNDING = 4
    MISMATCH = 5
    NOISE = 6
    THINNING = 7
    REWIRING = 20


@lru_cache(256)
def first_word(seed: int, purpose: Purpose) -> int:
    """Return the 64 bits from which all streams of one seed and purpose are derived."""
    return int(np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)[0])


def streams(seed: int, purpose: Purpose, *keys: ArrayLike) -> NDArray[np.uint64]:
    """Return a stream's state for each element of the broadcast keys.

    A stream depends on its own keys alone, and not on which others exist.
    """
    word = first_word(seed, purpose)
    rest = list(keys)
    while rest and isinstance(rest[0], int) and rest[0] >= 0:  # single keys need no arrays
        word = keyed(word, rest[0])
        del rest[0]
    result = np.array([word], np.uint64)
    for key in rest:
        result = keyed_each(result, np.atleast_1d(key).astype(np.uint64))
    return result
