"""The two ways to a board: its device file, and a pyAex server. Neither ever blocks."""

import os
import socket
from abc import ABC, abstractmethod
from contextlib import ExitStack, suppress

from ..._util.arrays import Ints
from . import wall
from .codec import GO, HOLD, Unpacker, pack
from .settings import Board, BoardError

READ_SIZE = 16384  # the driver refuses a buffer smaller than its next transfer
MOST_READS = 64  # in one go, so that a flood cannot starve the stimuli
HOLD_TIME = 120.0  # ms; the server takes 100 to close the device
POLL = 0.2  # ms; the driver has no way to wait for input


class Transport(ABC):
    """Sends and receives a board's records, without converting their time words."""

    def __init__(self) -> None:
        self.started: float | None = None  # the wall clock when the board's began to count
        self.n_drained = 0  # events that were waiting from before
        self.unpack = Unpacker()
        self.unsent = bytearray()
        self.resources = ExitStack()

    @abstractmethod
    def _open(self, board: Board) -> None:
        """Connect, drop what was waiting, and put all that must be closed into `resources`."""

    @abstractmethod
    def _read(self) -> bytes:
        """Return some of what has come, or raise BlockingIOError."""

    @abstractmethod
    def _write(self, data: bytearray) -> int:
        """Send some of the data and return how much, or raise BlockingIOError."""

    def _drain(self) -> bytes:
        """Return what has come, up to MOST_READS reads."""
        parts: list[bytes] = []
        with suppress(BlockingIOError):
            while len(parts) < MOST_READS and (data := self._read()):
                parts.append(data)
        return b"".join(parts)

    def send(self, intervals: Ints, addresses: Ints) -> None:
        """Queue records, and send as many as the board takes now."""
        self.unsent += pack(intervals, addresses)
        if self.started is None:
            self.started = wall.now()
        self.flush()

    def flush(self) -> None:
        """Send as much of the queue as the board takes now."""
        with suppress(BlockingIOError):
            while self.unsent and (written := self._write(self.unsent[: 16 * READ_SIZE])):
                del self.unsent[:written]

    def receive(self) -> tuple[Ints, Ints]:
        """Send more of the queue, and return the time words and addresses that have come."""
        self.flush()
        return self.unpack(self._drain())


class DeviceFile(Transport):
    """A board on this machine, through its driver. Opening the file restarts the board's clock."""

    def _open(self, board: Board) -> None:
        self.descriptor = os.open(board.address, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY)
        self.resources.callback(os.close, self.descriptor)
        if os.path.isfile(board.address):
            raise OSError("it is an ordinary file, which would be overwritten")
        self.started = wall.now()
        self.n_drained = self.unpack(self._drain())[0].size

    def _read(self) -> bytes:
        return os.read(self.descriptor, READ_SIZE)  # nothing is an empty transfer, not the end

    def _write(self, data: bytearray) -> int:
        return os.write(self.descriptor, data)


class ServerConnection(Transport):
    """A board behind a pyAex server, which has one port for spikes and the next for stimuli."""

    def _open(self, board: Board) -> None:
        assert board.server is not None
        host, port = board.server
        self.spikes, self.stimuli = (
            self.resources.enter_context(socket.create_connection((host, p), board.timeout / 1000))
            for p in (port, port + 1)
        )
        self.has_ended = False
        self.stimuli.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.stimuli.sendall(pack(HOLD, 0))
        self.is_held = True
        self.resources.callback(self._release)
        wall.sleep(HOLD_TIME)
        self.spikes.setblocking(False)
        self.stimuli.setblocking(False)
        self.unpack(self._drain())  # a live monitor, whose events belong to no run

    def _release(self) -> None:
        """End the hold if no event has done so. GO must travel alone, so it is sent only then."""
        if self.is_held:
            with suppress(OSError):
                self.stimuli.send(pack(GO, 0))

    def _read(self) -> bytes:
        data = self.spikes.recv(4 * READ_SIZE)
        self.has_ended = not data
        return data

    def _write(self, data: bytearray) -> int:
        self.is_held = False
        return self.stimuli.send(data)

    def receive(self) -> tuple[Ints, Ints]:
        if self.has_ended:  # only now, so that its last events were passed on
            raise ConnectionError("it closed the connection")
        return super().receive()


def connect(board: Board) -> Transport:
    """Open a transport to the board, and restart its clock. Close its `resources` when done."""
    transport = ServerConnection() if board.server else DeviceFile()
    try:
        transport._open(board)
    except OSError as error:
        transport.resources.close()
        raise BoardError(
            f"No board can be reached at {board.address}: {error}. Check the address and the "
            "cable, start a virtual board with `ifmem board`, or use device=None."
        ) from None
    return transport
