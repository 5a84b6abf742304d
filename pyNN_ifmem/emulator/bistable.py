"""The bistable learning circuits in the core's layout."""

from typing import Any

import numpy as np

from .._core.bistable import BistablePathway, Memory, StdpCircuitPathway, StopLearningPathway, Term
from .._core.neurons import State
from .._util.arrays import Floats, as_columns
from ..network import Connections, circuits
from .learning import PlasticWire
from .pathways import Surroundings

LONG_AGO = -1e18  # steps


class BistableWire(PlasticWire):
    """The circuits sit on the chip, so a spike's whole delay lies before them."""

    core: BistablePathway

    def __init__(self, connections: Connections, index: int, surroundings: Surroundings):
        super().__init__(connections, index, surroundings)
        self.sent = self.weight.copy()
        self.state = np.zeros((connections.size, len(Memory)))
        self.shown: Floats = np.full(connections.size, np.nan)  # the weights after the latest run
        self.was_learning = True

    def _terms(self, p: dict[str, Floats], swing: Floats, dt: float) -> dict[Term, Any]:
        raise NotImplementedError

    def _circuits(self, *arguments: Any) -> BistablePathway:
        raise NotImplementedError

    def _pathway(self, *arguments: Any) -> BistablePathway:
        if self.is_fresh:
            self.state[:] = 0.0
            self.state[:, [Memory.LAST_PRE, Memory.LAST_POST]] = LONG_AGO
            self.shown[:] = np.nan
        assert self.converter is not None
        p, dt = self.connections.parameters | self.converter.biases, self.surroundings.grid.dt
        swing = p["V_high"] - p["V_low"]
        terms = self._terms(p, swing, dt) | {
            Term.DIVIDE: (p["V_threshold"] - p["V_low"]) / swing,
            Term.DRIFT: circuits.step(p["I_bistable"]) * dt / circuits.PULSE_WIDTH / swing,
            Term.EASING: 4 * circuits.THERMAL_VOLTAGE / swing,
        }
        table = as_columns(*(terms.get(Term(k), 0.0) for k in range(Term.N_TERMS)))
        if not self.is_fresh and not np.array_equal(table, self.table):
            self.shown[:] = np.nan  # the drift so far was under the old biases
        self.table: Floats = table
        core = self._circuits(*arguments)
        core.use_circuits(self.state, table)
        return core

    def begin_run(self, learning: bool) -> None:
        """Start afresh from every weight that has been set since the latest run."""
        at = (self.weight != self.shown) | (learning != self.was_learning)
        if at.any():
            low, high = self.connections.bounds()
            x = np.clip((self.weight - low) / np.maximum(high - low, 1e-300), 0.0, 1.0)
            self.state[at, Memory.X] = x[at]
            self.state[at, Memory.X_STEP] = self.surroundings.engine.now
        self.core.learning = self.was_learning = learning

    def end_run(self) -> None:
        self.core.catch_up(self.surroundings.engine.now)
        self.shown[:] = self.weight

    def written(self) -> Floats:
        return np.where(self.weight == self.shown, self.sent, self.weight)


class StopLearningWire(BistableWire):
    reads_membranes = True

    def _terms(self, p: dict[str, Floats], swing: Floats, dt: float) -> dict[Term, Any]:
        return {
            Term.UP: circuits.step(p["I_up"]) / swing,
            Term.DOWN: circuits.step(p["I_down"]) / swing,
            Term.V_DIVIDE: p["V_mth"],
            Term.CALCIUM_RATE: circuits.decay_rate(p["I_ca_tau"]) * dt,
            Term.CALCIUM_JUMP: p["I_ca_jump"],
            Term.CALCIUM_LOW: p["I_ca_low"],
            Term.CALCIUM_DOWN: p["I_ca_down"],
            Term.CALCIUM_UP: p["I_ca_up"],
        }

    def _circuits(self, *arguments: Any) -> BistablePathway:
        c = self.connections
        arrays: list[Floats] = []
        addresses = np.empty(c.post_cells.size, np.int64)
        for cells, at, indices in c.local_targets():
            bank = self.surroundings.banks[cells]
            arrays.append(bank.flat_state)
            addresses[at] = bank.flat_state.ctypes.data + 8 * bank.positions(State.V, indices)
        core = StopLearningPathway(*arguments)
        core.use_membranes(arrays, addresses[c.post])
        return core


class StdpCircuitWire(BistableWire):
    def _terms(self, p: dict[str, Floats], swing: Floats, dt: float) -> dict[Term, Any]:
        return {
            Term.UP: circuits.step(p["I_p"]) / swing,
            Term.DOWN: circuits.step(p["I_d"]) / swing,
            Term.PEAK: circuits.step(circuits.WINDOW_PEAK) / swing,
            Term.UP_RATE: circuits.decay_rate(p["I_tp"]) * dt,
            Term.DOWN_RATE: circuits.decay_rate(p["I_td"]) * dt,
            Term.DEPLETION: circuits.depletion(p["I_depress"]),
            Term.RECOVERY_RATE: circuits.decay_rate(p["I_recover"]) * dt,
        }

    def _circuits(self, *arguments: Any) -> BistablePathway:
        return StdpCircuitPathway(*arguments)
