"""A NIR graph goes onto one chip, and is tried on many dies.

Usage: python examples/nir_to_chip.py [graph.nir]
A graph of your own must have its times in s, and have been trained with a step of 0.1 ms.
"""

import sys
from functools import partial

import nir
import numpy as np

import pyNN_ifmem as sim
from pyNN_ifmem import analysis

STEP, DURATION = 1e-4, 2000.0  # s; ms


def two_detectors():
    """Each half of the hidden neurons likes one half of the inputs, and drives one output."""
    rng = np.random.default_rng(0)

    def neurons(size):
        tau = rng.uniform(0.018, 0.022, size)  # as if it had been trained too
        return nir.CubaLIF(
            tau_syn=np.full(size, 0.005), tau_mem=tau, r=tau / STEP, v_leak=np.zeros(size),
            v_threshold=np.ones(size), v_reset=np.zeros(size), w_in=np.ones(size),
        )  # fmt: skip

    def blocks(rows, columns):
        return np.kron([[1.0, -0.3], [-0.3, 1.0]], np.ones((rows // 2, columns // 2)))

    first = 0.06 * blocks(20, 80) * rng.uniform(0.3, 1.7, (20, 80))
    return nir.NIRGraph.from_list(
        nir.Affine(first, rng.uniform(0.0, 0.003, 20)),
        neurons(20),
        nir.Linear(0.1 * blocks(2, 20)),
        neurons(2),
    )


def build(path, **options):
    sim.setup(**options)
    network = sim.from_nir(path or two_detectors(), dt=STEP)
    rng, size = np.random.default_rng(1), network.input.size
    rates = np.where(np.arange(size) < size // 2, 70.0, 30.0)
    trains = [np.sort(rng.uniform(0, DURATION, rng.poisson(r * DURATION / 1000))) for r in rates]
    network.input.set(spike_times=[sim.Sequence(train) for train in trains])
    network.output.record("spikes")
    return network


def output_rates(network):
    sim.run(DURATION)
    return [count * 1000 / DURATION for count in network.output.get_spike_counts().values()]


def on_a_die(path, chips):
    network = build(path)
    sim.shrink(chips)
    return output_rates(network)


def experiment(path=None, dies=10):
    ideal = output_rates(build(path, fidelity="ideal"))
    chips = -(-sum(chip.n_neurons for chip in sim.placement().chips) // 32)
    build(path)
    changes = sim.shrink(chips)
    results = analysis.sweep(partial(on_a_die, path, chips), dies)
    return ideal, changes, results.passing(lambda rates: np.argmax(rates) == np.argmax(ideal))


if __name__ == "__main__":
    ideal, changes, passing = experiment(*sys.argv[1:2])
    print(f"The graph's outputs fire at {ideal} Hz.", changes, sep="\n\n")
    print(f"\nThe same output wins on {passing}.")
