"""Indiveri et al. (2006), Fig. 3: the rate follows the current until refractoriness stops it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

V_RFR = np.array([300.0, 350.0, 400.0, 450.0])  # mV
I_REFRACTORY = 5.5122e-5 * np.exp(V_RFR / 34.48)  # nA
CURRENTS = np.geomspace(0.02, 20.0, 10)  # nA


def experiment(die=0):
    """Rates in Hz by refractory bias, current and neuron."""
    sim.setup(timestep=0.01, chip="indiveri2006", chips=1, fidelity="silicon", die=die)
    cells = sim.Population(32, sim.LowPowerNeuron())
    cells.record("spikes")
    rates = np.zeros((V_RFR.size, CURRENTS.size, cells.size))
    for i, j in np.ndindex(rates.shape[:2]):
        cells.set(I_refractory=I_REFRACTORY[i], I_dc=CURRENTS[j])
        sim.run(10.0 + 1.6 / CURRENTS[j] + 6 / I_REFRACTORY[i])
        trains = cells.get_data(clear=True).segments[0].spiketrains
        rates[i, j] = [1000 / np.diff(train.magnitude).mean() for train in trains]
    return rates, sim.run_report()


def report(rates, run):
    print("paper: linear in the current, saturating higher for a higher V_rfr")
    print("here:  highest rates", rates[:, -1].mean(axis=1).round(), "Hz")
    print(run)


def plot(rates, run):
    figure, axis = plt.subplots(figsize=(6, 4), layout="constrained")
    for bias, curve in zip(V_RFR, rates, strict=True):
        axis.errorbar(CURRENTS, curve.mean(axis=1), curve.std(axis=1), label=f"{bias:g} mV")
    axis.set(xscale="log", yscale="log", xlabel="injected current (nA)", ylabel="rate (Hz)")
    axis.legend(title="V_rfr")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2006_fig3.png")
