"""The virtual board behind the two ports of a pyAex server. What arrives is only ever events."""

import select
import socket
import sys
from contextlib import suppress

import numpy as np

from ..._util.arrays import Ints
from ...exceptions import FileFormatError
from .codec import HOLD, Unpacker, pack
from .virtual_board import VirtualBoard

LONGEST_QUEUE = 1 << 20  # events; beyond that, the sender has to wait
LARGEST_BACKLOG = 1 << 26  # bytes that a monitor may leave unread before it is dropped
PAUSE = 3e-4  # s


def listen(host: str, port: int) -> list[socket.socket]:
    """Return listening sockets on `port` and the next; with 0, on any two neighbours."""
    for _ in range(1 if port else 50):
        monitor = socket.create_server((host, port))
        try:
            return [monitor, socket.create_server((host, monitor.getsockname()[1] + 1))]
        except (OSError, OverflowError):
            monitor.close()
    raise OSError(f"Ports {port} and {port + 1} of {host} are not both free. Use another --port.")


class BoardServer:
    """Serves a virtual board. Monitors on one port get its events, and senders use the next."""

    def __init__(self, board: VirtualBoard, host: str, port: int):
        self.board = board
        self.clocks = board.habits.clocks
        self.listeners = listen(host, port)
        self.address = "tcp://{}:{}".format(*self.listeners[0].getsockname())
        self.monitors: dict[socket.socket, bytearray] = {}  # with what each has yet to be sent
        self.senders: dict[socket.socket, Unpacker] = {}

    def serve_forever(self) -> None:
        while True:
            is_busy = self.board.is_running or any(self.monitors.values())
            self.serve(PAUSE if is_busy else 1.0)

    def serve(self, pause: float) -> None:
        """Take what has come, within so many s, and pass on what the board has done."""
        senders = list(self.senders) if self.board.n_queued < LONGEST_QUEUE else []
        readable, _, _ = select.select([*self.listeners, *self.monitors, *senders], [], [], pause)
        for ready in readable:
            try:
                self.attend(ready)
            except (OSError, FileFormatError) as error:
                print(f"ifmem board: {error}", file=sys.stderr, flush=True)
                if ready not in self.listeners:  # the monitors go too, so that the host notices
                    for client in {ready, *self.monitors}:
                        self.drop(client)
        times, addresses = self.board.advance()
        words = np.floor(times / (self.clocks.word_in * 1000) % self.clocks.period + 1e-3)
        self.broadcast(pack(words, addresses))

    def attend(self, ready: socket.socket) -> None:
        """Accept a new client, or read from one."""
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
            self.play(*self.senders[ready](data))

    def play(self, intervals: Ints, addresses: Ints) -> None:
        """Queue a sender's events on the board, and obey the commands among them."""
        waits = intervals.astype(float) * (self.clocks.word_out * 1000)  # us
        first = 0
        for command in np.flatnonzero(intervals >= HOLD).tolist():
            self.board.accept(waits[first:command], addresses[first:command])
            if intervals[command] == HOLD:
                self.board.hold()
            else:
                self.board.go()
            first = command + 1
        self.board.accept(waits[first:], addresses[first:])

    def drop(self, client: socket.socket) -> None:
        """Close a client's connection, and hold the board if it was the last sender."""
        client.close()
        self.monitors.pop(client, None)
        if self.senders.pop(client, None) and not self.senders:
            self.board.hold()

    def broadcast(self, data: bytes) -> None:
        """Send every monitor as much as it takes, and drop those that are too far behind."""
        for client, backlog in list(self.monitors.items()):
            backlog += data
            if not backlog:
                continue
            try:
                n_sent = client.send(backlog)
                del backlog[:n_sent]
            except BlockingIOError:
                if len(backlog) > LARGEST_BACKLOG:
                    self.drop(client)
            except OSError:
                self.drop(client)
