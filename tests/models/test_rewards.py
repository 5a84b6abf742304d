"""Reward-modulated STDP."""

import numpy as np
import pytest
from helpers import (
    example,
    lif,
    puppets,
    random_trains,
    show,
    source,
    start,
    stdp,
    triplet_changes,
    weights,
)

import pyNN_ifmem as sim

pytestmark = pytest.mark.usefixtures("in_scratch", "on_grid")


RULE = dict(tau_plus=15.0, tau_minus=25.0, A_plus=0.02, A_minus=0.015, tau_c=150.0, tau_d=40.0)
PRE, POST, REWARDS = random_trains(np.random.default_rng(0), 3, 40.0, 600.0)


def build(pairing="all", amount=0.01, **options):
    cells = puppets(POST, POST)
    synapse = stdp(sim.RewardModulatedRule(pairing=pairing, **RULE), **options)
    plastic = sim.Projection(source(PRE), cells, sim.AllToAllConnector(), synapse)
    reward = sim.RewardSynapse(weight=amount, delay=5.0)
    sim.Projection(source(REWARDS), cells[:1], sim.AllToAllConnector(), reward)
    return plastic


def integrated(pairing, amount, until):
    """Each pair against each reward, as the integral of two exponentials."""
    changes = triplet_changes(PRE, POST + 1.0, pairing, 15.0, 25.0, A2_plus=0.02, A2_minus=0.015)
    total, rate = 0.0, 1 / 150 + 1 / 40
    for time, _, change in changes:
        for reward in REWARDS + 5.0:
            if (begin := max(time, reward)) < until:
                height = np.exp((time - begin) / 150 + (reward - begin) / 40)
                total += change * amount * height * -np.expm1((begin - until) * rate) / rate
    return 0.1 * total


@pytest.mark.parametrize("amount", [0.01, -0.01])
@pytest.mark.parametrize("pairing", ["all", "nearest", "adjacent", "first"])
def test_the_weight_against_the_closed_form(pairing, amount):
    plastic = build(pairing, amount)
    sim.run(650.0)
    change = integrated(pairing, amount, 650.0)
    assert abs(change) > 1e-4
    assert weights(plastic) - 0.05 == pytest.approx([change, 0.0], rel=1e-9)
    d = amount * np.exp((REWARDS + 5 - 650) / 40).sum()
    assert plastic.get_state("d") == pytest.approx([d, 0.0])


@pytest.mark.parametrize("period", [0.0, 7.0])
def test_splits_recordings_and_checkpoints_leave_no_trace(period):
    plastic = build(write_back_period=period)
    sim.run(650.0)
    whole = weights(plastic), weights(plastic, "requested_weight")
    assert whole[0][0] - 0.05 == pytest.approx(integrated("all", 0.01, 644.0 if period else 650.0))
    start()
    build(write_back_period=period).record("weight", 0.3)
    sim.run(REWARDS[5] + 2.0)  # a reward is under way
    sim.save_checkpoint("state.npz")
    start()
    plastic = build(write_back_period=period)
    plastic.record("weight", 0.3)
    sim.load_checkpoint("state.npz")
    sim.run_until(650.0)
    assert np.array_equal(whole, (weights(plastic), weights(plastic, "requested_weight")))


def test_bounds_a_pause_in_learning_and_a_reset():
    plastic = build()
    plastic.learning = False
    sim.run(300.0)
    assert weights(plastic).tolist() == [0.05, 0.05]
    plastic.learning = True
    sim.run(350.0)
    assert weights(plastic)[0] - 0.05 == pytest.approx(
        integrated("all", 0.01, 650) - integrated("all", 0.01, 300)
    )
    sim.reset()
    plastic.initialize(c=[1.0, -1.0], d=1.0)
    sim.run(1.5)
    assert weights(plastic).tolist() == [0.1, 0.0]


def test_rewards_take_nothing_of_the_chip_and_an_image_keeps_what_was_learned():
    plastic = build()
    plastic.label = "plastic"
    sim.run(650.0)
    assert sum(chip.n_synapses for chip in sim.placement().chips) == 2
    sim.save_image("chip.npz")
    assert np.array_equal(
        weights(sim.load_image("chip.npz").get_component("plastic")), weights(plastic)
    )


def test_a_reward_that_reaches_no_rule_is_warned_of():
    sim.Projection(source([1.0]), lif(1), sim.AllToAllConnector(), sim.RewardSynapse(weight=1.0))
    with pytest.warns(sim.ChipWarning, match="rewards have no effect"):
        sim.run(1.0)


def test_the_first_postsynaptic_spike_alone_potentiates():
    change = sim.SpikePairRule(pairing="first").weight_change([0.0, 30.0, 40.0], [10.0, 20.0])
    assert change == pytest.approx(0.01 * (np.exp(-0.5) - np.exp(-0.5) - np.exp(-1.0)))


@pytest.mark.experiment
def test_the_example_learns_from_a_delayed_reward_only_while_it_is_eligible():
    script = example("delayed_reward")
    results = script.run()
    assert results[700.0][-100:].mean() > 0.9
    assert abs(results[20.0][-100:].mean() - 0.5) < 0.2
    show(script, results)
