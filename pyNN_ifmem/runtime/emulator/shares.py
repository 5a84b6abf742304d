"""Lets each thread deliver the spikes for its own neurons."""

from collections.abc import Collection, Sequence

import numpy as np

from ..._core.neurons import LANES
from ..._util.arrays import Ints, starts
from ..device.pathways import ProjectionState, StaticSynapseState
from .neurons import PopulationState


def cuts_of(projection: StaticSynapseState, first_slots: Ints) -> Ints | None:
    """Return where each thread's synapses begin in each terminal, or None if they are mixed."""
    c = projection.connections
    shares = np.searchsorted(first_slots, projection.slot, "right") - 1
    keys = c.pre.astype(np.int64) * first_slots.size + shares
    if (keys[1:] < keys[:-1]).any():
        return None
    return starts(keys, c.pre_cells.size * first_slots.size)


def share_out(
    projections: Collection[ProjectionState],
    populations: Collection[PopulationState],
    first_blocks: Sequence[int],
) -> None:
    """Leave static projections to the threads, wherever that keeps the order of a slot's input.

    The threads deliver later than the router does. So a projection that shares a slot with one
    that the router delivers must be delivered by the router too.
    """
    widths = np.repeat(
        [population.n_channels * LANES for population in populations],
        [population.n_blocks for population in populations],
    )
    first_slots = (np.cumsum(widths) - widths)[first_blocks]
    static = [p for p in projections if isinstance(p, StaticSynapseState)]
    cuts: dict[ProjectionState, Ints] = {}
    for candidate in static:
        if candidate.core.is_direct and (own := cuts_of(candidate, first_slots)) is not None:
            cuts[candidate] = own
    by_router = [p for p in projections if p not in cuts and not p.model.kind.is_reward]
    is_taken = np.zeros(widths.sum(), bool)
    while by_router:
        for projection in by_router:
            is_taken[projection.slot] = True
            cuts.pop(projection, None)
        by_router = [p for p in cuts if is_taken[p.slot].any()]
    for candidate in static:
        candidate.core.share_out(cuts.get(candidate))
