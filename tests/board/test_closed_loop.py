"""A board runs on through a run's callbacks. All but one test go by the simulated clock."""

import gc
import json
import signal as signals
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from helpers import (
    EXTREME,
    ROUNDED,
    connect,
    ekv,
    example,
    neurons,
    poisson,
    show,
    source,
    spikes,
    stdp,
    weights,
)

import pyNN_ifmem as sim
from pyNN_ifmem.runtime.board.host import Host

KNOWN = dict(tick_out=128e-6, tick_in=128e-6, server_ticks=(7.8125, 7.8125), echo=True)
MISSES = pytest.mark.filterwarnings("ignore:.*missed its period")


@pytest.fixture
def board(rigs):
    rigs.grain = 2.0
    return rigs.server(KNOWN)


def every(period, act=lambda t: None):
    def callback(t):
        act(t)
        return t + period

    return callback


def once(moment, act):
    """A callback of 20 ms that acts at one of its calls."""
    return every(20.0, lambda t: act() if t == moment else None)


def followers(n=1):
    """Neurons that fire once, within a ms, at each event of 3 nA."""
    cells = neurons(n, tau_refrac=4.0, tau_syn_E=2.0)
    cells.record("spikes")
    return cells


def attractor(device):
    """One cue starts a spike that goes round for ever, through the host."""
    sim.setup(device=device, chip="ifmem2")
    cell = followers()
    connect(source([5.0]), cell, 3.0)
    connect(cell, cell, 3.0, delay=15.0)
    return cell


def metronome(device, synapse=None, **options):
    """A neuron that follows a source of 100 Hz."""
    sim.setup(device=device, chip="ifmem2")
    cell, ticks = followers(), source(np.arange(5.0, 2000.0, 10.0))
    synapse = synapse or sim.StaticSynapse(weight=3.0, delay=1.0)
    return cell, sim.Projection(ticks, cell, sim.AllToAllConnector(), synapse, **options)


@MISSES
@pytest.mark.parametrize("slowness", [0.0, 15.0, 170.0])
def test_an_attractor_lasts_however_slow_the_callback(rigs, board, slowness):
    cell = attractor(board)
    sim.run(600.0)
    expected = spikes(cell)[0]
    assert expected.size > 30
    cell = attractor(board)
    sim.run(600.0, callbacks=[every(20.0, lambda t: rigs.dawdle(slowness))])
    np.testing.assert_allclose(spikes(cell)[0], expected, atol=0.11)
    report = sim.run_report()
    assert (report.loop.restarts, report.n_spikes_in_gaps) == ((), 0)
    assert bool(report.loop.missed) == (slowness > 20)


def test_a_second_run_loses_the_attractor_and_says_so(board):
    cell = attractor(board)
    sim.run(200.0)
    with pytest.warns(sim.ChipWarning, match="has lost the activity.*one run.. with callbacks"):
        sim.run(200.0)
    assert sim.run_report().loop.restarts == (200.0,)
    assert spikes(cell)[0].size > 10


def test_short_runs_are_warned_of_and_long_ones_without_a_loop_are_not(board):
    metronome(board)
    for duration in (150.0, 150.0, 20.0):
        sim.run(duration)
    with pytest.warns(sim.ChipWarning, match="runs as short as these"):
        sim.run(20.0)


def test_the_loop_keeps_up_with_the_clock(rigs, board):
    metronome(board)
    clock = {}

    def work(t):
        clock[t] = rigs.time
        rigs.dawdle(6.0)

    sim.run(400.0, callbacks=[every(20.0, work)])
    assert list(clock) == list(range(0, 401, 20))
    assert np.ptp([wall - t for t, wall in clock.items() if t]) <= 2 * rigs.grain
    report = sim.run_report()
    assert (report.loop.times, set(report.loop.lags)) == (tuple(range(20, 361, 20)), {30.0})
    assert "lag of 30 ms on average" in repr(report)


def test_missed_periods_are_left_out_and_warned_of(rigs, board):
    metronome(board)
    calls = []
    slow = every(20.0, lambda t: (calls.append(t), rigs.dawdle(70.0 * (t == 100))))
    with pytest.warns(sim.ChipWarning, match="missed its period of 20 ms at 120 ms"):
        sim.run(300.0, callbacks=[slow])
    loop = sim.run_report().loop
    assert loop.missed == (120.0, 140.0)
    assert sorted([*calls, 120, 140]) == list(range(0, 301, 20))
    assert loop.longest_lag == pytest.approx(90.0, abs=4.0)


@pytest.mark.parametrize("clear", [False, True])
def test_a_callback_reads_the_spikes_so_far(rigs, board, clear):
    cell, _ = metronome(board)
    seen = {}

    def read(t):
        rigs.dawdle(14.0)  # the board is past another spike by now
        count = cell.get_spike_counts()[cell[0]]
        if t:
            seen[t] = cell.get_data(clear=clear).segments[0].spiketrains[0].magnitude
            assert seen[t].size == count

    sim.run(200.0, callbacks=[every(20.0, read)])
    for t, train in seen.items():
        ticks = np.arange(t - 15.0 if clear else 5.0, t, 10.0)
        np.testing.assert_allclose(train, ticks + 2.5, atol=1.0)
    assert len(seen) == 10


@pytest.mark.filterwarnings("ignore:.*Pulses cannot overlap")
@pytest.mark.parametrize(("lag", "slowness"), [(30.0, 0.0), (30.0, 16.0), (12.0, 0.0)])
def test_a_rate_reaches_the_chip_after_the_lag_that_is_reported(rigs, lag, slowness):
    sim.setup(device=rigs.server(KNOWN | {"lag": lag}))
    cell, inputs = followers(), poisson(50, 0.0)
    connect(inputs, cell, 3.0)
    act = once(100.0, lambda: (rigs.dawdle(slowness), inputs.set(rate=200.0)))
    sim.run(200.0, callbacks=[act])
    loop = sim.run_report().loop
    reported = loop.lags[loop.times.index(100.0)]
    assert reported == pytest.approx(max(lag, slowness + 2 / 3 * lag), abs=1.0)
    assert 1.0 < spikes(cell)[0][0] - 100.0 - reported < 2.5


def test_setting_rates_repeats_no_random_numbers(board):
    sim.setup(device=board)
    inputs = poisson(20, 100.0)
    connect(inputs, neurons(), 0.01)
    inputs.record("spikes")
    sim.run(1000.0, callbacks=[every(20.0, lambda t: inputs.set(rate=100.0 + t % 40 / 100))])
    counts = np.array([np.histogram(train, 50, (10, 1010))[0] for train in spikes(inputs)])[:, :-1]
    assert counts.mean() == pytest.approx(2.0, rel=0.1)
    assert counts.var(axis=1).mean() == pytest.approx(2.0, rel=0.2)


@pytest.mark.parametrize("appends", [False, True])
@pytest.mark.parametrize("slowness", [0.0, 16.0])
def test_spike_times_that_come_too_soon_are_put_off_by_the_lag(rigs, board, appends, slowness):
    sim.setup(device=board)
    cell, cues, listed = followers(), source([]), []
    connect(cues, cell, 3.0)
    cues.record("spikes")

    def cue(t):
        rigs.dawdle(slowness * (t == 60))
        listed[:] = (listed if appends else []) + ([t + 9.0, t + 20.0] if 0 < t <= 100 else [])
        cues.set(spike_times=sim.Sequence(listed))

    sim.run(200.0, callbacks=[every(20.0, cue)])
    loop = sim.run_report().loop
    expected = np.add.outer(np.add(loop.times, loop.lags)[:5], [9.0, 20.0]).ravel()
    np.testing.assert_allclose(spikes(cues)[0], np.sort(expected))
    assert (len(set(loop.lags)) > 1) == bool(slowness)
    if not slowness:
        np.testing.assert_allclose(spikes(cell)[0], expected + 2.5, atol=1.0)
    sim.reset()
    sim.run(200.0)
    assert spikes(cues)[0].tolist() == listed


@pytest.mark.parametrize("has_schedule", [False, True])
def test_a_burst_that_comes_too_soon_is_put_off_whole(board, has_schedule):
    sim.setup(device=board)
    kind = sim.SpikeSourcePoisson(rate=500.0, duration=0.0)
    if has_schedule:
        kind = sim.SpikeSourceInhPoisson(rates=[0.0], times=[0.0])
    cues = sim.Population(20, kind)
    connect(cues, followers(), 0.1)
    cues.record("spikes")
    burst = {"start": 100.0, "duration": 20.0}
    if has_schedule:
        burst = {"rates": [0.0, 500.0, 0.0], "times": [0.0, 100.0, 120.0]}
    sim.run(200.0, callbacks=[once(100.0, lambda: cues.set(**burst))])
    times = np.concatenate(spikes(cues))
    assert times.size == pytest.approx(200, abs=4 * 200**0.5)
    assert (times.min(), times.max()) == pytest.approx((130.0, 150.0), abs=1.0)


def test_spike_times_beyond_the_lag_are_kept_and_can_be_taken_back(board):
    sim.setup(device=board)
    cues = source([125.0, 135.0])
    connect(cues, followers(), 3.0)
    cues.record("spikes")
    sim.run(200.0, callbacks=[once(100.0, lambda: cues.set(spike_times=sim.Sequence([150.0])))])
    assert spikes(cues)[0].tolist() == [125.0, 150.0]  # the first had been sent


@pytest.mark.parametrize("kind", ["static", "scaled", "plastic", "depressing"])
def test_weights_are_set_while_the_board_runs(board, kind):
    rule, bounds = sim.SpikePairRule(20.0, 20.0, 0.0, 0.0), sim.AdditiveWeightDependence(0.0, 3.0)
    synapse = {
        "plastic": stdp(rule, bounds, weight=3.0),
        "depressing": sim.TsodyksMarkramSynapse(weight=3.0, delay=1.0, U=1.0, tau_rec=0.5),
    }.get(kind)
    cell, projection = metronome(board, synapse, full_scale=3.0 if kind == "scaled" else None)
    steps = [
        once(100.0, lambda: projection.set(weight=0.0)),
        once(200.0, lambda: projection.set(weight=3.0)),
    ]
    sim.run(300.0, callbacks=steps)
    ticks = np.r_[5:130:10, 235:300:10]
    np.testing.assert_allclose(spikes(cell)[0], ticks + 2.5, atol=1.0)
    assert sim.run_report().loop.restarts == ()


@EXTREME
def test_a_scale_and_its_gain_are_held_during_the_run(board):
    cell, projection = metronome(board)
    codes = []
    steps = [
        once(20.0, lambda: projection.set(weight=3.0 * 4 / 31)),
        once(40.0, lambda: codes.extend(weights(projection, "code"))),
    ]
    unit = sim.placement().chips[0].biases["I_dac"]
    with pytest.warns(sim.ChipWarning, match="keeps the gain bias.*off by -1.%"):
        sim.run(100.0, callbacks=steps)
    assert (codes, weights(projection, "code").tolist()) == ([4], [31])
    assert spikes(cell)[0].size == 5  # the top code would go on driving it
    error = ekv(4 * unit) / 4 / (ekv(31 * unit) / 31) - 1
    assert sim.run_report().loop.gain_error == pytest.approx(error, rel=1e-6)


def test_a_weight_that_sets_out_from_zero_has_a_gain_for_its_full_scale(board):
    _, projection = metronome(board, sim.StaticSynapse(weight=0.0, delay=1.0), full_scale=3.0)
    sim.run(100.0, callbacks=[once(20.0, lambda: projection.set(weight=3.0))])
    assert 0 < sim.run_report().loop.gain_error < 0.05


@ROUNDED
@MISSES
def test_a_rule_sees_every_spike_however_late(rigs, board):
    sim.setup(device=board)
    rule = sim.SpikePairRule(20.0, 20.0, 0.003, 0.0015)
    inputs, cell = poisson(40, 40.0), neurons(tau_m=15.0)
    projection = sim.Projection(inputs, cell, sim.AllToAllConnector(), stdp(rule))
    (inputs + cell).record("spikes")
    sim.run(600.0, callbacks=[every(20.0, lambda t: rigs.dawdle(150.0 * (t == 200)))])
    seen = (spikes(cell)[0] + 1.0).round(1)
    exact = [0.1 * rule.weight_change(pre.round(1), seen[seen <= 600]) for pre in spikes(inputs)]
    assert seen.size > 20
    assert weights(projection, "requested_weight") - 0.05 == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("plastic", [False, True])
def test_rewiring_in_a_callback(rigs, board, plastic):
    sim.setup(device=board)
    cells, ticks = followers(2), source(np.arange(5.0, 300.0, 10.0))
    synapse = sim.StaticSynapse(weight=3.0, delay=20.0)
    if plastic:
        rule = sim.SpikePairRule(20.0, 20.0, 0.0, 0.0)
        synapse = stdp(rule, sim.AdditiveWeightDependence(0.0, 3.0), weight=3.0, delay=20.0)
    projection = sim.Projection(ticks, cells, sim.FromListConnector([(0, 0)]), synapse)

    def move():
        projection.rewire(add=[(0, 1, 3.0, 20.0)])
        rigs.dawdle(4.0)
        projection.rewire(remove=[(0, 0)])

    sim.run(300.0, callbacks=[once(100.0, move)])
    for train, sent in zip(spikes(cells), (np.r_[5:130:10], np.r_[135:280:10]), strict=True):
        np.testing.assert_allclose(train, sent + 21.5, atol=1.0)
    assert sim.run_report().loop.restarts == ()


def test_a_delay_that_is_shortened_is_kept_from_the_first_spike_on(board):
    sim.setup(device=board)
    cells = followers(2)
    connect(source(np.arange(5.0, 280.0, 20.0)), cells[:1], 3.0)
    relay = connect(cells[:1], cells[1:], 3.0, delay=40.0)
    sim.run(300.0, callbacks=[once(100.0, lambda: relay.set(delay=10.0))])
    first, second = spikes(cells)
    expected = first + np.where(first < 120, 40.0, 10.0) + 1.3
    np.testing.assert_allclose(second, np.sort(expected), atol=1.0)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda cell, _: cell.set(tau_refrac=15.0), "parameters of population"),
        (lambda _, projection: projection.set(weight=3.3), "full_scale that covers"),
        (lambda *_: poisson(5, 100.0), "populations or projections"),
    ],
)
def test_new_biases_pause_the_board_with_a_warning(board, change, named):
    cell, projection = metronome(board)
    with pytest.warns(sim.ChipWarning, match=f"pauses at 130 ms.*{named}"):
        sim.run(300.0, callbacks=[once(100.0, lambda: change(cell, projection))])
    assert sim.run_report().loop.restarts == (130.0,)
    counts = np.histogram(spikes(cell)[0], [0, 130, 300])[0].tolist()
    assert counts == [13, 9 if "parameters" in named else 17]


@pytest.mark.parametrize(
    ("act", "error", "reason"),
    [
        (lambda _: sim.reset(), RuntimeError, "reset.. cannot be called while the board runs"),
        (lambda _: sim.run(1.0), RuntimeError, "during another run"),
        (lambda _: sim.setup(), RuntimeError, "later setup"),
        (lambda _: sim.calibrate(), RuntimeError, "in the middle of a run"),
        (lambda cell: cell.record("v"), sim.ChipResourceError, "spikes only"),
    ],
)
def test_what_a_running_board_refuses(rigs, board, act, error, reason):
    cell, _ = metronome(board)
    with pytest.raises(error, match=reason):
        sim.run(300.0, callbacks=[once(100.0, lambda: act(cell))])
    rigs.dawdle(4.0)
    assert not rigs.virtual.is_running
    assert spikes(cell)[0].size >= 10


def test_the_spikes_after_a_refused_change_come_with_the_next_run(board):
    cell, _ = metronome(board)
    with pytest.raises(sim.ChipResourceError, match="spikes only"):
        sim.run(300.0, callbacks=[once(100.0, lambda: cell.record("v"))])
    assert (sim.get_current_time(), spikes(cell)[0].size) == (100.0, 10)
    cell.record(None)
    cell.record("spikes")
    sim.run_until(300.0)
    np.testing.assert_allclose(spikes(cell)[0], np.r_[5:300:10] + 2.5, atol=1.0)


@EXTREME
@pytest.mark.filterwarnings("ignore:.*keeps the gain bias")
def test_a_short_term_synapse_says_that_its_scale_is_held_and_its_state_ahead(board):
    synapse = sim.TsodyksMarkramSynapse(weight=3.0, delay=1.0, U=1.0, tau_rec=0.5)
    _, projection = metronome(board, synapse)
    steps = [
        once(20.0, lambda: projection.set(weight=3.0 * 4 / 31)),
        once(60.0, lambda: projection.get_state("u")),
    ]
    with (
        pytest.warns(sim.ChipWarning, match="keeps the scale of its earlier weights"),
        pytest.raises(RuntimeError, match="u cannot be read while the board runs"),
    ):
        sim.run(200.0, callbacks=steps)
    assert projection.get_state("u").shape == (1,)  # it can be read again


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_callback_that_fails_leaves_the_board_stopped_and_the_data_whole(rigs, board, error):
    cell, _ = metronome(board)

    def fail():
        rigs.dawdle(100.0)
        raise error

    with pytest.raises(error):
        sim.run(1000.0, callbacks=[once(100.0, fail)])
    rigs.dawdle(4.0)
    assert not (rigs.virtual.is_running or gc.get_freeze_count())
    now = sim.get_current_time()
    assert now == pytest.approx(220.0, abs=3.0)
    assert spikes(cell)[0].size == sim.run_report().n_spikes == 22
    sim.run_until(400.0)
    np.testing.assert_allclose(spikes(cell)[0], np.r_[5:400:10] + 2.5, atol=1.0)


def test_ctrl_c_in_the_hosts_loop_loses_no_spike(rigs, board, monkeypatch):
    cell, _ = metronome(board)
    learn, pressed = Host._learn, []

    def interrupted(host, *arguments):
        if host.now > 1000 and not pressed:
            pressed.append(signals.raise_signal(signals.SIGINT))
        learn(host, *arguments)

    monkeypatch.setattr(Host, "_learn", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sim.run(1000.0, callbacks=[every(20.0)])
    assert sim.get_current_time() == 150.0
    assert spikes(cell)[0].size == 15


def test_a_board_that_fails_during_a_callback(rigs, board):
    cell, _ = metronome(board)

    def unplug():
        rigs.dawdle(10.0)
        rigs.pull_the_plug(0.0)
        rigs.dawdle(10.0)

    with pytest.raises(sim.BoardError, match="The spikes up to then can be read"):
        sim.run(1000.0, callbacks=[once(100.0, unplug)])
    assert spikes(cell)[0].size == 11


@MISSES
def test_a_board_without_an_echo_needs_a_short_timeout(rigs):
    def run(**settings):
        cell, projection = metronome(rigs.server(KNOWN | {"echo": False} | settings, echo=False))
        sim.run(600.0, callbacks=[once(100.0, lambda: projection.set(weight=0.0))])
        return spikes(cell)[0].size, sim.run_report().loop

    rigs.grain = 1.0
    n_spikes, loop = run(timeout=60.0)
    assert (n_spikes, loop.missed, loop.longest_lag) == (13, (), 30.0)
    with pytest.warns(sim.ChipWarning, match="without an echo.*shorter timeout"):
        assert run()[1].longest_lag > 200


@pytest.mark.filterwarnings("ignore:The host fell behind", "ignore:.*missed its period")
def test_a_real_thread_routes_spikes_while_a_callback_computes(tmp_path):
    """Only what no stall can change is asked for: the callback waits for the board, and no time."""
    command = [sys.executable, "-I", "-m", "pyNN_ifmem.cli", "board", "--port=0", "--json"]
    command.append(f"--biases={tmp_path / 'b'}")
    usual, routed = (threading.active_count(), sys.getswitchinterval()), []

    def compute():
        stream, patience = sim.simulator.state.device.stream, time.monotonic() + 60
        while stream.settled < 3000 and time.monotonic() < patience:
            pass
        routed.append(stream.link.n_sent.sum() if stream.link else np.inf)
        assert (sim.get_current_time(), stream.settled >= 3000) == (20.0, True)

    with subprocess.Popen(command, stdout=subprocess.PIPE) as board:
        try:
            address = json.loads(board.stdout.readline())["address"]
            sim.setup(device=sim.Board(address, bias_file=tmp_path / "b", timeout=6e4, **KNOWN))
            pacemaker, cell = neurons(tau_refrac=4.0, tau_syn_E=2.0, i_offset=0.4), followers()
            connect(pacemaker, cell, 3.0, delay=40.0)
            sim.run(600.0, callbacks=[once(20.0, compute)])
        finally:
            board.kill()
    assert routed[0] > 5
    assert np.count_nonzero(spikes(cell)[0] < 300) > 5
    assert (threading.active_count(), sys.getswitchinterval()) == usual


@pytest.mark.experiment
@pytest.mark.parametrize("on_board", [False, True])
def test_the_example_balances_its_pole_unless_its_wiring_is_shuffled(rigs, on_board):
    script, rigs.grain = example("pole_balancer"), 4.0
    results = script.experiment(rigs.server(KNOWN) if on_board else None)
    (wired, report), (shuffled, _) = results.values()
    assert (wired.has_fallen, wired.t, shuffled.has_fallen) == (False, 10_000, True)
    assert np.abs(wired.history).max(axis=0)[2] < np.radians(12.0)
    if on_board:
        assert (report.loop.longest_lag, report.loop.missed) == (30.0, ())
    show(script, results)


@pytest.mark.experiment
@MISSES
def test_the_examples_pole_does_not_wait_for_a_slow_controller(rigs):
    script, rigs.grain = example("pole_balancer"), 4.0
    controller = script.Controller(*script.build(rigs.server(KNOWN), is_shuffled=False))
    sim.run(4000.0, callbacks=[controller, every(20.0, lambda t: rigs.dawdle(300.0))])
    assert controller.world.has_fallen
