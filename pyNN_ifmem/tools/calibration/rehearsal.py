"""Runs of the network itself, with its stimuli but no learning, beside a perfect chip's."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._util.arrays import Floats
from ..._util.seeds import Purpose
from ...mapping.corrections import Calibration
from ...network import AnyPart, Cells
from ...network.models.sources import Listed
from ...runtime.simulation import Simulation
from ..rehearsing import last_listed_spike, without_learning
from .cache import cached, fingerprint, settings_of
from .copies import simulate_in_place

# All of these are assumed.
SHORTEST, LONGEST = 2000.0, 10_000.0  # ms of a rehearsal, which is lengthened to get enough spikes
LONGEST_IN_BINS = 30_000.0  # ms; single weights need all the listed stimuli that they can get
BIN = 250.0  # ms
ENOUGH_SPIKES = 4000  # of the network
FEW_SPIKES = 20  # of a population; the error of a quieter one is a share of so many
FEW_OF_A_CELL = 3.0  # spikes; the same for one cell
JITTER = 2.0  # ms, the most by which a listed spike is put off to make a fresh stimulus


def with_fresh_stimuli(rng: np.random.Generator, part: AnyPart) -> AnyPart | None:
    """Return a part that does not learn, and that has other spikes if it is a source."""
    if not isinstance(part, Cells):
        return without_learning(part)
    if isinstance(part.model.kind, Listed):
        listed = part.parameters["spike_times"]
        trains = (np.sort(train + rng.uniform(0, JITTER, train.size)) for train in listed)
        return replace(part, parameters={"spike_times": np.fromiter(trains, object)})
    return part if part.seed is None else replace(part, seed=part.seed ^ 1)


class Rehearsal:
    """A copy of the whole network in its own places, which learns nothing.

    A `fresh` one has other random spikes than the network, and its listed ones are jittered.
    """

    def __init__(self, original: Simulation, *, perfect: bool, fresh: bool):
        self.fingerprint = fingerprint(original) if perfect else None
        self.fresh = fresh
        seed = original.options.rng_seed
        if fresh:
            seed ^= 1
            alter = partial(with_fresh_stimuli, np.random.default_rng(seed))
        network, counterparts = original.network.copy(alter if fresh else without_learning)
        self.simulation = simulate_in_place(
            original, network, counterparts, timestep=original.dt, perfect=perfect, rng_seed=seed
        )

    def counts(self, calibration: Calibration, duration: float, n_bins: int) -> Floats:
        """Run for `duration` ms under a calibration, and count the spikes by time bin and cell."""
        key = "rehearsal", settings_of(calibration), duration, n_bins, self.fresh
        return cached(self.fingerprint, key, lambda: self._counts(calibration, duration, n_bins))

    def _counts(self, calibration: Calibration, duration: float, n_bins: int) -> Floats:
        simulation = self.simulation
        simulation.mapper.use(calibration)
        simulation.restart(keep_weights=True)
        streams = simulation.device.streams
        streams.trial = 0  # every rehearsal has the same stimuli
        for purpose in (Purpose.SPIKE_SOURCE, Purpose.RELEASE):
            streams.rewind(purpose)
        if n_bins == 1:
            simulation.run_until(duration)
            return simulation.spike_counts()[None].astype(float)
        n_cells = simulation.network.n_cells
        cells, times = simulation.run_until(duration, np.ones(n_cells, np.uint8))
        bins = np.minimum((times * (n_bins / duration)).astype(np.int64), n_bins - 1)
        counts = np.bincount(bins * n_cells + cells, minlength=n_bins * n_cells)
        return counts.reshape(n_bins, n_cells).astype(float)


class Comparison:
    """The network on the die and on a perfect chip, under the same stimuli.

    With `in_bins` it matters when the cells fire, and otherwise only how often. Unless a
    `duration` in ms is given, it is chosen to cover the stimuli and to give enough spikes.
    """

    def __init__(
        self,
        original: Simulation,
        blank: Calibration,
        *,
        in_bins: bool,
        fresh: bool = False,
        duration: float | None = None,
    ):
        self.actual = Rehearsal(original, perfect=False, fresh=fresh)
        self.perfect = Rehearsal(original, perfect=True, fresh=fresh)
        self.populations = original.network.neurons
        self.blank = blank
        self.duration = duration or self._long_enough(LONGEST_IN_BINS if in_bins else LONGEST)
        self.n_bins = round(self.duration / BIN) if in_bins else 1
        self.goal = self.on_perfect_chip(blank)

    def _long_enough(self, longest: float) -> float:
        listed = last_listed_spike(self.perfect.simulation.network)
        duration = float(np.clip(1000 * np.ceil(listed / 1000), SHORTEST, longest))
        counts = self.perfect.counts(self.blank, duration, 1)[0]
        total = sum(counts[cells.span].sum() for cells in self.populations)
        if 0 < total < ENOUGH_SPIKES:
            duration = max(duration, min(duration * ENOUGH_SPIKES / total, LONGEST))
        return duration

    def on_perfect_chip(self, calibration: Calibration) -> Floats:
        """Return a perfect chip's spike counts under a calibration, by time bin and cell."""
        return self.perfect.counts(calibration, self.duration, self.n_bins)

    def on_die(self, calibration: Calibration) -> Floats:
        """Return the die's spike counts under a calibration, by time bin and cell."""
        return self.actual.counts(calibration, self.duration, self.n_bins)

    def mean_error(self, counts: Floats, cells: Cells) -> float:
        """Return the error of a population's mean rate, as a signed share."""
        goal = self.goal[:, cells.span].sum()
        return float((counts[:, cells.span].sum() - goal) / max(goal, FEW_SPIKES))

    def cell_error(self, counts: Floats, cells: Cells) -> float:
        """Return the rms error of a population's rates, as a share of their rms."""
        return rms_error(counts[:, cells.span].sum(axis=0), self.goal[:, cells.span].sum(axis=0))

    def cost(self, counts: Floats) -> float:
        """Return one error, as a share, in which the populations' means count most."""
        squares = [
            self.mean_error(counts, cells) ** 2
            + 0.5 * rms_error(counts[:, cells.span], self.goal[:, cells.span]) ** 2
            for cells in self.populations
        ]
        return float(np.sqrt(np.mean(squares)))


def rms_error(found: Floats, goal: Floats) -> float:
    """Return the rms of the difference between spike counts, as a share of the goal's rms."""
    size = max(float(np.sqrt(np.mean(goal**2))), FEW_OF_A_CELL)
    return float(np.sqrt(np.mean((found - goal) ** 2))) / size
