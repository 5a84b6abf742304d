"""Networks of several populations, drawn at random, for the tests of calibration."""

import numpy as np

import pyNN_ifmem as sim

KINDS = ["feed-forward", "recurrent", "winner-take-all", "adaptive"]


def draw(kind, seed):
    """Build a network, and return its populations of neurons."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    u = rng.uniform
    tau_m, tau_syn = u(12, 25), u(3, 8)
    shared = dict(cm=0.25, tau_m=tau_m, tau_refrac=2.0, tau_syn_E=tau_syn, tau_syn_I=tau_syn)
    cell = sim.IF_curr_exp(**shared)
    if kind == "adaptive":
        cell = sim.EIF_cond_exp_isfa_ista(**shared, a=0.0, b=u(0.02, 0.08))
    a = sim.Population(int(rng.integers(16, 25)), cell, label="a")
    b = sim.Population(int(rng.integers(4, 9)), cell, label="b")

    def connect(pre, post, drive, rate=30.0):
        """At that rate, the mean current is `drive` times the rheobase."""
        share = u(0.7, 1.0)
        weight = drive * 0.25 * 15 / tau_m / (pre.size * share * rate / 1000 * tau_syn)
        if kind == "adaptive":
            weight = abs(weight) / (45 if drive > 0 else 25)  # over the driving force in mV
        connector = sim.FixedProbabilityConnector(share, rng=sim.NumpyRNG(int(u(0, 1e6))))
        receptor = "excitatory" if drive > 0 else "inhibitory"
        synapse = sim.StaticSynapse(weight=weight, delay=1.0)
        sim.Projection(pre, post, connector, synapse, receptor_type=receptor)

    def poisson():
        return sim.Population(int(rng.integers(30, 50)), sim.SpikeSourcePoisson(rate=30.0))

    if kind == "winner-take-all":
        half = a.size // 2
        for group, drive in ((a[:half], u(1.9, 2.2)), (a[half:], u(1.4, 1.6))):
            connect(poisson(), group, drive)
            connect(group, group, u(0.1, 0.25))
    else:
        connect(poisson(), a, u(1.3, 1.9) + (kind == "adaptive"))
    connect(a, b, u(1.3, 1.9) + (kind == "adaptive"))
    if kind == "recurrent":
        connect(a, a, u(0.15, 0.35))
    if kind != "feed-forward":
        connect(b, a, -u(0.5, 0.8) if kind == "winner-take-all" else -u(0.2, 0.5))
    (a + b).record("spikes")
    return a, b


def counts(populations, duration=10_000.0):
    """Each population's spike counts, under later stimuli than any that calibration saw."""
    sim.run(10_000.0)
    early = [np.array(list(p.get_spike_counts().values())) for p in populations]
    sim.run(duration)
    late = [np.array(list(p.get_spike_counts().values())) for p in populations]
    return [b - a for a, b in zip(early, late, strict=True)]


def errors(found, goal):
    """The error of each population's mean, and the rms error of its cells, as shares."""
    pairs = list(zip(found, goal, strict=True))
    means = [f.sum() / g.sum() - 1 for f, g in pairs]
    return np.array(means), np.array([np.linalg.norm(f - g) / np.linalg.norm(g) for f, g in pairs])


def worst_errors(kind):
    """The largest errors of two networks on two dies each: the mean before and after, and rms."""
    found = []
    for seed, dies in enumerate([(0, 1), (2, 3)]):
        sim.setup()
        goal = counts(draw(kind, seed))
        for die in dies:
            sim.setup(fidelity="silicon", die=die)
            populations = draw(kind, seed)
            before = [error.before for error in sim.calibrate().errors.values()]
            found.append([before, *errors(counts(populations), goal)])
    return np.abs(found).max(axis=(0, 2))


if __name__ == "__main__":  # the table in docs/calibration.md
    for kind in KINDS:
        print("| {} | {:.0%} | {:.1%} | {:.1%} |".format(kind, *worst_errors(kind)))
