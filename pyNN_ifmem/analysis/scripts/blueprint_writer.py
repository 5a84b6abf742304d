"""Notes, run by run, what a script does to its network and what its sources play."""

from collections.abc import Mapping

import numpy as np

from ..._core import undo
from ..._util.arrays import Array, Floats, Ints
from ...network import Cells, Connections, Current, Part
from ...network.delays import delivery_delays
from ...network.models import currents, rules, synapses
from ...network.models.records import Record
from ...network.models.sources import Renewal
from ...simulator import CompletedRun, State
from ...standardmodels.native import CELL_TYPES
from .blueprints import (
    Blueprint,
    CurrentPlan,
    ModelName,
    PopulationPlan,
    ProjectionPlan,
    SourceSpikes,
    Stage,
    Trial,
    Wiring,
)

MOST_SPIKES = 2e7  # of random sources that are kept; they take some 100 bytes each on their way
DEPENDENCES = {
    (0.0, 0.0): "AdditiveWeightDependence",
    (1.0, 1.0): "MultiplicativeWeightDependence",
    (0.0, 1.0): "AdditivePotentiationMultiplicativeDepression",
}
SYNAPSES: dict[type, str] = {
    synapses.Static: "StaticSynapse",
    synapses.Resources: "TsodyksMarkramSynapse",
    synapses.Unreliable: "SimpleStochasticSynapse",
    synapses.Quantal: "MultiQuantalSynapse",
}
RULES: dict[type, str] = {rules.Pair: "SpikePairRule", rules.Vogels: "Vogels2011Rule"}
CURRENTS: dict[type, str] = {
    currents.Constant: "DCSource",
    currents.Sine: "ACSource",
    currents.Steps: "StepCurrentSource",
    currents.Noise: "NoisyCurrentSource",
    currents.IndependentNoise: "NoisyCurrentSource",
}


def standard_record(kind: Record) -> type[Record]:
    """Return the built-in record that a model's behaves as, or else its own."""
    return kind.built_in_base() if kind.is_unchanged() else type(kind)


def cell_model(state: State, cells: Cells) -> ModelName:
    """Return the standard model that a population's is, or else one under its own name."""
    kind = cells.model.kind
    if not kind.is_unchanged():
        return ModelName(f"{cells.model.name}, with a record of its own,")
    if native := CELL_TYPES.get(cells.model.ancestor):
        return ModelName(native.standard or f"{native.__name__}, which is no standard model,")
    if cells.model.ancestor != "PointNeuron":
        return ModelName(cells.model.ancestor)
    celltype = next(r.population.celltype for r in state.recorders if r.cells is cells)
    parts = {"neuron": celltype.neuron, **celltype.post_synaptic_receptors}
    return ModelName(
        "PointNeuron", {name: ModelName(type(x).__name__) for name, x in parts.items()}
    )


def synapse_model(c: Connections, *, learns: bool) -> tuple[ModelName, Mapping[str, Floats]]:
    """Return the standard model that a projection's is, and its parameters."""
    kind = standard_record(c.model.kind)
    if c.model.is_plastic and not learns and not c.model.kind.is_bistable:
        return ModelName("StaticSynapse"), {}
    if kind is synapses.Quantal and "n" not in c.parameters:
        return ModelName("StochasticTsodyksMarkramSynapse"), c.parameters
    if kind in SYNAPSES:
        return ModelName(SYNAPSES[kind]), c.parameters
    if kind not in RULES or c.model.pairing != "all":
        return ModelName(f"{c.model.kind.name} synapses with {c.model.pairing} pairing"), {}
    is_gutig = "mu_plus" in c.parameters
    components = {
        "timing_dependence": ModelName(RULES[kind]),
        "weight_dependence": ModelName(
            "GutigWeightDependence" if is_gutig else DEPENDENCES[c.model.exponents]
        ),
    }
    low, high = c.bounds()
    bounds = {"w_min": c.sign * low, "w_max": c.sign * high}
    return ModelName("STDPMechanism", components), {**c.parameters, **bounds}


def has_instant_neurons(state: State, c: Connections, delays: Ints) -> bool:
    """Return whether any neuron's spikes arrive without a delay, which no peer can imitate."""
    senders = state.network.by_population(c.pre_cells[c.pre[delays == 0]])
    return any(not cells.model.is_source for cells, _ in senders)


class BlueprintWriter:
    """Adds to a blueprint before and after each run of one simulation."""

    def __init__(self, number: int):
        self.blueprint = Blueprint(number)
        self._stamps: dict[Part, Mapping[str, int]] = {}  # as of the latest run of this trial
        self._learns: dict[Connections, bool] = {}
        self._currents: dict[Current, CurrentPlan] = {}
        self._final_weights: dict[Connections, Floats] = {}  # as the latest run left them
        self._n_spikes = 0.0  # expected so far of the random sources

    def before_run(self, state: State, stop: int, logged: Array, *, goes_on: bool) -> None:
        """Note what has changed, and mark the sources in `logged`. A new trial does not go on."""
        undo.save(self)
        blueprint, network = self.blueprint, state.network
        blueprint.timestep, blueprint.rng_seed = state.dt, state.options.rng_seed
        if not goes_on:
            undo.append(blueprint.trials, Trial(start=state.t))
            self._stamps, self._currents = {}, {}
        trial = blueprint.trials[-1]
        stage = Stage({}, {}, stop=state.t)
        for index, cells in enumerate(network.populations):
            if plan := self._population_plan(state, cells):
                stage.populations[index] = plan
        for index, c in enumerate([*network.projections, *network.rewards]):
            if own := self._projection_plan(state, c):
                stage.projections[index] = own
            if index not in blueprint.wirings:
                blueprint.wirings[index] = Wiring().plus(
                    c.pre, c.post, weight=c.weight, delay=c.delay
                )
        if stage.populations or stage.projections or not trial.stages:
            undo.append(trial.stages, stage)
        self._currents = {
            current: self._current_plan(state, current) for current in network.currents
        }
        self._stamps = {part: part.stamps for part in network.parts}
        self._choose_sources(state, stop, logged)

    def _changes(self, part: Part) -> frozenset[str]:
        """Return the fields of a part that were set since the latest run."""
        before = self._stamps.get(part, {})
        changed = [name for name, stamp in part.stamps.items() if stamp != before.get(name)]
        return frozenset(changed) - {"label", "pins"}

    def _population_plan(self, state: State, cells: Cells) -> PopulationPlan | None:
        is_new, changes = cells not in self._stamps, self._changes(cells)
        is_replayed = cells.model.is_source and not isinstance(cells.model.kind, Renewal)
        if not is_new and (is_replayed or not changes):
            return None
        initial: dict[str, tuple[Ints, Floats]] = {}
        for name, values in cells.starting.items():
            edited = state.network.edits.get(cells, {}).get(f"initial {name}")
            if is_new:
                initial[name] = np.arange(cells.size), state.present(cells, name)
            elif edited is not None:
                initial[name] = np.flatnonzero(edited), values[edited]
        has_parameters = not is_replayed and (is_new or "parameters" in changes)
        return PopulationPlan(
            label=cells.label,
            size=cells.size,
            first=cells.first,
            model=cell_model(state, cells),
            is_source=cells.model.is_source,
            parameters=dict(cells.parameters) if has_parameters else {},
            initial=initial,
        )

    def _projection_plan(self, state: State, c: Connections) -> ProjectionPlan | None:
        learns = c.model.can_learn and c.learning and not state.network.is_stored
        is_new = c not in self._stamps
        changes = self._changes(c) - {"learning", "inhibitory", "sign", "rounded_delays"}
        if not is_new and learns != self._learns[c]:
            changes |= {"learning"}
        self._learns[c] = learns
        if not (is_new or changes):
            return None
        model, parameters = synapse_model(c, learns=learns)
        final = self._final_weights.get(c)
        delays = delivery_delays(state.network, c)
        return ProjectionPlan(
            label=c.label,
            model=model,
            receptor=c.receptor,
            pre=c.pre_cells[c.pre].astype(np.int32),
            post=c.post_cells[c.post].astype(np.int32),
            weight=c.sign * c.magnitudes(),
            delay=state.grid.ms(delays),
            parameters=dict(parameters),
            is_plastic=c.model.is_plastic,
            learns=learns,
            changes=frozenset() if is_new else changes,
            goes_on_learning=final is not None and np.array_equal(final, c.magnitudes()),
            is_retimed=c.spinnaker_timing and (learns or has_instant_neurons(state, c, delays)),
        )

    def _current_plan(self, state: State, current: Current) -> CurrentPlan:
        if current in self._currents and not self._changes(current):
            return self._currents[current]
        populations = state.network.populations
        plan = CurrentPlan(
            model=ModelName(
                CURRENTS.get(standard_record(current.kind), f"the {current.kind.name} current")
            ),
            parameters={name: x for name, x in current.parameters.items() if name != "seed"},
            targets=[(populations.index(cells), at) for cells, at in current.targets],
            start=state.t,
            stop=state.t,
        )
        undo.append(self.blueprint.trials[-1].currents, plan)
        return plan

    def _choose_sources(self, state: State, stop: int, logged: Array) -> None:
        """Log all sources' spikes, except those of the busiest if they would be too many."""
        expected = {}
        for index, cells in enumerate(state.network.populations):
            if cells.model.is_source and index not in self.blueprint.too_busy:
                expected[index] = expected_spikes(state, cells, stop)
        for index in sorted(expected, key=expected.__getitem__):
            if expected[index] and self._n_spikes + expected[index] > MOST_SPIKES:
                self.blueprint.too_busy.add(index)
                for trial in self.blueprint.trials:
                    trial.spikes.pop(index, None)
            else:
                self._n_spikes += expected[index]
                logged[state.network.populations[index].span] = 1

    def after_run(self, state: State, run: CompletedRun, offset: float) -> None:
        """Note how far the run got, and the spikes of the sources."""
        trial, network = self.blueprint.trials[-1], state.network
        trial.offset = offset
        trial.stages[-1].stop = state.t
        for plan in self._currents.values():
            plan.stop = state.t
        for cells, at in network.by_population(run.cells):
            index = network.populations.index(cells)
            if cells.model.is_source and index not in self.blueprint.too_busy:
                indices = (run.cells[at] - cells.first).astype(np.int32)
                spikes = SourceSpikes(indices, state.grid.ceiling(run.times[at]))
                undo.append(trial.spikes.setdefault(index, []), spikes)

    def before_reset(self, state: State) -> None:
        """Note the learned weights, to tell later whether the script has kept them."""
        self._final_weights = {
            c: c.learned.copy() for c in state.network.projections if c.learned is not None
        }


def expected_spikes(state: State, cells: Cells, stop: int) -> float:
    """Return at most how many spikes random sources are expected to give up to a step."""
    kind, p = cells.model.kind, cells.parameters
    if not isinstance(kind, Renewal):
        return 0.0
    phases = kind.phases(p, state.grid)
    peaks = np.maximum.reduceat(np.append(phases.rates, 0.0), phases.first[:-1])  # spikes a step
    n_steps: Floats | int = stop - state.now
    if "duration" in p and p["duration"].dtype != object:
        begin = np.maximum(state.grid.steps(p["start"]), state.now)
        end = np.minimum(state.grid.steps(p["start"] + p["duration"]), stop)
        n_steps = np.maximum(end - begin, 0)
    return float(np.sum(peaks * n_steps))
