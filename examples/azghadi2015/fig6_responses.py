"""Azghadi et al. (2015), Fig. 6: the neuron under constant current, and its transfer curves."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

CODES = (4, 8, 16, 24, 31)
INPUT_RATES = np.arange(0, 2001, 100)  # Hz
FULL_SCALE = 0.25  # nA; a low gain, as in the paper


def membrane():
    sim.setup(timestep=0.02)
    cell = sim.Population(1, sim.DPINeuron(I_dc=0.3))
    cell.record(["v", "spikes"])
    sim.run(200.0)
    return cell.get_data().segments[0]


def transfer_curves(duration=5000.0):
    """Output rates by code and input rate. The inputs are regular trains."""
    sim.setup()
    trains = [np.arange(1.0, duration, 1000 / rate) if rate else [] for rate in INPUT_RATES]
    inputs = sim.Population(len(trains), sim.SpikeSourceArray(spike_times=trains))
    groups = [sim.Population(len(trains), sim.DPINeuron()) for _ in CODES]
    for code, cells in zip(CODES, groups, strict=True):
        synapse = sim.StaticSynapse(weight=FULL_SCALE * code / 31)
        sim.Projection(inputs, cells, sim.OneToOneConnector(), synapse, full_scale=FULL_SCALE)
        cells.record("spikes")
    sim.run(duration)
    return np.array([list(cells.get_spike_counts().values()) for cells in groups]) * 1000 / duration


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
