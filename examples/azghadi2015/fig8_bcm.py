"""Azghadi et al. (2015), Fig. 8: the minimal triplet rule gives BCM with a sliding threshold.

As in the paper, one synapse at code 31 drives the neuron, and the host works out the total
weight change from the two spike trains.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

RATES = np.arange(0.0, 101.0, 10.0)  # Hz
A3_PLUS = (0.0082, 0.0085, 0.0088)  # the paper does not give its values
TRIALS, DURATION = 10, 20_000.0
# A slow synapse, little leak, no feedback and a short refractory period make the response linear.
NEURON = {
    "I_tau": 0.001, "I_dc": 0.5, "I_reset": 0.2, "I_spike": 1.7, "I_fb_gain": 0.0,
    "I_refractory": 4.0, "I_tau_excitatory": 0.001,
}  # fmt: skip
WEIGHT = 3.0  # nA, to begin with


def minimal_rule(a3_plus):
    return sim.SpikeTripletRule(
        tau_plus=16.8,
        tau_minus=33.7,
        tau_y=114.0,
        A2_plus=0.0,
        A3_plus=a3_plus,
        A2_minus=0.0068,
        A3_minus=0.0,
        pairing="adjacent",
    )


def experiment(seed=1, n_trials=TRIALS):
    """Output rates by input rate, and weight changes by A3+, trial and input rate."""
    sim.setup(fidelity="silicon", rng_seed=seed)
    source, cell = (
        sim.Population(1, sim.SpikeSourcePoisson()),
        sim.Population(1, sim.DPINeuron(**NEURON)),
    )
    projection = sim.Projection(source, cell, sim.OneToOneConnector())
    (source + cell).record("spikes")

    def trial(rate):
        source.set(rate=rate)
        sim.run(DURATION)
        trains = [p.get_data(clear=True).segments[-1].spiketrains[0] for p in (source, cell)]
        sim.reset()
        return trains

    weight = WEIGHT
    for _ in range(3):  # as in the paper, the gain is tuned until the output follows the input
        projection.set(weight=weight)
        pre, post = trial(50.0)
        weight *= len(pre) / len(post)
    projection.set(weight=weight)
    trials = [[trial(rate) for rate in RATES] for _ in range(n_trials)]
    output = (
        np.mean([[len(post) for _, post in trial] for trial in trials], axis=0) * 1000 / DURATION
    )
    changes = [
        [[rule.weight_change(pre, post) for pre, post in trial] for trial in trials]
        for rule in map(minimal_rule, A3_PLUS)
    ]
    return output, np.array(changes)


def thresholds(output, changes):
    """The output rate at which depression last turns into potentiation, for each A3+."""
    result = []
    for curve in changes.mean(axis=1):
        last = np.flatnonzero(curve <= 0)[-1]  # without input, nothing changes
        result.append(np.interp(0.0, curve[last : last + 2], output[last : last + 2]))
    return np.array(result)


def report(output, changes):
    print("paper: depression below a threshold rate, which falls as A3+ rises")
    pairs = zip(A3_PLUS, thresholds(output, changes), strict=True)
    print("here: ", ", ".join(f"{rate:.0f} Hz at A3+ = {a3}" for a3, rate in pairs))


def plot(output, changes):
    figure, axis = plt.subplots(figsize=(6, 4), layout="constrained")
    axis.axhline(0, color="0.7")
    for a3, trials in zip(A3_PLUS, changes, strict=True):
        axis.errorbar(output, trials.mean(axis=0), trials.std(axis=0), label=a3)
    axis.set(xlabel="postsynaptic rate (Hz)", ylabel="weight change in 20 s (fraction of code 31)")
    axis.legend(title="A3+")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/azghadi2015_fig8.png")
