"""Azghadi et al. (2013), Figs. 10 and 11: Poisson trains give BCM, whichever side drives it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from fitting import fitted

import pyNN_ifmem as sim

RATES = np.arange(0.0, 51.0, 2.5)  # Hz
FACTORS = (0.8, 1.0, 1.3)  # on the fitted I_pot2
TRIALS, DURATION = 10, 100_000.0


def experiment(seed=1):
    """Changes per second by I_pot2, trial and rate: with the input at 10 Hz, and at that rate."""
    rng, biases = np.random.default_rng(seed), fitted("cortex")

    def train(rate):
        return rng.uniform(0, DURATION, rng.poisson(rate * DURATION / 1000))

    rules = [sim.TripletCircuitRule(**biases | {"I_pot2": k * biases["I_pot2"]}) for k in FACTORS]
    changes = np.zeros((2, len(FACTORS), TRIALS, RATES.size))
    for is_driven, trial, i in np.ndindex(2, TRIALS, RATES.size):
        pre, post = train(RATES[i] if is_driven else 10.0), train(RATES[i])
        changes[is_driven, :, trial, i] = [rule.weight_change(pre, post) for rule in rules]
    return tuple(changes * 1000 / DURATION)


def thresholds(changes):
    """The rate at which depression last turns into potentiation, for each I_pot2."""
    curves = changes.mean(axis=1)
    lasts = [np.flatnonzero(curve < 0)[-1] for curve in curves]
    return np.array(
        [np.interp(0, c[i : i + 2], RATES[i : i + 2]) for c, i in zip(curves, lasts, strict=True)]
    )


def report(fixed, driven):
    print("paper: depression below a threshold rate, which falls as I_pot2 rises")
    print(
        "here: ", thresholds(fixed).round(), "Hz, and", thresholds(driven).round(), "Hz if driven"
    )


def plot(fixed, driven):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    labels = "postsynaptic rate (Hz); input at 10 Hz", "pre- and postsynaptic rate (Hz)"
    for axis, label, changes in zip(axes, labels, (fixed, driven), strict=True):
        for factor, trials in zip(FACTORS, changes, strict=True):
            axis.errorbar(RATES, trials.mean(axis=0), trials.std(axis=0), label=factor)
        axis.axhline(0, color="0.7")
        axis.set(xlabel=label, ylabel="weight change per second")
    axes[0].legend(title="I_pot2 / fitted")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/azghadi2013_fig10_11.png")
