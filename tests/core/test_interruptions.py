"""Ctrl-C, calls that fail, and calls from rules, callbacks and other threads."""

import os
import re
import resource
import signal
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest
from helpers import connect, neurons, poisson, source, spikes, stdp, succeeds_apart, weights
from helpers import signal as samples
from pyNN import errors
from random_scripts import Tally, World, assert_same

import pyNN_ifmem as sim

pytestmark = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")

PACKAGE = os.path.dirname(sim.__file__)
# `make test` tries one line in so many, and `make test-slow` every line, in several parts.
STRIDE, SLOW_PARTS = 37, 4


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell's background jobs are started with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def by_signal():
    signal.raise_signal(signal.SIGINT)


def by_exception():
    raise KeyboardInterrupt


def is_interrupted(call, tried, is_chosen, interrupt):
    """Make the call, with Ctrl-C at the first of some lines of the package not yet tried."""

    def trace(frame, event, argument):
        if not frame.f_code.co_filename.startswith(PACKAGE):
            return None
        line = frame.f_code, frame.f_lineno
        if event == "line" and is_chosen(frame) and line not in tried:
            tried.add(line)
            sys.settrace(None)
            interrupt()
        return trace

    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(None)
    return False


def script(call, path):
    """`call` makes each call of the package."""
    fidelity = sim.Fidelity(limits=False, bus=True, mismatch=True, noise=True)
    world, rng = World(dict(fidelity=fidelity)), sim.NumpyRNG(1)
    cells, made = world.populations, world.projections

    def uniform(low, high):
        return sim.RandomDistribution("uniform", (low, high), rng=rng)

    def project(synapse):
        connector = sim.FixedProbabilityConnector(0.8, rng=rng)
        label = str(len(made))
        call(lambda: made.append(sim.Projection(inputs, cells[0], connector, synapse, label=label)))

    for celltype in (
        sim.IF_curr_exp(i_offset=1.2, tau_m=uniform(19, 21)),
        sim.SpikeSourcePoisson(rate=500.0),
        sim.SpikeSourceArray(spike_times=np.arange(0.55, 60, 3)),
    ):
        label = f"cells{len(cells)}"
        call(lambda kind=celltype, label=label: cells.append(sim.Population(2, kind, label=label)))
    inputs, current = cells[1] + cells[2], sim.NoisyCurrentSource(stdev=0.3)
    project(stdp(delay=uniform(1, 5), dendritic_delay_fraction=0.5, write_back_period=4.0))
    project(stdp(Tally(), rounding="stochastic"))
    project(sim.MultiQuantalSynapse(weight=uniform(0.1, 0.2), n=2, tau_rec=3.0))
    project(sim.BistableSTDPSynapse(weight=0.05, w_max=0.1))
    for step in (
        lambda: cells[0].inject(current),
        lambda: cells[0].record(["spikes", "v", "isyn_exc"]),
        lambda: inputs.record("spikes"),
        lambda: made[0].record("weight"),
        lambda: sim.run_until(8.0),
        lambda: sim.reset(keep_weights=True),
        lambda: sim.run_until(8.0),
        lambda: cells[0].set(tau_syn_E=uniform(2, 3)),
        lambda: cells[0].initialize(v=uniform(-56, -52)),
        lambda: cells[1].set(rate=400.0),
        lambda: made[0].set(delay=uniform(8, 20), weight=uniform(0.01, 0.09), tau_plus=9.0),
        lambda: made[2].initialize(u=0.5),
        lambda: setattr(made[3], "learning", False),
        lambda: sim.save_checkpoint(path),
        lambda: sim.run_until(9.0),
        lambda: sim.load_checkpoint(path),
        lambda: sim.run_until(20.0),
        lambda: cells[0].get_data(),
        lambda: inputs.get_data(clear=True),
        lambda: sim.save_image(path),
        lambda: sim.run_until(30.0, [lambda t: (t // 5 + 1) * 5]),
    ):
        call(step)
    return world.results()


def stubbornly(counts, is_chosen, interrupt):
    """A way to make calls: again and again, until no chosen line is left to interrupt."""

    def call_until_done(call):
        tried = set()
        while is_interrupted(call, tried, is_chosen, interrupt):
            counts.append(1)

    return call_until_done


@pytest.mark.parametrize(
    ("interrupt", "offset", "stride"),
    [
        (by_signal, 0, STRIDE),
        (by_exception, STRIDE // 2, STRIDE),
        *(
            pytest.param([by_signal, by_exception][k % 2], k, SLOW_PARTS, marks=pytest.mark.slow)
            for k in range(SLOW_PARTS)
        ),
    ],
)
# Stopped on its way out of a `with`, a ZipFile complains when it is collected.
@pytest.mark.filterwarnings("ignore:.*ZipFile.__del__:pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_at_any_line_leaves_a_network_that_goes_on_to_the_same_result(
    tmp_path, interrupt, offset, stride
):
    counts = []
    call = stubbornly(counts, lambda frame: frame.f_lineno % stride == offset, interrupt)
    expected = script(lambda call: call(), tmp_path / "saved")
    assert_same(script(call, tmp_path / "saved"), expected)
    assert len(counts) * stride > 3000
    assert expected["cells0", 1, 0].size


def shrunk_and_calibrated(call):
    sim.setup(1.0, fidelity="silicon", die=1)
    cells = neurons(2, "cells", tau_m=[20.0, 20.4], i_offset=[0.1, 0.15])
    synapses = connect(poisson(2, 200.0), cells, 0.1)
    cells.record("spikes")
    sim.run(20.0)
    sim.reset()
    call(sim.shrink)
    call(sim.calibrate)
    sim.run(100.0)
    return [repr(sim.placement()).count("\n"), *map(list, spikes(cells)), list(weights(synapses))]


@pytest.mark.parametrize(
    ("offset", "stride"),
    [(5, STRIDE), *(pytest.param(k, 2, marks=pytest.mark.slow) for k in range(2))],
)
def test_ctrl_c_in_shrink_or_calibrate_changes_nothing(offset, stride):
    """The lines are those of the two tools, and of all that they change in the user's network."""
    files = re.compile(r"/(tools/|network/network|runtime/simulation|populations/|simulator)")

    def is_chosen(frame):
        return frame.f_lineno % stride == offset and files.search(frame.f_code.co_filename)

    counts, expected = [], shrunk_and_calibrated(lambda call: call())
    assert shrunk_and_calibrated(stubbornly(counts, is_chosen, by_signal)) == expected
    assert len(counts) * stride > 500 and expected[1]


def test_ctrl_c_stays_out_of_a_rule():
    class Counts(sim.PlasticityRule):
        calls = 0

        def on_pre(self, s):
            Counts.calls += 1
            if s.t == 3.0:
                by_signal()
            return 0.1

    projection = sim.Projection(
        source([1, 3, 5, 50]), neurons(), sim.AllToAllConnector(), stdp(Counts())
    )
    with pytest.raises(KeyboardInterrupt):
        sim.run(100.0)
    assert sim.get_current_time() < 50
    sim.run_until(100.0)
    assert Counts.calls == 4
    assert weights(projection, "requested_weight") == pytest.approx([0.09])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_ctrl_c_stops_a_rule_that_never_returns():
    class Hangs(sim.PlasticityRule):
        def on_pre(self, s):
            for _ in range(1000):
                by_signal()
            pytest.fail("It was not stopped.")

    sim.Projection(source([1.0]), neurons(), sim.AllToAllConnector(), stdp(Hangs()))
    with pytest.raises(KeyboardInterrupt):
        sim.run(100.0)


def test_a_rule_that_fails_loses_that_spike_alone():
    class Fails(sim.PlasticityRule):
        def on_pre(self, s):
            return 0.1 if s.t != 1.2 else 1 / 0

    pre = source([1.0, 1.2, 1.4, 50.0])
    projection = sim.Projection(pre, neurons(), sim.AllToAllConnector(), stdp(Fails()))
    with pytest.raises(ZeroDivisionError):
        sim.run(100.0)
    sim.run_until(100.0)
    assert weights(projection, "requested_weight") == pytest.approx([0.08])


def test_a_refused_call_leaves_the_generator_and_the_labels_alone():
    def build(with_refusals):
        sim.setup()
        rng, cells = sim.NumpyRNG(3), neurons(20)
        number = int(cells.label.removeprefix("population"))
        connector = sim.FixedProbabilityConnector(0.5, rng=rng)
        wrong = sim.RandomDistribution("uniform", (-2, -1), rng=rng)
        for refused in (
            lambda: sim.Projection(cells, cells, connector, sim.StaticSynapse(delay=wrong)),
            lambda: neurons(5, tau_m=wrong),
            lambda: cells.set(cm=wrong),
        ) * with_refusals:
            with pytest.raises((errors.ConnectionError, errors.InvalidParameterValueError)):
                refused()
        assert neurons().label == f"population{number + 1}"
        return sim.Projection(cells, cells, connector).get("delay", "list")

    assert build(True) == build(False)


def test_a_call_on_an_assembly_is_refused_as_a_whole():
    cells = neurons(2)
    both = cells + poisson(2)
    for call in (lambda: both.initialize(v=-55.0), lambda: both.record("v")):
        with pytest.raises((errors.NonExistentParameterError, errors.RecordingError)):
            call()
    with pytest.raises(TypeError):
        both.inject(sim.DCSource(amplitude=1.0))
    sim.run(1.0)
    assert not cells.get_data().segments[0].analogsignals
    cells.record("v")
    sim.run(1.0)
    assert samples(cells, "v")[-1] == pytest.approx(-65.0, abs=1e-3)


def test_a_refused_run_leaves_the_recording_alone(ideal):
    poisson(1000, 1000.0).record("spikes")
    cells = sim.Population(1, sim.IF_curr_exp(i_offset=0.5))
    cells.record("v", sampling_interval=10.0)
    sim.run(20.0)
    with pytest.raises(MemoryError):
        sim.run(1e9)
    sim.run(30.0)
    assert samples(cells, "v")[:, 0] == pytest.approx(-55 - 10 * np.exp(-np.arange(6) / 2))


@pytest.mark.parametrize("as_assembly", [False, True])
def test_a_failed_write_with_clear_keeps_the_data(tmp_path, as_assembly):
    def work():
        cells = neurons(2, i_offset=0.5)
        cells.record(["spikes", "v"])
        sim.run(200.0)
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))  # a full disk
        with pytest.raises(OSError):
            writer = sim.Assembly(cells) if as_assembly else cells
            writer.write_data(str(tmp_path / "cells.pkl"), clear=True)
        assert spikes(cells)[0].size > 5

    succeeds_apart(work)


CALLS = {
    "reset": lambda cells, synapses: sim.reset(),
    "setup": lambda cells, synapses: sim.setup(),
    "run": lambda cells, synapses: sim.run(1.0),
    "read": lambda cells, synapses: cells.get_data(clear=True),
    "create": lambda cells, synapses: neurons(9),
    "connect": lambda cells, synapses: connect(cells, cells, delay=50.0),
    "set": lambda cells, synapses: synapses.set(delay=3.0),
    "initialize": lambda cells, synapses: cells.initialize(v=-60.0),
    "store": lambda cells, synapses: sim.store_weights(),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_from_a_rule_is_refused(name):
    class Meddles(sim.PlasticityRule):
        def on_pre(self, s):
            CALLS[name](cells, synapses)

    cells = neurons(2)
    synapses = sim.Projection(source([5.0]), cells, sim.AllToAllConnector(), stdp(Meddles()))
    with pytest.raises(RuntimeError, match="while the simulation runs"):
        sim.run(50.0)
    assert sim.run_until(50.0) == 50.0


@pytest.mark.parametrize("name", CALLS)
def test_a_call_from_a_callback_works_or_is_refused(name):
    def meddle(time):
        CALLS[name](cells, synapses)
        return sim.get_current_time() + 10.0

    cells = neurons(2)
    synapses = sim.Projection(poisson(3), cells, sim.AllToAllConnector(), stdp())
    if name in ("reset", "setup"):
        with pytest.raises(RuntimeError, match=r"never end|later setup"):
            sim.run(50.0, [meddle])
    else:
        assert sim.run(50.0, [meddle]) == 50.0 + (name == "run")


def test_reading_from_another_thread_is_safe_or_refused(ideal):
    inputs = poisson(200, 200.0)
    inputs.record("spikes")
    connect(inputs, neurons(64), 0.001)
    running = threading.Thread(target=lambda: [sim.run(1000.0) for _ in range(20)])
    running.start()
    while running.is_alive():
        with suppress(RuntimeError):
            inputs.mean_spike_count()
    assert sim.get_current_time() == 20_000.0
    assert inputs.mean_spike_count() == pytest.approx(4000, rel=0.005)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("stretch", [1.0, 1e5])
def test_a_signals_handler_can_save_a_checkpoint(tmp_path, number, stretch):
    def build():
        sim.setup(fidelity="silicon")
        cells = neurons(4)
        sim.Projection(poisson(20, 40.0), cells, sim.AllToAllConnector(), stdp())
        return cells

    def save(*_):
        sim.save_checkpoint(tmp_path / "state.npz")
        saved_at.append(sim.get_current_time())

    saved_at, cells, before = [], build(), signal.signal(number, save)
    try:
        threading.Timer(0.05, os.kill, (os.getpid(), number)).start()
        while not saved_at:
            sim.run(stretch)
        assert signal.getsignal(number) is save
    finally:
        signal.signal(number, before)
    assert sim.get_current_time() % stretch == 0
    end = sim.run(100.0)
    expected, cells = spikes(cells), build()
    sim.load_checkpoint(tmp_path / "state.npz")
    assert sim.get_current_time() == saved_at[0]
    sim.run_until(end)
    assert all(map(np.array_equal, spikes(cells), expected))


@pytest.mark.parametrize("annotations", [{"rng": sim.NumpyRNG(1)}, {1: 2}])
def test_annotations_that_neo_cannot_hold_are_refused(annotations):
    sim.setup()
    cells = neurons(1)
    sim.run(5.0)
    with pytest.raises(ValueError, match="cannot hold the annotation"):
        sim.reset(annotations)
    assert sim.get_current_time() == 5.0
    assert len(cells.get_data().segments) == 1
