"""Measures the least room below rest at which a perfect chip still behaves as it did.

The mapper can only guess how far inhibition will take v. Room raises the pedestal, whose mismatch
spreads the neurons, so a guess that is too large spoils a real die. All limits here are assumed.
"""

from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats
from ..chips.dpi import DpiLaws
from ..exceptions import WarnOnce
from ..network import Network
from ..runtime.simulation import Simulation
from .rehearsing import last_listed_spike, without_learning

ROOMS = (0.0, *(round(2 ** (k / 2), 1) for k in range(2, 14)))  # mV that are tried
SHORTEST, USUAL, LONGEST = 200.0, 15_000.0, 30_000.0  # ms of a rehearsal
MOST_CELL_STEPS = 2e7  # of one rehearsal, unless that is shorter than SHORTEST
BIN_WIDTH = 250.0  # ms
FEW_SPIKES = 20  # with fewer in the whole network, nothing can be told
CONTROL = 0.93  # of the guess: a room that should change nothing but by chance


class Departure(NamedTuple):
    """How far a rehearsal lies from the one with the guessed room, as shares."""

    rate: float  # of the population whose count of spikes moved most
    pattern: float  # the root mean square, over the counts of each cell in each bin


TOLERATED = Departure(rate=0.02, pattern=0.08)


def latest_onset(network: Network) -> float:
    """Return the ms at which the last of the populations of sources, or of the currents, begins."""
    onsets = [0.0]
    sources = [cells.parameters for cells in network.populations if cells.model.is_source]
    for p in [*sources, *(current.parameters for current in network.currents)]:
        if "spike_times" in p:
            onsets.append(min((t[0] for t in p["spike_times"] if t.size), default=0.0))
        elif "amplitudes" in p and p["times"].size:  # the lowest step matters most
            onsets.append(p["times"][np.argmin(p["amplitudes"])])
        elif "start" in p:
            onsets.append(np.min(p["start"]))
    return float(max(onsets))


def duration_for(network: Network, timestep: float) -> float:
    """Return the ms of a rehearsal, which covers all listed spikes if that can be afforded."""
    last = max(last_listed_spike(network), latest_onset(network) + USUAL / 5)
    affordable = MOST_CELL_STEPS * timestep / sum(cells.size for cells in network.neurons)
    return float(max(min(max(last + BIN_WIDTH, USUAL), LONGEST, affordable), SHORTEST))


class Rehearsals:
    """Runs a copy of the network on a perfect chip, with the same stimuli each time."""

    def __init__(self, original: Simulation):
        fidelity = replace(
            original.options.fidelity, limits=False, mismatch=False, noise=False, bus=False
        )
        options = replace(
            original.options, fidelity=fidelity, calibration=None, device=None, on_grid=True
        )
        self.network, _ = original.network.copy(without_learning)
        self.simulation = Simulation(options, self.network, warn=WarnOnce(is_silent=True))
        self.duration = duration_for(self.network, original.dt)

    def rooms(self, headroom: float | None) -> Floats:
        """Take this headroom, and return the largest room that each population then has."""
        self.network.limit_headroom(headroom)
        loads = self.simulation.mapper.configuration().loads
        return np.array([loads[cells].room.max() for cells in self.network.neurons])

    def counts(self, headroom: float | None) -> list[Floats]:
        """Return each population's spikes under this headroom, by bin and cell."""
        self.network.limit_headroom(headroom)
        self.simulation.replace_device()
        totals: list[Floats] = [np.zeros(self.network.n_cells)]
        for stop in np.arange(BIN_WIDTH, self.duration + BIN_WIDTH, BIN_WIDTH):
            self.simulation.run_until(min(stop, self.duration))
            totals.append(self.simulation.spike_counts().astype(float))
        binned = np.diff(totals, axis=0)
        return [binned[:, cells.span] for cells in self.network.neurons]


def departure(found: list[Floats], wanted: list[Floats]) -> Departure:
    """Return the largest errors of any population. One with few spikes counts for less."""
    pairs = list(zip(found, wanted, strict=True))
    return Departure(
        rate=max(abs(a.sum() - b.sum()) / (b.sum() + 5 * FEW_SPIKES) for a, b in pairs),
        pattern=max(np.sqrt(np.sum((a - b) ** 2) / np.sum(b**2 + 1)) for a, b in pairs),
    )


def least_headroom(simulation: Simulation) -> float | None:
    """Return the least mV of room that keeps the network's spikes under its present stimuli.

    None means that the guess stays: the user has set the room, no cell's room was guessed, the
    stimuli make too few spikes or begin too late, or nothing less will do.
    """
    options = simulation.options
    if options.fidelity.headroom is not None or not simulation.network.neurons:
        return None
    if not (options.fidelity.circuits and isinstance(options.chip.laws, DpiLaws)):
        return None  # nothing else has a lower rail that room can move
    rehearsals = Rehearsals(simulation)
    guessed = rehearsals.rooms(None)
    guess = guessed[guessed > rehearsals.rooms(0.0)].max(initial=0.0)
    if not guess or latest_onset(simulation.network) > 0.9 * rehearsals.duration:
        return None
    wanted = rehearsals.counts(None)
    if sum(counts.sum() for counts in wanted) < FEW_SPIKES:
        return None
    chance = departure(rehearsals.counts(CONTROL * guess), wanted)
    limits = np.maximum(TOLERATED, [min(1.5 * chance.rate, 0.05), 1.2 * chance.pattern])

    def is_enough(room: float) -> bool:
        return bool((departure(rehearsals.counts(room), wanted) <= limits).all())

    rooms = [room for room in ROOMS if room < CONTROL * guess]
    first = bisect_left(rooms, True, key=is_enough)
    return rooms[first] if first < len(rooms) else None
