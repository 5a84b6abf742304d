"""The fast paths of the buses and of the full DPIs agree with the plain loops."""

import gc

import numpy as np
import pytest
from helpers import assert_took, connect, neurons, poisson, signal, source, stdp
from numpy.testing import assert_allclose, assert_array_equal

import pyNN_ifmem as sim
from pyNN_ifmem._core.paths import FastPath
from pyNN_ifmem.runtime.device import interface

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::pyNN_ifmem.ChipWarning")

CASES = {
    "one chip": dict(size=32, event_rate=1e6),
    "a bus that falls behind": dict(size=29, event_rate=2e5),
    "several chips": dict(size=75, event_rate=4e5),
}


@pytest.fixture
def forbid(monkeypatch):
    """Lets the simulations that are set up from now on take all paths but those given."""
    return lambda *paths: monkeypatch.setattr(interface, "ALL_PATHS", set(FastPath) - set(paths))


def mixed(size, event_rate, full_dpi=False):
    """Return cells that get dense and sparse volleys, repeated synapses and single events."""
    fidelity = sim.Fidelity(limits=False, bus=True, event_rate=event_rate, full_dpi=full_dpi)
    sim.setup(fidelity=fidelity, rng_seed=1)
    rng, inputs, cells = np.random.default_rng(1), poisson(12, 150.0), neurons(size)
    shape = inputs.size, size
    static = connect(inputs, cells, rng.uniform(0.0, 0.02, shape), rng.choice([1.0, 2.5], shape))
    sim.Projection(inputs[:3], cells, sim.AllToAllConnector(), stdp(weight=0.02))
    repeated = sim.FixedNumberPostConnector(8, with_replacement=True, rng=sim.NumpyRNG(1))
    sim.Projection(inputs, cells, repeated, sim.StaticSynapse(weight=0.013, delay=1.0))
    sparse = sim.FixedNumberPostConnector(3, rng=sim.NumpyRNG(2))
    sim.Projection(cells, cells, sparse, sim.StaticSynapse(weight=-0.02, delay=1.0))
    return cells, static


def outcome(cells):
    """Return the cells' state, and the accounts of the buses."""
    states = [cells.get_state(name) for name in ("v", "isyn_exc", "isyn_inh")]
    return np.concatenate([*states, sim.simulator.state.device.bus_accounts().ravel()])


@pytest.mark.parametrize("full_dpi", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_volleys_give_the_bits_of_single_events(forbid, case, full_dpi):
    """New weights replace a projection's volleys while some are under way."""

    def play():
        cells, static = mixed(**CASES[case], full_dpi=full_dpi)
        for weight in (0.01, 0.02, 0.015):
            sim.run(40.0)
            static.set(weight=weight)
            gc.collect(0)
        sim.run(40.0)
        assert sum(cells.get_state("isyn_inh") != 0) > 10
        return outcome(cells)

    fast = play()
    assert_took("volleys")
    forbid(FastPath.VOLLEYS)
    assert_array_equal(fast, play())
    assert "volleys" not in sim.run_report().fast_paths


@pytest.mark.parametrize("event_rate", [1e6, 2.5e5])
def test_a_bus_with_volleys_alone_keeps_the_account_of_single_events(forbid, event_rate):
    def play():
        sim.setup(fidelity=sim.Fidelity(bus=True, event_rate=event_rate), rng_seed=2)
        cells = neurons(16)
        connect(poisson(60, 200.0), cells, np.random.default_rng(1).uniform(0, 0.01, (60, 16)))
        sim.run(300.0)
        return outcome(cells)

    fast = play()
    assert_took("volleys", "bus batches")
    forbid(FastPath.VOLLEYS)
    assert_array_equal(fast, play())


@pytest.mark.parametrize("full_dpi", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_splitting_or_saving_a_run_on_the_buses_changes_no_bit(case, full_dpi, tmp_path):
    cells, _ = mixed(**CASES[case], full_dpi=full_dpi)
    sim.run(60.0)
    whole = outcome(cells)
    cells, _ = mixed(**CASES[case], full_dpi=full_dpi)
    for _ in range(100):
        sim.run(0.3)
    sim.save_checkpoint(tmp_path / "half.npz")
    sim.run(30.0)
    assert_array_equal(outcome(cells), whole)
    cells, _ = mixed(**CASES[case], full_dpi=full_dpi)
    sim.load_checkpoint(tmp_path / "half.npz")
    sim.run(30.0)
    assert_array_equal(outcome(cells), whole)


@pytest.mark.parametrize("case", CASES)
def test_batches_of_dpis_agree_with_one_event_at_a_time(forbid, case):
    def play():
        cells, _ = mixed(**CASES[case], full_dpi=True)
        sim.run(100.0)
        return outcome(cells)

    fast = play()
    assert_took("dpi batches")
    forbid(FastPath.DPI_BATCHES)
    assert_allclose(fast, play(), rtol=1e-10)
    assert "dpi batches" not in sim.run_report().fast_paths


@pytest.mark.parametrize("strongest", [1e-5, 1e-3, 0.1, 10.0])
def test_batches_of_dpis_are_accurate_from_the_dark_current_to_a_burst(forbid, strongest):
    """There are more circuits than a batch holds, and some weights are zero."""

    def currents():
        sim.setup(fidelity=sim.Fidelity(limits=False, full_dpi=True))
        cells = sim.Population(70, sim.DPINeuron())
        inputs = source([1.0, 1.1, 1.2, 1.3, 9.0, 300.0], [1.0, 1.1, 40.0])
        connect(inputs, cells, strongest * np.linspace(0.0, 1.0, 140).reshape(70, 2).T)
        cells.record("isyn_exc", sampling_interval=1.0)
        sim.run(310.0)
        return signal(cells, "isyn_exc")

    fast = currents()
    assert_took("dpi batches")
    forbid(FastPath.DPI_BATCHES)
    assert fast.max() > 0.0
    assert_allclose(fast, currents(), rtol=1e-12)
