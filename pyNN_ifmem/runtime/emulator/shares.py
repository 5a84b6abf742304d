"""Lets each thread deliver the spikes for its own neurons."""

from collections.abc import Collection, Sequence

import numpy as np

from ..._core.neurons import LANES
from ..._util.arrays import Ints, starts
from ..device.pathways import ProjectionState, StaticSynapseState
from .neurons import PopulationState


def cuts_of(wire: StaticSynapseState, first_slots: Ints) -> Ints | None:
    """Where each thread's synapses begin in each terminal, unless they are mixed."""
    c, shares = wire.connections, np.searchsorted(first_slots, wire.slot, "right") - 1
    keys = c.pre.astype(np.int64) * first_slots.size + shares
    if (keys[1:] < keys[:-1]).any():
        return None
    return starts(keys, c.pre_cells.size * first_slots.size)


def share_out(
    wires: Collection[ProjectionState],
    banks: Collection[PopulationState],
    first_blocks: Sequence[int],
) -> None:
    """Static synapses can wait for the threads, where that keeps the order of a slot's input."""
    widths = np.repeat([b.n_channels * LANES for b in banks], [b.n_blocks for b in banks])
    first_slots = (np.cumsum(widths) - widths)[first_blocks]
    static = [wire for wire in wires if isinstance(wire, StaticSynapseState)]
    cuts = {w: own for w in static if (own := cuts_of(w, first_slots)) is not None}
    at_once = [w for w in wires if w not in cuts and not w.model.kind.is_reward]
    is_taken = np.zeros(widths.sum(), bool)
    while at_once:
        for wire in at_once:
            is_taken[wire.slot] = True
            cuts.pop(wire, None)  # type: ignore[call-overload]
        at_once = [wire for wire in cuts if is_taken[wire.slot].any()]
    for wire in static:
        wire.core.share_out(cuts.get(wire))
