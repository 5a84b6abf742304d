"""Indiveri & Chicca (2011), Fig. 3: excitation, gated inhibition, depression, and gain."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

FIDELITY = "silicon"
I_DEPRESS, WEIGHTS = (0.1, 0.3, 0.8), (0.02, 0.04, 0.06)  # nA
RATES = np.arange(50.0, 301.0, 50.0)  # Hz
ONSET = 400.0  # mV, above which inhibition acts


def regular(rate, duration):
    return np.arange(1000 / rate, duration, 1000 / rate).round(1)


def membrane(synapse, receptor="excitatory", **biases):
    """v in mV at every step, under 100 Hz."""
    sim.setup(chip="ifslwta", fidelity=FIDELITY)
    cell = sim.Population(1, sim.LowPowerNeuron(I_leak=5e-4, I_refractory=0.15, **biases))
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=regular(100.0, 400.0)))
    sim.Projection(source, cell, sim.AllToAllConnector(), synapse, receptor_type=receptor)
    cell.record("v")
    sim.run(400.0)
    return cell.get_data().segments[0].analogsignals[0].magnitude[:, 0]


def gains(die):
    """Rates in Hz by weight, input rate and neuron, on a mismatched die."""
    sim.setup(chip="ifslwta", chips=1, fidelity="silicon", die=die)
    cells = sim.Population(128, sim.LowPowerNeuron())
    source = sim.Population(1, sim.SpikeSourceArray())
    projection = sim.Projection(source, cells, sim.AllToAllConnector(), sim.StaticSynapse())
    cells.record("spikes")
    rates = np.zeros((len(WEIGHTS), RATES.size, cells.size))
    for i, j in np.ndindex(rates.shape[:2]):
        source.set(spike_times=regular(RATES[j], 600.0))
        projection.set(weight=WEIGHTS[i])
        sim.run(600.0)
        rates[i, j] = np.array(list(cells.get_spike_counts().values())) / 0.6
        sim.reset()
    return rates


def experiment(die=0):
    fast = {"I_tau_excitatory": 0.01, "I_tau_inhibitory": 0.01}
    excited = membrane(sim.StaticSynapse(weight=0.07), **fast)
    gate = 5.5122e-5 * np.exp(ONSET / 34.48)
    inhibited = membrane(
        sim.StaticSynapse(weight=-0.045), "inhibitory", I_dc=0.0065, I_rev_inhibitory=gate, **fast
    )
    depressed = [
        membrane(sim.DepressingSynapse(weight=0.07, I_depress=bias), **fast) for bias in I_DEPRESS
    ]
    return excited, inhibited, np.array(depressed), gains(die)


def report(excited, inhibited, depressed, rates):
    print("paper: steps to threshold; inhibition above 0.4 V only; depression; linear gain")
    falls = inhibited[:-1][(np.diff(inhibited) < 0) & (inhibited[1:] > 0)]
    print(
        f"here:  v falls only above {falls.min():.0f} mV; at {RATES[-1]:g} Hz the outputs are",
        end=" ",
    )
    print(", ".join(f"{r.mean():.0f} +- {r.std():.0f} Hz" for r in rates[:, -1]))


def plot(excited, inhibited, depressed, rates):
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    traces = {"excitation": excited, "inhibition": inhibited, "depression": depressed.T}
    for axis, (title, v) in zip(axes.flat, traces.items(), strict=False):
        axis.plot(np.arange(len(v)) / 10, v, linewidth=0.9)
        axis.set(title=title, xlabel="time (ms)", ylabel="v (mV)")
    for weight, mean, spread in zip(WEIGHTS, rates.mean(axis=2), rates.std(axis=2), strict=True):
        axes[1, 1].plot(RATES, mean, label=f"{weight} nA")
        axes[1, 1].fill_between(RATES, mean - spread, mean + spread, alpha=0.3)
    axes[1, 1].set(xlabel="input rate (Hz)", ylabel="output rate (Hz)")
    axes[1, 1].legend(title="weight")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2011_fig3.png")
