"""Azghadi et al. (2015), Fig. 6: the neuron under constant current, and its transfer curves."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

FIDELITY = "silicon"
CODES = (4, 8, 16, 24, 31)
INPUT_RATES = np.arange(0, 2001, 100)  # Hz
FULL_SCALE = 0.25  # nA; a low gain, as in the paper


def membrane():
    sim.setup(timestep=0.02, fidelity=FIDELITY)
    cell = sim.Population(1, sim.DPINeuron(I_dc=0.3))
    cell.record(["v", "spikes"])
    sim.run(200.0)
    return cell.get_data().segments[0]


def transfer_curves(duration=2000.0):
    """One neuron's rates by code and input rate, from its intervals. The inputs are regular."""
    sim.setup(fidelity=FIDELITY)
    source, cell = sim.Population(1, sim.SpikeSourceArray()), sim.Population(1, sim.DPINeuron())
    projection = sim.Projection(source, cell, sim.OneToOneConnector(), full_scale=FULL_SCALE)
    cell.record("spikes")
    rates = np.zeros((len(CODES), INPUT_RATES.size))
    for i, j in np.ndindex(rates.shape):
        projection.set(weight=FULL_SCALE * CODES[i] / 31)
        source.set(spike_times=np.arange(1.0, duration, 1000 / INPUT_RATES[j]) if j else [])
        sim.run(duration)
        (train,) = cell.get_data(clear=True).segments[-1].spiketrains
        rates[i, j] = 1000 / np.diff(train.magnitude).mean() if len(train) > 1 else 0.0
        sim.reset()
    return rates


def experiment():
    return membrane(), transfer_curves()


def report(segment, rates):
    intervals = np.diff(segment.spiketrains[0].magnitude)
    print("paper: regular spikes on a biological time scale under constant current")
    print(f"here:  a spike every {intervals.mean():.1f} +- {intervals.std():.2f} ms")
    print("paper: the output rate rises with the input rate and the code, at a low gain")
    print(
        "here:  at 2 kHz,",
        ", ".join(f"code {c}: {r:.0f} Hz" for c, r in zip(CODES, rates[:, -1], strict=True)),
    )


def plot(segment, rates):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    v = segment.analogsignals[0]
    left.plot(v.times, v)
    left.set(xlabel="time (ms)", ylabel="membrane voltage (mV)")
    for code, curve in zip(CODES, rates, strict=True):
        right.plot(INPUT_RATES, curve, ".-", label=code)
    right.set(xlabel="input rate (Hz)", ylabel="output rate (Hz)")
    right.legend(title="code")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/azghadi2015_fig6.png")
