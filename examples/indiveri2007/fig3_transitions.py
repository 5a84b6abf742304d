"""Indiveri & Fusi (2007), Fig. 3: the same rates make some synapses cross over, and not others.

Across output rates, the transitions stop at both ends.
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

# The plastic synapses only listen here, so their gain is as good as switched off.
warnings.filterwarnings("ignore", ".*the bias of its gain", sim.ChipWarning)

FIDELITY = "silicon"
TEACHER = np.array([10, 100, 180, 280, 400, 480, 700, 1000, 1500, 2200, 4000], float)  # Hz
SHOWN = 5  # the teacher that gives about 80 Hz
CELLS_PER_RATE, INPUTS, W_MAX, DURATION = 8, 30, 1e-5, 250.0
BIASES = {
    "I_up": 36.0,
    "I_down": 45.0,
    "V_mth": 480.0,
    "I_ca_low": 1.5,
    "I_ca_down": 4.0,
    "I_ca_up": 10.0,
}


def trial(start, seed):
    """Output rates, and the synapses' voltages as shares of the swing, by time and teacher."""
    sim.setup(chip="indiveri2007", fidelity=FIDELITY, rng_seed=seed)
    cells = sim.Population(TEACHER.size * CELLS_PER_RATE, sim.LowPowerNeuron())
    teachers = sim.Population(
        cells.size, sim.SpikeSourcePoisson(rate=TEACHER.repeat(CELLS_PER_RATE))
    )
    sim.Projection(teachers, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.013))
    inputs = sim.Population(INPUTS, sim.SpikeSourcePoisson(rate=100.0, start=200.0))
    synapse = sim.StopLearningSynapse(weight=start * W_MAX, w_max=W_MAX, **BIASES)
    projection = sim.Projection(inputs, cells, sim.AllToAllConnector(), synapse)
    sim.run(200.0)  # the calcium settles
    projection.record("requested_weight", sampling_interval=1.0)
    cells.record("spikes")
    sim.run(DURATION)
    counts = np.reshape(list(cells.get_spike_counts().values()), (TEACHER.size, -1))
    x = projection.get_data().segments[0].analogsignals[0].magnitude[-int(DURATION) :] / W_MAX
    x = x.reshape(len(x), INPUTS, TEACHER.size, -1).swapaxes(1, 2).reshape(len(x), TEACHER.size, -1)
    return counts.mean(axis=1) * 1000 / DURATION, x


def experiment(seed=1):
    """Output rates, the probabilities of LTP and LTD, and some traces from the low state."""
    (rates, rising), (_, falling) = trial(0, seed), trial(1, seed)
    ltp, ltd = (rising[-1] > 0.5).mean(axis=1), (falling[-1] < 0.5).mean(axis=1)
    return rates, ltp, ltd, rising[:, SHOWN, ::17]


def report(rates, ltp, ltd, traces):
    print("paper: at 100 Hz in and 80 Hz out, only some trials lead to LTP")
    print(f"here:  {ltp[SHOWN]:.0%} at {rates[SHOWN]:.0f} Hz.", end=" ")
    print(f"LTD peaks at {rates[ltd.argmax()]:.0f} Hz and LTP at {rates[ltp.argmax()]:.0f} Hz")


def plot(rates, ltp, ltd, traces):
    figure, (trials, curve) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    trials.plot(traces, linewidth=0.8)
    trials.axhline(0.5, color="0.6", linestyle="dashed")
    trials.set(xlabel="time (ms)", ylabel="V_w (share of the swing)")
    curve.plot(rates, np.c_[ltp, ltd], "o-", label=["LTP", "LTD"])
    curve.set(xlabel="output rate (Hz)", ylabel="transition probability")
    curve.legend()
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2007_fig3.png")
