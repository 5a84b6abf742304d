"""State that is set or read between runs, against the closed forms of its equations."""

import numpy as np
import pytest
from helpers import connect, neurons, puppets, signal, source, spikes, stdp, weights
from numpy.testing import assert_allclose, assert_array_equal

import pyNN_ifmem as sim

pytestmark = pytest.mark.usefixtures("on_grid")


def project(pre, post, synapse):
    return sim.Projection(pre, post, sim.AllToAllConnector(), synapse)


def rewarded(**options):
    """Return two silent synapses with w_max = 0.1, whose product c d decays in 20 ms."""
    rule = sim.RewardModulatedRule(tau_c=60.0, tau_d=30.0)
    projection = project(source([], []), neurons(), stdp(rule, **options))
    projection.initialize(c=0.5, d=0.01)
    return projection


def gain(c, d, duration):
    return 0.1 * c * d * 20.0 * -np.expm1(-duration / 20.0)


def test_a_rewarded_weight_goes_on_from_where_it_is_set():
    projection = rewarded()
    sim.run(10.0)
    assert_allclose(weights(projection), 0.05 + gain(0.5, 0.01, 10.0))
    projection[1].weight = 0.02
    sim.run(15.0)
    later = gain(0.5, 0.01, 25.0) - gain(0.5, 0.01, 10.0)
    assert_allclose(weights(projection), [0.05 + gain(0.5, 0.01, 25.0), 0.02 + later])


@pytest.mark.parametrize("name", ["c", "d"])
def test_eligibility_and_modulator_are_set_one_at_a_time(name):
    projection = rewarded()
    sim.run(10.0)
    projection.initialize(**{name: -0.02})
    state = dict(c=0.5 * np.exp(-10 / 60), d=0.01 * np.exp(-10 / 30)) | {name: -0.02}
    sim.run(15.0)
    assert_allclose(projection.get_state("c"), state["c"] * np.exp(-15 / 60))
    assert_allclose(projection.get_state("d"), state["d"] * np.exp(-15 / 30))
    assert_allclose(weights(projection), 0.05 + gain(0.5, 0.01, 10.0) + gain(**state, duration=15))


def test_a_new_time_constant_of_the_eligibility_acts_from_now_on():
    projection = rewarded()
    sim.run(10.0)
    projection.set(tau_c=5.0)
    sim.run(15.0)
    assert_allclose(projection.get_state("c"), 0.5 * np.exp(-10 / 60 - 15 / 5))


def test_a_reward_reaches_each_rule_that_ends_on_its_target():
    cells = neurons(3)
    rule = sim.RewardModulatedRule(tau_d=30.0)
    first, second = (project(source([]), own, stdp(rule)) for own in (cells[1:], cells[:2]))
    reward = sim.RewardSynapse(weight=np.array([[0.01, 0.02, 0.03]]), delay=2.0)
    project(source([1.0]), cells, reward)
    sim.run(9.0)
    assert_allclose(first.get_state("d"), np.array([0.02, 0.03]) * np.exp(-6 / 30))
    assert_allclose(second.get_state("d"), np.array([0.01, 0.02]) * np.exp(-6 / 30))


def test_a_bistable_weight_drifts_from_where_it_is_set_and_only_while_it_learns():
    """3 pA move the voltage by 3 V/s, and so the weight by a thousandth of its range each ms."""
    synapse = sim.BistableSTDPSynapse(weight=0.6, w_max=1.0, I_bistable=0.003)
    projection = project(source([], []), neurons(), synapse)
    sim.run(50.0)
    projection[1].weight = 0.4
    sim.run(20.0)
    assert_allclose(weights(projection, "requested_weight"), [0.67, 0.38])
    projection.learning = False
    sim.run(100.0)
    projection.learning = True
    projection.set(I_bistable=0.006)
    sim.run(10.0)
    assert_allclose(weights(projection, "requested_weight"), [0.69, 0.36])


@pytest.mark.parametrize(
    ("celltype", "tau"),
    [
        (sim.IF_curr_delta(), 0.0),
        (sim.IF_curr_exp(tau_syn_E=[3.0, 7.0]), np.array([3.0, 7.0])),
        (sim.DPINeuron(I_tau_excitatory=[0.01, 0.02]), 1.5 * 0.025 / 0.705 / np.r_[0.01, 0.02]),
    ],
)
def test_released_resources_stay_active_for_as_long_as_the_synaptic_current(celltype, tau):
    synapse = sim.TsodyksMarkramSynapse(weight=0.01, U=0.4, tau_rec=20.0, delay=1.0)
    projection = project(source([1.0]), sim.Population(2, celltype), synapse)
    sim.run(11.0)
    still_active = np.exp(-10 / np.maximum(tau, 1e-3))
    missing = (20.0 * np.exp(-10 / 20) - tau * still_active) / (20.0 - tau)
    assert_allclose(projection.get_state("x"), 1 - 0.4 * missing)


def test_a_new_time_constant_of_a_trace_acts_from_now_on():
    """The postsynaptic spike reaches the synapse at 21 ms."""
    projection = project(source([5.0]), puppets([20.0]), stdp())
    sim.run(12.0)
    projection.set(tau_plus=4.0)
    sim.run(20.0)
    assert_allclose(weights(projection), 0.05 + 0.001 * np.exp(-7 / 20 - 9 / 4))


def test_new_spike_times_in_the_past_are_counted_once_and_wait_for_a_reset():
    cells = source([1.0, 5.0], [2.0, 9.0])
    cells.label = "a"
    cells.record("spikes")
    sim.run(5.0)
    cells.set(spike_times=[sim.Sequence([1.0, 2.0, 5.0, 5.0]), sim.Sequence([1.0, 2.0, 5.0, 7.0])])
    with pytest.warns(sim.ChipWarning) as caught:
        sim.run(5.0)
    assert [str(warning.message) for warning in caught] == [
        "Population 'a': 2 new spike times before the present, 5 ms, will be played only after a "
        "reset(). Spike times are absolute: add get_current_time() to them."
    ]
    assert [train.tolist() for train in spikes(cells)] == [[1, 5, 5], [2, 5, 7]]
    sim.reset()
    sim.run(10.0)
    assert [train.tolist() for train in spikes(cells)] == [[1, 2, 5, 5], [1, 2, 5, 7]]


def test_a_current_that_has_ended_records_zero():
    cell, pulse = neurons(), sim.DCSource(amplitude=0.1, start=1.0, stop=2.0)
    cell.inject(pulse)
    pulse.record()
    sim.run(3.0)
    cell.inject(sim.DCSource(amplitude=0.2))
    sim.run(2.0)
    assert_array_equal(pulse.get_data().magnitude[:, 0], [0.0] * 10 + [0.1] * 10 + [0.0] * 31)


def test_the_buses_keep_their_counts_when_a_chip_is_added_and_lose_them_at_a_reset():
    sim.setup(fidelity=sim.Fidelity(bus=True))
    inputs = source([1.0, 2.0, 11.0])
    connect(inputs, neurons(2))
    sim.run(10.0)
    connect(inputs, neurons(5, tau_m=10.0))
    for expected in ([6, 5], [6, 15]):
        sim.run_until(20.0)
        buses = sim.run_report().buses
        assert [bus.n_events for bus in buses if bus.direction == "input"] == expected
        sim.reset()


def test_a_voltage_below_the_rail_is_lifted_to_it_and_counted():
    """Without headroom, zero current is 2.25 mV below rest, and the dark current 0.005 mV above."""
    sim.setup(fidelity=sim.Fidelity(headroom=0.0))
    cells = neurons(3, "a")
    sim.run(1.0)
    cells.initialize(v=[-66.0, -70.0, -80.0])
    cells.record("v")
    with pytest.warns(sim.ChipWarning, match="lower rail"):
        sim.run(0.1)
    assert_allclose(signal(cells, "v")[-2], [-66.0, -67.245, -67.245], atol=1e-4)
    assert sim.run_report().floor_hits == (("a", 2),)
    sim.reset()
    assert sim.run_report().floor_hits == ()


def test_a_run_beyond_the_last_step_is_refused():
    with pytest.raises(ValueError, match=r"^A run cannot go past \S+ ms") as caught:
        sim.run(1e15)
    assert str(caught.value).endswith("at this time step. Run for less, or use a longer step.")
    assert sim.get_current_time() == 0


def test_the_exponents_of_a_weight_dependence_differ_by_side_and_can_be_set():
    """One synapse sees a presynaptic spike 6 ms before the other side's, and one 4 ms after."""
    dependence = sim.GutigWeightDependence(w_min=0.0, w_max=0.1, mu_plus=0.3, mu_minus=0.9)
    projection = project(
        source([5.0], [15.0]), puppets([10.0]), stdp(None, dependence, weight=0.02)
    )
    for mu_plus in (0.3, 0.6):
        sim.run(20.0)
        rise, fall = 0.01 * np.exp(-6 / 20) * 0.8**mu_plus, 0.012 * np.exp(-4 / 20) * 0.2**0.9
        assert_allclose(weights(projection), [0.02 + 0.1 * rise, 0.02 - 0.1 * fall])
        sim.reset()
        projection.set(mu_plus=0.6)
