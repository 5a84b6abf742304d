"""The transport against the virtual board, over loopback sockets and a pseudo-terminal."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
import tty
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from helpers import LIF, ROUNDED, connect, neurons, poisson, signal, spikes, stdp, weights

import pyNN_ifmem as sim
from pyNN_ifmem.chips import IFMEM
from pyNN_ifmem.hardware import bias_files, transports
from pyNN_ifmem.hardware.board import VirtualBoard, VirtualChip
from pyNN_ifmem.hardware.codec import GO, Codec, Unpacker, pack
from pyNN_ifmem.hardware.server import listen

# A busy machine can hold the host up for longer than its loop.
pytestmark = pytest.mark.filterwarnings("ignore:The host fell behind")


@contextmanager
def served(biases):
    command = [sys.executable, "-I", "-m", "pyNN_ifmem.cli", "board", "--port=0", "--json"]
    with subprocess.Popen([*command, f"--biases={biases}"], stdout=subprocess.PIPE) as process:
        try:
            address = json.loads(process.stdout.readline())["address"]
            yield sim.Board(address, bias_file=biases, timeout=10_000.0), process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    with served(tmp_path_factory.mktemp("board") / "biases.txt") as (settings, _):
        yield settings


@contextmanager
def device_file(biases, tick_out=128e-6, tick_in=128e-6, tamper=lambda now, data: data):
    """The virtual board behind a terminal. Its counter is about to wrap, and records are cut."""
    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    virtual, done = VirtualBoard(biases, Codec(IFMEM)), threading.Event()

    def serve():
        unpack, ticks, unsent = Unpacker(), 0, b""
        while not done.wait(3e-4):
            with suppress(BlockingIOError):
                intervals, addresses = unpack(os.read(master, 65_533))
                total = ticks + np.cumsum(np.append(0, intervals))
                virtual.accept(np.diff(np.rint(total * tick_out * 1000)).astype(int), addresses)
                ticks = total[-1]
            times, addresses = virtual.advance()
            counts = np.rint((times / 1000 - 100.0) / tick_in).astype(int) % 2**32
            unsent += tamper(virtual.step / 10, pack(counts, addresses))
            with suppress(BlockingIOError):
                unsent = unsent[os.write(master, unsent[:4001]) :]

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield dict(address=os.ttyname(slave), bias_file=biases, tick_out=tick_out, tick_in=tick_in)
    finally:
        done.set()
        thread.join()
        os.close(master)
        os.close(slave)


def layered(device, durations=(700.0, 300.0)):
    """Two chips: merged rows and inhibition, then conductances that the first chip drives."""
    sim.setup(device=device)
    first = neurons(8)
    second = sim.Population(5, sim.IF_cond_exp(**LIF))
    connect(poisson(120, 30.0), first, np.random.default_rng(0).uniform(0.02, 0.05, (120, 8)))
    connect(poisson(10, 30.0), first, -0.05, receptor="inhibitory")
    connect(first, second, 0.003, delay=60.0)
    (first + second).record("spikes")
    for duration in durations:
        sim.run(duration)
    return np.array([train.size for train in spikes(first) + spikes(second)])


def test_a_static_network_matches_the_emulator(board):
    expected = layered(None)
    assert expected.min() > 30
    assert layered(board) == pytest.approx(expected, rel=0.05)
    mean, longest = sim.run_report().latency
    assert 0 < mean <= longest
    assert board.address.startswith("tcp://127.0.0.1:")


def test_the_device_file_with_other_ticks_empty_reads_and_a_wrap(tmp_path, monkeypatch):
    expected, read, sizes = layered(None, [1000.0]), os.read, []

    def fitful(descriptor, size):
        if threading.current_thread() is not threading.main_thread():
            return read(descriptor, size)
        sizes.append(size)
        assert not os.get_blocking(descriptor)
        return read(descriptor, size) if len(sizes) % 3 else b""

    with (
        device_file(tmp_path / "biases", 125e-6, 160e-6) as settings,
        monkeypatch.context() as patch,
    ):
        patch.setattr(transports.os, "read", fitful)
        found = layered(sim.Board(**settings, timeout=10_000.0), [1000.0])
    assert found == pytest.approx(expected, rel=0.05)
    assert set(sizes) == {16384}


@ROUNDED
def test_a_plastic_network_learns_the_same_way(board):
    rule = sim.SpikePairRule(20.0, 20.0, 0.003, 0.0015)

    def learn(device):
        sim.setup(device=device)
        inputs, cell = poisson(40, np.linspace(5.0, 60.0, 40)), neurons(tau_m=15.0)
        projection = sim.Projection(inputs, cell, sim.AllToAllConnector(), stdp(rule))
        (inputs + cell).record("spikes")
        projection.record("requested_weight", sampling_interval=500.0)
        sim.run(2000.0)
        final = weights(projection, "requested_weight")
        np.testing.assert_array_equal(signal(projection, "requested_weight")[4], final)
        return final - 0.05, spikes(inputs), spikes(cell)[0]

    (expected, _, reference), (changes, pre, post) = learn(None), learn(board)
    seen = (post + 1.0).round(1)
    exact = [0.1 * rule.weight_change(train.round(1), seen[seen <= 2000]) for train in pre]
    assert changes == pytest.approx(exact, abs=1e-12)
    assert np.corrcoef(changes, expected)[0, 1] > 0.95
    assert post.size == pytest.approx(reference.size, rel=0.05)
    assert np.sum(post > 1500) > 1.15 * np.sum(post < 500)  # the new codes have reached the chip


def test_stored_weights_and_the_bias_file(board):
    programmed = []
    sim.setup(
        device=sim.Board(
            board.address, bias_file=board.bias_file, program=lambda *a: programmed.append(a)
        )
    )
    cells = neurons(2, tau_refrac=4.0)
    connect(poisson(20, 50.0), cells, 0.1)
    sim.store_weights()
    cells.record("spikes")
    sim.run(100.0)
    lines = dict(line.split() for line in board.bias_file.read_text().splitlines())
    assert float(lines["bNSrefr"]) == programmed[0][1]["bNSrefr"] == pytest.approx(1e-10, rel=1e-3)
    assert cells.mean_spike_count() > 2

    def fires(chip, code):
        events = (np.full(40, value) for value in (0, 3, 7, 0, code))
        return chip.advance(30, *events)[0].tolist()

    biases = bias_files.read_biases(board.bias_file, IFMEM)
    writing, reading = VirtualChip(biases), VirtualChip(biases | {"wr": 0})
    assert (fires(writing, 31), fires(reading, 31)) == ([3], [])
    reading.sram = writing.sram
    assert fires(reading, 0) == [3]


def test_the_server_takes_go_and_split_records_and_outlives_nonsense(board):
    layered(board, [1.0])
    host, port = board.server
    with socket.create_connection((host, port + 1)) as client:
        client.sendall(b"__import__('os')._exit(1);" + np.random.default_rng(0).bytes(4001))
    link = transports.connect(board)
    with link.resources:
        link.stimuli.sendall(pack(GO, 0))
        for byte in pack([5000, 7000], [7 << 18 | 1, 7 << 18 | 2]):
            link.stimuli.sendall(bytes([byte]))
        echoes, deadline = {}, time.monotonic() + 10
        while len(echoes) < 2 and time.monotonic() < deadline:
            echoes |= {a & 3: t for t, a in zip(*link.receive(), strict=True) if a >> 18 == 7}
    assert echoes[2] - echoes[1] >= 7.0 - 1e-9
    assert link.monitor.period == pytest.approx(549_755_814, abs=1)


def pacemaker(device):
    sim.setup(device=device)
    cell = neurons(i_offset=1.0)
    cell.record("spikes")
    return cell


def test_an_absent_board(tmp_path):
    (tmp_path / "precious").write_text("data")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for address in (
            f"tcp://127.0.0.1:{unused.getsockname()[1]}",
            tmp_path / "aerfx2_0",
            tmp_path / "precious",
        ):
            pacemaker(sim.Board(str(address), bias_file=None))
            with pytest.raises(sim.BoardError, match="No board can be reached"):
                sim.run(10.0)
            assert sim.get_current_time() == 0
    assert (tmp_path / "precious").read_text() == "data"


def test_a_server_that_says_nothing():
    monitor, stimulus = listen("127.0.0.1", 0)
    with monitor, stimulus:
        pacemaker(
            sim.Board(f"tcp://127.0.0.1:{monitor.getsockname()[1]}", bias_file=None, timeout=100.0)
        )
        with pytest.raises(sim.BoardError, match="echoed nothing for 100 ms"):
            sim.run(10.0)


@pytest.mark.parametrize(
    ("reply", "reason"),
    [(b"", "echoed nothing"), (b"HTTP/1.1 400 Bad", "no address"), (pack(0, 7 << 18), "not sent")],
)
def test_a_board_that_stalls_or_babbles_keeps_its_spikes(tmp_path, reply, reason):
    with device_file(
        tmp_path / "b", tamper=lambda now, data: data if now < 150 else reply
    ) as found:
        cell = pacemaker(sim.Board(**found, timeout=1000.0))
        with pytest.raises(sim.BoardError, match=reason):
            sim.run(5000.0)
    assert 0 < sim.get_current_time() < 150
    assert spikes(cell)[0].size == pytest.approx(sim.get_current_time() / 6.2, abs=2)
    with pytest.raises(sim.BoardError, match="call reset"):
        sim.run(1.0)


def test_a_board_that_disconnects(tmp_path):
    with served(tmp_path / "biases") as (settings, process):
        cell = pacemaker(settings)

        def pull_the_plug():
            while sim.get_current_time() < 100 and process.poll() is None:
                time.sleep(0.01)
            process.kill()

        threading.Thread(target=pull_the_plug).start()
        with pytest.raises(sim.BoardError, match="The spikes up to then can be read"):
            sim.run(60_000.0)
    assert spikes(cell)[0].size > 10


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda cell: cell.record("v"), "spikes only"),
        (lambda cell: connect(cell, cell, delay=2.0), "delay of 2 ms .* 10 ms"),
        (lambda cell: cell.inject(sim.DCSource()), "waveform"),
        (lambda cell: neurons(100), "a board serves 3"),
        (
            lambda cell: sim.Projection(
                poisson(1), cell, sim.AllToAllConnector(), sim.StopLearningSynapse()
            ),
            "neither v",
        ),
    ],
)
def test_what_a_board_cannot_do_is_refused_before_it_is_opened(tmp_path, change, reason):
    change(pacemaker(sim.Board(str(tmp_path / "absent"), bias_file=None)))
    with pytest.raises(sim.ChipResourceError, match=reason):
        sim.run(10.0)
