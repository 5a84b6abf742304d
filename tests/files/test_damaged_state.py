"""A file whose state holds values that no run can give is refused, naming the array."""

import re

import numpy as np
import pytest
from helpers import connect, neurons, poisson, source, stdp

import pyNN_ifmem as sim
from pyNN_ifmem.formats.archives import read_archive, write_archive

pytestmark = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")

LATE, EARLY = 10.1, 9.9  # ms; the checkpoint is saved at 10
IMPOSSIBLE = {
    "count/since": -1.0,
    "count/spikes": -1,
    "state/input/time": EARLY,
    "state/input/cell": 6,
    "state/input/receptor": 2,
    "state/population/0/isyn_exc.scale": 0.0,
    "state/population/0/floor_hits": -1,
    "state/population/1/next_spike": 9.8,
    "state/population/1/phase": 1,
    "state/population/2/just_played": -1,
    "state/projection/0/time": LATE,
    "state/projection/0/pre/group": 8,
    "state/projection/0/pre/tau": 0.0,
    "state/projection/0/pre/trace": -0.1,
    "state/projection/0/pre/earlier_trace": -0.1,
    "state/projection/0/pre/latest_spike": LATE,
    "state/projection/0/pre/earlier_spike": LATE,
    "state/projection/0/pre/under_way/time": EARLY,
    "state/projection/0/pre/under_way/index": 4,
    "state/projection/1/available": -0.1,
    "state/projection/1/time": LATE,
    "state/projection/2/x": -0.1,
    "state/projection/2/latest_pre": LATE,
    "state/projection/3/time": LATE,
}
IMPOSSIBLE_WITH_FULL_DPIS = {
    "state/dpi/current": -0.1,
    "state/dpi/time": LATE,
    "state/bus/due/time": EARLY,
    "state/bus/due/connection": 40,
}


def build(fidelity):
    """Make 6 cells and 40 connections, with something of each kind under way at 10 ms."""
    sim.setup(fidelity=fidelity)
    cells, inputs = neurons(2), poisson(2, 500.0) + source([2.0, 9.0], [4.0])
    for synapse in (
        stdp(delay=4.0, dendritic_delay_fraction=0.5),
        sim.TsodyksMarkramSynapse(weight=0.1),
        sim.BistableSTDPSynapse(weight=0.05, w_max=0.1, I_bistable=np.tile([0.01, 0.02], (4, 1))),
        stdp(sim.RewardModulatedRule()),
    ):
        sim.Projection(inputs, cells, sim.AllToAllConnector(), synapse)
    connect(inputs, cells, delay=3.0)


@pytest.mark.parametrize(
    ("fidelity", "values"),
    [("ideal", IMPOSSIBLE), ("circuits+full_dpi", IMPOSSIBLE_WITH_FULL_DPIS)],
)
def test_a_value_just_out_of_range(tmp_path, fidelity, values):
    path = tmp_path / "state.npz"
    build(fidelity)
    sim.run(10.0)
    sim.save_checkpoint(path)
    sim.load_checkpoint(path)
    header, arrays = read_archive(path, "checkpoint", 2)
    for name, value in values.items():
        spoilt = arrays[name].copy()
        spoilt.flat[-1] = value
        write_archive(path, "checkpoint", 2, header, arrays | {name: spoilt})
        with pytest.raises(sim.FileFormatError, match=re.escape(f"{name} holds impossible values")):
            sim.load_checkpoint(path)


@pytest.mark.parametrize("fidelity", ["bus", "circuits+full_dpi"])
def test_an_array_of_state_with_another_shape(tmp_path, fidelity):
    path = tmp_path / "state.npz"
    build(fidelity)
    sim.run(10.0)
    sim.save_checkpoint(path)
    header, arrays = read_archive(path, "checkpoint", 2)
    names = [name for name in arrays if name.startswith(("state/dpi", "state/bus/due", "count"))]
    for name in names:
        longer = np.append(arrays[name], np.ones(41, arrays[name].dtype))
        write_archive(path, "checkpoint", 2, header, arrays | {name: longer})
        with pytest.raises(sim.FileFormatError):
            sim.load_checkpoint(path)


def test_spikes_that_wait_for_a_bus_that_is_not_there(tmp_path):
    path = tmp_path / "state.npz"
    build("ideal")
    sim.run(10.0)
    sim.save_checkpoint(path)
    header, arrays = read_archive(path, "checkpoint", 2)
    arrays |= {"state/leaving/time": np.array([LATE]), "state/leaving/index": np.array([0])}
    write_archive(path, "checkpoint", 2, header, arrays)
    with pytest.raises(sim.FileFormatError, match="state/leaving holds impossible values"):
        sim.load_checkpoint(path)


def test_one_value_does_not_stand_for_the_state_of_all_synapses(tmp_path):
    path = tmp_path / "state.npz"
    build("ideal")
    sim.run(10.0)
    sim.save_checkpoint(path)
    header, arrays = read_archive(path, "checkpoint", 2)
    states = ["1/available", "1/time", "2/x", "2/latest_pre", "3/eligibility", "3/time"]
    for name in ["count/1/withheld", *(f"state/projection/{state}" for state in states)]:
        write_archive(path, "checkpoint", 2, header, arrays | {name: arrays[name][:1]})
        with pytest.raises(sim.FileFormatError, match=f"{name} holds .* of the shape"):
            sim.load_checkpoint(path)


@pytest.mark.parametrize(
    ("trim", "scaling", "name"), [(0.0, 1.0, "trim/I_tau"), (1.0, -0.1, "scaling")]
)
def test_a_calibration_with_a_factor_that_cannot_be(tmp_path, trim, scaling, name):
    trims, factors = {"I_tau": np.array([trim])}, np.full((1, 32), scaling)
    sim.Calibration("IFMEM", 0, trims, factors, np.array([1])).save(tmp_path / "die.npz")
    with pytest.raises(sim.FileFormatError, match=f"{name} holds impossible values"):
        sim.Calibration.load(tmp_path / "die.npz")
