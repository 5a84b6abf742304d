"""The AER buses in the core's layout."""

import numpy as np

from ..._core import undo
from ..._core.bus import Tally
from ..._core.dispatch import QueuedBuses
from ..._core.events import InputRing
from ..._core.paths import FastPaths
from ..._util.arrays import Floats, Ints
from ..._util.grid import TimeGrid
from ..._util.saved import Saved, Tree, in_units
from ...mapping.packing import Packing
from .dpis import DpiState
from .inputs import Slots


class BusState:
    """The buses of all chips. `accounts` holds a Tally by direction (in, out) and chip."""

    def __init__(self, ring: InputRing, grid: TimeGrid, event_rate: float, *, paths: FastPaths):
        self.core = QueuedBuses(ring, 1000 * grid.per_ms / event_rate, paths)
        self.grid = grid
        self.accounts: Floats = np.zeros((2, 0, len(Tally)))

    def connect(self, packing: Packing, fed: Ints, now: int) -> None:
        """Take a placement. `fed` is the cell behind each event's address, or -1 for no bus."""
        undo.save(self)
        known = self.accounts if now else self.accounts[:, :0]
        missing = max(packing.n_chips - known.shape[1], 0)
        self.accounts = np.concatenate([known, np.zeros((2, missing, len(Tally)))], axis=1)
        chip_of = np.maximum(packing.chip_of, 0).astype(np.int32)
        self.core.connect(np.append(chip_of, np.int32(-1))[fed], chip_of, *self.accounts)

    def restart(self) -> None:
        undo.save_contents(self.accounts)
        self.accounts[:] = 0.0
        undo.on_failure(self.core.waiting.replace, *self.core.waiting.contents())
        self.core.waiting.replace([], [], [])

    def save(self, slots: Slots | DpiState) -> Tree:
        return {
            "due": slots.save(*self.core.outbox.contents()),
            "waiting": slots.save(*self.core.waiting.contents()),
            "n_events": self.accounts[..., Tally.EVENTS],
            **in_units("free_at", self.accounts[..., Tally.FREE_AT], self.grid.dt),
            **in_units("longest_wait", self.accounts[..., Tally.LONGEST_WAIT], self.grid.dt),
        }

    def restore(self, saved: Saved, slots: Slots | DpiState, now: int) -> None:
        """Take a saved state. The outbox must already reach as far as the events do."""
        shape = 2, np.size(saved.tree["n_events"]) // 2
        free_at, wait = (
            saved.from_units(n, self.grid.dt, shape) for n in ("free_at", "longest_wait")
        )
        self.accounts = np.stack([free_at, saved.floats("n_events", shape), wait], axis=2)
        self.core.outbox.replace(now or -1, *slots.read(saved / "due", now))
        self.core.waiting.replace(*slots.read(saved / "waiting", now))
