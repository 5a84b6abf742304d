"""A script does the same under a command as alone, and a rate is what the script would measure."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import command

from pyNN_ifmem import analysis

# It fires every 27.9 ms, from 27.8 ms on.
CELL = """import pyNN_ifmem as sim
sim.setup(fidelity="ideal")
cell = sim.Population(1, sim.IF_curr_exp(i_offset=1.0), label="cell")
"""
RECORDED = CELL + 'cell.record("spikes")\n'


def rates(data):
    return {row["label"]: row["rate"] for row in data["populations"]}


def run(script, text):
    return analysis.run_script(script(text), show_output=False).data


def test_trials_that_call_end_and_clear_with_any_true_value(script):
    trials = (
        'for _ in range(3):\n sim.run(1e3); cell.get_data(clear="true"); sim.end(); sim.reset()\n'
    )
    data = run(script, RECORDED + trials + RECORDED + "sim.run(500.0); sim.reset()")
    assert rates(data) == {"cell (network 1)": 35.0, "cell (network 2)": 34.0}
    assert (data["report"]["duration"], data["report"]["n_spikes"]) == (500.0, 17)


def test_a_script_that_begins_with_a_checkpoint_counts_what_that_holds(script):
    run(script, RECORDED + 'sim.run(500.0); sim.reset(); sim.run(900.0); sim.save_checkpoint("a")')
    data = run(script, RECORDED + 'sim.load_checkpoint("a"); sim.run(100.0)')
    assert rates(data) == {"cell": pytest.approx((17 + 35) / 1.5)}


def test_a_script_ends_as_under_plain_python(script):
    ending = """import atexit, pickle, sys, threading, time
class Own: pass
unclosed = open("unclosed.txt", "w")
unclosed.write(" ".join([__name__, *sys.argv]))
atexit.register(lambda: pickle.dumps(Own()) and sim.run(500.0))
threading.Thread(target=lambda: time.sleep(0.2) or sim.run(500.0)).start()
sys.exit()
"""
    assert rates(run(script, RECORDED + ending)) == {"cell": 35.0}
    assert Path("unclosed.txt").read_text() == "__main__ script.py"


def test_a_notebook_with_magics(in_scratch):
    texts = [
        "%matplotlib inline\n" + RECORDED,
        "%%time\n%time sim.run(1000.0)",
        "!echo\ndisplay(1)",
    ]
    cells = [{"cell_type": "code", "source": text.splitlines(keepends=True)} for text in texts]
    cells.append({"cell_type": "markdown", "source": "No code."})
    Path("a.ipynb").write_text(json.dumps({"cells": cells, "nbformat": 4}))
    data = analysis.run_script("a.ipynb", show_output=False).data
    assert rates(data) == {"cell": 35.0}
    assert ["code cell 3: `!echo`" in text for text in data["warnings"]] == [True]


def test_other_backends_are_this_one(script):
    imports = (
        "import pynn_genn, pynn_spinnaker, pyNN.arbor\nfrom pynn_genn.random import NativeRNG\n"
    )
    check = "assert pynn_genn is pynn_spinnaker is pyNN.arbor is sim; sim.run(1000.0)"
    assert rates(run(script, imports + RECORDED + check)) == {"cell": 35.0}


def test_a_script_may_use_what_genn_and_spinnaker_add(script):
    """Both take NativeRNG(host_rng, seed=None), and pynn_spinnaker has hints on populations."""
    text = """
from pyNN.random import NumpyRNG
first = [NumpyRNG(seed).next() for seed in (3, 3, 4, 4, 5)]
made = [sim.NativeRNG(NumpyRNG(3)), sim.NativeRNG(host_rng=NumpyRNG(3)),
        sim.NativeRNG(NumpyRNG(3), 4), sim.NativeRNG(NumpyRNG(3), seed=4), sim.NativeRNG(5)]
assert [rng.next() for rng in made] == first
cell.spinnaker_config.mean_firing_rate = 30.0
sim.run(1000.0)
"""
    assert rates(run(script, RECORDED + text)) == {"cell": 35.0}


def test_a_warning_points_at_the_scripts_line(script, capfd):
    _, text = command(capfd, "run", script(RECORDED + "sim.setup(colour=1)"))
    assert "script.py:5: UserWarning: setup() ignores the option 'colour'" in text


def test_place_calls_callbacks_and_keeps_the_order_of_changes(script):
    text = """
sim.run(100.0, callbacks=[lambda t: cell.set(i_offset=1.0 if t < 50 else 0.0) or t + 50.0])
sim.reset()
sim.run(100.0)
counts = [len(segment.spiketrains[0]) for segment in cell.get_data().segments]
sim.setup()
sim.Population(10 * counts[0] + counts[1], sim.IF_curr_exp())
"""
    data = analysis.place_script(script(RECORDED + text)).data
    assert [network["chips"][0]["n_neurons"] for network in data["networks"]] == [1, 10]


# The script keeps its own account of spikes and recorded time, from get_data() alone.
ACCOUNT = """import json, sys
import pyNN_ifmem as sim
spikes, exposure, recorded = {}, {}, {}
def clear():
    for cells in recorded:
        segments = cells.get_data("spikes", clear=True).segments
        spikes[cells.label] += sum(len(train) for s in segments for train in s.spiketrains)
def run(duration, period=None):
    sim.run(duration, period and [lambda t: clear() or t + period])
    for cells, indices in recorded.items():
        exposure[cells.label] += len(indices) * duration
def record(cells, n):
    cells[:n].record("spikes")
    recorded.setdefault(cells, set()).update(range(n))
    spikes.setdefault(cells.label, 0), exposure.setdefault(cells.label, 0)
def stop(cells):
    cells.record(None)
    recorded.get(cells, set()).clear()
def build(name, rate, dt):
    global drive, cells
    clear(), recorded.clear(), sim.setup(dt, fidelity="ideal")
    drive = sim.Population(4, sim.SpikeSourcePoisson(rate=rate), label=name + " drive")
    cells = sim.Population(4, sim.IF_curr_exp(i_offset=0.5), label=name + " cells")
    sim.Projection(drive, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=200 / rate))
"""
REPORT = """clear()
print(json.dumps({name: 1000 * spikes[name] / ms for name, ms in exposure.items() if ms}))
"""


def drawn_script(seed):
    rng, lines = np.random.default_rng(seed), []
    for name in "ab"[: rng.integers(1, 3)]:
        rate = rng.choice([400.0, 25_000.0])
        lines.append(f"build({name!r}, {rate}, {rng.choice([0.1, 0.25])})")
        steps = [
            "run(60.0)", "run(80.0, period=20.0)", "clear()", "sim.reset()", "sim.end()",
            "record(cells, 2)", "record(cells, 4)", "record(drive, 3)", "stop(cells)",
            f"drive.set(rate={2 * rate})", "cells.set(i_offset=0.8)", "run(0.0)",
        ]  # fmt: skip
        lines += [*rng.choice(steps, 8), "record(cells, 3)", "run(50.0)", *rng.choice(steps, 4)]
    return ACCOUNT + "\n".join(lines) + "\n" + REPORT


N_SCRIPTS = int(os.environ.get("IFMEM_SCRIPTS", 6))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, N_SCRIPTS))]
)
def test_every_command_gives_what_a_drawn_script_measures(script, nest, seed):
    path = script(drawn_script(seed))
    alone = subprocess.run([sys.executable, path], capture_output=True, check=True)
    expected = pytest.approx(json.loads(alone.stdout), rel=1e-9)
    assert rates(analysis.run_script(path, show_output=False).data) == expected
    compared = analysis.compare(path).data["populations"]
    for simulator in ("ifmem", "nest"):
        assert {r["label"]: r["rate"] for r in compared if r["simulator"] == simulator} == expected
    if seed:
        swept = analysis.sweep_script(path, dies=1, fidelity="ideal").data
        assert {row["label"]: row["perfect_rate"] for row in swept["populations"]} == expected
        assert swept["dies"][0]["rates"] == [row["perfect_rate"] for row in swept["populations"]]
        explained = analysis.explain(path, dies=1).data["populations"]
        assert {row["label"]: row["ideal_rate"] for row in explained} == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run", "explain", "sweep"])
def test_sigterm_leaves_no_process_behind(script, tmp_path, name):
    hangs = f"""import time
options = sim.simulator.state.options
if {name != "sweep"} or options.fidelity.mismatch:
    import subprocess; subprocess.run(["touch", {str(tmp_path / "hangs")!r}]); time.sleep(600)
"""
    words = [sys.executable, "-m", "pyNN_ifmem.cli", name, script(RECORDED + hangs)]
    process = psutil.Popen(words)
    deadline = time.monotonic() + 120
    while not (tmp_path / "hangs").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    children = process.children(recursive=True)
    process.send_signal(signal.SIGTERM)
    process.wait()

    def alive():
        return [p for p in children if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]

    while alive() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert len(children) >= 2 and not alive()


def test_run_gives_the_most_chips_that_any_run_took(script):
    text = """
cells = sim.Population(5, sim.IF_curr_exp(i_offset=[0.1, 0.2, 0.3, 0.4, 0.5]))
sim.run(10.0)
cells.set(i_offset=0.1)
sim.run(10.0)
"""
    assert run(script, RECORDED + text)["chips"] == 6
