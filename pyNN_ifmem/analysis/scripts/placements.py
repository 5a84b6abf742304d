"""Listens to a script to place every network that it builds, and simulates little."""

import time
from dataclasses import asdict
from typing import Any

from ... import running
from ..._core import undo
from ..._util.arrays import Array
from ...exceptions import ChipResourceError
from ...mapping.fitting.translations import as_data
from ...mapping.packing import Packing
from ...mapping.report import placement_report
from ...simulator import CompletedRun, Listener, State
from ...tools.shrinking.shrinking import find
from .jobs import Job
from .outcomes import Outcome

PATIENCE = 10.0  # s of simulating
SHORT_RUN = 1e8  # steps of a cell, which take under a second; a synapse counts as a hundredth


class OutOfPatience(BaseException):
    """Ends the script. It passes the script's own `except Exception`."""


class PlacementObserver(Listener):
    """Fills in the `placements` of an outcome.

    Short runs are made as they come. A long one is put off until the script reads a result, which
    may decide what it builds next.
    """

    def __init__(self, job: Job, outcome: Outcome):
        self.job = job
        self.outcome = outcome
        self.has_run = False
        self._state: State | None = None
        self._packing: Packing | None = None  # the latest one
        self._worst: dict[str, Any] | None = None  # the present simulation's, as a report
        self._demand = (False, 0)  # of that one: whether it does not fit, and its chips
        self._stamps: list[object] | None = None  # of the network when a run was first put off
        self._can_catch_up = True
        self._began = 0.0

    def started(self, state: State) -> None:
        undo.save(self)
        self.finish()
        self._state, self._stamps, self._can_catch_up = state, None, True
        state.mapper.refuses_misfits = False  # they are to be reported

    def postpones_run(self, state: State, time: float, *, has_callbacks: bool) -> bool:
        self._place(state)
        self.has_run = True
        network = state.network
        size = 100 + network.n_cells + sum(c.size for c in network.projections) / 100
        is_short = (time - state.t) / state.dt * size < SHORT_RUN
        if self._stamps is None and is_short and self.outcome.run_time < PATIENCE:
            return False
        if self._stamps is None:
            self._stamps = stamps_of(state)
        if has_callbacks:
            self._can_catch_up = False
        return True

    def before_run(self, state: State, stop: int, logged: Array) -> None:
        if self.outcome.run_time > 2 * PATIENCE:  # a run with callbacks was longer than it seemed
            raise OutOfPatience(f"it needed more than {PATIENCE:g} s of simulating")
        self._place(state)
        self._began = time.perf_counter()

    def after_run(self, state: State, run: CompletedRun) -> None:
        self.outcome.run_time += time.perf_counter() - self._began

    def before_reset(self, state: State) -> None:
        if self._stamps is not None:
            self._can_catch_up = False

    def before_read(self, state: State) -> None:
        """Make the runs that were put off, or end the script if they cannot be made any more."""
        if self._stamps is None:
            return
        if not self._can_catch_up or self._stamps != stamps_of(state):
            raise OutOfPatience("it read the results of long runs, which were not simulated")
        stride = 1.0  # ms
        while state.requested_time < (state.postponed_time or 0.0):
            if self.outcome.run_time > PATIENCE:
                raise OutOfPatience(f"it needed more than {PATIENCE:g} s of simulating")
            before = self.outcome.run_time
            running.run_past_signals(
                state, min(state.requested_time + stride, state.postponed_time or 0)
            )
            if self.outcome.run_time - before < 0.5:
                stride *= 2
        state.postponed_time = self._stamps = None

    def _place(self, state: State) -> None:
        """Place the network if it has changed. It counts as it is when it asks for most."""
        configuration = state.mapper.configuration()
        if not state.network.populations or configuration.layout.packing is self._packing:
            return
        self._packing = configuration.layout.packing
        demand = configuration.refusal is not None, self._packing.n_chips
        if demand >= self._demand:
            report = placement_report(configuration)
            self._demand = demand
            self._worst = asdict(report) | {
                "shrinking": shrinking(state) if self.job.shrinks else None,
                "error": report.error and str(report.error),
                "fits": report.fits,
                "translations": [as_data(own) for own in report.translations],
                "text": str(report),
            }

    def finish(self) -> None:
        """Add the present simulation's placement to the outcome."""
        if self._state and not self._state.is_abandoned:
            self._place(self._state)
        if self._worst:
            undo.append(self.outcome.placements, self._worst)
        self._worst, self._packing, self._demand = None, None, (False, 0)


def stamps_of(state: State) -> list[object]:
    """Return something that changes whenever the network or what is recorded does."""
    tracers = state.recordings.tracers.values()
    watched = [(list(tracer.watched), tracer.spiking is None) for tracer in tracers]
    return [*(part.stamps for part in state.network.parts), *watched]


@undo.atomic
def shrinking(state: State) -> dict[str, Any]:
    """Return what shrink() would do. The script's own network stays as it is."""
    try:
        _, changes = undo.suspended(lambda: find(state, state.options.chips or 1))
    except ChipResourceError as error:
        return {"fits": False, "text": str(error)}
    return asdict(changes) | {"fits": True, "text": str(changes)}
