"""Azghadi et al. (2013), Figs. 3 to 7: the fitted circuit under pairs, triplets and quadruplets."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from fitting import DATA, MENDED, TABLE_1, fitted

import pyNN_ifmem as sim
from pyNN_ifmem.analysis.plasticity_data import Experiment, nmse, predict, quadruplet

LAGS, FREQUENCIES = np.r_[-100:-1:2, 2:101:2], np.linspace(0.1, 50.0, 26)
INTERVALS = np.r_[-100:-9:2, 10:101:2]


def experiment():
    """The NMSE at the paper's, the mended and the fitted biases; the fitted circuits' changes."""
    rules = {name: sim.TripletCircuitRule(**fitted(name)) for name in DATA}
    errors = {
        name: (
            nmse(sim.TripletCircuitRule(**TABLE_1[name]), data),
            nmse(sim.TripletCircuitRule(**MENDED[name]), data),
            nmse(rules[name], data),
        )
        for name, data in DATA.items()
    }
    rule = rules["hippocampus"]
    curves = {
        "window": predict(rule, [Experiment((0,), (lag,)) for lag in LAGS]),
        "frequency": [
            predict(rules["cortex"], [Experiment((0,), (lag,), f) for f in FREQUENCIES])
            for lag in (10, -10)
        ],
        "triplets": predict(rule, DATA["hippocampus"][5:]),
        "quadruplets": predict(rule, [quadruplet(interval) for interval in INTERVALS]),
    }
    return errors, curves


def report(errors, curves):
    print("paper: NMSE 0.33 (cortex) and 1.74 (hippocampus)")
    for name, (table, mended, best) in errors.items():
        biases = ", ".join(f"{bias} {value:.3g}" for bias, value in fitted(name).items())
        print(f"here:  {name} {best:.3f} with {biases} nA")
        print(f"       Table 1 gives {table:.3g}")
        if MENDED[name] != TABLE_1[name]:
            print(f"       or {mended:.3g} with I_tp1 and I_td1 exchanged")


def plot(errors, curves):
    figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    window, frequency, triplets, quadruplets = axes.flat

    def measured(axis, places, data):
        changes, errors = [e.change for e in data], [e.error for e in data]
        axis.errorbar(places, changes, errors, fmt="ko", capsize=3, label="measured")
        axis.axhline(0, color="0.7", zorder=0)
        axis.set(ylabel="weight change")

    data = DATA["hippocampus"]
    window.plot(LAGS, curves["window"], ".")
    measured(window, [10, -10], data[:2])
    window.set(xlabel="t_post - t_pre (ms)")
    frequency.plot(FREQUENCIES, np.transpose(curves["frequency"]), label=["+10 ms", "-10 ms"])
    measured(frequency, [e.frequency for e in DATA["cortex"]], DATA["cortex"])
    frequency.set(xlabel="pairing frequency (Hz)")
    frequency.legend()
    triplets.bar(range(8), curves["triplets"], color=["C0"] * 4 + ["C1"] * 4)
    measured(triplets, range(8), data[5:])
    triplets.set_xticks(range(8), [str(max(e.pre, e.post, key=len)) for e in data[5:]], size=8)
    triplets.set(xlabel="times of the outer spikes (ms): pre-post-pre, then post-pre-post")
    quadruplets.plot(INTERVALS, curves["quadruplets"], ".")
    measured(quadruplets, [-88.5, 20, 83.7], data[2:5])
    quadruplets.set(xlabel="time between a quadruplet's pairs (ms)")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/azghadi2013_fig3_7.png")
