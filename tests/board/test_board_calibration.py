"""Calibration of a virtual die that is off as a whole."""

import numpy as np
import pytest
from test_board_habits import KNOWN, rates_of, thirty_two

import pyNN_ifmem as sim
from pyNN_ifmem.runtime.board.virtual_board import Habits


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "synapse", "neuron"), [(0.3, 0.5, 2.0), (3.0, 2.0, 0.5)])
def test_a_die_that_is_off_as_a_whole(rigs, gain, synapse, neuron):
    rigs.grain, goal = 50.0, rates_of(thirty_two())
    factors = dict(synapse_gain=gain, synapse_capacitors=synapse, neuron_capacitors=neuron)
    cells = thirty_two(device=rigs.server(KNOWN, die=17, **factors))
    assert abs(rates_of(cells).mean() / goal.mean() - 1) > 0.5
    trims = sim.calibrate().trims
    assert np.linalg.norm(rates_of(cells) - goal) < 0.1 * np.linalg.norm(goal)
    assert trims["I_refractory"] == pytest.approx(neuron, rel=0.25)
    assert trims["tau_excitatory0"] == pytest.approx(synapse, rel=0.35)


def test_a_factor_must_be_positive():
    with pytest.raises(ValueError, match="synapse_gain must be positive"):
        Habits(synapse_gain=0.0)
