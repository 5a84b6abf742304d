"""The event rate that the host and the virtual board sustain, against bare loopback sockets."""

import json
import socket
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pyNN_ifmem as sim

DURATION = 3000.0  # ms
N_INPUTS, N_CELLS = 96, 32


def through_the_board(board, events_per_second):
    """The events that really passed per second of real time, and the host's mean latency."""
    sim.setup(device=board)
    rate = events_per_second / N_INPUTS / N_CELLS
    inputs = sim.Population(N_INPUTS, sim.SpikeSourcePoisson(rate=rate))
    cells = sim.Population(N_CELLS, sim.IF_curr_exp(tau_refrac=2.0))
    synapse = sim.StaticSynapse(weight=500 / N_INPUTS / rate)
    sim.Projection(inputs, cells, sim.AllToAllConnector(), synapse)
    inputs.record("spikes")
    began = time.perf_counter()
    sim.run(DURATION)
    seconds = time.perf_counter() - began
    return sum(inputs.get_spike_counts().values()) * N_CELLS / seconds, sim.run_report().latency[0]


def through_bare_sockets():
    """Records a second, there and back, with nothing done to them."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        near, far = socket.create_connection(server.getsockname()), server.accept()[0]
    block, began = bytes(16384), time.perf_counter()
    with near, far:
        for sender, receiver in [(near, far), (far, near)] * 2000:
            sender.sendall(block)
            receiver.recv(len(block), socket.MSG_WAITALL)
    return 2000 * len(block) / 8 / (time.perf_counter() - began)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sim.ChipWarning)
    with tempfile.TemporaryDirectory() as folder:
        biases, bare = Path(folder, "biases.txt"), through_bare_sockets()
        command = [sys.executable, "-m", "pyNN_ifmem.cli", "board", "--port=0", "--json"]
        with subprocess.Popen([*command, f"--biases={biases}"], stdout=subprocess.PIPE) as server:
            try:
                board = sim.Board(json.loads(server.stdout.readline())["address"], bias_file=biases)
                for offered in (1e5, 1e6, 2e6, 4e6, 8e6):
                    passed, latency = through_the_board(board, offered)
                    print(
                        f"offered {offered:.0e}/s: passed {passed:.3g}/s, {passed / bare:.1%} of "
                        f"bare sockets, latency {latency:.1f} ms"
                    )
            finally:
                server.kill()
