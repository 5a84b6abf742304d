"""A ring attractor remembers where it was cued, but on silicon only once its weights are tuned."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

SIZE, N_INHIBITORY = 28, 4
PERIOD, CUE, READOUT = 1000.0, 100.0, 200.0  # ms; the bump is read at the end of each period
TOLERANCE = 1.5  # cells
PLACES = np.arange(SIZE)
DISTANCE = abs((PLACES[:, None] - PLACES + SIZE // 2) % SIZE - SIZE // 2)


def cue_trains(cues):
    """Bursts at 200 Hz for the five cells around each cue."""
    return [
        sim.Sequence(
            [
                k * PERIOD + t
                for k in np.flatnonzero(DISTANCE[cell, cues] < 3)
                for t in np.arange(1 + cell % 5, CUE, 5)
            ]
        )
        for cell in PLACES
    ]


def build(cues, **options):
    """The ring's cells, its cue sources and its recurrent projection."""
    sim.setup(timestep=0.2, chips=1, **options)
    cell = sim.IF_curr_exp(cm=0.25, tau_m=20.0, tau_refrac=4.0, tau_syn_E=40.0, tau_syn_I=5.0)
    ring = sim.Population(SIZE, cell, label="ring")
    inhibitory = sim.Population(N_INHIBITORY, cell, label="inhibitory")
    sources = sim.Population(SIZE, sim.SpikeSourceArray(spike_times=cue_trains(cues)))

    def connect(pre, post, connector, weight, **more):
        synapse = sim.StaticSynapse(weight=weight, delay=1.0)
        return sim.Projection(pre, post, connector, synapse, **more)

    connect(sources, ring, sim.OneToOneConnector(), 0.25)
    profile = 0.045 * np.exp(-(DISTANCE**2) / 12.5)
    recurrent = connect(ring, ring, sim.ArrayConnector(DISTANCE < 6), profile, full_scale=0.072)
    connect(ring, inhibitory, sim.AllToAllConnector(), 0.012)
    connect(inhibitory, ring, sim.AllToAllConnector(), -0.32, receptor_type="inhibitory")
    ring.record("spikes")
    return ring, sources, recurrent


def recall(ring, sources, cues):
    """The spike trains under these cues, and the share of the cues that the ring holds."""
    sources.set(spike_times=cue_trains(cues))
    sim.run(len(cues) * PERIOD)
    trains = [train.magnitude for train in ring.get_data().segments[-1].spiketrains]
    sim.reset()
    ends = PERIOD * np.arange(1, len(cues) + 1)
    counts = np.array([t.searchsorted(ends) - t.searchsorted(ends - READOUT) for t in trains])
    bumps = np.exp(2j * np.pi * PLACES / SIZE) @ counts
    drift = np.angle(bumps * np.exp(-2j * np.pi * cues / SIZE)) * SIZE / (2 * np.pi)
    is_bump = abs(bumps) > 0.5 * counts.sum(axis=0)
    return trains, np.mean(is_bump & (abs(drift) <= TOLERANCE))


def experiment(die=1):
    """What the ring recalls as made, calibrated and tuned. It is tested in another order."""
    practice, test = PLACES * 11 % SIZE, PLACES * 17 % SIZE
    results = {}
    for name in ("as made", "calibrated", "tuned"):
        ring, sources, recurrent = build(practice, fidelity="silicon", die=die)
        if name == "as made":
            sim.shrink()  # it fits already; this only measures its headroom, as calibration does
        else:
            sim.calibrate(tune=[recurrent] if name == "tuned" else [])
        results[name] = recall(ring, sources, test)
    return results


def report(results):
    for name, (_, held) in results.items():
        print(f"{name}: the ring holds {held:.0%} of its cues")


def plot(results):
    figure, axes = plt.subplots(len(results), figsize=(10, 6), layout="constrained", sharex=True)
    for own, (name, (trains, held)) in zip(axes, results.items(), strict=True):
        own.eventplot(trains, colors="k", linewidths=0.3)
        own.set(ylabel="cell", title=f"{name}: {held:.0%} held")
    axes[-1].set(xlabel="time (ms)", xlim=(0, 10 * PERIOD))
    return figure


if __name__ == "__main__":
    results = experiment()
    report(results)
    Path("results").mkdir(exist_ok=True)
    plot(results).savefig("results/ring_attractor.png")
