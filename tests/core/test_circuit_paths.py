"""The fast paths of the chips' own circuits agree with the plain loops, and leave no trace."""


import numpy as np
import pytest
from helpers import assert_same_trains, assert_took, connect, in_vectors, poisson, spikes, weights
from numpy.testing import assert_allclose, assert_array_equal

import pyNN_ifmem as sim
from pyNN_ifmem._core.paths import FastPath
from pyNN_ifmem.runtime.device import interface

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::pyNN_ifmem.ChipWarning")
FIDELITIES = {
    "ideal": "ideal",
    "mismatch": sim.Fidelity(limits=False, mismatch=True, noise=True),
}
DPI_STATE = ("i_mem", "i_ahp", "isyn_exc", "isyn_inh")


@pytest.fixture
def forbid(monkeypatch):
    """Keeps the simulations that are set up from now on from taking one path."""
    return lambda path: monkeypatch.setattr(interface, "ALL_PATHS", set(FastPath) - {path})


def dpi_network(size, adaptation=1.0, **options):
    """Neurons that differ in their biases. Inhibition takes some of them to the floor."""
    sim.setup(**{"fidelity": "ideal"} | options)
    rng = np.random.default_rng(size)
    typical = dict(I_tau=0.005, I_th=0.001, I_fb_gain=0.05, I_fb_th=0.1, I_fb_norm=0.02, I_dc=0.01)
    biases = {name: value * rng.uniform(0.6, 1.6, size) for name, value in typical.items()}
    cells = sim.Population(size, sim.DPINeuron(I_ahp_w=adaptation, **biases))
    connect(poisson(20, 100.0), cells, rng.uniform(0.0, 0.15, (20, size)))
    connect(poisson(2, 20.0), cells, -rng.uniform(0.0, 3.0, (2, size)))
    cells.record("spikes")
    return cells


def dpi_states(cells, n_looks=30):
    """Run for 10 ms at a time, and return the neurons' variables after each."""
    found = []
    for _ in range(n_looks):
        sim.run(10.0)
        found.append([cells.get_state(name) for name in DPI_STATE])
    return np.array(found)


@pytest.mark.parametrize("fidelity", FIDELITIES)
@pytest.mark.parametrize(
    ("size", "adaptation", "chip", "timestep"),
    [
        (1, 1.0, "ifmem", 0.1),
        (13, 0.0, "ifmem", 0.1),
        (24, 5.0, "ifmem2", 0.02),
        (75, 1.0, "ifmem2", 0.5),
    ],
)
def test_the_dpi_kernel_agrees_with_the_general_loop(
    forbid, size, adaptation, chip, timestep, fidelity
):
    options = dict(chip=chip, timestep=timestep, fidelity=FIDELITIES[fidelity])
    cells = dpi_network(size, adaptation, **options)
    fast, trains = dpi_states(cells), spikes(cells)
    assert_took("dpi kernel")
    assert sum(map(len, trains)) > 2 * size
    forbid(FastPath.DPI_KERNEL)
    cells = dpi_network(size, adaptation, **options)
    assert_allclose(fast, dpi_states(cells), rtol=1e-7, atol=1e-12)
    assert_same_trains(trains, spikes(cells))
    assert "dpi kernel" not in sim.run_report().fast_paths


@pytest.mark.parametrize(
    "biases",
    [
        {"I_fb_gain": 0.0},
        {"I_fb_norm": 1e-6},
        {"I_fb_gain": 50.0},
        {"I_tau": 5.0, "I_th": 5.0, "I_dc": 2.0},
        {"I_ahp_w": 100.0, "I_ahp_th": 5.0},
        {"I_reset": 0.9, "I_refractory": 100.0},
    ],
    ids=str,
)
def test_the_dpi_kernel_agrees_at_extreme_biases(forbid, biases):
    def states():
        cells = dpi_network(5)
        cells.set(**biases)
        return dpi_states(cells, 10)

    fast = states()
    assert_took("dpi kernel")
    assert np.isfinite(fast).all()
    forbid(FastPath.DPI_KERNEL)
    assert_allclose(fast, states(), rtol=1e-7, atol=1e-12)


def test_a_dpi_neuron_does_the_same_in_a_population_of_any_size():
    def currents(size):
        sim.setup(fidelity="ideal")
        cells = sim.Population(size, sim.DPINeuron(I_dc=0.3 + 0.01 * np.arange(size), I_ahp_w=1.0))
        sim.run(100.0)
        assert sim.run_report().n_spikes >= size
        return cells.get_state("i_mem")

    together = currents(40)
    for size in (1, 8, 12, 24):
        assert_array_equal(currents(size), together[:size])


def learning_network(fidelity, **options):
    """Neurons whose rates put their calcium below, within and above the range for learning."""
    sim.setup(chip="ifslwta", fidelity=FIDELITIES[fidelity], **options)
    rng = np.random.default_rng(0)
    cells = sim.Population(12, sim.LowPowerNeuron(I_dc=np.geomspace(0.002, 0.5, 12)))
    synapse = sim.StopLearningSynapse(
        weight=rng.uniform(0.0, 0.003, (20, 12)), w_max=0.003, delay=1.0, I_up=90.0, I_down=90.0,
        I_ca_tau=5.75e-4 * rng.choice([1.0, 1.0, 2.0], (20, 12)),
    )  # fmt: skip
    projection = sim.Projection(poisson(20, 80.0), cells, sim.AllToAllConnector(), synapse)
    cells.record("spikes")
    return cells, projection


@pytest.mark.parametrize("fidelity", FIDELITIES)
def test_skipped_decays_change_no_bit(forbid, fidelity):
    def history():
        cells, projection = learning_network(fidelity)
        found = []
        for turn in range(12):
            projection.learning = turn != 6
            sim.run(50.0)
            found += [weights(projection, "requested_weight"), cells.get_state("v")]
        return found

    fast = history()
    assert_took("skipped decays")
    has_crossed = (fast[0] > 0.0015) != (fast[-2] > 0.0015)
    assert 10 < has_crossed.sum() < 200  # the drift alone takes none across
    forbid(FastPath.SKIPPED_DECAYS)
    assert_same_trains(fast, history())
    assert "skipped decays" not in sim.run_report().fast_paths


@pytest.mark.parametrize("kind", ["dpi", "stop learning"])
def test_no_bit_depends_on_splits_recording_or_a_checkpoint(kind, tmp_path):
    def build():
        if kind == "dpi":
            cells = dpi_network(43, fidelity=FIDELITIES["mismatch"])
            return cells, lambda: [cells.get_state(name) for name in DPI_STATE]
        cells, projection = learning_network("mismatch")
        return cells, lambda: [cells.get_state("v"), weights(projection, "requested_weight")]

    _, result = build()
    sim.run(200.0)
    whole = result()
    build()
    sim.run(0.7)
    sim.run(96.6)
    sim.save_checkpoint(tmp_path / "half.npz")
    cells, result = build()
    sim.load_checkpoint(tmp_path / "half.npz")
    cells[:3].record("v")
    sim.run_until(200.0)
    for found, expected in zip(result(), whole, strict=True):
        assert_array_equal(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("vectors", ["portable", "avx2"])
def test_the_dpi_kernel_agrees_in_narrower_vectors(tmp_path, vectors):
    other = in_vectors(vectors, "core.test_circuit_paths", "dpi_states(dpi_network(43))", tmp_path)
    ours = dpi_states(dpi_network(43))
    assert_allclose(other, ours, rtol=1e-7, atol=1e-12)
