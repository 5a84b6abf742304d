"""What people do with one chip: its own circuits, short trials, closed loops and many dies."""

import inspect

import numpy as np
from catalogue import LIF, Counted, workload
from pyNN.random import NumpyRNG
from pyNN.space import Grid2D

SILICON = dict(fidelity="silicon", die=3)


def connect(sim, pre, post, connector, weight, delay=1.0, receptor="excitatory"):
    synapse = sim.StaticSynapse(weight=weight, delay=delay)
    return sim.Projection(pre, post, connector, synapse, receptor_type=receptor)


def fixed(sim, count, seed=1):
    return sim.FixedNumberPreConnector(count, rng=NumpyRNG(seed))


def poisson(sim, size, rate):
    return sim.Population(size, sim.SpikeSourcePoisson(rate=rate))


def recurrent(sim, celltype=None, weight=0.02, inputs=None):
    """32 cells, each with 64 inputs at 40 Hz, and 16 excitatory and 8 inhibitory of its kind."""
    cells = sim.Population(32, celltype or sim.IF_curr_exp(**LIF))
    inputs = poisson(sim, 128, 40.0) if inputs is None else inputs
    connect(sim, inputs, cells, fixed(sim, 64, 1), weight)
    connect(sim, cells[:24], cells, fixed(sim, 16, 2), weight)
    connect(sim, cells[24:], cells, fixed(sim, 8, 3), -2 * weight, receptor="inhibitory")
    return cells


def one_run(sim, cells, duration):
    return cells, duration, lambda: sim.run(duration)


@workload(**SILICON)
def silicon_32(sim, scale):
    """One recurrent chip with mismatch, noise and buses, 200 s."""
    return one_run(sim, recurrent(sim), 200_000.0 * scale)


@workload(fidelity=lambda sim: sim.Fidelity(full_dpi=True))
def full_dpi(sim, scale):
    """One recurrent chip with the synapses' full equation, 100 s."""
    return one_run(sim, recurrent(sim), 100_000.0 * scale)


@workload()
def dpi_neurons(sim, scale):
    """32 recurrent DPINeurons with adaptation, 50 s."""
    return one_run(sim, recurrent(sim, sim.DPINeuron(I_ahp_w=1.0), 0.05), 50_000.0 * scale)


def ifslwta(sim, scale, synapse):
    cells = sim.Population(128, sim.LowPowerNeuron())
    sim.Projection(poisson(sim, 256, 60.0), cells, fixed(sim, 28), synapse)
    return one_run(sim, cells, 10_000.0 * scale)


@workload(chip="ifslwta", chips=1)
def low_power(sim, scale):
    """IFSLWTA's 128 LowPowerNeurons with 28 static inputs each at 60 Hz, 10 s."""
    return ifslwta(sim, scale, sim.StaticSynapse(weight=0.003, delay=1.0))


@workload(chip="ifslwta", chips=1)
def stop_learning(sim, scale):
    """The same with its learning circuits."""
    return ifslwta(sim, scale, sim.StopLearningSynapse(weight=0.003, w_max=0.003, delay=1.0))


def patterns(sim, scale):
    """Return 128 listed inputs, their chip, and four times for each input in each trial."""
    inputs = sim.Population(128, sim.SpikeSourceArray())
    steps = np.random.default_rng(1).integers(20, 980, (max(int(1000 * scale), 1), 128, 4))
    return inputs, recurrent(sim, inputs=inputs), np.sort(steps, axis=2) / 10.0


@workload(**SILICON)
def trials_clear(sim, scale):
    """1000 trials of 100 ms on one die: set(spike_times), run() and get_data(clear=True)."""
    inputs, cells, trials = patterns(sim, scale)

    def loop():
        spikes = 0
        for k, trial in enumerate(trials):
            inputs.set(spike_times=[sim.Sequence(row) for row in trial + 100.0 * k])
            sim.run(100.0)
            spikes += sum(map(len, cells.get_data(clear=True).segments[0].spiketrains))
        return Counted(spikes)

    return cells, 100.0 * len(trials), loop


@workload(**SILICON)
def trials_reset(sim, scale):
    """The same with get_spike_counts() and reset()."""
    inputs, cells, trials = patterns(sim, scale)

    def loop():
        spikes = 0
        for trial in trials:
            inputs.set(spike_times=[sim.Sequence(row) for row in trial])
            sim.run(100.0)
            spikes += sum(cells.get_spike_counts().values())
            sim.reset()
        return Counted(spikes)

    return cells, 100.0 * len(trials), loop


@workload(**SILICON)
def loop_1ms(sim, scale):
    """A controller reads the counts and sets the inputs' rate every 1 ms, for 5 s."""
    inputs = poisson(sim, 128, 40.0)
    cells, count = recurrent(sim, inputs=inputs), max(int(5000 * scale), 1)

    def loop():
        for k in range(count):
            sim.run(1.0)
            spikes = sum(cells.get_spike_counts().values())
            inputs.set(rate=min(max(40.0 + 0.1 * (0.96 * k - spikes), 20.0), 60.0))
        return Counted(spikes)

    return cells, float(count), loop


def dies(sim, count, *, calibrated):
    first = recurrent(sim)
    can_change_die = "die" in inspect.signature(sim.reset).parameters  # older releases cannot

    def loop():
        cells, spikes = first, 0
        for die in range(count):
            if can_change_die:
                sim.reset(die=die)
            else:
                sim.setup(timestep=0.1, min_delay=1.0, fidelity="silicon", die=die)
                cells = recurrent(sim)
                cells.record("spikes")
            if calibrated:
                sim.calibrate()
            sim.run(1000.0)
            spikes += sum(cells.get_spike_counts().values())
        return Counted(spikes)

    return first, 1000.0 * count, loop


@workload(**SILICON)
def many_dies(sim, scale):
    """One recurrent chip runs for 1 s on each of 200 dies."""
    return dies(sim, max(int(200 * scale), 1), calibrated=False)


@workload(**SILICON)
def calibrated_dies(sim, scale):
    """The same on 6 dies, each of which is calibrated first."""
    return dies(sim, max(int(6 * scale), 1), calibrated=True)


@workload(min_delay=0.5)
def distance(sim, scale):
    """A sheet of 70 x 70 cells whose wiring, weights and delays depend on distance, 1 s."""
    cells = sim.Population(4900, sim.IF_curr_exp(**LIF), structure=Grid2D())
    connect(sim, poisson(sim, 4900, 1000.0), cells, sim.OneToOneConnector(), 0.045)
    near = sim.DistanceDependentProbabilityConnector("exp(-d*d/16)", rng=NumpyRNG(1))
    far = sim.DistanceDependentProbabilityConnector("0.1*exp(-d*d/100)", rng=NumpyRNG(2))
    connect(sim, cells, cells, near, lambda d: 0.02 * np.exp(-d / 8), "0.5+0.1*d")
    connect(sim, cells, cells, far, -0.03, "0.5+0.1*d", receptor="inhibitory")
    return one_run(sim, cells, 1000.0 * scale)
