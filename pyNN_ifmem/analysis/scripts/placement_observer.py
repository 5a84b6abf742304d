"""Follows a script to place every network that it builds, and simulates only when it must."""

import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from ... import control, simulator
from ..._core import undo
from ..._util.units import milliseconds
from ...exceptions import ChipResourceError
from ...mapping.report import placement_report
from ...recording import Recorder
from ...tools.shrinking.shrinking import find
from .observer import Observer

PATIENCE = 10.0  # s of simulating


class OutOfPatience(BaseException):
    """Ends the script; it passes the script's own `except Exception`."""


class PlacementObserver(Observer):
    """Runs are put off until the script reads a result, which may decide what it builds next."""

    def __init__(self, job: dict[str, Any]):
        super().__init__(job)
        self.summary["placements"] = []
        self.clock = 0.0  # ms, as the script believes
        self.has_run = False
        self.seen: Any = None  # the latest packing
        self.worst: dict[str, Any] | None = None  # of the present simulation

    def stand_in(self) -> Any:
        module: Any = super().stand_in()
        module.run_until, module.get_current_time = self.run_until, lambda: self.clock
        module.run = module.run_for = lambda simtime, callbacks=None: self.run_until(
            self.clock + milliseconds(simtime, "The time to run for")
        )
        backend = self.backend
        for kind, name in (
            (Recorder, "get"), (Recorder, "count"), (backend.Projection, "get_data"),
            (backend.Projection, "get_state"), (backend.Population, "get_state"),
            (backend.PopulationView, "get_state"), (backend.DCSource.__base__, "get_data"),
            (module, "run_report"),
        ):  # fmt: skip
            setattr(kind, name, self.after_catching_up(getattr(kind, name)))
        get, late = backend.Projection.get, self.after_catching_up(backend.Projection.get)
        backend.Projection.get = lambda p, *a, **k: (late if p.learning else get)(p, *a, **k)
        return module

    def run_until(self, time_point: Any, callbacks: Any = None) -> float:
        self.place()
        self.has_run = True
        self.clock = milliseconds(time_point, "The time to run until")
        return self.clock

    def after_catching_up(self, read: Callable) -> Callable:
        def reading(*arguments: Any, **options: Any) -> Any:
            stride = 1.0
            while (now := simulator.state.requested_time) < self.clock:
                if self.summary["run_time"] > PATIENCE:
                    raise OutOfPatience
                began = time.perf_counter()
                control.run_until(min(now + stride, self.clock))
                self.summary["run_time"] += (took := time.perf_counter() - began)
                stride *= 2 if took < 0.5 else 1
            return read(*arguments, **options)

        return reading

    def place(self) -> None:
        """A network can change between runs, and counts as it is when it asks for most."""
        configuration = simulator.state.mapper.configuration()
        if not self.watches or configuration.layout.packing is self.seen:
            return
        self.seen = configuration.layout.packing
        demand = [configuration.refusal is not None, self.seen.n_chips]
        if self.worst is None or demand >= self.worst["demand"]:
            report = placement_report(configuration)
            self.worst = asdict(report) | {
                "shrinking": self.shrinking(),
                "error": report.error and str(report.error), "fits": report.fits,
                "text": str(report), "demand": demand,
            }  # fmt: skip

    def shrinking(self) -> dict[str, Any] | None:
        """What shrink() would do. The script's own network stays as it is."""
        if not self.job.get("shrink"):
            return None
        state = simulator.state
        try:
            changes = undo.suspended(lambda: find(state, state.options.chips or 1))[1]
        except ChipResourceError as error:
            return {"fits": False, "text": str(error)}
        return asdict(changes) | {"fits": True, "text": str(changes)}

    def reset(self, *args: Any, **kwargs: Any) -> None:
        self.backend.reset(*args, **kwargs)
        self.clock = 0.0

    def setup(self, timestep: float = 0.1, min_delay: Any = "auto", **extra: Any) -> Any:
        self.finish_simulation()
        self.clock = 0.0
        return self.backend.setup(timestep, min_delay, **extra)

    def end(self, *args: Any, **kwargs: Any) -> None:
        """No file is wanted, and the script may still read its recordings."""

    def finish_simulation(self) -> None:
        self.place()
        if self.worst:
            del self.worst["demand"]
            self.summary["placements"].append(self.worst)
        self.watches, self.projections, self.worst, self.seen = [], [], None, None
