"""The host's side of a network: its sources, its synapses, and the spikes on their way to them."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._core import undo
from ..._core.engine import LONGEST_EPOCH
from ..._core.events import SpikeList
from ..._core.neurons import LONGEST_WINDOW, NeuronGroup
from ..._core.routing import LEAVING
from ..._core.sources import SpikeSources
from ..._core.synapses import Side
from ..._util.arrays import Array, Floats, Ints, aligned_zeros, starts
from ..._util.memory import require_memory
from ..._util.saved import Saved, Tree
from ...mapping.configuration import Configuration
from ...network import Cells, Connections, Edits, Part
from ...network.models import bistable, rules, sources, synapses
from .bistable import BistableSynapseState
from .components import DeviceContext
from .learning import SIDES, PlasticSynapseState, TimingSynapseState
from .pathways import ProjectionState, ShortTermSynapseState, StaticSynapseState
from .python_rules import PythonSynapseState, compile_rules
from .rewards import ModulatorSynapseState, RewardSynapseState
from .sources import ListedSourceState, RenewalSourceState, SourceState

# What carries out each family of models.
PLAYERS = {sources.Listed: ListedSourceState, sources.Renewal: RenewalSourceState}
WIRES = {
    synapses.Static: StaticSynapseState,
    synapses.ShortTerm: ShortTermSynapseState,
    rules.Timing: TimingSynapseState,
    rules.Python: PythonSynapseState,
    rules.Rewarded: RewardSynapseState,
    synapses.Reward: ModulatorSynapseState,
    bistable.Bistable: BistableSynapseState,
}
SPARE_RING_SIZE = 2048  # doubles


def wire_for(connections: Connections) -> type[ProjectionState]:
    return next(w for family, w in WIRES.items() if isinstance(connections.model.kind, family))


def agenda_items(side: Ints | int, pathway: int, terminal: Ints) -> Ints:
    """See pyx/engine/routing.pxd."""
    return np.asarray((np.int64(side) << 62) + (pathway << 32) + terminal.astype(np.int64))


class Router:
    """A device that needs only some of the players or wires overrides the two that make them."""

    def __init__(self, context: DeviceContext):
        self.context = context
        self.network = context.network
        self.grid = context.grid
        self.engine = context.engine
        self.ring = context.ring
        self.players: dict[Cells, SourceState] = {}
        self.wires: dict[Connections, ProjectionState] = {}

    def _new_player(self, cells: Cells, index: int) -> SourceState | None:
        player = next(p for family, p in PLAYERS.items() if isinstance(cells.model.kind, family))
        return player(cells, index, self.context)

    def _new_wire(self, connections: Connections, index: int) -> ProjectionState | None:
        return wire_for(connections)(connections, index, self.context)

    def add_new_parts(self) -> None:
        undo.save_contents(self.players)
        undo.save_contents(self.wires)
        for index, cells in enumerate(self.network.populations):
            is_new = cells.model.is_source and cells not in self.players
            if is_new and (player := self._new_player(cells, index)):
                self.players[cells] = player
        for index, c in (*enumerate(self.network.projections), *enumerate(self.network.rewards)):
            is_new = c not in self.wires or self.wires[c].model is not c.model
            if c.size and is_new and (wire := self._new_wire(c, index)):
                self.wires[c] = wire

    def configure(
        self,
        configuration: Configuration,
        groups: Sequence[NeuronGroup] = (),
        n_slots: int = 1,
        jumps: bool = False,
        reach: int = 0,
    ) -> None:
        """Set the engine up. Events must be held for `reach` steps beyond the longest delay."""
        self.add_new_parts()
        wires = list(self.wires.values())
        table: list[Ints] = [np.empty((0, 5), np.int32)]
        for number, wire in enumerate(wires):
            self._refresh(number, wire, configuration)
            for r in wire.routes:
                table.append(np.empty((r.cells.size, 5), np.int32))
                for k, column in enumerate((r.cells, number, r.side, r.terminals, r.lags)):
                    table[-1][:, k] = column
        for wire in wires:
            if isinstance(wire, ModulatorSynapseState):
                wire.link(wires)
        synaptic = [wire for wire in wires if not isinstance(wire, ModulatorSynapseState)]
        routes = np.concatenate(table)
        routes = routes.take(np.argsort(routes[:, 0], kind="stable"), axis=0)
        # Input is taken up as a step begins, so neurons can run one step past the shortest delay.
        window = min(
            [LONGEST_WINDOW // 2, *(max(int(w.delay.min()) + 1 - jumps, 1) for w in synaptic)]
        )
        is_neuron = np.zeros(self.network.n_cells, bool)
        for cells in self.network.neurons:
            is_neuron[cells.span] = True
        lookahead = int(routes[is_neuron[routes[:, 0]], 4].min(initial=window))
        if any(wire.reads_membranes for wire in wires):
            window, lookahead = 1, 0
        longest = max(
            (max(int(w.delay.max()), int(w.connections.delay.max())) for w in synaptic), default=0
        )
        self.grow_ring(longest + lookahead + reach, n_slots)
        self.engine.runs_python = any(wire.runs_python for wire in wires)
        self.engine.wire(
            groups,
            int(is_neuron.sum()),
            [wire.core for wire in wires],
            starts(routes[:, 0], self.network.n_cells),
            np.ascontiguousarray(routes[:, 1:]),
            window,
            lookahead,
            jumps,
        )

    def _refresh(self, number: int, wire: ProjectionState, configuration: Configuration) -> None:
        """Spikes on their way to a terminal that splits reach all its parts, when they were due."""
        earlier = (
            wire.groupings if isinstance(wire, PlasticSynapseState) and not wire.is_fresh else []
        )
        wire.refresh(configuration)
        if not isinstance(wire, PlasticSynapseState) or not earlier or earlier == wire.groupings:
            return
        steps, items, _ = self.engine.agenda.contents()
        parts = [(steps[is_other := (items >> 32 & LEAVING) != number], items[is_other])]
        for step, item in zip(steps[~is_other].tolist(), items[~is_other].tolist(), strict=True):
            side, terminal = item >> 62, item % 2**32
            heirs = np.unique(wire.groupings[side].terminal[earlier[side].synapses(terminal)])
            parts.append((np.full(heirs.size, step), agenda_items(side, number, heirs)))
        self._set_agenda(parts)

    def _set_agenda(self, parts: list[tuple[Ints, Ints]]) -> None:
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
            require_memory(
                8 * n_rows * (n_slots + 3 * (outbox is not None)),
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

    def take_edits(self, edits: Mapping[Part, Edits]) -> None:
        for cells, player in self.players.items():
            player.refresh(edits[cells].get("parameters") if cells in edits else None)
        for part, own in edits.items():
            if isinstance(part, Connections) and part in self.wires:
                self.wires[part].take_edits(own)

    def sources(self) -> list[SpikeSources]:
        return [core for player in self.players.values() for core in player.cores]

    def begin_run(self) -> None:
        for connections, wire in self.wires.items():
            wire.begin_run(connections.learning and not self.network.is_stored)
        if self.engine.runs_python:
            compile_rules([s for s in self.wires.values() if isinstance(s, PythonSynapseState)])

    def end_run(self) -> None:
        for component in (*self.players.values(), *self.wires.values()):
            component.end_run()

    def take_log(self) -> tuple[Ints, Ints]:
        """The cells and steps of the spikes logged since the last call."""
        contents = self.engine.log.contents()
        undo.setattr(self.engine, "log", SpikeList())
        return contents

    def written_weights(self, connections: Connections) -> Array:
        if wire := self.wires.get(connections):
            return wire.written(self.network.edits.get(connections, {}))
        return connections.starting_magnitudes()

    def present(self, c: Connections, variable: str, configuration: Configuration) -> Floats | None:
        wire = self.wires.get(c)
        return None if wire is None or wire.is_fresh else wire.present(variable, configuration)

    def stuck_rules(self) -> dict[Connections, float]:
        return {
            connections: step
            for connections, wire in self.wires.items()
            if isinstance(wire, PythonSynapseState)
            and 0 < (step := wire.largest_step_in_codes()) < 0.5
        }

    def restart(self) -> None:
        for component in (*self.players.values(), *self.wires.values()):
            component.restart()
        undo.setattr(self.engine, "now", 0)
        undo.setattr(self.engine, "n_spikes", 0)
        self._set_agenda([])
        undo.on_failure(self.ring.use, self.ring.array)
        self.ring.use(aligned_zeros(*self.ring.array.shape))
        if (outbox := self.context.outbox) is not None:
            undo.on_failure(outbox.replace, outbox.served, *outbox.contents())
            outbox.replace(-1, np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    def save(self) -> Tree:
        steps, items, _ = self.engine.agenda.contents()

        def under_way(address: int) -> Tree:
            at = items >> 32 == address
            return {"time": self.grid.ms(steps[at]), "index": items[at] % 2**32}

        tree: Tree = {"time": self.grid.ms(self.engine.now), "n_spikes": self.engine.n_spikes}
        tree["leaving"] = under_way(LEAVING)
        tree["population"] = {
            str(p.index): p.save() for p in self.players.values() if not p.is_fresh
        }
        tree["projection"], tree["reward"] = {}, {}
        for number, wire in enumerate(self.wires.values()):
            if isinstance(wire, ModulatorSynapseState):
                tree["reward"][str(wire.index)] = under_way(Side.PRE << 30 | number)
            elif not wire.is_fresh:
                own = tree["projection"][str(wire.index)] = wire.save()
                for name, side in SIDES.items() if isinstance(wire, PlasticSynapseState) else []:
                    own[name]["under_way"] = under_way(side << 30 | number)
        return tree

    def restore(self, saved: Saved) -> None:
        """The clock has been set, and the parts have been added."""
        self.engine.n_spikes = int(saved.ints("n_spikes", ()))

        def under_way(own: Saved, side: int, number: int, n_indices: int) -> tuple[Ints, Ints]:
            steps = own.steps("time", self.grid, earliest=self.engine.now)
            return steps, agenda_items(side, number, own.ints("index", steps.size, below=n_indices))

        parts = [under_way(saved / "leaving", 0, LEAVING, self.network.n_cells)]
        for player in self.players.values():
            if own := saved / "population" / player.index:
                player.restore(own)
        for number, wire in enumerate(self.wires.values()):
            if isinstance(wire, ModulatorSynapseState):
                if own := saved / "reward" / wire.index:
                    parts.append(under_way(own, Side.PRE, number, wire.connections.size))
            elif own := saved / "projection" / wire.index:
                wire.restore(own)
                for name, side in SIDES.items() if isinstance(wire, PlasticSynapseState) else []:
                    assert isinstance(wire, PlasticSynapseState)
                    size = wire.groupings[side].example.size
                    parts.append(under_way(own / name / "under_way", side, number, size))
        self._set_agenda(parts)
