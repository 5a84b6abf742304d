"""The option for neurons far outside the usual mismatch, against the measured statistics."""

import pickle

import numpy as np
import pytest
from helpers import neurons, signal
from scipy import stats

import pyNN_ifmem as sim
from pyNN_ifmem.analysis.journals import fingerprint
from pyNN_ifmem.chips import CHIPS
from pyNN_ifmem.chips.mismatch import LEAKS

N = 6400


def time_constants(outliers, die=0):
    """Return each neuron's tau_m in ms, from the decay of its v, with a row for each chip."""
    fidelity = sim.Fidelity(mismatch=True, circuits=False, biases=False, outliers=outliers)
    sim.setup(fidelity=fidelity, die=die, timestep=1.0)
    cells = neurons(N, v_thresh=0.0)
    cells.initialize(v=-60.0)
    cells.record("v", sampling_interval=20.0)
    sim.run(40.0)
    first, second = np.diff(signal(cells, "v"), axis=0)
    return (20.0 / np.log(first / second)).reshape(-1, 32)


@pytest.mark.parametrize(("share", "cv"), [(0.0, 0.065), (0.004, 0.10), (0.02, 0.21)])
def test_the_measured_shares_give_the_measured_spreads(share, cv):
    taus = np.concatenate([time_constants(share, die) for die in range(2)])
    taus = (taus / np.median(taus, axis=1, keepdims=True)).ravel()
    assert stats.binomtest(int((taus > 1.5).sum()), taus.size, share).pvalue > 1e-3
    assert stats.variation(taus) == pytest.approx(cv, rel=0.2)
    assert np.ptp(np.quantile(taus, [1 / 6, 5 / 6])) / 2 == pytest.approx(0.062, rel=0.1)


def test_outliers_belong_to_the_die_and_leave_the_other_neurons_alone():
    plain = time_constants(0.0)
    few, many = (time_constants(share) / plain for share in (0.01, 0.1))
    is_outlier = few != 1
    assert np.array_equal(few[is_outlier], many[is_outlier])
    sizes = np.log(many[many != 1] / 1.5) / np.log(3.3 / 1.5)
    assert stats.kstest(sizes, "uniform").pvalue > 1e-3
    elsewhere = time_constants(0.01, die=1) != time_constants(0.0, die=1)
    assert (is_outlier & elsewhere).sum() < 0.1 * is_outlier.sum()


def test_every_chip_has_one_leak_that_can_be_an_outlier():
    assert all(len(set(LEAKS) & set(chip.laws.transistors)) == 1 for chip in CHIPS.values())


def test_without_outliers_a_fidelity_is_stored_as_before():
    plain, other = sim.Fidelity(), sim.Fidelity(outliers=0.01)
    assert b"outliers" not in pickle.dumps(plain)
    assert "outliers" not in str(fingerprint(plain))
    assert [pickle.loads(pickle.dumps(x)).outliers for x in (plain, other)] == [0.0, 0.01]
    with pytest.raises(ValueError, match=r"outliers must be from 0 to 0\.5"):
        sim.Fidelity(outliers=True)


def test_a_checkpoint_knows_its_outliers(tmp_path):
    sim.setup(fidelity=sim.Fidelity(mismatch=True, outliers=0.01))
    sim.save_checkpoint(tmp_path / "saved.npz")
    sim.setup(fidelity=sim.Fidelity(mismatch=True))
    with pytest.raises(sim.FileFormatError, match=r"outliers is 0\.01"):
        sim.load_checkpoint(tmp_path / "saved.npz")
