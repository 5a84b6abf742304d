"""Times rewire() on a full chip, beside making the same projection anew and placing it."""

from statistics import median
from time import perf_counter

import pyNN_ifmem as sim


def main() -> None:
    sim.setup(timestep=1.0, chips=1)
    sources = sim.Population(400, sim.SpikeSourcePoisson(rate=5.0))
    cells = sim.Population(32, sim.IF_curr_exp())
    began = perf_counter()
    projections = [
        sim.Projection(
            sources,
            cells,
            sim.FromListConnector([(i, j) for i in range(n) for j in range(32)]),
            sim.StaticSynapse(weight=weight),
        )
        for n, weight in ((96, 0.05), (32, -0.05))
    ]
    sim.run(1.0)
    anew = perf_counter() - began
    calls, runs = [], []
    for i in range(96):
        began = perf_counter()
        projections[0].rewire(remove=[(i, 0)], add=[(200 + i, 0, 0.05, 1.0)])
        rewired = perf_counter()
        sim.run(1.0)
        calls.append(rewired - began)
        runs.append(perf_counter() - rewired)
    print(f"rewire(): {1000 * median(calls):.2f} ms, {median(calls) / anew:.1%} of building anew")
    print(f"the next run's start: {1000 * median(runs):.2f} ms")


if __name__ == "__main__":
    main()
