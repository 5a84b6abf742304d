"""What runs a network: the emulator, or the host of a board."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..._core import undo
from ..._core.paths import FastPath, FastPaths
from ..._util.arrays import Array, Floats, Ints
from ..._util.grid import TimeGrid
from ..._util.saved import Saved, Tree
from ...mapping.configuration import Configuration
from ...network import Cells, Connections, Edits, Network, Part
from .ledger import Ledger
from .streams import Streams

NO_ACCOUNTS = np.empty((2, 0, 3))
ALL_PATHS = frozenset(FastPath)


@dataclass(frozen=True)
class Sampling:
    """Room for samples before a run, and those that were taken after it."""

    subject: Part
    variable: str
    indices: Ints
    first_step: int
    interval: int  # steps
    samples: Floats


class Device(ABC):
    """Runs a network. A run is load(), begin_run(), advance() and end_run().

    Every method but advance() notes how to undo what it changes (see pyx/support/undo.pyx).
    """

    def __init__(self, network: Network, grid: TimeGrid, seed: int, *, fast_paths: bool):
        self.fast_paths = fast_paths  # whether it may take them
        self.paths = FastPaths(ALL_PATHS if fast_paths else ())
        self.network = network
        self.grid = grid
        self.streams = Streams(network, seed)
        self.ledger = Ledger(network)
        self.configuration: Configuration | None = None  # None after a restart
        self.earlier_configuration: Configuration | None = None  # as of the latest restart

    @property
    @abstractmethod
    def now(self) -> int:
        """The step that the network has reached."""

    @property
    @abstractmethod
    def n_spikes(self) -> int:
        """The number of all neurons' spikes since the latest restart."""

    def load(self, configuration: Configuration) -> None:
        """Take up whatever changed since the last run, and keep all state."""
        self._take_up(configuration, self.network.take_edits())
        if configuration is not self.configuration:
            undo.save(self)
            self.configuration = configuration

    @abstractmethod
    def _take_up(self, configuration: Configuration, edits: Mapping[Part, Edits]) -> None:
        """Follow a configuration and the user's edits. `self.configuration` is the old one."""

    @abstractmethod
    def rewire(self, connections: Connections, origin: Ints, change: Callable[[], None]) -> None:
        """Call `change`, which rewires a projection, and keep the state of what remains.

        `origin` has the former index of each of the new connections, or -1.
        """

    @abstractmethod
    def begin_run(self, stop: int, samplings: list[Sampling], logged: Array) -> None:
        """Get ready to go to a step and log the cells marked in `logged`, or refuse to."""

    @abstractmethod
    def advance(self) -> None:
        """Run to the step given to begin_run(). After an exception, `now` says how far it got."""

    @abstractmethod
    def end_run(self) -> list[Sampling]:
        """Finish the run, and return the samples that were taken, in the order asked for."""

    @abstractmethod
    def take_spikes(self) -> tuple[Ints, Floats]:
        """Return the cells and times of the spikes since the last call, in order for each cell."""

    @abstractmethod
    def written_weights(self, connections: Connections) -> Floats:
        """Return the magnitudes that the chip has, or will have when the next run begins."""

    @abstractmethod
    def present(
        self, part: Cells | Connections, variable: str, configuration: Configuration
    ) -> Floats | None:
        """Return a state variable as the latest run left it, or None before the first step."""

    @abstractmethod
    def stuck_rules(self) -> dict[Connections, float]:
        """Return the largest step, in codes, of each Python rule that plain rounding stalls."""

    def restart(self) -> None:
        """Go back to time zero, with nothing under way."""
        undo.save(self)
        self.earlier_configuration = self.configuration or self.earlier_configuration
        self.configuration = None
        self.streams.next_trial()
        self.ledger.restart()
        undo.setattr(self.paths, "taken_so_far", set())
        self._restart()

    @abstractmethod
    def _restart(self) -> None:
        """Do the part of restart() that is the device's own."""

    @abstractmethod
    def save(self) -> Tree:
        """Return all state but the streams and the ledger, by name and in physical units."""

    @abstractmethod
    def restore(self, saved: Saved) -> None:
        """Bring a new device to that state. The network already has its saved values."""

    def fast_paths_taken(self) -> set[str]:
        """Return the names of the fast paths that the runs since the latest restart took."""
        return {path.name.lower().replace("_", " ") for path in self.paths.taken_so_far}

    def floor_hits(self) -> dict[Cells, int]:
        """Return how often each population was stopped by the membrane's lower rail."""
        return {}

    def bus_accounts(self) -> Floats:
        """Return a Tally of pyx/engine/bus.pxd by direction (in, out) and chip, if it has any."""
        return NO_ACCOUNTS

    def ignored_events(self) -> dict[str, int]:
        """Return how many of a board's events were no spikes of the run, by cause."""
        return {}

    def latency(self) -> tuple[float, float] | None:
        """Return the mean and the longest time that a host took to answer a board, in ms."""
        return None
