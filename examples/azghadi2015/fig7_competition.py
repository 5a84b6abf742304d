"""Azghadi et al. (2015), Fig. 7: under STDP, 32 equal weights split into two groups."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

W_MAX = 8.0  # nA
# A high reset and a sharp feedback keep the delay from an input to the spike that it causes short.
NEURON = {
    "I_tau": 0.0053, "I_th": 0.0015, "I_dc": 2.2, "I_reset": 0.22, "I_spike": 3.0,
    "I_fb_gain": 1.0, "I_fb_th": 1.8, "I_fb_norm": 0.02, "I_tau_excitatory": 0.0266,
}  # fmt: skip
SNAPSHOTS = (0, 10, 100, 1000)  # s


def experiment(seed=1):
    """The codes every 10 s, and the neuron's rate over the last 100 s."""
    sim.setup(fidelity="silicon", rng_seed=seed)
    inputs = sim.Population(32, sim.SpikeSourcePoisson(rate=50.0))
    cell = sim.Population(1, sim.DPINeuron(**NEURON))
    # The paper's amplitudes are in codes. Its "nearest neighbour" must mean adjacent spikes:
    # with pairing="nearest" the weights do not compete.
    rule = sim.SpikePairRule(20.0, 20.0, A_plus=0.5 / 31, A_minus=0.527 / 31, pairing="adjacent")
    learning = sim.STDPMechanism(
        rule, sim.AdditiveWeightDependence(0, W_MAX), weight=W_MAX * 16 / 31
    )
    synapses = sim.Projection(inputs, cell, sim.AllToAllConnector(), learning)
    synapses.record("code", sampling_interval=10_000.0)
    sim.run(900_000.0)
    cell.record("spikes")
    sim.run(100_000.0)
    codes = synapses.get_data().segments[0].analogsignals[0].magnitude
    return codes, cell.mean_spike_count() / 100


def report(codes, rate):
    low, high = np.sum(codes[-1] <= 7), np.sum(codes[-1] >= 24)
    print("paper: two groups of weights after 1000 s, and an output near the input's 50 Hz")
    print(f"here:  {low} low, {high} high and {32 - low - high} between, at {rate:.0f} Hz")


def plot(codes, rate):
    figure, axes = plt.subplots(len(SNAPSHOTS), sharex=True, figsize=(5, 6), layout="constrained")
    for axis, time in zip(axes, SNAPSHOTS, strict=True):
        axis.hist(codes[time // 10], np.arange(33) - 0.5)
        axis.set(title=f"{time} s", ylabel="synapses")
    axes[-1].set(xlabel="weight code")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/azghadi2015_fig7.png")
