"""Indiveri et al. (2006), Fig. 4: the array adapts to a step of current, and spreads out."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

BIASES = {"I_dc": 0.1, "I_adapt": 0.2, "I_adapt_leak": 1.1e-4}
N_INTERVALS = 45


def experiment(die=0):
    """The spike trains, and the instantaneous rates in Hz by neuron and spike count."""
    sim.setup(timestep=0.02, chip="indiveri2006", chips=1, fidelity="silicon", die=die)
    cells = sim.Population(32, sim.LowPowerNeuron(**BIASES))
    cells.record("spikes")
    sim.run(1200.0)
    trains = [train.magnitude for train in cells.get_data().segments[0].spiketrains]
    return trains, np.array([1000 / np.diff(train)[:N_INTERVALS] for train in trains])


def report(trains, rates):
    print("paper: the rate falls with the spike count, and varies more once it has adapted")
    first, last = (f"{r.mean():.0f} Hz +- {r.std() / r.mean():.0%}" for r in rates.T[[0, -1]])
    print(f"here:  from {first} to {last}")


def plot(trains, rates):
    figure, (raster, curve) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    raster.eventplot(trains, colors="k", linewidths=0.6, linelengths=0.7)
    raster.set(xlim=(0, 500), xlabel="time (ms)", ylabel="neuron")
    curve.errorbar(np.arange(1, N_INTERVALS + 1), rates.mean(axis=0), rates.std(axis=0))
    curve.set(xlabel="spike count", ylabel="instantaneous rate (Hz)", ylim=(0, None))
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2006_fig4.png")
