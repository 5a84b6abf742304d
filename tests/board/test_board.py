"""The host against the virtual board."""

import json
import socket
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import LIF, ROUNDED, connect, neurons, poisson, signal, spikes, stdp, weights

import pyNN_ifmem as sim
from pyNN_ifmem.chips import IFMEM
from pyNN_ifmem.runtime.board import bias_files, transports
from pyNN_ifmem.runtime.board.codec import GO, pack
from pyNN_ifmem.runtime.board.server import listen
from pyNN_ifmem.runtime.board.virtual_chip import SynapseEvents, VirtualChip

BY_HAND = {"by_hand": True}


@pytest.fixture
def board(rigs):
    rigs.grain = 2.0
    return rigs.server(BY_HAND | {"tick_out": 128e-6, "tick_in": 128e-6})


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


@pytest.mark.filterwarnings("ignore:The (host fell behind|clocks of)")
def test_the_command_serves_in_real_time(tmp_path):
    """Only what no stall can change is asked for: the intervals that no gap cuts."""
    command = [sys.executable, "-I", "-m", "pyNN_ifmem.cli", "board", "--port=0", "--json"]
    command += [f"--biases={tmp_path / 'b'}", "--pyaex", "--slots=1", "--stale=2", "--foreign=500"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            address = json.loads(process.stdout.readline())["address"]
            ticks = dict(tick_out=128e-6, tick_in=128e-6, server_ticks=(8, 6.25), echo=True)
            cell = pacemaker(
                sim.Board(address, bias_file=tmp_path / "b", timeout=6e4, slots=[1], **ticks)
            )
            sim.run(500.0)
        finally:
            process.kill()
    assert np.median(np.diff(spikes(cell)[0])) == pytest.approx(6.2, abs=0.11)
    assert sim.run_report().n_foreign_events > 100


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
    sim.setup(device=replace(board, program=lambda *a: programmed.append(a)))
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
        return chip.advance(30, SynapseEvents(*events))[0].tolist()

    biases = bias_files.read_biases(board.bias_file, IFMEM)
    writing, reading = VirtualChip(biases), VirtualChip(biases | {"wr": 0})
    assert (fires(writing, 31), fires(reading, 31)) == ([3], [])
    reading.sram = writing.sram
    assert fires(reading, 0) == [3]


def test_the_server_takes_go_and_split_records_and_outlives_nonsense(board, rigs):
    layered(board, [1.0])
    host, port = board.server
    with socket.create_connection((host, port + 1)) as client:
        client.sendall(b"__import__('os')._exit(1);" + np.random.default_rng(0).bytes(4001))
        rigs.sleep(1.0)
    rigs.sleep(1.0)
    link = transports.connect(board)
    with link.resources:
        for byte in pack([GO, 5000, 7000], [0, 7 << 18 | 1, 7 << 18 | 2]):
            link.stimuli.sendall(bytes([byte]))
        rigs.sleep(50.0)
        echoes = {a & 3: t for t, a in zip(*link.receive(), strict=True) if a >> 18 == 7}
    assert echoes[2] - echoes[1] == 7000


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


def test_a_server_that_says_nothing(rigs):
    monitor, stimulus = listen("127.0.0.1", 0)
    with monitor, stimulus:
        board = sim.Board(f"tcp://127.0.0.1:{monitor.getsockname()[1]}", bias_file=None)
        pacemaker(replace(board, echo=True, timeout=100.0))
        with pytest.raises(sim.BoardError, match="echoed nothing for 100 ms"):
            sim.run(10.0)
        pacemaker(board)
        with pytest.warns(sim.ChipWarning, match="next to nothing was heard"):
            sim.run(10.0)


@pytest.mark.parametrize("reply", [b"", b"HTTP/1.1 400 Bad", pack(0, 7 << 18)])
def test_a_board_that_stalls_or_babbles_keeps_its_spikes(rigs, reply):
    settings = dict(tick_out=128e-6, tick_in=128e-6, timeout=300.0)
    cell = pacemaker(rigs.device(settings, tamper=lambda now, data: data if now < 150 else reply))
    with pytest.raises(sim.BoardError, match="echoed nothing"):
        sim.run(5000.0)
    assert 140 < sim.get_current_time() < 150
    assert spikes(cell)[0].size == pytest.approx(sim.get_current_time() / 6.2, abs=2)
    with pytest.raises(sim.BoardError, match="call reset"):
        sim.run(1.0)


@pytest.mark.parametrize("echo", [True, False])
def test_a_board_that_disconnects(rigs, echo):
    cell = pacemaker(rigs.server(echo=echo))
    rigs.pull_the_plug(100.0)
    with pytest.raises(sim.BoardError, match="The spikes up to then can be read"):
        sim.run(60_000.0)
    assert spikes(cell)[0].size > 10


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda cell: cell.record("v"), "spikes only"),
        (lambda cell: connect(cell, cell, delay=2.0), "delay of 2 ms .* 10 ms"),
        (lambda cell: cell.inject(sim.DCSource()), "waveform"),
        (lambda cell: neurons(100), "the board has 3 slots"),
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
