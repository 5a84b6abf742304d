"""A camera's events drive a 4 by 4 map of neurons: python examples/event_camera.py [recording]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim


def moving_bar():
    """What a DVS128 would see of a bar that crosses its view in a second."""
    rng = np.random.default_rng(1)
    times = np.sort(rng.uniform(0, 1000, 20_000))
    x = np.clip(times * 0.128 + rng.normal(0, 2, times.size), 0, 127).astype(int)
    return sim.Events(times, rng.integers(0, 128, times.size) << 8 | x << 1)


def experiment(events):
    sim.setup(chips=1)
    width, height = events.sensor or (128, 128)
    pool = -(-max(width, height) // 16)
    pooled, columns = events.pooled(pool), -(-width // pool)
    camera = pooled.population(label="camera")
    cells = sim.Population(16, sim.IF_curr_exp(cm=0.25, tau_refrac=2.0), label="map")
    row, column = np.divmod(np.arange(camera.size), columns)
    pairs = np.c_[np.arange(camera.size), row // 4 * 4 + column // 4]
    duration = np.ptp(pooled.times)
    weight = 0.15 * 16 * duration / 5 / len(pooled)  # the mean current is just below threshold
    sim.Projection(camera, cells, sim.FromListConnector(pairs), sim.StaticSynapse(weight=weight))
    cells.record("spikes")
    sim.run(duration + 10.0)
    return pooled, cells


def report(pooled, cells):
    print(f"{len(pooled)} events gave {sum(cells.get_spike_counts().values())} spikes")


def plot(pooled, cells):
    figure, (inputs, outputs) = plt.subplots(2, figsize=(8, 5), layout="constrained", sharex=True)
    inputs.plot(pooled.times - pooled.times[0], pooled.addresses, "k,")
    inputs.set(ylabel="pool of pixels")
    outputs.eventplot([train.magnitude for train in cells.get_data().segments[0].spiketrains])
    outputs.set(xlabel="time (ms)", ylabel="neuron")
    return figure


if __name__ == "__main__":
    results = experiment(sim.read_events(sys.argv[1]) if sys.argv[1:] else moving_bar())
    report(*results)
    Path("results").mkdir(exist_ok=True)
    sim.write_events("results/event_camera.aedat", results[1])
    plot(*results).savefig("results/event_camera.png")
