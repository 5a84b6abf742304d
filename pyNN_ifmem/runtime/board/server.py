"""The virtual board behind the two ports of a pyAex server. What arrives is only ever events."""

import select
import socket
import sys
from contextlib import suppress

import numpy as np

from ...exceptions import FileFormatError
from .codec import HOLD, Unpacker, pack
from .virtual_board import VirtualBoard

LONGEST_QUEUE = 1 << 20  # events; beyond that, the sender has to wait
LARGEST_BACKLOG = 1 << 26  # bytes that a monitor may leave unread before it is dropped
PAUSE = 3e-4  # s


def listen(host: str, port: int) -> list[socket.socket]:
    """Two neighbouring ports; with 0, any two that are free."""
    for attempts_left in reversed(range(1 if port else 50)):
        monitor = socket.create_server((host, port))
        try:
            return [monitor, socket.create_server((host, monitor.getsockname()[1] + 1))]
        except (OSError, OverflowError):
            monitor.close()
            if not attempts_left:
                break
    raise OSError(f"Ports {port} and {port + 1} of {host} are not both free. Use another --port.")


class BoardServer:
    def __init__(self, board: VirtualBoard, host: str, port: int):
        self.board, self.clocks = board, board.habits.clocks
        self.listeners = listen(host, port)
        self.address = "tcp://{}:{}".format(*self.listeners[0].getsockname())
        self.monitors: dict[socket.socket, bytearray] = {}
        self.senders: dict[socket.socket, Unpacker] = {}

    def serve_forever(self) -> None:
        while True:
            self.serve(PAUSE if self.board.is_running or any(self.monitors.values()) else 1.0)

    def serve(self, pause: float) -> None:
        """Take what has come, within so many s, and pass on what the board has done."""
        senders = list(self.senders) if self.board.n_queued < LONGEST_QUEUE else []
        for ready in select.select([*self.listeners, *self.monitors, *senders], [], [], pause)[0]:
            try:
                self.attend(ready)
            except (OSError, FileFormatError) as error:
                print(f"ifmem board: {error}", file=sys.stderr, flush=True)
                for client in [] if ready in self.listeners else {ready, *self.monitors}:
                    self.drop(client)
        times, addresses = self.board.advance()
        words = np.floor(times / (self.clocks.word_in * 1000) % self.clocks.period + 1e-3)
        self.broadcast(pack(words, addresses))

    def attend(self, ready: socket.socket) -> None:
        if ready in self.listeners:
            client = ready.accept()[0]
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if ready is self.listeners[0]:
                self.monitors[client] = bytearray()
            else:
                self.senders[client] = Unpacker()
            return
        data = b""
        with suppress(ConnectionError):
            data = ready.recv(1 << 18)
        if not data:
            self.drop(ready)
        elif ready in self.senders:
            intervals, addresses = self.senders[ready](data)
            first, waits = 0, intervals.astype(float) * (self.clocks.word_out * 1000)
            for marker in np.flatnonzero(intervals >= HOLD).tolist():
                self.board.accept(waits[first:marker], addresses[first:marker])
                (self.board.hold if intervals[marker] == HOLD else self.board.go)()
                first = marker + 1
            self.board.accept(waits[first:], addresses[first:])

    def drop(self, client: socket.socket) -> None:
        client.close()
        self.monitors.pop(client, None)
        if self.senders.pop(client, None) and not self.senders:
            self.board.hold()

    def broadcast(self, data: bytes) -> None:
        for client, backlog in list(self.monitors.items()):
            backlog += data
            try:
                del backlog[: client.send(backlog) if backlog else 0]
            except BlockingIOError:
                if len(backlog) > LARGEST_BACKLOG:
                    self.drop(client)
            except OSError:
                self.drop(client)
