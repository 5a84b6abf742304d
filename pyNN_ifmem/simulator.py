"""The state of one simulation: it joins the network, the mapper, the device and the recorders."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np
from pyNN import common

from ._core.bus import Tally
from ._frontend.activity import BusReport
from ._frontend.options import Options, parse_options
from ._frontend.traces import Tracer, plan_samplings
from ._util.arrays import Array
from ._util.grid import TimeGrid
from ._util.progress import following
from .emulator import Emulator
from .exceptions import WarnOnce
from .mapping.configuration import Configuration, Mapper
from .mapping.findings import findings, stuck_codes
from .network import Network

if TYPE_CHECKING:
    from .recording import Recorder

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

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return int, (int(self),)


class State(common.control.BaseState):
    """Each call of setup() makes a new one, so objects of an earlier simulation keep their data."""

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
        self.recorder_of: dict[Any, Recorder] = {}
        self.tracers: list[Tracer] = []
        self.logged: Array = np.zeros(0, np.uint8)  # whose spikes are recorded
        self.segment_counter = 0
        self.requested_time = 0.0  # ms; the clock is the nearest step, so rounding never adds up
        self._checked: Configuration | None = None

    def new_device(self) -> Emulator:
        options = self.options
        if options.device:
            from .hardware.host import Host

            return Host(self.network, self.grid, options, self.warn)
        emulator = Emulator(
            self.network, self.grid, options.fidelity, options.rng_seed, self.warn, options.on_grid
        )
        emulator.engine.threads = min(options.threads, os.cpu_count() or 1)
        return emulator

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

    def prepare(self) -> None:
        """Place the network if it has changed, and hand it to the device."""
        configuration = self.mapper.configuration()
        if configuration is not self._checked:
            configuration.require_fit()
            for topic, message in findings(configuration):
                self.warn(topic, message)
            self._checked = configuration
        self.device.load(configuration)

    def run_to(self, stop: int) -> None:
        self.prepare()
        plan = plan_samplings(self.tracers, self.now, stop, self.grid)
        self.running = True
        try:
            with self._progress(stop):
                self.device.run(stop, [sampling for _, sampling in plan], self.logged)
        finally:
            for tracer, sampling in plan:
                tracer.keep(sampling)
        self._warn_of_the_run()

    def _progress(self, stop: int) -> AbstractContextManager:
        start = self.now
        if (stop - start) * (self.network.n_cells + 100) < QUICK_RUN:
            return nullcontext()
        total = round((stop - start) * self.dt)
        return following("simulating", total, "ms", lambda: (self.now - start) * self.dt)

    def bus_reports(self) -> tuple[BusReport, ...]:
        accounts = self.device.buses.accounts if self.device.buses else np.empty((2, 0, 3))
        capacity = self.options.fidelity.event_rate * max(self.t, self.dt) / 1000
        return tuple(
            BusReport(chip, direction, int(events), events / capacity, wait * self.dt)
            for direction, per_chip in zip(("input", "output"), accounts.tolist(), strict=True)
            for chip, (_, events, wait) in enumerate(per_chip)
        )

    def _warn_of_the_run(self) -> None:
        buses = self.device.buses
        if buses and buses.accounts[..., Tally.LONGEST_WAIT].max(initial=0) * self.dt > LONG_WAIT:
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
                "the circuit's lower rail. Use weaker inhibition, or Fidelity(circuits=False).",
            )

    def collect_spikes(self) -> None:
        """Move the device's spikes to the recorders."""
        numbers, times = self.device.take_spikes()
        if numbers.size:
            for cells, at in self.network.by_population(numbers):
                self.recorder_of[cells].keep_spikes(numbers[at] - cells.first, times[at])

    def set_storage_mode(self, is_stored: bool) -> None:
        self.network.is_stored = is_stored
        self.network.revision += 1

    def reset(self, annotations: dict[str, Any], keep_weights: bool) -> None:
        self.collect_spikes()
        for tracer in self.tracers:
            tracer.close_segment(annotations)
        for connections in self.network.projections:
            if connections.learned is not None and not (keep_weights or self.network.is_stored):
                connections.learned[:] = connections.sign * connections.weight
        self.device.restart()
        self.segment_counter += self.running
        self.running = False
        self.requested_time = 0.0


# Until setup() is called. The environment is not read here, so that importing never fails.
state = State(parse_options(0.1, "auto", {"chip": "ifmem", "fidelity": "chip", "die": 0}))
