"""Indiveri & Chicca (2011), Fig. 5: at 60 Hz in and 30 Hz out, LTD happens in some trials only."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

# The plastic synapses only listen here, so their gain is as good as switched off.
warnings.filterwarnings("ignore", ".*the bias of its gain", sim.ChipWarning)

FIDELITY = "silicon"
W_MAX, START, STIMULUS, DURATION = 1e-5, 200.0, 400.0, 800.0
BIASES = {"V_mth": 560.0, "I_ca_low": 0.8, "I_bistable": 0.008}


def experiment(seed=1):
    """The output rate; and v and the synapse's voltage by time and trial, one trial per neuron."""
    sim.setup(chip="ifslwta", chips=1, fidelity=FIDELITY, rng_seed=seed)
    cells = sim.Population(128, sim.LowPowerNeuron())
    teachers = sim.Population(128, sim.SpikeSourcePoisson(rate=200.0))
    sim.Projection(teachers, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.026))
    inputs = sim.Population(128, sim.SpikeSourcePoisson(rate=60.0, start=START, duration=STIMULUS))
    synapse = sim.StopLearningSynapse(weight=W_MAX, w_max=W_MAX, **BIASES)
    projection = sim.Projection(inputs, cells, sim.OneToOneConnector(), synapse)
    projection.record("requested_weight", sampling_interval=0.5)
    cells.record(["v", "spikes"], sampling_interval=0.5)
    sim.run(DURATION)
    v, w = (part.get_data().segments[0].analogsignals[0].magnitude for part in (cells, projection))
    return cells.mean_spike_count() * 1000 / DURATION, v, w / W_MAX


def report(rate, v, x):
    print("paper: one trial with LTD and one without, at the same rates")
    print(f"here:  LTD in {np.mean(x[-1] < 0.5):.0%} of the trials, at {rate:.0f} Hz")


def plot(rate, v, x):
    figure, axes = plt.subplots(
        2, 2, figsize=(10, 5), layout="constrained", sharex=True, sharey="row"
    )
    times = np.arange(len(x)) / 2
    for (top, bottom), trial in zip(axes.T, (x[-1].argmax(), x[-1].argmin()), strict=True):
        top.plot(times, v[:, trial], linewidth=0.7)
        top.set(ylabel="v (mV)")
        bottom.plot(times, x[:, trial])
        bottom.axhline(0.5, color="0.6", linestyle="dashed")
        bottom.set(xlabel="time (ms)", ylabel="w (share of the swing)")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2011_fig5.png")
