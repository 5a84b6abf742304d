"""What the network asks of its neurons' operating points: room below rest, and sizes of input."""

from collections import defaultdict

import numpy as np

from .._util.arrays import Floats, compact, label_counts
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
RUNGS = 3  # to each doubling: an adaptive cell's room is rounded up to the next


def initial_room(cells: Cells) -> Floats:
    """Return the mV by which v starts below the lower of v_rest and v_reset, rounded up."""
    kind = cells.model.kind
    if not isinstance(kind, StandardNeuron) or "v" not in cells.initial:
        return np.zeros(1)
    p = kind.standard_form(cells.parameters)
    depth = np.max(np.minimum(p["v_rest"], p["v_reset"]) - cells.starting["v"])
    return np.ceil(np.clip([depth], 0.0, MOST_ROOM))


def time_and_area(receptor: Receptor, p: Parameters) -> tuple[Floats | float, Floats]:
    """Return the ms that a response lasts, and the mV that a weight of 1 gives without a leak."""
    if receptor.jumps:
        return 0.0, np.ones(1)
    tau = p[receptor.tau]
    if not receptor.rises:
        return tau, tau / p["cm"]
    rise = receptor.rise_time(p)
    return tau + rise, receptor.peak_factor(p) * tau * rise / p["cm"]


class LoadEstimator:
    """Estimates each population's Load, and keeps the sums that a change leaves valid."""

    most_room: float | None = None  # mV; a measured limit to the guess

    def __init__(self) -> None:
        self._moments: dict[Connections, Derived[Floats]] = defaultdict(Derived)
        self._injected: dict[Cells, Fold[Floats]] = defaultdict(Fold)

    def _sums(self, c: Connections) -> Floats:
        """Return three rows by target: the sum of its weights, of their squares, and their maximum.

        Where the weights differ, the last is only an upper bound.
        """

        def derive() -> Floats:
            peaks, size = c.peaks(), c.post_cells.size
            if not c.size:
                return np.zeros((3, size))
            if (peaks == peaks[0]).all():
                count = label_counts(c.post, size)
                return np.stack([count * peaks[0], count * peaks[0] ** 2, (count > 0) * peaks[0]])
            sums = np.stack([np.bincount(c.post, peaks**k, size) for k in (1, 2)])
            return np.vstack([sums, np.minimum(sums[0], peaks.max())])

        return self._moments[c].get(c.stamp("initial", "learning", "label", "delay"), derive)

    def _lowest_injected(self, network: Network, cells: Cells, tau_m: Floats) -> Floats:
        """Return the most negative current, in nA, that current sources give each neuron."""

        def update(total: Floats, _: int, currents: list[Current]) -> Floats:
            total = total.copy()
            for current in currents:
                for target, indices in current.targets:
                    if target is cells:
                        lowest = current.kind.lowest(current.parameters, tau_m[indices])
                        np.add.at(total, indices, np.minimum(lowest, 0.0))
            return total

        fold = self._injected[cells]
        return fold.get(
            tau_m.tobytes(), network.currents, lambda: np.zeros(cells.size), update=update
        )

    def _lowest_v(self, network: Network, cells: Cells, p: Parameters, layout: Layout) -> Floats:
        """Return the mV to which each neuron's v can be expected to fall.

        That is the lower of two: DEVIATIONS below the mean of v under Poisson inhibition, whose
        mean and variance follow from Campbell's theorem; and the trough after one large event.
        """
        tau_m = p["tau_m"]
        steady = np.minimum(p["i_offset"], 0.0) + self._lowest_injected(network, cells, tau_m)
        mean, variance, single = np.zeros((3, cells.size))
        for inlet in layout.inlets.get(cells, []):
            c = inlet.connections
            if c.sign >= 0:
                continue
            sums = np.zeros((3, cells.size))
            for target, at, indices in c.local_targets():
                if target is cells:
                    sums[:, indices] = self._sums(c)[:, at]
            total, squares, largest = sums
            tau, area = time_and_area(cells.model.receptor(c.receptor), p)
            mean += ASSUMED_RATE * tau_m * area * total
            variance += ASSUMED_RATE * area**2 * squares * tau_m**2 / (2 * (tau_m + tau))
            single = np.maximum(single, area * largest * tau_m / (tau_m + tau))
        start = np.minimum(p["v_rest"], p["v_reset"])
        held = p["v_rest"] + steady * tau_m / p["cm"]
        return np.minimum(
            held - mean - DEVIATIONS * np.sqrt(variance), np.minimum(start, held) - single
        )

    def _room(
        self, network: Network, cells: Cells, layout: Layout, headroom: float | None
    ) -> Floats:
        """Return the mV that each neuron needs below the lower of v_rest and v_reset."""
        kind = cells.model.kind
        if not isinstance(kind, StandardNeuron):
            return np.zeros(1)
        p = kind.standard_form(cells.parameters)
        start = np.minimum(p["v_rest"], p["v_reset"])
        if headroom is None:
            with np.errstate(over="ignore", invalid="ignore"):
                room = np.nan_to_num(start - self._lowest_v(network, cells, p, layout=layout))
            room = np.maximum(np.clip(room, 0.0, MOST_ROOM), initial_room(cells))
            if kind.adapts:  # each room takes a fit, which a change of weights should not repeat
                rungs = np.ceil(RUNGS * np.log2(np.maximum(room, 1.0)) - 1e-9)
                room = np.where(room > 0, np.minimum(2 ** (rungs / RUNGS), MOST_ROOM), 0.0)
            for limit in (self.most_room, cells.most_room):
                if limit is not None:
                    room = np.minimum(room, limit)
        else:
            room = np.full(cells.size, headroom)
        for inlet in layout.inlets.get(cells, []):  # a reversal potential is a bias, and must fit
            if name := cells.model.receptor(inlet.connections.receptor).reversal:
                room = np.maximum(room, start - p[name])
        return room

    def estimate(
        self, network: Network, layout: Layout, headroom: float | None
    ) -> dict[Cells, Load]:
        """Return each population's load.

        Neurons that can share a chip get the load of the most demanding of them.
        """
        n_classes = len(layout.classes)
        n_receptors = max((len(cells.model.receptors) for cells in network.neurons), default=0)
        room = np.zeros(n_classes)
        weakest = np.full((n_receptors, n_classes), np.inf)  # of the full scales
        strongest = np.zeros((n_receptors, n_classes))
        for cells in network.neurons:
            classes = layout.class_of[cells.span]
            np.maximum.at(room, classes, self._room(network, cells, layout, headroom=headroom))
            for inlet in layout.inlets.get(cells, []):
                if full := layout.scale(inlet.connections).full:
                    channel = cells.model.channel(inlet.connections.receptor)
                    reached = classes[inlet.counts.any(axis=1)]
                    weakest[channel, reached] = np.minimum(weakest[channel, reached], full)
                    strongest[channel, reached] = np.maximum(strongest[channel, reached], full)
        loads = {}
        for cells in network.neurons:
            classes = layout.class_of[cells.span]
            channels = range(len(cells.model.receptors))
            low = [compact(weakest[channel, classes]) for channel in channels]
            high = [compact(strongest[channel, classes]) for channel in channels]
            loads[cells] = Load(compact(room[classes]), low, high)
        return loads
