"""One run's conversation with a board: events and beats go out, and spikes come back."""

import time

import numpy as np

from .._util.arrays import Floats, Ints
from .codec import N_SLOTS, Codec
from .settings import Board, BoardError
from .transports import connect

POLL = 2e-4  # s; the driver has no way to wait for input


class Link:
    """Times are in ms from the run's start, on the stimulus's own clock.

    A sequencer that runs dry puts off all later events. The beats' echoes show by how much,
    so that spikes can still be timed against the stimulus.
    """

    def __init__(self, board: Board, codec: Codec):
        self.board = board
        self.codec = codec
        self.transport = connect(board)
        self.awaited: Floats = np.empty(0)  # the times of the beats that have not come back
        self.n_sent = self.n_echoed = 0
        self.reached = 0.0  # every spike up to this time has been passed on
        self.origin: float | None = None  # the board's clock at the first beat
        self.slip = 0.0
        self.early: tuple[Floats, Ints] = np.empty(0), np.empty(0, np.int64)  # after the last echo
        self.began = self.heard = time.monotonic()

    def failure(self, what: object) -> BoardError:
        return BoardError(
            f"The board at {self.board.address} failed {self.reached:g} ms into the run: {what}. "
            "The spikes up to then can be read. Check the board and its Board(...) settings."
        )

    def send(self, times: Floats, addresses: Ints, beats: Floats) -> None:
        numbers = self.codec.beats(self.n_sent + np.arange(beats.size))
        at = np.searchsorted(times, beats)
        if not self.n_sent:
            self.began = self.heard = time.monotonic()
        self.n_sent += beats.size
        self.awaited = np.append(self.awaited, beats)
        try:
            self.transport.send(np.insert(times, at, beats), np.insert(addresses, at, numbers))
        except OSError as error:
            raise self.failure(error) from None

    def age(self, moment: float) -> float:
        """The ms of real time that have passed since a moment of the run."""
        return (time.monotonic() - self.began) * 1000 - moment - self.slip

    def receive(self) -> tuple[Floats, Ints]:
        """Wait for the next echo of a beat, and return the spikes before it."""
        while True:
            try:
                self.transport.flush()
                times, addresses = self.transport.receive()
            except OSError as error:
                raise self.failure(error) from None
            if times.size and (spikes := self._take(times, addresses)):
                self.heard = time.monotonic()
                return spikes
            if (time.monotonic() - self.heard) * 1000 > self.board.timeout:
                raise self.failure(f"it has echoed nothing for {self.board.timeout:g} ms")
            time.sleep(POLL)

    def _take(self, times: Floats, addresses: Ints) -> tuple[Floats, Ints] | None:
        codec = self.codec
        if not (valid := codec.is_valid(addresses)).all():
            raise self.failure(
                f"it sent {addresses[~valid][0]:#x}, which is no address of the chip"
            )
        channels = codec.channel.decode(addresses)
        is_beat = channels == codec.channel.decode(codec.beats(0))
        echoes, is_spike = times[is_beat], channels < N_SLOTS
        expected = codec.beats(self.n_echoed + np.arange(echoes.size))
        if echoes.size > self.awaited.size or (addresses[is_beat] != expected).any():
            raise self.failure("it echoed events that were not sent, or lost some that were")
        times = np.append(self.early[0], times[is_spike])
        addresses = np.append(self.early[1], addresses[is_spike])
        self.early = times, addresses
        if not echoes.size:
            return None
        self.origin = echoes[0] if self.origin is None else self.origin
        beats, self.awaited = np.split(self.awaited, [echoes.size])
        known = np.append(self.origin + self.reached + self.slip, echoes)
        if (np.diff(known) < -1e-3).any() or (np.diff(times) < 0).any():
            raise self.failure("its clock went backwards")
        done = times <= echoes[-1]
        self.early = times[~done], addresses[~done]
        done &= times > self.origin  # earlier ones are left over from before the run
        moments = np.interp(times[done], known, np.append(self.reached, beats))
        self.n_echoed += echoes.size
        self.reached, self.slip = beats[-1], echoes[-1] - self.origin - beats[-1]
        return moments, addresses[done]
