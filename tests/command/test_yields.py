"""The yield of a script, in local processes and on a Dask cluster on loopback."""

import json
import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import command, connect, neurons, poisson

import pyNN_ifmem as sim
from pyNN_ifmem import analysis

SCRIPT = """
import pyNN.nest as sim
sim.setup()
cells = sim.Population(4, sim.IF_curr_exp(cm=0.25, tau_refrac=2.0), label="cells")
inputs = sim.Population(20, sim.SpikeSourcePoisson(rate=40.0))
sim.Projection(inputs, cells, sim.AllToAllConnector(), sim.StaticSynapse(weight=0.08, delay=1.0))
cells.record("spikes")
sim.run(1000.0)
open("precious.txt", "w").write("overwritten")
assert cells.mean_spike_count() < 55, "too lively"
"""


def rate_on(die):
    sim.setup(fidelity="chip" if die is None else "silicon", die=die or 0)
    cells = neurons(4)
    connect(poisson(20, 40.0), cells, 0.08)
    cells.record("spikes")
    sim.run(1000.0)
    return cells.mean_spike_count()


def verdicts(n_dies, tolerance=0.2):
    rates = np.array([rate_on(die) for die in range(n_dies)])
    return ((rates < 55) & (abs(rates / rate_on(None) - 1) <= tolerance)).tolist()


def test_the_yield_of_a_script_and_its_journal(script, capfd):
    path, expected = script(SCRIPT), verdicts(10)
    Path("precious.txt").write_text("data")
    status, data = command(capfd, "sweep", path, "--dies", 8, "--json")
    assert [not die["fault"] for die in data["dies"]] == expected[:8]
    assert (status, 0 < data["passed"] < 8) == (0, True)
    assert any("too lively" in (die["fault"] or "") for die in data["dies"])
    (journal,) = Path().glob("*.sweep.jsonl")
    report = str(analysis.sweep_script(path, dies=10, journal=journal))
    assert f"Yield: {sum(expected)} of 10 dies" in report
    assert len(journal.read_text().splitlines()) == 1 + 10
    assert Path("precious.txt").read_text() == "data"
    Path(path).write_text(SCRIPT + "# changed")
    with pytest.raises(sim.FileFormatError, match="another sweep"):
        analysis.sweep_script(path, journal=journal)
    Path(path).write_text(SCRIPT + "1 / 0")
    with pytest.raises(analysis.ScriptError, match="even on a perfect chip: ZeroDivisionError"):
        analysis.sweep_script(path)


@pytest.mark.slow
def test_a_cluster_loses_no_job_with_a_worker(script, capfd):
    distributed = pytest.importorskip("distributed")
    local = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", threads_per_worker=2)
    with distributed.LocalCluster(n_workers=2, **local) as cluster, cluster.get_client() as client:
        rows = analysis.sweep(lambda x: 2 * x, parameters={"x": [1, 2]}, executor=client).rows
        assert [row["result"] for row in rows] == [2, 4]
        before, journal, done = client.run(os.getpid), Path("j.jsonl"), threading.Event()

        def kill_one():
            while not (done.is_set() or (journal.exists() and journal.read_text().count("\n") > 3)):
                time.sleep(0.02)
            os.kill(next(iter(before.values())), signal.SIGKILL)

        (killer := threading.Thread(target=kill_one)).start()
        words = "--dies", 24, "--scheduler", cluster.scheduler_address, "--journal", journal
        try:
            _, data = command(capfd, "sweep", script(SCRIPT), *words, "--json")
        finally:
            done.set()
            killer.join()
        assert client.run(os.getpid) != before
    assert [not die["fault"] for die in data["dies"]] == verdicts(24)
    assert not any(json.loads(line)["error"] for line in journal.read_text().splitlines()[1:])


@pytest.mark.slow
def test_a_job_that_crashes_on_a_cluster_loses_no_other_and_no_worker():
    distributed = pytest.importorskip("distributed")

    def experiment(k):
        return k if k % 3 else os._exit(1)

    local = dict(host="127.0.0.1", dashboard_address=None, scheduler_kwargs={"allowed_failures": 0})
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        cluster.get_client() as client,
    ):
        before = client.run(os.getpid)
        found = analysis.sweep(experiment, parameters={"k": range(6)}, executor=client)
        assert client.run(os.getpid) == before
    assert [row["result"] for row in found.rows] == [None, 1, 2, None, 4, 5]
    assert [row["k"] for row in found.failures] == [0, 3]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["limits.py", "drive.txt"])
def test_a_journal_notices_a_change_in_what_the_script_reads(script, name):
    Path("limits.py").write_text("55")
    Path("drive.txt").write_text("40")
    path = script("import limits" + SCRIPT.replace("40.0", "float(open('drive.txt').read())"))
    analysis.sweep_script(path, dies=1, journal="j.jsonl")
    Path(name).write_text("30")
    with pytest.raises(sim.FileFormatError, match="another sweep"):
        analysis.sweep_script(path, dies=1, journal="j.jsonl")
