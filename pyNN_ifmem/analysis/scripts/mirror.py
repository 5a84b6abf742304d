"""Builds a blueprint on a peer part by part, for scripts that the peer cannot run itself.

Each trial gets a new simulation there, since no peer's reset() goes all the way back.
"""

import time
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from pyNN import common
from pyNN.parameters import Sequence

from ..._util.arrays import Array, Floats, Ints, is_uniform, label_rows, members
from .blueprints import (
    Blueprint,
    CurrentPlan,
    ModelName,
    PopulationPlan,
    ProjectionPlan,
    SourceSpikes,
    Trial,
)
from .jobs import Job
from .outcomes import Outcome, PeerOutcome, Spikes, Voltages
from .peer_patches import import_peer
from .peers import PEERS, Brian2, Peer, can_be_delayed

MOST_MATRIX_ENTRIES = 10**7  # of the weights that are set at once
SETTABLE = ("v", "w", "u", "m", "h", "n")  # the state variables that every peer can be given


class Piece(NamedTuple):
    """The connections of a projection that join one pair of populations."""

    projection: common.Projection
    at: Ints  # their places in the plan, by presynaptic and then postsynaptic index
    pre: Ints
    post: Ints
    factor: float  # on the weights


def as_given(values: Array) -> Any:
    """Return one value per element in the simplest form that PyNN takes."""
    if values.dtype == object:
        return [Sequence(entry) for entry in values]
    return float(values[0]) if is_uniform(values) else np.array(values)


def binary_layers(spikes: SourceSpikes) -> list[SourceSpikes]:
    """Split spikes into layers with one at most in a step. Those of layer k count 2**k times."""
    rows, counts = np.unique(np.stack(spikes), axis=1, return_counts=True)
    n_layers = int(counts.max(initial=1)).bit_length()
    return [SourceSpikes(*rows[:, (counts >> k) & 1 == 1]) for k in range(n_layers)]


class Mirror:
    """One trial on a peer, whose clock starts at zero."""

    def __init__(self, peer: Peer, trial: Trial, learned: Mapping[int, Floats]):
        self.peer = peer
        self.sim = peer.sim
        self.trial = trial
        self.learned = learned  # the peer's own final weights of the trial before
        self.plans: dict[int, PopulationPlan] = {}
        self.layers: dict[int, list[common.Population]] = {}  # of sources with a spike count
        self.pieces: dict[int, list[Piece]] = {}
        self.projections: dict[int, ProjectionPlan] = {}
        self.given: dict[int, Floats] = {}  # the weights that each projection was last given
        self.waiting_currents = list(trial.currents)

    def run(self) -> float:
        """Build and run every stage, and return the seconds that the running took."""
        seconds = 0.0
        for stage in self.trial.stages:
            for index, plan in stage.populations.items():
                if index in self.plans:
                    self._change_population(index, plan)
                else:
                    self._add_population(index, plan)
            for index, own in stage.projections.items():
                self._follow_projection(index, own)
            self._add_currents()
            began = time.perf_counter()
            self.peer.run_until(stage.stop - self.trial.start)
            seconds += time.perf_counter() - began
        self.peer.flush()
        return seconds

    def _instance(
        self, model: ModelName, values: Mapping[str, Any], owner: str, **more: Any
    ) -> Any:
        """Return the peer's model, with those of the values that are its parameters."""
        kind = getattr(self.sim, model.name, None)
        if kind is None or not hasattr(kind, "default_parameters"):
            raise self.peer.lacks(f"the {model.name} of {owner}")
        own = {name: x for name, x in values.items() if name in kind.default_parameters}
        try:
            return kind(**own, **more)
        except Exception as error:  # PyNN's backends refuse with a bare Exception too
            raise self.peer.lacks(f"the {model.name} of {owner} ({error})") from None

    def _celltype(self, plan: PopulationPlan) -> Any:
        owner = f"population '{plan.label}'"
        values = {name: as_given(x) for name, x in self._parameters(plan).items()}
        if not plan.model.components:
            return self._instance(plan.model, values, owner)
        parts = {}
        for key, model in plan.model.components.items():
            own = {name.removeprefix(f"{key}."): value for name, value in values.items()}
            parts[key] = self._instance(model, own, owner)
        return self.sim.PointNeuron(parts.pop("neuron"), **parts)

    def _parameters(self, plan: PopulationPlan) -> Mapping[str, Array]:
        """Return a population's parameters, with a source's times on the peer's clock."""
        p = plan.parameters
        if not plan.is_source or "duration" not in p:
            return p
        start = np.maximum(p["start"] - self.trial.start, 0)
        stop = np.maximum(p["start"] + p["duration"] - self.trial.start, 0)
        return {**p, "start": start, "duration": stop - start}

    def _add_population(self, index: int, plan: PopulationPlan) -> None:
        self.plans[index] = plan
        if plan.is_source and index not in self.peer.blueprint.too_busy:
            self._add_replayed(index, plan)
            return
        population = self.sim.Population(plan.size, self._celltype(plan), label=plan.label)
        self.peer.adopt(index, population)
        if plan.is_source:
            self.peer.draw_own_spikes(population, plan.label)
        self._initialise(population, plan)

    def _add_replayed(self, index: int, plan: PopulationPlan) -> None:
        self.layers[index] = self._replay(index, lead=0)
        self.peer.adopt(index, self.layers[index][0])

    def _replay(self, index: int, *, lead: int) -> list[common.Population]:
        """Return populations that play a source's spikes `lead` steps early."""
        plan, (cells, steps) = self.plans[index], self.trial.spikes_of(index)
        spikes = SourceSpikes(cells, steps - lead - round(self.trial.start / self.peer.dt))
        needs_layers = isinstance(self.peer, Brian2) and not can_be_delayed(spikes)
        layers = []
        for layer in binary_layers(spikes) if needs_layers else [spikes]:
            population = self.sim.Population(plan.size, self.peer.silent_source())
            self.peer.play(population, layer, plan.label)
            layers.append(population)
        return layers

    def _change_population(self, index: int, plan: PopulationPlan) -> None:
        if index in self.layers:
            return
        population, before = self.peer.populations[index], self.plans[index].parameters
        if plan.parameters:
            changed = {
                name: as_given(values)
                for name, values in self._parameters(plan).items()
                if population.celltype.has_parameter(name)
                and not np.array_equal(plan.parameters[name], before[name])
            }
            if changed:
                population.set(**changed)
            self.plans[index] = plan
        self._initialise(population, plan)

    def _initialise(self, population: common.Population, plan: PopulationPlan) -> None:
        for name, (cells, values) in plan.initial.items():
            if name in SETTABLE or (values.any() and not self.trial.start):
                self.peer.set_state(population, name, cells, values=values)

    def _follow_projection(self, index: int, plan: ProjectionPlan) -> None:
        before = self.projections.get(index)
        weight = plan.weight
        if before is None and plan.goes_on_learning:
            weight = self.learned.get(index, weight)
        elif before and plan.is_plastic and "weight" not in plan.changes:
            weight = self._weights_of(index)  # the peer goes on from what it has learned itself
        self.projections[index], self.given[index] = plan, weight
        if before is None:
            self.pieces[index] = self._connect(plan, weight)
            return
        pieces = self.pieces[index]
        is_frozen_now = before.learns and not plan.learns
        if plan.changes <= {"weight"} and all(map(can_be_set, pieces)):
            for piece in pieces:
                matrix = np.full(piece.projection.shape, np.nan)
                matrix[piece.pre, piece.post] = weight[piece.at] * piece.factor
                piece.projection.set(weight=matrix)
        elif is_frozen_now or before.model.name == "StaticSynapse":
            for piece in pieces:  # no state is left that matters, so another can take over
                if is_frozen_now:
                    self.peer.stop_learning(piece.projection, plan.label)
                piece.projection.set(weight=0.0)
            self.pieces[index] = self._connect(plan, weight)
        else:
            fields = ", ".join(sorted(plan.changes))
            raise self.peer.lacks(f"changing the {fields} of projection '{plan.label}' in mid-run")

    def _synapse(self, plan: ProjectionPlan, at: Ints) -> tuple[Any, dict[str, Floats]]:
        """Return the synapse type for some connections, and the parameters that vary among them."""
        owner = f"projection '{plan.label}'"
        values = {name: float(x[0]) for name, x in plan.parameters.items()}
        varying = {name: x[at] for name, x in plan.parameters.items() if not is_uniform(x)}
        values["delay"] = max(float(plan.delay[at[0]]), self.peer.dt)
        parts = {
            key: self._instance(model, values, owner)
            for key, model in plan.model.components.items()
        }
        if not parts:
            return self._instance(plan.model, values, owner), varying
        fraction = values["dendritic_delay_fraction"]
        try:
            mechanism = self.sim.STDPMechanism(
                **parts, dendritic_delay_fraction=fraction, delay=values["delay"]
            )
        except ValueError:
            raise self.peer.lacks(f"dendritic_delay_fraction={fraction:g} in {owner}") from None
        return mechanism, varying

    def _connect(self, plan: ProjectionPlan, weight: Floats) -> list[Piece]:
        """Make a projection on the peer for each pair of populations that the plan joins."""
        indices = sorted(self.plans)
        firsts = np.array([self.plans[index].first for index in indices])
        sources, targets = (np.searchsorted(firsts, x, "right") - 1 for x in (plan.pre, plan.post))
        if not plan.pre.size:
            return []
        pairs, examples = label_rows([sources, targets], plan.pre.size)
        pieces = []
        for at, example in zip(members(pairs, examples.size), examples, strict=True):
            source, target = indices[sources[example]], indices[targets[example]]
            at = at[np.lexsort((plan.post[at], plan.pre[at]))]
            pre = plan.pre[at] - self.plans[source].first
            post = plan.post[at] - self.plans[target].first
            layers = self.layers.get(source) or [self.peer.populations[source]]
            delays = np.maximum(plan.delay[at], self.peer.dt)
            if source in self.layers and not plan.delay[at].all():  # no peer has a delay of zero
                layers, delays = self._replay(source, lead=1), plan.delay[at] + self.peer.dt
            if len(layers) > 1 and plan.model.name != "StaticSynapse":
                raise self.peer.lacks(
                    f"several spikes in one step at the synapses of projection '{plan.label}'"
                )
            for k, layer in enumerate(layers):
                synapse, varying = self._synapse(plan, at)
                columns = {"weight": weight[at] * 2**k, "delay": delays, **varying}
                rows = np.column_stack([pre, post, *columns.values()])
                try:
                    projection = self.sim.Projection(
                        layer,
                        self.peer.populations[target],
                        self.sim.FromListConnector(rows, list(columns)),
                        synapse_type=synapse,
                        receptor_type=plan.receptor,
                    )
                except Exception as error:
                    reason = str(error).rstrip(".").replace("\n", " ")
                    raise self.peer.lacks(f"projection '{plan.label}' ({reason})") from None
                pieces.append(Piece(projection, at, pre, post=post, factor=2.0**k))
        return pieces

    def _add_currents(self) -> None:
        """Make every current whose targets exist. Each is zero outside its own time."""
        waiting = []
        for plan in self.waiting_currents:
            if any(index not in self.plans for index, _ in plan.targets):
                waiting.append(plan)
            elif values := within_its_time(plan, self.trial.start):
                source = self._instance(plan.model, values, "a current source")
                for index, cells in plan.targets:
                    source.inject_into(self.peer.populations[index][np.sort(cells)])
        self.waiting_currents = waiting

    def _weights_of(self, index: int) -> Floats:
        plan = self.projections[index]
        if not plan.learns:
            return self.given[index]
        found = np.empty(plan.weight.size)
        for piece in self.pieces[index]:
            rows = np.array(piece.projection.get("weight", format="list"), float)
            found[piece.at] = rows[np.lexsort((rows[:, 1], rows[:, 0])), 2]
        return np.copysign(found, plan.weight.sum())

    def weights(self) -> dict[int, Floats]:
        """Return the present weights of each plastic projection."""
        plastic = [index for index, plan in self.projections.items() if plan.is_plastic]
        return {index: self._weights_of(index) for index in plastic}


def can_be_set(piece: Piece) -> bool:
    """Return whether a matrix can hold its weights: it is small, and joins no pair twice."""
    n_pre, n_post = piece.projection.shape
    repeats = (np.diff(piece.pre) == 0) & (np.diff(piece.post) == 0)
    return n_pre * n_post <= MOST_MATRIX_ENTRIES and not repeats.any()


def within_its_time(plan: CurrentPlan, origin: float) -> dict[str, Any] | None:
    """Return a current's parameters on a clock that starts at `origin`; None if it is always 0."""
    p = plan.parameters
    if "times" in p:
        inside = (p["times"] > plan.start) & (p["times"] < plan.stop)
        first = np.append(0.0, p["amplitudes"])[np.searchsorted(p["times"], plan.start, "right")]
        times = np.concatenate([[plan.start], p["times"][inside], [plan.stop]]) - origin
        amplitudes = np.concatenate([[first], p["amplitudes"][inside], [0.0]])
        return {"times": times, "amplitudes": amplitudes} if amplitudes.any() else None
    values = {name: float(value[0]) for name, value in p.items()}
    start, stop = max(values["start"], plan.start), min(values["stop"], plan.stop)
    if "phase" in values:  # it is the phase at `start`
        values["phase"] += 360 * values["frequency"] * (start - values["start"]) / 1000
    return values | {"start": start - origin, "stop": stop - origin} if start < stop else None


def rebuild_network(
    backend: ModuleType, peer_type: type[Peer], blueprint: Blueprint
) -> tuple[PeerOutcome, float]:
    """Return what the peer does with all trials of a blueprint, and the seconds that it ran."""
    shortest, longest = blueprint.delays()
    spikes: dict[int, list[Spikes]] = {index: [] for index in blueprint.watched}
    voltages: dict[int, list[Voltages]] = {}
    found, seconds = PeerOutcome(), 0.0
    for number, trial in enumerate(blueprint.trials):
        backend.setup(
            blueprint.timestep,
            shortest if len(trial.stages) == 1 else blueprint.timestep,
            max_delay=longest,
            spike_precision="on_grid",
            rng_seed=(blueprint.rng_seed + 7919 * number) % (2**31 - 1) + 1,
        )
        peer = peer_type(backend, blueprint)
        mirror = Mirror(peer, trial, found.weights)
        seconds += mirror.run()
        found.weights = found.weights | mirror.weights()
        duration, offset = trial.stop - trial.start, trial.start + trial.offset
        for index, (cells, times) in peer.spikes().items():
            if len(mirror.layers.get(index, ())) > 1:  # only the first layer was recorded
                cells, steps = trial.spikes_of(index)
                times = steps * peer.dt - trial.start
            within = times < duration + peer.dt / 2
            spikes[index].append(Spikes(cells[within], times[within] + offset))
        for index, (cells, times, values) in peer.voltages().items():
            within = times < duration + peer.dt / 2
            own = Voltages(cells, times[within] + offset, values[within])
            voltages.setdefault(index, []).append(own)
    for index, parts in spikes.items():
        found.spikes[index] = Spikes(*map(np.concatenate, zip(*parts, strict=True)))
    found.voltages = {index: Voltages.joined(parts) for index, parts in voltages.items()}
    return found, seconds


def rebuild(job: Job, outcome: Outcome) -> None:
    """Fill in the outcome's `on_peer` from the job's blueprints."""
    assert job.peer
    backend = import_peer(job.peer)
    for blueprint in job.blueprints:
        found, seconds = rebuild_network(backend, PEERS[job.peer], blueprint)
        outcome.on_peer[blueprint.number] = found
        outcome.run_time += seconds
