"""What was observed of a script. Times are in ms, with all runs of a network laid end to end."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Bools, Floats, Ints
from ...mapping.fitting.translations import Translation
from .blueprints import Blueprint

TOLERANCE = 1e-6  # ms; less than any time step


class Window(NamedTuple):
    """A stretch of time in which the same cells of a population were recorded."""

    start: float
    stop: float
    recorded: Bools  # by cell
    follows: bool  # whether it goes on from the one before, with no reset or gap between them


class Spikes(NamedTuple):
    """The spikes of one population."""

    cells: Ints  # each one's index
    times: Floats


class Voltages(NamedTuple):
    """The membrane potentials of a few cells of one population."""

    cells: Ints
    times: Floats
    values: Floats  # mV, by time and cell

    @classmethod
    def joined(cls, parts: Sequence["Voltages"]) -> "Voltages":
        """Return the voltages of the same cells over several runs."""
        times = np.concatenate([part.times for part in parts])
        return cls(parts[0].cells, times, np.concatenate([part.values for part in parts]))


@dataclass(frozen=True, eq=False)
class Recording:
    """The spikes of one population, and when each cell was being recorded."""

    label: str
    network: int  # as in NetworkOutcome.number
    index: int  # of the population in its network
    size: int
    is_source: bool
    windows: list[Window]
    spikes: Spikes
    voltages: Voltages | None = None

    @cached_property
    def durations(self) -> Floats:
        """By cell, the ms for which it was recorded."""
        total = np.zeros(self.size)
        for window in self.windows:
            total[window.recorded] += window.stop - window.start
        return total

    @cached_property
    def cells(self) -> Ints:
        """The indices of the cells that were recorded."""
        return np.flatnonzero(self.durations)

    @cached_property
    def trains(self) -> list[Floats]:
        """The spike times of each of those cells."""
        cells, times = self.spikes
        order = np.lexsort((times, cells))
        return np.split(times[order], np.searchsorted(cells[order], self.cells[1:]))

    @cached_property
    def rates(self) -> Floats:
        """Of each of those cells, in Hz."""
        counts = np.bincount(self.spikes.cells, minlength=self.size)
        return counts[self.cells] * 1000 / self.durations[self.cells]

    @property
    def rate(self) -> float:
        """All spikes over all the time for which cells were recorded, in Hz."""
        return float(self.spikes.times.size * 1000 / self.durations.sum())

    def intervals(self) -> list[Floats]:
        """Return each cell's interspike intervals, without those across a reset or a gap."""
        starts = np.array([window.start for window in self.windows])
        recorded = np.array([window.recorded for window in self.windows])
        continued = np.array([window.follows for window in self.windows])[:, None] & np.roll(
            recorded, 1, axis=0
        )
        found = []
        for cell, train in zip(self.cells, self.trains, strict=True):
            stretch = np.searchsorted(starts[~continued[:, cell]][1:] + TOLERANCE, train)
            found.append(np.diff(train)[np.diff(stretch) == 0])
        return found

    def seen_alike(self, spikes: Spikes, voltages: Voltages | None) -> "Recording":
        """Return a recording of another simulator's spikes, of the same cells at the same times."""
        stops = np.array([window.stop for window in self.windows]) + TOLERANCE
        at = np.minimum(np.searchsorted(stops, spikes.times), stops.size - 1)
        starts = np.array([window.start or -np.inf for window in self.windows]) + TOLERANCE
        recorded = np.array([window.recorded for window in self.windows])
        kept = (spikes.times > starts[at]) & (spikes.times <= stops[at])
        kept &= recorded[at, spikes.cells]
        own = Spikes(spikes.cells[kept], spikes.times[kept])
        return replace(self, spikes=own, voltages=voltages)


class LearnedWeights(NamedTuple):
    """The final weights of a plastic projection, by presynaptic and then postsynaptic index."""

    label: str
    values: Floats
    units: str


@dataclass
class NetworkOutcome:
    """What one simulation of a script did."""

    number: int  # how often setup() had been called
    settings: dict[str, Any]  # its chip, fidelity, die, rng_seed and timestep
    duration: float
    recordings: list[Recording]
    weights: dict[int, LearnedWeights]  # by the projection's index
    n_chips: int
    report: dict[str, Any]  # as of its last run
    findings: list[tuple[str, str]]  # each one's topic, if it is a substitution, and its message
    translations: tuple[Translation, ...]
    blueprint: Blueprint | None


@dataclass
class PeerOutcome:
    """What a peer did with one blueprint; the keys are the indices of its parts."""

    spikes: dict[int, Spikes] = field(default_factory=dict)
    voltages: dict[int, Voltages] = field(default_factory=dict)
    weights: dict[int, Floats] = field(default_factory=dict)


@dataclass
class Outcome:
    """What one job found. A job fills in only the fields that are its business."""

    networks: list[NetworkOutcome] = field(default_factory=list)  # those that were run
    on_peer: dict[int, PeerOutcome] = field(default_factory=dict)  # by the network's number
    placements: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    modules: dict[str, str] = field(default_factory=dict)  # a digest of each one of the user's
    run_time: float = 0.0  # s
    cut_short: str | None = None  # why the rest of the script was not seen

    def recordings(self) -> list[Recording]:
        """Return the recordings of all networks, with labels that tell them apart."""
        found = [(k, own) for k, each in enumerate(self.networks, 1) for own in each.recordings]
        networks: dict[str, set[int]] = {}
        for k, recording in found:
            networks.setdefault(recording.label, set()).add(k)
        uses = Counter((k, own.label) for k, own in found)
        recordings = []
        for k, own in found:
            places = [f"network {k}"] if networks[own.label] - {k} else []
            if uses[k, own.label] > 1:
                places.append(f"population {own.index + 1}")
            label = f"{own.label} ({', '.join(places)})" if places else own.label
            recordings.append(replace(own, label=label) if places else own)
        return recordings

    def translations(self) -> list[Translation]:
        """Return the fitted kinds of cell of all networks."""
        return [own for network in self.networks for own in network.translations]

    def weights(self) -> list[LearnedWeights]:
        """Return the final weights of the plastic projections of all networks."""
        return [weights for network in self.networks for weights in network.weights.values()]
