"""What a sweep's job and a calibration cost, and how building and changing a network grow."""

import statistics
import time
import warnings
from itertools import pairwise

from catalogue import LIF, uniform

import pyNN_ifmem as sim
from pyNN_ifmem.tables import Table


def one_chip(die):
    sim.setup(fidelity="silicon", die=die, chips=1)
    cells = sim.Population(32, sim.IF_curr_exp(**LIF))
    for size, weight, receptor in ((96, uniform(0, 0.06), "excitatory"), (32, -0.02, "inhibitory")):
        inputs = sim.Population(size, sim.SpikeSourcePoisson(rate=20.0))
        synapse = sim.StaticSynapse(weight=weight, delay=1.0)
        sim.Projection(inputs, cells, sim.AllToAllConnector(), synapse, receptor_type=receptor)
    cells.record("spikes")
    return cells


def job(die):
    cells = one_chip(die)
    sim.run(1000.0)
    cells.get_spike_counts()


def calibration(die):
    one_chip(die)
    sim.calibrate()


def chain_of_populations(count):
    sim.setup()
    layers = [sim.Population(10, sim.IF_curr_exp()) for _ in range(count)]
    for pre, post in pairwise(layers):
        sim.Projection(pre, post, sim.AllToAllConnector(), sim.StaticSynapse(weight=0.1))
    sim.run(10.0)


def new_current_for_each_run(count):
    sim.setup()
    cells = sim.Population(20, sim.IF_curr_exp())
    for k in range(count):
        cells.inject(sim.DCSource(amplitude=0.5, start=10.0 * k, stop=10.0 * k + 5))
        sim.run(10.0)


def seconds(function, argument):
    start = time.perf_counter()
    function(argument)
    return time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore", sim.ChipWarning)
    print(f"a job: {statistics.median(seconds(job, die) for die in range(50)):.4f} s")
    first, *others = (seconds(calibration, die) for die in range(4))
    print(f"a calibration: {first:.2f} s for the first die, then {statistics.median(others):.2f} s")
    table = Table("case", "100 (s)", "1000 (s)", "ratio")
    for function in (chain_of_populations, new_current_for_each_run):
        few, many = seconds(function, 100), seconds(function, 1000)
        table.add(function.__name__, few, many, many / few)
    print(table)
