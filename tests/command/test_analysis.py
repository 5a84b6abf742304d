"""The command, sweeps and pictures."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ROUNDED, command, connect, neurons, poisson, stdp

import pyNN_ifmem as sim
from pyNN_ifmem import analysis
from pyNN_ifmem.analysis import comparison, metrics
from pyNN_ifmem.cli import main

NEST_SCRIPT = """
import sys
import pyNN.nest as sim
from pyNN.random import RandomDistribution
sim.setup(timestep=0.1, min_delay=1.0)
inputs = sim.Population(40, sim.SpikeSourcePoisson(rate=RandomDistribution("uniform", (20, 40))))
cells = sim.Population(int(sys.argv[-1]), sim.IF_curr_exp(cm=0.25, tau_refrac=2.0), label="cells")
learning = sim.STDPMechanism(
    sim.SpikePairRule(), sim.AdditiveWeightDependence(0, 0.12), delay=1.0,
    weight=RandomDistribution("uniform", (0.04, 0.1)),
    dendritic_delay_fraction=int("brian" not in sim.__name__),
)
connector = sim.FixedProbabilityConnector(0.8)
sim.Projection(inputs, cells, connector, learning, receptor_type="excitatory")
# NEST applies a pair only at the next presynaptic spike, so the cells fall silent before the end.
hush = sim.Population(1, sim.SpikeSourceArray(spike_times=[500.0]))
synapse = sim.StaticSynapse(weight=-1e5, delay=1.0)
sim.Projection(hush, cells, sim.AllToAllConnector(), synapse, receptor_type="inhibitory")
cells.record("spikes")
sim.run(300.0)
cells.get_data(clear=True)
inputs.set(rate=60.0)
sim.run(400.0)
print("done on", sim.__name__)
sim.end()
"""
ANY_SCRIPT = """
import numpy as np
from pyNN.utility import get_simulator
sim, options = get_simulator(("--duration", "ms", dict(type=float, default=1000.0)))
sim.setup()
LIF = dict(cm=0.25, tau_refrac=2.0)
def feed(cells, n, weight, rate):
    inputs = sim.Population(n, sim.SpikeSourcePoisson(rate=rate))
    sim.Projection(inputs, cells, sim.AllToAllConnector(), sim.StaticSynapse(weight=weight))
{}
cells.record("spikes")
sim.run(options.duration)
"""
SUFFERERS = {
    "weights": """
cells = sim.Population(8, sim.IF_curr_exp(**LIF))
feed(cells, 90, np.tile(np.r_[1.0, [0.015] * 89][:, None], 8), np.r_[0.0, [60.0] * 89])""",
    "circuits": """
# Slow subthreshold adaptation lets it fire for a while; the leak that stands in for it does not.
adaptive = sim.EIF_cond_exp_isfa_ista(a=200.0, tau_w=5000.0, b=0.0, i_offset=2.5)
cells = sim.Population(8, adaptive)""",
    "biases": """
# The threshold is meant to be out of reach, but no bias can put it that high.
cells = sim.Population(8, sim.IF_curr_exp(tau_m=1000.0, v_thresh=1e9, i_offset=500.0, **LIF))""",
    "bus": """
cells = sim.Population(32, sim.IF_curr_exp(**LIF))
feed(cells, 90, 0.0004, 2000.0)""",
    "mismatch": """
cells = sim.Population(32, sim.IF_curr_exp(**LIF))
feed(cells, 60, 0.022, 50.0)""",
}


def test_run(script, capfd):
    status, text = command(capfd, "run", script(NEST_SCRIPT), 5)
    assert (status, "done on pyNN_ifmem" in text, "cells" in text) == (0, True, True)
    path = script(ANY_SCRIPT.format(SUFFERERS["mismatch"]))
    results = [
        command(
            capfd,
            "run",
            path,
            "--json",
            "--fidelity",
            "silicon",
            "--die",
            die,
            "--",
            "--duration",
            500,
        )[1]
        for die in (1, 2)
    ]
    assert results[0]["report"]["duration"] == 500
    assert results[0]["populations"][0]["rate"] != results[1]["populations"][0]["rate"]


def test_place(script, capfd):
    status, data = command(capfd, "place", script(NEST_SCRIPT), 40, "--json")
    assert (status, [chip["n_neurons"] for chip in data["chips"]]) == (0, [32, 8])
    status, text = command(capfd, "place", "script.py", 40, "--chips", 1)
    assert (status, "Does not fit" in text, "done" in text) == (1, True, False)


def test_failures_give_a_status_and_a_reason(script, capfd):
    assert command(capfd, "run", "absent.py") == (1, "ifmem: There is no script at absent.py.\n")
    status, data = command(capfd, "run", script("1 / 0"), "--json")
    assert (status, "ZeroDivisionError" in data["error"]) == (1, True)
    assert (
        "Did you mean 'silicon'" in command(capfd, "place", "script.py", "--fidelity", "silikon")[1]
    )


@pytest.mark.parametrize("name", ["run", "place", "compare", "explain", "board"])
def test_help(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert "--json" in capsys.readouterr().out


def test_compare_feeds_the_same_spikes(script, capfd, nest, brian):
    status, data = command(
        capfd,
        "compare",
        script(NEST_SCRIPT),
        5,
        "--fidelity",
        "ideal",
        "--peer",
        "nest",
        "--peer",
        "brian2",
        "--json",
    )
    ours, on_nest, on_brian = data["populations"]
    assert (status, on_nest["simulator"], ours["rate"] > 30) == (0, "nest", True)
    assert on_nest["rate"] == ours["rate"]
    assert on_nest["spike_distance"] < 1e-4
    assert on_brian["rate"] == pytest.approx(ours["rate"], rel=0.1)
    assert data["projections"][1]["difference"] < 1e-6
    assert os.path.getsize("comparison.png") > 10_000


def test_a_missing_peer_gives_the_command_that_installs_it(script, monkeypatch):
    monkeypatch.setattr(comparison, "find_spec", lambda name: None)
    with pytest.raises(analysis.ScriptError, match="pip install nest-simulator"):
        analysis.compare(script(NEST_SCRIPT))


def test_the_spike_distance_against_all_pairs():
    a, b = (np.sort(np.random.default_rng(seed).integers(0, 300, 40)) * 1.0 for seed in (0, 1))
    assert metrics.overlap(a, b, 7.0) == pytest.approx(np.exp(-np.abs(a[:, None] - b) / 7).sum())


def test_explain_finds_noise_in_a_cell_held_just_below_threshold(script):
    body = "cells = sim.Population(32, sim.IF_curr_exp(i_offset=0.1873, **LIF))"
    effects = analysis.explain(script(ANY_SCRIPT.format(body))).data["effects"]
    assert {e["effect"] for e in effects if e["spike_distance"]} == {"mismatch", "noise"}


@pytest.mark.experiment
@pytest.mark.parametrize("effect", SUFFERERS)
def test_explain_finds_the_culprit(script, effect):
    result = analysis.explain(script(ANY_SCRIPT.format(SUFFERERS[effect])))
    first, second = result.data["effects"][:2]
    assert first["effect"] == effect
    assert first["spike_distance"] > 1.3 * second["spike_distance"]
    assert "the network fits" in str(result)


def firing(current):
    if current < 0:
        os._exit(1) if current == -2 else 1 / 0
    sim.setup()
    cell = neurons(i_offset=current)
    connect(poisson(5), cell)
    cell.record("spikes")
    sim.run(1000.0)
    return {"rate": cell.mean_spike_count()}


GRID = dict(dies=4, seeds=[1, 2], parameters={"current": [0.2, 0.3]})


@pytest.mark.experiment
def test_a_sweep_is_the_same_locally_and_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    local = analysis.sweep(firing, **GRID)
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert analysis.sweep(firing, **GRID, executor=client.get_executor()).rows == local.rows
    assert len({row["result"]["rate"] for row in local.rows}) > 8
    lowest = [
        min(r["result"]["rate"] for r in local.rows if (r["die"], r["current"]) == (die, 0.3))
        for die in range(4)
    ]
    verdict = local.passing(lambda result: result["rate"] > min(lowest), current=0.3)
    assert str(verdict) == f"{sum(rate > min(lowest) for rate in lowest)} of 4 dies"


@pytest.mark.experiment
def test_a_failed_job_loses_no_other():
    result = analysis.sweep(firing, parameters={"current": [0.2, -1, -2, 0.3]})
    assert [bool(row["error"]) for row in result.rows] == [False, True, True, False]
    assert "ZeroDivisionError" in str(result)
    assert "process died" in str(result)


def test_an_interrupted_sweep_resumes(tmp_path):
    calls, journal = [], tmp_path / "journal.jsonl"

    def counted(current):
        calls.append(current)
        return firing(current)

    with ThreadPoolExecutor(1) as executor:
        whole = analysis.sweep(counted, **GRID, executor=executor, journal=journal)
        lines = journal.read_text().splitlines(keepends=True)
        journal.write_text("".join(lines[:11]) + lines[11][:20])  # killed in mid-line
        calls.clear()
        assert (
            analysis.sweep(counted, **GRID, executor=executor, journal=journal).rows == whole.rows
        )
        assert len(calls) == 6
        with pytest.raises(ValueError, match="is the journal of"):
            analysis.sweep(counted, **GRID, fidelity="chip", executor=executor, journal=journal)


@ROUNDED
def test_pictures():
    cells = neurons(20, "a $ b", i_offset=0.3)
    projection = sim.Projection(poisson(100), cells, sim.AllToAllConnector(), stdp(weight=0.01))
    projection.record("weight", sampling_interval=50.0)
    sim.run(200.0)
    figures = [
        analysis.plot_occupancy(),
        analysis.plot_memory(1),
        analysis.plot_weights(projection),
        analysis.plot_weight_history(projection),
    ]
    assert sum(bar.get_width() for bar in figures[0].axes[0].patches) == 40
    assert figures[1].axes[0].images[0].get_array().count() == 4 * 64
    assert len(figures[2].axes[0].lines[1].get_xdata()) == 2000
    assert len(figures[3].axes[0].lines[-1].get_xdata()) == 5
    for figure in figures:
        figure.canvas.draw()
    analysis.plots.pyplot().close("all")


def test_html_escapes_labels():
    neurons(1, "<script>alert(1)</script>")
    html = sim.placement()._repr_html_()
    assert "<table>" in html
    assert "&lt;script&gt;" in html
    assert "<script>" not in html


def test_importing_is_light(tmp_path):
    heavy = "'matplotlib', 'tqdm', 'distributed', 'scipy.optimize', 'pyNN_ifmem.analysis'"
    code = (
        "import sys, pyNN.common; of_pynn = set(sys.modules); import pyNN_ifmem; "
        f"assert not (sys.modules.keys() - of_pynn) & {{{heavy}}}"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
