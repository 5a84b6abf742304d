"""Seeded networks, drawn so that each of the core's fast paths applies to some of them."""

import numpy as np

import pyNN_ifmem as sim

SOMA = dict(cm=0.25, tau_m=10.0, tau_refrac=1.0, v_thresh=-55.0, v_reset=-68.0)
CELLS = [
    sim.IF_curr_exp, sim.IF_curr_exp, sim.IF_cond_exp, sim.IF_curr_alpha, sim.IF_curr_delta,
    sim.EIF_cond_exp_isfa_ista,
]  # fmt: skip
FIDELITIES = [
    "ideal",
    sim.Fidelity(limits=False),
    sim.Fidelity(limits=False, circuits=False),
    sim.Fidelity(limits=False, bus=True, noise=True),
    sim.Fidelity(limits=False, mismatch=True),
]


class RandomNetwork:
    """Every eighth seed gives a network that is large enough for threads, and for tiles."""

    def __init__(self, seed, **options):
        self.rng = np.random.default_rng(seed)
        self.is_large = seed % 8 == 0
        fidelity = self.pick(FIDELITIES[:3] if self.is_large else FIDELITIES)
        sim.setup(fidelity=fidelity, rng_seed=seed, threads=2, **options)
        self.cells = self.draw_cells()
        self.inputs = sim.Population(
            self.pick([5, 24]), sim.SpikeSourcePoisson(rate=self.pick([150.0, 150.0, 400.0]))
        )
        self.learners = []
        for pre in (self.inputs, self.pick([self.inputs, self.cells])):
            self.connect(pre)
        if self.rng.random() < 0.3:
            busy = sim.Population(4, sim.SpikeSourcePoisson(rate=6000.0))
            synapse = sim.StaticSynapse(weight=self.unit / 20, delay=1.0)
            sim.Projection(busy, self.cells[:8], sim.AllToAllConnector(), synapse)
        for _ in range(self.rng.integers(3)):
            start = self.rng.uniform(0.0, 30.0)
            self.cells[:4].inject(sim.ACSource(amplitude=0.1, start=start, stop=start + 40.0))
        self.cells.record("spikes")

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def draw_cells(self):
        size = 1100 if self.is_large else self.pick([1, 1, 8, 16, 19, 40])
        kind = self.pick(CELLS[:4] if self.is_large else CELLS)
        offset = 0.6 if kind is sim.EIF_cond_exp_isfa_ista else 0.3
        if not self.is_large and self.rng.random() < 0.5:
            offset *= self.rng.uniform(0.8, 1.5, size)
        cells = sim.Population(size, kind(**SOMA, i_offset=offset))
        cells.initialize(v=self.rng.uniform(-68.0, -56.0, size))
        self.unit = 0.002 if cells.conductance_based else 0.1  # a strong weight
        return cells

    def connect(self, pre):
        chance = 5 / pre.size if self.is_large else self.pick([1.0, 1.0, 0.4])
        connector = sim.FixedProbabilityConnector(
            chance, rng=sim.NumpyRNG(int(self.rng.integers(1000)))
        )
        delays = self.pick([[1.0], [1.0], [0.1, 1.0], [0.5, 1.0, 1.5, 2.0, 3.0, 4.5]])
        if self.is_large:
            delays = self.pick([[1.0], [1.0, 60.0]])
        shape = pre.size, self.cells.size
        delay = self.rng.choice(delays, shape) if len(delays) > 1 else delays[0]
        weight = self.unit * self.rng.uniform(0.25, 0.95, shape)
        family = self.pick(["static", "depressing", "timing", "timing", "timing", "timing"])
        receptor = self.pick(["excitatory", "excitatory", "inhibitory"])
        if family == "timing" and not self.is_large:
            synapse, receptor = self.draw_rule(weight, delay), "excitatory"
        else:
            if receptor == "inhibitory" and not self.cells.conductance_based:
                weight = -weight
            kind = sim.StaticSynapse
            if family == "depressing":
                kind = sim.TsodyksMarkramSynapse
            synapse = kind(weight=weight, delay=delay)
        projection = sim.Projection(pre, self.cells, connector, synapse, receptor_type=receptor)
        if isinstance(synapse, sim.STDPMechanism) and len(projection):
            self.learners.append(projection)

    def draw_rule(self, weight, delay):
        pairing = self.pick(["all", "all", "all", "nearest", "adjacent"])
        pair = sim.SpikePairRule(A_plus=0.11, A_minus=0.13, pairing=pairing)
        others = [sim.SpikeTripletRule(A2_minus=0.05), sim.Vogels2011Rule(eta=self.unit / 23)]
        dependence = self.pick(
            [sim.AdditiveWeightDependence] * 4
            + [sim.MultiplicativeWeightDependence, sim.GutigWeightDependence]
        )
        # The second and third leave weights below and above the bounds.
        low, high = self.pick([(0.0, 1.0), (0.41, 1.0), (0.0, 0.73), (0.0, 1.0)])
        return sim.STDPMechanism(
            self.pick([pair] * 5 + others),
            dependence(w_min=low * self.unit, w_max=high * self.unit),
            weight=weight,
            delay=delay,
            dendritic_delay_fraction=self.pick([1.0, 1.0, 1.0, 0.3, 0.0]),
            rounding=self.pick(["accumulate"] * 8 + ["plain", "stochastic"]),
            write_back_period=self.pick([0.0] * 8 + [7.0]),
        )

    def learned(self):
        return [p.get("requested_weight", "list", with_address=False) for p in self.learners]

    def play(self):
        """Run, set new weights, and run on. Return the spikes, v and the weights on the way."""
        sim.run(3.0)
        found = self.learned()
        sim.run(67.0)
        for projection in self.learners:
            projection.set(weight=self.unit * self.rng.uniform(0.25, 0.95, len(projection)))
        sim.run(3.0)
        found += self.learned()
        sim.run(47.0)
        cells, times = self.cells.get_data().segments[0].spiketrains.multiplexed
        found += [*self.learned(), self.cells.get_state("v"), cells, times.magnitude]
        return [np.array(values, float) for values in found]
