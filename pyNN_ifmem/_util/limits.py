"""Limits past which a request is refused, since it would seem to hang. See docs/limits.md."""

SHORTEST_STEP, LONGEST_STEP = 1e-6, 1e6  # ms
HIGHEST_RATE = 1e8  # Hz, of one source
MOST_RELEASE_SITES = 10**6
MOST_PAIRS = 10**11  # of cells, for a connector that goes through them all
MOST_WEIGHED_PAIRS = 2 * 10**9  # the same, if it works out a distance or an expression for each
HIGHEST_PINNED_CHIP = 10**5
MOST_JOBS = 10**7  # of a sweep
