"""What the command does with scripts as people write them, and what a sweep's journal guards."""

import functools
import json
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import command

import pyNN_ifmem as sim
from pyNN_ifmem import analysis
from pyNN_ifmem.analysis.scripts import Launcher

pytestmark = pytest.mark.usefixtures("in_scratch")

SPINNAKER = """
from model import build, sim
from spynnaker.pyNN.extra_algorithms.splitter_components import SplitterPopulationVertexFixed
from spynnaker8.utilities import neo_convertor
from spynnaker.spynnaker_plotting import SpynnakerPanel
from pyNN.utility.plotting import Figure
import spynnaker.pyNN.extra_models as extra
cells = build(SplitterPopulationVertexFixed())
sim.run(200)
cells[:1].set(tau_refrac=0.1)
sim.run(200)
assert len(neo_convertor.convert_spikes(cells.get_data())) and extra.Neuromodulation
Figure(SpynnakerPanel(cells.get_data()), SpynnakerPanel(cells.spinnaker_get_data("spikes")))
sim.end()
"""
MODEL = """
import pyNN.spiNNaker as sim
def build(splitter):
    sim.setup(timestep="auto")
    inputs = sim.Population(40, sim.SpikeSourcePoisson(40.0), seed=3)
    cells = sim.Population(40, sim.IF_curr_exp(v=-55.0), label="cells", splitter=splitter)
    sim.Projection(inputs, cells, sim.FixedProbabilityConnector(0.5), sim.StaticSynapse(0.3))
    inhibition = sim.StaticSynapse(0.1, 2)
    sim.Projection(cells, cells[:9], sim.AllToAllConnector(), inhibition, None, "inhibitory")
    cells.record(["spikes", "v"])
    return cells
"""


def test_a_spinnaker_script_runs_and_gives_nests_spikes(script, capfd, nest):
    Path("model.py").write_text(MODEL)
    status, text = command(capfd, "run", script(SPINNAKER))
    assert (status, "took 2 chips" in text) == (0, True)
    ours, theirs = analysis.compare("script.py", fidelity="ideal").data["populations"]
    assert ours["rate"] == theirs["rate"] > 10
    assert theirs["spike_distance"] < 1e-4


@pytest.mark.slow
def test_a_comparison_names_what_nest_cannot_time_as_spinnaker_does(script, nest):
    Path("model.py").write_text(MODEL.replace("(0.1, 2)", "(0.1, 1)"))
    notes = analysis.compare(script(SPINNAKER), fidelity="ideal").data["warnings"]
    assert any("cannot keep SpiNNaker's timing in" in note and "cells→" in note for note in notes)


SEVERAL = """import pyNN.nest as sim
size = 10
for _ in range(3):
    sim.setup()
    cells = sim.Population(size, sim.IF_curr_exp(i_offset=1.0))
    cells.record("spikes")
    sim.run(%s)
    size += int(sum(cells.get_spike_counts().values()))
"""


def test_place_sees_every_network_even_one_that_depends_on_results(script, capfd):
    status, data = command(capfd, "place", script(SEVERAL % 40.0), "--chips", 1, "--json")
    assert (status, [network["fits"] for network in data["networks"]]) == (1, [True, True, False])
    assert sum(chip["n_neurons"] for chip in data["chips"]) == 40


def test_place_simulates_only_what_is_read_and_fits_one_screen(script):
    text = """import pyNN.nest as sim
for size in range(1, 9):
    sim.setup()
    for k in range(30):
        sim.Population(size, sim.IF_curr_alpha(tau_m=lambda i: 10.0 + k + i / 10))
    sim.run(1e9)
1 / 0
"""
    lines = str(analysis.place_script(script(text), chips=1)).splitlines()
    assert len(lines) < 32 and max(map(len, lines)) <= 100
    assert "240 neurons" in "".join(lines) and "ZeroDivisionError" in lines[-1] + lines[-2]


def test_only_a_call_of_get_simulator_shifts_the_arguments(script, capfd):
    text = "import sys\nimport pyNN.nest as sim  # no get_simulator()\nsim.run(float(sys.argv[1]))"
    assert command(capfd, "run", script(text), "--", "20")[0] == 0
    Path("chosen.py").write_text("from pyNN.utility import get_simulator\nsim, _ = get_simulator()")
    assert command(capfd, "run", script("from chosen import sim\nsim.run(1.0)"))[0] == 0


WRITER = """import os, pathlib, shutil
import numpy as np
import pyNN.nest as sim
sim.setup(timestep=1.0)
times = np.loadtxt("../times.txt")
source = sim.Population(2, sim.SpikeSourceArray(spike_times=times))
cells = sim.Population(2, sim.IF_cond_alpha(tau_syn_E=2.0))
sim.Projection(source, cells, sim.AllToAllConnector(), sim.StaticSynapse(weight=0.1, delay=1.0))
cells.record("spikes", to_file="kept.pkl")
sim.run(50.0)
sim.end()
beside = os.path.dirname(__file__) + "/new.txt"
for path in ("kept.txt", "../times.txt", "%s/elsewhere/kept.txt", beside):
    with open(path, "a") as file:
        file.write("theirs")
    assert pathlib.Path(path).read_text().endswith("theirs")
os.remove("kept.txt")
shutil.rmtree("../elsewhere")
"""


def test_compare_shows_warnings_and_spares_the_users_files(tmp_path, capfd, nest):
    files = {
        "times.txt": "1 20",
        "own/kept.txt": "a",
        "own/kept.pkl": "b",
        "elsewhere/kept.txt": "c",
    }
    files["own/script.py"] = WRITER % tmp_path
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    os.chdir("own")
    result = analysis.compare("script.py")
    assert "alpha" in str(result) and "On nest" not in str(result)
    found = {
        str(p.relative_to(tmp_path)): p.read_text() for p in tmp_path.rglob("*") if p.is_file()
    }
    assert found == files


CHAOTIC = """import pyNN.nest as sim
sim.setup()
cells = sim.Population(100, sim.IF_cond_alpha(tau_refrac=2.0), label="cells")
drive = sim.Population(100, sim.SpikeSourcePoisson(rate=3000.0))
sim.Projection(drive, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.02))
synapse = sim.StaticSynapse(weight=0.3, delay=1.0)
sim.Projection(cells, cells, sim.FixedProbabilityConnector(0.3), synapse, None, "inhibitory")
sim.Population(1, sim.EIF_cond_exp_isfa_ista())
cells.record("spikes")
sim.run(1000.0)
"""


@pytest.mark.experiment
def test_explain_blames_nothing_for_chaos_and_names_each_substitution(script):
    result = analysis.explain(script(CHAOTIC), dies=3, die=4)
    effects = {effect["effect"]: effect for effect in result.data["effects"]}
    assert effects["noise"]["spike_distance"] > 0.05
    assert not any(effects[name]["is_real"] for name in ("noise", "bus", "weights"))
    assert effects["mismatch"]["is_real"] and len(set(effects["mismatch"]["rates"])) == 3
    lines = [line for line in str(result).splitlines() if line.startswith("Substituted")]
    assert ["alpha" in lines[0], "`a`" in lines[1], result.data["dies"]] == [True, True, [4, 5, 6]]


def sweep(experiment, **options):
    return analysis.sweep(experiment, executor=ThreadPoolExecutor(1), **options)


def amplify(gain=1):
    return gain


def closing_over(gain):
    return lambda: gain


@pytest.mark.parametrize(
    "make",
    [
        lambda gain: functools.partial(amplify, gain=gain),
        lambda gain: functools.partial(amplify, [gain]),
        closing_over,
    ],
)
def test_a_journal_is_not_reused_for_other_arguments(make):
    first = sweep(make(1), journal="j.jsonl").rows
    assert sweep(make(1), journal="j.jsonl").rows == first
    assert len(Path("j.jsonl").read_text().splitlines()) == 2
    with pytest.raises(sim.FileFormatError, match="'arguments'"):
        sweep(make(5), journal="j.jsonl")


@pytest.mark.parametrize(
    "content", [json.dumps({"mine": 1}).encode(), b"[1]\n", b"\xff\xfe", b"a,b"]
)
def test_a_foreign_file_is_not_overwritten_as_a_journal(content):
    Path("results.json").write_bytes(content)
    with pytest.raises(sim.FileFormatError):
        sweep(amplify, journal="results.json")
    assert Path("results.json").read_bytes() == content


def test_a_job_that_exits_loses_no_other():
    rows = sweep(lambda x: x or sys.exit("failed"), parameters={"x": [0, 1]}).rows
    assert [row["result"] for row in rows] == [None, 1]


def test_a_result_that_is_named_like_a_column_is_shown():
    text = repr(sweep(lambda: {"error": 0.25, "die": 77}))
    assert "0.25" in text and text.splitlines()[-1].split()[0] == "0"


@pytest.mark.parametrize("result", [np.nan, [1.0, np.nan], {"rate": np.float32("nan")}])
def test_a_result_that_is_not_a_number_does_not_pass(result):
    found = sweep(lambda: result)
    assert found.passing().passed == found.passing(lambda _: np.nan).passed == 0


def test_a_test_cannot_let_nan_through():
    assert sweep(lambda: np.nan).passing(lambda rate: not rate > 50).passed == 0
    assert sweep(lambda: {"rate": 1, "cv": np.nan}).passing(lambda own: own["rate"]).passed == 1


SETTING = 0


class Slotted:
    __slots__ = ("value",)

    def __init__(self, value):
        self.value = value


def from_a_global():
    return read_setting()


def read_setting():
    return SETTING


@pytest.mark.parametrize(
    "make",
    [
        lambda x: [x],
        lambda x: {"a": [[[[[[[[x]]]]]]]]},
        Slotted,
        np.random.default_rng,
        lambda x: sim.IF_curr_exp(tau_m=x),
        lambda x: sim.RandomDistribution("uniform", (0, 1), rng=sim.NumpyRNG(x)),
        lambda x: np.zeros(1, [np.int64, np.float64][x == 1]),
    ],
)
def test_a_journal_is_not_reused_for_other_enclosed_values(make):
    def enclosing(value):
        def experiment():
            return value is not None

        return experiment

    sweep(enclosing(make(1)), journal="j.jsonl")
    sweep(enclosing(make(1)), journal="j.jsonl")
    assert len(Path("j.jsonl").read_text().splitlines()) == 2
    with pytest.raises(sim.FileFormatError, match="another sweep"):
        sweep(enclosing(make(5)), journal="j.jsonl")


def test_a_journal_is_not_reused_for_another_global(monkeypatch):
    sweep(from_a_global, journal="j.jsonl")
    monkeypatch.setitem(globals(), "SETTING", 1)
    with pytest.raises(sim.FileFormatError, match="read_setting was not the same"):
        sweep(from_a_global, journal="j.jsonl")


def test_what_an_experiment_changes_itself_is_no_other_value():
    calls = []

    def experiment():
        calls.append(1)

    for dies in (2, 2, 3):
        sweep(experiment, dies=dies, journal="j.jsonl")
    assert len(calls) == 3


def test_a_launcher_ends_even_if_its_process_misses_the_signal(monkeypatch):
    launcher = Launcher()
    process = launcher._process
    monkeypatch.setattr(process, "terminate", lambda: None)
    last_resort = threading.Timer(60.0, process.kill)
    last_resort.start()
    launcher.close()
    last_resort.cancel()
    assert process.returncode == 0
