"""Counts spikes by cell, from which the synapses' events and updates follow."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import undo
from ..._util.arrays import Array, Ints
from ..._util.saved import Saved, Tree
from ...network import Connections, Network


class Traffic(NamedTuple):
    """Of each of a projection's postsynaptic cells."""

    events: Array
    updates: Array  # a rule visits a synapse at every spike on either side of it


@dataclass(eq=False)
class Account:
    earlier: Ints  # spikes of the presynaptic cells before the projection was made
    # Spikes of those and then the postsynaptic cells during learning. While it is on, all their
    # spikes so far have yet to be added.
    taught: Ints
    is_learning: bool = False


class Ledger:
    def __init__(self, network: Network):
        self.network = network
        self.spikes: Ints = np.zeros(1, np.int64)  # by cell, and one to spare
        self.accounts: dict[Connections, Account] = {}
        self._withheld: dict[Connections, Ints] = {}
        self._revision = -1
        self.since = 0.0  # ms at which the counts began

    def withheld(self, c: Connections) -> Ints:
        """By synapse, the spikes for which it sent no event. The core counts them."""
        if c not in self._withheld:
            undo.on_failure(self._withheld.pop, c, None)
            self._withheld[c] = np.zeros(c.size, np.int64)
        return self._withheld[c]

    def _at_both_ends(self, c: Connections) -> Ints:
        return self.spikes[np.append(c.pre_cells, c.post_cells)]

    def open(self) -> Ints:
        """Before a run. Returns the array in which the core is to count."""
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

    def traffic(self, c: Connections) -> Traffic:
        own, size = self.accounts[c], c.post_cells.size
        sent = (self.spikes[c.pre_cells] - own.earlier)[c.pre] - self._withheld.get(c, 0)
        updates: Array = np.zeros(size)
        if c.model.is_plastic:
            taught = own.taught + self._at_both_ends(c) * own.is_learning
            updates = np.bincount(c.post, taught[c.pre] + taught[c.pre_cells.size + c.post], size)
        return Traffic(np.bincount(c.post, sent, size), updates)

    def restart(self) -> None:
        undo.save(self)
        self.spikes, self.accounts, self._revision = np.zeros_like(self.spikes), {}, -1
        self.since = 0.0
        for counts in self._withheld.values():
            undo.save_contents(counts)
            counts[:] = 0

    def save(self) -> Tree:
        tree: Tree = {"spikes": self.spikes[:-1], "since": self.since}
        for i, c in enumerate(self.network.projections):
            if c in self.accounts:
                tree[str(i)] = dict(vars(self.accounts[c]))
                tree[str(i)] |= {"withheld": self._withheld[c]} if c in self._withheld else {}
        return tree

    def restore(self, saved: Saved, now: float) -> None:
        """A file that holds no counts starts them from zero, at `now` ms."""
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
            if "withheld" in own:
                self.withheld(c)[:] = own.ints("withheld", c.size)
