"""Chip images and checkpoints. Commit caf06a5 wrote the files in data/; never write them again."""

import json
import os
import subprocess
import sys
import zipfile
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
import quantities as pq
from helpers import (
    EXTREME,
    LIF,
    ROUNDED,
    assert_same_trains,
    connect,
    neurons,
    poisson,
    signal,
    source,
    spikes,
    stdp,
    weights,
)

import pyNN_ifmem as sim
from pyNN_ifmem.chips import IFMEM
from pyNN_ifmem.formats.archives import read_archive, write_archive

DATA = Path(__file__).parents[1] / "data"


class Tally(sim.PlasticityRule):
    state = {"count": 0.0}

    def on_pre(self, s):
        s.count = s.count * np.exp(-s.elapsed / 50) + 1
        return 1e-3 * s.count


def everything(fidelity="silicon", size=6):
    """One of each thing that has state. Returns a function that reads all results."""
    sim.setup(fidelity=fidelity, die=3)
    cells = neurons(size, "cells")
    inputs = poisson(8, 120.0) + source([5.0, 50.0, 77.77, 140.0])
    learners = [
        stdp(delay=7.0, dendritic_delay_fraction=0.5),
        stdp(),
        stdp(sim.SpikeTripletRule(), rounding="stochastic", write_back_period=20.0),
        stdp(Tally()),
        sim.StopLearningSynapse(weight=0.06, w_max=0.1, V_mth=-58.0, I_ca_low=0.5),
        sim.BistableSTDPSynapse(weight=0.05, w_max=0.1),
        sim.StochasticTsodyksMarkramSynapse(weight=0.1, U=0.5),
    ]
    projections = [sim.Projection(inputs, cells, sim.AllToAllConnector(), s) for s in learners]
    recurrent = connect(cells, cells, -0.05, delay=9.0, receptor="inhibitory")
    cells.inject(sim.NoisyCurrentSource(mean=0.0, stdev=0.1))
    cells.record(["spikes", "v"], sampling_interval=5.0)
    inputs.record("spikes")

    def change():
        inputs.populations[0].set(rate=90.0)
        cells.set(v_thresh=-52.0)
        recurrent.set(weight=-0.03, delay=2.0)
        projections[1].learning = False

    def results():
        trains = [train for p in (cells, *inputs.populations) for train in spikes(p)]
        return [*trains, signal(cells, "v"), *(weights(p, "requested_weight") for p in projections)]

    return change, results


def first_part(change):
    sim.run(20.0)
    sim.reset(keep_weights=True)
    sim.run(70.0)
    change()
    sim.run(3.3)


@pytest.mark.parametrize("fidelity", ["ideal", "chip", "silicon"])
@ROUNDED
@EXTREME
def test_a_checkpoint_continues_bit_for_bit(tmp_path, fidelity):
    change, results = everything(fidelity)
    first_part(change)
    sim.run(100.0)
    expected, report = results(), sim.run_report()
    change, results = everything(fidelity)
    first_part(change)
    sim.save_checkpoint(tmp_path / "state")
    for rebuild in (False, True):
        sim.run(100.0 * (not rebuild))
        results = everything(fidelity)[1] if rebuild else results
        sim.load_checkpoint(tmp_path / "state")
        assert sim.run(100.0) == pytest.approx(173.3)
        assert_same_trains(results(), expected)
        assert sim.run_report() == report
    assert expected[0].size > 5


def trained(fidelity="silicon"):
    sim.setup(fidelity=fidelity, die=2)
    inputs, cells = poisson(110, 30.0), neurons(4, "cells")
    soma = sim.PointNeuron(
        sim.LIF(**LIF), AMPA=sim.ExpPSR(tau_syn=3.0), GABA=sim.ExpPSR(e_syn=-70.0)
    )
    readout = sim.Population(3, soma, label="readout")
    synapses = sim.Projection(
        inputs[5:],
        cells,
        sim.FixedNumberPreConnector(100, rng=sim.NumpyRNG(1)),
        stdp(),
        label="learned",
    )
    connect(cells + source([1.0, 2.0]), readout, 0.01, receptor="AMPA")
    sim.Projection(
        inputs[:5],
        readout,
        sim.AllToAllConnector(),
        sim.TsodyksMarkramSynapse(weight=0.01),
        receptor_type="GABA",
    )
    readout.inject(sim.DCSource(amplitude=0.1, start=10.0))
    sim.run(300.0)
    return inputs, cells + readout, synapses


RUN_IMAGE = """
import json, sys, pyNN_ifmem as sim
network = sim.load_image(sys.argv[1])
cells = network.get_component("cells") + network.get_component("readout")
cells.record("spikes")
sim.run(3000.0)
codes = network.get_component("learned").get("code", "list", with_address=False)
print(json.dumps([list(cells.get_spike_counts().values()), codes]))
"""


@ROUNDED
def test_an_image_runs_in_a_new_process(tmp_path):
    _, cells, synapses = trained()
    sim.save_image(tmp_path / "image")
    synapses.learning = False
    cells.record("spikes")
    sim.run(3000.0)
    command = [
        sys.executable,
        "-I",
        "-W",
        "error::UserWarning",
        "-c",
        RUN_IMAGE,
        tmp_path / "image",
    ]
    counts, codes = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    assert codes == weights(synapses, "code").tolist()
    assert len(set(codes)) > 3
    assert counts == pytest.approx(list(cells.get_spike_counts().values()), rel=0.05)
    assert min(counts) > 100


@pytest.mark.filterwarnings("error::pyNN_ifmem.ChipWarning")
@pytest.mark.parametrize("chip", ["ifmem", "ifslwta"])
def test_an_image_keeps_places_calibration_and_wiring(tmp_path, chip):
    def run(cells):
        cells.record("spikes")
        sim.run(300.0)
        return spikes(cells)

    rows = {"ifmem": 32, "ifslwta": 128}[chip]
    calibration = sim.Calibration(
        chip.upper(), 0, {"I_dc": np.array([1.2])}, np.full((1, rows), 0.8), np.ones(1)
    )
    sim.setup(chip=chip, fidelity="silicon", calibration=calibration)
    if chip == "ifmem":
        cells = neurons(4, "cells", i_offset=0.1)
        cells.pin(0, [9, 3, 20, 7])
        connect(poisson(10, 100.0), cells, 0.0625)
        sim.store_weights()
    else:
        cells = sim.Population(128, sim.LowPowerNeuron(I_dc=0.02), label="cells")
        sim.soft_winner_take_all(
            cells, first=0.02, further=0.01, to_inhibitory=0.01, from_inhibitory=-0.01
        )
        sim.Projection(
            poisson(1), cells, sim.AllToAllConnector(), sim.DepressingSynapse(weight=0.02)
        )
    sim.save_image(tmp_path / "image")
    expected = run(cells)
    assert_same_trains(run(sim.load_image(tmp_path / "image").get_component("cells")), expected)
    assert expected[0].size


@ROUNDED
@EXTREME
@pytest.mark.filterwarnings("ignore:.*from an earlier release")
def test_the_files_of_version_1_still_open():
    _, results = everything()
    sim.load_checkpoint(DATA / "checkpoint_v1.npz")
    sim.run(30.0)
    with np.load(DATA / "checkpoint_v1_results.npz") as expected:
        # The die's neurons were trimmed then, so only the past is sure to be the same.
        found, known = results(), list(expected.values())
    for i, (own, old) in enumerate(zip(found[:15], known, strict=False)):
        until = 70.0 if i < 6 else np.inf
        np.testing.assert_array_equal(own[own <= until], old[old <= until])
        assert abs(own.size - old.size) <= 1
    np.testing.assert_allclose(found[15][:15], known[15][:15], rtol=1e-9)
    np.testing.assert_array_equal(found[17], known[17])  # this one had stopped learning
    with pytest.warns(sim.ChipWarning, match="earlier release.*biases"):
        image = sim.load_image(DATA / "image_v1.npz")
    saved = read_archive(DATA / "image_v1.npz", "chip image", 1)[1]
    assert weights(image.get_component("learned")) == pytest.approx(
        saved["projection/0/column/weight"]
    )
    assert [chip.rows_per_neuron for chip in sim.placement().chips] == [2, 1]
    sim.run(10.0)


@ROUNDED
@EXTREME
def test_wrong_files_are_refused_and_change_nothing(tmp_path):
    path, data = tmp_path / "file", (DATA / "checkpoint_v1.npz").read_bytes()
    _, results = everything(size=5)
    sim.run(10.0)
    before = results()
    for content, reason in (
        (data, "there population/0 is 6 leaky cells.*here it is 5"),
        (data[:-50], "damaged"),
        (data[:5000] + bytes(8) + data[5008:], "damaged"),
        ((DATA / "image_v1.npz").read_bytes(), "chip image, not a checkpoint"),
    ):
        path.write_bytes(content)
        with pytest.raises(sim.FileFormatError, match=reason):
            sim.load_checkpoint(path)
    write_archive(path, "chip image", 3, {}, {})
    with pytest.raises(sim.FileFormatError, match="version 3"):
        sim.load_image(path)
    assert_same_trains(results(), before)


KILLED = """
import os, sys, numpy as np, pyNN_ifmem as sim
write = np.lib.format.write_array
np.lib.format.write_array = lambda *a, **k: (write(*a, **k), os.kill(os.getpid(), 9))
sim.setup()
sim.save_checkpoint(sys.argv[1])
"""


def test_a_kill_in_mid_write_leaves_the_old_file(tmp_path):
    sim.save_checkpoint(tmp_path / "state")
    old = (tmp_path / "state").read_bytes()
    assert (
        subprocess.run(
            [sys.executable, "-I", "-c", KILLED, tmp_path / "state"], check=False
        ).returncode
        == -9
    )
    assert (tmp_path / "state").read_bytes() == old
    with np.load(tmp_path / "state", allow_pickle=False) as arrays:
        assert json.loads(arrays["header"].tobytes())["version"] == 2


def small(synapse=None, cell=None, record=("spikes", "v"), **options):
    sim.setup(**options)
    inputs = source(*[np.arange(5.03, 200, 5)] * 2)
    cells = sim.Population(2, cell or sim.IF_curr_exp(), label="cells")
    synapse = synapse() if synapse else sim.StaticSynapse(weight=2.0)
    projection = sim.Projection(inputs, cells, sim.OneToOneConnector(), synapse)
    inputs.label = "inputs"
    inputs.record("spikes")
    cells.record(record)
    return inputs, cells, projection


RELATIVE = dict(cell=sim.LowPowerNeuron(), chip="ifslwta")


@pytest.mark.parametrize(
    "options",
    [
        dict(synapse=lambda: sim.BistableSTDPSynapse(weight=3, w_max=3, I_depress=1)),
        dict(
            synapse=lambda: sim.StopLearningSynapse(
                weight=np.diag([0.03, 0.1]), w_min=0.03, w_max=0.1
            ),
            **RELATIVE,
        ),
        dict(
            synapse=lambda: sim.StopLearningSynapse(weight=0.1, w_max=0.1),
            fidelity="silicon",
            **RELATIVE,
        ),
        dict(spike_precision="on_grid"),
        dict(
            chip=replace(IFMEM, rows=8, weight_bits=3, laws=replace(IFMEM.laws, kappa=0.6)),
            fidelity="silicon",
        ),
    ],
)
def test_an_image_fires_as_the_frozen_network_does(tmp_path, options):
    inputs, cells, projection = small(**options)
    projection.learning = False
    sim.save_image(tmp_path / "image")
    sim.run(200.0)
    image = sim.load_image(tmp_path / "image")
    loaded = image.get_component("inputs") + image.get_component("cells")
    loaded.record("spikes")
    sim.run(200.0)
    assert_same_trains(spikes(loaded), spikes(inputs + cells))
    assert spikes(cells)[1].size > 1


def test_what_an_image_cannot_hold_is_refused_when_it_is_saved(tmp_path):
    class Mine(type(IFMEM.laws)):
        pass

    small(chip=replace(IFMEM, laws=Mine(IFMEM.laws.generator)))
    with pytest.raises(ValueError, match=r"cannot hold.*Mine"):
        sim.save_image(tmp_path / "image")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("there", "here", "difference"),
    [
        ({}, dict(record="v"), "records spikes from 2 channel"),
        ({}, dict(record="spikes"), "records v from 2 channel"),
        (
            dict(chip=replace(IFMEM, weight_bits=4)),
            dict(chip=replace(IFMEM, weight_bits=2)),
            "weight_bits is 4, and here it is 2",
        ),
        ({}, dict(chip=replace(IFMEM, rows=64)), "chip is ifmem"),
        ({}, dict(chips=1), "chips is None"),
        ({}, dict(spike_precision="on_grid"), "spike_precision"),
    ],
)
def test_a_checkpoint_of_another_simulation_is_refused(tmp_path, there, here, difference):
    small(**there)
    sim.run(50.0)
    sim.save_checkpoint(tmp_path / "state")
    small(**here)
    with pytest.raises(sim.FileFormatError, match=difference):
        sim.load_checkpoint(tmp_path / "state")
    assert sim.get_current_time() == 0


def test_a_checkpoint_holds_named_variables_in_physical_units(tmp_path):
    _, cells, _ = small(record=["v", "isyn_exc"])
    sim.run(47.0)
    sim.save_checkpoint(tmp_path / "state")
    with np.load(tmp_path / "state") as saved:
        assert saved["state/time"] == 47.0
        for name in ("v", "isyn_exc"):
            assert saved[f"state/population/1/{name}"] == pytest.approx(signal(cells, name)[-1])


def test_saving_goes_through_a_link_and_keeps_the_permissions(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o640)
    (tmp_path / "link").symlink_to(real)
    sim.save_checkpoint(tmp_path / "link")
    assert zipfile.is_zipfile(real)
    assert real.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("load", [sim.load_image, sim.load_checkpoint, sim.Calibration.load])
def test_an_archive_that_declares_a_huge_array_is_refused_as_damaged(tmp_path, load):
    with zipfile.ZipFile(tmp_path / "file", "w") as archive, archive.open("header.npy", "w") as f:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(f, header)
    with pytest.raises(sim.FileFormatError, match="does not hold"):
        load(tmp_path / "file")


def spoilt(array, rng):
    if (choice := rng.integers(5)) == 0 or not array.size:
        return np.append(array, 1).astype(array.dtype) if array.size else np.ones(3, array.dtype)
    if choice == 1:
        return array.ravel()[:-1]
    wrong = array.astype(float if choice == 2 else array.dtype)
    values = [np.nan, -1e30, 1e30, np.inf] if wrong.dtype.kind == "f" else [-7, 2**31 - 1]
    wrong.flat[rng.integers(array.size)] = np.array(rng.choice(values)).astype(wrong.dtype)
    return wrong


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["checkpoint", "chip image"])
def test_a_file_with_one_wrong_array_is_refused_and_changes_nothing_or_else_runs(tmp_path, kind):
    path, rng = tmp_path / "file", np.random.default_rng(int(os.environ.get("IFMEM_SEED", 0)))
    save, load = {
        "checkpoint": (sim.save_checkpoint, sim.load_checkpoint),
        "chip image": (sim.save_image, sim.load_image),
    }[kind]
    change, results = everything(size=2)
    first_part(change)
    save(path)
    header, arrays = read_archive(path, kind, 2)
    n_refused = 0
    for name in rng.choice(list(arrays), 30, replace=False):
        write_archive(path, kind, 2, header, arrays | {name: spoilt(arrays[name], rng)})
        before = results()
        try:
            load(path)
        except (sim.FileFormatError, MemoryError):
            n_refused += 1
            assert_same_trains(results(), before)
        else:
            with suppress(sim.ChipResourceError, MemoryError):
                sim.run(5.0)
            change, results = everything(size=2)
            first_part(change)
    assert n_refused > 10


def test_a_checkpoint_keeps_the_types_of_annotations(tmp_path):
    notes = {
        "time": 3 * pq.ms, "day": date(2020, 1, 2), "z": 1j, "array": np.arange(3, dtype=np.int8),
        "nested": {"k": (b"a", np.float32(2), timedelta(1, 2)), "$type": [None]},
    }  # fmt: skip
    sim.setup()
    cells = neurons(1)
    sim.run(1.0)
    sim.reset(notes)
    sim.save_checkpoint(tmp_path / "state.npz")
    sim.load_checkpoint(tmp_path / "state.npz")
    assert repr(cells.get_data().segments[0].annotations) == repr(notes)


def test_a_checkpoints_delays_must_lie_within_those_of_setup(tmp_path):
    sim.setup()
    connect(poisson(1, 1.0), neurons(1), 0.1, delay=30.0)
    sim.save_checkpoint(tmp_path / "state.npz")
    sim.setup(max_delay=5.0)
    connect(poisson(1, 1.0), neurons(1), 0.1, delay=1.0)
    with pytest.raises(sim.FileFormatError, match="a delay of 30 ms"):
        sim.load_checkpoint(tmp_path / "state.npz")


@pytest.mark.parametrize("field", ["name", "variable", "tau", "reversal"])
def test_an_image_with_a_wrong_receptor_is_refused(tmp_path, field):
    sim.setup()
    neurons(1)
    sim.save_image(path := tmp_path / "image.npz")
    header, arrays = read_archive(path, "chip image", 2)
    header["populations"][0]["receptors"][0][field] = "x"
    write_archive(path, "chip image", 2, header, arrays)
    with pytest.raises(sim.FileFormatError, match="damaged"):
        sim.load_image(path)
