"""The first contact with a board: does it echo, and how fast do its clocks run?"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats, Ints
from . import wall
from .clocks import NEAR, Clocks, candidates, fit_word
from .codec import COUNTER, N_BEATS, Codec, Sequencer
from .settings import Board, BoardError
from .transports import POLL, connect

N_MEASURING = 400  # beats, a ms apart
N_CHECKING = 20  # the same, if only the echo is in question
ATTEMPTS = 3  # each twice as long as the last, if the machine was too busy
SLOWEST = 1.3  # times as long as was asked, that a known rig takes to play
PATIENCE = 0.25  # of the time-out, for an echo that may never come
# Bursts at uneven times, so that only the right clock finds the answers where it expects them.
ONSETS = 1.4 * np.cumsum([30.0, 53, 71, 47, 83, 59, 43, 77, 61, 49, 67, 57, 45, 73, 51, 63])
BURST = np.arange(0.0, 5.0, 0.05)  # ms from the onset, as the onsets are from the start
BURST_TIMES = np.append(0.0, np.add.outer(ONSETS, BURST))
ANSWER = 8.0  # ms after an onset, within which a spike counts as its answer
SIGNIFICANT = 3.0  # standard deviations


class Ping(NamedTuple):
    """An input that should make a neuron fire, and that neuron's address."""

    event: int
    answer: int


class Heard(NamedTuple):
    """The events that came back from a board."""

    counts: Ints  # their time words
    addresses: Ints
    arrivals: Floats  # ms since the board's clock was restarted

    def only(self, chosen: np.ndarray) -> "Heard":
        return Heard(*(column[chosen] for column in self))

    def in_order(self) -> "Heard":
        """Drop the events from before the clock's restart, which are followed by lower counts."""
        return self.only(self.counts <= np.minimum.accumulate(self.counts[::-1])[::-1])

    def word(self) -> tuple[float, bool] | None:
        """Return fit_word() of the last event of each read, which has waited least."""
        last = self.only(np.diff(self.arrivals, append=np.inf) > 0)
        return fit_word(last.counts.astype(float), last.arrivals)


@dataclass
class Rig:
    """What is known of a board. Of the clocks that cannot be told apart, the first is used."""

    echoes: bool
    clocks: list[Clocks]
    doubt: str = ""  # why the clocks are uncertain, if they are
    latency: float | None = None  # ms, out and back
    n_beats: int = 0  # beats are numbered on from run to run, so that a stale one stands out


def play_and_listen(
    board: Board,
    times: Floats,
    addresses: Ints,
    *,
    word: float,
    duration: float,
    echo: bool = False,
) -> Heard:
    """Play events, taking a unit of the time word as `word` ms, and return what comes back.

    It listens for `duration` ms; or, with `echo`, until the events are all back or stop coming.
    """
    transport = connect(board)
    parts = [Heard(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    with transport.resources:
        try:
            transport.send(Sequencer(word).intervals(times), addresses)
            started = transport.started or 0.0
            n_back = 0
            while True:
                counts, found = transport.receive()
                now = wall.now() - started
                if counts.size:
                    parts.append(Heard(counts, found, np.full(counts.size, now)))
                if echo and (n_new := int(np.isin(found, addresses).sum())):
                    n_back += n_new
                    duration = max(duration, now + PATIENCE * board.timeout)
                is_done = n_back >= addresses.size and addresses[-1] in found
                if now > duration or (echo and is_done) or n_back > 3 * addresses.size:
                    break
                wall.sleep(POLL)
        except OSError as error:
            raise BoardError(
                f"The board at {board.address} failed at first contact: {error}. Check the board "
                "and its server."
            ) from None
    counts, found, arrivals = map(np.concatenate, zip(*parts, strict=True))
    # A counter that is about to wrap reads as just below zero.
    return Heard((counts + COUNTER // 4) % COUNTER - COUNTER // 4, found, arrivals)


def play_bursts(board: Board, address: int, word: float) -> Heard:
    """Send one address in a burst at each of the ONSETS, and return what comes back."""
    addresses = np.full(BURST_TIMES.size, address)
    duration = SLOWEST * (BURST_TIMES[-1] + ANSWER)
    return play_and_listen(board, BURST_TIMES, addresses, word=word, duration=duration).in_order()


def answer_score(times: Floats, onsets: Floats) -> float:
    """Return by how many standard deviations spikes are commoner after the onsets than before."""
    before, at, after = np.searchsorted(times, [onsets - ANSWER, onsets, onsets + ANSWER]).sum(1)
    return float((after - 2 * at + before) / np.sqrt(max(after - before, 1)))


def matching_clocks(known: list[Clocks], word_in: float, ratio: float | None) -> list[Clocks]:
    """Return the known clocks that agree with a measured `word_in`, and word_out / word_in."""
    return [
        c
        for c in known
        if abs(word_in / c.word_in - 1) < NEAR
        and (ratio is None or abs(ratio * c.word_in / c.word_out - 1) < NEAR / 4)
    ]


def as_measured(like: Clocks, word_out: float, word_in: float) -> Clocks:
    """Return clocks with these measured words, and the same server as `like`."""
    ticks = like.server_ticks
    return replace(like, tick_out=word_out / ticks[0], tick_in=word_in / ticks[1])


def measure_with_echo(board: Board, codec: Codec, known: list[Clocks], length: int) -> Rig | None:
    """Measure the clocks with `length` beats, or return None if those are not echoed."""
    times = np.arange(length, dtype=np.float64)
    word = known[0].word_out
    beats = codec.beats(np.arange(length))
    wait = length + board.timeout * (1 if board.echo else PATIENCE)
    heard = play_and_listen(board, times, beats, word=word, duration=wait, echo=True)
    heard = heard.only(codec.is_beat(heard.addresses)).in_order()
    follows = np.diff(heard.addresses) % N_BEATS == 1
    if follows.sum() < length / 2:
        return None
    rig = Rig(echoes=True, clocks=known, n_beats=length)
    if len(known) > 1:
        steps = np.diff(heard.counts)[follows]
        is_typical = np.abs(steps / np.median(steps) - 1) < 0.1  # the others span a gap
        ratio = float(steps[is_typical].mean()) * word
        word_in, is_certain = heard.word() or (known[0].word_in, False)
        rig.clocks = matching_clocks(known, word_in, ratio)
        if not rig.clocks:
            rig.clocks = [as_measured(known[0], word_in * ratio, word_in)]
        rig.doubt = "" if is_certain else "the machine was too busy to measure them well"
    return with_latency(rig, heard)


def with_latency(rig: Rig, heard: Heard) -> Rig:
    """Set the rig's latency to the median delay of these events, and return the rig."""
    rig.latency = float(np.median(heard.arrivals - heard.counts * rig.clocks[0].word_in))
    return rig


def measure_without_echo(board: Board, codec: Codec, known: list[Clocks], ping: Ping | None) -> Rig:
    """Measure the clocks of a board that does not echo.

    Any event shows the monitor's clock. The sequencer's shows in when a neuron answers the `ping`.
    """
    word = known[0].word_out
    heard = play_bursts(board, int(codec.beats(0)) if ping is None else ping.event, word)
    fit = heard.word()
    if not fit or heard.counts.size < ONSETS.size:
        doubt = "it has no echo, and next to nothing was heard from it"
        return Rig(echoes=False, clocks=known, doubt=doubt)
    word_in, is_certain = fit
    near = matching_clocks(known, word_in, ratio=None)
    if not near:
        near = [as_measured(known[0], word * word_in / known[0].word_in, word_in)]
    is_answer = heard.addresses == (ping.answer if ping else -1)
    spikes = np.asarray(heard.counts[is_answer] * near[0].word_in, float)
    scores = np.array([answer_score(spikes, ONSETS * c.word_out / word) for c in near])
    doubt = "" if is_certain else "too few events came in time to measure them well"
    if scores.max() > SIGNIFICANT:
        best = near[int(np.argmax(scores > 0.9 * scores.max()))]  # the likeliest of the good ones
        near = [c for c in near if np.isclose(c.word_out, best.word_out)]
    elif ping is not None and not np.allclose([c.word_out for c in near], near[0].word_out):
        doubt = "it has no echo, and no neuron answered a burst of events"
    return with_latency(Rig(echoes=False, clocks=near, doubt=doubt), heard)


def discover_rig(board: Board, codec: Codec, ping: Ping | None) -> Rig:
    """Find out what the board's settings leave open: whether it echoes, and its clocks."""
    known = candidates(board)
    if board.echo is not None and len(known) == 1:
        return Rig(board.echo, known)
    if board.echo is not False:
        rig = None
        for attempt in range(ATTEMPTS):
            length = (N_MEASURING if len(known) > 1 else N_CHECKING) << attempt
            rig = measure_with_echo(board, codec, known, length=length) or rig
            if not (rig and rig.doubt):
                break
        if rig:
            return rig
    if board.echo:
        raise BoardError(
            f"The board at {board.address} has echoed nothing for {board.timeout:g} ms on channel "
            f"{codec.beat_channel}. Use another beat_channel, or Board(..., echo=False)."
        )
    if len(known) == 1:
        return Rig(echoes=False, clocks=known)
    return measure_without_echo(board, codec, known, ping=ping)
