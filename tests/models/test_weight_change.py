"""The trains that a rule's weight_change() takes."""

import numpy as np
import pytest
from helpers import triplet_changes

import pyNN_ifmem as sim


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_time_that_is_not_finite_is_named(bad):
    with pytest.raises(ValueError, match=rf"^Spike times must be finite, not {bad}\.$"):
        sim.SpikePairRule().weight_change([1.0, bad], [2.0])


@pytest.mark.parametrize("pairing", ["all", "nearest", "adjacent", "first"])
def test_long_trains_in_any_order_with_many_simultaneous_spikes(pairing):
    rng = np.random.default_rng(0)
    pre, post = (rng.permutation(100)[:60].astype(float) for _ in range(2))
    rule = sim.SpikePairRule(15.0, 25.0, 0.01, 0.012, pairing=pairing)
    changes = triplet_changes(
        np.sort(pre), np.sort(post), pairing, 15.0, 25.0, A2_plus=0.01, A2_minus=0.012
    )
    assert rule.weight_change(pre, post) == pytest.approx(sum(change for *_, change in changes))
