"""The triplet circuit of Azghadi et al. (2013) in the core's layout."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.triplet_circuit import TripletCircuitPathway, blank_samples, change_leaks, replay
from ..._util.arrays import Floats, Ints, carried
from ..._util.saved import Saved, Tree
from ...exceptions import warn_user
from ...network.circuits import triplet_biases
from .learning import SIDES, Grouping, PlasticSynapseState
from .rules import merge_trains

# The last axes of the samples and the biases in pyx/plasticity/triplet_circuit.pyx.
TIME, VOLTAGES = 0, slice(1, 3)
LEAKS = slice(1, 4, 2)


def circuit_changes(biases: Floats, trains: Sequence[tuple[ArrayLike, ArrayLike]]) -> Floats:
    """Return the change of one unbounded additive synapse for each pair of trains, in ms."""
    changes = np.empty(len(trains))
    for i, pair in enumerate(trains):
        times, sides = merge_trains(*pair)
        changes[i] = replay(blank_samples(1), biases, times[None], sides=sides[None], dt=1.0).sum()
    return changes


class TripletCircuitState(PlasticSynapseState):
    """A projection in which each synapse has the four integrators of a triplet circuit."""

    core: TripletCircuitPathway
    samples: Floats
    leaks: Floats  # nA, under which the samples have fallen so far

    def _pathway(self, earlier: list[Grouping], *arguments: Any) -> TripletCircuitPathway:
        biases = triplet_biases(self.connections.parameters)
        leaks = biases[..., LEAKS].copy()
        if self.is_fresh:
            self.samples = blank_samples(self.connections.size)
        elif (leaks != self.leaks).any():
            self.samples = self.samples.copy()
            change_leaks(self.samples, self.leaks, leaks, now=self.engine.now, dt=self.grid.dt)
        self.leaks = leaks
        core = TripletCircuitPathway(*arguments)
        core.use_circuits(self.samples, biases, self.grid.dt)
        return core

    def rewire(self, origin: Ints) -> list[Ints]:
        parents = super().rewire(origin)
        self.samples = carried(self.samples, origin, blank_samples(1))
        if len(self.leaks) > 1:
            self.leaks = self.leaks[origin]
        return parents

    def save(self) -> Tree:
        return super().save() | {
            "sample_time": self.grid.ms(self.samples[..., TIME]),
            "sample": self.samples[..., VOLTAGES],
            "leak": self.leaks,
        }

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        size, now = self.connections.size, self.engine.now
        self.samples = blank_samples(size)
        if "trace" in saved / "pre":
            self._restore_from_traces(saved)
            return
        times = saved.moments("sample_time", self.grid, (size, 2, 2), latest=now)
        voltages = saved.floats("sample", (size, 2, 2, 2), least=0.0)
        saved.require(np.isfinite(voltages) & (np.isfinite(times)[..., None] | (voltages == 0)),
                      "sample")  # fmt: skip
        self.samples[..., TIME], self.samples[..., VOLTAGES] = times, voltages
        self.leaks = saved.floats("leak", (size, 2, 2), (1, 2, 2), least=0.0)

    def _restore_from_traces(self, saved: Saved) -> None:
        """Charge the integrators by each side's last two spikes, which older files hold."""
        columns, sides = [], []
        for name, side in SIDES.items():
            grouping = self.groupings[side]
            for key in ("earlier_spike", "latest_spike"):
                steps = (saved / name).moments(
                    key, self.grid, grouping.example.size, latest=self.engine.now
                )
                columns.append(steps[grouping.terminal])
                sides.append(side)
        times = np.column_stack(columns)
        order = np.argsort(times, axis=1, kind="stable")
        biases = triplet_biases(self.connections.parameters)
        replay(
            self.samples, biases, np.take_along_axis(times, order, axis=1),
            sides=np.array(sides, np.int32)[order], dt=self.grid.dt,
        )  # fmt: skip
        self.leaks = biases[..., LEAKS].copy()
        warn_user(
            f"Projection '{self.connections.label}' was saved by a release whose "
            "TripletCircuitRule had ideal switches. It goes on from the saved weights and spikes, "
            "but the same biases now change a weight less. Check them with weight_change(), and "
            "save the checkpoint again."
        )
