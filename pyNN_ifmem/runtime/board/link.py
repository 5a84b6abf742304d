"""One run's conversation with a board: events and beats go out, and spikes come back.

A sequencer that runs dry puts off all later events, while the chips run on. So there are two
clocks: the board's, and the stimulus's, which stands still in such a gap. Both are in ms.
"""

from abc import ABC, abstractmethod
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Bools, Floats, Ints
from . import wall
from .clocks import NEAR
from .codec import N_BEATS, Codec, Monitor, Sequencer
from .discovery import Rig
from .settings import Board, BoardError
from .transports import Transport, connect

JITTER = 0.05  # ms by which a beat may be late without there being a gap
DISORDER = 1.0  # ms by which neighbouring events may be out of order
MOST_LOST = 16  # beats in a row
SETTLING = 1 / 8  # of the time-out; without an echo, how long a spike may take to arrive


class Echo(NamedTuple):
    """A beat that has come back."""

    place: int  # among the events that came with it
    on_board: float
    in_stimulus: float


class Link(ABC):
    """Sends one run's events, and returns its spikes with their times on the stimulus's clock."""

    def __init__(self, board: Board, codec: Codec, rig: Rig, is_neuron: Bools, length: float):
        self.board, self.codec, self.rig = board, codec, rig
        self.n_chips = len(is_neuron)
        self.is_neuron = is_neuron  # by chip and row; the other rows fire too, on the same biases
        self.length = length  # of the run
        self.counts: Counter[str] = Counter()  # "foreign", "stale", "in gaps" and "late" events
        self.sequencer = Sequencer(rig.clocks[0].word_out)
        self.monitor = Monitor(rig.clocks[0].word_in, sorted({c.period for c in rig.clocks}))
        self.transport: Transport | None = None
        self.reached = 0.0  # on the stimulus's clock: how far the board is taken to have got
        self.settled = 0.0  # and the time up to which every spike has been passed on
        self.slip = 0.0  # the gaps so far, in all
        self.origin = 0.0  # the board's clock at the stimulus's start
        self.n_sent, self.n_echoed = np.zeros((2, len(codec.emits)), np.int64)  # by chip

    def close(self) -> None:
        if self.transport:
            self.transport.resources.close()

    def failure(self, what: object) -> BoardError:
        """Return the error for a board that has failed in this way during the run."""
        return BoardError(
            f"The board at {self.board.address} failed {self.settled:g} ms into the run: {what}. "
            "The spikes up to then can be read. Check the board and its Board(...) settings."
        )

    @property
    def elapsed(self) -> float:
        """The board's clock, as the wall clock has it."""
        assert self.transport and self.transport.started is not None
        return wall.now() - self.transport.started

    def age(self, moment: float) -> float:
        """Return the ms of real time that have passed since a moment of the stimulus."""
        return self.elapsed - moment - self.slip

    def send(self, times: Floats, addresses: Ints, beats: Floats) -> None:
        """Queue events on the board, with beats among them at the times `beats`."""
        numbers = self.codec.beats(self.rig.n_beats + np.arange(beats.size))
        self.rig.n_beats += beats.size
        self.n_sent += np.bincount(self.codec.receiver(addresses), minlength=self.n_sent.size)
        at = np.searchsorted(times, beats)
        intervals = self.sequencer.intervals(np.insert(times, at, beats))
        addresses = np.insert(addresses, at, numbers)
        if not self.transport:  # only now, since opening it starts the board's clock
            self.transport = connect(self.board)
            self.counts["stale"] += self.transport.n_drained
        try:
            self.transport.send(intervals, addresses)
        except OSError as error:
            raise self.failure(error) from None
        self._note_beats(beats)

    def receive(self) -> tuple[Floats, Ints] | None:
        """Return the new spikes, in order, or None if the board has got no further."""
        assert self.transport
        moment = self.elapsed  # taken first: all that happened well before it is in this read
        try:
            counts, addresses = self.transport.receive()
        except OSError as error:
            raise self.failure(error) from None
        if not addresses.size:  # as most looks find
            return self._take(np.empty(0), addresses, moment)
        kept = self._sort_out(addresses)
        times = self.monitor.times(counts[kept], self.origin + moment)
        return self._take(times, addresses[kept], moment)

    def _sort_out(self, addresses: Ints) -> Bools:
        """Return which events are beats or our neurons' spikes; count echoes and foreign ones."""
        senders, receivers = self.codec.sender(addresses), self.codec.receiver(addresses)
        is_ours = (senders >= 0) & (senders < self.n_chips)
        is_echo = (receivers >= 0) & (receivers < self.n_chips)
        is_beat = self.codec.is_beat(addresses)
        self.n_echoed += np.bincount(receivers[is_echo], minlength=self.n_echoed.size)
        self.counts["foreign"] += int(np.count_nonzero(~(is_ours | is_beat | is_echo)))
        kept = is_beat.copy()
        rows = self.codec.layout.output.decode(addresses[is_ours])
        kept[is_ours] = self.is_neuron[senders[is_ours], rows]
        return kept

    def _outside_gaps(
        self, times: Floats, addresses: Ints, known: tuple[Floats, Floats]
    ) -> tuple[Floats, Ints]:
        """Return the spikes in order and on the stimulus's clock, without those in gaps.

        `known` has the same moments on the board's clock and on the stimulus's. Between two of
        them, any gap is taken to come first.
        """
        on_board, in_stimulus = known
        order = np.argsort(times, kind="stable")
        times, addresses = times[order], addresses[order]
        k = np.searchsorted(on_board, times).clip(1, on_board.size - 1)
        moments = in_stimulus[k] - (on_board[k] - times)
        gaps = np.diff(on_board) - np.diff(in_stimulus)
        is_lost = (moments <= in_stimulus[k - 1]) & (gaps[k - 1] > JITTER)
        self.counts["in gaps"] += int(is_lost.sum())
        return moments[~is_lost], addresses[~is_lost]

    @abstractmethod
    def _note_beats(self, beats: Floats) -> None:
        """Note that beats for these times have just been sent."""

    @abstractmethod
    def _take(self, times: Floats, addresses: Ints, moment: float) -> tuple[Floats, Ints] | None:
        """Return the spikes that are now certain, or None if the board has got no further.

        The events are spikes and beats as they came, and `moment` is when they were read.
        """


class EchoLink(Link):
    """A link to a board that echoes, whose beats show exactly where it is and what each gap was."""

    def __init__(self, board: Board, codec: Codec, rig: Rig, is_neuron: Bools, length: float):
        super().__init__(board, codec, rig, is_neuron=is_neuron, length=length)
        self.awaited: Floats = np.empty(0)  # the times of the beats that have not come back
        self.expected = rig.n_beats  # the number of the first of them
        self.latest: float | None = None  # the board's clock at `reached`
        self.held: tuple[Floats, Ints] = np.empty(0), np.empty(0, np.int64)  # after the last echo
        self.heard: float | None = None  # when the present wait for an echo began
        self.paces: list[float] = []  # of the board's clock against the stimulus's, beat by beat

    @property
    def pace(self) -> float:
        """The board's ms per ms of stimulus: the lower quartile, which rare gaps leave alone."""
        return float(np.quantile(self.paces, 0.25)) if len(self.paces) > 4 else 1.0

    @property
    def is_mistimed(self) -> bool:
        """Whether the board plays at another pace than the clocks in use predict."""
        return abs(self.pace - 1) > NEAR

    def _note_beats(self, beats: Floats) -> None:
        if not self.awaited.size:
            self.heard = self.elapsed
        self.awaited = np.append(self.awaited, beats)

    def _match(self, times: Floats, addresses: Ints) -> list[Echo]:
        """Return the echoes of awaited beats among these events, and count other beats as stale."""
        found: list[Echo] = []
        latest = self.latest
        first = 0  # of the awaited beats, the first that can still come
        for at in np.flatnonzero(self.codec.is_beat(addresses)).tolist():
            k = first + int(addresses[at] - self.expected - first) % N_BEATS
            time = float(times[at])
            if self.latest is None and len(found) == 1:
                # If this one does not follow the run's first echo, that may be an old run's.
                is_astray = k - first > MOST_LOST or time < found[0].on_board
                from_start = int(addresses[at] - self.expected) % N_BEATS
                if is_astray and from_start <= MOST_LOST:
                    found.clear()
                    latest = None
                    first = 0
                    k = from_start
                    self.counts["stale"] += 1
            is_future = latest is not None and time - latest > 1.5 * self.elapsed + DISORDER
            is_past = latest is not None and time < latest
            if k - first > MOST_LOST or k >= self.awaited.size or is_past or is_future:
                self.counts["stale"] += 1
                continue
            found.append(Echo(at, on_board=time, in_stimulus=float(self.awaited[k])))
            latest = time
            first = k + 1
        if self.latest is None and len(found) < min(2, self.awaited.size):
            return []  # one echo alone may be stale
        self.awaited = self.awaited[first:]
        self.expected += first
        return found

    def _take(self, times: Floats, addresses: Ints, moment: float) -> tuple[Floats, Ints] | None:
        has_news, (held_times, held_addresses) = times.size > 0, self.held
        times, addresses = np.append(held_times, times), np.append(held_addresses, addresses)
        n_stale = self.counts["stale"]
        if not (has_news and (found := self._match(times, addresses))):
            self.held = times, addresses
            self.counts["stale"] = n_stale  # they will be looked at again
            if moment - (self.heard or 0.0) > self.board.timeout:
                raise self.failure(f"it has echoed nothing for {self.board.timeout:g} ms")
            return None
        places, on_board, in_stimulus = map(np.array, zip(*found, strict=True))
        is_spike = ~self.codec.is_beat(addresses)
        place = np.arange(times.size)
        if self.latest is None:  # the first echo shows where the run began
            self.origin = self.latest = float(on_board[0] - in_stimulus[0])
            is_old = is_spike & (place < places[0]) & (in_stimulus[0] == 0)
            self.counts["stale"] += int(is_old.sum())
            is_spike &= ~is_old
        # Spikes after the last echo must wait for the next, which shows if they fell in a gap.
        waits = (place > places[-1]) & (times > on_board[-1])
        self.held = times[is_spike & waits], addresses[is_spike & waits]
        is_spike &= ~waits
        is_timely = (times > self.latest - DISORDER) & (times < on_board[-1] + DISORDER)
        self.counts["stale"] += int(np.count_nonzero(is_spike & ~is_timely))
        is_spike &= is_timely
        known = np.append(self.latest, on_board), np.append(self.reached, in_stimulus)
        if len(self.paces) < 100:
            passed, played = map(np.diff, known)
            self.paces += (passed[played > 0] / played[played > 0]).tolist()
        self.latest = float(on_board[-1])
        self.heard = moment
        self.reached = self.settled = float(in_stimulus[-1])
        self.slip = self.latest - self.origin - self.reached
        return self._outside_gaps(times[is_spike], addresses[is_spike], known)


class BlindLink(Link):
    """A link to a board without an echo. The wall clock says where it is, and when it ran dry."""

    def __init__(self, board: Board, codec: Codec, rig: Rig, is_neuron: Bools, length: float):
        super().__init__(board, codec, rig, is_neuron=is_neuron, length=length)
        self.queued = 0.0  # the time of the last beat that was sent
        self.known: tuple[Floats, Floats] = np.zeros(1), np.zeros(1)  # the two clocks
        self.pause = min(1.0, board.loop / 4)  # ms between two looks, if nothing comes
        self.has_begun = False  # whether an event of this run has come

    def _note_beats(self, beats: Floats) -> None:
        gap = max(self.elapsed - self.slip - self.queued, 0.0)
        if self.queued or not self.board.server:  # a server's clock waits for the first event
            self.slip += gap
        self.queued = float(beats[-1])
        on_board, in_stimulus = self.known
        # Moments that are too old to matter are forgotten.
        first = max(int(np.searchsorted(on_board, self.elapsed - 4 * self.board.timeout)) - 1, 0)
        self.known = (
            np.append(on_board[first:], self.queued + self.slip),
            np.append(in_stimulus[first:], self.queued),
        )

    def _stimulus_at(self, moment: float) -> float:
        """Return the stimulus's clock at a moment of the board's."""
        on_board, in_stimulus = self.known
        k = min(max(int(np.searchsorted(on_board, moment)), 1), on_board.size - 1)
        return float(np.clip(in_stimulus[k] - on_board[k] + moment, *in_stimulus[k - 1 : k + 1]))

    def _take(self, times: Floats, addresses: Ints, moment: float) -> tuple[Floats, Ints] | None:
        is_spike = ~self.codec.is_beat(addresses)
        is_timely = (times >= 0) & (times < 1.001 * self.elapsed + DISORDER)
        if not self.has_begun:  # an old run's events come first, and lower times follow them
            later = np.minimum.accumulate(np.where(is_timely, times, np.inf)[::-1])[::-1]
            is_timely &= times <= later + DISORDER
            self.has_begun = bool(is_timely.any())
        self.counts["stale"] += int(np.count_nonzero(is_spike & ~is_timely))
        times, addresses = times[is_spike & is_timely], addresses[is_spike & is_timely]
        # Events come in order, so one that has come settles all before it.
        sure = max(moment - SETTLING * self.board.timeout, times.max(initial=0.0) - DISORDER)
        settled = max(self.settled, self._stimulus_at(sure))
        reached = max(settled, self._stimulus_at(moment - self.pause - (self.rig.latency or 0.0)))
        is_due = reached >= min(self.reached + self.pause, self.queued) > self.reached
        if not (times.size or is_due or settled >= self.queued):
            return None
        is_after = times > self.known[0][-1]  # the queue is dry: in a gap, or past the run's end
        if self.queued < self.length:
            self.counts["in gaps"] += int(is_after.sum())
        moments, addresses = self._outside_gaps(times[~is_after], addresses[~is_after], self.known)
        is_late = moments < self.settled - DISORDER  # the run has gone past them
        self.counts["late"] += int(is_late.sum())
        self.reached = max(self.reached, reached)
        self.settled = settled
        return moments[~is_late], addresses[~is_late]
