"""The search for the draft that fits and gives up least."""

from bisect import bisect_left
from copy import copy
from dataclasses import replace
from itertools import product

import numpy as np

from ..._util.arrays import Floats
from ..._util.grid import TimeGrid
from ...exceptions import ChipResourceError, counted
from ...network import Connections, Network
from ...network.models.sources import Listed, Renewal
from ...runtime.options import Options
from ..rehearsing import last_listed_spike
from .drafts import Draft
from .merging import is_standard, merge, swing
from .pruning import Bundle, find_bundles, losses, prune, trimmed

# All of these are assumed.
WIDTHS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5)  # by which a chip's parameters may have differed
SOURCE_COST = 1e-3  # in the units of the shares that are lost or shifted
SHORTEST, LONGEST = 2000.0, 20_000.0  # ms of a rehearsal, which is lengthened to get enough spikes
MOST_CELL_STEPS = 5e7  # of one rehearsal
ENOUGH_SPIKES, FEW_SPIKES = 200, 10  # of a neuron
ROUNDS, CLOSE_ENOUGH = 12, 0.04
LARGEST_TRIM = 0.3  # of a weight


class Search:
    """Tries drafts of a network. No connection of a `fixed` projection is dropped."""

    def __init__(self, network: Network, options: Options, fixed: set[Connections]):
        self.network, self.options, self.fixed = network, options, fixed
        self.is_neuron = np.zeros(network.n_cells, bool)
        for cells in network.neurons:
            self.is_neuron[cells.span] = True
        self.n_neurons = int(self.is_neuron.sum())
        as_it_is = merge(network, 0.0, with_sources=False)
        as_it_is.parameters = {cells: dict(cells.parameters) for cells in network.neurons}
        self.reference = Draft(network, replace(options, chips=None), as_it_is)
        self.closest: Draft | None = None  # of those that did not fit

    def measure(self) -> None:
        """Find each cell's rate in the network as it is, and how long a rehearsal must be."""
        last = last_listed_spike(self.network)
        is_endless = not last or any(
            isinstance(c.model.kind, Renewal) for c in self.network.populations
        )
        affordable = MOST_CELL_STEPS / self.is_neuron.sum() * self.options.timestep
        wanted = max(LONGEST, last + 50.0) if is_endless else last + 50.0
        longest = min(wanted, max(affordable, 200.0))
        self.duration = min(SHORTEST, longest) if is_endless else longest
        self.goal = self.reference.rates(self.duration)
        slowest = np.quantile(self.goal[self.is_neuron], 0.1)
        if is_endless and slowest * self.duration < 1000 * ENOUGH_SPIKES:
            self.duration = min(longest, 1000 * ENOUGH_SPIKES / max(slowest, 1e-9))
            self.goal = self.reference.rates(self.duration)

    def expected_rates(self) -> Floats:
        """Return the rate to expect of each cell, in Hz, by which its outputs are ranked.

        A rate that was measured under one stimulus is drawn towards its population's mean.
        """
        rates, grid = self.goal.copy(), TimeGrid(self.options.timestep)
        for cells in self.network.populations:
            kind, own = cells.model.kind, rates[cells.span]
            if isinstance(kind, Renewal):
                phases = kind.phases(cells.parameters, grid)
                if phases.rates.size == cells.size:  # each has one constant rate
                    own[:] = phases.rates * grid.per_ms * 1000
            else:
                own += (0.5 if isinstance(kind, Listed) else 0.02) * (own.mean() - own)
        usual = rates[rates > 0].mean() if rates.any() else 1.0
        for cells in self.network.populations:  # it may only be waiting for its stimulus
            rates[cells.span] += usual * (0.001 if rates[cells.span].any() else 1.0)
        return rates

    def pruned(self, draft: Draft, bundles: list[Bundle]) -> Draft | None:
        """Return the draft with as few inputs dropped as make it fit, or None if nothing does.

        This bisects on the share of its input that any neuron may lose.
        """
        mergings, reserved = np.array(self.options.chip.mergings), draft.merger.has_source
        table = losses(bundles, mergings.tolist(), reserved)
        table[-1] = np.nan_to_num(table[-1], posinf=0.0)

        def attempt(merging: np.ndarray) -> Draft:
            pruning, lost = prune(bundles, merging, reserved)
            return replace(draft, pruning=pruning, lost=lost)

        def within(limit: float) -> Draft:
            return attempt(mergings[(table <= np.maximum(limit, table[-1])).argmax(axis=0)])

        limits = np.unique(table[np.isfinite(table)])
        low, high = -1, limits.size - 1
        if not (best := within(limits[high])).fits:
            self.closest = best
            return None
        while high - low > 1:
            middle = (low + high) // 2
            if (trial := within(limits[middle])).fits:
                best, high = trial, middle
            else:
                low = middle
        # Each neuron takes back what the rows that it got, and those that are left, have room for.
        packing = best.layout.packing
        for with_spare_rows in (True, False):
            merging = np.ones(packing.n_chips + 1, np.int64)
            for index, chip in packing.chips.items():
                roomiest = mergings[mergings * chip.n_neurons <= self.options.chip.rows].max()
                merging[index] = roomiest if with_spare_rows else chip.merging
            if (trial := attempt(merging[packing.chip_of[: reserved.size]])).fits:
                return trial
        return best

    def best(self) -> Draft:
        """Return the draft that fits and gives up least, or raise ChipResourceError."""
        if best := self._best():
            return best
        raise self.out_of_reach()

    def fewest_chips(self) -> int | None:
        """Return the fewest chips for which a draft fits, or None if no number of them helps."""

        def is_enough(chips: int) -> bool:
            search = copy(self)
            search.options = replace(self.options, chips=chips)
            return search._best(any_will_do=True) is not None

        least = max((self.options.chips or 1) + 1, -(-self.n_neurons // self.options.chip.rows))
        counts = range(least, max(self.reference.layout.packing.n_chips, least) + 1)
        first = bisect_left(counts, True, key=is_enough)
        return counts[first] if first < len(counts) else None

    def _best(self, *, any_will_do: bool = False) -> Draft | None:
        """Return the draft that fits and gives up least, or None if none fits."""
        originals = {twin: part for part, twin in self.reference.copy.counterparts.items()}
        inlets = {
            originals[cells]: [replace(i, connections=originals[i.connections]) for i in own]
            for cells, own in self.reference.layout.inlets.items()
        }
        bundles = find_bundles(self.options.chip, inlets, self.expected_rates(), fixed=self.fixed)
        best, least, seen = None, np.inf, set()
        for width, with_sources in product(WIDTHS, (True, False)):
            merger = merge(self.network, width, with_sources=with_sources)
            # Without sources, nothing can make up for what a shift does to a rate.
            cost = merger.shift[self.is_neuron].mean() * (0.5 if with_sources else 5.0)
            if merger.has_source.any():
                cost += SOURCE_COST
            key = merger.group.tobytes(), merger.has_source.tobytes()
            if key in seen or cost >= least:
                continue
            seen.add(key)
            if merger.group.max() >= 4 * (self.options.chips or 1) and width < WIDTHS[-1]:
                continue  # far more groups than chips
            if draft := self.pruned(Draft(self.network, self.options, merger), bundles):
                if any_will_do:
                    return draft
                cost += draft.lost[self.is_neuron].mean()
                if cost < least:
                    best, least = draft, cost
        return best

    def out_of_reach(self) -> ChipResourceError:
        """Return the error that says why no draft fits."""
        assert self.closest
        error = self.closest.copy.simulation.mapper.configuration().refusal
        assert error
        chips = counted(self.options.chips or 1, "chip")
        room = (self.options.chips or 1) * self.options.chip.rows
        fewest = self.fewest_chips()
        advice = "More chips do not help."
        if fewest:
            advice = f"The fewest that shrinking can reach are {fewest}: shrink(chips={fewest})."
        if self.n_neurons > room:
            return ChipResourceError(
                f"The network cannot be shrunk to {chips}, and is unchanged: it has "
                f"{self.n_neurons} neurons, and there is room for {room}. {advice}",
                needed=self.n_neurons,
                available=room,
                resource=error.resource,
            )
        kept = ""
        if self.fixed:
            kept = (
                " Plastic projections, and those whose weights are recorded, keep all connections."
            )
        reasons = [line for line in str(error).splitlines() if not line.startswith("sim.shrink")]
        return ChipResourceError(
            f"The network cannot be shrunk to {chips}, and is unchanged. {advice} With parameters "
            f"merged that differ by up to {WIDTHS[-1]:.0%} and inputs dropped, this is left of "
            f"the last attempt.{kept}\n" + "\n".join(reasons),
            needed=fewest if fewest and error.resource == "chips" else error.needed,
            available=error.available,
            resource=error.resource,
        )

    def errors(self, rates: Floats) -> Floats:
        """Return each neuron's relative error of rate; one with few spikes counts for less."""
        floor = FEW_SPIKES * 1000 / self.duration
        return np.asarray((rates - self.goal) / np.maximum(self.goal, floor) * self.is_neuron)

    def tuned(self, draft: Draft) -> tuple[Draft, float | None]:
        """Turn sources and weights until the rates are as before; also return the largest error."""
        rates = draft.rates(self.duration)
        fastest = max(self.goal[self.is_neuron].max(), rates[self.is_neuron].max())
        if fastest * self.duration < 1000 * FEW_SPIKES:
            return draft, None
        best, least = draft, float(np.abs(self.errors(rates)).max())
        per_hz, before = np.zeros((2, rates.size))  # nA; the slope of a neuron without leak
        for cells in filter(is_standard, self.network.neurons):
            p = cells.model.standard_form(draft.parameters(cells))
            per_hz[cells.span] = p["cm"] * swing(p) / 1000
        # A neuron that lost inputs and has no source gets the rest of its weights trimmed.
        is_trimmed = (draft.lost > 0) & ~draft.merger.has_source
        per_hz = np.where(is_trimmed, 1 / (3 * self.goal + 30), per_hz)  # a share, for these
        pruning = draft.pruning
        trims: Floats = np.zeros(rates.size)
        for _ in range(ROUNDS):
            if least < CLOSE_ENOUGH or not (draft.merger.has_source | is_trimmed).any():
                break
            missing = (self.goal - rates) * (draft.merger.has_source | is_trimmed)
            overshot = missing * before < 0
            fell_short = abs(missing) > 0.6 * abs(before)
            per_hz *= np.select([overshot, fell_short], [0.5, 1.3], 1.0)
            step = 0.6 * per_hz * missing
            before = missing
            trims = np.clip(trims + step * is_trimmed, -LARGEST_TRIM, LARGEST_TRIM)
            merger = replace(draft.merger, currents=draft.merger.currents + step * ~is_trimmed)
            draft = replace(draft, merger=merger, pruning=trimmed(pruning, trims))
            rates = draft.rates(self.duration)
            if draft.fits and (error := float(np.abs(self.errors(rates)).max())) < least:
                best, least = draft, error
        return best, least
