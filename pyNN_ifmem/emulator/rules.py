"""One synapse under a compiled rule, outside any network; and rules written in Python."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from .._core.dispatch import Pairing, TimingPathway
from .._core.events import InputRing
from .._core.plasticity import Rounding, Terminals
from .._core.synapses import Dac, Outlet, Side
from .._core.traces import Traces
from .._util.arrays import Floats, Ints
from .._util.grid import TimeGrid
from ..network import Connections
from ..network.rules import timing_terms


def blank_traces(n_terminals: int) -> Floats:
    traces = np.zeros((6, n_terminals))
    traces[2::3] = -np.inf  # the times of the latest spikes
    return traces


def merge_trains(pre_times: ArrayLike, post_times: ArrayLike) -> tuple[Floats, Ints]:
    """The times of both trains in order, and each one's side."""
    pre, post = (np.asarray(times, float).ravel() for times in (pre_times, post_times))
    times = np.concatenate([post, pre])
    if not np.isfinite(times).all():
        raise ValueError(f"Spike times must be finite, not {times[~np.isfinite(times)][0]}.")
    sides = np.repeat(np.array([Side.POST, Side.PRE], np.int32), [post.size, pre.size])
    order = np.argsort(times, kind="stable")
    return times[order], sides[order]


def total_changes(
    kind: str, pairing: str, p: dict[str, Floats], trains: Sequence[tuple[ArrayLike, ArrayLike]]
) -> Floats:
    """Run one unbounded additive synapse through the core for each pair of trains, in ms."""
    amplitudes, taus = timing_terms(kind, p, np.ones(1))
    ring, zero, weight = InputRing(), np.zeros(1, np.int32), np.zeros(1)
    ring.use(np.zeros((1, 1)))
    terminals = Terminals(np.array([0, 1]), zero, zero)
    pathway = TimingPathway(
        Outlet(ring, zero, zero), Dac(np.zeros((1, 1)), zero, 0.0), terminals, terminals, weight,
        weight, np.array([[-np.inf, np.inf, 0.0, 0.0, 1.0]]), Rounding.ACCUMULATE, 0,
        np.zeros(1, np.uint64),
    )  # fmt: skip
    post, pre = (Traces(blank_traces(1), np.ascontiguousarray(1 / tau.T)) for tau in taus)
    has_triplets = kind.startswith("triplet")
    pathway.use_rule(pre, post, amplitudes, Pairing[pairing.upper()], has_triplets, False)
    changes = np.empty(len(trains))
    for i, pair in enumerate(trains):
        weight[0] = 0.0
        pathway.replay(*merge_trains(*pair))
        changes[i] = weight[0]
    return changes


class PythonRule:
    """Holds a user's per-synapse state, and shows the rule the synapses that a spike reaches."""

    def __init__(self, connections: Connections, grid: TimeGrid):
        self.connections = connections
        self.grid = grid
        self.w_max: Floats = np.ones(1)
        self.state = {
            name: np.full(connections.size, connections.initial.get(name, value), float)
            for name, value in connections.model.rule.state.items()
        }
        self.latest = np.zeros(connections.size)  # ms
        self.largest_change = 0.0  # as a fraction of w_max

    def respond(self, side: int, synapses: Ints, step: int) -> Floats:
        c, rule = self.connections, self.connections.model.rule
        now = step / self.grid.per_ms

        def of(values: Floats) -> Floats | float:
            return values[0] if values.size == 1 else values[synapses]

        view = SimpleNamespace(
            t=now,
            elapsed=now - self.latest[synapses],
            w=c.magnitudes()[synapses] / of(self.w_max),
            **{name: of(c.parameters[name]) for name in rule.default_parameters},
            **{name: values[synapses] for name, values in self.state.items()},
        )
        method = rule.on_pre if side == Side.PRE else rule.on_post
        response = method(view)
        changes = np.empty(synapses.size)
        changes[:] = 0.0 if response is None else response
        if not np.isfinite(changes).all():
            raise ValueError(
                f"Projection '{c.label}': {method.__qualname__} returned {changes} at {now:g} ms. "
                "It must return finite weight changes, or None."
            )
        for name, values in self.state.items():
            values[synapses] = getattr(view, name)
        self.latest[synapses] = now
        self.largest_change = max(self.largest_change, np.abs(changes).max())
        return changes
