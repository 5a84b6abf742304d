"""Runs a script on a peer, with the source spikes that it had here.

This is the one file that patches classes, and they are the peer's. It runs in a job's process.
"""

import functools
import importlib
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import pyNN.random
from pyNN import common

from .blueprints import Blueprint, Wiring
from .jobs import Job
from .outcomes import Outcome, PeerOutcome
from .peers import PEERS, Peer

OUR_OPTIONS = ("chip", "chips", "fidelity", "die", "device", "calibration", "fast_paths")


class OtherNetwork(Exception):
    """The script does something else on the peer than it did here."""


def import_peer(name: str) -> ModuleType:
    """Import a peer's backend. NEST's currents are made to follow the lead of its clock."""
    backend = importlib.import_module(f"pyNN.{name}")
    if name == "nest":

        def on_nests_clock(source: Any, time: Any) -> Any:
            return time - source.min_delay + backend.simulator.state._time_offset

        electrodes = importlib.import_module("pyNN.nest.standardmodels.electrodes")
        electrodes.NestStandardCurrentSource._delay_correction = on_nests_clock
    return backend


def wrap(owner: Any, name: str, wrapper: Callable) -> None:
    """Replace a method with `wrapper`, which gets the original as its first argument."""
    original = getattr(owner, name)

    @functools.wraps(original)
    def replacement(*arguments: Any, **keywords: Any) -> Any:
        return wrapper(original, *arguments, **keywords)

    setattr(owner, name, replacement)


def spend_random_numbers(parameters: dict[str, Any], size: int) -> None:
    """Draw what a replaced source would have drawn, so that the rest of the network stays."""
    for value in parameters.values():
        distribution = getattr(value, "base_value", value)
        if isinstance(distribution, pyNN.random.RandomDistribution):
            distribution.next(size)


class PeerObserver:
    """Fills in an outcome's `on_peer`, and checks that the script builds the same networks."""

    def __init__(self, job: Job, outcome: Outcome):
        assert job.peer
        self.outcome = outcome
        self.peer_type = PEERS[job.peer]
        self.backend = import_peer(job.peer)
        self.blueprints = {blueprint.number: blueprint for blueprint in job.blueprints}
        self.n_setups = 0
        self.peer: Peer | None = None  # unless the present network was never run here
        self.replayed: list[common.Population] = []
        self.wirings: dict[int, Wiring] = {}  # by the id() of a projection
        self.projections: list[common.Projection] = []

    def patched_backend(self) -> ModuleType:
        """Return the backend, which now reports to this object."""
        backend = self.backend
        wrap(backend, "setup", self._setup)
        wrap(backend.Population, "__init__", self._create_population)
        wrap(backend.Population, "set", self._set_unless_replayed)
        wrap(backend.PopulationView, "set", self._set_unless_replayed)
        wrap(backend.Projection, "__init__", self._create_projection)
        wrap(backend.Projection, "_convergent_connect", self._connect)
        wrap(type(backend.simulator.state), "run", self._run)
        return backend

    def _setup(
        self, setup: Callable, timestep: float = 0.1, min_delay: Any = "auto", **options: Any
    ) -> int:
        self._finish_network()
        self.n_setups += 1
        blueprint = self.blueprints.get(self.n_setups)
        options = {name: value for name, value in options.items() if name not in OUR_OPTIONS}
        # pyNN.nest misplaces source spikes unless the delays' range is known from the start.
        min_delay = timestep if min_delay == "auto" else min_delay
        if blueprint:
            options["max_delay"] = max(blueprint.delays()[1], min_delay)
            options["rng_seed"] = blueprint.rng_seed or 2**31 - 1  # NEST takes no 0
        rank: int = setup(timestep, min_delay, **options | {"spike_precision": "on_grid"})
        self.peer = self.peer_type(self.backend, blueprint) if blueprint else None
        return rank

    def _create_population(
        self,
        create: Callable,
        population: common.Population,
        size: Any,
        cellclass: Any,
        cellparams: Any = None,
        *arguments: Any,
        **keywords: Any,
    ) -> None:
        keywords.pop("rng_seed", None)
        peer = self.peer
        if peer is None:
            return create(population, size, cellclass, cellparams, *arguments, **keywords)
        index, blueprint = len(peer.populations), peer.blueprint
        plan = blueprint.populations().get(index)
        if plan is None or plan.size != np.prod(size):
            raise OtherNetwork("it makes other populations there")
        celltype = cellclass(**cellparams or {}) if isinstance(cellclass, type) else cellclass
        is_replayed = plan.is_source and index not in blueprint.too_busy
        if is_replayed:
            spend_random_numbers(dict(celltype.parameter_space.items()), plan.size)
            celltype = peer.silent_source()
        create(population, size, celltype, None, *arguments, **keywords)
        peer.adopt(index, population)
        if is_replayed:
            self.replayed.append(population)
            peer.play(population, blueprint.trials[0].spikes_of(index), plan.label)
        elif plan.is_source:
            peer.draw_own_spikes(population, plan.label)

    def _set_unless_replayed(self, set_values: Callable, cells: Any, **values: Any) -> None:
        """Set parameters, except of sources: their new rates and times are in the spikes."""
        population = getattr(cells, "grandparent", cells)
        if any(population is replayed for replayed in self.replayed):
            spend_random_numbers(values, cells.size)
        else:
            set_values(cells, **values)

    def _create_projection(
        self, create: Callable, projection: common.Projection, *arguments: Any, **keywords: Any
    ) -> None:
        self.wirings[id(projection)] = Wiring()
        create(projection, *arguments, **keywords)
        self.projections.append(projection)
        if self.peer is None:
            return
        expected = self.peer.blueprint.wirings.get(len(self.projections) - 1)
        if expected is None or not expected.matches(self.wirings[id(projection)]):
            raise OtherNetwork(f"projection '{projection.label}' gets other connections there")

    def _connect(
        self,
        connect: Callable,
        projection: common.Projection,
        pre: Any,
        post: int,
        *arguments: Any,
        **values: Any,
    ) -> None:
        if self.peer:
            delay = np.asarray(values["delay"], float) * self.peer.ms_per_unit
            steps = np.floor(delay / self.peer.dt + 0.5 + 1e-6)
            self.wirings[id(projection)] = self.wirings[id(projection)].plus(
                np.atleast_1d(pre), post, weight=values["weight"], delay=steps
            )
        connect(projection, pre, post, *arguments, **values)

    def _run(self, run: Callable, state: Any, duration: float) -> None:
        if self.peer is None:
            raise OtherNetwork("it runs other networks there")
        self.peer.before_run()
        began = time.perf_counter()
        run(state, duration)
        self.outcome.run_time += time.perf_counter() - began

    def _finish_network(self) -> None:
        peer = self.peer
        if peer is None:
            return
        blueprint: Blueprint = peer.blueprint
        (trial,) = blueprint.trials
        if abs(self.backend.get_current_time() - trial.stop) > peer.dt / 2:
            raise OtherNetwork("it runs for another time there")
        found = PeerOutcome(peer.spikes(), peer.voltages())
        for stage in trial.stages:
            for index, plan in stage.projections.items():
                if plan.learns and plan.weight.size and index not in found.weights:
                    rows = np.array(self.projections[index].get("weight", format="list"), float)
                    found.weights[index] = rows[np.lexsort((rows[:, 1], rows[:, 0])), 2]
        self.outcome.on_peer[blueprint.number] = found
        self.peer, self.replayed, self.projections, self.wirings = None, [], [], {}

    def finish(self) -> None:
        """Add the last network to the outcome, or raise OtherNetwork if any is missing."""
        self._finish_network()
        if self.outcome.on_peer.keys() != self.blueprints.keys():
            raise OtherNetwork("it runs other networks there")
