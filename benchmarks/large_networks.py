"""Networks of thousands of neurons that people often run."""

from catalogue import COBA, CUBA, LIF, stdp, uniform, workload
from pyNN.random import NumpyRNG, RandomDistribution


def brunel_net(sim, duration, n, p, jump, delay, plastic=False):
    n_exc, rng = n * 4 // 5, NumpyRNG(2)
    cells = sim.Population(
        n,
        sim.IF_curr_delta(
            cm=1.0, tau_m=20.0, v_rest=0.0, v_reset=10.0, v_thresh=20.0, tau_refrac=2.0
        ),
    )
    cells.initialize(v=0.0)
    drive = sim.Population(n, sim.SpikeSourcePoisson(rate=2000.0 / jump, duration=duration))
    excite = sim.StaticSynapse(weight=jump, delay=delay)
    sim.Projection(drive, cells, sim.OneToOneConnector(), excite, receptor_type="excitatory")
    sparse = sim.FixedProbabilityConnector(p, rng=rng)
    if plastic:  # the rate of learning is tiny, so that the weights stay at code 10
        rule = stdp(sim, 3.1 * jump, jump, delay, "Multiplicative", 1e-9, 2.02e-9)
        sim.Projection(cells[:n_exc], cells[:n_exc], sparse, rule, receptor_type="excitatory")
    sim.Projection(
        cells[:n_exc],
        cells[n_exc:] if plastic else cells,
        sparse,
        excite,
        receptor_type="excitatory",
    )
    sim.Projection(
        cells[n_exc:],
        cells,
        sparse,
        sim.StaticSynapse(weight=-5 * jump, delay=delay),
        receptor_type="inhibitory",
    )
    return cells, duration, lambda: sim.run(duration)


@workload(min_delay=1.5)
def brunel(sim, scale):
    """Brunel (2000), g=5, eta=2: 2500 neurons, 625,000 synapses, a 20 kHz source each, 1 s."""
    return brunel_net(sim, 1000.0 * scale, 2500, 0.1, 0.1, 1.5)


@workload(min_delay=0.8)
def brunel_10k(sim, scale):
    """The size and delay of Auryn's example: 10,000 neurons, 10 million synapses, 0.5 s."""
    return brunel_net(sim, 500.0 * scale, 10_000, 0.1, 0.1, 0.8)


@workload(min_delay=0.8)
def brunel_10k_stdp(sim, scale):
    """With 6.4 million of them under multiplicative STDP."""
    return brunel_net(sim, 500.0 * scale, 10_000, 0.1, 0.1, 0.8, plastic=True)


def balanced(sim, duration, celltype=None, excite=None, inhibit=None):
    cells = sim.Population(4000, celltype or sim.IF_curr_exp(**CUBA))
    cells.initialize(v=uniform(-60.0, -50.0))
    sparse = sim.FixedProbabilityConnector(0.02, rng=NumpyRNG(2))
    sim.Projection(
        cells[:3200],
        cells,
        sparse,
        excite or sim.StaticSynapse(weight=0.0162, delay=1.0),
        receptor_type="excitatory",
    )
    sim.Projection(
        cells[3200:],
        cells,
        sparse,
        inhibit or sim.StaticSynapse(weight=-0.09, delay=1.0),
        receptor_type="inhibitory",
    )
    return cells, duration, lambda: sim.run(duration)


@workload()
def baseline(sim, scale):
    """The tuned `cuba` with 1 ms delays, 2 s. The next five each change one thing."""
    return balanced(sim, 2000.0 * scale)


@workload()
def recurrent_stdp(sim, scale):
    """Its 256,000 excitatory synapses learn."""
    return balanced(sim, 2000.0 * scale, excite=stdp(sim, 0.0324, 0.0162))


@workload()
def stdp_delays(sim, scale):
    """They learn, and have delays from 1 to 5 ms."""
    return balanced(sim, 2000.0 * scale, excite=stdp(sim, 0.0324, 0.0162, uniform(1.0, 5.0)))


@workload()
def random_cells(sim, scale):
    """Every cell has its own time constant, threshold and offset."""
    own = dict(
        tau_m=uniform(18.0, 22.0, 3),
        v_thresh=uniform(-50.5, -49.5, 4),
        i_offset=uniform(0.0, 0.005, 5),
    )
    return balanced(sim, 2000.0 * scale, sim.IF_curr_exp(**CUBA | own))


@workload()
def record_v(sim, scale):
    """v is recorded from all cells at every step, 0.5 s."""
    cells, duration, run = balanced(sim, 500.0 * scale)
    cells.record("v")
    return cells, duration, run


@workload()
def tsodyks(sim, scale):
    """All synapses depress and facilitate."""

    def synapse(weight):
        return sim.TsodyksMarkramSynapse(
            weight=weight, delay=1.0, U=0.5, tau_rec=100.0, tau_facil=50.0
        )

    return balanced(sim, 2000.0 * scale, excite=synapse(0.0324), inhibit=synapse(-0.18))


@workload(min_delay=0.8)
def coba_auryn(sim, scale):
    """Vogels-Abbott with conductances, as Auryn's benchmark sets it, 2 s."""
    return balanced(
        sim,
        2000.0 * scale,
        sim.IF_cond_exp(**COBA),
        sim.StaticSynapse(weight=0.004, delay=0.8),
        sim.StaticSynapse(weight=0.051, delay=0.8),
    )


@workload()
def vogels2011(sim, scale):
    """Inhibitory plasticity with conductances: 4000 neurons, 51,000 plastic synapses, 2 s."""
    duration = 2000.0 * scale
    cells = sim.Population(4000, sim.IF_cond_exp(**COBA))
    cells.initialize(v=uniform(-60.0, -50.0))
    sparse = sim.FixedProbabilityConnector(0.02, rng=NumpyRNG(2))
    exc, inh = cells[:3200], cells[3200:]
    sim.Projection(
        exc, cells, sparse, sim.StaticSynapse(weight=0.003, delay=1.0), receptor_type="excitatory"
    )
    sim.Projection(
        inh, inh, sparse, sim.StaticSynapse(weight=0.03, delay=1.0), receptor_type="inhibitory"
    )
    rule = sim.STDPMechanism(
        timing_dependence=sim.Vogels2011Rule(tau=20.0, eta=1e-4, rho=3.0),
        weight_dependence=sim.AdditiveWeightDependence(0.0, 0.1),
        weight=0.03,
        delay=1.0,
    )
    sim.Projection(inh, exc, sparse, rule, receptor_type="inhibitory")
    return cells, duration, lambda: sim.run(duration)


@workload(min_delay=0.1)
def microcircuit(sim, scale):
    """Like Potjans & Diesmann: 8 populations, 3840 neurons, 64 projections with 1.2 million
    synapses, normal weights and delays, Poisson background, 1 s. The numbers are made up."""
    duration, rng = 1000.0 * scale, NumpyRNG(2)
    sizes = [1000, 290, 1100, 270, 240, 60, 720, 160]
    layers = [
        sim.Population(n, sim.IF_curr_exp(**LIF | dict(tau_m=10.0, tau_syn_E=0.5, tau_syn_I=0.5)))
        for n in sizes
    ]

    def normal(mean, deviation, low, high):
        return RandomDistribution(
            "normal_clipped", mu=mean, sigma=deviation, low=low, high=high, rng=rng
        )

    for post in layers:
        post.initialize(v=uniform(-65.0, -50.0))
        drive = sim.Population(post.size, sim.SpikeSourcePoisson(rate=9000.0, duration=duration))
        sim.Projection(
            drive,
            post,
            sim.OneToOneConnector(),
            sim.StaticSynapse(weight=0.0878, delay=1.5),
            receptor_type="excitatory",
        )
        for i, pre in enumerate(layers):
            weight = normal(-0.6, 0.06, -9.0, 0.0) if i % 2 else normal(0.0878, 0.0088, 0.0, 9.0)
            delay = normal(0.75, 0.375, 0.1, 9.0) if i % 2 else normal(1.5, 0.75, 0.1, 9.0)
            sim.Projection(
                pre,
                post,
                sim.FixedTotalNumberConnector(int(0.08 * pre.size * post.size), rng=rng),
                sim.StaticSynapse(weight=weight, delay=delay),
                receptor_type="inhibitory" if i % 2 else "excitatory",
            )
    return sim.Assembly(*layers), duration, lambda: sim.run(duration)


def noisy(sim, scale, dt):
    duration = 2000.0 * scale
    cells = sim.Population(1000, sim.IF_curr_exp(**LIF))
    for i in range(cells.size):
        source = sim.NoisyCurrentSource(
            mean=0.18, stdev=0.1 / dt**0.5, dt=dt, start=0.0, stop=duration
        )
        source.inject_into(cells[i : i + 1])
    return cells, duration, lambda: sim.run(duration)


@workload()
def noisy_current(sim, scale):
    """1000 unconnected neurons, each with its own noise, new at every step, 2 s."""
    return noisy(sim, scale, 0.1)


@workload()
def noisy_current_1ms(sim, scale):
    """The noise is new every millisecond."""
    return noisy(sim, scale, 1.0)
