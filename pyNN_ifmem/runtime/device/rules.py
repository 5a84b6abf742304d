"""One synapse under a built-in rule, outside any network."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._core.dispatch import fastest_variant
from ..._core.events import InputRing
from ..._core.plasticity import Pairing, Rounding, Terminals
from ..._core.synapses import Dac, Outlet, Side
from ..._core.timing import TimingPathway
from ..._core.traces import Traces
from ..._util.arrays import Floats, Ints
from ...network.models.rules import Timing
from .learning import blank_traces


def merge_trains(pre_times: ArrayLike, post_times: ArrayLike) -> tuple[Floats, Ints]:
    """Return the times of both trains in order, and each one's side."""
    pre, post = (np.asarray(times, float).ravel() for times in (pre_times, post_times))
    times = np.concatenate([post, pre])
    if not np.isfinite(times).all():
        raise ValueError(f"Spike times must be finite, not {times[~np.isfinite(times)][0]}.")
    sides = np.repeat(np.array([Side.POST, Side.PRE], np.int32), [post.size, pre.size])
    order = np.argsort(times, kind="stable")
    return times[order], sides[order]


def total_changes(
    kind: Timing, pairing: str, p: dict[str, Floats], trains: Sequence[tuple[ArrayLike, ArrayLike]]
) -> Floats:
    """Return the change of one unbounded additive synapse for each pair of trains, in ms."""
    amplitudes, taus = kind.terms(p, np.ones(1))
    zero = np.zeros(1, np.int32)
    weight = np.zeros(1)
    ring = InputRing()
    ring.use(np.zeros((1, 1)))
    terminals = Terminals(np.array([0, 1]), zero, zero)
    # The columns are those of Bounds in pyx/plasticity/plasticity.pxd.
    unbounded = np.array([[-np.inf, np.inf, 0.0, 0.0, 1.0]])
    pathway = TimingPathway(
        Outlet(ring, zero, zero), Dac(np.zeros((1, 1)), zero, 0.0), pre=terminals, post=terminals,
        weight=weight, sent=weight, bounds=unbounded, rounding=Rounding.ACCUMULATE,
        write_back_period=0, stream=np.zeros(1, np.uint64),
    )  # fmt: skip
    post, pre = (Traces(blank_traces(1), np.ascontiguousarray(1 / tau.T)) for tau in taus)
    pathway.use_rule(pre, post, amplitudes, Pairing[pairing.upper()])
    pathway = fastest_variant(pathway, kind.has_triplets, posts_come_first=False)
    changes = np.empty(len(trains))
    for i, pair in enumerate(trains):
        weight[0] = 0.0
        pathway.replay(*merge_trains(*pair))
        changes[i] = weight[0]
    return changes
