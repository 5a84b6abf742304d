"""Random numbers that are drawn twice.

PyNN draws most connections, weights and delays from a copy of the generator, which itself never
advances. That is kept, so that a seed gives the network that it gives on NEST.
"""

import hashlib
from typing import Any

from pyNN.connectors import Connector
from pyNN.parameters import LazyArray
from pyNN.random import NumpyRNG, RandomDistribution

from .._core import undo

DEFAULT_SEED = 151985012  # of a connector that is given no generator


def fingerprint(rng: NumpyRNG) -> bytes:
    """Return a digest of the generator's state."""
    _, words, position, *_ = rng.rng.get_state()
    return hashlib.sha256(words.tobytes() + str(position).encode()).digest()


class GeneratorStates:
    """The generators that a projection is about to use, and their states before it does."""

    def __init__(self, connector: Connector, parameters: dict[str, LazyArray]):
        used = {}
        if 0 < getattr(connector, "p_connect", 0.5) < 1:
            used["connections"] = getattr(connector, "rng", None)
        for name, lazy in parameters.items():
            if isinstance(lazy.base_value, RandomDistribution):
                used[f"{name}s"] = lazy.base_value.rng
        self.before = {
            what: (rng, fingerprint(rng)) for what, rng in used.items() if isinstance(rng, NumpyRNG)
        }

    def warn_of_repeats(self, projection: Any, n_connections: int) -> None:
        """Warn if the projection drew the same random numbers as an earlier one, and that matters.

        Numbers are drawn target by target, so they line up where the sources are as many. That
        matters where it makes two inputs of a cell alike, or two whole projections.
        """
        state = projection._state
        for what, (rng, before) in self.before.items():
            if n_connections < 2 or fingerprint(rng) != before:
                continue
            # Generators that the user has seeded alike are meant to agree.
            generator = None if rng.seed == DEFAULT_SEED else rng
            numbers = generator, before, what == "connections", projection.pre.size
            first_target = int(projection.post._numbers()[0])
            keys = (*numbers, "onto", first_target), (*numbers, "size", projection.post.size)
            known = [state.draws[key] for key in keys if key in state.draws]
            for key in keys:
                if key not in state.draws:
                    undo.on_failure(state.draws.pop, key, None)
                    state.draws[key] = what, projection.label
            if not known:
                continue
            earlier, label = known[0]
            state.warn(
                ("repeats", what),
                f"Projection '{projection.label}' draws its {what} from the same random numbers as "
                f"the {earlier} of '{label}', so the two are alike. PyNN copies a generator and "
                "never advances it, on NEST too. Give each its own, "
                "as rng=NumpyRNG(seed) with another seed.",
                UserWarning,
            )
