"""Dropping each neuron's weakest inputs until it needs fewer rows."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Bools, Floats, Ints, rank_within
from ...chips import Chip
from ...mapping.demand import Inlet
from ...network import Cells, Connections


@dataclass
class Bundle:
    """The inputs of one population that compete for the same synapses."""

    cells: Cells
    is_excitatory: bool
    per_row: int  # synapses
    parts: list[tuple[Connections, Ints]]  # each projection, and its connections that end here
    # For each of those connections:
    target: Ints
    rank: Ints  # from the strongest on; one that must stay comes first
    must_stay: Bools
    flow: Floats  # its share of its target's mean input

    def kept(self, merging: Ints, reserved: Bools) -> Bools:
        """Return which connections fit if each cell has so many rows.

        A cell that is marked in `reserved` needs one excitatory synapse for its offset source.
        """
        room = self.per_row * merging[self.target] - (reserved[self.target] & self.is_excitatory)
        return (self.rank < room) | self.must_stay


def share_out(chip: Chip, loads: dict[tuple, int]) -> dict[tuple, int]:
    """Return how many of a row's synapses each kind of input gets, given how many it has.

    Each kind gets a circuit, and those that lack most get the rest. A key begins with the role.
    """
    synapses = dict.fromkeys(loads, 0)
    owners: dict[str, tuple] = {}
    for circuit in sorted(chip.circuits, key=lambda circuit: len(circuit.roles)):
        if takers := [key for key in loads if key[0] in circuit.roles]:
            neediest = max(takers, key=lambda key: loads[key] / (synapses[key] or 1e-9))
            synapses[owners.setdefault(chip.bias_owner(circuit.name), neediest)] += circuit.synapses
    return synapses


def find_bundles(
    chip: Chip, inlets: dict[Cells, list[Inlet]], rates: Floats, *, fixed: set[Connections]
) -> list[Bundle]:
    """Group the inputs that compete for synapses, and rank them by weight times source's rate.

    No connection of a `fixed` projection is dropped.
    """
    bundles = []
    for cells, arriving in inlets.items():
        groups: dict[tuple, list[Inlet]] = defaultdict(list)
        for inlet in arriving:
            if not chip.is_wired(inlet.role):
                c = inlet.connections
                groups[inlet.role, c.receptor, c.full_scale].append(inlet)
        loads = {
            key: int(np.sum([i.counts.sum(axis=1) for i in own], axis=0).max())
            for key, own in groups.items()
        }
        for key, per_row in share_out(chip, loads).items():
            parts: list[tuple[Connections, Ints]] = []
            columns = []
            for c in (inlet.connections for inlet in groups[key]):
                targets = c.post_cells[c.post]
                at = np.flatnonzero((targets >= cells.first) & (targets < cells.span.stop))
                flow = np.broadcast_to(c.peaks(), c.size)[at] * rates[c.pre_cells[c.pre[at]]]
                parts.append((c, at))
                columns.append((targets[at], flow, np.full(at.size, c in fixed)))
            target, flow, must_stay = map(np.concatenate, zip(*columns, strict=True))
            # Equal inputs go in a scattered order, so that no source loses all its targets.
            scatter = np.random.default_rng(0).random(target.size)
            order = np.lexsort((scatter, -flow, ~must_stay))
            rank = np.empty(target.size, np.int64)
            rank[order] = rank_within(target[order])
            flow = flow / np.maximum(np.bincount(target, flow), 1e-300)[target]
            bundles.append(
                Bundle(
                    cells,
                    is_excitatory=key[0] == "excitatory",
                    per_row=per_row,
                    parts=parts,
                    target=target,
                    rank=rank,
                    must_stay=must_stay,
                    flow=flow,
                )
            )
    return bundles


def losses(bundles: list[Bundle], mergings: list[int], reserved: Bools) -> Floats:
    """Return, by merging and cell, the largest share of one kind of input that is dropped.

    It is infinite where the connections that must stay do not fit, or leave room for no other.
    """
    found = np.zeros((len(mergings), reserved.size))
    for lost, merging in zip(found, mergings, strict=True):
        for b in (b for b in bundles if b.per_row):
            dropped = ~b.kept(np.full(reserved.size, merging), reserved)
            own = np.bincount(b.target, (b.flow + 1e-9) * dropped, reserved.size)
            room = b.per_row * merging - (reserved & b.is_excitatory)
            n_fixed = np.bincount(b.target, b.must_stay, reserved.size)
            lost[:] = np.maximum(lost, np.where(n_fixed + (own > 0) > room, np.inf, own))
    return found


def prune(
    bundles: list[Bundle], merging: Ints, reserved: Bools
) -> tuple[dict[Connections, Floats], Floats]:
    """Return factors on the weights that keep each cell's mean input, and each cell's loss.

    A factor of 0 drops the connection.
    """
    factors: dict[Connections, Floats] = {}
    lost: Floats = np.zeros(reserved.size)
    for b in (b for b in bundles if b.per_row):
        if (kept := b.kept(merging, reserved)).all():
            continue
        gone, left = (
            np.bincount(b.target, b.flow * x, lost.size) for x in (~kept, kept & ~b.must_stay)
        )
        lost = np.maximum(lost, gone)
        own = np.where(b.must_stay, 1.0, kept * (1 + gone / np.maximum(left, 1e-300))[b.target])
        pieces = np.split(own, np.cumsum([at.size for _, at in b.parts])[:-1])
        for (c, at), piece in zip(b.parts, pieces, strict=True):
            factors.setdefault(c, np.ones(c.size))[at] = piece
    return factors, lost


def trimmed(factors: dict[Connections, Floats], trims: Floats) -> dict[Connections, Floats]:
    """Make each cell more excitable by its trim, in the projections that lost connections.

    The largest weight stays, since it sets the scale by which every other is rounded.
    """
    result = dict(factors)
    for c, own in factors.items():
        if not own.all() and own.any():
            magnitudes = np.abs(c.weight) * own
            change = 1 + trims[c.post_cells[c.post]] * (-1 if c.inhibitory else 1)
            change[magnitudes.argmax()] = 1.0
            result[c] = own * np.minimum(change, magnitudes.max() / np.maximum(magnitudes, 1e-300))
    return result
