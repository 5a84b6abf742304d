"""The room below rest, as shrinking and calibration measure it."""

import numpy as np
import pytest
from helpers import assert_same_trains, connect, neurons, poisson, rates, spikes

import pyNN_ifmem as sim

pytestmark = pytest.mark.filterwarnings("ignore:.*(a pedestal of|rounding to the codes)")


def sparse_inhibition(**options):
    """Strong inhibitory weights whose sources hardly fire, as in a trained network."""
    sim.setup(**options)
    cells = neurons(16, "cells")
    connect(poisson(30, 40.0), cells, 0.06)
    connect(poisson(30, 0.2), cells, -0.5)
    return cells


def reset_current():
    return sim.placement().chips[0].biases["I_reset"]


def test_shrinking_keeps_a_perfect_chips_rate_with_far_less_room():
    before = rates(sparse_inhibition(), 10_000.0).mean()
    guessed = reset_current()
    cells = sparse_inhibition()
    changes = sim.shrink()
    assert 0 <= changes.headroom < 12
    assert f"{changes.headroom:g} mV" in repr(changes)
    assert reset_current() < guessed / 5
    assert rates(cells, 10_000.0).mean() == pytest.approx(before, rel=0.03)


@pytest.mark.parametrize("measure", [sim.shrink, sim.calibrate])
def test_dies_come_nearer_to_a_perfect_chip(measure):
    wanted = rates(sparse_inhibition())

    def error(die, is_measured):
        cells = sparse_inhibition(fidelity="silicon", die=die)
        if is_measured:
            assert measure().headroom < 12
        return np.sqrt(np.mean((rates(cells) / wanted - 1) ** 2))

    guessed, measured = (np.mean([error(die, flag) for die in (3, 4, 5)]) for flag in (False, True))
    assert measured < guessed / 2


def test_room_that_is_needed_is_kept():
    """After deep inhibition the cell takes long to fire again, which a rail would cut short."""

    def build(**options):
        sim.setup(**options)
        cells = neurons(4, i_offset=0.25)
        connect(poisson(4, 4.0), cells, -3.5)
        return cells

    wanted = rates(build(fidelity="ideal")).mean()
    cells = build()
    assert (sim.shrink().headroom or 100) > 15
    assert rates(cells).mean() == pytest.approx(wanted, rel=0.04)
    cells = build(fidelity=sim.Fidelity(headroom=0.0))
    with pytest.warns(sim.ChipWarning, match="lower rail"):
        assert rates(cells).mean() > 1.15 * wanted


def test_nothing_is_measured_without_spikes_or_against_the_users_word():
    sim.setup()
    connect(poisson(30, 0.0), neurons(), -0.5)
    assert sim.shrink().headroom is None
    sparse_inhibition(fidelity=sim.Fidelity(headroom=30.0))
    assert sim.shrink().headroom is None


def test_the_warning_says_how_to_get_the_value():
    sparse_inhibition()
    assert any("calibrate() or shrink() measures" in note for note in sim.placement().notes)


@pytest.mark.parametrize("measure", [sim.shrink, sim.calibrate])
def test_images_and_checkpoints_keep_it(measure, tmp_path):
    cells = sparse_inhibition(fidelity="silicon", chips=1)
    measure()
    cells.record("spikes")
    sim.save_image(tmp_path / "image.npz")
    sim.save_checkpoint(tmp_path / "state.npz")
    sim.run(300.0)
    wanted = spikes(cells)
    cells = sparse_inhibition(fidelity="silicon", chips=1)
    cells.record("spikes")
    sim.load_checkpoint(tmp_path / "state.npz")
    sim.run(300.0)
    assert_same_trains(spikes(cells), wanted)
    cells = sim.load_image(tmp_path / "image.npz").get_component("cells")
    cells.record("spikes")
    sim.run(300.0)
    assert_same_trains(spikes(cells), wanted)
