"""Azghadi et al. (2013), Figs. 8 and 9: all six orders of three spikes, 60 times at 0.2 Hz."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from fitting import fitted

import pyNN_ifmem as sim
from pyNN_ifmem.analysis.plasticity_data import Experiment, predict

LAGS = np.arange(-47.5, 48.0, 5.0)  # t_post - t_pre of the first and the second pair, in ms


def experiment():
    """Changes by the two lags, for two postsynaptic spikes and for two presynaptic ones."""
    rule = sim.TripletCircuitRule(**fitted("hippocampus"))
    first, second = np.meshgrid(LAGS, LAGS, indexing="ij")
    maps = np.full((2, *first.shape), np.nan)
    at = first < second
    maps[0][at] = predict(
        rule, [Experiment((0,), lags, 0.2) for lags in zip(first[at], second[at], strict=True)]
    )
    at = first > second
    maps[1][at] = predict(
        rule, [Experiment(times, (0,), 0.2) for times in zip(-first[at], -second[at], strict=True)]
    )
    return tuple(maps)


def regions(two_posts, two_pres):
    """The mean change of each pattern, with both lags within 20 ms."""
    before, after = (LAGS < 0) & (LAGS > -20), (LAGS > 0) & (LAGS < 20)
    parts = {
        "pre-post-post": two_posts[after][:, after],
        "post-post-pre": two_posts[before][:, before],
        "post-pre-post": two_posts[before][:, after],
        "pre-pre-post": two_pres[after][:, after],
        "post-pre-pre": two_pres[before][:, before],
        "pre-post-pre": two_pres[after][:, before],
    }
    return {name: np.nanmean(part) for name, part in parts.items()}


def report(two_posts, two_pres):
    print("paper: a pattern that ends on a postsynaptic spike potentiates")
    print("here: ", ", ".join(f"{k} {v:+.2f}" for k, v in regions(two_posts, two_pres).items()))


def plot(two_posts, two_pres):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
    titles = "two postsynaptic spikes", "two presynaptic spikes"
    for axis, title, changes in zip(axes, titles, (two_posts, two_pres), strict=True):
        image = axis.pcolormesh(LAGS, LAGS, changes, cmap="RdBu_r", vmin=-0.8, vmax=0.8)
        axis.set(title=title, xlabel="second lag (ms)", ylabel="first lag (ms)")
    figure.colorbar(image, ax=axes, label="weight change")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/azghadi2013_fig8_9.png")
