"""The host's side of a network: its sources, its synapses, and the spikes on their way to them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core import undo
from ..._core.engine import LONGEST_EPOCH
from ..._core.events import SpikeList
from ..._core.neurons import LONGEST_WINDOW, NeuronGroup
from ..._core.paths import FastPath
from ..._core.routing import LEAVING
from ..._core.sources import SpikeSources
from ..._core.synapses import Side
from ..._util.arrays import Array, Floats, Ints, aligned_zeros, starts
from ..._util.derived import Derived, Same
from ..._util.memory import require_memory
from ..._util.saved import Saved, Tree
from ...mapping.configuration import Configuration
from ...network import Cells, Connections, Edits, Network, Part
from ...network.models import bistable, rules, sources, synapses
from .bistable import BistableSynapseState
from .components import DeviceContext
from .learning import SIDES, PlasticSynapseState, TimingSynapseState
from .pathways import ProjectionState, ShortTermSynapseState, StaticSynapseState
from .python_rules import PythonSynapseState, compile_rules
from .rewards import ModulatorSynapseState, RewardSynapseState
from .sources import ListedSourceState, RenewalSourceState, SourceState
from .triplet_circuit import TripletCircuitState

# What carries out each family of models.
SOURCE_STATES = {sources.Listed: ListedSourceState, sources.Renewal: RenewalSourceState}
PROJECTION_STATES = {
    synapses.Static: StaticSynapseState,
    synapses.ShortTerm: ShortTermSynapseState,
    rules.Timing: TimingSynapseState,
    rules.TripletCircuit: TripletCircuitState,
    rules.Python: PythonSynapseState,
    rules.Rewarded: RewardSynapseState,
    synapses.Reward: ModulatorSynapseState,
    bistable.Bistable: BistableSynapseState,
}
SPARE_RING_SIZE = 2048  # doubles
CELL, LAG = 0, 4  # columns of a route, between which are its pathway, side and terminal


def state_class_for(connections: Connections) -> type[ProjectionState]:
    """Return the class that carries out a projection's model."""
    kind = connections.model.kind
    return next(state for family, state in PROJECTION_STATES.items() if isinstance(kind, family))


def agenda_items(side: Ints | int, pathway: int, terminal: Ints) -> Ints:
    """Return the agenda's items for spikes at these terminals; see pyx/engine/routing.pxd."""
    return np.asarray((np.int64(side) << 62) + (pathway << 32) + terminal.astype(np.int64))


def route_table(projections: Sequence[ProjectionState]) -> Ints:
    """Return a row for each route of these projections, sorted by cell."""
    parts: list[Ints] = [np.empty((0, 5), np.int32)]
    for number, projection in enumerate(projections):
        for r in projection.routes:
            parts.append(np.empty((r.cells.size, 5), np.int32))
            for k, column in enumerate((r.cells, number, r.side, r.terminals, r.lags)):
                parts[-1][:, k] = column
    routes = np.concatenate(parts)
    return routes.take(np.argsort(routes[:, CELL], kind="stable"), axis=0)


class Routing(NamedTuple):
    """The routes of all cells, as Engine.connect() takes them."""

    first_route: Ints
    routes: Ints
    n_neurons: int
    least_lag: int  # steps, of the routes from neurons


def routing_of(network: Network, projections: Sequence[ProjectionState]) -> Routing:
    """Return the routes of these projections."""
    routes = route_table(projections)
    is_neuron = np.zeros(network.n_cells, bool)
    for cells in network.neurons:
        is_neuron[cells.span] = True
    return Routing(
        starts(routes[:, CELL], network.n_cells),
        np.ascontiguousarray(routes[:, CELL + 1 :]),
        n_neurons=int(is_neuron.sum()),
        least_lag=int(routes[is_neuron[routes[:, CELL]], LAG].min(initial=LONGEST_WINDOW)),
    )


class Router:
    """Holds the state of the sources and projections, and connects them to an engine.

    A device that needs only some of them overrides _new_source() or _new_projection().
    """

    def __init__(self, context: DeviceContext):
        self.context = context
        self.network = context.network
        self.grid = context.grid
        self.engine = context.engine
        self.ring = context.ring
        self.sources: dict[Cells, SourceState] = {}
        self.projections: dict[Connections, ProjectionState] = {}
        self._routing: Derived[Routing] = Derived()
        self.compiled_since: int | None = None  # the step, if this run's rules are compiled

    def _new_source(self, cells: Cells, index: int) -> SourceState | None:
        kind = cells.model.kind
        source = next(state for family, state in SOURCE_STATES.items() if isinstance(kind, family))
        return source(cells, index, self.context)

    def _new_projection(self, connections: Connections, index: int) -> ProjectionState | None:
        return state_class_for(connections)(connections, index, self.context)

    def add_new_parts(self) -> None:
        """Make a state for each source and projection that is new, rewired or of a new model."""
        undo.save_contents(self.sources)
        undo.save_contents(self.projections)
        for index, cells in enumerate(self.network.populations):
            is_new = cells.model.is_source and cells not in self.sources
            if is_new and (source := self._new_source(cells, index)):
                self.sources[cells] = source
        for index, c in (*enumerate(self.network.projections), *enumerate(self.network.rewards)):
            known = self.projections.get(c)
            if known and known.model is c.model and known.wiring_stamp == c.wiring_stamp:
                continue
            if not c.size:
                self.projections.pop(c, None)
            elif projection := self._new_projection(c, index):
                self.projections[c] = projection
        if any(c.first_wiring is not None for c in self.projections):
            # One that was empty takes its turn as it would after a checkpoint.
            parts = (*self.network.projections, *self.network.rewards)
            self._renumber([c for c in parts if c in self.projections])

    def _renumber(self, order: list[Connections]) -> None:
        """Keep these projections, in this order, and readdress the spikes on their way to them."""
        if order == list(self.projections):
            return
        steps, items, _ = self.engine.agenda.contents()
        numbers = items >> 32 & LEAVING
        parts = [(steps[numbers == LEAVING], items[numbers == LEAVING])]
        for old, c in enumerate(self.projections):
            if c in order:
                at = numbers == old
                parts.append((steps[at], items[at] + (order.index(c) - old << 32)))
        self._set_agenda(parts)
        undo.setattr(self, "projections", {c: self.projections[c] for c in order})

    def rewire(self, connections: Connections, origin: Ints) -> None:
        """Follow a projection's new wiring; see Device.rewire()."""
        for other in self.projections.values():
            undo.setattr(other, "is_renumbered", True)
        projection = self.projections.get(connections)
        if projection is None:
            return
        if projection.is_fresh or not connections.size:
            self._renumber([c for c in self.projections if c is not connections])
            return
        if not (parents := projection.rewire(origin)):
            return
        number = list(self.projections).index(connections)
        steps, items, _ = self.engine.agenda.contents()
        is_own = (items >> 32 & LEAVING) == number
        parts = [(steps[~is_own], items[~is_own])]
        for side, parent in enumerate(parents):
            at = is_own & (items >> 62 == side)
            terminals = items[at] % 2**32
            heir = np.full(max(parent.max(), terminals.max(initial=0)) + 1, -1)
            heir[parent[parent >= 0]] = np.flatnonzero(parent >= 0)
            heirs = heir[terminals]
            parts.append((steps[at][heirs >= 0], agenda_items(side, number, heirs[heirs >= 0])))
        self._set_agenda(parts)

    def configure(
        self,
        configuration: Configuration,
        groups: Sequence[NeuronGroup] = (),
        *,
        n_slots: int = 1,
        jumps: bool = False,
        reach: int = 0,
    ) -> None:
        """Set the engine up. Events must be held for `reach` steps beyond the longest delay."""
        self.add_new_parts()
        projections = list(self.projections.values())
        for number, projection in enumerate(projections):
            self._refresh(number, projection, configuration)
        synaptic = []
        for projection in projections:
            if isinstance(projection, ModulatorSynapseState):
                projection.link(projections)
            else:
                synaptic.append(projection)
        routing = self._routing.get(
            (self.network.n_cells, [Same(projection.routes) for projection in projections]),
            lambda: routing_of(self.network, projections),
        )
        # Input is taken up as a step begins, so neurons can run one step past the shortest delay.
        # A jump, though, belongs to the step before.
        shortest = min((int(p.delay.min()) for p in synaptic), default=LONGEST_WINDOW)
        window = min(max(shortest, 1) if jumps else shortest + 1, LONGEST_WINDOW // 2)
        lookahead = min(routing.least_lag, window)
        if any(projection.reads_membranes for projection in projections):
            window, lookahead = 1, 0
        longest = max(
            (max(int(p.delay.max()), int(p.connections.delay.max())) for p in synaptic), default=0
        )
        self.grow_ring(longest + lookahead + reach, n_slots)
        self.engine.runs_python = any(projection.runs_python for projection in projections)
        self.engine.connect(
            groups,
            n_neurons=routing.n_neurons,
            pathways=[projection.core for projection in projections],
            first_route=routing.first_route,
            routes=routing.routes,
            window=window,
            lookahead=lookahead,
            jumps=jumps,
        )

    def _refresh(
        self, number: int, projection: ProjectionState, configuration: Configuration
    ) -> None:
        """Bring a projection up to date, and readdress the spikes on their way to it.

        Those for a terminal that has split reach all its parts, when they were due.
        """
        if not isinstance(projection, PlasticSynapseState) or projection.is_fresh:
            projection.refresh(configuration)
            return
        earlier = projection.groupings
        projection.refresh(configuration)
        if not earlier or earlier == projection.groupings:
            return
        steps, items, _ = self.engine.agenda.contents()
        is_other = (items >> 32 & LEAVING) != number
        parts = [(steps[is_other], items[is_other])]
        for step, item in zip(steps[~is_other].tolist(), items[~is_other].tolist(), strict=True):
            side, terminal = item >> 62, item % 2**32
            heirs = np.unique(projection.groupings[side].terminal[earlier[side].synapses(terminal)])
            parts.append((np.full(heirs.size, step), agenda_items(side, number, heirs)))
        self._set_agenda(parts)

    def _set_agenda(self, parts: list[tuple[Ints, Ints]]) -> None:
        """Replace the agenda by these pairs of steps and items."""
        steps, items = np.concatenate([np.empty((2, 0), np.int64), *parts], axis=1)
        undo.on_failure(self.engine.agenda.replace, *self.engine.agenda.contents())
        self.engine.agenda.replace(steps, items, np.zeros(steps.size))

    def grow_ring(self, reach: int, n_slots: int) -> None:
        """Make room for input that is `reach` steps away, and keep what is there."""
        old, outbox = self.ring.array, self.context.outbox
        # The kernels pause where the ring wraps, so a small network gets rows to spare.
        spare = min(SPARE_RING_SIZE // max(n_slots, 1), LONGEST_EPOCH) // 2
        if outbox is not None:  # a bus fills a whole window at once, and looks one step back
            reach = max(reach + 1, LONGEST_WINDOW)
        n_rows = max(len(old), 1 << max(reach, spare).bit_length())
        if old.shape != (n_rows, n_slots):
            words_per_row = n_slots if outbox is None else n_slots + 6  # a Bucket has six
            require_memory(
                8 * n_rows * words_per_row,
                f"Delays of up to {self.grid.ms(reach):g} ms onto "
                f"{sum(cells.size for cells in self.network.neurons)} neurons",
                "Use shorter delays or a longer time step.",
            )
            new, steps = aligned_zeros(n_rows, n_slots), self.engine.now + np.arange(len(old))
            new[steps % n_rows, : old.shape[1]] = old[steps % len(old)]
            if outbox is not None:
                outbox.resize(n_rows)
            undo.on_failure(self.ring.use, old)
            self.ring.use(new)

    @property
    def is_built(self) -> bool:
        """Whether the engine's pathways are all still in use, even after a restart."""
        return all(projection.built_from is not None for projection in self.projections.values())

    def take_edits(self, edits: Mapping[Part, Edits]) -> None:
        """Pass what the user has set on to the sources and projections."""
        for cells, source in self.sources.items():
            source.refresh(edits[cells].get("parameters") if cells in edits else None)
        for part, own in edits.items():
            if isinstance(part, Connections) and part in self.projections:
                self.projections[part].take_edits(own)

    def source_cores(self) -> list[SpikeSources]:
        return [core for source in self.sources.values() for core in source.cores]

    def begin_run(self) -> None:
        for connections, projection in self.projections.items():
            projection.begin_run(connections.learning and not self.network.is_stored)
        self.compiled_since = None
        if self.engine.runs_python and self.engine.paths.allows(FastPath.COMPILED_RULES):
            in_python = [p for p in self.projections.values() if isinstance(p, PythonSynapseState)]
            if compile_rules(in_python):
                self.compiled_since = self.engine.now

    def end_run(self) -> None:
        if self.compiled_since is not None and self.engine.now > self.compiled_since:
            self.engine.paths.note(FastPath.COMPILED_RULES)
        for component in (*self.sources.values(), *self.projections.values()):
            component.end_run()

    def take_log(self) -> tuple[Ints, Ints]:
        """Return the cells and steps of the spikes logged since the last call."""
        contents = self.engine.log.contents()
        if contents[0].size:
            undo.setattr(self.engine, "log", SpikeList())
        return contents

    def written_weights(self, connections: Connections) -> Array:
        projection = self.projections.get(connections)
        if projection and projection.wiring_stamp == connections.wiring_stamp:
            return projection.written(self.network.edits.get(connections, {}))
        return connections.starting_magnitudes()

    def present(self, c: Connections, variable: str, configuration: Configuration) -> Floats | None:
        projection = self.projections.get(c)
        if projection is None or projection.is_fresh:
            return None
        return projection.present(variable, configuration)

    def stuck_rules(self) -> dict[Connections, float]:
        return {
            connections: step
            for connections, projection in self.projections.items()
            if isinstance(projection, PythonSynapseState)
            and 0 < (step := projection.largest_step_in_codes()) < 0.5
        }

    def restart(self) -> None:
        for component in (*self.sources.values(), *self.projections.values()):
            component.restart()
        undo.setattr(self.engine, "now", 0)
        undo.setattr(self.engine, "n_spikes", 0)
        self._set_agenda([])
        undo.on_failure(self.ring.use, self.ring.array)
        self.ring.use(aligned_zeros(*self.ring.array.shape))
        if (outbox := self.context.outbox) is not None:
            undo.on_failure(outbox.replace, outbox.served, *outbox.contents())
            outbox.replace(-1, np.empty(0, np.int64), np.empty(0, np.int64), amounts=np.empty(0))

    def save(self) -> Tree:
        steps, items, _ = self.engine.agenda.contents()

        def under_way(address: int) -> Tree:
            at = items >> 32 == address
            return {"time": self.grid.ms(steps[at]), "index": items[at] % 2**32}

        tree: Tree = {"time": self.grid.ms(self.engine.now), "n_spikes": self.engine.n_spikes}
        tree["leaving"] = under_way(LEAVING)
        tree["population"] = {
            str(p.index): p.save() for p in self.sources.values() if not p.is_fresh
        }
        tree["projection"], tree["reward"] = {}, {}
        for number, projection in enumerate(self.projections.values()):
            if isinstance(projection, ModulatorSynapseState):
                tree["reward"][str(projection.index)] = under_way(Side.PRE << 30 | number)
            elif not projection.is_fresh:
                own = tree["projection"][str(projection.index)] = projection.save()
                if isinstance(projection, PlasticSynapseState):
                    for name, side in SIDES.items():
                        own[name]["under_way"] = under_way(side << 30 | number)
        return tree

    def restore(self, saved: Saved) -> None:
        """Take a saved state. The clock must have been set, and the parts added."""
        self.engine.n_spikes = int(saved.ints("n_spikes", ()))

        def under_way(own: Saved, side: int, number: int, n_indices: int) -> tuple[Ints, Ints]:
            steps = own.steps("time", self.grid, earliest=self.engine.now)
            return steps, agenda_items(side, number, own.ints("index", steps.size, below=n_indices))

        parts = [under_way(saved / "leaving", Side.POST, LEAVING, self.network.n_cells)]
        for source in self.sources.values():
            if own := saved / "population" / source.index:
                source.restore(own)
        for number, projection in enumerate(self.projections.values()):
            if isinstance(projection, ModulatorSynapseState):
                if own := saved / "reward" / projection.index:
                    parts.append(under_way(own, Side.PRE, number, projection.connections.size))
            elif own := saved / "projection" / projection.index:
                projection.restore(own)
                if isinstance(projection, PlasticSynapseState):
                    for name, side in SIDES.items():
                        size = projection.groupings[side].example.size
                        parts.append(under_way(own / name / "under_way", side, number, size))
        self._set_agenda(parts)
