"""Synaptic events on their way to neurons: in the ring and the buses, and in a checkpoint."""

from collections.abc import Iterable

import numpy as np

from ..._util.arrays import Floats, Ints
from ..._util.grid import TimeGrid
from ..._util.saved import Saved, Tree
from .neurons import PopulationState


class Slots:
    """Which cell and receptor each column of the ring feeds."""

    def __init__(self, banks: Iterable[PopulationState], n_cells: int, grid: TimeGrid):
        banks, self.grid = list(banks), grid
        self.cell = np.zeros(sum(bank.n_slots for bank in banks), np.int64)
        self.receptor = np.zeros_like(self.cell)
        self.of = np.full((n_cells, max((bank.n_channels for bank in banks), default=0)), -1)
        for bank in banks:
            for channel in range(bank.n_channels):
                slots = self.of[bank.cells.span, channel] = bank.slots(channel, bank.everyone)
                self.cell[slots], self.receptor[slots] = bank.cells.first + bank.everyone, channel

    def save(self, steps: Ints, slots: Ints, amounts: Floats) -> Tree:
        places = {"cell": self.cell[slots], "receptor": self.receptor[slots]}
        return {"time": self.grid.ms(steps), **places, "weight": amounts}

    def read(self, saved: Saved, now: int) -> tuple[Ints, Ints, Floats]:
        steps = saved.steps("time", self.grid, earliest=now)
        cells = saved.ints("cell", steps.size, below=self.of.shape[0])
        slots = self.of[cells, saved.ints("receptor", steps.size, below=self.of.shape[1])]
        saved.require(slots >= 0, "cell")
        return steps, slots, saved.floats("weight", steps.size)
