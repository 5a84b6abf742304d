"""Print how far the rates of Izhikevich's and Traub's cells are off, here and in Brian2.

    python benchmarks/accuracy.py

The workloads `izhikevich` and `traub` give Brian2 the cheapest method that is about as accurate
as ours. The error is the largest of a mean interval between spikes, over constant currents, against
SciPy's solution.
"""

import tempfile

import brian2 as b2
import brian2_standalone
import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import exprel

import pyNN_ifmem as sim
from pyNN_ifmem.tables import Table

DURATION = 1000.0  # ms
TRAUB_CURRENTS = np.array([0.1, 0.2, 0.5, 1.0])  # nA
IZHIKEVICH_CURRENTS = np.array([6.0, 10.0, 15.0, 20.0])  # pA
METHODS = [("exponential_euler", 0.01), ("rk2", 0.02), ("rk4", 0.05), ("rk4", 0.04)]


def traub(_, y, current):
    v, m, h, n = y
    x = v + 63
    return [
        (20 * m**3 * h * (50 - v) + 6 * n**4 * (-90 - v) + 0.01 * (-65 - v) + current) / 0.2,
        1.28 / exprel((13 - x) / 4) * (1 - m) - 1.4 / exprel((x - 40) / 5) * m,
        0.128 * np.exp((17 - x) / 18) * (1 - h) - 4 / (1 + np.exp((40 - x) / 5)) * h,
        0.16 / exprel((15 - x) / 5) * (1 - n) - 0.5 * np.exp((10 - x) / 40) * n,
    ]


def izhikevich(_, y, current):
    v, u = y
    return [0.04 * v**2 + 5 * v + 140 - u + current, 0.02 * (0.2 * v - u)]


def exact_spikes(equation, state, current, *, level, reset):
    """Return the times at which v rises through `level`. `reset` gives the state after that."""

    def crossing(_, y, current):
        return y[0] - level

    crossing.direction, crossing.terminal = 1, reset is not None
    times, now = [], 0.0
    while now < DURATION:
        found = solve_ivp(
            equation, (now, DURATION), state, "LSODA", events=crossing, args=(current,),
            rtol=1e-9, atol=1e-9,
        )  # fmt: skip
        times += list(found.t_events[0])
        now, state = found.t[-1], reset(found.y[:, -1]) if reset else None
    return np.array(times)


def error(trains, exact):
    """Return the largest error of a mean interval, in percent."""
    worst = 0.0
    for train, true in zip(trains, exact, strict=True):
        last = min(len(train), len(true)) - 1
        if last < 1:
            return "unstable"
        worst = max(worst, abs((train[last] - train[0]) / (true[last] - true[0]) - 1))
    return 100 * worst


def ours(celltype):
    sim.setup(0.1, fidelity="ideal")
    cells = sim.Population(4, celltype)
    cells.record("spikes")
    sim.run(DURATION)
    return [train.magnitude for train in cells.get_data().segments[0].spiketrains]


def brians(groups):
    """Run the groups side by side in standalone mode, and return each one's trains."""
    monitors = [b2.SpikeMonitor(cells) for cells in groups]
    b2.Network(*groups, *monitors).run(DURATION * b2.ms)
    with tempfile.TemporaryDirectory() as folder:
        b2.device.build(folder, with_output=False)
        return [[train / b2.ms for train in m.spike_trains().values()] for m in monitors]


def main():
    b2.set_device("cpp_standalone", build_on_run=False)
    groups = [brian2_standalone.izhikevich_cells(4)]
    groups += [brian2_standalone.traub_cells(4, method, step) for method, step in METHODS]
    groups[0].drive = IZHIKEVICH_CURRENTS
    for cells in groups[1:]:
        cells.drive = TRAUB_CURRENTS
    quadratic, *gated = brians(groups)
    table = Table("cell", "simulator", "error (%)")
    exact = [
        exact_spikes(izhikevich, [-70, -14], current, level=30, reset=lambda y: [-65, y[1] + 8])
        for current in IZHIKEVICH_CURRENTS
    ]
    celltype = sim.Izhikevich(d=8.0, i_offset=IZHIKEVICH_CURRENTS / 1000)
    table.add("Izhikevich", "ours, 0.1 ms", error(ours(celltype), exact))
    table.add("Izhikevich", "Brian2, euler, 0.1 ms", error(quadratic, exact))
    exact = [exact_spikes(traub, [-65, 0, 1, 0], x, level=0, reset=None) for x in TRAUB_CURRENTS]
    table.add("Traub", "ours, 0.1 ms", error(ours(sim.HH_cond_exp(i_offset=TRAUB_CURRENTS)), exact))
    for (method, step), trains in zip(METHODS, gated, strict=True):
        table.add("Traub", f"Brian2, {method}, {step} ms", error(trains, exact))
    print(table)


if __name__ == "__main__":
    main()
