"""What the network asks of its neurons' operating points: room below rest, and sizes of input."""

from collections import defaultdict

import numpy as np

from .._util.arrays import Floats, compact
from .._util.derived import Derived
from ..chips.laws import Load
from ..network import Cells, Connections, Current, Network, Receptor
from ..network.dynamics import Parameters
from ..network.models.neurons import StandardNeuron
from ..network.parts import Fold
from .placer import Layout

# Rates are not known when biases are chosen, so the room for inhibitory currents is an estimate:
ASSUMED_RATE = 0.015  # of every input, in spikes a ms
DEVIATIONS = 4.0  # of v, below its mean
MOST_ROOM = 100.0  # mV


def initial_room(cells: Cells) -> Floats:
    """The mV by which v starts below the lower of v_rest and v_reset, to the next whole one."""
    kind = cells.model.kind
    if not isinstance(kind, StandardNeuron) or "v" not in cells.initial:
        return np.zeros(1)
    p = kind.standard_form(cells.parameters)
    depth = np.max(np.minimum(p["v_rest"], p["v_reset"]) - cells.initial["v"])
    return np.ceil(np.clip([depth], 0.0, MOST_ROOM))


def time_and_area(receptor: Receptor, p: Parameters) -> tuple[Floats | float, Floats]:
    """The ms that a response lasts, and the mV that a weight of 1 gives a cell without leak."""
    if receptor.jumps:
        return 0.0, np.ones(1)
    tau = p[receptor.tau]
    if not receptor.rises:
        return tau, tau / p["cm"]
    rise = receptor.rise_time(p)
    return tau + rise, receptor.peak_factor(p) * tau * rise / p["cm"]


class LoadEstimator:
    def __init__(self) -> None:
        self._moments: dict[Connections, Derived[Floats]] = defaultdict(Derived)
        self._injected: dict[Cells, Fold[Floats]] = defaultdict(Fold)

    def _sums(self, c: Connections) -> Floats:
        """By postsynaptic cell: the sum of its weights and of their squares, and the largest."""

        def derive() -> Floats:
            peaks, size = c.peaks(), c.post_cells.size
            if (peaks == peaks[0]).all():
                count = np.bincount(c.post, minlength=size)
                return np.stack([count * peaks[0], count * peaks[0] ** 2, (count > 0) * peaks[0]])
            sums = np.stack([np.bincount(c.post, peaks**k, size) for k in (1, 2)])
            return np.vstack([sums, np.minimum(sums[0], peaks.max())])

        return self._moments[c].get(c.stamp("initial", "learning", "label", "delay"), derive)

    def _lowest_injected(self, network: Network, cells: Cells, tau_m: Floats) -> Floats:
        def update(total: Floats, _: int, currents: list[Current]) -> Floats:
            total = total.copy()
            for current in currents:
                for indices in (at for target, at in current.targets if target is cells):
                    lowest = current.kind.lowest(current.parameters, tau_m[indices])
                    np.add.at(total, indices, np.minimum(lowest, 0.0))
            return total

        fold = self._injected[cells]
        return fold.get(tau_m.tobytes(), network.currents, lambda: np.zeros(cells.size), update)

    def _lowest(self, network: Network, cells: Cells, p: Parameters, layout: Layout) -> Floats:
        """How far v can be expected to fall."""
        tau_m, inlets = p["tau_m"], layout.inlets.get(cells, [])
        steady = np.minimum(p["i_offset"], 0.0) + self._lowest_injected(network, cells, tau_m)
        mean, variance, single = np.zeros((3, cells.size))
        for c in (inlet.connections for inlet in inlets):
            receptor = cells.model.receptor(c.receptor)
            if c.sign < 0:
                sums = np.zeros((3, cells.size))
                ((at, indices),) = (
                    (at, i) for target, at, i in c.local_targets() if target is cells
                )
                sums[:, indices] = self._sums(c)[:, at]
                tau, area = time_and_area(receptor, p)
                mean += ASSUMED_RATE * tau_m * area * sums[0]
                variance += ASSUMED_RATE * area**2 * sums[1] * tau_m**2 / (2 * (tau_m + tau))
                single = np.maximum(single, area * sums[2] * tau_m / (tau_m + tau))
        start = np.minimum(p["v_rest"], p["v_reset"])
        held = p["v_rest"] + steady * tau_m / p["cm"]
        return np.minimum(
            held - mean - DEVIATIONS * np.sqrt(variance), np.minimum(start, held) - single
        )

    def _room(
        self, network: Network, cells: Cells, layout: Layout, headroom: float | None
    ) -> Floats:
        kind = cells.model.kind
        if not isinstance(kind, StandardNeuron):
            return np.zeros(1)
        p = kind.standard_form(cells.parameters)
        start = np.minimum(p["v_rest"], p["v_reset"])
        if headroom is None:
            with np.errstate(over="ignore", invalid="ignore"):
                room = np.nan_to_num(start - self._lowest(network, cells, p, layout))
            room = np.maximum(np.clip(room, 0.0, MOST_ROOM), initial_room(cells))
        else:
            room = np.full(cells.size, headroom)
        for inlet in layout.inlets.get(cells, []):  # a reversal potential is a bias, and must fit
            if name := cells.model.receptor(inlet.connections.receptor).reversal:
                room = np.maximum(room, start - p[name])
        return room

    def estimate(
        self, network: Network, layout: Layout, headroom: float | None
    ) -> dict[Cells, Load]:
        """Neurons that can share a chip get the load of the most demanding of them."""
        n_classes = len(layout.classes)
        n_receptors = max((len(cells.model.receptors) for cells in network.neurons), default=0)
        room = np.zeros(n_classes)
        weakest, strongest = (
            np.full((n_receptors, n_classes), np.inf),
            np.zeros((n_receptors, n_classes)),
        )
        for cells in network.neurons:
            classes = layout.class_of[cells.span]
            np.maximum.at(room, classes, self._room(network, cells, layout, headroom))
            for inlet in layout.inlets.get(cells, []):
                if full := layout.scale(inlet.connections).full:
                    at = (
                        cells.model.channel(inlet.connections.receptor),
                        classes[inlet.counts.any(axis=1)],
                    )
                    weakest[at] = np.minimum(weakest[at], full)
                    strongest[at] = np.maximum(strongest[at], full)
        loads = {}
        for cells in network.neurons:
            classes, channels = layout.class_of[cells.span], range(len(cells.model.receptors))
            low, high = ([compact(x[k, classes]) for k in channels] for x in (weakest, strongest))
            loads[cells] = Load(compact(room[classes]), low, high)
        return loads
