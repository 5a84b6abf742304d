"""Simulations as objects: copies, rewiring, setting the user's aside, and listeners."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROUNDED, assert_same_trains, connect, neurons, poisson, spikes, stdp, weights

import pyNN_ifmem as sim
from pyNN_ifmem import simulator
from pyNN_ifmem._core.undo import atomic
from pyNN_ifmem.runtime.simulation import Simulation

pytestmark = ROUNDED


class Sliding(sim.PlasticityRule):
    """Keeps its threshold on the rule's object."""

    def __init__(self):
        super().__init__()
        self.threshold = [0.0]

    def on_post(self, s):
        self.threshold[0] += 0.01
        return 0.05 * (1 - self.threshold[0]) * (1 - s.w)


def learning_network(rule=None, **options):
    sim.setup(**options)
    cells = neurons(4, "cells")
    cells.record("spikes")
    cells.inject(sim.DCSource(amplitude=0.1))
    return cells, sim.Projection(poisson(20, 40.0), cells, sim.AllToAllConnector(), stdp(rule))


def result_of(duration, **options):
    cells, synapses = learning_network(**options)
    sim.run(duration)
    return np.concatenate([*spikes(cells), weights(synapses, "requested_weight")]).tolist()


def in_threads(experiment, n_threads=1, **options):
    with ThreadPoolExecutor(n_threads) as executor:
        rows = sim.analysis.sweep(experiment, executor=executor, **options).rows
    assert not any(row["error"] for row in rows), rows
    return [row["result"] for row in rows]


def test_a_copied_rule_shares_only_what_cannot_be_copied(tmp_path):
    sim.setup()
    rule = Sliding()
    _, synapses = learning_network(rule)
    with open(tmp_path / "log", "w") as file:
        rule.shared = synapses.pre, file, multiprocessing.Lock()
        rule.kept = {"theta": np.zeros(1), "log": file}
        copied = sim.simulator.state.network.copy()[0].projections[0].model.rule
    assert all(a is b for a, b in zip(copied.shared, rule.shared, strict=True))
    copied.kept["theta"] += 1
    assert rule.kept["theta"] == 0


@pytest.mark.parametrize("make_rule", [sim.SpikePairRule, Sliding])
def test_a_copy_does_what_the_original_does_and_leaves_it_alone(make_rule):
    expected = result_of(300.0, rule=make_rule(), fidelity="silicon")
    cells, synapses = learning_network(make_rule(), fidelity="silicon")
    state = simulator.state
    network, counterparts = state.network.copy()
    numbers, times = Simulation(state.options, network).run_until(300.0, state.recordings.logged())
    learned = counterparts[synapses._data].magnitudes()
    assert [*times[np.argsort(numbers, kind="stable")], *learned] == expected
    assert (sim.get_current_time(), set(weights(synapses, "requested_weight"))) == (0, {0.05})
    sim.run(300.0)
    assert [*np.concatenate(spikes(cells)), *weights(synapses, "requested_weight")] == expected


def test_a_copy_has_the_weights_learned_so_far_in_memory_of_its_own():
    _, synapses = learning_network()
    sim.run(300.0)
    learned = weights(synapses, "requested_weight")
    network, counterparts = simulator.state.network.copy()
    assert counterparts[synapses._data].magnitudes().tolist() == learned.tolist()
    Simulation(replace(simulator.state.options, rng_seed=1), network).run_until(100.0)
    assert weights(synapses, "requested_weight").tolist() == learned.tolist()


@pytest.mark.parametrize("share", [0.0, 0.4])
@pytest.mark.parametrize(
    "make_synapse", [lambda: sim.TsodyksMarkramSynapse(weight=0.1), stdp, sim.StaticSynapse]
)
@pytest.mark.filterwarnings("ignore:.*Pulses cannot overlap")
def test_a_rewired_network_is_as_if_built_so(make_synapse, share):
    """It has been placed and run before, so all that was derived from the wiring must follow."""
    kept = np.random.default_rng(0).random((150, 4)) < share

    def build(present):
        sim.setup(fidelity=sim.Fidelity(mismatch=True))
        cells = neurons(4, i_offset=0.2)
        cells.record("spikes")
        trains = [sim.Sequence(np.arange(1.0 + k % 7, 100, 9)) for k in range(150)]
        inputs = sim.Population(150, sim.SpikeSourceArray(spike_times=trains))
        synapses = sim.Projection(inputs, cells, sim.ArrayConnector(present), make_synapse())
        synapses.set(weight=0.05)
        sim.run(20.0)
        sim.reset()
        return cells, synapses

    def results(cells, synapses):
        sim.run(100.0)
        rows, events = sim.placement().chips[0].rows_per_neuron, sim.run_report().n_synaptic_events
        return rows, events, synapses.get("weight", "list"), [t.tolist() for t in spikes(cells)]

    expected = results(*build(kept))
    cells, synapses = build(np.ones_like(kept))
    assert sim.placement().chips[0].rows_per_neuron == 2
    assert synapses.get("weight", "array").shape == kept.shape
    atomic(simulator.state.network.rewire)(synapses._data, kept.ravel())
    assert results(cells, synapses) == expected
    assert (np.isfinite(synapses.get("weight", "array")) == kept).all()


def fails():
    sim.setup()
    raise RuntimeError


@pytest.mark.parametrize("experiment", [sim.setup, fails, sim.reset, lambda: result_of(20.0)])
def test_a_sweep_in_a_thread_leaves_the_callers_simulation_alone(experiment):
    expected = result_of(200.0)
    cells, synapses = learning_network()
    sim.run(100.0)
    with ThreadPoolExecutor(1) as executor:
        sim.analysis.sweep(experiment, dies=[3], executor=executor)
    cells.set(tau_m=20.0)
    sim.run(100.0)
    assert [*np.concatenate(spikes(cells)), *weights(synapses, "requested_weight")] == expected


def test_the_caller_can_go_on_while_a_job_runs():
    """The job is inside its run, in a rule, while the caller builds and runs a network."""
    expected, job_runs, caller_done = result_of(100.0), threading.Event(), threading.Event()

    class Waits(sim.PlasticityRule):
        def on_pre(self, s):
            job_runs.set()
            assert caller_done.wait(60)

    def experiment():
        result_of(10.0, rule=Waits())
        return sim.get_current_time(), simulator.state.options.die

    with ThreadPoolExecutor(1) as background:
        job = background.submit(in_threads, experiment, dies=[5])
        assert job_runs.wait(60)
        try:
            assert result_of(100.0) == expected
        finally:
            caller_done.set()
        assert job.result() == [[10.0, 5]]


def test_a_job_can_sweep_too():
    def outer():
        cells, _ = learning_network()
        inner = in_threads(lambda: result_of(50.0), dies=[1, 2], n_threads=2)
        sim.run(50.0)
        return inner, simulator.state.options.die, spikes(cells)[0].size

    ((inner, die, n_spikes),) = in_threads(outer, dies=[7])
    assert inner == [result_of(50.0, fidelity="silicon", die=k) for k in (1, 2)]
    assert die == 7 and n_spikes > 0


def runs_in_a_thread_of_its_own():
    cell = neurons(i_offset=1.0)
    cell.record("spikes")
    with ThreadPoolExecutor(1) as executor:
        executor.submit(sim.run, 100.0).result()
    return cell.mean_spike_count()


@pytest.mark.slow
def test_a_job_in_a_local_process_can_start_threads():
    assert sim.analysis.sweep(runs_in_a_thread_of_its_own).rows[0]["result"] > 5


def test_a_current_source_serves_the_caller_after_a_job_has_used_it(ideal):
    current, cell = sim.DCSource(amplitude=0.0), neurons(tau_m=1.0, cm=1.0)
    cell.inject(current)
    current.record()
    in_threads(lambda: neurons().inject(current))
    current.amplitude = 2.0
    sim.run(50.0)
    assert cell.get_state("v")[0] == pytest.approx(-63.0)
    assert current.get_data().magnitude.max() == 2.0


def test_a_job_leaves_the_callers_spinnaker_settings_alone():
    from pyNN_ifmem import spinnaker

    spinnaker.setup(1.0)
    in_threads(lambda: spinnaker.setup(0.1))
    assert spinnaker.get_min_delay() == 1.0


def test_a_listener_hears_of_every_run_and_changes_no_recording():
    class Counts(simulator.Listener):
        def __init__(self):
            self.runs, self.n_spikes, self.n_started = [], 0, 0

        def started(self, state):
            self.n_started += 1

        def before_run(self, state, stop, logged):
            logged[:] = 1

        def after_run(self, state, run):
            self.runs.append((run.start, run.stop))
            self.n_spikes += run.cells.size

    def script():
        sim.setup(fidelity="ideal")
        inputs = sim.Population(3, sim.SpikeSourceArray(spike_times=[1.0, 7.0, 9.0]))
        cells = neurons(2, i_offset=2.0)
        connect(inputs, cells)
        cells[:1].record("spikes")
        sim.run(10.0, callbacks=[lambda t: t + 5.0])
        assert not inputs.get_data().segments[0].spiketrains
        return spikes(cells)

    expected, listener = script(), Counts()
    with simulator.set_aside(listeners=[listener]):
        assert_same_trains(script(), expected)
    assert (listener.n_started, listener.runs) == (2, [(0, 50), (50, 100)])
    assert listener.n_spikes == 9 + 2 * expected[0].size
