"""The synapse circuits by the DPI's full equation, in the layout of pyx/engine/bus.pxd."""

from collections.abc import Callable

import numpy as np

from ..._core import undo
from ..._core.bus import Circuit, Dpis
from ..._util.arrays import Floats, Ints, label_rows
from ..._util.grid import TimeGrid
from ..._util.memory import require_memory
from ..._util.saved import Saved, Tree
from ...chips.laws import tau_bias
from ...mapping.configuration import Configuration
from ...mapping.design import per_target
from ...network import Cells, Connections, Network

BYTES_PER_CONNECTION = 200  # while the circuits are being told apart


def joined(parts: list[Ints]) -> Ints:
    """Return the parts as one array, even if there are none."""
    return np.concatenate([np.empty(0, np.int32), *parts])


def circuits_of(configuration: Configuration, c: Connections, dt: float) -> Floats:
    """Return a Circuit for each connection. Without a gain, an event passes as it is."""
    table = np.zeros((c.size, len(Circuit)))
    dpi, full = configuration.chip.laws.synapse, configuration.layout.scale(c).full
    if dpi is None or not full:
        return table

    def gain(cells: Cells, channel: int) -> Floats:
        jump = configuration.circuitry(cells).tuning.jumps[channel]
        return configuration.gain_bias(c, cells)[1] / jump

    def dark(cells: Cells, channel: int) -> Floats:
        return np.asarray(dpi.dark_current / configuration.circuitry(cells).tuning.jumps[channel])

    def rate(cells: Cells, channel: int) -> Floats:
        leak = tau_bias(cells.model.receptors[channel])
        return configuration.circuitry(cells).tuning.realised[leak] * dt / dpi.charge

    for column, of in ((Circuit.GAIN, gain), (Circuit.DARK, dark), (Circuit.RATE, rate)):
        table[:, column] = per_target(c, of)[c.post]
    if variation := configuration.variation:
        at, (gains, leaks) = variation.circuits[c].of_connection, variation.gains_and_leaks(c)
        table[:, Circuit.GAIN] *= gains[at]
        table[:, Circuit.RATE] *= leaks[at]
    return table


class DpiState:
    """The state of the synapse circuits, under the DPI's full equation.

    Events name their connection by its number in the network, which never changes. One connection
    of each circuit keeps its state, and so that outlasts a new placement.
    """

    def __init__(self, network: Network, grid: TimeGrid):
        self.network = network
        self.grid = grid
        self.current: Floats = np.empty(0)
        self.step: Floats = np.empty(0)

    @property
    def size(self) -> int:
        return sum(c.size for c in self.network.projections)

    def numbers(self, connections: Connections) -> Ints:
        """Return the number in the network of each of a projection's connections."""
        earlier = self.network.projections[: self.network.projections.index(connections)]
        return np.arange(connections.size, dtype=np.int32) + sum(c.size for c in earlier)

    def fed_by_bus(self, configuration: Configuration) -> Ints:
        """Return each connection's target cell, or -1 if it is hard-wired."""
        return joined(
            [
                np.where(configuration.chip.is_wired(c.model.circuit), -1, c.post_cells[c.post])
                for c in self.network.projections
            ]
        )

    def configure(
        self, configuration: Configuration, slots_of: Callable[[Connections], Ints]
    ) -> Dpis | None:
        """Return the core's circuits for a placement, with the currents that flow already."""
        undo.save(self)
        size, used = self.size, [c for c in self.network.projections if c.size]
        if not size:
            return None
        require_memory(
            BYTES_PER_CONNECTION * size,
            f"The full DPIs of {size} connections",
            "Use Fidelity(full_dpi=False).",
        )
        table = np.concatenate([circuits_of(configuration, c, self.grid.dt) for c in used])
        slots = joined([slots_of(c) for c in used])
        # Without a weight memory, each synapse is a circuit of its own.
        names = ["row", "circuit"]
        if not configuration.chip.words_per_row:
            names.append("word")
        places = [joined([configuration.addresses[c][name] for c in used]) for name in names]
        labels, first = label_rows([slots, *places, table[:, Circuit.GAIN]], size)
        keeper = first[labels].astype(np.int32)
        current, step = (np.pad(x, (0, size - x.size)) for x in (self.current, self.step))
        self.step = np.zeros(size)
        np.maximum.at(self.step, keeper, step)
        current *= np.exp((step - self.step[keeper]) * table[:, Circuit.RATE])
        self.current = np.bincount(keeper, current, size).astype(float)
        return Dpis(slots, keeper, table, current=self.current, step=self.step)

    def restart(self) -> None:
        undo.save(self)
        self.current, self.step = np.empty(0), np.empty(0)

    def save_state(self) -> Tree:
        return {"current": self.current, "time": self.grid.ms(self.step)}

    def restore(self, saved: Saved, now: int) -> None:
        self.current = saved.floats("current", least=0.0)
        saved.require(self.current.size <= self.size, "current")
        self.step = saved.steps("time", self.grid, self.current.size).astype(float)
        saved.require(self.step <= now, "time")

    def save(self, steps: Ints, numbers: Ints, amounts: Floats) -> Tree:
        """Return events under way, as Slots.save() does."""
        return {"time": self.grid.ms(steps), "connection": numbers, "weight": amounts}

    def read(self, saved: Saved, now: int) -> tuple[Ints, Ints, Floats]:
        """Return the steps, connections and amounts of saved events."""
        steps = saved.steps("time", self.grid, earliest=now)
        numbers = saved.ints("connection", steps.size, below=self.size)
        return steps, numbers, saved.floats("weight", steps.size)
