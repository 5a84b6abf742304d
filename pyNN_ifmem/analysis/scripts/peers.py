"""NEST and Brian2 behind one interface: playing given spikes, and recording apart from a script."""

import importlib
import math
import warnings
from abc import ABC, abstractmethod
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np
from pyNN import common
from pyNN.parameters import Sequence

from ..._util.arrays import Floats, Ints, rank_within, starts
from ...exceptions import counted
from .blueprints import Blueprint, SourceSpikes
from .outcomes import Spikes, Voltages

LEAD_IN = 10.0  # ms, about; a multiple of the usual sampling intervals
FAR_BELOW = -1000.0  # mV
WELL_BELOW = -90.0  # mV, for the neurons whose equations explode far below rest
NEST_STATES = ("V_m", "w", "U_m", "Act_m", "Inact_h", "Act_n")
MOST_DELAYED = 0.01  # the share of a population's spikes that Brian2 may get late


class PeerLacks(Exception):
    """A peer cannot simulate something that the script does."""


class Peer(ABC):
    """One simulation on a peer. Populations are known by their index in the blueprint."""

    name: str
    ms_per_unit = 1.0  # of the delays that its backend connects with

    def __init__(self, backend: ModuleType, blueprint: Blueprint):
        self.sim = backend
        self.blueprint = blueprint
        self.dt = blueprint.timestep
        self._spike_recorders: dict[int, Any] = {}
        self._voltage_recorders: dict[int, Any] = {}
        self.populations: dict[int, common.Population] = {}

    @classmethod
    def lacks(cls, what: str) -> PeerLacks:
        return PeerLacks(f"{cls.name} has no counterpart of {what}.")

    def adopt(self, index: int, population: common.Population) -> None:
        """Take a new population in, and record what the blueprint wants of it."""
        self.populations[index] = population
        if index in self.blueprint.watched:
            self._spike_recorders[index] = self._record_spikes(population)
        if index in self.blueprint.voltages:
            cells = self.blueprint.voltages[index]
            self._voltage_recorders[index] = self._record_voltages(population, cells)

    def spikes(self) -> dict[int, Spikes]:
        """Return the spikes of the watched populations."""
        return {index: self._spikes(index) for index in self._spike_recorders}

    def voltages(self) -> dict[int, Voltages]:
        """Return the voltages of the watched cells."""
        return {index: self._voltages(index) for index in self._voltage_recorders}

    def silent_source(self) -> Any:
        """Return the cell type for a population that play() will be given spikes for."""
        return self.sim.SpikeSourceArray(spike_times=Sequence([]))

    def before_run(self) -> None:  # noqa: B027
        """Get ready for a run."""

    def run_until(self, time: float) -> None:
        """Run up to a time in ms and no further, so that a change acts from then on."""
        self.sim.run_until(time)

    def flush(self) -> None:  # noqa: B027
        """Have all that run_until() simulated reach the recorders. No run may follow."""

    def set_state(
        self, population: common.Population, name: str, cells: Ints, *, values: Floats
    ) -> None:
        """Set a state variable of some cells."""
        chosen = population if cells.size == population.size else population[cells]
        chosen.initialize(**{name: np.array(values)})

    def stop_learning(self, projection: common.Projection, label: str) -> None:
        """Keep an STDP projection's weights from changing any more, or raise PeerLacks."""
        raise self.lacks(f"switching off the learning of projection '{label}' in mid-run")

    @abstractmethod
    def play(self, population: common.Population, spikes: SourceSpikes, label: str) -> None:
        """Have a silent source play these spikes, and warn of any that it cannot play in time."""

    @abstractmethod
    def draw_own_spikes(self, population: common.Population, label: str) -> None:
        """Get a source ready that keeps its own model, or raise PeerLacks."""

    @abstractmethod
    def _record_spikes(self, population: common.Population) -> Any: ...

    @abstractmethod
    def _record_voltages(self, population: common.Population, cells: Ints) -> Any: ...

    @abstractmethod
    def _spikes(self, index: int) -> Spikes: ...

    @abstractmethod
    def _voltages(self, index: int) -> Voltages: ...


class Nest(Peer):
    """NEST, whose stimuli reach a cell only after the shortest delay.

    So that they can still act from time zero, its clock gets a lead, in which the neurons are
    frozen. Make this object right after setup().
    """

    name = "NEST"

    def __init__(self, backend: ModuleType, blueprint: Blueprint):
        super().__init__(backend, blueprint)
        self.nest = importlib.import_module("nest")
        self.state = backend.simulator.state
        self.min_delay = self.state.min_delay
        self.lead = self.min_delay * max(math.ceil(LEAD_IN / self.min_delay), 3)
        self.state._time_offset = self.lead

    def before_run(self) -> None:
        """Connect new sources, and let the lead pass before the first run."""
        for population in self.state.populations:
            if population._deferred_parrot_connections:
                population._connect_parrot_neurons()
        if self.state.t_kernel == 0:
            self._let_the_lead_pass()

    def _let_the_lead_pass(self) -> None:
        neurons = [p.node_collection for p in self.state.populations if p.celltype.injectable]
        for nodes in neurons:
            nodes.set(frozen=True)
        self.nest.Simulate(self.lead - self.dt)
        # A neuron takes a current up a step before it acts. So they all take the last step, far
        # from their thresholds, and then get their state back.
        states = []
        for nodes in neurons:
            status = nodes[0].get()
            names = [name for name in NEST_STATES if name in status]
            states.append({name: nodes.get(name) for name in names})
            is_bounded = status["model"] in ("izhikevich", "hh_cond_exp_traub")
            nodes.set(frozen=False, V_m=WELL_BELOW if is_bounded else FAR_BELOW)
        self.nest.Simulate(self.dt)
        for nodes, state in zip(neurons, states, strict=True):
            nodes.set(state)

    def run_until(self, time: float) -> None:
        self.before_run()
        n_steps = round((time + self.lead - self.state.t_kernel) / self.dt)
        self.nest.Simulate(n_steps * self.dt)  # pyNN.nest would go on for the shortest delay

    def flush(self) -> None:
        self.nest.Simulate(self.min_delay)

    def set_state(
        self, population: common.Population, name: str, cells: Ints, *, values: Floats
    ) -> None:
        if name != "v":
            return super().set_state(population, name, cells, values=values)
        population.node_collection[cells.tolist()].set([{"V_m": v} for v in values.tolist()])

    def stop_learning(self, projection: common.Projection, label: str) -> None:
        projection.nest_connections.set({"lambda": 0.0})  # the factor on both directions

    def play(self, population: common.Population, spikes: SourceSpikes, label: str) -> None:
        steps = spikes.steps + round((self.lead - self.min_delay) / self.dt)
        earliest = round(self.state.t_kernel / self.dt) + 1
        if n_late := np.count_nonzero(steps < earliest):
            warnings.warn(
                f"Population '{label}' is made after the first run, so {counted(n_late, 'spike')} "
                "of its first moments came late. Make it before the first run.",
                stacklevel=1,
            )
        times = np.maximum(steps, earliest) * self.dt
        edges = starts(spikes.cells, population.size)
        generators = population.node_collection_source
        generators.set(precise_times=False)
        generators.set([{"spike_times": times[a:b]} for a, b in pairwise(edges)])

    def draw_own_spikes(self, population: common.Population, label: str) -> None:
        generators = population.node_collection_source
        spans = np.reshape([generators.get("start"), generators.get("stop")], (2, -1)) + self.lead
        generators.set([{"start": start, "stop": stop, "origin": 0.0} for start, stop in spans.T])

    def _record_spikes(self, population: common.Population) -> Any:
        recorder = self.nest.Create("spike_recorder")
        self.nest.Connect(population.node_collection, recorder, syn_spec={"delay": self.min_delay})
        return recorder

    def _record_voltages(self, population: common.Population, cells: Ints) -> Any:
        meter = self.nest.Create("multimeter", {"record_from": ["V_m"], "interval": self.dt})
        nodes = population.node_collection[cells.tolist()]
        self.nest.Connect(meter, nodes, syn_spec={"delay": self.min_delay})
        return meter

    def _events(self, recorder: Any, index: int) -> tuple[dict[str, Any], Ints, Floats]:
        """Return a recorder's events, their cells' indices and their times."""
        events = recorder.get("events")
        cells = np.asarray(events["senders"], np.int64) - int(self.populations[index].first_id)
        return events, cells, np.rint((np.asarray(events["times"]) - self.lead) / self.dt) * self.dt

    def _spikes(self, index: int) -> Spikes:
        _, cells, times = self._events(self._spike_recorders[index], index)
        return Spikes(cells, times)

    def _voltages(self, index: int) -> Voltages:
        events, cells, times = self._events(self._voltage_recorders[index], index)
        order, wanted = np.lexsort((cells, times)), self.blueprint.voltages[index]
        values = np.asarray(events["V_m"])[order].reshape(-1, wanted.size)
        times = np.unique(times)
        return Voltages(wanted, times[times > 0], values[times > 0])


class Brian2(Peer):
    """Brian2, whose sources give at most one spike in a step."""

    name = "Brian2"
    ms_per_unit = 1000.0

    def __init__(self, backend: ModuleType, blueprint: Blueprint):
        super().__init__(backend, blueprint)
        self.brian = importlib.import_module("brian2")
        self.brian.prefs.codegen.target = "numpy"  # compiling takes minutes
        self.network = backend.simulator.state.network

    def play(self, population: common.Population, spikes: SourceSpikes, label: str) -> None:
        steps = one_in_a_step(spikes)
        if n_late := np.count_nonzero(steps != spikes.steps):
            if not can_be_delayed(spikes):
                raise self.lacks(f"several spikes in one step, as population '{label}' gives them")
            warnings.warn(
                f"{counted(n_late, 'spike')} of population '{label}', of {steps.size}, shared a "
                "step with another, and came a step or so later. A shorter time step avoids that.",
                stacklevel=1,
            )
        population.brian2_group.set_spikes(spikes.cells, steps * self.dt * self.brian.ms)

    def draw_own_spikes(self, population: common.Population, label: str) -> None:
        # It draws one spike or none in a step, which has (1 - p) times a Poisson count's variance.
        rate = np.max(population.get("rate"))
        if rate * self.dt / 1000 > 0.05:
            raise self.lacks(
                f"population '{label}': its spikes are too many to hand over, and at {rate:g} Hz "
                "too many for one in a step"
            )

    def _record_spikes(self, population: common.Population) -> Any:
        monitor = self.brian.SpikeMonitor(population.brian2_group)
        self.network.add(monitor)
        return monitor

    def _record_voltages(self, population: common.Population, cells: Ints) -> Any:
        monitor = self.brian.StateMonitor(population.brian2_group, "v", record=cells)
        self.network.add(monitor)
        return monitor

    def _spikes(self, index: int) -> Spikes:
        monitor = self._spike_recorders[index]
        times = np.asarray(monitor.t / self.brian.ms)
        if self.populations[index].celltype.injectable:
            times = times + self.dt  # Brian2 gives a neuron's spike the time at its step's start
        return Spikes(np.asarray(monitor.i, np.int64), times)

    def _voltages(self, index: int) -> Voltages:
        monitor = self._voltage_recorders[index]
        times, values = monitor.t / self.brian.ms, monitor.v / self.brian.mV
        return Voltages(self.blueprint.voltages[index], np.asarray(times), np.asarray(values).T)


def one_in_a_step(spikes: SourceSpikes) -> Ints:
    """Return the steps of sorted spikes, with each delayed until its cell has a step free."""
    rank = rank_within(spikes.cells)
    # An offset for each cell lets one running maximum serve them all.
    shift = spikes.cells.astype(np.int64) * (spikes.steps.max(initial=0) + rank.size + 1) - rank
    return np.maximum.accumulate(spikes.steps + shift) - shift


def can_be_delayed(spikes: SourceSpikes) -> bool:
    """Return whether so few spikes share a step that it changes nothing to delay them."""
    n_late = np.count_nonzero(one_in_a_step(spikes) != spikes.steps)
    return n_late <= MOST_DELAYED * spikes.steps.size


PEERS: dict[str, type[Peer]] = {"nest": Nest, "brian2": Brian2}
