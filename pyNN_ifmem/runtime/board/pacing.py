"""Keeps a script in step with a board that runs on through its callbacks, and tells how it went."""

import gc

import numpy as np

from ..._core import undo
from ..._util.arrays import Floats, Ints
from ...chips import Chip
from ...network import Connections, Network
from ..activity import LoopReport
from .stream import Stream

RECENT = 50.0  # ms within which a cell has fired if it counts as active; assumed
NOTABLE_GAIN_ERROR = 0.1  # the whole range of the codes comes to 0.17
SHORT_RUN = 100.0  # ms; assumed: five times the usual membrane time constant


def loop_delays(network: Network, chip: Chip) -> Ints:
    """Return each cell's longest delay within loops of excitation through the host, or else -1."""
    parts: list[Ints] = [np.empty((3, 0), np.int64)]
    for c in network.projections:
        if not c.inhibitory and not chip.is_wired(c.model.circuit):
            parts.append(np.stack([c.pre_cells[c.pre], c.post_cells[c.post], c.delay]))
    pre, post, delay = np.hstack(parts)
    # Connections that nothing feeds, or that feed nothing, are taken away until loops remain.
    while not (kept := np.isin(pre, post) & np.isin(post, pre)).all():
        pre, post, delay = pre[kept], post[kept], delay[kept]
    longest = np.full(network.n_cells, -1)
    np.maximum.at(longest, pre, delay)
    return longest


class Pace:
    """One run() from begin() to end(), and the record of all runs since the latest restart.

    The script's clock pauses for each callback, and for each turn of structural plasticity.
    """

    def __init__(self, stream: Stream, network: Network):
        self.stream, self.network = stream, network
        self.grid, self.warn = stream.grid, stream.contact.warn
        self.stop: int | None = None  # the step at which the present run() ends
        # Of each projection whose scale follows its weights: the peaks that gave it, and its top.
        self.scales: dict[Connections, tuple[Floats, float]] = {}
        self.revision = 0  # of the network when the board started with those
        self.held: dict[Connections, tuple[Floats, Floats | None]] = {}  # peaks, and those before
        self.has_frozen = False  # the garbage collector's objects
        self.restart()

    def restart(self) -> None:
        """Forget the runs so far."""
        undo.save(self)
        self.start = 0  # of the latest run()
        self.slip: float | None = None  # the link's when the script paused, if the board ran on
        self.latest_spike: Floats = np.empty(0)  # the step of each cell's
        self.times: list[float] = []
        self.lags: list[float] = []
        self.missed: list[int] = []
        self.restarts: list[int] = []
        self.gain_error = 0.0

    def begin(self, now: int, stop: int) -> None:
        """Begin a run() between two steps, through which the board is to keep running."""
        if stop > now:
            if now:
                self._warn_of_restart(now, stop)
            self.start = now
        self.stop = stop
        # A search of all the script's objects for garbage would stall the host for tens of ms.
        if not gc.get_freeze_count():
            self.has_frozen = True
            gc.freeze()

    def end(self) -> None:
        """Within an atomic call, end the run(). The board has stopped."""
        if self.has_frozen:
            gc.unfreeze()
        self.stop, self.slip, self.has_frozen = None, None, False
        for c, (peaks, before) in self.held.items():
            if c.held_peaks is peaks:
                self.network.change(c, held_peaks=before)
        self.held = {}

    def hold_scales(self) -> None:
        """Within an atomic call, keep the scales that the chips have, if the new weights fit.

        A new scale would take new biases, and so stop the board.
        """
        if not self.stream.link:
            return
        for c, (peaks, full) in self.scales.items():
            if c.held_peaks is peaks or c.stamp() <= self.revision or c.full_scale is not None:
                continue
            if c.peaks().max(initial=0.0) <= full * (1 + 1e-9):
                undo.setattr(self, "held", self.held | {c: (peaks, c.held_peaks)})
                self.network.change(c, held_peaks=peaks)

    def note_start(self, step: int, scales: dict[Connections, tuple[Floats, float]]) -> None:
        """Note that the board starts at a step, with biases that are made for these scales."""
        self.scales, self.revision = scales, self.network.revision
        if step:
            self.restarts.append(step)

    def note_spikes(self, cells: Ints, steps: Ints) -> None:
        """Note these spikes, which are in order."""
        if missing := self.network.n_cells - self.latest_spike.size:
            self.latest_spike = np.append(self.latest_spike, np.full(missing, -np.inf))
        self.latest_spike[cells] = steps

    def note_pause(self, now: int) -> None:
        """Note that the script's clock pauses at this step."""
        stream, link = self.stream, self.stream.link
        self.slip = link.slip if link else None
        if link and stream.reached - max(stream.settled, now) > stream.lag:
            self.warn(
                "blind",
                f"The call at {self.grid.ms(now):g} ms came {stream.age(now):.3g} ms late. A board "
                "without an echo does not show whether spikes are on their way, so the host waits "
                "an eighth of the time-out for them. Give Board(...) a shorter timeout.",
            )

    def note_lag(self, now: int) -> None:
        """Note that the sender has taken up what was set during the pause at this step."""
        stream, link, slip = self.stream, self.stream.link, self.slip
        self.slip = None
        if link and slip is not None and stream.sent < stream.stop:
            lag = max(float(self.grid.ms(stream.sent - now)), stream.age(now)) + link.slip - slip
            self.times.append(float(self.grid.ms(now)))
            self.lags.append(max(lag, 0.0))

    def note_gain_errors(self, errors: dict[Connections, float]) -> None:
        """Note by what share each projection's new weights are off under the board's biases."""
        for c, error in errors.items():
            self.gain_error = max(self.gain_error, error, key=abs)
            if abs(error) > NOTABLE_GAIN_ERROR:
                self.warn(
                    (c, "gain"),
                    f"Projection '{c.label}': a running board keeps the gain bias that was chosen "
                    f"for the first weights, so the new ones are off by {error:+.0%}. Start the "
                    "run with weights in the middle of their range, and give a full_scale.",
                )

    def catch_up(self, due: int, period: int, *, last: int, subject: str, remedy: str) -> int:
        """Return the step for a call that is due, past the periods that the board has left behind.

        It is not put off beyond the step `last`. `subject` and `remedy` are for the warning.
        """
        reached = min(self.stream.settled, last)
        missed = range(due, reached - period + 1, period)
        if missed:
            self.missed += missed
            self.warn(
                ("missed", subject),
                f"{subject} missed its period of {self.grid.ms(period):g} ms at "
                f"{self.grid.ms(due):g} ms, since the board was at {self.grid.ms(reached):g} ms by "
                f"then. Such calls are left out, and run_report().loop lists them. {remedy}",
            )
        return due + len(missed) * period

    def warn_of_pause(self, change: str) -> None:
        """Warn that the board must stop for new biases, since something has changed."""
        remedy = "Change that between runs"
        if "full_scale" in change:
            remedy = "Give the projection a full_scale that covers all its weights"
        self.warn(
            ("pause", change),
            f"The board pauses at {self.grid.ms(self.stream.sent):g} ms for new biases, after a "
            f"change to {change}. Its neurons get no input meanwhile, and lose their activity. "
            f"{remedy}.",
        )

    def _warn_of_restart(self, now: int, stop: int) -> None:
        """Warn if the pause since the previous run() has cost activity that would have lasted."""
        silence = np.full(self.network.n_cells, np.inf)
        silence[: self.latest_spike.size] = now - self.latest_spike
        recent = self.grid.step_at(RECENT)
        delays = loop_delays(self.network, self.stream.codec.chip)
        looping = np.flatnonzero((delays >= 0) & (silence <= recent + delays))
        is_short = max(now - self.start, stop - now) < self.grid.step_at(SHORT_RUN)
        if looping.size:
            label = self.network.by_population(looping)[0][0].label
            loss = f"population '{label}' has lost the activity that its own spikes kept up"
        elif is_short and (silence <= recent).any():
            loss = "its neurons have returned to rest, which changes much in runs as short as these"
        else:
            return
        self.warn(
            "restart",
            f"The board has had no input since the previous run() ended at {self.grid.ms(now):g} "
            f"ms, so {loss}. Use one run() with callbacks, through which the board keeps running.",
        )

    def report(self) -> LoopReport:
        """Return the record of the runs since the latest restart."""
        return LoopReport(
            times=tuple(self.times),
            lags=tuple(self.lags),
            missed=tuple(self.grid.ms(sorted(self.missed)).tolist()),
            restarts=tuple(self.grid.ms(self.restarts).tolist()),
            gain_error=self.gain_error,
        )
