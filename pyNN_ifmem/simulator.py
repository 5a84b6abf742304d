"""The state of one simulation: it joins the network, the mapper, the device and the recorders."""

import os
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from pyNN import common

from ._core import undo
from ._core.bus import Tally
from ._core.undo import atomic
from ._util.arrays import Floats
from ._util.grid import TimeGrid
from ._util.progress import following
from ._util.saved import Saved, Tree, flatten, unflatten
from .exceptions import Finding, WarnOnce
from .mapping.configuration import Configuration, Mapper
from .mapping.findings import findings, rounding_findings, stuck_codes
from .network import Cells, Connections, Network
from .runtime.activity import BusReport
from .runtime.device import Device
from .runtime.emulator import Emulator
from .runtime.options import Options, parse_options
from .runtime.recordings import Recordings

name = "IFMEM"
LONG_WAIT = 1.0  # ms on a bus that is worth a warning
QUICK_RUN = 1e7  # cell steps that need no progress bar


class ID(int, common.IDMixin):
    __doc__ = common.IDMixin.__doc__
    local = True  # there is one process

    @property
    def parent(self) -> Any:
        """Held weakly: the garbage collector cannot see a cycle through PyNN's array of IDs."""
        return self.__dict__["population"]()

    inject = atomic(common.IDMixin.inject)

    def get_state(self, variable: str) -> float:
        """The present value of a state variable, such as "v"."""
        return float(self.as_view().get_state(variable)[0])

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return int, (int(self),)


class State(common.control.BaseState):
    """Each call of setup() makes a new one, so objects of an earlier simulation keep their data."""

    running: bool
    mpi_rank = 0
    num_processes = 1

    def __init__(self, options: Options):
        super().__init__()
        self.options = options
        self.dt = options.timestep
        self.grid = TimeGrid(self.dt)
        self.warn = WarnOnce()
        self.network = Network()
        self.mapper = Mapper(
            self.network, options.chip, options.chips, options.fidelity, options.die
        )
        self.mapper.use(options.calibration)
        self.device = self.new_device()
        self.recordings = Recordings(self.network, self)
        self.draws: dict[tuple, tuple[str, str]] = {}  # see connectors/repeats.py
        self.segment_counter = 0
        self.requested_time = 0.0  # ms; the clock is the nearest step, so rounding never adds up
        self._checked: Configuration | None = None

    def new_device(self) -> Device:
        network, o = self.network, self.options
        if o.device:
            from .runtime.board.contact import Contact
            from .runtime.board.host import Host

            return Host(
                network,
                self.grid,
                Contact(o.device, o.chip, self.warn),
                o.rng_seed,
                fast_paths=o.fast_paths,
            )
        threads = min(o.threads, os.cpu_count() or 1)
        return Emulator(
            network,
            self.grid,
            o.fidelity,
            o.rng_seed,
            self.warn,
            on_grid=o.on_grid,
            threads=threads,
            fast_paths=o.fast_paths,
        )

    def limit_chips(self, chips: int) -> None:
        """At time zero, forget all that was derived from the network, whose wiring may change."""
        undo.save(self)
        o, calibration, streams = self.options, self.mapper.calibration, self.device.streams
        self.options = replace(o, chips=chips)
        self.mapper = Mapper(self.network, o.chip, chips, o.fidelity, o.die)
        self.mapper.use(calibration)
        self.device = self.new_device()
        self.device.streams.restore(Saved(unflatten(flatten(streams.save()))))

    @property
    def now(self) -> int:
        return self.device.now

    @property
    def t(self) -> float:
        return self.device.now / self.grid.per_ms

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
        if self is not state:
            raise RuntimeError(
                f"{what} belongs to a simulation that a later setup() has replaced. Create it "
                "again."
            )

    def _prepare(self) -> None:
        """Place the network if it has changed, and hand it to the device."""
        configuration = self.mapper.configuration()
        if configuration is not self._checked:
            configuration.require_fit()
            self._warn_of(findings(configuration))
            undo.save(self)
            self._checked = configuration
        for part in self.network.edits:  # a plastic weight changes no configuration
            if (
                isinstance(part, Connections)
                and part.size
                and not self.warn.has_given((part, "mean"))
            ):
                self._warn_of(rounding_findings(configuration, part))
        self.device.load(configuration)

    def _warn_of(self, found: Iterable[Finding]) -> None:
        for topic, message, warns in found:
            if warns:
                self.warn(topic, message)

    def run_to(self, stop: int, time: float) -> None:
        """Within an atomic call, advance to the step that stands for `time`, in ms."""
        self._prepare()
        self.device.begin_run(stop, self.recordings.plan(stop), self.recordings.logged())

        def advance() -> None:
            with self._progress(stop):
                self.device.advance()

        def tidy() -> None:
            self.recordings.keep_samples(self.device.end_run())
            self.running = True
            self.requested_time = time if self.now == stop else self.t

        undo.irreversibly(advance, tidy)
        self._warn_of_the_run()

    def _progress(self, stop: int) -> AbstractContextManager:
        start = self.now
        if (stop - start) * (self.network.n_cells + 100) < QUICK_RUN:
            return nullcontext()
        total = round((stop - start) * self.dt)
        return following("simulating", total, "ms", lambda: (self.now - start) * self.dt)

    def bus_reports(self) -> tuple[BusReport, ...]:
        accounts = self.device.bus_accounts()
        capacity = self.options.fidelity.event_rate * max(self.t, self.dt) / 1000
        return tuple(
            BusReport(chip, direction, int(events), events / capacity, wait * self.dt)
            for direction, per_chip in zip(("input", "output"), accounts.tolist(), strict=True)
            for chip, (_, events, wait) in enumerate(per_chip)
        )

    def _warn_of_the_run(self) -> None:
        accounts = self.device.bus_accounts()
        if accounts.size and accounts[..., Tally.LONGEST_WAIT].max() * self.dt > LONG_WAIT:
            bus = max(self.bus_reports(), key=lambda bus: bus.longest_wait)
            self.warn(
                "bus",
                f"Events waited up to {bus.longest_wait:.3g} ms for the {bus.direction} bus of "
                f"chip {bus.chip}, whose load is {bus.load:.0%}. Lower the rates, pin fewer "
                "neurons to a chip, or use Fidelity(bus=False).",
            )
        for connections, step in self.device.stuck_rules().items():
            message = f"Projection '{connections.label}': {stuck_codes('learning so far', step)}"
            self.warn((connections, "plain"), message)
        for cells in self.device.floor_hits():
            self.warn(
                (cells, "floor"),
                f"Population '{cells.label}': the membrane current fell to zero, so v stopped at "
                "the circuit's lower rail. Give it more room with Fidelity(headroom=...), or use "
                "weaker inhibition or Fidelity(circuits=False).",
            )

    def present(self, part: Cells | Connections, variable: str, default: Any = None) -> Floats:
        """A variable that can be initialised, as the next run would find it."""
        found = self.device.present(part, variable, self.mapper.configuration())
        initial = np.broadcast_to(part.initial.get(variable, default), part.size)
        if found is None:
            return initial.astype(float)
        edited = self.network.edits.get(part, {}).get(f"initial {variable}")
        return found if edited is None else np.where(edited, initial, found)

    def collect_spikes(self) -> None:
        """Move the device's spikes to the recorders."""
        self.recordings.keep_spikes(*self.device.take_spikes())

    def reset(self, annotations: dict[str, Any], keep_weights: bool) -> None:
        self.collect_spikes()
        self.recordings.close_segment(annotations)
        if not keep_weights:
            self.network.forget_learning()
        self.device.restart()
        undo.save(self)
        self.segment_counter += self.running
        self.running = False
        self.requested_time = 0.0

    def save(self) -> Tree:
        """All that can change, each part from its owner."""
        self.collect_spikes()
        return self.network.save(self.grid) | {
            "state": self.device.save(),
            "count": self.device.ledger.save(),
            "stream": self.device.streams.save(),
            "recording": self.recordings.save(),
            "segment": self.segment_counter,
            "has_run": self.running,
            "requested_time": self.requested_time,
        }

    def restore(self, saved: Saved) -> None:
        undo.save(self)
        self.network.restore(saved, self.grid)
        self.device = self.new_device()
        self.device.streams.restore(saved / "stream")
        self.device.restore(saved / "state")
        self.device.ledger.restore(saved / "count", self.t)
        self.segment_counter = int(saved.ints("segment", ()))
        self.running = bool(saved.bools("has_run", ()))
        self.requested_time = float(saved.floats("requested_time", ()))
        saved.require(abs(self.requested_time - self.t) <= self.dt, "requested_time")
        self.recordings.restore(saved / "recording")


# Until setup() is called. The environment is not read here, so that importing never fails.
state = State(
    parse_options(0.1, "auto", {"chip": "ifmem", "fidelity": "chip", "die": 0, "fast_paths": True})
)
