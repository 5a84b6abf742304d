"""Synaptic events on their way to neurons: in the ring and the buses, and in a checkpoint."""

from collections.abc import Iterable

import numpy as np

from ..._util.arrays import Floats, Ints
from ..._util.grid import TimeGrid
from ..._util.saved import Saved, Tree
from .neurons import PopulationState


class Slots:
    """Which cell and receptor each column of the ring feeds."""

    def __init__(self, populations: Iterable[PopulationState], n_cells: int, grid: TimeGrid):
        populations = list(populations)
        self.grid = grid
        self.cell = np.zeros(sum(population.n_slots for population in populations), np.int64)
        self.receptor = np.zeros_like(self.cell)
        n_channels = max((population.n_channels for population in populations), default=0)
        self.of = np.full((n_cells, n_channels), -1)  # the slot, by cell and receptor
        for population in populations:
            for channel in range(population.n_channels):
                slots = population.slots(channel, population.everyone)
                self.of[population.cells.span, channel] = slots
                self.cell[slots] = population.cells.first + population.everyone
                self.receptor[slots] = channel

    def save(self, steps: Ints, slots: Ints, amounts: Floats) -> Tree:
        """Return events under way, by cell and receptor."""
        places = {"cell": self.cell[slots], "receptor": self.receptor[slots]}
        return {"time": self.grid.ms(steps), **places, "weight": amounts}

    def read(self, saved: Saved, now: int) -> tuple[Ints, Ints, Floats]:
        """Return the steps, slots and amounts of saved events."""
        steps = saved.steps("time", self.grid, earliest=now)
        cells = saved.ints("cell", steps.size, below=self.of.shape[0])
        slots = self.of[cells, saved.ints("receptor", steps.size, below=self.of.shape[1])]
        saved.require(slots >= 0, "cell")
        return steps, slots, saved.floats("weight", steps.size)
