"""Azghadi et al. (2013), Figs. 12 to 14: 1000 varied circuits, and the worst one retuned."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from fitting import DATA, fit, fitted

import pyNN_ifmem as sim
from pyNN_ifmem.analysis.plasticity_data import Experiment, nmse, predict

RUNS = 1000
SPREAD, LIMIT = 10.0, 30.0  # mV: the paper's "up to 30 mV" is taken as three standard deviations
MIRRORS = [f"dV_{name}" for name in ("pot1", "dep1", "tp1", "td1", "pot2", "tp2")]
LAGS = np.r_[-60:-1:6, 6:61:6]


def experiment(seed=1):
    """Learning windows; and for each data set all NMSEs, and that of the worst once retuned."""
    shifts = np.random.default_rng(seed).normal(0, SPREAD, (RUNS, len(MIRRORS))).clip(-LIMIT, LIMIT)
    circuits = [dict(zip(MIRRORS, row, strict=True)) for row in shifts]
    errors, retuned = {}, {}
    for name, data in DATA.items():
        rules = [sim.TripletCircuitRule(**fitted(name), **circuit) for circuit in circuits]
        errors[name] = np.array([nmse(rule, data) for rule in rules])
        worst = circuits[errors[name].argmax()]
        biases = fit(name, fitted(name), **worst)
        retuned[name] = nmse(sim.TripletCircuitRule(**biases, **worst), data)
    pairs = [Experiment((0,), (lag,)) for lag in LAGS]
    return np.array([predict(rule, pairs) for rule in rules]), errors, retuned


def report(windows, errors, retuned):
    print("paper: the worst NMSEs, 78 (cortex) and 306 (hippocampus), retune to 0.47 and 1.92")
    for name, values in errors.items():
        print(f"here:  {name}: median {np.median(values):.1f}, worst {values.max():.0f},", end=" ")
        print(f"retuned {retuned[name]:.2f}")


def plot(windows, errors, retuned):
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
    for side in (LAGS < 0, LAGS > 0):
        axes[0].plot(LAGS[side], windows[:, side].T, "C0", alpha=0.03)
    axes[0].set(xlabel="t_post - t_pre (ms)", ylabel="weight change")
    for axis, (name, values) in zip(axes[1:], errors.items(), strict=True):
        axis.hist(values, np.geomspace(values.min(), values.max(), 40))
        axis.axvline(retuned[name], color="C1", label="the worst, retuned")
        axis.set(title=name, xscale="log", xlabel="NMSE", ylabel="circuits")
        axis.minorticks_off()
        axis.legend()
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/azghadi2013_fig12_14.png")
