"""Chooses scales and places together: circuits are shared only as far as fitting demands."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..arrays import Ints
from ..chips import Chip
from ..network import Cells, Connections, Network
from .classes import BiasClass, classify
from .demand import Inlet, Kind, Setting, find_inlets, find_kinds
from .packing import Packing, pack
from .scales import Pool, Scale, Strength, is_nearly_free, sharing_cost

Pools = dict[Connections, Pool]


@dataclass
class Layout:
    """Where everything sits."""

    packing: Packing
    classes: list[BiasClass]
    inlets: dict[Cells, list[Inlet]]
    pools: Pools
    numbers: dict[Connections, int]  # of each projection's scale, as used in a Setting
    is_stored: bool

    def scale(self, connections: Connections) -> Scale:
        return self.pools[connections].scale

    def setting(self, inlet: Inlet) -> Setting:
        return Setting(inlet.role, inlet.connections.receptor, self.numbers[inlet.connections])

    def fits(self, most_chips: int | None) -> bool:
        within = most_chips is None or self.packing.n_chips <= most_chips
        return within and not self.packing.misfits


def join(pools: Pools, a: Pool, b: Pool) -> Pools:
    joined = a.joined(b)
    return {key: joined if pool in (a, b) else pool for key, pool in pools.items()}


def rivals(inlets: Iterable[Inlet], pools: Pools) -> list[tuple[Pool, Pool]]:
    """Pairs of pools whose scales alone keep them off the same circuit."""
    groups: dict[tuple[str, str], dict[Pool, None]] = defaultdict(dict)
    for inlet in inlets:
        groups[inlet.role, inlet.connections.receptor][pools[inlet.connections]] = None
    return [
        (a, b)
        for group in groups.values()
        for a, b in combinations(group, 2)
        if a.scale.full != b.scale.full and sharing_cost(a, b) < np.inf
    ]


class Placer:
    """Places a network again and again, and redoes only what a change affects."""

    def __init__(self, chip: Chip, most_chips: int | None):
        self.chip = chip
        self.most_chips = most_chips
        self._fan_in: dict[Connections, Ints] = {}
        self._own_pools: dict[Connections, tuple[tuple[int, int], Pool]] = {}
        # Packings by what they depend on, from this placement and from the one before.
        self._packings: dict[tuple, Packing] = {}
        self._earlier_packings: dict[tuple, Packing] = {}

    def place(self, network: Network) -> Layout:
        self._earlier_packings, self._packings = self._packings, {}
        classes, class_of = classify(network)
        for connections in network.projections:
            if connections not in self._fan_in:
                counts = np.bincount(connections.post, minlength=connections.post_cells.size)
                self._fan_in[connections] = counts[:, None]
        inlets = find_inlets(network.projections, self._fan_in)
        pools = {connections: self._own_pool(connections) for connections in network.projections}
        for arriving in inlets.values():
            while pair := next((p for p in rivals(arriving, pools) if is_nearly_free(*p)), None):
                pools = join(pools, *pair)
        while True:
            layout = Layout(Packing({}, [], class_of, class_of), classes, inlets, pools,
                            number_scales(pools), False)  # fmt: skip
            layout.packing = self._pack(network, layout, class_of)
            pairs = [] if layout.fits(self.most_chips) else self._remedies(layout)
            if not pairs:
                return layout
            pools = join(pools, *min(pairs, key=lambda pair: sharing_cost(*pair)))

    def _own_pool(self, connections: Connections) -> Pool:
        revision = connections.weight_revision, connections.parameter_revision
        if self._own_pools.get(connections, (None,))[0] != revision:
            pool = Pool((Strength(connections),), self.chip.top_code)
            self._own_pools[connections] = revision, pool
        return self._own_pools[connections][1]

    def _pack(self, network: Network, layout: Layout, class_of: Ints) -> Packing:
        pins = [
            (cells, cells.pins.chip.tobytes(), cells.pins.first_row.tobytes(),
             cells.pins.merging.tobytes())
            for cells in network.neurons if cells.pins
        ]  # fmt: skip
        settings = [layout.setting(inlet) for group in layout.inlets.values() for inlet in group]
        key = class_of.tobytes(), tuple(pins), tuple(settings), layout.is_stored
        if key in self._earlier_packings:
            self._packings[key] = self._earlier_packings[key]
            return self._packings[key]
        kinds: list[Kind] = []
        for cells in network.neurons:
            counts: dict[Setting, Ints] = {}
            for inlet in layout.inlets.get(cells, []):
                setting = layout.setting(inlet)
                counts[setting] = counts.get(setting, 0) + inlet.counts
            own_classes = class_of[cells.first : cells.first + cells.size]
            kinds += find_kinds(self.chip, cells, own_classes, counts)
        self._packings[key] = pack(self.chip, kinds, network.n_cells)
        return self._packings[key]

    def _remedies(self, layout: Layout) -> list[tuple[Pool, Pool]]:
        """The pools that could share a circuit where the network does not fit."""
        packing = layout.packing
        crowds: list[list[Kind]] = []
        for misfit in packing.misfits:
            crowd = [misfit.kind]
            if misfit.cause == "pin":
                crowd += [kind for kind, _ in packing.chips[misfit.kind.chip].tenants]
            crowds.append(crowd)
        if not crowds:
            by_class = defaultdict(list)
            for occupancy in packing.chips.values():
                by_class[occupancy.bias_class].append([kind for kind, _ in occupancy.tenants])
            crowds = [sum(chips, []) for chips in by_class.values() if len(chips) > 1]  # noqa: RUF017
        pairs = []
        for crowd in crowds:
            pairs += rivals(
                (
                    inlet
                    for kind in crowd
                    for inlet in layout.inlets.get(kind.cells, [])
                    if inlet.counts[kind.indices].any()
                ),
                layout.pools,
            )
        return pairs


def number_scales(pools: Pools) -> dict[Connections, int]:
    numbers: dict[float, int] = {}
    return {
        connections: numbers.setdefault(pool.scale.full, len(numbers))
        for connections, pool in pools.items()
    }
