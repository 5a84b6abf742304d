"""Recordings and connections, written to files."""

import csv
import gc
import os
import pickle

import neo
import numpy as np
import pytest
from helpers import (
    lif,
    neurons,
    poisson,
    signal,
    sources,
    stdp,
    trains,
)

import pyNN_ifmem as sim

pytestmark = pytest.mark.usefixtures("in_scratch", "on_grid")


def test_assembly_to_file_holds_every_population(tmp_path):
    (sources(2, [1.0]) + sources(3, [2.0])).record("spikes", to_file=str(tmp_path / "a.pkl"))
    sim.run(5.0)
    sim.end()
    block = neo.io.PickleIO(str(tmp_path / "a.pkl")).read_block()
    assert len(block.segments[0].spiketrains) == 5


def test_two_variables_to_one_file(tmp_path):
    cells = lif(2, i_offset=2.0)
    cells.record("spikes", to_file=str(tmp_path / "a.pkl"))
    cells.record("v", to_file=str(tmp_path / "a.pkl"))
    sim.run(20.0)
    sim.end()
    segment = neo.io.PickleIO(str(tmp_path / "a.pkl")).read_block().segments[0]
    assert (len(segment.spiketrains), len(segment.analogsignals)) == (2, 1)


def test_to_file_with_a_path(tmp_path):
    sources(1, [1.0]).record("spikes", to_file=tmp_path / "a.pkl")
    sim.run(5.0)
    sim.end()
    assert (tmp_path / "a.pkl").exists()


def test_write_data_with_a_path(tmp_path):
    cells = sources(1, [1.0])
    cells.record("spikes")
    sim.run(5.0)
    cells.write_data(tmp_path / "a.pkl")
    assert (tmp_path / "a.pkl").exists()


def test_save_arrays_by_a_list_of_names(tmp_path):
    projection = sim.Projection(lif(2), lif(3), sim.FromListConnector([(0, 2, 0.3, 1.0)]))
    projection.save(["weight"], str(tmp_path / "w.txt"), format="array")
    assert np.loadtxt(tmp_path / "w.txt").tolist() == [[0, 0, 0.3], [0, 0, 0]]


def test_nix_file_by_name(tmp_path):
    pytest.importorskip("nixio")
    cells = sources(1, [1.0])
    cells.record("spikes")
    sim.run(5.0)
    cells.write_data(str(tmp_path / "a.nix"))
    assert (tmp_path / "a.nix").exists()


def test_nix_file_written_again(tmp_path):
    pytest.importorskip("nixio")
    neo.io.NixIO(str(tmp_path / "a.h5"), "ow").close()
    for t in (1.0, 2.0):
        sim.setup()
        cells = sources(1, [t])
        cells.record("spikes")
        sim.run(5.0)
        cells.write_data(str(tmp_path / "a.h5"))
        gc.collect()
    with neo.io.NixIO(str(tmp_path / "a.h5"), "ro") as io:
        assert io.read_block().segments[0].spiketrains[0].magnitude.tolist() == [2.0]


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_an_unknown_format_is_refused_before_the_run_and_a_bad_file_loses_no_other():
    cells = lif(1, i_offset=2.0)
    with pytest.raises(OSError, match=r"'\.xyz' is unknown"):
        cells.record("spikes", to_file="cells.xyz")
    cells.record("spikes", to_file="taken.pkl")
    os.mkdir("taken.pkl")
    cells.record("v", to_file="v.pkl")
    sim.run(10.0)
    with pytest.raises(OSError, match=r"taken\.pkl"):
        sim.end()
    assert neo.io.PickleIO("v.pkl").read_block().segments[0].analogsignals[0].shape == (101, 1)


def test_overlapping_requests_for_one_file_give_each_cell_once():
    a, b = lif(3, "a", i_offset=2.0), lif(2, "b")
    a[:2].record(["spikes", "v"], to_file="all.pkl")
    a[1:].record("spikes", to_file="./all.pkl")
    b.record("v", to_file="all.pkl")
    sim.run(20.0)
    sim.end()
    segment = neo.io.PickleIO("all.pkl").read_block().segments[0]
    assert [train.annotations["source_index"] for train in segment.spiketrains] == [0, 1, 2]
    assert segment.analogsignals[0].array_annotations["channel_index"].tolist() == [0, 1, 3, 4]


def test_csv_holds_every_spike_and_sample_and_labels_stay_text():
    a, b = lif(2, '=HYPERLINK("x")', i_offset=[2.0, 3.0]), lif(1, 'β, quoted "so"')
    (a + b).record(["spikes", "v"], to_file="out/all.csv")
    sim.run(20.0)
    sim.end()
    table = rows("out/all.csv")
    assert {row["population"] for row in table} == {"'" + a.label, b.label}
    own = [row for row in table if row["index"] == "1"]
    assert [float(r["time (ms)"]) for r in own if r["variable"] == "spikes"] == trains(a)[1]
    assert [float(r["value"]) for r in own if r["unit"] == "mV"] == signal(a, "v")[:, 1].tolist()


@pytest.mark.parametrize("suffix", ["csv", "pkl", "mat", "nix"])
def test_weights_over_time_and_recordings_in_every_format(suffix):
    cells = neurons(2, i_offset=0.3)
    projection = sim.Projection(poisson(3, 100.0), cells, sim.AllToAllConnector(), stdp())
    projection.record("weight", sampling_interval=50.0)
    cells.record(["spikes", "v"])
    sim.run(100.0)
    projection.write_data(f"w.{suffix}")
    sim.Network(cells).write_data(f"cells.{suffix}")
    assert sorted(os.listdir()) == [f"cells.{suffix}", f"w.{suffix}"]
    if suffix == "csv":
        last = [row for row in rows("w.csv") if row["time (ms)"] == "100.0"]
        found = [(int(r["pre"]), int(r["post"]), float(r["value"])) for r in last]
        assert found == projection.get("weight", "list")
    else:
        block = neo.io.get_io(f"w.{suffix}").read_block()
        assert np.array_equal(
            block.segments[0].analogsignals[0].magnitude, signal(projection, "weight")
        )


def test_a_write_that_fails_leaves_the_old_file_and_the_data(monkeypatch):
    cells = sources(1, [1.0])
    cells.record("spikes")
    sim.run(5.0)
    cells.write_data("a.pkl")
    before = os.path.getsize("a.pkl")
    monkeypatch.setattr(pickle, "dump", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cells.write_data("a.pkl", clear=True)
    assert (os.listdir(), os.path.getsize("a.pkl"), trains(cells)) == (["a.pkl"], before, [[1.0]])


def test_the_names_of_older_versions_of_pynn():
    lif(2)
    cells = lif(3)
    cells[1:].record(["spikes", "v"])
    sim.run(1.0)
    segment = cells.get_data().segments[0]
    (v,) = segment.analogsignalarrays
    assert [train.annotations["source_id"] for train in segment.spiketrains] == [3, 4]
    assert v.annotations["source_ids"].tolist() == [3, 4]
    assert list(v.channel_index) == list(v.channel_index.index) == [1, 2]


FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "  =1+1", "\n-1+1", "\tx", "\rx"]
HARMLESS = ["a=1", "a+b", "a-b", "a@b", " x", "'x", "1"]
CELLS = [(text, "'" + text) for text in FORMULAS] + [(text, text) for text in HARMLESS]


def column(path, title):
    with open(path, newline="", encoding="utf-8") as file:
        table = csv.DictReader(file, delimiter="," if path.endswith(".csv") else "\t")
        return {row[title] for row in table}


@pytest.mark.parametrize("path", ["out.csv", "out.tsv"])
@pytest.mark.parametrize("variable", ["spikes", "v"])
def test_a_populations_label_is_never_a_formula_in_a_table(variable, path):
    group = sim.Assembly(*(lif(1, label, i_offset=3.0) for label, _ in CELLS))
    group.record(variable)
    sim.run(10.0)
    group.write_data(path)
    assert column(path, "population") == {cell for _, cell in CELLS}


def test_a_projections_label_is_never_a_formula_in_a_table():
    pre, post = poisson(1, 100.0), neurons(1)
    projections = [
        sim.Projection(pre, post, sim.AllToAllConnector(), stdp(), label=label)
        for label, _ in CELLS
    ]
    for projection in projections:
        projection.record("weight", sampling_interval=1.0)
    sim.run(1.0)
    for projection, (_, cell) in zip(projections, CELLS, strict=True):
        projection.write_data("weights.csv")
        assert column("weights.csv", "projection") == {cell}


@pytest.mark.parametrize(("name", "cell"), CELLS)
def test_a_receptors_name_is_never_a_formula_in_a_table(name, cell):
    celltype = sim.PointNeuron(sim.LIF(), **{name: sim.CurrExpPostSynapticResponse()})
    cells = sim.Population(1, celltype)
    cells.record(f"{name}.isyn")
    sim.run(1.0)
    cells.write_data("out.csv")
    assert column("out.csv", "variable") == {f"{cell}.isyn"}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "choose", [lambda p: p, lambda p: p[0], lambda p: p[1:], lambda p: p[:1] + p[2:]]
)
def test_record_keeps_its_annotations_whatever_cells_it_is_given(tmp_path, choose):
    cells = sim.Population(3, sim.IF_curr_exp())
    alone, shared = str(tmp_path / "alone.pkl"), str(tmp_path / "shared.pkl")
    sim.record("v", choose(cells), alone, annotations={"trial": 7})
    sim.record("v", choose(cells), shared, annotations={"trial": 7, "side": "left"})
    sim.record("v", sim.Population(1, sim.IF_curr_exp())[0], shared, annotations={"side": "right"})
    sim.run(1.0)
    sim.end()
    assert neo.io.PickleIO(alone).read_block().annotations["trial"] == 7
    joint = neo.io.PickleIO(shared).read_block().annotations
    assert (joint["trial"], joint["side"]) == (7, ["left", "right"])
