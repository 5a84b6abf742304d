"""Plastic synapses in the core's layout: what all rules share, and the built-in timing rules."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core import undo
from ..._core.dispatch import AdditivePathway, fastest_variant
from ..._core.plasticity import Pairing, PlasticPathway, Rounding, Terminals
from ..._core.synapses import Dac, Side
from ..._core.timing import TimingPathway
from ..._core.traces import Traces
from ..._util.arrays import (
    Floats,
    Ints,
    as_columns,
    carried,
    is_uniform,
    label_rows,
    stable_order,
    starts,
)
from ..._util.derived import Derived
from ..._util.saved import Saved, Tree
from ..._util.seeds import Purpose
from ...network import Connections, Edits
from ...network.delays import learning_lags
from ...network.models.rules import Timing
from .components import DeviceContext
from .pathways import ProjectionState, Routes

SIDES = {"post": Side.POST, "pre": Side.PRE}
# The rows of Traces in pyx/plasticity/traces.pxd.
TRACES, LATEST, EARLIER_TRACES, EARLIER_LATEST = slice(0, 2), 2, slice(3, 5), 5


def blank_traces(n_terminals: int) -> Floats:
    """Return the traces of terminals that have seen no spike."""
    traces = np.zeros((6, n_terminals))
    traces[[LATEST, EARLIER_LATEST]] = -np.inf
    return traces


@dataclass(eq=False)
class Grouping:
    """One side's terminals: synapses that see the same spikes at the same time, alike."""

    terminal: Ints  # of each synapse
    example: Ints  # one synapse of each terminal
    start: Ints  # of each terminal in `order`
    order: Ints  # the synapses, sorted by terminal

    @classmethod
    def by(cls, cells: Ints, *traits: Floats | Ints) -> "Grouping":
        """Group the synapses that have the same cell and are equal in all these traits."""
        if all(map(is_uniform, traits)):  # the usual case, in a fraction of the memory
            terminal = (np.cumsum(np.bincount(cells) > 0, dtype=np.int32) - 1)[cells]
        else:
            terminal = label_rows([cells, *traits], cells.size)[0].astype(np.int32)
        order = stable_order(terminal).astype(np.int32)
        start = starts(terminal, int(terminal.max()) + 1)
        return cls(terminal, order[start[:-1]], start, order)

    def synapses(self, terminal: int) -> Ints:
        return self.order[self.start[terminal] : self.start[terminal + 1]]


class PlasticSynapseState(ProjectionState):
    """A projection that learns.

    A delay is split in two: the synapse sees a presynaptic spike after the axonal part and a
    postsynaptic one after the dendritic part, which is also the way from it to the soma.
    """

    core: PlasticPathway
    sent: Floats  # what the chip was last given
    ignored = (*ProjectionState.ignored, "weight")

    def __init__(self, connections: Connections, index: int, context: DeviceContext):
        super().__init__(connections, index, context)
        assert connections.learned is not None
        self.weight = connections.learned
        self.period = int(self.grid.nearest(connections.model.write_back_period))
        self.groupings: list[Grouping] = []
        self._first_groupings: Derived[list[Grouping]] = Derived()

    @property
    def keeps_sent(self) -> bool:
        """Whether what the chip was given is kept apart from the learned weights."""
        return self.period > 0 or self.connections.spinnaker_timing

    def written(self, edits: Edits) -> Floats:
        if self.is_fresh or not self.keeps_sent:
            return self.connections.starting_magnitudes()
        if "weight" in edits:
            return np.where(edits["weight"], self.connections.starting_magnitudes(), self.sent)
        return self.sent

    def take_edits(self, edits: Edits) -> None:
        if self.keeps_sent and "weight" in edits:
            undo.save_contents(self.sent)
            self.sent[:] = self.written(edits)

    def rewire(self, origin: Ints) -> list[Ints]:
        """New synapses get terminals of their own, which have seen no spike."""
        super().rewire(origin)
        c = self.connections
        assert c.learned is not None
        self.weight = c.learned
        if self.keeps_sent:
            self.sent = carried(self.sent, origin, c.starting_magnitudes()[origin < 0])
        else:
            self.sent = self.weight
        old = [carried(g.terminal, origin, -1) for g in self.groupings]
        self.groupings = [Grouping.by(c.post, old[0] + 1), Grouping.by(c.pre, old[1] + 1)]
        return [own[g.example] for own, g in zip(old, self.groupings, strict=True)]

    def begin_run(self, learning: bool) -> None:
        self.core.learning = learning

    def end_run(self) -> None:
        if self.keeps_sent and not self.is_fresh:
            self.core.catch_up(self.engine.now)

    def _traits(self, side: int) -> list[Floats]:
        """Return what must be equal, besides cell and lag, for synapses to share a terminal."""
        return []

    def _group(self) -> None:
        """Work out the terminals, their routes and the delays.

        Terminals that have seen spikes may split but never merge, since their pasts differ.
        """
        c = self.connections
        split = learning_lags(self.context.network, c, self._delivery_delays())
        lags = [split.post, split.pre]  # by side
        # A jump belongs to the step that ends as it arrives, which must still lie ahead.
        shortest = 1 if any(dynamics.jumps for dynamics in self.targets) else 0
        self.delay = self._lengthened(np.maximum(np.broadcast_to(split.onward, c.size), shortest))
        ends = (c.post_cells, c.post), (c.pre_cells, c.pre)
        traits: list[list[Any]] = [[lags[side], *self._traits(side)] for side in SIDES.values()]
        if self.is_fresh:
            self.groupings = self._first_groupings.get(
                c.stamp(*self.ignored),
                lambda: [Grouping.by(ends[side][1], *traits[side]) for side in SIDES.values()],
            )
        else:
            self.groupings = [
                old if all(map(is_uniform, own)) else Grouping.by(index, *own, old.terminal)
                for old, (_, index), own in zip(self.groupings, ends, traits, strict=True)
            ]
        self.routes = [
            Routes(
                side, cells[index[g.example]], np.arange(g.example.size),
                lags=np.broadcast_to(lags[side], c.size)[g.example],
            )
            for side, ((cells, index), g) in enumerate(zip(ends, self.groupings, strict=True))
        ]  # fmt: skip

    def _build(self, dac: Dac) -> None:
        c = self.connections
        earlier = self.groupings
        self._group()
        if self.is_fresh:
            self.sent = c.starting_magnitudes().copy() if self.keeps_sent else self.weight
        bounds = as_columns(
            *c.bounds(),
            c.parameters.get("mu_plus", c.model.exponents[0]),
            c.parameters.get("mu_minus", c.model.exponents[1]),
            c.bounds()[1],
        )
        rounding = Rounding[c.model.rounding.upper() if self.converter.scale else "ACCUMULATE"]
        stored = self.converter.stored
        sent, period = (self.sent, self.period) if stored is None else (stored, 0)
        post, pre = (
            Terminals(own.start, own.order, other.terminal[own.order])
            for own, other in (self.groupings, self.groupings[::-1])
        )
        stream = self.context.streams.of(Purpose.ROUNDING, self.index)
        self.core = self._pathway(
            earlier, self._outlet(), dac, pre, post, self.weight, sent, bounds, rounding, period,
            stream,
        )  # fmt: skip
        self.core.writes_at_pre = c.spinnaker_timing and not period and stored is None
        if period:
            self.core.next_write_back = (self.engine.now // period + 1) * period

    def _pathway(self, earlier: list[Grouping], *arguments: Any) -> PlasticPathway:
        """Return the core's pathway, given the arguments of PlasticPathway.

        `earlier` are the groupings that the state still refers to.
        """
        raise NotImplementedError

    def save(self) -> Tree:
        tree: Tree = {name: {"group": self.groupings[s].terminal} for name, s in SIDES.items()}
        if self.keeps_sent:
            tree["written"] = self.sent
        return tree

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        size = self.connections.size
        self.sent = saved.floats("written", size) if self.keeps_sent else self.weight
        for name in SIDES:
            group = (saved / name).ints("group", size, below=size)
            self.groupings.append(Grouping.by(group))


class TimingSynapseState(PlasticSynapseState):
    """A projection under a pair or triplet rule."""

    core: TimingPathway
    traces: list[Floats]  # by side, as they would have stood at the step `origin`
    taus: list[Floats]  # by side: ms, for each terminal or for all, and each trace

    @property
    def kind(self) -> Timing:
        assert isinstance(self.connections.model.kind, Timing)
        return self.connections.model.kind

    def _terms(self) -> tuple[Floats, list[Floats]]:
        return self.kind.terms(self.connections.parameters, self.connections.bounds()[1])

    def _traits(self, side: int) -> list[Floats]:
        return list(self._terms()[1][side].T)

    def rewire(self, origin: Ints) -> list[Ints]:
        parents = super().rewire(origin)
        self.traces = [
            carried(traces.T, at, blank_traces(1).T).T.copy("C")
            for traces, at in zip(self.traces, parents, strict=True)
        ]
        self.taus = [t if len(t) == 1 else t[at] for t, at in zip(self.taus, parents, strict=True)]
        return parents

    def _inherit(self, earlier: list[Grouping], taus: list[Floats]) -> None:
        """Give each terminal its parent's traces, which so far decayed as the parent's did."""
        parents = [old.terminal[g.example] for old, g in zip(earlier, self.groupings, strict=True)]
        old = [t if len(t) == 1 else t[at] for t, at in zip(self.taus, parents, strict=True)]
        self.traces = [t[:, at].copy("C") for t, at in zip(self.traces, parents, strict=True)]
        if any((a != b).any() for a, b in zip(old, taus, strict=True)):
            for traces, tau in zip(self.traces, old, strict=True):
                decay = np.exp(-self.grid.dt / tau.T * (self.engine.now - self.origin))
                traces[TRACES] *= decay
                traces[EARLIER_TRACES] *= decay
            self.origin: int = self.engine.now

    def _pathway(self, earlier: list[Grouping], *arguments: Any) -> PlasticPathway:
        amplitudes, taus = self._terms()
        taus = [
            t if len(t) == 1 else t[g.example] for t, g in zip(taus, self.groupings, strict=True)
        ]
        if self.is_fresh:
            self.traces = [blank_traces(g.example.size) for g in self.groupings]
            self.origin = 0
        else:
            self._inherit(earlier, taus)
        self.taus = taus
        post, pre = (
            Traces(traces, np.ascontiguousarray(self.grid.dt / tau.T), self.engine.paths)
            for traces, tau in zip(self.traces, taus, strict=True)
        )
        plain = TimingPathway(*arguments)
        plain.origin = self.origin
        plain.counts_coincidences = self.connections.spinnaker_timing
        plain.use_rule(pre, post, amplitudes, Pairing[self.connections.model.pairing.upper()])
        posts_come_first = bool(np.all(self.routes[Side.POST].lags))
        return fastest_variant(plain, self.kind.has_triplets, posts_come_first)

    def take_edits(self, edits: Edits) -> None:
        super().take_edits(edits)
        if "weight" in edits and isinstance(self.core, AdditivePathway):
            undo.setattr(self.core, "out_of_bounds", self.core.has_weight_out_of_bounds())

    def end_run(self) -> None:
        super().end_run()
        self.origin = self.core.origin

    def save(self) -> Tree:
        tree: Tree = super().save() | {"time": self.grid.ms(self.origin)}
        for name, side in SIDES.items():
            traces = self.traces[side]
            tree[name] |= {
                "tau": self.taus[side].T,
                "trace": traces[TRACES],
                "latest_spike": self.grid.ms(traces[LATEST]),
                "earlier_trace": traces[EARLIER_TRACES],
                "earlier_spike": self.grid.ms(traces[EARLIER_LATEST]),
            }
        return tree

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        now = self.engine.now
        self.origin = int(saved.steps("time", self.grid, ()))
        self.traces, self.taus = [], []
        saved.require(self.origin <= now, "time")
        for name, side in SIDES.items():
            own, size = saved / name, self.groupings[side].example.size
            traces = blank_traces(size)
            traces[TRACES] = own.floats("trace", (2, size), least=0.0)
            traces[EARLIER_TRACES] = own.floats("earlier_trace", (2, size), least=0.0)
            traces[LATEST] = own.moments("latest_spike", self.grid, size, latest=now)
            traces[EARLIER_LATEST] = own.moments("earlier_spike", self.grid, size, latest=now)
            self.traces.append(traces)
            self.taus.append(own.floats("tau", (2, size), (2, 1), least=5e-324).T)
