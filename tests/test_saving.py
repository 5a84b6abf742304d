"""Chip images and checkpoints. The files in data/ were written by `python tests/test_saving.py`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    LIF,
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
from pyNN_ifmem.formats.archives import read_archive, write_archive

DATA = Path(__file__).parent / "data"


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


def test_the_files_of_version_1_still_open():
    _, results = everything()
    sim.load_checkpoint(DATA / "checkpoint_v1.npz")
    sim.run(30.0)
    with np.load(DATA / "checkpoint_v1_results.npz") as expected:
        for found, known in zip(results(), expected.values(), strict=True):
            np.testing.assert_allclose(found, known, rtol=1e-9)  # builds differ in the last bits
    image = sim.load_image(DATA / "image_v1.npz")
    saved = read_archive(DATA / "image_v1.npz", "chip image", 1)[1]
    assert weights(image.get_component("learned")) == pytest.approx(
        saved["projection/0/column/weight"]
    )
    assert [chip.rows_per_neuron for chip in sim.placement().chips] == [2, 1]
    sim.run(10.0)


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
    write_archive(path, "chip image", 2, {}, {})
    with pytest.raises(sim.FileFormatError, match="version 2"):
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
        assert json.loads(arrays["header"].tobytes())["version"] == 1


if __name__ == "__main__":
    changes, final = everything()
    first_part(changes)
    sim.save_checkpoint(DATA / "checkpoint_v1.npz")
    sim.run(30.0)
    np.savez_compressed(DATA / "checkpoint_v1_results.npz", *final())
    trained()
    sim.save_image(DATA / "image_v1.npz")
