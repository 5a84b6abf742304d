"""The habits of real rigs: other clocks, no echo, stray events, stalls, and the real bias list."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import LIF, command, connect, neurons, poisson, spikes

import pyNN_ifmem as sim
from pyNN_ifmem.runtime.board.clocks import fit_word
from pyNN_ifmem.runtime.board.codec import COUNTER, Monitor

CUES = np.arange(20.0, 600.0, 70.0)
KNOWN = dict(tick_out=128e-6, tick_in=128e-6, server_ticks=(7.8125, 7.8125))


def relay(device):
    """A cue makes one neuron fire, and its spike another, 15 ms later. A third is a pacemaker."""
    sim.setup(device=device)
    cells, pacemaker = neurons(2, tau_refrac=20.0), neurons(i_offset=1.0)
    cues = sim.Population(1, sim.SpikeSourceArray(spike_times=CUES))
    connect(cues, cells[:1], 3.0)
    connect(cells[:1], cells[1:], 3.0, delay=15.0)
    (cells + pacemaker).record("spikes")
    return cells, pacemaker


def check_relay(device, before_run=lambda: None):
    cells, pacemaker = relay(None)
    sim.run(600.0)
    expected, period = spikes(cells), np.median(np.diff(spikes(pacemaker)[0]))
    assert [train.size for train in expected] == [9, 9]
    cells, pacemaker = relay(device)
    before_run()
    sim.run(600.0)
    np.testing.assert_allclose(spikes(cells), expected, atol=0.31)
    assert spikes(pacemaker)[0].size == pytest.approx(600 / period, abs=2)
    return sim.run_report()


@pytest.mark.parametrize("echo", [True, False])
@pytest.mark.parametrize(("tick", "pyaex"), [(128, False), (128, True), (125, True), (160, True)])
def test_a_servers_clocks_are_measured(rigs, tick, pyaex, echo):
    check_relay(rigs.server(tick=tick * 1e-6, pyaex=pyaex, echo=echo))


@pytest.mark.parametrize(
    ("ticks", "echo", "start"),
    [((125, 160), True, -100.0), ((80, 80), False, 0.0), ((100, 100), True, 2e5)],
)
def test_a_device_files_clocks_are_measured_and_may_wrap(rigs, ticks, echo, start):
    check_relay(rigs.device(ticks=np.multiply(ticks, 1e-6), echo=echo, start=start))


def test_clocks_that_are_set_are_used_and_wrong_ones_are_named(rigs):
    settings = dict(tick_out=160e-6, tick_in=160e-6, server_ticks=(8, 6.25), echo=True)
    board = rigs.server(settings, tick=160e-6, pyaex=True)
    check_relay(board)
    relay(replace(board, server_ticks=(6.25, 6.25)))
    with pytest.warns(sim.ChipWarning, match="reads as 1.28 ms"):
        sim.run(100.0)


def test_a_clock_is_measured_through_delays_and_says_when_it_cannot_be():
    counts = np.arange(400.0) * 1000
    arrivals = counts * 0.8e-3 + 3 + np.random.default_rng(0).exponential(5.0, 400)
    assert fit_word(counts, arrivals) == (pytest.approx(0.8e-3, rel=0.003), True)
    assert not fit_word(counts, np.maximum(arrivals, 100.0))[1]


def test_a_servers_wrap_is_told_from_the_others():
    periods = [COUNTER / ticks for ticks in (8, 7.8125, 6.25)]
    times = np.array([536_000.0, 549_700.0, 549_800.0, 1_200_000.0])
    for time in times:
        counts = np.array([time * 1000 % periods[1]]).astype(int)
        assert Monitor(1e-3, periods).times(counts, time + 90) == pytest.approx(time, abs=0.01)


@pytest.mark.parametrize("echo", [True, False])
def test_stale_and_foreign_events_are_counted_and_ignored(rigs, echo):
    board = rigs.server({"slots": (2, 1)}, slots=(2, 1), stale=3, foreign=2000.0, echo=echo)
    report = check_relay(board)
    assert report.n_stale_events == 3
    assert 1000 < report.n_foreign_events < 2000
    assert "3 stale" in repr(report)


def test_a_ring_that_discards_channel_4(rigs):
    relay(rigs.server(KNOWN, mapper_ring=True))
    with pytest.warns(sim.ChipWarning, match=r"discards channel 4.*slots=\(1, 2\)"):
        sim.run(100.0)
    check_relay(rigs.server(KNOWN | {"slots": (1, 3)}, mapper_ring=True, slots=(1, 3)))


@pytest.mark.parametrize("slots", [(), (4,), (1, 1), (0, 1, 2, 3), [(1, 1)], 1, ["a"]])
def test_impossible_slots(slots):
    with pytest.raises(ValueError, match="slots"):
        sim.Board("tcp://127.0.0.1", slots=slots)


@pytest.mark.parametrize("echo", [True, False])
def test_a_stall_squeezes_no_spikes_into_the_run(rigs, echo):
    with pytest.warns(sim.ChipWarning, match="fell behind"):
        report = check_relay(rigs.server(KNOWN, echo=echo), lambda: rigs.stall(120.0, 800.0))
    assert report.n_spikes_in_gaps == pytest.approx(790 / 6.2, abs=4)


def test_a_board_has_one_set_of_excitatory_biases(rigs):
    def build(**options):
        sim.setup(**options)
        cells = neurons(2)
        for target, scale in ((cells[:1], 0.1), (cells[1:], 0.4)):
            connect(poisson(2), target, 0.1, full_scale=scale)
        return cells

    build()
    assert len(sim.placement().chips) == 1
    cells = build(device=rigs.server())
    assert len(sim.placement().chips) == 2
    connect(poisson(2), cells[:1], 0.1, full_scale=0.2)
    with pytest.raises(sim.ChipResourceError, match="share their biases"):
        sim.run(1.0)


@pytest.mark.parametrize(
    "cell",
    [
        sim.IF_curr_exp(**LIF),
        sim.IF_curr_exp(**LIF | {"v_thresh": -40.0, "v_reset": -70.0, "i_offset": 0.2}),
        sim.DPINeuron(),
    ],
)
def test_the_real_bias_list_is_enough(rigs, cell):
    def counts(device):
        # A board has the curve from codes to charge, which the emulator takes with full_dpi.
        options = {"device": device} if device else {"fidelity": sim.Fidelity(full_dpi=True)}
        sim.setup(chip="ifmem2", **options)
        cells = sim.Population(3, cell)
        connect(poisson(90, 40.0), cells, np.tile(np.linspace(0.02, 0.04, 3), (90, 1)))
        connect(poisson(10, 30.0), cells, -0.04, receptor="inhibitory")
        cells.record("spikes")
        sim.run(1000.0)
        return np.array([train.size for train in spikes(cells)])

    expected, rigs.grain = counts(None), 10.0
    assert expected.max() > 30
    by_hand = isinstance(cell, sim.DPINeuron)  # no bias sets its positive feedback
    board = rigs.server(KNOWN | {"by_hand": by_hand}, strict_biases=not by_hand)
    assert counts(board) == pytest.approx(expected, rel=0.05, abs=1.5)


@pytest.mark.parametrize(
    ("cell", "n_inputs", "needed"),
    [(sim.IF_curr_exp(), 100, "merging"), (sim.IF_cond_exp(), 1, "rev_excitatory0")],
)
def test_what_a_bias_file_cannot_carry_is_warned_of(rigs, cell, n_inputs, needed):
    sim.setup(device=rigs.server(KNOWN))
    connect(poisson(n_inputs), sim.Population(1, cell), 0.01)
    with pytest.warns(sim.ChipWarning, match=f"needs {needed}.*cannot carry"):
        sim.run(1.0)


@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
def test_ifslwta_with_its_wiring_and_its_depression(rigs):
    def counts(device, inhibition=-0.3):
        sim.setup(device=device, chip="ifslwta")
        cells = sim.Population(128, sim.IF_curr_exp(**LIF))
        inputs = poisson(124, 150 + 500 * np.exp(-(((np.arange(124) - 40) / 6) ** 2)))
        synapse = sim.DepressingSynapse(weight=2.0)
        sim.Projection(inputs, cells[:124], sim.OneToOneConnector(), synapse)
        sim.soft_winner_take_all(
            cells, first=0.05, further=0.02, to_inhibitory=0.1, from_inhibitory=inhibition
        )
        cells.record("spikes")
        sim.run(500.0)
        found = np.array([train.size for train in spikes(cells)])
        return [found[30:50].sum(), found[124:].sum(), found.sum()]

    expected, rigs.grain = counts(None), 10.0
    assert counts(None, 0.0)[2] > 1.3 * expected[2] > 100
    assert counts(rigs.server(KNOWN, chip="ifslwta")) == pytest.approx(expected, rel=0.15)


def thirty_two(rate=40.0, **options):
    sim.setup(**options)
    cells = neurons(32)
    connect(poisson(20, rate), cells, 0.08)
    cells.record("spikes")
    return cells


def rates_of(cells):
    sim.reset()
    sim.run(3000.0)
    return np.array([train.size for train in cells.get_data().segments[-1].spiketrains]) / 3


def test_a_virtual_die_is_the_emulators_die(rigs):
    rigs.grain = 20.0
    expected = rates_of(thirty_two(chip="ifmem2", fidelity=sim.Fidelity(mismatch=True), die=3))
    found = rates_of(thirty_two(device=rigs.server(KNOWN, die=3, strict_biases=True)))
    assert expected.std() > 0.1 * expected.mean()
    assert found == pytest.approx(expected, rel=0.03, abs=1.0)


@pytest.mark.slow
@pytest.mark.parametrize(("die", "echo"), [(3, True), (4, False)])
def test_calibration_cuts_the_spread_of_an_unknown_die(rigs, die, echo):
    rigs.grain, goal = 50.0, rates_of(thirty_two()).mean()
    board = rigs.server(KNOWN | {"echo": echo}, die=die, echo=echo, strict_biases=True)
    cells = thirty_two(device=board)
    before = rates_of(cells)
    sim.calibrate()
    after = rates_of(cells)
    assert after.std() / after.mean() < 0.4 * before.std() / before.mean()
    assert after.mean() == pytest.approx(goal, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("echo", [True, False])
def test_the_probe_gives_the_settings_that_work(rigs, capfd, echo):
    habits = dict(tick=160e-6, pyaex=True, slots=(2, 1), mapper_ring=True, foreign=300.0, echo=echo)
    board = rigs.server({"slots": (2, 1)}, **habits)
    thirty_two(device=board)
    sim.run(1.0)
    status, data = command(capfd, "probe", board.address, "--json")
    assert (status, data["echo"], data["tick_in"], data["doubt"]) == (0, echo, 160e-6, None)
    assert 0 <= data["latency"] < 1
    channels = data["channels"]
    assert [c["answered_on"] for c in channels[4:]] == [[], [], [2], []]
    assert [c["echo"] for c in channels[4:]] == [False, echo, echo, echo]
    assert channels[0]["rate"] == pytest.approx(300, rel=0.3)
    suggested = eval(data["board"])
    assert (suggested.slots, suggested.server_ticks) == ((2,), (8.0, 6.25))


def test_the_probe_takes_no_pacemaker_for_an_answer(rigs, capfd):
    rigs.grain, board = 10.0, rigs.server(KNOWN)
    sim.setup(device=board)
    neurons(i_offset=0.5)
    sim.run(1.0)
    data = command(capfd, "probe", board.address, "--json")[1]
    assert data["channels"][0]["rate"] > 1000
    assert [c["answered_on"] for c in data["channels"][4:]] == [[]] * 4
