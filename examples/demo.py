"""Four neurons on one IFMEM chip learn which of their inputs fire together.

This is a standard PyNN script, apart from the placement report and the recording of weights.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

DURATION = 40_000.0  # ms
GROUP = 30  # inputs that share spikes; as many again are independent


def input_trains(rng):
    """All fire at 20 Hz. Each of the first group copies a fifth of one hidden train."""
    hidden = np.sort(rng.uniform(1, DURATION, int(DURATION / 10)))
    shared = [hidden[rng.random(hidden.size) < 0.2] for _ in range(GROUP)]
    return shared + [np.sort(rng.uniform(1, DURATION, int(DURATION / 50))) for _ in range(GROUP)]


def experiment(seed=1):
    sim.setup(timestep=0.1)
    trains = input_trains(np.random.default_rng(seed))
    inputs = sim.Population(2 * GROUP, sim.SpikeSourceArray(spike_times=trains), label="inputs")
    cells = sim.Population(
        4, sim.IF_curr_exp(cm=0.25, tau_refrac=2.0, tau_syn_E=3.0), label="cells"
    )
    learning = sim.STDPMechanism(
        sim.SpikePairRule(tau_plus=20.0, tau_minus=20.0, A_plus=0.005, A_minus=0.0068),
        sim.AdditiveWeightDependence(w_min=0.0, w_max=0.12),
        weight=sim.RandomDistribution("uniform", (0.045, 0.075), rng=sim.NumpyRNG(seed)),
        delay=1.0,
    )
    synapses = sim.Projection(inputs, cells, sim.AllToAllConnector(), learning)
    cells.record("spikes")
    cells[:1].record("v")
    synapses.record("code", sampling_interval=200.0)
    print(sim.placement())
    sim.run(DURATION)
    return cells.get_data().segments[0], synapses.get_data().segments[0].analogsignals[0]


def plot(segment, codes):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
    v = segment.analogsignals[0][int(10 * (DURATION - 300)) :]
    left.plot(v.times.rescale("s"), v, color="0.2", linewidth=0.8)
    last = segment.spiketrains[0].time_slice(v.t_start, None).rescale("s")
    left.plot(last, np.full(last.size, -49.0), "|", color="C3")
    left.set(xlabel="time (s)", ylabel="v (mV)", title="A neuron on the chip")
    together = codes.array_annotations["presynaptic_index"] < GROUP
    for chosen, colour, label in ((~together, "C0", "independent"), (together, "C1", "together")):
        right.plot(codes.times.rescale("s"), codes.magnitude[:, chosen], colour, alpha=0.08)
        right.plot(
            codes.times.rescale("s"), codes.magnitude[:, chosen].mean(axis=1), colour, label=label
        )
    right.set(xlabel="time (s)", ylabel="weight code", title="Its 5-bit weights learn")
    right.legend(title="inputs that fire", loc="center right")
    return figure


if __name__ == "__main__":
    Path("results").mkdir(exist_ok=True)
    plot(*experiment()).savefig("results/demo.png", dpi=110)
    print("\nSaved results/demo.png")
