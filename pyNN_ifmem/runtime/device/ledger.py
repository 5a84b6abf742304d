"""Counts spikes by cell, from which the synapses' events and updates follow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import undo
from ..._util.arrays import Array, Ints, carried
from ..._util.saved import Saved, Tree
from ...network import Connections, Network


class Traffic(NamedTuple):
    """A projection's counts for each of its postsynaptic cells."""

    events: Array
    updates: Array  # a rule visits a synapse at every spike on either side of it


@dataclass(eq=False)
class Account:
    """What is needed to tell a projection's traffic from its cells' spikes."""

    earlier: Ints  # spikes of the presynaptic cells before the projection was made
    # Spikes of those and then the postsynaptic cells during learning. While it is on, all their
    # spikes so far have yet to be added.
    taught: Ints
    is_learning: bool = False


class Ledger:
    """Holds the count of each cell's spikes, and an Account for each projection."""

    def __init__(self, network: Network):
        self.network = network
        self.spikes: Ints = np.zeros(1, np.int64)  # by cell, and one to spare
        self.accounts: dict[Connections, Account] = {}
        self._withheld: dict[Connections, Ints] = {}
        self._offsets: dict[Connections, Array] = {}  # to the traffic, for what was rewired
        self._revision = -1
        self.since = 0.0  # ms at which the counts began

    def withheld(self, c: Connections) -> Ints:
        """Return the array in which the core counts each synapse's spikes that sent no event."""
        if c not in self._withheld or self._withheld[c].size != c.size:  # it has been rewired
            undo.save_contents(self._withheld)
            self._withheld[c] = np.zeros(c.size, np.int64)
        return self._withheld[c]

    def _at_both_ends(self, c: Connections) -> Ints:
        """Return the spike counts of the presynaptic cells, followed by the postsynaptic ones."""
        return self.spikes[np.append(c.pre_cells, c.post_cells)]

    def open(self) -> Ints:
        """Bring the accounts up to date for a run, and return the array for the core's counts."""
        network = self.network
        if self._revision != network.revision:
            undo.save(self)
            undo.save_contents(self.accounts)
            if missing := network.n_cells + 1 - self.spikes.size:
                self.spikes = np.pad(self.spikes, (0, missing))
            for c in network.projections:
                if c not in self.accounts:
                    ends = c.pre_cells.size + c.post_cells.size
                    self.accounts[c] = Account(self.spikes[c.pre_cells], np.zeros(ends, np.int64))
                own = self.accounts[c]
                learns = bool(c.model.is_plastic and c.learning and not network.is_stored)
                if learns != own.is_learning:
                    taught = own.taught + self._at_both_ends(c) * (-1 if learns else 1)
                    self.accounts[c] = Account(own.earlier, taught, learns)
            self._revision = network.revision
        return self.spikes

    def sent(self, c: Connections) -> Ints:
        """Return how many events each of a projection's connections has sent so far."""
        spikes = (self.spikes[c.pre_cells] - self.accounts[c].earlier)[c.pre]
        return spikes - self.withheld(c) if c in self._withheld else spikes

    def traffic(self, c: Connections) -> Traffic:
        """Return a projection's synaptic events and weight updates so far."""
        own, size = self.accounts[c], c.post_cells.size
        updates: Array = np.zeros(size)
        if c.model.is_plastic:
            taught = own.taught + self._at_both_ends(c) if own.is_learning else own.taught
            updates = np.bincount(c.post, taught[c.pre] + taught[c.pre_cells.size + c.post], size)
        offsets = self._offsets.get(c, (0, 0))
        return Traffic(np.bincount(c.post, self.sent(c), size) + offsets[0], updates + offsets[1])

    def rewire(self, c: Connections, origin: Ints, change: Callable[[], None]) -> None:
        """Call `change`, which rewires a projection, and keep its traffic so far as it is."""
        before = self.traffic(c) if c in self.accounts else None
        withheld = self.withheld(c) if c in self._withheld else None
        change()
        if withheld is not None:
            undo.save_contents(self._withheld)
            self._withheld[c] = carried(withheld, origin)
        if before is not None:
            undo.save_contents(self._offsets)
            self._offsets[c] = self._offsets.get(c, 0) + np.subtract(before, self.traffic(c))

    def restart(self) -> None:
        undo.save(self)
        self.spikes = np.zeros_like(self.spikes)
        self.accounts = {}
        self._offsets = {}
        self._revision = -1
        self.since = 0.0
        for counts in self._withheld.values():
            undo.save_contents(counts)
            counts[:] = 0

    def save(self) -> Tree:
        tree: Tree = {"spikes": self.spikes[:-1], "since": self.since}
        for i, c in enumerate(self.network.projections):
            if c in self.accounts:
                tree[str(i)] = dict(vars(self.accounts[c]))
                if c in self._offsets:
                    tree[str(i)]["offsets"] = self._offsets[c]
                if c in self._withheld:
                    tree[str(i)]["withheld"] = self.withheld(c)
        return tree

    def restore(self, saved: Saved, now: float) -> None:
        """Take the saved counts. If the file holds none, start them from zero at `now` ms."""
        self.since = float(saved.floats("since", (), least=0.0)) if saved else now
        spikes = saved.ints("spikes") if saved else np.empty(0, np.int64)
        saved.require(spikes.size <= self.network.n_cells, "spikes")
        undo.setattr(self, "spikes", np.pad(spikes, (0, self.network.n_cells + 1 - spikes.size)))
        for i, c in enumerate(self.network.projections):
            if own := saved / i:
                self.accounts[c] = Account(
                    own.ints("earlier", c.pre_cells.size),
                    own.ints("taught", c.pre_cells.size + c.post_cells.size, least=-(2**62)),
                    bool(own.bools("is_learning", ())),
                )
            if "offsets" in own:
                self._offsets[c] = own.floats("offsets", (2, c.post_cells.size))
            if "withheld" in own:
                self.withheld(c)[:] = own.ints("withheld", c.size)
