"""The random streams of one simulation. They go on from one trial to the next."""

import numpy as np

from ..._core import undo
from ..._util.arrays import Array, Ints
from ..._util.saved import Saved, Tree
from ..._util.seeds import Purpose, streams
from ...network import Network

STATEFUL = (Purpose.SPIKE_SOURCE, Purpose.RELEASE, Purpose.ROUNDING, Purpose.THINNING)


class Streams:
    """Holds a random stream, as 64-bit words, for each purpose and part of the network."""

    def __init__(self, network: Network, seed: int):
        self.network = network
        self.seed = seed
        self.trial = 0
        self.words: dict[tuple[Purpose, int], Array] = {}

    def of(self, purpose: Purpose, index: int) -> Array:
        """Return the words of the population or projection with this index, for the core."""
        if (purpose, index) not in self.words:
            undo.on_failure(self.words.pop, (purpose, index), None)
            self.words[purpose, index] = self._first_words(purpose, index)
        return self.words[purpose, index]

    def _first_words(self, purpose: Purpose, index: int) -> Array:
        if purpose is not Purpose.SPIKE_SOURCE:
            return streams(self.seed, purpose, index)
        cells = self.network.populations[index]
        if cells.seed is not None:  # the further key sets it apart from an equal rng_seed
            return streams(cells.seed, purpose, 0, np.arange(cells.size))
        return streams(self.seed, purpose, cells.first + np.arange(cells.size))

    def rewind(self, purpose: Purpose) -> None:
        """Set the streams of one purpose back to their start."""
        for (own, index), words in self.words.items():
            if own is purpose:
                undo.save_contents(words)
                words[:] = self._first_words(purpose, index)

    def of_this_trial(self, index: int) -> Array:
        """Return a word for each source of a population, which holds until the next trial."""
        first = self._first_words(Purpose.SPIKE_SOURCE, index)
        return streams(0, Purpose.SPIKE_SOURCE, first, self.trial)

    def seeds(self, purpose: Purpose, *keys: Ints) -> list[int]:
        """Return seeds for what depends on the trial and the step alone, and so has no state."""
        return list(map(int, streams(self.seed, purpose, self.trial, *keys)))

    def start_over(self) -> None:
        """Go back to the first trial, with no number drawn."""
        undo.setattr(self, "trial", 0)
        for purpose in {purpose for purpose, _ in self.words}:
            self.rewind(purpose)

    def next_trial(self) -> None:
        undo.save(self)
        self.trial += 1

    def save(self) -> Tree:
        tree: Tree = {"trial": self.trial}
        for (purpose, index), words in self.words.items():
            tree.setdefault(purpose.name.lower(), {})[str(index)] = words
        return tree

    def restore(self, saved: Saved) -> None:
        self.trial = int(saved.ints("trial", ()))
        for purpose in STATEFUL:
            for index in (branch := saved / purpose.name.lower()):
                words = self.of(purpose, int(index))
                words[:] = branch.array(index, "u", words.size)
