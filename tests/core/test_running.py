"""Control of time: splitting, resetting, interrupting, and networks that change between runs."""

import os
import signal as signals
import subprocess
import sys
import threading

import numpy as np
import pytest
from helpers import (
    EXTREME,
    LIF,
    ROUNDED,
    assert_same_trains,
    connect,
    neurons,
    poisson,
    signal,
    source,
    spikes,
    stdp,
    weights,
)
from numpy.testing import assert_allclose, assert_array_equal

import pyNN_ifmem as sim

pytestmark = [EXTREME, ROUNDED]


def busy_network(recurrent=True, **options):
    """A little of everything that has state."""
    sim.setup(**options)
    rng = sim.NumpyRNG(3)
    delays = sim.RandomDistribution("uniform", (0.5, 4.0), rng=rng)
    inputs = poisson(20, 80.0) + sim.Population(5, sim.SpikeSourceGamma(alpha=3.0, beta=200.0))
    cells = neurons(13, i_offset=0.1)
    adaptive = sim.Population(3, sim.EIF_cond_exp_isfa_ista(a=0.0, i_offset=0.8))
    cells[:3].inject(sim.NoisyCurrentSource(mean=0.0, stdev=0.1, dt=2.0))
    all_to_all = sim.AllToAllConnector()
    plastic = [
        sim.Projection(inputs, cells[:8], all_to_all, stdp()),
        sim.Projection(
            inputs,
            cells[8:],
            all_to_all,
            stdp(
                sim.SpikeTripletRule(),
                delay=delays,
                dendritic_delay_fraction=0.5 if recurrent else 1,
                rounding="stochastic",
                write_back_period=7.0,
            ),
        ),
    ]
    sim.Projection(
        inputs, adaptive, all_to_all, sim.MultiQuantalSynapse(weight=0.002, n=3, delay=1.0)
    )
    if recurrent:
        connect(cells + adaptive, cells, -0.02, delays)
    (cells + adaptive).record("spikes")
    cells[:2].record("v", sampling_interval=5.0)
    return lambda: [
        *spikes(cells + adaptive),
        signal(cells, "v"),
        *(weights(p, "requested_weight") for p in plastic),
    ]


@pytest.mark.parametrize("recurrent", [True, False])
@pytest.mark.filterwarnings("ignore:Events waited")
@pytest.mark.parametrize(
    "fidelity", ["ideal", "chip", "silicon", sim.Fidelity(bus=True, noise=True, event_rate=15000.0)]
)
@pytest.mark.parametrize("pieces", [[150.0, 50.0], [0.1] * 2000, [0.0, 0.7, 0.0, 33.3, 166.0]])
def test_splitting_a_run_changes_no_bit(fidelity, pieces, recurrent):
    whole = busy_network(recurrent, fidelity=fidelity)
    sim.run(200.0)
    split = busy_network(recurrent, fidelity=fidelity)
    for piece in pieces:
        sim.run(piece)
    assert sim.get_current_time() == 200.0
    assert all(len(part) for part in whole())
    assert_same_trains(split(), whole())


def test_each_source_has_its_own_stream():
    def first_trains(seed, n):
        sim.setup(rng_seed=seed)
        inputs = poisson(n, 100.0)
        inputs.record("spikes")
        sim.run(100.0)
        if n > 2:
            inputs[2:].set(rate=5.0)
        sim.run(100.0)
        return spikes(inputs)[:2]

    assert_same_trains(first_trains(1, 2), first_trains(1, 30))
    assert not np.array_equal(first_trains(1, 2)[0], first_trains(2, 2)[0])


def test_ctrl_c_stops_a_run_and_leaves_the_network_usable():
    interrupted = busy_network()
    signals.signal(signals.SIGINT, signals.default_int_handler)  # a background job ignores it
    threading.Timer(0.2, os.kill, (os.getpid(), signals.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        sim.run(1e8)  # minutes of work; the timer needs the GIL, so the run must have let it go
    assert 0 < sim.get_current_time() < 5e7
    end = sim.run(50.0)
    reference = busy_network()
    sim.run_until(end)
    assert_same_trains(interrupted(), reference())


def test_state_follows_a_neuron_when_the_network_grows():
    def voltage(grow):
        sim.setup()
        cells = neurons(20, i_offset=0.15)
        connect(source([8.0, 9.5]), cells, delay=5.0)
        cells[-1:].record("v")
        sim.run(10.0)  # with two spikes in flight
        if grow:
            connect(source(*[[]] * 200), cells + neurons(7), delay=400.0)
            assert len(sim.placement().chips) > 1
        sim.run(40.0)
        return signal(cells, "v")

    assert_array_equal(voltage(grow=True), voltage(grow=False))


def test_a_population_added_later_starts_from_its_initial_values():
    neurons()
    sim.run(10.3)
    late = neurons(i_offset=0.1)
    late.record("v")
    sim.run(20.0)
    v = late.get_data().segments[0].analogsignals[0]
    assert float(v.t_start) == 10.3
    assert_allclose(v.magnitude[:, 0], -65 + 8 * (1 - np.exp(-np.arange(201) / 200)), atol=0.03)


def test_parameters_change_with_the_state_kept(ideal):
    cell = neurons(i_offset=0.1)
    cell.record("v")
    sim.run(20.0)
    cell.set(i_offset=0.0, tau_m=10.0)
    sim.run(10.0)
    assert signal(cell, "v")[-1, 0] == pytest.approx(-65 + 8 * (1 - np.exp(-1)) * np.exp(-1))


def test_weights_and_delays_change_for_later_spikes_only(ideal):
    cell = neurons(tau_syn_E=1e9)
    projection = connect(source([9.0, 20.0]), cell, 0.001, delay=3.0)
    cell.record("isyn_exc")
    sim.run(10.0)
    projection.set(weight=0.002, delay=7.0)
    sim.run(20.0)
    jumps = np.diff(signal(cell, "isyn_exc")[:, 0])
    assert_array_equal(np.flatnonzero(jumps > 1e-6) + 1, [120, 270])
    assert_allclose(jumps[jumps > 1e-6], [0.001, 0.002], rtol=1e-6)


def test_initialize_sets_the_present_state_of_a_view(ideal):
    cells = neurons(3)
    cells.record("v")
    sim.run(5.0)
    cells[1:].initialize(v=[-60.0, -55.0], isyn_inh=0.0)
    sim.run(20.0)
    assert_allclose(signal(cells, "v")[-1], -65 + np.array([0, 5, 10]) / np.e)
    sim.reset()
    sim.run(1.0)
    assert_array_equal(signal(cells, "v")[0], [-65, -60, -55])


def test_an_initial_inhibitory_current_acts(ideal):
    cell = sim.Population(1, sim.IF_curr_exp(**LIF), initial_values={"isyn_inh": -0.1})
    cell.record("v")
    sim.run(10.0)
    assert signal(cell, "v")[-1, 0] == pytest.approx(-65 - 0.4 * (np.exp(-0.5) - np.exp(-2)) / 0.15)


def test_reset_forgets_spikes_in_flight_and_redraws_random_ones():
    cell, inputs = neurons(), poisson(1, 500.0)
    connect(source([9.0]), cell, delay=3.0)
    cell.record("v"), inputs.record("spikes")
    for _ in range(2):
        sim.run(10.0)
        sim.reset()
    assert_allclose(signal(cell, "v", 1), -65.0)
    assert not np.array_equal(spikes(inputs, 0)[0], spikes(inputs, 1)[0])


def test_short_runs_add_up():
    for _ in range(100):
        sim.run(0.04)
    assert sim.get_current_time() == 4.0


def test_callbacks_are_called_on_time():
    calls = {1.0: [], 0.7: []}
    sim.run(
        2.1, [lambda t, period=period: calls[period].append(t) or t + period for period in calls]
    )
    assert calls == {1.0: [0.0, 1.0, 2.0], 0.7: [0.0, 0.7, 1.4, 2.1]}


def test_objects_of_an_earlier_simulation_keep_their_data_and_nothing_more():
    old = neurons(i_offset=0.3)
    old.record("spikes")
    sim.run(50.0)
    sim.setup()
    assert len(spikes(old)[0]) == 2
    with pytest.raises(RuntimeError, match="later setup"):
        connect(old, neurons())


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fidelty": "ideal"}, TypeError, "Did you mean 'fidelity'"),
        ({"dt": 0.1}, TypeError, "timestep"),
        ({"fidelity": "idael"}, ValueError, "Did you mean 'ideal'"),
        ({"chip": "loihi"}, ValueError, "'ifmem'"),
        ({"chips": 0}, ValueError, "chips must be"),
        ({"timestep": 0.0}, ValueError, "timestep"),
        ({"min_delay": 0.01}, ValueError, "min_delay"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        sim.setup(**options)


@pytest.mark.filterwarnings("error")
def test_options_of_other_backends_pass_and_the_environment_sets_defaults(monkeypatch):
    monkeypatch.setenv("IFMEM_FIDELITY", "ideal")
    sim.setup(spike_precision="on_grid", t_flush=10.0, use_cvode=True, verbosity="error")
    assert sim.placement().fidelity == "ideal"
    sim.setup(fidelity="chip")
    assert sim.placement().fidelity == "chip"


def test_mpi_is_refused(monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "4")
    with pytest.raises(RuntimeError, match="without mpirun"):
        sim.setup()


def test_get_simulator_finds_the_same_module(tmp_path):
    script = "from pyNN.utility import get_simulator; s = get_simulator()[0]"
    script += "; import pyNN.ifmem, pyNN_ifmem; assert s is pyNN.ifmem is pyNN_ifmem"
    subprocess.run([sys.executable, "-c", script, "ifmem"], cwd=tmp_path, check=True)


@pytest.mark.parametrize("vectors", ["portable", "avx2"])
def test_narrower_kernels_agree_with_those_for_this_processor(tmp_path, vectors):
    script = (
        "import sys, numpy, core.test_running as t; read = t.busy_network(); t.sim.run(200.0); "
        "numpy.save(sys.argv[1], numpy.concatenate([part.ravel() for part in read()]))"
    )
    command = [sys.executable, "-c", script, tmp_path / "other.npy"]
    subprocess.run(
        command,
        cwd=os.path.dirname(os.path.dirname(__file__)),
        env=os.environ | {"IFMEM_VECTORS": vectors},
        check=True,
    )
    read = busy_network()
    sim.run(200.0)
    assert_allclose(
        np.load(tmp_path / "other.npy"), np.concatenate([p.ravel() for p in read()]), rtol=1e-9
    )


@pytest.mark.parametrize("fidelity", ["chip", "silicon"])
def test_threads_change_no_bit(fidelity):
    def results(threads):
        sim.setup(fidelity=fidelity, threads=threads)
        leaky = neurons(901, i_offset=0.2)
        cells = leaky + sim.Population(702, sim.EIF_cond_exp_isfa_ista(a=0.0, i_offset=0.8))
        connect(leaky[::50], cells.populations[1], 0.001)
        leaky.initialize(v=np.linspace(-65, -50, leaky.size))
        sparse = sim.FixedNumberPreConnector(20, with_replacement=True, rng=sim.NumpyRNG(1))
        rule = stdp(dependence=sim.AdditiveWeightDependence(0.0, 0.004), weight=0.002)
        projection = sim.Projection(cells, leaky, sparse, rule, receptor_type="excitatory")
        cells.record("spikes")
        sim.run(100.0)
        trains = [train for part in cells.populations for train in spikes(part)]
        return [*trains, weights(projection, "requested_weight")]

    single = results(1)
    assert_same_trains(results(2), single)
    assert min(single[0].size, single[-2].size) > 0
