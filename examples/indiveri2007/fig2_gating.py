"""Indiveri & Fusi (2007), Fig. 2: calcium and the membrane decide between UP, DN and neither.

A synapse with tiny steps is probed at every time step while the neuron's rate climbs.
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

# The plastic synapses only listen here, so their gain is as good as switched off.
warnings.filterwarnings("ignore", ".*the bias of its gain", sim.ChipWarning)

FIDELITY = "silicon"
LOW, DOWN, UP, V_MTH, TAU = 2.0, 5.0, 10.0, 450.0, 60.0  # spikes' worth of calcium; mV; ms
DURATION = 700.0


def experiment():
    """Times, v, calcium, and the direction of the synapse's step at each time."""
    sim.setup(chip="indiveri2007", chips=1, fidelity=FIDELITY)
    times = np.arange(round(DURATION * 10) + 1) / 10
    cell = sim.Population(1, sim.LowPowerNeuron())
    ramp = np.arange(0.0, DURATION, 10.0)
    cell.inject(sim.StepCurrentSource(times=ramp, amplitudes=0.008 * 25 ** (ramp / DURATION)))
    probe = sim.Population(1, sim.SpikeSourceArray(spike_times=times))
    synapse = sim.StopLearningSynapse(
        weight=5e-7, w_max=1e-6, I_up=0.01, I_down=0.01, I_bistable=0.0, V_mth=V_MTH,
        I_ca_low=LOW, I_ca_down=DOWN, I_ca_up=UP, I_ca_tau=0.03448 / TAU,
    )  # fmt: skip
    projection = sim.Projection(probe, cell, sim.AllToAllConnector(), synapse)
    projection.record("requested_weight")
    cell.record(["v", "spikes"])
    sim.run(DURATION)
    segment = cell.get_data().segments[0]
    ages = times[:, None] - segment.spiketrains[0].magnitude - 1e-9
    calcium = np.exp(-np.where(ages >= 0, ages, np.inf) / TAU).sum(axis=1)
    weight = projection.get_data().segments[0].analogsignals[0].magnitude[:, 0]
    steps = np.sign(np.diff(weight, prepend=weight[0]))
    return times, segment.analogsignals[0].magnitude[:, 0], calcium, steps


def report(times, v, calcium, steps):
    print("paper: UP and DN are active only while calcium is in an intermediate range")
    for name, active in (("UP", calcium[steps > 0]), ("DN", calcium[steps < 0])):
        print(f"here:  {name} at calcium from {active.min():.2f} to {active.max():.2f}")


def plot(times, v, calcium, steps):
    figure, axes = plt.subplots(3, figsize=(9, 6), layout="constrained", sharex=True)
    for axis, trace, levels in zip(
        axes, (v, calcium, steps), ([V_MTH], [LOW, DOWN, UP], [0]), strict=True
    ):
        axis.plot(times, trace, linewidth=0.7)
        axis.hlines(levels, 0, DURATION, "0.6", "dashed", linewidth=0.7)
    axes[0].set(ylabel="v (mV)")
    axes[1].set(ylabel="calcium")
    axes[2].set(xlabel="time (ms)", yticks=[-1, 0, 1], yticklabels=["DN", "", "UP"])
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2007_fig2.png")
