"""Indiveri & Chicca (2011), Fig. 6: the stronger of two inputs wins, on a mismatched die."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

CENTRES, PEAKS, WIDTH = np.array([20, 60]), np.array([180.0, 240.0]), 5.0  # units; Hz; units
WIRING = {"first": 0.044, "further": 0.036, "to_inhibitory": 0.03, "from_inhibitory": -0.03}
SETTLING, DURATION = 500.0, 1500.0


def respond(cells, inputs, peaks):
    """The spike trains, and the steady rates in Hz."""
    inputs.set(rate=np.exp(-0.5 * ((np.arange(124)[:, None] - CENTRES) / WIDTH) ** 2) @ peaks)
    sim.run(DURATION)
    trains = [train.magnitude for train in cells.get_data().segments[-1].spiketrains]
    sim.reset()
    counts = np.array([np.sum(train > SETTLING) for train in trains])
    return trains, counts * 1000 / (DURATION - SETTLING)


def experiment(die=0):
    """The responses without and with the local synapses, to the inputs both ways round."""
    sim.setup(chip="ifslwta", chips=1, fidelity="silicon", die=die)
    cells = sim.Population(128, sim.LowPowerNeuron())
    inputs = sim.Population(124, sim.SpikeSourcePoisson())
    sim.Projection(inputs, cells[:124], sim.OneToOneConnector(), sim.StaticSynapse(weight=0.04))
    cells.record("spikes")
    sim.calibrate()
    plain = [respond(cells, inputs, peaks) for peaks in (PEAKS, PEAKS[::-1])]
    sim.soft_winner_take_all(cells, **WIRING)
    return plain, [respond(cells, inputs, peaks) for peaks in (PEAKS, PEAKS[::-1])]


def bumps(responses):
    """The mean rate of the five units at each centre, by order of the inputs."""
    return np.array([[rates[c - 2 : c + 3].mean() for c in CENTRES] for _, rates in responses])


def report(plain, wired):
    print("paper: the 240 Hz input is amplified and the 180 Hz one suppressed, both ways round")
    for before, after in zip(bumps(plain), bumps(wired), strict=True):
        print("here:  units 20 and 60 go from", before.round(), "to", after.round(), "Hz")


def plot(plain, wired):
    figure, axes = plt.subplots(
        1, 4, figsize=(12, 4), layout="constrained", sharey=True, width_ratios=[3, 1, 3, 1]
    )
    for i, ((_, before), (trains, after)) in enumerate(zip(plain, wired, strict=True)):
        axes[2 * i].eventplot(trains, colors="k", linewidths=0.4)
        axes[2 * i].set(xlabel="time (ms)", ylabel="neuron")
        axes[2 * i + 1].plot(np.c_[before, after], np.arange(128), label=["input alone", "wired"])
        axes[2 * i + 1].set(xlabel="rate (Hz)")
    axes[1].legend(loc="center right", bbox_to_anchor=(1, 0.75), fontsize="small")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2011_fig6.png")
