"""The simulation on which PyNN's functions act, and how to set it aside or listen to it."""

import sys
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from pyNN import common

from ._core import undo
from ._core.undo import atomic
from ._util.arrays import Array, Floats, Ints
from ._util.progress import following
from ._util.saved import Saved, Tree
from .mapping.reuse import Placements
from .runtime.checks import RunChecks
from .runtime.device import Sampling
from .runtime.options import Options, parse_options
from .runtime.recordings import Recordings
from .runtime.simulation import Simulation

name = "IFMEM"
EVENT_COLUMNS = ("segment", "step", "pre", "post", "is_formed")  # of recorded rewiring
QUICK_RUN = 1e7  # cell steps that need no progress bar


class ID(int, common.IDMixin):
    __doc__ = common.IDMixin.__doc__
    local = True  # there is one process

    @property
    def parent(self) -> common.Population:
        """Its population, held weakly: the garbage collector cannot see into an array of IDs."""
        return self.__dict__["population"]()

    inject = atomic(common.IDMixin.inject)

    def get_state(self, variable: str) -> float:
        """Return the present value of a state variable, such as "v"."""
        return float(self.as_view().get_state(variable)[0])

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return int, (int(self),)


class CompletedRun(NamedTuple):
    """What a listener learns of one run."""

    start: int  # steps
    stop: int
    recorded: Array  # for each cell, whether the script records its spikes
    cells: Ints  # the number and the time in ms of each logged spike
    times: Floats
    samplings: list[Sampling]


class Listener:
    """Follows what a script does with its simulations. Override the methods that are needed."""

    def started(self, state: "State") -> None:
        """Note a new simulation. The one before it is over."""

    def postpones_run(self, state: "State", time: float, *, has_callbacks: bool) -> bool:
        """Return whether to put off a run up to `time` ms; the script takes it to be done."""
        return False

    def before_run(self, state: "State", stop: int, logged: Array) -> None:
        """Prepare for a run to a step. Mark further cells in `logged` to get their spikes."""

    def after_run(self, state: "State", run: CompletedRun) -> None:
        """Note a run that has ended or was interrupted."""

    def before_read(self, state: "State") -> None:
        """Prepare for the script's reading something that depends on the runs so far."""

    def before_reset(self, state: "State") -> None:
        """Note that the clock is about to go back to zero."""


class State(Simulation, common.control.BaseState):
    """A simulation with PyNN's recorders, the user's warnings and listeners.

    Each call of setup() makes a new one, so objects of an earlier simulation keep their data.
    """

    running: bool  # whether there has been a run since the latest reset
    mpi_rank = 0
    num_processes = 1

    def __init__(self, options: Options, listeners: Iterable[Listener] = ()):
        Simulation.__init__(self, options)
        common.control.BaseState.__init__(self)
        self.listeners = tuple(listeners)
        self.recordings = Recordings(self.network, self)
        self.draws: dict[tuple, tuple[str, str]] = {}  # see connectors/repeats.py
        # What objects that outlive a simulation, such as current sources, are in this one.
        self.members: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
        self.segment_counter = 0
        self.requested_time = 0.0  # ms; the clock is the nearest step, so rounding never adds up
        self.postponed_time: float | None = None  # ms; where the runs that were put off end
        self.has_changed_die = False  # from then on, each segment names its die
        self.is_abandoned = False  # whether it was only an attempt at loading an image
        # Each does the structural plasticity that is due, and returns the step of its next turn.
        self.rewirers: list[Any] = []
        self.rewiring_marks: dict[str, Ints] = {}  # see projections/structural.py
        # By a recording population's first cell: flattened rows of EVENT_COLUMNS.
        self.rewiring_events: dict[str, list[Ints]] = {}
        self._checks = RunChecks()

    @property
    def min_delay(self) -> float:
        delays = [c.delay.min() for c in self.network.projections if c.size]
        return self.options.min_delay or float(self.grid.ms(min(delays, default=1)))

    @property
    def max_delay(self) -> float:
        delays = [float(self.grid.ms(c.delay.max())) for c in self.network.projections if c.size]
        return self.options.max_delay or max([self.min_delay, *delays])

    @property
    def default_delay(self) -> float:
        return self.options.min_delay or self.dt

    def require_current(self, what: str) -> None:
        """Raise RuntimeError unless this is the simulation on which PyNN's functions act."""
        if self is not session().state:
            raise RuntimeError(
                f"{what} belongs to a simulation that a later setup() has replaced. Create it "
                "again."
            )

    def postpone(self, time: float, *, has_callbacks: bool) -> bool:
        """Put off a run up to `time` ms if a listener asks for that, and return whether one did."""
        for listener in self.listeners:
            if listener.postpones_run(self, time, has_callbacks=has_callbacks):
                self.postponed_time = time
                return True
        return False

    def run_and_record(self, stop: int, time: float) -> None:
        """Within an atomic call, advance to the step `stop`, which stands for `time` ms."""
        start, recorded = self.device.now, self.recordings.logged()
        logged = recorded.copy() if self.listeners else recorded
        for listener in self.listeners:
            listener.before_run(self, stop, logged)
        self._checks.before_run(self)

        def keep_results(samplings: list[Sampling]) -> None:
            self.recordings.keep_samples(samplings)
            self.running = True
            self.requested_time = time if self.device.now == stop else self.t
            if self.listeners:
                cells, times = self.device.take_spikes()
                is_recorded = recorded[cells] != 0
                self.recordings.keep_spikes(cells[is_recorded], times[is_recorded])
                run = CompletedRun(
                    start, self.now, recorded, cells=cells, times=times, samplings=samplings
                )
                for listener in self.listeners:
                    listener.after_run(self, run)

        plan = self.recordings.plan(start, stop)
        if (stop - start) * (self.network.n_cells + 100) < QUICK_RUN:
            self.run_to(stop, logged, samplings=plan, on_end=keep_results)
        else:
            total = round((stop - start) * self.dt)
            with following("simulating", total, "ms", done=lambda: (self.now - start) * self.dt):
                self.run_to(stop, logged, samplings=plan, on_end=keep_results)
        self._checks.after_run(self)

    def announce_read(self) -> None:
        """Tell the listeners that the script is about to read a result."""
        for listener in self.listeners:
            listener.before_read(self)

    @atomic
    def record_rewiring(self, first: int, *, is_on: bool) -> None:
        """Begin or end to record the rewiring of the population with this first cell."""
        events = {str(first): [np.empty(0, np.int64)]} | self.rewiring_events
        if not is_on:
            del events[str(first)]
        undo.setattr(self, "rewiring_events", events)

    @atomic
    def recorded_rewiring(self, first: int, *, clear: bool) -> Ints | None:
        """Return a population's rows of EVENT_COLUMNS, or None if it does not record them."""
        if str(first) not in self.rewiring_events:
            return None
        values = np.concatenate(self.rewiring_events[str(first)])
        if clear:
            undo.setattr(self, "rewiring_events", self.rewiring_events | {str(first): [values[:0]]})
        return values.reshape(-1, len(EVENT_COLUMNS))

    def collect_spikes(self) -> None:
        """Move the device's spikes to the recordings."""
        self.recordings.keep_spikes(*self.device.take_spikes())

    def reset(
        self, annotations: dict[str, Any], *, keep_weights: bool, die: int | None = None
    ) -> None:
        """Restart, and begin a new segment of the recordings; the old one gets `annotations`."""
        for listener in self.listeners:
            listener.before_reset(self)
        self.collect_spikes()
        self.recordings.close_segment(annotations)
        self.restart(keep_weights=keep_weights)
        if die is not None:
            self._change_die(die, keep_weights=keep_weights)
        undo.save(self)
        if self.running:
            self.segment_counter += 1
        self.running = False
        self.rewiring_marks = {}
        self.requested_time = 0.0
        self.postponed_time = None

    def _change_die(self, die: int, *, keep_weights: bool) -> None:
        """Move to a die, and note in the recordings so far which one they come from."""
        self.recordings.annotate_closed("die", self.options.die)
        self.move_to_die(die)
        undo.setattr(self, "has_changed_die", True)
        rewired = [p._data for rewirer in self.rewirers for p in rewirer.projections]
        for connections in rewired:
            if connections.first_wiring is not None and not keep_weights:
                self.warn(
                    (connections, "die"),
                    f"Projection '{connections.label}' goes to die {die} with the wiring that its "
                    "mechanism has made so far, so that die does not start as a new network would. "
                    "Build the network anew for each die, or say so with keep_weights=True.",
                    UserWarning,
                )

    def save(self) -> Tree:
        self.announce_read()
        self.collect_spikes()
        return super().save() | {
            "recording": self.recordings.save(),
            "segment": self.segment_counter,
            "has_run": self.running,
            "rewiring": dict(self.rewiring_marks),
            "rewiring_events": {
                name: np.concatenate(parts) for name, parts in self.rewiring_events.items()
            },
            "requested_time": self.requested_time,
        }

    def restore(self, saved: Saved) -> None:
        undo.save(self)
        super().restore(saved)
        self.segment_counter = int(saved.ints("segment", ()))
        marks = saved / "rewiring"
        self.rewiring_marks = {name: marks.ints(name) for name in marks}
        events = saved / "rewiring_events"
        emptied = {name: [parts[0][:0]] for name, parts in self.rewiring_events.items()}
        self.rewiring_events = emptied | {name: [events.ints(name)] for name in events}
        self.running = bool(saved.bools("has_run", ()))
        self.requested_time = float(saved.floats("requested_time", ()))
        self.postponed_time = None
        saved.require(abs(self.requested_time - self.t) <= self.dt, "requested_time")
        self.recordings.restore(saved / "recording")


class Session(undo.Scope):
    """One user of PyNN's functions: a script, a sweep's job or a classifier.

    It has one simulation at a time. The `imposed` options override those of its every setup().
    """

    state: State

    def __init__(
        self, imposed: Mapping[str, Any], listeners: Iterable[Listener] = (), *,
        placements: Placements | None = None, **first: Any,
    ):  # fmt: skip
        """`first` holds the options of the simulation that it has until setup() is called."""
        self.placements = placements  # shared with other sessions
        self.imposed = dict(imposed)
        self.listeners = tuple(listeners)
        self._begin(self.options(**first))

    def options(self, timestep: Any = 0.1, min_delay: Any = "auto", **given: Any) -> Options:
        """Return the options that these arguments of setup() come to, checked."""
        return parse_options(timestep, min_delay, given | self.imposed)

    def start(self, options: Options) -> None:
        """Replace the simulation with a new, empty one."""
        undo.save(self)
        self._begin(options)

    def _begin(self, options: Options) -> None:
        self.state = State(options, self.listeners)
        self.state.mapper.placements = self.placements
        for listener in self.listeners:
            listener.started(self.state)


def set_aside(
    imposed: Mapping[str, Any] | None = None,
    listeners: Iterable[Listener] = (),
    *,
    placements: Placements | None = None,
) -> AbstractContextManager:
    """Return a context in which this thread has a simulation of its own.

    The user's simulation is untouched, and other threads can go on using it. Options that are
    imposed on the user's are imposed on this one too, unless `imposed` overrides them.
    """
    imposed = session().imposed | dict(imposed or {})
    return undo.Entered(Session(imposed, listeners, placements=placements))


class SimulatorModule(ModuleType):
    """Lets `simulator.state`, where PyNN's base classes look, differ from thread to thread."""

    @property
    def state(self) -> State:
        return session().state


if TYPE_CHECKING:
    state: State

    def session() -> Session: ...
else:
    session = undo.current_scope

# These options keep the environment from being read, so that importing the package never fails.
undo.set_process_scope(Session({}, chip="ifmem", fidelity="chip", die=0, fast_paths=True))
sys.modules[__name__].__class__ = SimulatorModule
