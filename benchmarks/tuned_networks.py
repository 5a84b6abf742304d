"""The four networks that the core has shortcuts for, and four with other cells."""

import numpy as np
from catalogue import CUBA, LIF, workload
from pyNN.random import NumpyRNG, RandomDistribution


def pair_stdp(sim, w_max):
    return sim.STDPMechanism(
        timing_dependence=sim.SpikePairRule(20.0, 20.0, A_plus=0.01, A_minus=0.0105),
        weight_dependence=sim.AdditiveWeightDependence(0.0, w_max),
        # pyNN.brian2 takes only axonal delays, pyNN.nest only dendritic ones.
        dendritic_delay_fraction=0 if sim.__name__.endswith("brian2") else 1,
        weight=w_max * 16 / 31,
        delay=1.0,
    )


@workload()
def hebbian(sim, scale):
    """One neuron, 32 plastic inputs at 50 Hz, 100 s."""
    duration = 100_000.0 * scale
    inputs = sim.Population(32, sim.SpikeSourcePoisson(rate=50.0, duration=duration))
    cells = sim.Population(1, sim.IF_curr_exp(i_offset=0.1, **LIF))
    sim.Projection(
        inputs, cells, sim.AllToAllConnector(), pair_stdp(sim, 0.05), receptor_type="excitatory"
    )
    return cells, duration, lambda: sim.run(duration)


@workload()
def full_chip(sim, scale):
    """32 neurons, all 4096 virtual synapses (3072 plastic), 20 Hz inputs, 20 s."""
    duration = 20_000.0 * scale
    exc = sim.Population(96, sim.SpikeSourcePoisson(rate=20.0, duration=duration))
    inh = sim.Population(32, sim.SpikeSourcePoisson(rate=20.0, duration=duration))
    cells = sim.Population(32, sim.IF_curr_exp(**LIF))
    cells.initialize(v=RandomDistribution("uniform", (-65.0, -50.0), rng=NumpyRNG(1)))
    sim.Projection(
        exc, cells, sim.AllToAllConnector(), pair_stdp(sim, 0.06), receptor_type="excitatory"
    )
    sim.Projection(
        inh,
        cells,
        sim.AllToAllConnector(),
        sim.StaticSynapse(weight=-0.02, delay=1.0),
        receptor_type="inhibitory",
    )
    return cells, duration, lambda: sim.run(duration)


@workload(min_delay=0.2)
def cuba(sim, scale):
    """The Vogels-Abbott current-based network: 4000 neurons, 320,000 synapses, 5 s."""
    duration = 5_000.0 * scale
    rng = NumpyRNG(2)
    cells = sim.Population(4000, sim.IF_curr_exp(**CUBA))
    cells.initialize(v=RandomDistribution("uniform", (-60.0, -50.0), rng=rng))
    sparse = sim.FixedProbabilityConnector(0.02, rng=rng)
    sim.Projection(
        cells[:3200],
        cells,
        sparse,
        sim.StaticSynapse(weight=0.0162, delay=0.2),
        receptor_type="excitatory",
    )
    sim.Projection(
        cells[3200:],
        cells,
        sparse,
        sim.StaticSynapse(weight=-0.09, delay=0.2),
        receptor_type="inhibitory",
    )
    return cells, duration, lambda: sim.run(duration)


def conducting(sim, scale, cell_type, **parameters):
    duration, rng = 5_000.0 * scale, NumpyRNG(2)
    shared = dict(
        cm=0.2, v_rest=-60.0, v_reset=-60.0, tau_refrac=5.0, tau_syn_I=10.0, e_rev_I=-80.0
    )
    cells = sim.Population(4000, cell_type(**LIF | shared, i_offset=0.15, **parameters))
    cells.initialize(v=RandomDistribution("uniform", (-60.0, -50.0), rng=rng))
    sparse = sim.FixedProbabilityConnector(0.02, rng=rng)
    for part, weight, receptor in (
        (cells[:3200], 3e-4, "excitatory"),
        (cells[3200:], 4e-3, "inhibitory"),
    ):
        synapse = sim.StaticSynapse(weight=weight, delay=0.2)
        sim.Projection(part, cells, sparse, synapse, receptor_type=receptor)
    return cells, duration, lambda: sim.run(duration)


@workload(min_delay=0.2)
def coba(sim, scale):
    """Like cuba, with conductances."""
    return conducting(sim, scale, sim.IF_cond_exp)


@workload(min_delay=0.2)
def adex(sim, scale):
    """Like coba, with adaptive exponential cells."""
    return conducting(
        sim,
        scale,
        sim.EIF_cond_exp_isfa_ista,
        a=0.0,
        b=0.02,
        tau_w=100.0,
        delta_T=2.0,
        v_spike=-40.0,
    )


def ideal_network(sim, duration, cells, weights):
    """Connect 80% excitatory and 20% inhibitory cells, each to 80 others on average."""
    rng, split = NumpyRNG(2), cells.size * 4 // 5
    cells.initialize(v=RandomDistribution("uniform", (-70.0, -60.0), rng=rng))
    sparse = sim.FixedProbabilityConnector(80 / cells.size, rng=rng)
    parts = {"excitatory": cells[:split], "inhibitory": cells[split:]}
    for (receptor, part), weight in zip(parts.items(), weights, strict=True):
        synapse = sim.StaticSynapse(weight=weight, delay=1.0)
        sim.Projection(part, cells, sparse, synapse, receptor_type=receptor)
    return cells, duration, lambda: sim.run(duration)


@workload(fidelity="ideal")
def izhikevich(sim, scale):
    """4000 regular-spiking cells of Izhikevich (2003), 320,000 synapses, 2 s."""
    cells = sim.Population(4000, sim.Izhikevich(d=8.0, i_offset=0.006))
    return ideal_network(sim, 2000.0 * scale, cells, weights=(0.1, -1.0))


@workload(fidelity="ideal")
def traub(sim, scale):
    """1000 Hodgkin-Huxley cells, 80,000 synapses, 0.5 s."""
    cells = sim.Population(1000, sim.HH_cond_exp(i_offset=0.2, tau_syn_E=5.0, tau_syn_I=10.0))
    return ideal_network(sim, 500.0 * scale, cells, weights=(3e-4, 4e-3))


@workload()
def closed_loop(sim, scale):
    """500 trials of 20 ms; before each the input rates change, after each the weights are read."""
    trials = int(500 * scale)
    duration = trials * 20.0
    inputs = sim.Population(30, sim.SpikeSourcePoisson(rate=20.0, duration=duration))
    cells = sim.Population(4, sim.IF_curr_exp(**LIF))
    plastic = sim.Projection(
        inputs, cells, sim.AllToAllConnector(), pair_stdp(sim, 0.04), receptor_type="excitatory"
    )
    rates = np.random.default_rng(3).choice([20.0, 200.0], size=(trials, 30))

    def loop():
        for pattern in rates:
            inputs.set(rate=pattern)
            sim.run(20.0)
            plastic.get("weight", format="array")

    return cells, duration, loop
