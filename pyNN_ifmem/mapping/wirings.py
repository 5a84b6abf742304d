"""Which of a row's synapse circuits serve which inputs, and how many merged rows that takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from .._util.arrays import Ints
from ..chips import Chip

MOST_WIRINGS = 5000  # that are all tried; the package's own chips stay below it


class Setting(NamedTuple):
    """What a synapse circuit is tuned to. Connections of one setting can share a circuit."""

    role: str
    receptor: str
    scale: int  # the number of a distinct scale


Wiring = tuple[Setting | None, ...]  # the setting of each circuit of a row
Counts = dict[Setting, Ints]  # inputs by neuron and, in storage mode, by code


class Need(Protocol):
    """What some neurons, all alike in this, ask of a chip's circuits."""

    @property
    def least_merging(self) -> int | None:
        """The fewest rows per neuron that serve them; None if a row has too few circuits."""

    def extend(self, wiring: Wiring, merging: int) -> Wiring | None:
        """Return a wiring that serves them too, with few new circuits; None if none is found."""


def capacity(chip: Chip, wiring: Wiring, setting: Setting) -> int:
    """Return how many inputs of one setting a row takes under this wiring."""
    return sum(c.synapses for c, s in zip(chip.circuits, wiring, strict=True) if s == setting)


def keeps_ties(chip: Chip, wiring: Wiring) -> bool:
    """Return whether the circuits that share their biases serve one setting at most."""
    if not chip.tied:
        return True
    pairs = zip(chip.circuits, wiring, strict=True)
    return len({setting for c, setting in pairs if setting and c.name in chip.tied}) < 2


def with_setting(wiring: Wiring, index: int, setting: Setting) -> Wiring:
    """Return the wiring with one circuit given to this setting."""
    return (*wiring[:index], setting, *wiring[index + 1 :])


def rows_needed(chip: Chip, wiring: Wiring, counts: Counts) -> Ints:
    """Return the rows that each neuron takes under one wiring, as a power of two.

    A word serves one connection per circuit. In storage mode those must have the same code,
    so `counts` has a column per code, and each code takes words of its own.
    """
    words = np.zeros((1, 1))
    per_row = chip.words_per_row or 1
    for setting, count in counts.items():
        words = np.maximum(words, np.ceil(count * per_row / capacity(chip, wiring, setting)))
    rows = np.maximum(words.sum(axis=1) / per_row, 1)
    return np.asarray(2 ** np.ceil(np.log2(rows)), np.int64)


@dataclass
class ListedNeed:
    """A Need that lists every wiring that serves it, fewest circuits first, with its rows."""

    chip: Chip
    options: list[tuple[Wiring, int]]
    # The answers of extend(). A large group asks the same for each of its chips.
    extended: dict[tuple[Wiring, int], Wiring | None] = field(default_factory=dict, compare=False)

    @cached_property
    def least_merging(self) -> int | None:
        return min((rows for _, rows in self.options), default=None)

    def extend(self, wiring: Wiring, merging: int) -> Wiring | None:
        """Return the wiring joined with the option that fits it and adds the fewest circuits."""
        if (wiring, merging) not in self.extended:
            self.extended[wiring, merging] = self._best_join(wiring, merging)
        return self.extended[wiring, merging]

    def _best_join(self, wiring: Wiring, merging: int) -> Wiring | None:
        best = None
        for option, rows in self.options:
            if rows <= merging and all(
                old is None or new is None or old == new
                for old, new in zip(wiring, option, strict=True)
            ):
                joined = tuple(old or new for old, new in zip(wiring, option, strict=True))
                is_better = best is None or joined.count(None) > best.count(None)
                if is_better and keeps_ties(self.chip, joined):
                    best = joined
        return best


@dataclass
class GreedyNeed:
    """A Need on a chip with too many wirings to list. It adds circuits where they lack most."""

    chip: Chip
    counts: Counts

    @cached_property
    def least_merging(self) -> int | None:
        unwired: Wiring = (None,) * len(self.chip.circuits)
        if self._one_each(unwired) is None:
            return None
        merging = 1
        while self.extend(unwired, merging) is None:
            merging *= 2
        return merging

    def _one_each(self, wiring: Wiring) -> Wiring | None:
        """Give a first circuit to each setting that has none, sparing the versatile ones."""
        missing = [setting for setting in self.counts if setting not in wiring]
        if not missing:
            return wiring
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        chip = self.chip
        tied = [k for k, c in enumerate(chip.circuits) if c.name in chip.tied]
        # Circuits that share their biases count as one, which is gone if any of them is taken.
        closed = tied if any(wiring[k] for k in tied) else tied[1:]
        costs = [
            [
                len(c.roles)
                if not wiring[k] and k not in closed and setting.role in c.roles
                else np.inf
                for k, c in enumerate(chip.circuits)
            ]
            for setting in missing
        ]
        try:
            given = {k: missing[i] for i, k in zip(*linear_sum_assignment(costs), strict=True)}
        except ValueError:  # no assignment has a finite cost
            return None
        if len(given) < len(missing):
            return None
        return tuple(given.get(k, old) for k, old in enumerate(wiring))

    def extend(self, wiring: Wiring, merging: int) -> Wiring | None:
        """Add circuits to the wiring, for the most loaded setting first, until the rows suffice."""
        chip = self.chip
        found = self._one_each(wiring)
        peaks = {setting: count.sum(axis=1).max() for setting, count in self.counts.items()}
        while found and rows_needed(chip, found, self.counts).max() > merging:
            loads = {s: peak / capacity(chip, found, s) for s, peak in peaks.items()}
            # If none is short by itself, codes that share no words are, and any circuit may help.
            short = {s: load for s, load in loads.items() if load > merging} or loads
            offers = [
                (-load, len(circuit.roles), -circuit.synapses, k, setting)  # the least is best
                for setting, load in short.items()
                for k, circuit in enumerate(chip.circuits)
                if found[k] is None
                and setting.role in circuit.roles
                and keeps_ties(chip, with_setting(found, k, setting))
            ]
            if not offers:
                return None
            *_, k, setting = min(offers)
            found = with_setting(found, k, setting)
        return found


@cache
def all_wirings(chip: Chip, roles: tuple[str, ...]) -> list[tuple[int | None, ...]] | None:
    """Return every way to give each role a circuit or more, or None if there are too many.

    A way has an index into `roles` for each circuit. Those with the fewest circuits come first.
    """
    if len(roles) > len(chip.circuits):
        return []
    choices = [
        [*(i for i, role in enumerate(roles) if role in circuit.roles), None]
        for circuit in chip.circuits
    ]
    if math.prod(map(len, choices)) > MOST_WIRINGS:
        return None
    complete = [w for w in product(*choices) if len({*w} - {None}) == len(roles)]
    return sorted(complete, key=lambda wiring: -wiring.count(None))


def find_needs(chip: Chip, counts: Counts, size: int) -> tuple[list[Ints], Callable[[Ints], Need]]:
    """Return the traits in which neurons must agree to have one Need, and a maker of that Need.

    Each trait has a value for each neuron. The maker takes the indices of neurons that agree.
    """
    settings = list(counts)
    listed = all_wirings(chip, tuple(setting.role for setting in settings))
    if listed is None:
        grain = math.gcd(*(circuit.synapses for circuit in chip.circuits))
        traits = [-(-count.sum(axis=1) // grain) for count in counts.values()]
        return traits, lambda at: GreedyNeed(chip, {s: n[at] for s, n in counts.items()})
    options = [tuple(None if i is None else settings[i] for i in wiring) for wiring in listed]
    options = [wiring for wiring in options if keeps_ties(chip, wiring)]
    rows = [np.broadcast_to(rows_needed(chip, wiring, counts), size) for wiring in options]
    return rows, lambda at: ListedNeed(
        chip, [(w, int(n[at[0]])) for w, n in zip(options, rows, strict=True)]
    )
