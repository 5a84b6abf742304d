"""Tunes each cell, and single weights, while the network runs with its own stimuli."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Bools, Floats, Ints
from ...mapping.configuration import Configuration
from ...mapping.corrections import Calibration
from ...network import Connections
from .factors import scaled
from .rehearsal import FEW_SPIKES, Comparison

# All of these are assumed.
LOW_RATE = 3.0  # Hz; it is added to both rates of a ratio, so that a few spikes count for little
CLOSE_ENOUGH = 0.01  # of Comparison.cost()
NUDGE = 0.15  # of the logarithm of the cells' input, to learn its effect on the perfect chip
LEAST_EFFECT = 0.15  # the share by which the rates must move, over that by which the input does
LARGEST_STEP = 0.15  # of a logarithm, in one round
LARGEST_FACTOR, LARGEST_TRIM = 1.0, 0.3  # of the logarithms of a weight and of a bias
FIRST_RATE = 0.3  # the step for each unit of error
WEIGHT_RATE = 0.1
CHUNK = 2**13  # connections at a time, to bound the memory


class Dials:
    """Logarithms that follow their errors. Each slows down when it overshoots, or else speeds up.

    Networks differ a hundredfold in how much they magnify a change, so no fixed rate would serve.
    """

    def __init__(self, rates: Floats, limit: float):
        self.rates, self.limit = rates, limit
        self.values: Floats = np.zeros(rates.size)
        self.errors: Floats = np.zeros(rates.size)

    def follow(self, errors: Floats) -> None:
        """Take one step in the direction of these errors."""
        agreement = errors * self.errors
        change = np.select([agreement < 0, agreement > 0], [0.6, 1.2], 1.0)
        self.rates, self.errors = np.minimum(self.rates * change, 1.0), errors
        step = (self.rates * errors).clip(-LARGEST_STEP, LARGEST_STEP)
        self.values = (self.values + step).clip(-self.limit, self.limit)


class SharedBias(NamedTuple):
    """Biases of each chip that answer for the cells whose input cannot be scaled."""

    knob: dict[str, float]  # each bias, and the direction in which it makes them fire more
    cells: Bools


class CellTuner:
    """Brings the cells' spike counts to those of a perfect chip.

    It scales a cell's excitation, or its inhibition if that is all it gets. Cells that do not
    respond to either, and all cells without `scaling`, are served by their chip's excitability.
    """

    def __init__(
        self,
        configuration: Configuration,
        comparison: Comparison,
        *,
        scaling: bool,
        tuned: Sequence[Connections],
    ):
        self.configuration, self.comparison, self.tuned = configuration, comparison, tuned
        self.chip_of = configuration.layout.packing.chip_of
        self.goal = comparison.goal.sum(axis=0)
        self.floor = LOW_RATE * comparison.duration / 1000  # spikes
        self.population_of = np.zeros(self.goal.size, np.int64)
        for k, cells in enumerate(comparison.populations):
            self.population_of[cells.span] = k
        self.is_excited, self.is_inhibited, is_wired = self._inputs()
        self.first_rates = np.full(len(comparison.populations), FIRST_RATE)
        if scaling:
            self._try_on_perfect_chip()
        else:
            self.is_excited[:] = self.is_inhibited[:] = False
        self.is_scaled = self.is_excited | self.is_inhibited
        others = (self.chip_of >= 0) & ~self.is_scaled
        excitability = dict.fromkeys(configuration.chip.laws.knobs.excitability, -1.0)
        biases = (
            SharedBias(excitability, others & ~is_wired),
            SharedBias({"gain_local_to_inhibitory": 1.0}, others & is_wired),
        )
        self.biases = [bias for bias in biases if bias.cells.any()]

    def _inputs(self) -> tuple[Bools, Bools, Bools]:
        """Return which cells get excitation, which only inhibition, and which are wired to all."""
        excited, inhibited, wired = np.zeros((3, self.goal.size), bool)
        for c in self.configuration.network.projections:
            is_active = (self.goal[c.pre_cells[c.pre]] > 0) & (c.magnitudes() > 0)
            targets = c.post_cells[c.post[is_active]]
            if not self.configuration.chip.is_wired(c.model.circuit):
                (inhibited if c.inhibitory else excited)[targets] = True
            elif c.model.circuit == "local_to_inhibitory":
                wired[targets] = True
        return excited, inhibited & ~excited, wired

    def _try_on_perfect_chip(self) -> None:
        """Find how much each population responds to its input, and spare those that hardly do."""
        comparison = self.comparison
        nudged = self._with_factors(comparison.blank, np.full(self.goal.size, NUDGE), {})
        counts = comparison.on_perfect_chip(nudged)
        for k, cells in enumerate(comparison.populations):
            effect = comparison.cell_error(counts, cells) / NUDGE
            if effect > LEAST_EFFECT:
                self.first_rates[k] = min(1 / effect, 2 * FIRST_RATE)
            elif self.goal[cells.span].sum() > FEW_SPIKES:
                self.is_excited[cells.span] = self.is_inhibited[cells.span] = False

    def _with_factors(
        self, base: Calibration, logarithms: Floats, weights: dict[Connections, Floats]
    ) -> Calibration:
        """Return `base` with each cell's drive raised by exp(logarithms), and these weights."""
        return scaled(
            base,
            self.configuration,
            excitation=np.exp(logarithms * self.is_excited),
            inhibition=np.exp(-logarithms * self.is_inhibited),
            weights=weights,
        )

    def _shortfall(self, found: Floats, groups: Ints, among: Bools, *, size: int) -> Floats:
        """Return for each group the logarithm of the spikes that it should have over its own."""
        goal, own = (
            np.bincount(groups[among], x[among] + self.floor, size) + 1 for x in (self.goal, found)
        )
        return np.asarray(np.log(goal / own))

    def _weight_errors(self, c: Connections, counts: Floats) -> Floats:
        """Return the share of spikes that each connection's target lacks while its source fires.

        This is the delta rule, divided by the activity so that it is free of units.
        """
        goal = self.comparison.goal
        lacking, activity = (goal - counts).T, (goal + counts).T / 2
        floor = self.floor / self.comparison.n_bins
        errors = np.empty(c.size)
        for first in range(0, c.size, CHUNK):
            at = slice(first, first + CHUNK)
            sent, post = activity[c.pre_cells[c.pre[at]]], c.post_cells[c.post[at]]
            scale = (sent * (activity[post] + floor)).sum(axis=1) + FEW_SPIKES
            errors[at] = (sent * lacking[post]).sum(axis=1) / scale
        return -errors if c.inhibitory else errors

    def run(self, start: Calibration, rounds: int) -> Calibration:
        """Return the best calibration of so many rounds, which may be `start` itself.

        A population's mean has a dial of its own, since a network magnifies that far more than
        the differences between its cells.
        """
        n_chips = start.merging.size
        means = Dials(0.7 * self.first_rates, LARGEST_FACTOR)
        cells = Dials(np.maximum(self.first_rates[self.population_of], 0.2), LARGEST_FACTOR)
        biases = [Dials(np.full(n_chips, FIRST_RATE / 2), LARGEST_TRIM) for _ in self.biases]
        weights = {c: Dials(np.full(c.size, WEIGHT_RATE), LARGEST_FACTOR) for c in self.tuned}
        best, least, trial = start, np.inf, start
        for _ in range(rounds):
            counts = self.comparison.on_die(trial)
            if (cost := self.comparison.cost(counts)) < least:
                best, least = trial, cost
            if cost < CLOSE_ENOUGH:
                break
            found = counts.sum(axis=0)
            means.follow(
                self._shortfall(found, self.population_of, self.is_scaled, size=means.values.size)
            )
            errors = np.log((self.goal + self.floor) / (found + self.floor))
            # A cell that is rightly silent says nothing of its input, and goes with the mean.
            is_heard = self.is_scaled & (self.goal + found > 0)
            cells.follow((errors - means.errors[self.population_of]) * is_heard)
            for c, dials in weights.items():
                dials.follow(self._weight_errors(c, counts))
            trial = start
            for bias, dials in zip(self.biases, biases, strict=True):
                dials.follow(self._shortfall(found, self.chip_of, bias.cells, size=n_chips))
                trial = trial.turned(bias.knob, dials.values)
            if weights or self.is_scaled.any():
                logarithms = means.values[self.population_of] + cells.values
                factors = {c: np.exp(dials.values) for c, dials in weights.items()}
                trial = self._with_factors(trial, logarithms, factors)
        return best
