"""How time and memory grow with neurons, synapses and duration. Each case has its own process."""

import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np
from catalogue import LIF
from tuned_networks import pair_stdp

import pyNN_ifmem as sim
from pyNN_ifmem.tables import Table

CASES = {  # neurons, inputs of each, ms, whether they learn
    "base": (10_000, 100, 500.0, False),
    "10x neurons": (100_000, 100, 500.0, False),
    "10x synapses": (10_000, 1000, 500.0, False),
    "10x duration": (10_000, 100, 5000.0, False),
    "plastic": (10_000, 100, 500.0, True),
    "plastic, 10x synapses": (10_000, 1000, 500.0, True),
}


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def measure(size, inputs, duration, learns):
    warnings.simplefilter("ignore", sim.ChipWarning)
    before, began = peak_memory(), time.perf_counter()
    sim.setup(timestep=0.1, min_delay=1.0)
    cells = sim.Population(size, sim.IF_curr_exp(i_offset=0.19, **LIF))
    cells.initialize(v=np.random.default_rng(1).uniform(-65, -50, size))
    weight = 0.1 / inputs
    synapse = pair_stdp(sim, 2 * weight) if learns else sim.StaticSynapse(weight=weight)
    connector = sim.FixedNumberPreConnector(inputs, with_replacement=True, rng=sim.NumpyRNG(1))
    sim.Projection(cells, cells, connector, synapse, receptor_type="excitatory")
    sim.run(0.0)
    built, peak = time.perf_counter(), (peak_memory() - before) / 1e6
    times = []
    for _ in range(3):
        sim.reset()
        sim.run(0.0)
        start = time.perf_counter()
        sim.run(duration)
        times.append(time.perf_counter() - start)
    rate = sim.run_report().n_spikes / size / duration * 1000
    return built - began, np.median(times), rate, peak


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        results = {name: pool.apply(measure, case) for name, case in CASES.items()}
    table = Table("case", "build (s)", "run (s)", "rate (Hz)", "peak (MB)", "run / base")
    for name, result in results.items():
        table.add(name, *result, result[1] / results["base"][1])
    print(table)
    for kind, few, many in (
        ("static", "base", "10x synapses"),
        ("plastic", "plastic", "plastic, 10x synapses"),
    ):
        print(
            f"Each further {kind} synapse adds {(results[many][3] - results[few][3]) / 9:.0f} "
            "bytes to the peak"
        )
