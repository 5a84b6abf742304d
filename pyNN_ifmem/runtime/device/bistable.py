"""The bistable learning circuits in the core's layout."""

from typing import Any

import numpy as np

from ..._core import undo
from ..._core.bistable import (
    BistableField,
    BistablePathway,
    BistableTerm,
    StopLearningPathway,
    drift_until,
)
from ..._util.arrays import Bools, Floats, Ints, carried
from ..._util.saved import Saved, Tree, in_units
from ...network import Connections, Edits
from ...network.models.bistable import Bistable, voltages
from .components import DeviceContext
from .learning import Grouping, PlasticSynapseState

LONG_AGO = -1e18  # steps
VALUES = {
    "x": BistableField.X,
    "calcium": BistableField.CALCIUM,
    "depleted": BistableField.DEPLETED,
}
TIMES = {
    "time": BistableField.X_STEP,
    "latest_pre": BistableField.LAST_PRE,
    "latest_post": BistableField.LAST_POST,
}


class BistableSynapseState(PlasticSynapseState):
    """A projection of bistable synapses. They sit on the chip, after a spike's whole delay."""

    core: BistablePathway
    state: Floats  # a BistableField for each synapse
    drift: Floats | None  # the terms, up to EASING, under which x has drifted since it was noted
    keeps_sent = True

    def __init__(self, connections: Connections, index: int, context: DeviceContext):
        super().__init__(connections, index, context)
        assert isinstance(connections.model.kind, Bistable)
        self.kind = connections.model.kind
        self.reads_membranes = self.kind.reads_membranes

    def _start_from_weights(self, at: Bools | slice) -> None:
        """Set these synapses' voltages to those that their weights stand for."""
        self.state[at, BistableField.X] = voltages(self.weight, *self.connections.bounds())[at]
        self.state[at, BistableField.X_STEP] = self.engine.now

    def _pathway(self, earlier: list[Grouping], *arguments: Any) -> BistablePathway:
        if self.is_fresh:
            self.state = np.zeros((self.connections.size, len(BistableField)))
            self.drift = None
            self.state[:, [BistableField.LAST_PRE, BistableField.LAST_POST]] = LONG_AGO
            self._start_from_weights(slice(None))
        self.terms = self.kind.terms(self._acting_parameters(), self.grid.dt)
        core = self.kind.kernel(*arguments)
        core.use_circuits(self.state, self.terms)
        if isinstance(core, StopLearningPathway):
            core.use_membranes(*self.context.membranes(self.connections))
        return core

    def rewire(self, origin: Ints) -> list[Ints]:
        parents = super().rewire(origin)
        self.state = carried(self.state, origin)
        for column in (BistableField.LAST_PRE, BistableField.LAST_POST):
            self.state[origin < 0, column] = LONG_AGO
        self._start_from_weights(origin < 0)
        if self.drift is not None and len(self.drift) > 1:
            self.drift = self.drift[origin]
        return parents

    def take_edits(self, edits: Edits) -> None:
        super().take_edits(edits)
        if "weight" in edits:
            undo.save_contents(self.state)
            self._start_from_weights(edits["weight"])

    def begin_run(self, learning: bool) -> None:
        super().begin_run(learning)
        undo.save(self)
        drift = self.terms[:, : BistableTerm.EASING + 1].copy()
        if not learning:
            drift[:, BistableTerm.DRIFT] = 0.0
        if self.drift is not None and (drift != self.drift).any():
            undo.save_contents(self.state)
            drift_until(self.state, self.drift, self.engine.now)
        self.drift = drift
        self.starting_weight = self.weight.copy() if self.is_fresh else None

    def end_run(self) -> None:
        super().end_run()
        if self.is_fresh:  # a probe has rounded them
            self.weight[:] = self.starting_weight

    def save(self) -> Tree:
        tree: Tree = super().save() | {name: self.state[:, k] for name, k in VALUES.items()}
        tree |= {name: self.grid.ms(self.state[:, k]) for name, k in TIMES.items()}
        if self.drift is not None:
            divide, rate, easing = self.drift.T
            tree["drift"] = {"divide": divide, "easing": easing}
            tree["drift"] |= in_units("rate", rate, self.grid.per_ms)
        return tree

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        size = self.connections.size
        self.state = np.empty((size, len(BistableField)))
        self.drift = None
        for name, k in VALUES.items():
            self.state[:, k] = saved.floats(name, size, least=0.0)
        for name, k in TIMES.items():
            self.state[:, k] = saved.moments(name, self.grid, size, latest=self.engine.now)
        if drift := saved / "drift":
            divide = drift.floats("divide", size, 1)
            rate = drift.from_units("rate", self.grid.per_ms, divide.size)
            self.drift = np.column_stack([divide, rate, drift.floats("easing", divide.size)])
