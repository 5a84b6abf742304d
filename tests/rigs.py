"""Virtual boards for the tests. They run on a simulated clock, so no stall can fail a test."""

import socket
from contextlib import suppress
from types import SimpleNamespace

import numpy as np

import pyNN_ifmem as sim
from pyNN_ifmem.chips import CHIPS
from pyNN_ifmem.runtime.board import transports, wall
from pyNN_ifmem.runtime.board.codec import Codec, Unpacker, pack
from pyNN_ifmem.runtime.board.server import BoardServer
from pyNN_ifmem.runtime.board.virtual_board import Habits, VirtualBoard


class Rigs:
    """Time passes only while the host sleeps or stalls, and the boards are served meanwhile."""

    def __init__(self, patch, folder):
        self.patch, self.biases = patch, folder / "biases.txt"
        self.time, self.grain, self.services, self.sockets = 0.0, 0.5, [], []
        patch.setattr(wall, "now", lambda: self.time)
        patch.setattr(wall, "sleep", self.sleep)
        patch.setattr(wall, "Meanwhile", self.meanwhile)

    def meanwhile(self, work, interval):
        """In place of the host's second thread: `work` is done whenever time passes."""

        def end():
            self.services = [serve for serve in self.services if serve != work]

        return SimpleNamespace(start=lambda: self.services.append(work), end=end)

    def dawdle(self, duration):
        """Take so many ms, as a slow callback does."""
        end = self.time + duration
        while self.time < end:
            self.sleep(0.0)

    def sleep(self, duration):
        for passing in (0.0, 0.0, max(duration, self.grain)):
            self.time += passing
            for serve in self.services:
                serve()

    def close(self):
        for own in self.sockets:
            own.close()

    def _virtual(self, chip="ifmem2", slots=(0, 1, 2), **habits):
        self.virtual = VirtualBoard(self.biases, Codec(CHIPS[chip], slots=slots), Habits(**habits))
        return self.virtual

    def server(self, settings=None, **habits):
        """Behind two ports on loopback."""
        self.served = server = BoardServer(self._virtual(**habits), "127.0.0.1", 0)
        self.services = [lambda: server.serve(0)]
        self.sockets += server.listeners
        return sim.Board(server.address, bias_file=self.biases, **settings or {})

    def device(self, settings=None, ticks=(128e-6, 128e-6), start=0.0, tamper=None, **habits):
        """Behind a device file whose records are cut anywhere, and whose reads may be empty."""
        virtual, path, real = self._virtual(**habits), str(self.biases) + ".device", transports.os

        class Driver:
            O_RDWR, O_NONBLOCK, O_NOCTTY, path = real.O_RDWR, real.O_NONBLOCK, 0, real.path
            waiting, unpack, n_reads = b"", Unpacker(), 0

            def open(self, name, flags):
                assert name == path
                assert flags & real.O_NONBLOCK
                virtual.go()
                return 1000

            def close(self, descriptor):
                virtual.hold()
                self.waiting, self.unpack = b"", Unpacker()

            def write(self, descriptor, data):
                intervals, addresses = self.unpack(bytes(data[:65_533]))
                virtual.accept(intervals * ticks[0] * 1000, addresses)
                return min(len(data), 65_533)

            def read(self, descriptor, size):
                assert size >= 16384
                self.n_reads += 1
                if not self.waiting:
                    raise BlockingIOError
                data = self.waiting[: 4001 * bool(self.n_reads % 5)]
                self.waiting = self.waiting[len(data) :]
                return data

            def serve(self):
                times, addresses = virtual.advance()
                data = pack(np.rint((times / 1000 + start) / ticks[1]) % 2**32, addresses)
                self.waiting += tamper(virtual.step / 10, data) if tamper else data

        driver = Driver()
        self.patch.setattr(transports, "os", driver)
        self.services = [driver.serve]
        return sim.Board(path, bias_file=self.biases, **settings or {})

    def stall(self, at, duration):
        """Hold the host up once, when a run has got so far."""

        def watch():
            if at <= sim.get_current_time():
                self.services.remove(watch)
                for _ in range(int(duration / 10)):
                    self.sleep(10.0)

        self.services.append(watch)

    def pull_the_plug(self, at):
        def watch():
            for client in list(self.served.monitors) * (sim.get_current_time() > at):
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)

        self.services.append(watch)
