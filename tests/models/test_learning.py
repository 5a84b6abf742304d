"""Learning rules against direct statements of them, and how weights reach the chip."""

import numpy as np
import pytest
from helpers import (
    ROUNDED,
    assert_same_trains,
    connect,
    neurons,
    poisson,
    puppets,
    random_trains,
    signal,
    source,
    spikes,
    stdp,
    triplet_changes,
    weights,
)
from numpy.testing import assert_allclose, assert_array_equal

import pyNN_ifmem as sim

pytestmark = ROUNDED

PAIRINGS = ["all", "nearest", "adjacent"]
TRIPLET = dict(
    tau_plus=17.0,
    tau_minus=34.0,
    tau_x=100.0,
    tau_y=60.0,
    A2_plus=0.02,
    A3_plus=0.03,
    A2_minus=0.025,
    A3_minus=0.01,
)
RULES = {
    "pair": (
        dict(tau_plus=17.0, tau_minus=34.0, A2_plus=0.06, A2_minus=0.04),
        lambda pairing: sim.SpikePairRule(17.0, 34.0, 0.06, 0.04, pairing=pairing),
    ),
    "full": (TRIPLET, lambda pairing: sim.SpikeTripletRule(**TRIPLET, pairing=pairing)),
    "minimal": (
        TRIPLET | dict(A2_plus=0.0, A3_minus=0.0),
        lambda pairing: sim.SpikeTripletRule(17.0, 34.0, 100.0, 60.0, 0, 0.03, 0.025, 0, pairing),
    ),
}
DEPENDENCES = {
    (0, 0): lambda: sim.AdditiveWeightDependence(0.02, 0.1),
    (1, 1): lambda: sim.MultiplicativeWeightDependence(0.02, 0.1),
    (0, 1): lambda: sim.AdditivePotentiationMultiplicativeDepression(0.02, 0.1),
    (0.3, 0.7): lambda: sim.GutigWeightDependence(0.02, 0.1, 0.3, 0.7),
}


def crowded_trains(rng, n, duration=300):
    """Whole milliseconds, so that many spikes are simultaneous."""
    return [np.sort(rng.integers(2, duration, duration // 10)).astype(float) for _ in range(n)]


def final_weight(changes, exponents=(0, 0), w_min=0.02, w_max=0.1, w=0.05):
    for _, _, change in changes:
        room, mu = (w_max - w, exponents[0]) if change > 0 else (w - w_min, exponents[1])
        w = np.clip(w + change * w_max * (room / w_max) ** mu, w_min, w_max)
    return w


@pytest.mark.parametrize("pairing", PAIRINGS)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(3))
def test_weight_change(rule, pairing, seed):
    parameters, make = RULES[rule]
    pre, post = (
        train * 1.37 - 50 for train in crowded_trains(np.random.default_rng(seed), 2, 1000)
    )
    assert np.intersect1d(pre, post).size
    expected = sum(change for _, _, change in triplet_changes(pre, post, pairing, **parameters))
    assert make(pairing).weight_change(pre, post) == pytest.approx(expected, abs=1e-12)
    assert make(pairing).weight_change([], post) == 0


@pytest.mark.parametrize("exponents", DEPENDENCES)
@pytest.mark.parametrize("pairing", PAIRINGS)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("fraction", "delays"), [(1, [1.0]), (0, [1.0]), (0.5, [2.0, 4.0, 8.0])])
def test_a_run_follows_the_rule(ideal, rule, pairing, exponents, fraction, delays):
    parameters, make = RULES[rule]
    rng = np.random.default_rng(0)
    pre, post = crowded_trains(rng, 5), [np.unique(train) for train in crowded_trains(rng, 6)]
    delay, cells = rng.choice(delays, (5, 6)), puppets(*post)
    mechanism = stdp(
        make(pairing), DEPENDENCES[exponents](), delay=delay, dendritic_delay_fraction=fraction
    )
    projection = sim.Projection(source(*pre), cells, sim.AllToAllConnector(), mechanism)
    sim.run(320.0)
    assert_same_trains(spikes(cells), post)
    for i, j, weight in projection.get("weight", "list"):
        seen = pre[i] + (1 - fraction) * delay[i, j], post[j] + fraction * delay[i, j]
        changes = triplet_changes(*seen, pairing, **parameters)
        if fraction == 0:  # without a dendritic delay, a step's presynaptic spikes come first
            changes.sort(key=lambda entry: (entry[0], not entry[1]))
        assert weight == pytest.approx(final_weight(changes, exponents), abs=1e-12)


def test_parameters_per_synapse(ideal):
    rng = np.random.default_rng(1)
    pre, post = crowded_trains(rng, 3), [np.unique(train) for train in crowded_trains(rng, 2)]
    tau, amplitude, w_max = (
        rng.uniform(5, 40, (3, 2)),
        rng.uniform(0, 0.1, (3, 2)),
        rng.uniform(0.06, 0.2, (3, 2)),
    )
    mechanism = stdp(
        sim.SpikePairRule(tau, 2 * tau, amplitude, 0.03), sim.AdditiveWeightDependence(0.02, w_max)
    )
    projection = sim.Projection(source(*pre), puppets(*post), sim.AllToAllConnector(), mechanism)
    sim.run(320.0)
    for i, j, weight in projection.get("weight", "list"):
        changes = triplet_changes(
            pre[i],
            post[j] + 1,
            "all",
            tau[i, j],
            2 * tau[i, j],
            A2_plus=amplitude[i, j],
            A2_minus=0.03,
        )
        assert weight == pytest.approx(final_weight(changes, w_max=w_max[i, j]), abs=1e-12)


def test_traces_and_spikes_under_way_survive_a_change_of_delays(ideal):
    mechanism = stdp(delay=4.0)
    projection = sim.Projection(
        source([5.0], [7.0]), puppets([9.0]), sim.AllToAllConnector(), mechanism
    )
    sim.run(10.0)
    projection.set(delay=[2.0, 6.0])
    sim.run(20.0)
    assert_allclose(weights(projection), 0.05 + 0.001 * np.exp(-np.array([8, 6]) / 20))


def test_vogels_rule_sets_the_rate():
    cells = neurons(4, i_offset=0.4)
    mechanism = stdp(sim.Vogels2011Rule(tau=20.0, eta=2e-4, rho=10.0), weight=0.0)
    sim.Projection(
        poisson(30, 30.0), cells, sim.AllToAllConnector(), mechanism, receptor_type="inhibitory"
    )
    sim.run(50_000.0)
    cells.record("spikes")
    sim.run(100_000.0)
    assert cells.mean_spike_count() / 100 == pytest.approx(10.0, rel=0.15)
    rule = sim.Vogels2011Rule(tau=20.0, eta=0.1, rho=5.0)
    assert rule.weight_change([10.0], [0.0, 15.0]) == pytest.approx(
        0.1 * (np.exp(-0.5) + np.exp(-0.25) - 0.2)
    )


class Triplets(sim.PlasticityRule):
    """All-to-all triplet STDP. A spike joins its traces only once time has moved on."""

    default_parameters = TRIPLET
    state = dict.fromkeys(["r1", "r2", "o1", "o2", "new_pre", "new_post"], 0.0)

    def decay(self, s):
        later = s.elapsed > 0
        s.r1 = (s.r1 + later * s.new_pre) * np.exp(-s.elapsed / s.tau_plus)
        s.r2 = (s.r2 + later * s.new_pre) * np.exp(-s.elapsed / s.tau_x)
        s.o1 = (s.o1 + later * s.new_post) * np.exp(-s.elapsed / s.tau_minus)
        s.o2 = (s.o2 + later * s.new_post) * np.exp(-s.elapsed / s.tau_y)
        s.new_pre[later] = s.new_post[later] = 0

    def on_pre(self, s):
        self.decay(s)
        s.new_pre += 1
        return -s.o1 * (s.A2_minus + s.A3_minus * s.r2)

    def on_post(self, s):
        self.decay(s)
        s.new_post += 1
        return s.r1 * (s.A2_plus + s.A3_plus * s.o2)


def learner(rule=None, dependence=None, n=20, **options):
    """Three neurons that are driven by their plastic inputs."""
    inputs = source(*random_trains(np.random.default_rng(2), n, 40.0, 3000.0))
    cells = neurons(3, i_offset=0.08)
    cells.initialize(v=[-65.0, -60.0, -55.0])
    cells.record("spikes")
    return cells, sim.Projection(
        inputs, cells, sim.AllToAllConnector(), stdp(rule, dependence, **options)
    )


@pytest.mark.parametrize("exponents", [(0, 0), (0.3, 0.7)])
def test_a_rule_in_python_equals_the_compiled_one(exponents):
    results = []
    for rule in (Triplets(), sim.SpikeTripletRule(**TRIPLET, pairing="all")):
        sim.setup()
        cells, projection = learner(rule, DEPENDENCES[exponents]())
        sim.run(2000.0)
        results.append((spikes(cells), weights(projection, "requested_weight")))
    assert_same_trains(results[0][0], results[1][0])
    assert_allclose(results[0][1], results[1][1], rtol=1e-10)
    assert np.ptp(results[0][1]) > 0.005
    pre, post = crowded_trains(np.random.default_rng(0), 2)
    assert Triplets().weight_change(pre, post) == pytest.approx(rule.weight_change(pre, post))


@pytest.mark.parametrize(
    ("response", "error"), [(lambda s: 1 / 0, ZeroDivisionError), (lambda s: np.nan, ValueError)]
)
def test_a_failing_python_rule_stops_the_run(response, error):
    class Failing(sim.PlasticityRule):
        def on_pre(self, s):
            return response(s) if 50 < s.t < 60 else None

    _, projection = learner(Failing())
    with pytest.raises(error):
        sim.run(1000.0)
    assert 50 < sim.get_current_time() < 70
    assert (weights(projection, "requested_weight") == 0.05).all()


def drift(rounding, amplitude):
    """The codes of 500 synapses, which start at 10, after 20 potentiating pairs."""
    rule = sim.SpikePairRule(1e9, 1.0, amplitude, 0.0, "nearest")
    mechanism = stdp(rule, sim.AdditiveWeightDependence(0, 0.31), weight=0.1, rounding=rounding)
    cell = puppets(np.arange(20) * 5.0 + 5)
    projection = sim.Projection(source(*[[1.0]] * 500), cell, sim.AllToAllConnector(), mechanism)
    sim.run(110.0)
    return weights(projection, "code"), weights(projection, "requested_weight") * 100


def test_rounding():
    sim.setup(fidelity=sim.Fidelity(circuits=False, biases=False))
    codes, host = drift("accumulate", 0.22 / 31)
    assert_allclose(host, 14.4)
    assert (codes == 14).all()

    sim.setup(fidelity=sim.Fidelity(circuits=False, biases=False))
    codes, host = drift("stochastic", 0.22 / 31)
    assert_allclose(host, codes)
    assert codes.mean() == pytest.approx(14.4, abs=4 * np.sqrt(20 * 0.22 * 0.78 / 500))
    assert codes.var() == pytest.approx(20 * 0.22 * 0.78, rel=0.3)

    sim.setup(fidelity=sim.Fidelity(circuits=False, biases=False))
    assert (drift("plain", 0.6 / 31)[0] == 30).all()
    sim.setup(fidelity=sim.Fidelity(circuits=False, biases=False))
    with pytest.warns(sim.ChipWarning, match="0.22 of a code, which plain rounding always undoes"):
        assert (drift("plain", 0.22 / 31)[0] == 10).all()


def test_plain_rounding_warns_of_a_python_rule_too():
    learner(Triplets(**{name: 1e-5 for name in TRIPLET if name[0] == "A"}), rounding="plain")
    with pytest.warns(sim.ChipWarning, match="plain rounding"):
        sim.run(200.0)


def test_the_chip_gets_new_weights_only_at_write_back(ideal):
    cell = puppets([5.0])
    mechanism = stdp(sim.SpikePairRule(1e12, 1.0, 0.2, 0.0), write_back_period=20.0)
    projection = sim.Projection(source([1.0, 18.0, 22.0]), cell, sim.AllToAllConnector(), mechanism)
    cell.set(tau_syn_E=0.01)
    cell.record("isyn_exc")
    projection.record("all", sampling_interval=10.0)
    sim.run(15.0)
    assert_allclose(
        [weights(projection), weights(projection, "requested_weight")], [[0.05], [0.07]]
    )
    sim.run(15.0)
    assert_allclose(signal(cell, "isyn_exc")[[20, 190, 230], 0], [0.05, 0.05, 0.07])
    assert_allclose(signal(projection, "weight")[:, 0], [0.05, 0.05, 0.07, 0.07])
    assert_allclose(signal(projection, "requested_weight")[:, 0], [0.05, 0.07, 0.07, 0.07])


def test_recorded_weights_are_those_that_get_gives():
    _, projection = learner(sim.SpikePairRule(A_plus=0.05))
    projection.record(["weight", "code"], sampling_interval=100.0)
    polled = []
    sim.run(1000.0, [lambda t: polled.append(weights(projection)) or t + 100.0])
    (recorded,) = projection.get_data("weight").segments[0].analogsignals
    assert_array_equal(recorded.magnitude, polled)
    assert (str(recorded.dimensionality), float(recorded.sampling_period)) == ("nA", 100.0)
    assert recorded.array_annotations["postsynaptic_index"][:4].tolist() == [0, 1, 2, 0]
    assert_allclose(signal(projection, "code"), recorded.magnitude * 310)
    assert not np.array_equal(polled[0], polled[-1])


def test_learning_can_pause_while_the_rule_keeps_watching(ideal):
    projection = sim.Projection(
        source([5.0]), puppets([9.0, 19.0]), sim.AllToAllConnector(), stdp()
    )
    projection.learning = False
    sim.run(15.0)
    assert weights(projection).tolist() == [0.05]
    projection.learning = True
    sim.run(15.0)
    assert weights(projection)[0] == pytest.approx(0.05 + 0.001 * np.exp(-15 / 20))


def test_reset_can_keep_the_learned_weights():
    _, projection = learner()
    sim.run(500.0)
    learned = weights(projection, "requested_weight")
    sim.reset(keep_weights=True)
    assert_array_equal(weights(projection, "requested_weight"), learned)
    sim.reset()
    assert (weights(projection, "requested_weight") == 0.05).all()


@pytest.mark.parametrize("period", [0.0, 100.0])
def test_the_stored_chip_gives_the_spikes_of_the_frozen_one(period):
    def test_phase(store):
        sim.setup()
        cells, projection = learner(
            sim.SpikePairRule(A_plus=0.05, A_minus=0.07), n=90, write_back_period=period
        )
        connect(poisson(30), cells, -0.05)
        sim.run(1000.0)
        codes = weights(projection, "code")
        if store:
            assert sim.placement().chips[0].rows_per_neuron == 1
            report = sim.store_weights()
            assert (report.mode, report.chips[0].rows_per_neuron) == ("storage", 4)
        projection.learning = False
        sim.run(1000.0)
        sim.reset(keep_weights=not store)
        sim.run(1000.0)
        assert_array_equal(weights(projection, "code"), codes)
        assert np.unique(codes).size > 10
        return spikes(cells, 0) + spikes(cells, 1)

    assert_same_trains(test_phase(store=True), test_phase(store=False))


def test_storage_mode_refuses_codes_that_cannot_be_packed():
    sim.setup(chips=1)
    asked = np.tile(np.r_[np.arange(1, 32), np.full(65, 31)][:, None] / 310, 32)
    projection = sim.Projection(
        poisson(96), neurons(32), sim.AllToAllConnector(), stdp(weight=asked)
    )
    with pytest.raises(sim.ChipResourceError, match="share a word must have the same code"):
        sim.store_weights()
    assert projection.learning
    assert sim.placement().mode == "feed-through"


def test_storage_mode_takes_no_learning():
    cells, projection = learner()
    sim.store_weights()
    with pytest.raises(RuntimeError, match="release_weights"):
        projection.learning = True
    with pytest.raises(sim.ChipResourceError, match="a code in every event"):
        sim.Projection(cells, cells, sim.OneToOneConnector(), sim.TsodyksMarkramSynapse())
    sim.run(300.0)
    assert (weights(projection, "requested_weight") == 0.05).all()
    sim.release_weights()
    sim.run(300.0)
    assert (weights(projection, "requested_weight") != 0.05).all()


@pytest.mark.parametrize("doubled", ["pre", "post"])
def test_two_spikes_of_one_step_make_one_adjacent_pair(doubled):
    rule = sim.SpikePairRule(20.0, 20.0, 0.01, 0.012, pairing="adjacent")
    pre, post = ([20.0, 20.0], [10.0]) if doubled == "pre" else ([10.0], [20.0, 20.0])
    expected = np.exp(-0.5) * (-0.012 if doubled == "pre" else 0.01)
    assert rule.weight_change(pre, post) == pytest.approx(expected)
