"""Perceptrons that learn random rate patterns from a teacher, after Indiveri & Fusi (2007).

Eight neurons stand for each class, and the more active group gives the answer.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

N_PATTERNS, N_INPUTS, EPOCHS, TESTS, DURATION = 8, 120, 25, 6, 300.0
W_MAX = 0.003
BIASES = {
    "I_up": 36.0, "I_down": 40.0, "V_mth": 480.0,
    "I_ca_low": 1.0, "I_ca_down": 4.0, "I_ca_up": 10.0,
}  # fmt: skip


def experiment(seed=1, fidelity="silicon"):
    """Each group's rate by trial and pattern, before and after training; and the weights."""
    sim.setup(chip="indiveri2007", chips=1, fidelity=fidelity, die=seed, rng_seed=seed)
    rng = np.random.default_rng(seed)
    patterns = np.where(
        rng.permuted(np.tile(np.arange(N_INPUTS) < 30, (N_PATTERNS, 1)), axis=1), 60.0, 2.0
    )
    inputs = sim.Population(N_INPUTS, sim.SpikeSourcePoisson())
    teachers = sim.Population(16, sim.SpikeSourcePoisson(rate=0.0))
    cells = sim.Population(16, sim.LowPowerNeuron())
    sim.Projection(teachers, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.0045))
    start = W_MAX * (rng.random((N_INPUTS, 16)) < 0.5)
    synapse = sim.StopLearningSynapse(weight=start, w_max=W_MAX, **BIASES)
    projection = sim.Projection(inputs, cells, sim.AllToAllConnector(), synapse)
    cells.record("spikes")

    def present(pattern, teaching):
        inputs.set(rate=patterns[pattern])
        teachers.set(rate=1300.0 * teaching * (np.arange(16) // 8 == pattern % 2))
        before = np.array(list(cells.get_spike_counts().values()))
        sim.run(DURATION)
        counts = np.array(list(cells.get_spike_counts().values())) - before
        return counts.reshape(2, 8).mean(axis=1) * 1000 / DURATION

    def test():
        projection.learning = False
        rates = [[present(pattern, False) for pattern in range(N_PATTERNS)] for _ in range(TESTS)]
        projection.learning = True
        return np.array(rates)

    before = test()
    for _ in range(EPOCHS):
        for pattern in rng.permutation(N_PATTERNS):
            present(pattern, True)
    return before, test(), projection.get("weight", "array") / W_MAX


def accuracy(rates):
    return np.mean(np.sign(rates[..., 1] - rates[..., 0]) == np.arange(N_PATTERNS) % 2 * 2 - 1)


def report(before, after, weights):
    print(f"correct without a teacher: {accuracy(before):.0%} before, {accuracy(after):.0%} after")


def plot(before, after, weights):
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
    for axis, title, rates in zip(axes, ("before", "after"), (before, after), strict=False):
        for label in (0, 1):
            axis.scatter(*rates[:, label::2].reshape(-1, 2).T, s=12, label=f"class {label}")
        axis.axline((0, 0), slope=1, color="0.6")
        axis.set(title=title, xlabel="group 0 (Hz)", ylabel="group 1 (Hz)")
    axes[0].legend()
    axes[2].imshow(weights.T, aspect="auto", cmap="Greys", interpolation="none")
    axes[2].set(title="learned weights", xlabel="input", ylabel="neuron")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2007_perceptron.png")
