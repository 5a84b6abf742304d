"""The state of the synapse circuits under their full equation, from event to event."""

import numpy as np
import pytest
from helpers import connect, ekv, signal, source
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import pyNN_ifmem as sim

pytestmark = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")

FULL = sim.Fidelity(full_dpi=True)


def native(n=1):
    cells = sim.Population(n, sim.DPINeuron())
    cells.record(["isyn_exc", "isyn_inh"])
    return cells


def current(times, code, until, circuit="excitatory0", chip=0):
    """Return one circuit's output in nA, if each pulse adds J to I + I_gain ln I."""
    report = sim.placement().chips[chip]
    b, c = report.biases, report.constants
    gain, charge = b[f"gain_{circuit}"], c.synapse_capacitance * c.thermal_voltage / c.kappa
    receptor = next(own.receptor for own in report.circuits if own.name == circuit)
    tau = charge / b[f"I_tau_{receptor}"]
    added = gain * ekv(code * b["I_dac"]) * c.pulse_width / charge
    level, latest, total = 0.0, 0.0, 0.0
    for time in sorted(times):
        before = max(level * np.exp((latest - time) / tau), c.dark_current)
        level = brentq(
            lambda i, before=before: i - before + gain * np.log(i / before) - added,
            before, before + added, xtol=1e-15,
        )  # fmt: skip
        latest, total = time, total + (level - before) * np.exp((time - until) / tau)
    return total


def close_to(expected):
    """The core solves for a jump by a few steps of Newton's method."""
    return pytest.approx(expected, rel=1e-4)


def test_connections_share_the_state_of_their_circuit_and_of_no_other():
    """The 33rd connection is the first of the second circuit, and 200 take two rows of each."""
    sim.setup(fidelity=FULL)
    cells, trains = native(2), [[] for _ in range(33)]
    trains[0], trains[31], trains[32] = [1.0], [2.0, 4.0], [3.0]
    connect(source(*trains), cells[:1], 0.02, full_scale=0.31)
    connect(source([2.5]), cells[1:], 0.02, full_scale=0.31)
    connect(source([1.5], [3.5]), cells[:1], -0.03, full_scale=0.31)
    sim.run(6.0)
    both = current([2.0, 3.0, 5.0], 2, 6.0) + current([4.0], 2, 6.0, "excitatory1")
    assert cells.get_state("isyn_exc") == close_to([both, current([3.5], 2, 6.0)])
    inhibition = current([2.5, 4.5], 3, 6.0, "inhibitory0")
    assert cells.get_state("isyn_inh") == close_to([-inhibition, 0.0])


def test_without_a_weight_memory_each_synapse_has_its_own_state():
    sim.setup(chip="indiveri2007", fidelity=FULL)
    cell = sim.Population(1, sim.LowPowerNeuron())
    connect(source([1.0, 3.0], [2.0]), cell, 0.001)
    sim.run(6.0)
    name = sim.placement().chips[0].circuits[0].name
    expected = current([2.0, 4.0], 1, 6.0, name) + current([3.0], 1, 6.0, name)
    assert cell.get_state("isyn_exc") == close_to([expected])


def test_the_state_follows_a_circuit_to_a_new_place_and_a_reset_clears_it():
    sim.setup(fidelity=FULL)
    cell = native()
    connect(source([1.0, 2.0], [3.0]), cell, 0.02, full_scale=0.31)
    sim.run(3.5)  # one event is under way
    cell.pin(1)
    connect(source([5.0]), cell, 0.02, full_scale=0.31)
    for _ in range(2):
        sim.run_until(8.0)
        assert cell.get_state("isyn_exc") == close_to([current([2, 3, 4, 6], 2, 8.0, chip=1)])
        sim.reset()


def test_circuits_that_become_one_add_their_currents():
    """With merged rows, the 33rd connection stays on the first circuit but takes another row."""
    sim.setup(fidelity=FULL)
    cell = native()
    cell.pin(0, [0])
    connect(source([1.0, 4.0], *[[]] * 31, [2.0, 5.0]), cell, 0.02, full_scale=0.31)
    sim.run(4.0)
    cell.pin(0, [0, 1])
    sim.run(4.0)
    assert cell.get_state("isyn_exc") == close_to([current([2, 5], 2, 8) + current([3, 6], 2, 8)])


@pytest.mark.parametrize("fidelity", [FULL, sim.Fidelity(full_dpi=True, bus=True, event_rate=2e3)])
def test_a_checkpoint_holds_the_state_and_the_events_that_wait(tmp_path, fidelity):
    def build():
        sim.setup(fidelity=fidelity)
        cells = native(2)
        connect(source([0.5], [1.0, 2.0, 6.0], [2.0]), cells, 0.02, full_scale=0.31)
        connect(source([0.5, 3.0]), cells, -0.05, delay=3.0, full_scale=0.31)
        return cells

    cells = build()
    sim.run(3.6)
    sim.save_checkpoint(tmp_path / "state.npz")
    sim.run_until(12.0)
    expected = [signal(cells, name) for name in ("isyn_exc", "isyn_inh")], sim.run_report().buses
    cells = build()
    sim.load_checkpoint(tmp_path / "state.npz")
    sim.run_until(12.0)
    assert_array_equal([signal(cells, name) for name in ("isyn_exc", "isyn_inh")], expected[0])
    assert sim.run_report().buses == expected[1]
    assert bool(expected[1]) == fidelity.bus


def test_a_circuits_trims_change_its_gain_and_its_decay():
    trims = {"gain_excitatory0": np.array([2.0]), "tau_excitatory0": np.array([0.5])}
    calibration = sim.Calibration("IFMEM", 0, trims, np.ones((1, 32)), np.array([1]))
    sim.setup(fidelity=FULL, calibration=calibration)
    connect(source([1.0, 3.0, 9.0]), cell := native(), 0.02, full_scale=0.31)
    sim.run(12.0)
    assert cell.get_state("isyn_exc") == close_to([current([2.0, 4.0, 10.0], 2, 12.0)])


def test_a_standard_cell_records_the_same_shape_in_its_own_units():
    sim.setup(fidelity=FULL)
    cell = sim.Population(1, sim.IF_curr_exp())
    connect(source([1.0, 3.0, 60.0]), cell, 0.2, full_scale=3.1)
    cell.record("isyn_exc")
    sim.run(62.0)
    found = signal(cell, "isyn_exc")[[20, 40, 610], 0]
    expected = np.array([current([2, 4, 61][:n], 2, t) for n, t in ((1, 2), (2, 4), (3, 61))])
    assert_allclose(found / found[0], expected / expected[0], rtol=1e-4)


@pytest.mark.parametrize("full_dpi", [False, True])
def test_hard_wired_connections_take_no_bus(full_dpi):
    sim.setup(chip="ifslwta", fidelity=sim.Fidelity(bus=True, full_dpi=full_dpi))
    cells = sim.Population(128, sim.LowPowerNeuron(I_dc=0.05))
    sim.soft_winner_take_all(cells, first=0.001, further=0, to_inhibitory=0, from_inhibitory=0)
    connect(source([1.0, 2.0]), cells[:3], 0.001)
    sim.run(40.0)
    inward, outward = sim.run_report().buses
    assert cells.get_state("isyn_exc")[50] > 0
    assert (inward.n_events, outward.n_events) == (6, sim.run_report().n_spikes)
