"""The AER buses in the core's layout."""

import numpy as np

from .._core.bus import Buses, Tally
from .._core.events import InputRing
from .._util.arrays import Floats
from .._util.grid import TimeGrid
from ..mapping.packing import Packing
from .neurons import NeuronBank


class BusBank:
    """`accounts` holds a Tally by direction (in, out) and chip."""

    def __init__(self, ring: InputRing, grid: TimeGrid, event_rate: float):
        self.core = Buses(ring, 1000 * grid.per_ms / event_rate)
        self.accounts: Floats = np.zeros((2, 0, len(Tally)))

    def wire(self, packing: Packing, banks: list[NeuronBank]) -> None:
        missing = max(packing.n_chips - self.accounts.shape[1], 0)
        self.accounts = np.pad(self.accounts, ((0, 0), (0, missing), (0, 0)))
        chip_of_slot = np.zeros(sum(bank.n_slots for bank in banks), np.int32)
        for bank in banks:
            indices = np.arange(bank.cells.size)
            for channel in range(bank.n_channels):
                chips = packing.chip_of[bank.cells.first + indices]
                chip_of_slot[bank.slots(channel, indices)] = chips
        self.core.wire(chip_of_slot, packing.chip_of.astype(np.int32), *self.accounts)

    def restart(self) -> None:
        nothing = np.empty(0, np.int64)
        self.core.outbox.replace(-1, nothing, nothing, np.empty(0))
        self.core.waiting.replace([], [], [])
        self.accounts[:] = 0.0
