"""Plastic synapses in the core's layout."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.dispatch import Pairing, TimingPathway
from .._core.plasticity import CallbackPathway, PlasticPathway, Rounding, Terminals
from .._core.synapses import Dac, Side
from .._core.traces import Traces
from .._util.arrays import Floats, Ints, as_columns, compact, is_uniform, label_rows, starts
from .._util.seeds import Purpose, streams
from ..network import Connections
from ..network.rules import timing_terms
from .pathways import Routes, Surroundings, Wire
from .rules import PythonRule, blank_traces

SIDES = (Side.POST, Side.PRE)


@dataclass
class Grouping:
    """One side's terminals: synapses that see the same spikes at the same time, alike."""

    terminal: Ints  # of each synapse
    example: Ints  # one synapse of each terminal
    start: Ints
    order: Ints

    @classmethod
    def by(cls, cells: Ints, *traits: Floats | Ints) -> "Grouping":
        if all(map(is_uniform, traits)):  # the usual case, in a fraction of the memory
            terminal = (np.cumsum(np.bincount(cells) > 0, dtype=np.int32) - 1)[cells]
        else:
            terminal = label_rows([cells, *traits], cells.size)[0].astype(np.int32)
        order = np.argsort(terminal, kind="stable").astype(np.int32)
        start = starts(terminal, int(terminal.max()) + 1)
        return cls(terminal, order[start[:-1]], start, order)


class PlasticWire(Wire):
    """A delay is split in two: the synapse sees a presynaptic spike after the axonal part and a
    postsynaptic one after the dendritic part, which is also the way from it to the soma."""

    core: PlasticPathway

    def __init__(self, connections: Connections, index: int, surroundings: Surroundings):
        super().__init__(connections, index, surroundings)
        assert connections.learned is not None
        self.weight = connections.learned
        self.period = int(surroundings.grid.nearest(connections.model.write_back_period))
        self.sent = self.weight.copy() if self.period else self.weight
        self.stream = streams(surroundings.seed, Purpose.ROUNDING, index)
        self.groupings: list[Grouping] = []
        self.replaced: list[Grouping] = []  # the terminals that spikes under way still refer to
        self.parameter_revision = -1
        self.weight_revision = connections.weight_revision
        self.is_fresh = True  # whether no spike has been seen

    def restart(self) -> None:
        self.sent[:] = self.weight
        self.revision = ()
        self.is_fresh = True

    def begin_run(self, learning: bool) -> None:
        self.core.learning = learning

    def written(self) -> Floats:
        """The magnitudes that the chip now has."""
        if self.weight_revision != self.connections.weight_revision:
            return self.weight
        if self.period and not self.is_fresh:
            self.core.catch_up(self.surroundings.engine.now)
        return self.sent

    def _traits(self, side: int) -> list[Floats]:
        """What else must be equal for synapses to share a terminal."""
        return []

    def _regroup(self) -> None:
        c = self.connections
        delay = compact(c.delay)
        dendritic = np.floor(delay * c.parameters.get("dendritic_delay_fraction", 0.0) + 0.5)
        lags = [np.broadcast_to(x.astype(np.int32), c.size) for x in (dendritic, delay - dendritic)]
        # A jump belongs to the step that ends as it arrives, which must still lie ahead.
        jumps = any(self.surroundings.banks[cells].dynamics.jumps for cells, _ in c.targets)  # type: ignore[union-attr]
        self.delay = np.maximum(lags[Side.POST], int(jumps))
        self.replaced, self.groupings, self.routes = self.groupings, [], []
        for side, cells, index in zip(
            SIDES, (c.post_cells, c.pre_cells), (c.post, c.pre), strict=True
        ):
            grouping = Grouping.by(index, lags[side], *self._traits(side))
            self.groupings.append(grouping)
            example = grouping.example
            self.routes.append(
                Routes(side, cells[index[example]], np.arange(example.size), lags[side][example])
            )
        post, pre = self.groupings
        self.terminals = [
            Terminals(own.start, own.order, other.terminal[own.order])
            for own, other in ((post, pre), (pre, post))
        ]

    def successors(self, side: int, terminal: int) -> Ints:
        """The terminals that took over the synapses of a replaced one."""
        old = self.replaced[side]
        synapses = old.order[old.start[terminal] : old.start[terminal + 1]]
        return np.unique(self.groupings[side].terminal[synapses])

    def _build(self, dac: Dac) -> None:
        c = self.connections
        if self.parameter_revision != c.parameter_revision:
            self._regroup()
            self.parameter_revision = c.parameter_revision
        if self.weight_revision != c.weight_revision:
            self.sent[:] = self.weight
            self.weight_revision = c.weight_revision
        bounds = as_columns(
            *c.bounds(),
            c.parameters.get("mu_plus", c.model.exponents[0]),
            c.parameters.get("mu_minus", c.model.exponents[1]),
            c.bounds()[1],
        )
        assert self.converter is not None
        rounding = (
            Rounding[c.model.rounding.upper()] if self.converter.scale else Rounding.ACCUMULATE
        )
        stored = self.converter.stored
        sent, period = (self.sent, self.period) if stored is None else (stored, 0)
        core = self._pathway(
            self._outlet(), dac, self.terminals[Side.PRE], self.terminals[Side.POST], self.weight,
            sent, bounds, rounding, period, self.stream,
        )  # fmt: skip
        if period and not self.is_fresh:
            next_period = (self.surroundings.engine.now // period + 1) * period
            core.next_write_back = min(self.core.next_write_back, next_period)
        self.core, self.is_fresh = core, False

    def _pathway(self, *arguments: Any) -> PlasticPathway:
        raise NotImplementedError


class TimingWire(PlasticWire):
    core: TimingPathway

    def _terms(self) -> tuple[Floats, list[Floats]]:
        c = self.connections
        return timing_terms(c.model.kind, c.parameters, c.bounds()[1])

    def _traits(self, side: int) -> list[Floats]:
        return list(self._terms()[1][side].T)

    def _pathway(self, *arguments: Any) -> PlasticPathway:
        amplitudes, taus = self._terms()
        core = TimingPathway(*arguments)
        if self.is_fresh:
            self.traces = [blank_traces(grouping.example.size) for grouping in self.groupings]
        else:
            core.origin = self.core.origin
        if self.replaced and not self.is_fresh:
            now = self.surroundings.engine.now
            for side, old in enumerate(self.replaced):
                decay = np.exp(-self.rates[side] * (now - core.origin))
                self.traces[side][0:2] *= decay
                self.traces[side][3:5] *= decay
                inherited = old.terminal[self.groupings[side].example]
                self.traces[side] = np.ascontiguousarray(self.traces[side][:, inherited])
            core.origin = now
        self.rates: list[Floats] = [
            np.ascontiguousarray(
                self.surroundings.grid.dt / (tau if len(tau) == 1 else tau[grouping.example]).T
            )
            for tau, grouping in zip(taus, self.groupings, strict=True)
        ]
        post, pre = (Traces(self.traces[side], self.rates[side]) for side in SIDES)
        model = self.connections.model
        core.use_rule(
            pre,
            post,
            amplitudes,
            Pairing[model.pairing.upper()],
            model.kind.startswith("triplet"),
            bool(np.all(self.routes[Side.POST].lags)),
        )
        return core


class CallbackWire(PlasticWire):
    def _pathway(self, *arguments: Any) -> PlasticPathway:
        c = self.connections
        if self.is_fresh:
            self.rule = PythonRule(c, self.surroundings.grid)
        self.rule.w_max = compact(c.bounds()[1])
        core = CallbackPathway(*arguments)
        core.use_rule(self._respond, self.surroundings.engine.failures)
        return core

    def _respond(self, side: int, terminal: int, step: int) -> Floats:
        grouping = self.groupings[side]
        synapses = grouping.order[grouping.start[terminal] : grouping.start[terminal + 1]]
        return self.rule.respond(side, synapses, step)
