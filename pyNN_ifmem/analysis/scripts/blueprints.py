"""All that a peer needs to simulate what a script did here, as plain data in PyNN's terms.

Parts are known by their index in the network. Times are in ms, and `steps` count from time zero.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, Ints


class ModelName(NamedTuple):
    """One of PyNN's standard models, by name, and the models that it is made of."""

    name: str
    components: Mapping[str, "ModelName"] = {}

    @property
    def is_standard(self) -> bool:
        """If not, its `name` is a description in words."""
        return self.name.isidentifier()


class PopulationPlan(NamedTuple):
    """A new population, or what has changed in one."""

    label: str
    size: int
    first: int  # the number of its first cell in the network
    model: ModelName
    is_source: bool
    parameters: Mapping[str, Array]  # one value per cell
    initial: Mapping[str, tuple[Ints, Floats]]  # some cells, and a state variable's new values


class ProjectionPlan(NamedTuple):
    """A new projection, or one that has changed."""

    label: str
    model: ModelName
    receptor: str
    pre: Ints  # the numbers of each connection's cells in the network
    post: Ints
    weight: Floats
    delay: Floats
    parameters: Mapping[str, Floats]  # one value, or one per connection
    is_plastic: bool
    learns: bool
    changes: frozenset[str]  # the fields that are new, if the projection is not
    goes_on_learning: bool  # whether its weights are those that the trial before ended with
    is_retimed: bool  # whether a peer cannot follow its timing to the step


@dataclass
class CurrentPlan:
    """A current source, for as long as its parameters and targets stay the same."""

    model: ModelName
    parameters: Mapping[str, Floats]
    targets: list[tuple[int, Ints]]  # each population, and its cells
    start: float
    stop: float


@dataclass
class Stage:
    """Changes of the network, and the time up to which it then runs."""

    populations: dict[int, PopulationPlan]
    projections: dict[int, ProjectionPlan]
    stop: float


class SourceSpikes(NamedTuple):
    cells: Ints
    steps: Ints


@dataclass
class Trial:
    """The runs between two resets. Its first stage has the whole network as it then was."""

    start: float  # not zero if it begins with a checkpoint
    offset: float = 0.0  # what to add to its times, to lay all trials end to end
    stages: list[Stage] = field(default_factory=list)
    currents: list[CurrentPlan] = field(default_factory=list)
    spikes: dict[int, list[SourceSpikes]] = field(default_factory=dict)  # by population and run

    @property
    def stop(self) -> float:
        return self.stages[-1].stop

    def spikes_of(self, index: int) -> SourceSpikes:
        """Return all spikes of a source population, by cell and then by step."""
        nothing = np.empty(0, np.int32), np.empty(0, np.int64)
        cells, steps = map(np.concatenate, zip(nothing, *self.spikes.get(index, []), strict=True))
        order = np.lexsort((steps, cells))
        return SourceSpikes(cells[order], steps[order])


class Wiring(NamedTuple):
    """Sums over a projection's connections, which tell it from another in any order or unit."""

    n_connections: int = 0
    pairs: float = 0.0
    weights: float = 0.0
    weighted_pairs: float = 0.0
    delays: float = 0.0
    delayed_pairs: float = 0.0

    def plus(self, pre: Ints, post: Ints | int, *, weight: Any, delay: Any) -> "Wiring":
        """Return the sums with more connections, whose cells are given by their indices."""
        key = 2 + np.sin(pre * 12.9898 + post * 78.233)  # any number that varies from pair to pair
        weight, delay = (np.broadcast_to(np.abs(np.asarray(x)), key.shape) for x in (weight, delay))
        more = key.size, key.sum(), weight.sum(), key @ weight, delay.sum(), key @ delay
        return Wiring(*(own + new for own, new in zip(self, more, strict=True)))

    def matches(self, other: "Wiring") -> bool:
        """Return whether two projections join the same pairs, with like weights and delays."""
        return self.n_connections == other.n_connections and np.allclose(
            [self.pairs, self.weighted_pairs * other.weights, self.delayed_pairs * other.delays],
            [other.pairs, other.weighted_pairs * self.weights, other.delayed_pairs * self.delays],
            rtol=1e-9,
            atol=0,
        )


@dataclass
class Blueprint:
    """One simulation of a script, from its setup() on."""

    number: int  # how often setup() had been called
    timestep: float = 0.1
    rng_seed: int = 0
    trials: list[Trial] = field(default_factory=list)
    wirings: dict[int, Wiring] = field(default_factory=dict)  # of each projection when it first ran
    too_busy: set[int] = field(default_factory=set)  # sources whose spikes were not kept
    watched: list[int] = field(default_factory=list)  # populations whose spikes are wanted
    voltages: dict[int, Ints] = field(default_factory=dict)  # the cells whose v is wanted

    def watch(self, recordings: Iterable[Any]) -> None:
        """Ask the peer for what these recordings have."""
        self.watched = [recording.index for recording in recordings]
        self.voltages = {own.index: own.voltages.cells for own in recordings if own.voltages}

    def stages(self) -> list[Stage]:
        return [stage for trial in self.trials for stage in trial.stages]

    def populations(self) -> dict[int, PopulationPlan]:
        """Return every population as it first appears."""
        found: dict[int, PopulationPlan] = {}
        for stage in self.stages():
            found = stage.populations | found
        return found

    def models(self) -> list[ModelName]:
        """Return the model of every population, projection and current, as often as it appears."""
        found = [plan.model for trial in self.trials for plan in trial.currents]
        for stage in self.stages():
            found += [plan.model for plan in stage.populations.values()]
            found += [plan.model for plan in stage.projections.values()]
        return found

    def has_frozen_weights(self) -> bool:
        """Return whether any plastic projection ever runs with its learning off."""
        plans = (plan for stage in self.stages() for plan in stage.projections.values())
        return any(plan.is_plastic and not plan.learns for plan in plans)

    def delays(self) -> tuple[float, float]:
        """Return the shortest and the longest delay."""
        plans = [plan for stage in self.stages() for plan in stage.projections.values()]
        delays = [plan.delay for plan in plans if plan.delay.size] or [np.array([self.timestep])]
        shortest, longest = min(own.min() for own in delays), max(own.max() for own in delays)
        if shortest == 0:  # a source then plays a step early, and its delays are a step longer
            return self.timestep, float(longest + self.timestep)
        return float(shortest), float(longest)
