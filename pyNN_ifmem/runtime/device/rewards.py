"""Reward-modulated synapses in the core's layout, and the projections that reward them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._core import undo
from ..._core.plasticity import Pairing, Terminals
from ..._core.reward import ModulatorPathway, RewardField, RewardPathway, RewardTerm, advance_until
from ..._core.synapses import Side
from ..._util.arrays import Floats, Ints, as_columns, carried, starts
from ..._util.saved import Saved, Tree
from ...mapping.configuration import Configuration
from ...network import Edits
from ...network.delays import delivery_delays
from .learning import Grouping, PlasticSynapseState
from .pathways import ProjectionState, Routes

VARIABLES = {"c": RewardField.ELIGIBILITY, "d": RewardField.MODULATOR}
SAVED = {column.name.lower(): column for column in RewardField if column != RewardField.STEP}


class RewardSynapseState(PlasticSynapseState):
    """A projection that learns from rewards."""

    core: RewardPathway
    state: Floats  # a RewardField for each synapse
    terms: Floats | None  # under which the state has moved since it was noted

    @property
    def pairing(self) -> Pairing:
        return Pairing[self.connections.model.pairing.upper()]

    def _pathway(self, earlier: list[Grouping], *arguments: Any) -> RewardPathway:
        c = self.connections
        if self.is_fresh:
            self.state = np.zeros((c.size, len(RewardField)))
            self.state[:, RewardField.WEIGHT] = self.weight
            self.state[:, RewardField.STEP] = self.engine.now
            self.terms = None
            for name, values in c.initial.items():
                self.state[:, VARIABLES[name]] = values
        order = np.argsort(c.post, kind="stable").astype(np.int32)
        self.by_cell = Terminals(starts(c.post, c.post_cells.size), order, order)
        return RewardPathway(*arguments)

    def _catch_up(self, state: Floats) -> None:
        """Bring this state up to the present step."""
        if self.terms is not None:
            advance_until(state, self.terms, self.engine.now, pairing=self.pairing)

    def rewire(self, origin: Ints) -> list[Ints]:
        parents = super().rewire(origin)
        c, is_new = self.connections, origin < 0
        self.state = carried(self.state, origin)
        self.state[is_new, RewardField.WEIGHT] = self.weight[is_new]
        self.state[is_new, RewardField.STEP] = self.engine.now
        for name, values in c.initial.items():
            self.state[is_new, VARIABLES[name]] = np.broadcast_to(values, c.size)[is_new]
        if self.terms is not None and len(self.terms) > 1:
            self.terms = self.terms[origin]
        return parents

    def take_edits(self, edits: Edits) -> None:
        super().take_edits(edits)
        undo.save_contents(self.state)
        self._catch_up(self.state)
        if "weight" in edits:
            self.state[edits["weight"], RewardField.WEIGHT] = self.weight[edits["weight"]]
        for name, column in VARIABLES.items():
            if f"initial {name}" in edits:
                self.state[:, column] = self.connections.initial[name]

    def begin_run(self, learning: bool) -> None:
        undo.save(self)
        p, dt = self.connections.parameters, self.grid.dt
        low, high = self.connections.bounds()
        gain = high * dt if learning else 0.0
        rates = (dt / p[name] for name in ("tau_minus", "tau_plus", "tau_c", "tau_d"))
        steps = (p[name] for name in ("A_minus", "A_plus", "c_min", "c_max"))
        terms = as_columns(*rates, gain, low, high, *steps)
        if self.terms is not None and (terms != self.terms).any():
            undo.save_contents(self.state)
            self._catch_up(self.state)
        self.terms = terms
        self.core.use_rule(self.state, terms, self.pairing, self.by_cell)

    def end_run(self) -> None:
        if not self.is_fresh:
            self.core.catch_up(self.engine.now)

    def present(self, variable: str, configuration: Configuration) -> Floats:
        state = self.state.copy()
        self._catch_up(state)
        return state[:, VARIABLES[variable]]

    def save(self) -> Tree:
        tree: Tree = {name: self.state[:, column] for name, column in SAVED.items()}
        tree |= {"time": self.grid.ms(self.state[:, RewardField.STEP]), "terms": self.terms}
        return super().save() | tree

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        size = self.connections.size
        self.state = np.empty((size, len(RewardField)))
        for name, column in SAVED.items():
            self.state[:, column] = saved.floats(name, size)
        self.state[:, RewardField.STEP] = saved.moments(
            "time", self.grid, size, latest=self.engine.now
        )
        self.terms = saved.floats("terms", (size, len(RewardTerm)), (1, len(RewardTerm)))


class ModulatorSynapseState(ProjectionState):
    """A projection that carries rewards. It stays on the host, and takes nothing of a chip."""

    def refresh(self, configuration: Configuration) -> None:
        c = self.connections
        undo.save(self)
        lags = delivery_delays(self.context.network, c)
        self.routes = [Routes(Side.PRE, c.pre_cells[c.pre], np.arange(c.size), lags=lags)]

    def link(self, projections: Iterable[ProjectionState]) -> None:
        """Connect to those of these projections that learn from rewards, once they are built."""
        c = self.connections
        targets = [p for p in projections if isinstance(p, RewardSynapseState)]
        places = np.empty((len(targets), c.post_cells.size), np.int32)
        for row, target in zip(places, targets, strict=True):
            place = np.full(self.context.network.n_cells, -1)
            place[target.connections.post_cells] = np.arange(target.connections.post_cells.size)
            row[:] = place[c.post_cells]
        self.core = ModulatorPathway(
            c.post, c.weight, [projection.core for projection in targets], place=places
        )
