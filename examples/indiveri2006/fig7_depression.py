"""Indiveri et al. (2006), Fig. 7: a depressing synapse under 100 Hz, at three depression biases."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

FIDELITY = "silicon"
I_DEPRESS = (0.2, 0.5, 0.9)  # nA
TIMES = np.arange(10.0, 600.0, 10.0)


def experiment():
    """For each bias, v in mV at every step and the first output spike; and the EPSPs."""
    sim.setup(chip="indiveri2006", fidelity=FIDELITY)
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=TIMES))
    cell = sim.Population(1, sim.LowPowerNeuron(I_leak=1.1e-4, I_tau_excitatory=0.05))
    synapse = sim.DepressingSynapse(weight=0.13, I_recover=2.5e-4)
    projection = sim.Projection(source, cell, sim.AllToAllConnector(), synapse)
    cell.record(["v", "spikes"])
    for bias in I_DEPRESS:
        projection.set(I_depress=bias)
        sim.run(600.0)
        sim.reset()
    segments = cell.get_data().segments
    v = np.hstack([segment.analogsignals[0].magnitude for segment in segments])
    first, at = [float(s.spiketrains[0][0]) for s in segments], np.rint(TIMES * 10).astype(int)
    return v, np.array(first), (v[at + 50] - v[at])[:10]


def report(v, first, epsps):
    print("paper: EPSPs fall to a steady state; stronger depression needs more spikes to fire")
    print("here:  the tenth EPSP is", (epsps[-1] / epsps[0]).round(2), "of the first;", end=" ")
    print("the neuron fires after", np.searchsorted(TIMES, first), "spikes")


def plot(v, first, epsps):
    figure, (traces, heights) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    traces.plot(np.arange(len(v)) / 10, v)
    traces.set(xlabel="time (ms)", ylabel="v (mV)")
    heights.plot(np.arange(1, 11), epsps, "o-", label=[f"{bias} nA" for bias in I_DEPRESS])
    heights.set(xlabel="spike count", ylabel="EPSP (mV)", ylim=(0, None))
    heights.legend(title="I_depress")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2006_fig7.png")
