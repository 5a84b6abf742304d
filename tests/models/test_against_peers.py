"""The same scripts on this backend, on NEST and on Brian2."""

import warnings

import numpy as np
import pytest
from helpers import LIF, random_trains, source
from numpy.testing import assert_allclose
from pyNN.random import NumpyRNG, RandomDistribution

import pyNN_ifmem as sim

# Mean excitatory and inhibitory weights that give rates of some tens of Hz.
MODELS = {
    "IF_curr_exp": (LIF | dict(tau_syn_I=8.0), 0.09, -0.1),
    "IF_curr_alpha": (LIF | dict(tau_syn_E=1.0, tau_syn_I=2.0), 0.17, -0.15),
    "IF_curr_delta": (LIF, 1.9, -3.0),
    "IF_cond_exp": (LIF, 0.0016, 0.008),
    "IF_cond_alpha": (LIF | dict(tau_syn_E=1.0, tau_syn_I=2.0), 0.003, 0.008),
    "EIF_cond_exp_isfa_ista": (dict(tau_refrac=2.0), 0.008, 0.008),
    "EIF_cond_alpha_isfa_ista": (dict(tau_refrac=2.0, tau_syn_E=1.0, tau_syn_I=2.0), 0.016, 0.008),
}


def start(backend, fidelity):
    own = {"fidelity": fidelity} if backend is sim else {}
    backend.setup(timestep=0.1, min_delay=0.5, max_delay=10.0, spike_precision="on_grid", **own)
    warnings.simplefilter("ignore", sim.ChipWarning)  # substituted shapes, and weights of zero


def trains(population, duration):
    recorded = population.get_data().segments[0].spiketrains
    return [np.sort(train.magnitude[train.magnitude < duration - 1]) for train in recorded]


def random_network(backend, model, seed, fidelity=None, duration=1000.0):
    """Views, mixed delays, recurrence, a current and a split run."""
    start(backend, fidelity)
    parameters, excitation, inhibition = MODELS[model]
    rng, numbers = np.random.default_rng(seed), NumpyRNG(seed)
    inputs = source(*random_trains(rng, 80, 30.0, duration), backend=backend)
    cells = backend.Population(40, getattr(backend, model)(**parameters))
    # pyNN.nest fails to initialise IF_curr_delta, which starts at NEST's own -70 mV.
    spread = RandomDistribution("uniform", (-65.0, -55.0), rng=numbers)
    cells.initialize(v=-70.0 if model == "IF_curr_delta" else spread)
    cells[5:9].inject(backend.DCSource(amplitude=0.05, start=100.0, stop=400.0))
    for pre, post, weight, receptor in (
        (inputs, cells, excitation, "excitatory"),
        (cells[:30], cells[::2], excitation / 3, "excitatory"),
        (cells[30:], cells[:35], inhibition, "inhibitory"),
    ):
        synapse = backend.StaticSynapse(
            weight=weight * rng.uniform(0.5, 1.5, (pre.size, post.size)),
            delay=rng.integers(5, 60, (pre.size, post.size)) / 10,
        )
        connector = backend.FixedProbabilityConnector(0.35, rng=numbers)
        backend.Projection(pre, post, connector, synapse, receptor_type=receptor)
    cells.record("spikes")
    for piece in (0.2, 0.5, 0.3):
        backend.run(piece * duration)
    return trains(cells, duration)


def count(result):
    return sum(map(len, result))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", [name for name in MODELS if "curr" in name])
def test_current_based_cells_give_nests_spikes(nest, model, seed):
    expected = random_network(nest, model, seed)
    assert count(expected) > 800
    for actual, train in zip(random_network(sim, model, seed, "ideal"), expected, strict=True):
        assert_allclose(actual, train, rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("model", MODELS)
def test_rates_agree_with_nest(nest, model, seed):
    expected = count(random_network(nest, model, seed, duration=2000.0))
    assert expected > 1500
    for fidelity, tolerance in (("ideal", 0.01), ("chip", 0.05)):
        actual = count(random_network(sim, model, seed, fidelity, 2000.0))
        assert actual == pytest.approx(expected, rel=tolerance), fidelity


def plastic_network(backend, dependence, seed, fidelity=None, fraction=1, duration=2000.0):
    start(backend, fidelity)
    rng = np.random.default_rng(seed)
    # NEST updates a weight at presynaptic spikes only, so all inputs fire once more at the end.
    given = [np.append(t, duration - 1) for t in random_trains(rng, 36, 30.0, duration - 150)]
    inputs = source(*given, backend=backend)
    cells = backend.Population(6, backend.IF_curr_exp(**LIF))
    numbers = NumpyRNG(seed)
    delay = RandomDistribution("uniform", (0.5, 4.0), rng=numbers) if seed else 1.5
    mechanism = backend.STDPMechanism(
        backend.SpikePairRule(tau_plus=17.0, tau_minus=25.0, A_plus=0.03, A_minus=0.025),
        getattr(backend, dependence)(w_min=0.0, w_max=0.12),
        dendritic_delay_fraction=fraction,
        weight=RandomDistribution("uniform", (0.02, 0.1), rng=numbers),
        delay=delay,
    )
    projection = backend.Projection(
        inputs, cells, backend.AllToAllConnector(), mechanism, receptor_type="excitatory"
    )
    initial = projection.get("weight", format="array")
    cells.record("spikes")
    backend.run(700.0)
    backend.run(duration - 700.0)
    return trains(cells, duration), projection.get("weight", format="array") - initial


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "dependence",
    [
        "AdditiveWeightDependence",
        "MultiplicativeWeightDependence",
        "AdditivePotentiationMultiplicativeDepression",
        "GutigWeightDependence",
    ],
)
def test_stdp_gives_nests_weights(nest, dependence, seed):
    expected_spikes, expected = plastic_network(nest, dependence, seed)
    actual_spikes, actual = plastic_network(sim, dependence, seed, "ideal")
    assert count(actual_spikes) == count(expected_spikes) > 300
    assert_allclose(actual, expected, rtol=0, atol=1e-9)
    on_chip = count(plastic_network(sim, dependence, seed, "chip")[0])
    assert on_chip == pytest.approx(count(expected_spikes), rel=0.05)


@pytest.mark.parametrize("facilitation", [0.0, 300.0])
def test_short_term_plasticity_gives_nests_voltage(nest, facilitation):
    def voltage(backend):
        start(backend, "ideal")
        inputs = source(*random_trains(np.random.default_rng(0), 2, 40.0, 500.0), backend=backend)
        cell = backend.Population(1, backend.IF_curr_exp(tau_syn_E=4.0))
        synapse = backend.TsodyksMarkramSynapse(
            weight=1.0, delay=1.0, U=0.3, tau_rec=120.0, tau_facil=facilitation
        )
        backend.Projection(inputs, cell, backend.AllToAllConnector(), synapse)
        cell.record("v")
        backend.run(500.0)
        return cell.get_data().segments[0].analogsignals[0].magnitude

    assert_allclose(voltage(sim), voltage(nest), rtol=0, atol=1e-9)


def test_named_receptors_give_nests_voltage(nest):
    def voltage(backend):
        start(backend, "ideal")
        receptors = dict(
            AMPA=backend.AlphaPSR(tau_syn=1.0, e_syn=0.0),
            GABA=backend.AlphaPSR(tau_syn=3.0, e_syn=-80.0),
            NMDA=backend.AlphaPSR(tau_syn=20.0, e_syn=0.0),
        )
        cell = backend.Population(1, backend.PointNeuron(backend.AdExp(), **receptors))
        for i, name in enumerate(receptors):
            backend.Projection(
                source([10.0 + 15 * i], backend=backend),
                cell,
                backend.AllToAllConnector(),
                backend.StaticSynapse(weight=0.005, delay=1.0),
                receptor_type=name,
            )
        cell.record("v")
        backend.run(100.0)
        return cell.get_data().segments[0].analogsignals[0].magnitude

    assert_allclose(voltage(sim), voltage(nest), rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda b, rng: b.FixedProbabilityConnector(0.3, allow_self_connections=False, rng=rng),
        lambda b, rng: b.FixedNumberPreConnector(4, rng=rng),
        lambda b, rng: b.FixedNumberPreConnector(15, allow_self_connections=False, rng=rng),
        lambda b, rng: b.FixedNumberPostConnector(4, with_replacement=True, rng=rng),
        lambda b, rng: b.DistanceDependentProbabilityConnector("exp(-d / 3)", rng=rng),
    ],
)
def test_a_seed_gives_nests_connections(nest, make):
    def connections(backend):
        start(backend, "ideal")
        rng, cells = NumpyRNG(5), backend.Population(12, backend.IF_cond_exp())
        synapse = backend.StaticSynapse(weight=RandomDistribution("uniform", (0, 1), rng=rng))
        return backend.Projection(cells, cells, make(backend, rng), synapse).get("weight", "array")

    assert_allclose(connections(sim), connections(nest))


def test_a_static_network_against_brian2(brian):
    def spike_count(backend, fidelity=None):
        start(backend, fidelity)
        given = random_trains(np.random.default_rng(0), 80, 30.0, 1000.0)
        inputs = source(*given, backend=backend)
        cells = backend.Population(40, backend.IF_curr_exp(**LIF))
        connector = backend.FixedProbabilityConnector(0.35, rng=NumpyRNG(0))
        for pre, weight, receptor in ((inputs, 0.09, "excitatory"), (cells, -0.03, "inhibitory")):
            synapse = backend.StaticSynapse(weight=weight, delay=1.5)
            backend.Projection(pre, cells, connector, synapse, receptor_type=receptor)
        cells.record("spikes")
        backend.run(1000.0)
        return count(trains(cells, 1000.0))

    expected = spike_count(brian)
    assert spike_count(sim, "ideal") == pytest.approx(expected, rel=0.01)
    assert spike_count(sim, "chip") == pytest.approx(expected, rel=0.05)


def test_a_plastic_network_against_brian2(brian):
    """Brian2 stamps a spike a step earlier, so single spikes differ, and weights a little."""
    arguments = dict(dependence="AdditiveWeightDependence", seed=0, fraction=0, duration=1000.0)
    expected_spikes, expected = plastic_network(brian, **arguments)
    actual_spikes, actual = plastic_network(sim, fidelity="ideal", **arguments)
    assert count(actual_spikes) == pytest.approx(count(expected_spikes), rel=0.05)
    assert np.corrcoef(actual.ravel(), expected.ravel())[0, 1] > 0.8
