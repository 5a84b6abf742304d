"""The dialect against the numbers that sPyNNaker's integration tests assert, and its equations."""

import numpy as np
import pytest
import quantities
from helpers import signal, trains

import pyNN_ifmem as plain
import pyNN_ifmem.spinnaker as sim
from pyNN_ifmem.spinnaker import extra_models


@pytest.fixture(autouse=True)
def machine():
    sim.setup(1.0, fidelity="ideal")


def source(*times):
    return sim.Population(1, sim.SpikeSourceArray(list(times)))


def join(pre, post, weight, delay=1.0):
    return sim.Projection(pre, post, sim.AllToAllConnector(), sim.StaticSynapse(weight, delay))


def column(projection, name="weight"):
    return projection.get(name, "list", with_address=False)


@pytest.mark.parametrize(
    ("delay", "time", "count"),
    [(17, 5000, 263), (17, 3000, 158), (1, 1000, 333)],
)
def test_the_synfire_ring(delay, time, count):
    ring = sim.Population(200, sim.IF_curr_exp(cm=0.25, tau_refrac=2.0, v_reset=-70.0))
    links = [(i, (i + 1) % 200, 2.0, delay) for i in range(200)]
    projection = sim.Projection(ring, ring, sim.FromListConnector(links))
    join(source(0), ring[0], 2.0)
    ring.record("spikes")
    sim.run(time)
    assert sum(ring.get_spike_counts().values()) == count
    assert projection.get(["weight", "delay"], "list") == links


@pytest.mark.parametrize("multiplies", [False, True])
def test_stdp_and_what_follows_the_last_presynaptic_spike(multiplies):
    pre, cell = source(1010, 1050), sim.Population(1, sim.IF_curr_exp())
    join(pre, cell, 5.0)
    join(source(1030), cell, 5.0)
    kind = sim.MultiplicativeWeightDependence if multiplies else sim.AdditiveWeightDependence
    synapse = sim.STDPMechanism(sim.SpikePairRule(), kind(0.5, 5), weight=2.5, delay=3)
    projection = sim.Projection(pre, cell, sim.OneToOneConnector(), synapse)
    cell.record("spikes")
    sim.run(1100)
    assert trains(cell) == [[1014, 1032, 1053]]
    weight = 2.5
    for sign, lags in [(1, [7]), (1, [25]), (-1, [33, 15])]:
        room = 5 - weight if sign > 0 else weight - 0.5
        weight += sign * 0.01 * np.exp(-np.array(lags) / 20).sum() * (room if multiplies else 1)
    assert column(projection) == pytest.approx([weight])
    assert column(projection, "requested_weight")[0] > weight + 0.005  # what the next spike brings
    assert column(projection, "delay") == [3]


def stepped_stdp(pre, post, lag, *, is_nearest):
    """Return the weight after SpiNNaker's update at each presynaptic spike, pair by pair."""
    weight, seen = 1.0, np.asarray(post) + lag
    for k, time in enumerate(pre):
        earlier = np.asarray(pre[:k])
        fresh = seen[(seen <= time) & (seen > earlier.max(initial=-1))]
        if is_nearest:
            earlier, fresh = earlier[-1:], fresh[:1]
        weight += 0.01 * np.exp(-np.subtract.outer(fresh, earlier) / 20).sum()
        past = seen[seen <= time]
        weight -= 0.012 * np.exp(-(time - (past[-1:] if is_nearest else past)) / 20).sum()
    return weight


@pytest.mark.parametrize("fast_paths", [True, False])
@pytest.mark.parametrize("is_nearest", [False, True])
@pytest.mark.parametrize("sender", ["list", "poisson", "neuron"])
@pytest.mark.parametrize(("delay", "backprop"), [(1, True), (4, True), (2, False), (3, False)])
def test_stdp_sees_the_recorded_times(delay, backprop, sender, is_nearest, fast_paths):
    sim.setup(1.0, fidelity="ideal", fast_paths=fast_paths)
    kinds = {
        "list": sim.SpikeSourceArray(range(3, 900, 11)),
        "poisson": sim.SpikeSourcePoisson(60.0),
        "neuron": sim.IF_curr_exp(i_offset=1.7),
    }
    pre, post = sim.Population(1, kinds[sender]), sim.Population(1, sim.IF_curr_exp(i_offset=2.0))
    kind = extra_models.SpikeNearestPairRule if is_nearest else sim.SpikePairRule
    synapse = sim.STDPMechanism(
        kind(20, 20, A_plus=0.01, A_minus=0.012), sim.AdditiveWeightDependence(0, 5), weight=1.0,
        delay=delay, backprop_delay=backprop,
    )  # fmt: skip
    projection = sim.Projection(pre, post, sim.OneToOneConnector(), synapse)
    (pre + post).record("spikes")
    sim.run(333)
    sim.run(667)
    sent = [time for time in trains(pre)[0] if backprop or time < 999]  # the rest are under way
    expected = stepped_stdp(sent, trains(post)[0], delay * backprop, is_nearest=is_nearest)
    assert column(projection) == pytest.approx([expected], abs=1e-9)


@pytest.mark.parametrize("fidelity", ["ideal", "chip", "silicon"])
@pytest.mark.parametrize("is_plastic", [False, True])
def test_a_delay_of_one_step_survives_splitting_and_saving(is_plastic, fidelity, tmp_path):
    def build():
        sim.setup(1.0, fidelity=fidelity)
        cells = sim.Population(6, sim.IF_curr_exp(tau_refrac=2.0))
        join(sim.Population(5, sim.SpikeSourcePoisson(80.0)), cells, 0.5)
        synapse = sim.StaticSynapse(0.2)
        if is_plastic:
            synapse = sim.STDPMechanism(
                sim.SpikePairRule(), sim.AdditiveWeightDependence(0, 0.31), weight=0.2
            )
        cells.record("spikes")
        return cells, sim.Projection(cells, cells, sim.AllToAllConnector(), synapse)

    cells, projection = build()
    sim.run(300)
    whole = trains(cells), column(projection)
    build()
    for _ in range(120):
        sim.run(1)
    plain.save_checkpoint(tmp_path / "saved")
    cells, projection = build()
    plain.load_checkpoint(tmp_path / "saved")
    sim.run(180)
    assert (trains(cells), column(projection)) == whole
    assert len(whole[0][0]) > 3


def test_an_image_keeps_the_timing(tmp_path):
    ring = sim.Population(4, sim.IF_curr_exp(cm=0.25, tau_refrac=20.0), label="ring")
    sim.Projection(ring, ring, sim.FromListConnector([(i, i + 1, 2.0, 1) for i in range(3)]))
    join(source(0), ring[0], 2.0)
    plain.save_image(tmp_path / "image")
    loaded = plain.load_image(tmp_path / "image").get_component("ring")
    loaded.record("spikes")
    plain.run(20)
    assert np.diff([train[0] for train in trains(loaded)]).tolist() == [3, 3, 3]


def test_new_connections_take_charges_too():
    cells = sim.Population(2, sim.IF_curr_delta(cm=[0.25, 1.0]))
    projection = sim.Projection(source(1), cells, sim.FromListConnector([(0, 0, 2.0, 1)]))
    projection.rewire(add=[(0, 1, 2.0, 1.0)])
    cells.record("v")
    sim.run(5)
    assert signal(cells, "v").max(axis=0) + 65 == pytest.approx([7.80, 1.95], abs=0.005)
    assert column(projection) == [2.0, 2.0]
    with pytest.raises(sim.errors.InvalidParameterValueError, match="in pC"):
        projection.set(weight=2 * quantities.mV)


def test_a_rewarded_synapse():
    kind = sim.IF_curr_exp(10.0, 0.3, -65.0, -70.0, -55.4, 1.0, 1.0, 4.0)
    cell, connector = sim.Population(1, kind), sim.AllToAllConnector()
    join(source(1502), cell, 6.0)
    synapse = sim.STDPMechanism(
        sim.SpikePairRule(10, 12, 1, 1), sim.AdditiveWeightDependence(0, 20)
    )
    projection = sim.Projection(source(1500, 2400), cell, connector, synapse)
    reward = extra_models.Neuromodulation(0.1, w_max=20.0)
    sim.Projection(source(1600), cell, connector, reward, receptor_type="reward")
    cell.record("spikes")
    sim.run(3000)
    assert trains(cell) == [[1503, 2401]]
    assert column(projection) == pytest.approx([10.0552710])


def test_delta_synapses_step_by_step():
    first = sim.Population(1, sim.IF_curr_delta())
    cells = sim.Population(2, sim.IF_curr_delta(cm=[0.25, 1.0]))
    join(source(1), first, 20.0)
    projection = join(first + source(7), cells, 2.0)
    cells.set(tau_m=[20.0, 10.0])
    first.record("spikes")
    cells.record("v")
    sim.run(12)
    v, tau, expected = np.zeros(2), np.array([20.0, 10.0]), []
    for step in range(12):
        expected.append(v - 65)
        goal = tau / [0.25, 1.0] * (2.0 if step in (3, 8) else 0.0)
        v = goal + (v - goal) * np.exp(-1 / tau)
    assert trains(first) == [[2]]
    assert signal(cells, "v") == pytest.approx(np.array(expected))
    assert signal(cells, "v")[4, 0] + 65 == pytest.approx(7.80, abs=0.005)
    assert (column(projection), column(projection, "delay")) == ([2.0] * 4, [1.0] * 4)


def test_an_alpha_weight_is_an_area():
    sim.setup(0.1, fidelity="ideal")
    cell = sim.Population(1, sim.IF_curr_alpha(tau_syn_E=2.0))
    join(source(1), cell, 0.7)
    cell.record("gsyn_exc")
    sim.run(60)
    assert signal(cell, "gsyn_exc").sum() * 0.1 == pytest.approx(0.7, rel=1e-3)


def test_weights_and_delays_read_as_they_were_given():
    cells = sim.Population(3, sim.IF_curr_alpha())
    projection = join(cells[:1], cells, "1 + exp(-d)", "1 + d")
    assert column(projection) == pytest.approx(1 + np.exp(-np.arange(3)))
    assert column(projection, "delay") == [1, 2, 3]
    projection[2].delay, projection[1].weight = 5.0, 0.1
    assert (column(projection, "delay"), column(projection)[:2]) == ([1, 2, 5], [2.0, 0.1])
    connector = extra_models.AllButMeConnector(weights=np.arange(1.0, 7.0))
    assert column(sim.Projection(cells, cells, connector)) == [1, 2, 3, 4, 5, 6]
    synapse, rule = sim.StaticSynapse(2.0, 3.0), sim.SpikePairRule(A_plus=0.5)
    assert (synapse.weight, synapse.delay, rule.A_plus) == (2.0, 3.0, 0.5)


def test_parameters_read_in_both_ways():
    cells = sim.Population(3, sim.IF_curr_exp())
    tau_m, cm = found = cells.get(["tau_m", "cm"])
    assert (tau_m, cm, list(cm)) == (20.0, 1.0, [1.0] * 3)
    assert dict(found) == {"tau_m": [20.0] * 3, "cm": [1.0] * 3}
    assert sim.Population(2, sim.IF_curr_exp(tau_m=tau_m)).get("tau_m")[1] == 20.0


def test_clearing_one_variable_keeps_the_others(tmp_path):
    source(1)
    cells = sim.Population(2, sim.IF_curr_exp(i_offset=[1.0, 0.0]))
    cells.record(["spikes", "v"])
    sim.run(40)
    assert cells.get_spike_counts() == {0: 1, 1: 0}
    cells.get_data("spikes", clear=True)
    sim.run(20)
    assert (trains(cells), len(signal(cells, "v"))) == ([[56], []], 60)
    cells.get_data("v", clear=True)
    plain.save_checkpoint(tmp_path / "saved")
    plain.load_checkpoint(tmp_path / "saved")
    sim.run(5)
    (v,) = cells.get_data("v").segments[0].analogsignals
    assert (trains(cells), len(v), float(v.t_start)) == ([[56], []], 5, 60)
    assert list(v.annotations["channel_names"]) == [0, 1]


def test_set_state_stays_out_of_the_initial_values(tmp_path):
    def build():
        sim.setup(1.0, fidelity="ideal")
        return sim.Population(2, sim.IF_curr_exp(v=-60.0))

    cells = build()
    sim.run(5)
    cells.set_state(v=-55.0)
    cells[1].initialize(v=-70.0)
    assert cells.initial_values["v"].evaluate().tolist() == [-60, -70]
    plain.save_checkpoint(tmp_path / "checkpoint")
    plain.save_image(tmp_path / "image")
    cells = build()
    plain.load_checkpoint(tmp_path / "checkpoint")
    sim.run(20)
    assert cells.get("v") == pytest.approx([-65 + 10 / np.e, -65 - 5 / np.e])
    sim.reset()
    assert cells.get("v").tolist() == [-60, -70]
    plain.setup(1.0, fidelity="ideal")
    (loaded,) = plain.load_image(tmp_path / "image").populations
    assert loaded.get_state("v").tolist() == [-60, -70]


def recurrent(lag, runs=(10_000,), n=40, **options):
    """Return the changes of n synapses after 20 pairs whose postsynaptic spike is `lag` late."""
    sim.setup(1.0, fidelity="ideal")
    times = np.arange(100.0, 10_000, 500)
    pre = sim.Population(n, sim.SpikeSourceArray(times))
    post = sim.Population(n, sim.IF_curr_delta())
    join(source(*(times + lag - 2)), post, 100.0)
    rule = extra_models.RecurrentRule(A_plus=0.01, A_minus=0.02, **options)
    synapse = sim.STDPMechanism(rule, sim.AdditiveWeightDependence(0, 5), weight=1.0)
    projection = sim.Projection(pre, post, sim.OneToOneConnector(), synapse)
    for time in runs:
        sim.run(time)
    counts = projection.get_state("accumulator")
    return np.array(column(projection)) - 1, counts


@pytest.mark.parametrize("dual_fsm", [True, False])
@pytest.mark.parametrize(("lag", "step", "mean"), [(20, 0.01 / 3, 35), (-20, 0.02 / 2, 15)])
def test_recurrent_windows_are_exponential(lag, step, mean, dual_fsm):
    changes, counts = recurrent(
        lag, accumulator_depression=-2, accumulator_potentiation=3, mean_post_window=15.0,
        dual_fsm=dual_fsm,
    )  # fmt: skip
    hits = np.sign(lag) * (changes / step + counts)
    chance = np.exp(-21 / mean)  # a window is a whole number of steps, and must exceed the lag
    assert hits == pytest.approx(np.round(hits))
    assert hits.sum() == pytest.approx(800 * chance, abs=4 * np.sqrt(800 * chance * (1 - chance)))
    assert np.ptp(hits) > 2 >= np.abs(counts).max()


def test_a_recurrent_rule_does_not_depend_on_how_a_run_is_split():
    assert np.array_equal(recurrent(9, n=4), recurrent(9, (105, 4000, 5895), n=4))


@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
@pytest.mark.parametrize("fidelity", ["ideal", "chip"])
def test_a_chain_of_delta_synapses_takes_a_step_for_each(fidelity):
    sim.setup(1.0, fidelity=fidelity)
    chain = sim.Population(4, sim.IF_curr_delta())
    join(source(0), chain[0], 20.0)
    sim.Projection(chain[:3], chain[1:], sim.OneToOneConnector(), sim.StaticSynapse(20.0, 1.0))
    chain.record("spikes")
    sim.run(12)
    assert trains(chain) == [[1], [2], [3], [4]]


def test_what_happens_between_two_runs_belongs_to_the_second():
    listed, cell = source(0, 10), sim.Population(1, sim.IF_curr_exp())
    listed.record("spikes")
    cell.record("v")
    sim.run(10)
    assert (trains(listed), listed.get_spike_counts()) == ([[0]], {0: 1})
    listed.get_data(clear=True)
    cell.set_state(v=-55.0)
    sim.run(10)
    assert (trains(listed), listed.get_spike_counts()) == ([[10]], {0: 1})
    assert signal(cell, "v")[9:11, 0].tolist() == [-65, -55]
