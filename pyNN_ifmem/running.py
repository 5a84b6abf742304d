"""The loop of run(): it pauses for callbacks, for structural plasticity and for signals."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, cast

from ._core.interrupts import between_signals
from ._core.undo import atomic, suspended
from ._util.units import plain
from .simulator import State

if TYPE_CHECKING:
    from .runtime.board.host import Host
    from .runtime.board.pacing import Pace

Callback = Callable[[float], float]


def pace_of(state: State) -> "Pace | None":
    """Return what keeps a simulation in step with its board, or None on the emulator."""
    return cast("Host", state.device).pace if state.options.device else None


def _last_step(state: State, time: float) -> int:
    """Return the step at which a run up to `time` ms ends, or raise ValueError if that is past."""
    now = state.device.now
    if time < (now - 0.5) * state.dt:
        raise ValueError(f"Time {time:g} ms is in the past: the simulation is at {state.t:g} ms.")
    return max(state.grid.step_at(time), now)


def _next_turn(state: State, stop: int) -> int:
    """Take the turns of structural plasticity that are due, and return the step of the next."""
    due, rewirer = min(((rewire(), rewire) for rewire in state.rewirers), key=lambda pair: pair[0])
    if pace := pace_of(state):
        due = pace.catch_up(
            due,
            rewirer.period,
            last=stop,
            subject=f"The rewiring of projection '{rewirer.projections[0].label}'",
            remedy="The next turn makes their attempts. Give the mechanism a longer period.",
        )
    return int(due)


@atomic
def _run(state: State, time: float) -> None:
    """Run up to `time` ms, or to the next turn of structural plasticity if that comes first."""
    stop = _last_step(state, time)
    if state.rewirers and stop > state.now and (pause := _next_turn(state, stop)) < stop:
        stop, time = pause, float(state.grid.ms(pause))
    if pace := pace_of(state):
        pace.hold_scales()
    state.run_and_record(stop, time)


@atomic
def _rewire(state: State) -> None:
    """Take the turns of structural plasticity that are due as a run ends."""
    for rewire in state.rewirers:
        rewire()


def run_past_signals(state: State, time: float) -> float:
    """Run up to `time` ms, with a pause for each signal's handler, and return the time reached.

    A handler is thus called between two runs, where it can save a checkpoint.
    """
    if state.options.device:  # a board has no checkpoints, and does not wait
        _run(state, time)
        while state.requested_time < time:
            _run(state, time)
    else:
        between_signals(_run, state, time)
        while state.requested_time < time:
            state.require_current("The run that a signal interrupted")
            between_signals(_run, state, time)
    if state.rewirers and state.now:
        _rewire(state)
    return state.t


def _run_with_callbacks(state: State, time: float, callbacks: Sequence[Callback]) -> float:
    """Run up to `time` ms, with a pause for each call of a callback, and return the time reached.

    This counts steps. PyNN's own loop compares times, and never ends if the clock cannot reach one.
    """
    stop, pace = _last_step(state, time), pace_of(state)
    turned_back = -1  # the latest step from which a callback has set the clock back
    periods = [0] * len(callbacks)  # steps from each one's latest call to its next

    def next_call(k: int) -> int:
        """Call a callback, and return the step at which it is due again."""
        nonlocal turned_back
        callback, before = callbacks[k], state.now
        wanted = plain(callback(state.t), "ms", "A callback's time")
        state.require_current("The run that called a callback")
        if state.now < before:
            if before <= turned_back:
                raise RuntimeError(
                    f"The callback {callback!r} keeps setting the clock back, so the run would "
                    "never end. Call reset() between runs."
                )
            turned_back = before
        if wanted is None or wanted != wanted:
            raise TypeError(f"The callback {callback!r} must return the time of its next call.")
        periods[k] = max(int(state.grid.nearest(wanted)) - state.now, 1)
        return state.now + periods[k]

    due = [next_call(k) for k in range(len(callbacks))]
    while state.now < stop:
        if pace:
            for k, callback in enumerate(callbacks):
                name = getattr(callback, "__name__", type(callback).__name__)
                due[k] = pace.catch_up(
                    due[k],
                    periods[k],
                    last=stop,
                    subject=f"The callback {name}",
                    remedy="Make the callbacks quicker, or the period longer.",
                )
        earliest = min(due)
        pause = float(state.grid.ms(max(earliest, state.now)))
        run_past_signals(state, time if earliest >= stop else pause)
        # As in PyNN, the callbacks that are due next are also called when the run ends.
        due = [next_call(k) if step == earliest else step for k, step in enumerate(due)]
    if state.now == stop:
        state.requested_time = time
    return state.t


@atomic
def _stop_board(state: State, pace: "Pace") -> None:
    """Stop a board whose run has failed, and record all that it has done by then."""
    stream = pace.stream
    stream.take_back()
    try:
        suspended(stream.halt)
    finally:
        if stream.settled > state.now:
            state.run_and_record(stream.settled, float(state.grid.ms(stream.settled)))


@atomic
def _end_on_board(pace: "Pace") -> None:
    pace.end()


def _run_on_board(state: State, pace: "Pace", time: float, run: Callable[[], float]) -> float:
    """Return run(), with the board running through all its pauses and stopped afterwards."""
    if pace.stop is not None:
        raise RuntimeError(
            "run() cannot be called during another run on a board, which does not wait. Let the "
            "callback return the time of its next call."
        )
    try:
        pace.begin(state.now, _last_step(state, time))
        return run()
    except BaseException:
        # The first error is the one to tell. If a change is refused again here, the spikes since
        # then are kept for the next run.
        with suppress(Exception):
            _stop_board(state, pace)
        raise
    finally:
        pace.stream.take_back()
        pace.stream.close()
        _end_on_board(pace)


def run_to_time(state: State, time: float, callbacks: Sequence[Callback] | None) -> float:
    """Run up to `time` ms unless a listener puts that off, and return the time reached."""
    if state.listeners and state.postpone(time, has_callbacks=bool(callbacks)):
        return time

    def run() -> float:
        if callbacks:
            return _run_with_callbacks(state, time, list(callbacks))
        return run_past_signals(state, time)

    pace = pace_of(state)
    return _run_on_board(state, pace, time, run) if pace else run()
