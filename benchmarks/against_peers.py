"""Time the workloads here and on the peers, and print the ratios of the medians.

    python benchmarks/against_peers.py [WORKLOAD ...] [--repeats N]

Each simulator has a process of its own. They take turns, so that all of them meet the same
noise from the machine, and only one runs at a time.
"""

import argparse
import multiprocessing
import os
import statistics
from concurrent.futures import ProcessPoolExecutor

import workloads

from pyNN_ifmem.tables import Table

CONTENDERS = {
    "pyNN_ifmem": (workloads.measure, "pyNN_ifmem"),
    "pyNN.nest": (workloads.measure, "pyNN.nest"),
}


def silence():
    """NEST greets on standard output."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def medians(workers, workload, repeats):
    results = {name: [] for name in workers}
    for _ in range(repeats):
        for name, worker in workers.items():
            results[name].append(worker.submit(*CONTENDERS[name], workload).result())
    return {
        name: {key: statistics.median(run[key] for run in runs) for key in runs[0]}
        for name, runs in results.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workloads", nargs="*", default=list(workloads.WORKLOADS))
    parser.add_argument("--repeats", type=int, default=9)
    args = parser.parse_args()
    context = multiprocessing.get_context("spawn")
    workers = {name: ProcessPoolExecutor(1, context, silence) for name in CONTENDERS}
    table = Table(
        "workload", "simulator", "build (s)", "run (s)", "read (s)", "rate (Hz)", "run / ours"
    )
    for workload in args.workloads:
        results = medians(workers, workload, args.repeats)
        for name, result in results.items():
            ratio = result["run"] / results["pyNN_ifmem"]["run"]
            table.add(workload, name, *result.values(), ratio)
    print(table)


if __name__ == "__main__":
    main()
