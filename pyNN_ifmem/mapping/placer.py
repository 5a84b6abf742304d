"""Chooses scales and places together: circuits are shared only as far as fitting demands."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import chain, combinations, pairwise

import numpy as np

from .._util.arrays import Ints, label_counts
from .._util.derived import Derived, Same
from .._util.memory import require_memory
from ..chips import Chip
from ..network import Cells, Connections, Network
from .classes import BiasClass, CurrentHashes, classify
from .demand import Inlet, PackingGroup, find_groups, find_inlets, is_on_chip
from .packing import Packing, pack
from .scales import Pool, Scale, Strength, is_nearly_free, sharing_cost
from .wirings import Setting

Pools = dict[Connections, Pool]
FEW_POOLS = 8  # among so many, every pair is considered for sharing


@dataclass
class Layout:
    """Where every neuron sits, and which scale every projection has."""

    packing: Packing
    classes: list[BiasClass]
    class_of: Ints  # per cell
    inlets: dict[Cells, list[Inlet]]
    pools: Pools
    numbers: dict[Connections, int]  # of each projection's scale, as used in a Setting
    is_stored: bool

    def scale(self, connections: Connections) -> Scale:
        return self.pools[connections].scale

    def setting(self, inlet: Inlet) -> Setting:
        return inlet.setting(self.numbers)

    def fits(self, most_chips: int | None) -> bool:
        """Return whether real chips, no more than `most_chips`, can take all neurons."""
        within = most_chips is None or self.packing.n_chips <= most_chips
        return within and not self.packing.misfits


def join(pools: Pools, a: Pool, b: Pool) -> Pools:
    """Return the pools with `a` and `b` made one."""
    joined = a.joined(b)
    return {key: joined if pool in (a, b) else pool for key, pool in pools.items()}


def cost_limit(pool: Pool) -> float:
    """Return the sharing cost from which a pool may not share a circuit.

    With one bit, a weight is either there or not, so any sharing would change it outright.
    """
    return np.inf if pool.top_code > 1 else 0.0


def candidate_pairs(pools: list[Pool]) -> Iterable[tuple[Pool, Pool]]:
    """Return the pairs that are worth considering for sharing.

    Among many pools, those are the neighbours in strength, since any other pair would cost more.
    """
    if len(pools) <= FEW_POOLS:
        return combinations(pools, 2)
    return pairwise(sorted(pools, key=lambda pool: pool.peak))


def shareable_pairs(inlets: Iterable[Inlet], pools: Pools) -> list[tuple[Pool, Pool]]:
    """Return the pairs of pools whose scales alone keep them off the same circuit."""
    groups: dict[tuple[str, str], dict[Pool, None]] = defaultdict(dict)
    for inlet in inlets:
        groups[inlet.role, inlet.connections.receptor][pools[inlet.connections]] = None
    return [
        (a, b)
        for group in groups.values()
        for a, b in candidate_pairs(list(group))
        if a.scale.full != b.scale.full and sharing_cost(a, b) < cost_limit(a)
    ]


def join_nearly_free(inlets: list[Inlet], pools: Pools) -> Pools:
    """Join the pools of one population's inputs, as long as that costs next to nothing."""
    while True:
        pair = next((p for p in shareable_pairs(inlets, pools) if is_nearly_free(*p)), None)
        if pair is None:
            return pools
        pools = join(pools, *pair)


class Placer:
    """Places a network again and again, and redoes only what a change affects."""

    def __init__(self, chip: Chip, most_chips: int | None):
        self.chip = chip
        self.most_chips = most_chips
        self._current_hashes = CurrentHashes()
        self._classes: Derived[tuple[list[BiasClass], Ints]] = Derived()
        self._fan_in: dict[Connections, Derived[Ints]] = defaultdict(Derived)
        self._own_pools: dict[Connections, Derived[Pool]] = defaultdict(Derived)
        # Packings by what they depend on, from this placement and from the one before.
        self._packings: dict[tuple, Packing] = {}
        self._earlier_packings: dict[tuple, Packing] = {}

    def place(self, network: Network) -> Layout:
        """Return the layout, joining the cheapest pair of pools until the network fits.

        If it never fits, the layout's packing lists why.
        """
        self._earlier_packings, self._packings = self._packings, {}
        classes, class_of = self._classify(network)
        fan_in = {
            c: self._fan_in[c].get((c.wiring_stamp, Same(c.room)), partial(count_inputs, c))
            for c in network.projections
        }
        inlets = find_inlets(self.chip, network.projections, fan_in)
        pools = {connections: self._own_pool(connections) for connections in network.projections}
        for arriving in inlets.values():
            pools = join_nearly_free(arriving, pools)
        lay_out = partial(self._lay_out, network, classes, class_of)
        while True:
            layout = lay_out(inlets, pools, is_stored=False)
            pairs = [] if layout.fits(self.most_chips) else self._remedies(layout)
            if not pairs:
                break
            pools = join(pools, *min(pairs, key=lambda pair: sharing_cost(*pair)))
        if network.is_stored:  # the scales stay, so that storing changes no weight
            by_code = {c: count_codes(c, pools[c].scale) for c in network.projections}
            inlets = find_inlets(self.chip, network.projections, by_code)
            layout = lay_out(inlets, pools, is_stored=True)
        return layout

    def _classify(self, network: Network) -> tuple[list[BiasClass], Ints]:
        """Return the bias classes, which outlast a change of weights or wiring."""
        hashes = self._current_hashes.of(network)
        neurons = [(cells, cells.stamp("initial")) for cells in network.neurons]
        used = {c.receptor for c in network.projections if c.size}
        return self._classes.get(
            (neurons, used, hashes.tobytes()), lambda: classify(self.chip, network, hashes)
        )

    def _own_pool(self, connections: Connections) -> Pool:
        """Return the pool of a projection that shares its scale with no other."""
        held = connections.held_peaks
        return self._own_pools[connections].get(
            connections.stamp("initial", "learning", "label") if held is None else Same(held),
            lambda: Pool((Strength(connections),), self.chip.top_code),
        )

    def _lay_out(
        self,
        network: Network,
        classes: list[BiasClass],
        class_of: Ints,
        inlets: dict[Cells, list[Inlet]],
        pools: Pools,
        is_stored: bool,
    ) -> Layout:
        """Pack the neurons under these pools, or reuse a packing that had the same demands."""
        numbers = number_scales(self.chip, pools)
        pins = [
            (cells, *(array.tobytes() for array in cells.pins))
            for cells in network.neurons
            if cells.pins
        ]
        demands = [
            (
                inlet.connections,
                inlet.setting(numbers),
                inlet.counts.tobytes(),
            )
            for arriving in inlets.values()
            for inlet in arriving
        ]
        key = tuple(network.neurons), class_of.tobytes(), tuple(pins), tuple(demands)
        if key not in self._earlier_packings:
            groups: list[PackingGroup] = []
            for cells in network.neurons:
                counts: dict[Setting, Ints] = {}
                for inlet in inlets.get(cells, []):
                    setting = inlet.setting(numbers)
                    counts[setting] = counts.get(setting, 0) + inlet.counts
                groups += find_groups(self.chip, cells, class_of[cells.span], counts=counts)
            self._earlier_packings[key] = pack(self.chip, groups, network.n_cells)
        packing = self._packings[key] = self._earlier_packings[key]
        return Layout(
            packing,
            classes,
            class_of,
            inlets=inlets,
            pools=pools,
            numbers=numbers,
            is_stored=is_stored,
        )

    def _remedies(self, layout: Layout) -> list[tuple[Pool, Pool]]:
        """Return the pairs of pools that could share a circuit where the network does not fit."""
        pairs = []
        for groups in competing_groups(layout.packing):
            inlets = (
                inlet
                for group in groups
                for inlet in layout.inlets.get(group.cells, [])
                if inlet.counts[group.indices].any()
            )
            pairs += shareable_pairs(inlets, layout.pools)
        return pairs


def competing_groups(packing: Packing) -> list[list[PackingGroup]]:
    """Return the sets of groups that might fit if they needed fewer circuits.

    Those are the misfits, each with the groups on the chip that it is pinned to. If there are
    none, they are the bias classes that take several chips.
    """
    found = []
    for misfit in packing.misfits:
        groups = [misfit.group]
        if misfit.cause == "pin":
            groups += [group for group, _ in packing.chips[misfit.group.chip].groups]
        found.append(groups)
    if found:
        return found
    by_class = defaultdict(list)
    for occupancy in packing.chips.values():
        by_class[occupancy.bias_class].append([group for group, _ in occupancy.groups])
    return [list(chain(*chips)) for chips in by_class.values() if len(chips) > 1]


def number_scales(chip: Chip, pools: Pools) -> dict[Connections, int]:
    """Number the projections, so that those which ask the same of a circuit's biases are equal."""
    numbers: dict[tuple, int] = {}
    result = {}
    for connections, pool in pools.items():
        biases = connections.biases() if is_on_chip(chip, connections) else {}
        key = pool.scale.full, *(values[:1].tobytes() for _, values in sorted(biases.items()))
        result[connections] = numbers.setdefault(key, len(numbers))
    return result


def count_inputs(connections: Connections) -> Ints:
    """Return how many connections each postsynaptic cell needs room for, as one column."""
    if connections.room is not None:
        return connections.room[:, None]
    return label_counts(connections.post, connections.post_cells.size)[:, None]


def count_codes(connections: Connections, scale: Scale) -> Ints:
    """Return how many connections of each code end on each postsynaptic cell."""
    n_codes = scale.top_code + 1
    require_memory(
        24.0 * n_codes * connections.post_cells.size,
        f"Sorting the connections of projection '{connections.label}' by their {n_codes} codes",
        "Use fewer neurons or weight bits, or feed-through mode.",
    )
    keys = connections.post.astype(np.int64) * n_codes + scale.codes(connections.magnitudes())
    return np.bincount(keys, minlength=connections.post_cells.size * n_codes).reshape(-1, n_codes)
