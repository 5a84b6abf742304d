"""Times closed loops of 20 ms against the wall clock, on a virtual board in another process.

"step" is the real time from one call to the next, and "lag" is that of run_report().loop. The last
column counts spikes, as proof of equal work, beside the same script on the emulator. The neurons
have delays of 20 ms between them, which is therefore the least lag.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np

import pyNN_ifmem as sim
from pyNN_ifmem._util.tables import Table

PERIOD, DURATION = 20.0, 3000.0  # ms
CASES = (
    "nothing", "rates", "spike times", "get_data", "static weights", "plastic weights", "rewire",
    "structural", "15 ms of Python",
)  # fmt: skip


def synapse_for(case):
    if case == "plastic weights":
        rule = sim.SpikePairRule(20.0, 20.0, 0.001, 0.001)
        return sim.STDPMechanism(rule, sim.AdditiveWeightDependence(0.0, 0.062), weight=0.04)
    if case == "structural":
        return sim.StructuralMechanismStatic(
            sim.RandomSelection(), sim.DistanceDependentFormation((8, 4), 1.0, 100.0),
            sim.RandomByWeightElimination(1.0, 0.1, 0.1), weight=0.04, initial_weight=0.04,
            s_max=32, f_rew=1000.0, period=PERIOD, seed=1,
        )  # fmt: skip
    return sim.StaticSynapse(weight=0.04)


def build(case, device):
    """Return a full chip whose neurons excite each other through the host, and a call's work."""
    sim.setup(chip="ifmem2", device=device)
    is_listed = case == "spike times"
    kind = sim.SpikeSourceArray() if is_listed else sim.SpikeSourcePoisson(rate=50.0)
    sources = sim.Population(32, kind)
    cells = sim.Population(32, sim.IF_curr_exp(cm=0.25, tau_refrac=2.0))
    inputs = sim.Projection(sources, cells, sim.AllToAllConnector(), synapse_for(case))
    ring = sim.FromListConnector([(i, (i + 1) % 32, 0.04, 20.0) for i in range(32)])
    sim.Projection(cells, cells, ring, sim.StaticSynapse())
    cells.record("spikes")
    rng = np.random.default_rng(0)

    def work(t):
        if case != "nothing":
            cells.get_spike_counts()
        if case == "rates":
            sources.set(rate=rng.uniform(0.0, 100.0, 32))
        elif is_listed:
            sources.set(spike_times=[sim.Sequence([t + x]) for x in rng.uniform(0.1, PERIOD, 32)])
        elif case == "get_data":
            cells.get_data(clear=True)
        elif case.endswith("weights"):
            inputs.set(weight=rng.uniform(0.03, 0.04, (32, 32)))
        elif case == "rewire":
            pre, post = rng.integers(32, size=2)
            inputs.rewire(remove=[(pre, post)], add=[(pre, post, 0.04, 1.0)])
        elif case == "15 ms of Python" and device:
            end = perf_counter() + 0.015
            while perf_counter() < end:
                pass

    return work


def measure(case, device):
    """Return the run's report, and the mean ms of real time for each period."""
    work, calls = build(case, device), []

    def callback(t):
        calls.append((t, 1000 * perf_counter()))
        work(t)
        return t + PERIOD

    sim.run(DURATION, callbacks=[callback])
    times, clock = np.subtract(calls[-1], calls[1])
    return sim.run_report(), PERIOD * clock / times


def main() -> None:
    warnings.simplefilter("ignore", sim.ChipWarning)  # the table has what they would tell
    table = Table(
        "a call sets or does", "step (ms)", "median lag", "longest", "missed", "restarts",
        "spikes in gaps", "spikes / emulator's",
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        biases = Path(folder) / "biases.txt"
        command = [sys.executable, "-m", "pyNN_ifmem.cli", "board", "--port=0", "--json"]
        with subprocess.Popen([*command, f"--biases={biases}"], stdout=subprocess.PIPE) as server:
            try:
                address = json.loads(server.stdout.readline())["address"]
                ticks = dict(tick_out=128e-6, tick_in=128e-6, server_ticks=(7.8125, 7.8125))
                board = sim.Board(address, bias_file=biases, echo=True, **ticks)
                for case in sys.argv[1:] or CASES:
                    (emulated, _), (report, step) = measure(case, None), measure(case, board)
                    loop = report.loop
                    table.add(
                        case, f"{step:.2f}", float(np.median(loop.lags)), loop.longest_lag,
                        len(loop.missed), len(loop.restarts), report.n_spikes_in_gaps,
                        f"{report.n_spikes} / {emulated.n_spikes}",
                    )  # fmt: skip
            finally:
                server.kill()
    print(table)
    print(f"load average: {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
