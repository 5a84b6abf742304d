"""Eight neurons on one chip learn to tell patterns of 1000 inputs apart, with 16 synapses each.

The host judges each synapse by how much more its input fires for its neuron's class than for the
others, and silences the useless ones. With rewiring, it then swaps those for random new ones. The
control starts from the same synapses and learns its weights alike, but keeps its wiring.
"""

import numpy as np

import pyNN_ifmem as sim

N_INPUTS, N_CLASSES, N_SYNAPSES = 1000, 8, 16
SHARE = 0.05  # of the inputs that fire faster for a class
QUIET, ACTIVE = 10.0, 40.0  # Hz
WEIGHT, DELAY = 0.3, 1.0  # nA, ms


def accuracy(*, rewires, seed=0, epochs=25, n_tests=200):
    """Train a classifier, and return the share of new samples that it gets right."""
    rng = np.random.default_rng(seed)
    patterns = rng.random((N_CLASSES, N_INPUTS)) < SHARE
    sim.setup(timestep=1.0, chips=1, rng_seed=seed)
    inputs = sim.Population(N_INPUTS, sim.SpikeSourcePoisson(rate=QUIET))
    cells = sim.Population(N_CLASSES, sim.IF_curr_exp(i_offset=0.7, tau_refrac=2.0))
    pairs = [(i, j) for j in range(N_CLASSES) for i in rng.choice(N_INPUTS, N_SYNAPSES, False)]
    synapse = sim.StaticSynapse(weight=WEIGHT, delay=DELAY)
    projection = sim.Projection(inputs, cells, sim.FromListConnector(pairs), synapse)
    everyone = inputs + cells
    everyone.record("spikes")
    so_far = np.zeros(everyone.size)

    def show(label, duration):
        """Play a sample, in which a fifth of the pattern is missing, and count all spikes."""
        is_active = patterns[label] & (rng.random(N_INPUTS) < 0.8)
        inputs.set(rate=np.where(is_active, ACTIVE, QUIET))
        sim.run(duration)
        counts = np.array(list(everyone.get_spike_counts().values())) - so_far
        so_far[:] += counts
        return counts[:N_INPUTS], counts[N_INPUTS:]

    evidence = np.zeros((N_CLASSES, N_INPUTS))  # Hz above an input's mean rate, summed
    for epoch in range(1, epochs + 1):
        rates = np.array([show(label, 250.0)[0] for label in range(N_CLASSES)]) / 0.25
        evidence += rates - rates.mean(axis=0)
        pre, post = np.array(projection.get("weight", "list"), int).T[:2]
        is_useful = evidence[post, pre] / epoch > (ACTIVE - QUIET) / 3
        projection.set(weight=WEIGHT * is_useful)
        if rewires and epoch < epochs:
            useless = list(zip(pre[~is_useful], post[~is_useful], strict=True))
            new = [(rng.integers(N_INPUTS), j, WEIGHT, DELAY) for _, j in useless]
            projection.rewire(remove=useless, add=new)

    labels = np.arange(n_tests) % N_CLASSES
    return np.mean([show(label, 200.0)[1].argmax() == label for label in labels])


if __name__ == "__main__":
    print(f"{N_CLASSES * N_SYNAPSES} synapses for {N_INPUTS} inputs and {N_CLASSES} classes")
    print(f"with rewiring: {accuracy(rewires=True):.0%} right")
    print(f"fixed wiring:  {accuracy(rewires=False):.0%} right")
