"""Indiveri et al. (2006), Fig. 9: four biases set the heights and the widths of the STDP window."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

FIDELITY = "silicon"
LAGS = np.r_[-15:0:0.5, 0.5:15.1:0.5]  # t_post - t_pre, in ms
WIDTHS = [{"I_tp": leak, "I_td": leak} for leak in (0.015, 0.025, 0.05)]
HEIGHTS = [{"I_p": limit, "I_d": limit} for limit in (10.0, 25.0, 45.0)]
SWING, W_MAX = 3000.0, 1e-4  # mV between the rails; nA, too little to move the neuron


def window(biases):
    """The step of one synapse's voltage, in mV, after one pair at each lag."""
    sim.setup(chip="indiveri2006", fidelity=FIDELITY)
    cell = sim.Population(1, sim.LowPowerNeuron())
    cell.inject(sim.DCSource(amplitude=20.0, start=20.0, stop=20.1))  # it fires at 20.1 ms
    source = sim.Population(1, sim.SpikeSourceArray())
    synapse = sim.BistableSTDPSynapse(weight=W_MAX / 2, w_max=W_MAX, I_bistable=0.0, **biases)
    projection = sim.Projection(source, cell, sim.OneToOneConnector(), synapse)
    weights = []
    for lag in LAGS:
        source.set(spike_times=[20.0 - lag])  # it arrives 0.1 ms later
        sim.run(40.0)
        weights += projection.get("weight", "list", with_address=False)
        sim.reset()
    return (np.array(weights) / W_MAX - 0.5) * SWING


def experiment():
    return [np.array([window(biases) for biases in sets]) for sets in (WIDTHS, HEIGHTS)]


def report(widths, heights):
    print("paper: flat-topped windows, whose widths and heights are set independently")
    half = [LAGS[curve > curve.max() / 2].max().item() for curve in widths]
    print("here:  half-widths of", half, "ms, and heights of", heights.max(axis=1).round(), "mV")


def plot(widths, heights):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
    for axis, sets, curves in zip(axes, (WIDTHS, HEIGHTS), (widths, heights), strict=True):
        for biases, curve in zip(sets, curves, strict=True):
            axis.plot(LAGS, curve, ".-", label=f"{' = '.join(biases)} = {max(biases.values())} nA")
        axis.set(xlabel="t_post - t_pre (ms)", ylabel="change of V_w (mV)")
        axis.legend()
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2006_fig9.png")
