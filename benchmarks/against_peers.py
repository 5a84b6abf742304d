"""Time the workloads here and on the peers, and print the ratios of the medians.

    python benchmarks/against_peers.py [WORKLOAD ...] [--repeats N] [--without NAME ...]
                                       [--release FOLDER]

Each simulator has a process of its own. They take turns, so that all of them meet the same
noise from the machine, and only one runs at a time. NEST is so slow that it takes one turn.
`--release` names a checkout of another release with its core built, which then takes part too.
"""

import argparse
import multiprocessing
import os
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor

import workloads

ALL = set(workloads.WORKLOADS)
OF_CHIPS = {name for name, f in workloads.WORKLOADS.items() if f.__module__ == "chip_networks"}
NOT_ON_NEST = {"trials", "vogels2011", "python_rule", "stop_learning_16", "low_power_static", "dpi"}
TOO_LARGE = {"brunel_10k", "brunel_10k_stdp", "microcircuit"}  # for NEST to build in a minute
IN_BRIAN2 = {
    "hebbian", "full_chip", "cuba", "coba", "adex", "brunel", "baseline", "recurrent_stdp",
    "stdp_delays", "vogels2011", "noisy_current", "izhikevich", "traub", "silicon_32",
    "dpi_neurons", "low_power", "stop_learning", "distance",
}  # fmt: skip
CONTENDERS = {  # the process, its options, and its workloads
    "ours": ("pyNN_ifmem", {}, ALL),
    "two-threads": ("pyNN_ifmem", {"threads": 2}, {"cuba", "baseline", "coba"}),
    "silicon": ("pyNN_ifmem", {"fidelity": "silicon"}, {"hebbian", "full_chip", "closed_loop"}),
    "brian2-standalone": ("standalone", {}, IN_BRIAN2),
    "pyNN.nest": ("pyNN.nest", {}, ALL - NOT_ON_NEST - TOO_LARGE - OF_CHIPS),
    "release": ("release", {}, ALL - {"izhikevich", "traub"}),
}
PHASES = ("build", "run", "read", "rate_hz")
NEST_SHARE = 0.2  # of a large network's duration; NEST runs that once, and its time is scaled up


def prepare(folder):
    """Import the package from a folder, if one is given, and keep the talkative NEST quiet."""
    if folder:
        sys.path.insert(0, folder)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)


def measure(backend, workload, options):
    if backend == "standalone":
        import brian2_standalone

        return brian2_standalone.measure(workload)
    if backend == "release":
        return workloads.measure("pyNN_ifmem", workload, **options)
    is_large = workloads.WORKLOADS[workload].__module__ == "large_networks"
    if backend == "pyNN.nest" and (is_large or workload in ("cuba", "coba", "adex")):
        result = workloads.measure(backend, workload, NEST_SHARE)
        return result | {"run": result["run"] / NEST_SHARE}
    return workloads.measure(backend, workload, **options)


def medians(workers, names, workload, repeats):
    results = {name: [] for name in names if workload in CONTENDERS[name][2]}
    for turn in range(repeats):
        for name, runs in results.items():
            backend, options, _ = CONTENDERS[name]
            if backend != "pyNN.nest" or turn == repeats // 2:
                runs.append(workers[backend].submit(measure, backend, workload, options).result())
    return {
        name: {key: statistics.median(run[key] for run in runs) for key in runs[0]}
        for name, runs in results.items()
    }


def main():
    from pyNN_ifmem.tables import Table  # not before a worker has chosen its release

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workloads", nargs="*", default=list(workloads.WORKLOADS))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--without", nargs="*", default=[], choices=list(CONTENDERS)[1:])
    parser.add_argument("--release")
    args = parser.parse_args()
    without = args.without if args.release else [*args.without, "release"]
    names = [name for name in CONTENDERS if name not in without]
    context = multiprocessing.get_context("spawn")
    workers = {
        backend: ProcessPoolExecutor(1, context, prepare, [backend == "release" and args.release])
        for backend in {CONTENDERS[name][0] for name in names}
    }
    for workload in args.workloads:
        table = Table(workload, "build (s)", "run (s)", "read (s)", "rate (Hz)", "run / ours")
        results = medians(workers, names, workload, args.repeats)
        for name, result in results.items():
            ratio = result["run"] / results["ours"]["run"]
            table.add(name, *(result.get(phase, "") for phase in PHASES), ratio)
        print(table, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
