"""Shorthands, and the independent references that several test files use."""

import importlib
import itertools
import json
import os
import resource
import subprocess
import sys
import traceback
from pathlib import Path

import numpy as np
import psutil
import pytest
from pyNN.parameters import Sequence

import pyNN_ifmem as sim
from pyNN_ifmem.cli import main

LIF = dict(cm=0.25, tau_m=20.0, v_rest=-65.0, v_reset=-65.0, v_thresh=-50.0, tau_refrac=2.0)

# For tests of other things, whose weights lie between two codes or whose currents are extreme.
ROUNDED = pytest.mark.filterwarnings("ignore:.*rounding to the codes shifts")
EXTREME = pytest.mark.filterwarnings("ignore:.*(the dark current|a pedestal of|a margin of)")
FITTED = pytest.mark.filterwarnings("ignore:.*steady rates differ")


def ekv(current):
    """The nA of an exponential transistor, at the gate voltage at which an EKV one carries this."""
    return 2000.0 * np.expm1(np.sqrt(np.asarray(current) / 2000.0)) ** 2


def example(name):
    """A script from examples/, as a module. Its folder is on the path, as when it is run."""
    path = Path(__file__).parents[1] / "examples" / f"{name}.py"
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    return importlib.import_module(path.stem)


def show(script, *results):
    """Print and draw an example's results, as running it would."""
    script.report(*results)
    figure = script.plot(*results)
    figure.canvas.draw()
    script.plt.close(figure)


def spikes(population, segment=-1):
    return [train.magnitude for train in population.get_data().segments[segment].spiketrains]


def signal(recorded, name, segment=-1):
    return recorded.get_data().segments[segment].filter(name=name)[0].magnitude


def weights(projection, name="weight"):
    return np.array(projection.get(name, "list", with_address=False))


def assert_took(*paths):
    """Assert that the runs since the last reset took these fast paths."""
    assert set(paths) <= set(sim.run_report().fast_paths)


def assert_same_trains(actual, expected):
    assert len(actual) == len(expected)
    for a, b in zip(actual, expected, strict=True):
        np.testing.assert_array_equal(a, b)


def source(*trains, backend=sim):
    """One SpikeSourceArray cell per train."""
    times = [Sequence(np.array(train, float)) for train in trains]
    return backend.Population(len(trains), backend.SpikeSourceArray(spike_times=times))


def neurons(n=1, label=None, **parameters):
    return sim.Population(n, sim.IF_curr_exp(**LIF | parameters), label=label)


def poisson(n, rate=20.0):
    return sim.Population(n, sim.SpikeSourcePoisson(rate=rate))


def connect(pre, post, weight=0.1, delay=1.0, receptor=None, **options):
    synapse = sim.StaticSynapse(weight=weight, delay=delay)
    return sim.Projection(
        pre, post, sim.AllToAllConnector(), synapse, receptor_type=receptor, **options
    )


def stdp(rule=None, dependence=None, **options):
    return sim.STDPMechanism(
        rule or sim.SpikePairRule(20.0, 20.0, 0.01, 0.012),
        dependence or sim.AdditiveWeightDependence(0.0, 0.1),
        **dict(weight=0.05, delay=1.0) | options,
    )


def puppets(*trains):
    """Neurons that fire at these times, from 1 ms on, whatever weak input they get."""
    cells = sim.Population(
        len(trains), sim.IF_curr_exp(cm=100.0, tau_m=1.0, tau_refrac=0.0, v_thresh=-50.0)
    )
    for cell, train in zip(cells, trains, strict=True):
        dt = sim.get_time_step()
        steps = np.round(np.asarray(train) / dt).astype(int)
        edges = np.union1d(steps - 1, steps)
        if edges.size:
            pulses = 1e4 / dt * np.isin(edges, steps - 1)
            cell.inject(sim.StepCurrentSource(times=edges * dt, amplitudes=pulses))
    cells.record("spikes")
    return cells


def random_trains(rng, n, rate, duration, earliest=2.0):
    """Poisson trains on the 0.1 ms grid, with at most one spike a step."""
    counts = rng.poisson(rate * duration / 1000, n)
    return [np.unique(np.round(rng.uniform(earliest, duration, k), 1)) for k in counts]


def triplet_changes(
    pre,
    post,
    pairing,
    tau_plus,
    tau_minus,
    tau_x=1.0,
    tau_y=1.0,
    A2_plus=0.0,
    A3_plus=0.0,
    A2_minus=0.0,
    A3_minus=0.0,
):
    """The rule stated pair by pair: (time, is presynaptic, change) for each spike."""

    def trace(train, now, tau):
        earlier = np.array([t for t in train if t < now])
        return np.exp(-(now - (earlier if pairing == "all" else earlier[-1:])) / tau).sum()

    def pair(own, index, other, tau):
        now = own[index]
        latest = max((t for t in other if t < now), default=-np.inf)
        is_once = pairing == "adjacent" or (pairing == "first" and own is post)
        is_blocked = is_once and any(latest < t for t in own[:index])
        return 0.0 if is_blocked else trace(other, now, tau)

    rises = (
        (t, False, pair(post, i, pre, tau_plus) * (A2_plus + A3_plus * trace(post, t, tau_y)))
        for i, t in enumerate(post)
    )
    falls = (
        (t, True, -pair(pre, i, post, tau_minus) * (A2_minus + A3_minus * trace(pre, t, tau_x)))
        for i, t in enumerate(pre)
    )
    return sorted(itertools.chain(rises, falls))


def arrivals(cell):
    """When, and by how much, a non-decaying synaptic current stepped up."""
    jumps = np.diff(signal(cell, "isyn_exc")[:, 0], prepend=0.0)
    return {step / 10: round(jumps[step], 6) for step in np.flatnonzero(jumps > 1e-7).tolist()}


def counter():
    cell = neurons(tau_syn_E=1e12, v_thresh=np.inf)
    cell.record("isyn_exc")
    return cell


def succeeds_apart(work, memory=3 * 10**9):
    """In a process of its own, which may crash, and may take only so many more bytes."""
    if not (pid := os.fork()):
        try:
            limit = psutil.Process().memory_info().vms + memory
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
            work()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == 0


def rates(cells, duration=2000.0):
    cells.record("spikes")
    sim.run(duration)
    return np.array([len(train) for train in spikes(cells)]) * 1000 / duration


def driven(kind, n=32):
    cells = neurons(n, i_offset=0.3 * (kind == "current"))
    if kind == "input":
        connect(poisson(60, 50.0), cells, 0.022)
    return cells


def start(dt=0.1, fidelity="ideal", **options):
    sim.setup(timestep=dt, min_delay=dt, fidelity=fidelity, spike_precision="on_grid", **options)


def lif(n, label=None, **parameters):
    """With PyNN's defaults."""
    return sim.Population(n, sim.IF_curr_exp(**parameters), label=label)


def sources(n, times, label=None):
    return sim.Population(n, sim.SpikeSourceArray(spike_times=times), label=label)


def trains(cells):
    return [np.round(train, 6).tolist() for train in spikes(cells)]


def pairs(projection):
    return sorted((i, j) for i, j, _ in projection.get("weight", "list"))


def command(capfd, *words):
    status = main([*map(str, words)])
    out, err = capfd.readouterr()
    return status, json.loads(out) if "--json" in words else out + err


def in_vectors(vectors, module, expression, folder):
    """Return the array that an expression of a test module gives with another build of the core."""
    script = f"from {module} import *; import numpy, sys; numpy.save(sys.argv[1], {expression})"
    subprocess.run(
        [sys.executable, "-c", script, folder / "other.npy"],
        cwd=os.path.dirname(__file__),
        env=os.environ | {"IFMEM_VECTORS": vectors},
        check=True,
    )
    return np.load(folder / "other.npy")
