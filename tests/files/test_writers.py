"""Every format of recordings is read back, and no writer spoils an older file."""

import csv
import json
import os
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path

import neo
import numpy as np
import pytest
from helpers import lif

import pyNN_ifmem as sim
from pyNN_ifmem.analysis.reports import pages
from pyNN_ifmem.formats.recordings import NEO_FORMATS, TABLES

pytestmark = pytest.mark.usefixtures("in_scratch")


def recorded(name):
    """Return what two runs write to a file; the first cell is silent."""
    cells = lif(3, "cells", i_offset=[0.0, 2.0, 3.0])
    cells.record(["spikes", "v"], to_file=name)
    sim.run(30.0)
    sim.reset()
    sim.run(20.0)
    sim.end()
    return cells.get_data()


@pytest.mark.parametrize("suffix", NEO_FORMATS)
def test_neo_reads_each_of_its_formats_back(suffix):
    pytest.importorskip(NEO_FORMATS[suffix])
    expected = recorded(name := "a" + suffix)
    readers = {"pickle": "PickleIO", "nixio": "NixIO", "pynwb": "NWBIO", "scipy": "NeoMatlabIO"}
    reader = getattr(neo.io, readers[NEO_FORMATS[suffix]])(name)
    for found, segment in zip(reader.read_block().segments, expected.segments, strict=True):
        for train, own in zip(found.spiketrains, segment.spiketrains, strict=True):
            assert train.times.rescale("ms").magnitude == pytest.approx(own.magnitude)
        (v,), (own,) = found.analogsignals, segment.analogsignals
        assert np.array_equal(v.rescale("mV").magnitude, own.magnitude)
        assert v.times.rescale("ms").magnitude == pytest.approx(own.times.magnitude)
    getattr(reader, "close", list)()
    assert os.listdir() == [name]


@pytest.mark.parametrize("suffix", TABLES)
def test_each_table_is_read_back(suffix):
    last = recorded(name := "a" + suffix).segments[1]
    times = np.sort(np.concatenate([train.magnitude for train in last.spiketrains]))
    assert sim.read_events(name, sample=1).times == pytest.approx(times)
    with open(name, newline="") as file:
        rows = list(csv.DictReader(file, delimiter="," if suffix == ".csv" else "\t"))
    values = [float(row["value"]) for row in rows if (row["segment"], row["unit"]) == ("1", "mV")]
    assert values == last.analogsignals[0].magnitude.T.ravel().tolist()


def test_nwb_is_valid_and_names_its_cells():
    pynwb = pytest.importorskip("pynwb")
    recorded("a.nwb")
    with pynwb.NWBHDF5IO("a.nwb", "r") as reader:
        assert not pynwb.validate(io=reader)
        file = reader.read()
        assert file.units["source_index"][:].tolist() == [0, 1, 2] * 2
        assert json.loads(file.acquisition["segment000 v 0"].description)["source_index"] == [
            0,
            1,
            2,
        ]
        assert "fidelity" in json.loads(file.notes)


def test_the_spikes_of_an_nwb_file_are_events():
    pynwb = pytest.importorskip("pynwb")
    segments = recorded("a.nwb").segments
    for sample, segment in enumerate(segments):
        events = sim.read_events("a.nwb", sample=sample, population="cells")
        assert len(events) > 2
        for index, train in enumerate(segment.spiketrains):
            assert events.times[events.addresses == index] == pytest.approx(train.magnitude)
    # With as many spikes as units, the times and the ids look like two columns.
    file = pynwb.NWBFile("a lab's", "one", datetime.now().astimezone())
    file.add_unit(id=7, spike_times=[0.25, 1.5])
    file.add_unit(id=9, spike_times=[])
    with pynwb.NWBHDF5IO("b.nwb", "w") as writer:
        writer.write(file)
    events = sim.read_events("b.nwb")
    assert (events.times.tolist(), events.addresses.tolist()) == ([250, 1500], [7, 7])


def test_nix_keeps_annotations_of_any_kind():
    pytest.importorskip("nixio")
    odd = {"none": None, "dict": {"a": 1}, "mixed": [1, 2.5], "nested": [[1], [2]], "big": 2**70}
    cells = lif(1)
    cells.record("spikes")
    sim.run(1.0)
    cells.write_data("a.nix", annotations=odd | {"row": [1, 2], "a/b": 0.5, "eye": np.eye(1)})
    with neo.io.NixIO("a.nix", "ro") as reader:
        found = reader.read_block().annotations
    assert {name: json.loads(found[name]) for name in odd} == odd
    assert (list(found["row"]), found["a_b"], found["eye"]) == ([1, 2], 0.5, "[[1.0]]")


def test_a_table_warns_of_populations_that_share_a_label():
    cells = lif(1, "twin") + lif(1, "twin")
    cells.record("spikes")
    sim.run(1.0)
    with pytest.warns(UserWarning, match=r"share the labels \['twin'\]"):
        cells.write_data("a.csv")


@pytest.mark.parametrize("name", ["folder.pkl", "file/a.pkl", "file/b/a.csv", "a" * 300 + ".pkl"])
def test_record_refuses_a_file_that_cannot_be_written(name):
    os.mkdir("folder.pkl")
    Path("file").touch()
    with pytest.raises(OSError, match=name[:8]):
        lif(1).record("spikes", to_file=name)
    sim.end()
    assert sorted(os.listdir()) == ["file", "folder.pkl"]


# A limit on the size of files stands in for a full disk.
FULL_DISK = """
import os, resource, sys
import pyNN_ifmem as sim
from pathlib import Path
from pyNN_ifmem.chips.ifmem import IFMEM
from pyNN_ifmem.runtime.board.bias_files import write_biases
sim.setup(fidelity="silicon")
sim.Population(1, sim.IF_curr_exp(i_offset=3.0))
calibration = sim.calibrate()
sim.setup(fidelity="ideal")
cells = sim.Population(20, sim.IF_curr_exp(i_offset=3.0))
projection = sim.Projection(cells, cells, sim.AllToAllConnector(), sim.StaticSynapse(weight=0.01))
cells.record(["spikes", "v"])
projection.record(sampling_interval=10.0)
sim.run(50.0)
writers = {name: cells.write_data for name in sys.argv[1:]}
writers |= {"weights" + name: projection.write_data for name in sys.argv[1:]}
writers |= {
    "connections": lambda name: projection.save("all", name),
    "positions": cells.save_positions,
    "events": lambda name: sim.write_events(name, cells),
    "checkpoint": sim.save_checkpoint,
    "image": sim.save_image,
    "calibration": calibration.save,
    "biases": lambda name: write_biases(Path(name), IFMEM, {"first": 1e-9, "second": 2e-9}),
}
_, most = resource.getrlimit(resource.RLIMIT_FSIZE)
for name, write in writers.items():
    write(name)
    old = open(name, "rb").read()
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(old) // 2, most))
    try:
        write(name)
        sys.exit(f"{name} gave no error")
    except OSError as error:
        assert name in str(error), error
    resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
    assert open(name, "rb").read() == old, name
assert sorted(os.listdir()) == sorted(writers)
"""


@pytest.mark.slow
def test_a_full_disk_leaves_the_old_file_and_the_process_whole():
    names = ["a.csv", *("a" + end for end, package in NEO_FORMATS.items() if find_spec(package))]
    child = subprocess.run([sys.executable, "-I", "-c", FULL_DISK, *names], capture_output=True)
    assert child.returncode == 0, child.stderr.decode()


@contextmanager
def room_for(n_bytes):
    """Let no file grow beyond this size."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_disk_leaves_a_report_and_a_figure_whole(monkeypatch):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    monkeypatch.setattr(pages.figures, "overview", lambda sides: figure)
    writers = {
        "a.html": lambda name: pages.write(name, "text", title="Title"),
        "a.png": lambda name: pages.save_overview(name, {}),
        "a.svg": lambda name: pages.save_overview(name, {}),
    }
    for name, write in writers.items():
        write(name)
        old = Path(name).read_bytes()
        with pytest.raises(OSError, match=name), room_for(len(old) // 2):
            write(name)
        assert Path(name).read_bytes() == old
    assert sorted(os.listdir()) == sorted(writers)


def long_result(k):
    Path(f"did {k}").touch()
    return [k] * 1000  # 3 kB in a journal


def test_a_sweep_goes_on_from_a_journal_that_filled_the_disk():
    def sweep():
        with ThreadPoolExecutor(1) as executor:
            return sim.analysis.sweep(
                long_result, parameters={"k": range(4)}, executor=executor, journal="j.jsonl"
            )

    with pytest.raises(OSError, match=r"j\.jsonl.*start the sweep again"), room_for(8500):
        sweep()
    old = Path("j.jsonl").read_bytes()
    kept = {json.loads(line)["job"]["k"] for line in old.splitlines()[1:]}
    assert len(kept) == 2
    with pytest.raises(OSError, match=r"j\.jsonl"), room_for(100):
        sweep()
    assert Path("j.jsonl").read_bytes() == old
    for mark in Path().glob("did *"):
        mark.unlink()
    assert [row["result"] for row in sweep().rows] == [[k] * 1000 for k in range(4)]
    assert set(os.listdir()) == {"j.jsonl", *(f"did {k}" for k in {0, 1, 2, 3} - kept)}
