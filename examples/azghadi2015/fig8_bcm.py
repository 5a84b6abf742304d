"""Azghadi et al. (2015), Fig. 8: the minimal triplet rule gives BCM with a sliding threshold.

As in the paper, one synapse at code 31 drives the neuron, and the host works out the total
weight change from the two spike trains.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

RATES = np.arange(0.0, 101.0, 5.0)  # Hz
A3_PLUS = (0.009, 0.010, 0.012)  # the paper does not give its values
TRIALS, DURATION = 10, 20_000.0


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


def experiment(seed=1):
    """Output rates by input rate, and weight changes by A3+, trial and input rate."""
    sim.setup(rng_seed=seed)
    inputs = sim.Population(RATES.size, sim.SpikeSourcePoisson(rate=RATES))
    # A slow synapse and little leak make the output rate follow the input rate.
    cells = sim.Population(RATES.size, sim.IF_curr_exp(cm=0.25, tau_m=200.0, tau_syn_E=100.0))
    sim.Projection(inputs, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.039))
    (inputs + cells).record("spikes")
    for _ in range(TRIALS):
        sim.run(DURATION)
        sim.reset()
    trials = [
        list(zip(pre.spiketrains, post.spiketrains, strict=True))
        for pre, post in zip(inputs.get_data().segments, cells.get_data().segments, strict=True)
    ]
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
        last = np.flatnonzero(curve < 0)[-1]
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
