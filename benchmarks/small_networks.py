"""Networks of a few chips that people often run, most of them learning."""

import numpy as np
from catalogue import LIF, stdp, uniform, workload
from pyNN.random import NumpyRNG


@workload()
def song2000(sim, scale):
    """One conductance-based neuron, 1000 plastic inputs at 15 Hz, 20 s."""
    duration = 20_000.0 * scale
    inputs = sim.Population(1000, sim.SpikeSourcePoisson(rate=15.0, duration=duration))
    cells = sim.Population(
        1,
        sim.IF_cond_exp(
            cm=0.1,
            tau_m=10.0,
            v_rest=-74.0,
            v_reset=-60.0,
            v_thresh=-54.0,
            tau_refrac=0.1,
            tau_syn_E=5.0,
            e_rev_E=0.0,
        ),
    )
    sim.Projection(
        inputs,
        cells,
        sim.AllToAllConnector(),
        stdp(sim, 1e-4, uniform(0.0, 1e-4)),
        receptor_type="excitatory",
    )
    return cells, duration, lambda: sim.run(duration)


def digits(sim, scale, neo=False, normalise=False):
    images = max(int(20 * scale), 1)
    duration = images * 500.0
    inputs = sim.Population(784, sim.SpikeSourcePoisson(rate=0.0, duration=duration))
    cells = sim.Population(
        100,
        sim.IF_cond_exp(
            cm=1.0,
            tau_m=100.0,
            v_rest=-65.0,
            v_reset=-65.0,
            v_thresh=-52.0,
            tau_refrac=5.0,
            tau_syn_E=1.0,
            tau_syn_I=2.0,
            e_rev_E=0.0,
            e_rev_I=-100.0,
        ),
    )
    inh = sim.Population(
        100,
        sim.IF_cond_exp(
            cm=0.1,
            tau_m=10.0,
            v_rest=-60.0,
            v_reset=-45.0,
            v_thresh=-40.0,
            tau_refrac=2.0,
            tau_syn_E=1.0,
            tau_syn_I=2.0,
            e_rev_E=0.0,
            e_rev_I=-85.0,
        ),
    )
    plastic = sim.Projection(
        inputs,
        cells,
        sim.AllToAllConnector(),
        stdp(sim, 0.01, uniform(0.0, 0.003)),
        receptor_type="excitatory",
    )
    sim.Projection(
        cells,
        inh,
        sim.OneToOneConnector(),
        sim.StaticSynapse(weight=0.104, delay=1.0),
        receptor_type="excitatory",
    )
    others = [(i, j) for i in range(100) for j in range(100) if i != j]
    sim.Projection(
        inh,
        cells,
        sim.FromListConnector(others),
        sim.StaticSynapse(weight=0.17, delay=1.0),
        receptor_type="inhibitory",
    )
    pixels = 60.0 * (np.random.default_rng(3).random((images, 784)) < 0.15)

    def loop():
        for image in pixels:
            inputs.set(rate=image)
            sim.run(350.0)
            if neo:
                [len(train) for train in cells.get_data().segments[0].spiketrains]
            else:
                cells.get_spike_counts()
            inputs.set(rate=0.0)
            sim.run(150.0)
            if normalise:
                w = plastic.get("weight", format="array")
                plastic.set(weight=np.minimum(w * 1.176 / w.sum(axis=0), 0.01))

    return cells, duration, loop


@workload()
def diehl_cook(sim, scale):
    """784 inputs, 100 + 100 neurons, 20 images of 350 + 150 ms; counts are read after each."""
    return digits(sim, scale)


@workload()
def diehl_cook_neo(sim, scale):
    """The counts come from get_data()."""
    return digits(sim, scale, neo=True)


@workload()
def diehl_cook_norm(sim, scale):
    """The weights are normalised after each image, as in the paper."""
    return digits(sim, scale, normalise=True)


@workload()
def trials(sim, scale):
    """200 listed sources into 100 neurons; 100 trials of 100 ms, with new times and reset()."""
    count, rng = max(int(100 * scale), 1), np.random.default_rng(3)
    inputs = sim.Population(200, sim.SpikeSourceArray())
    cells = sim.Population(100, sim.IF_curr_exp(**LIF))
    sim.Projection(
        inputs,
        cells,
        sim.FixedProbabilityConnector(0.3, rng=NumpyRNG(2)),
        sim.StaticSynapse(weight=uniform(0.0, 0.04), delay=1.0),
        receptor_type="excitatory",
    )
    times = np.sort(rng.integers(20, 950, (count, 200, 5)) / 10.0, axis=2)

    def loop():
        for trial in times:
            inputs.set(spike_times=[sim.Sequence(row) for row in trial])
            sim.run(100.0)
            sim.reset()

    return cells, count * 100.0, loop


def chip_sized(sim, duration, synapse):
    exc = sim.Population(96, sim.SpikeSourcePoisson(rate=20.0, duration=duration))
    cells = sim.Population(32, sim.IF_curr_exp(**LIF))
    sim.Projection(exc, cells, sim.AllToAllConnector(), synapse, receptor_type="excitatory")
    return cells, duration, lambda: sim.run(duration)


@workload()
def builtin_rule(sim, scale):
    """96 plastic inputs to 32 neurons, 10 s: the yardstick for the next two."""
    return chip_sized(sim, 10_000.0 * scale, stdp(sim, 0.06, 0.03))


@workload()
def multiplicative_rule(sim, scale):
    """With soft bounds."""
    return chip_sized(sim, 10_000.0 * scale, stdp(sim, 0.06, 0.03, dependence="Multiplicative"))


@workload()
def python_rule(sim, scale):
    """The additive pair rule, written by the user (pyNN_ifmem only)."""

    class Pair(sim.PlasticityRule):
        default_parameters = dict(tau=20.0)
        state = dict(x=0.0, y=0.0)

        def on_pre(self, s):
            fade = np.exp(-s.elapsed / s.tau)
            s.x, s.y = s.x * fade + 1, s.y * fade
            return -0.0105 * s.y

        def on_post(self, s):
            fade = np.exp(-s.elapsed / s.tau)
            s.x, s.y = s.x * fade, s.y * fade + 1
            return 0.01 * s.x

    return chip_sized(
        sim,
        10_000.0 * scale,
        sim.STDPMechanism(Pair(), sim.AdditiveWeightDependence(0.0, 0.06), weight=0.03, delay=1.0),
    )


def relative(sim, duration, synapse):
    inputs = sim.Population(120, sim.SpikeSourcePoisson(rate=30.0, duration=duration))
    cells = sim.Population(16, sim.LowPowerNeuron())
    sim.Projection(inputs, cells, sim.AllToAllConnector(), synapse)
    return cells, duration, lambda: sim.run(duration)


@workload(chip="indiveri2007")
def stop_learning_16(sim, scale):
    """120 stop-learning inputs to 16 low-power neurons, 20 s (pyNN_ifmem only)."""
    start = 0.003 * (np.random.default_rng(3).random((120, 16)) < 0.5)
    return relative(sim, 20_000.0 * scale, sim.StopLearningSynapse(weight=start, w_max=0.003))


@workload(chip="indiveri2007")
def low_power_static(sim, scale):
    """The same without learning."""
    return relative(sim, 20_000.0 * scale, sim.StaticSynapse(weight=0.0015))


@workload()
def dpi(sim, scale):
    """96 static inputs to 32 native neurons, 10 s (pyNN_ifmem only)."""
    duration = 10_000.0 * scale
    inputs = sim.Population(96, sim.SpikeSourcePoisson(rate=20.0, duration=duration))
    cells = sim.Population(32, sim.DPINeuron())
    sim.Projection(
        inputs,
        cells,
        sim.AllToAllConnector(),
        sim.StaticSynapse(weight=uniform(0.0, 0.2), delay=1.0),
    )
    return cells, duration, lambda: sim.run(duration)
