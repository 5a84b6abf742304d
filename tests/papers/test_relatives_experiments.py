"""The results of the four papers on IFMEM's relatives."""

import numpy as np
import pytest
from helpers import example, show

import pyNN_ifmem as sim
from pyNN_ifmem.analysis.plasticity_data import CORTEX, HIPPOCAMPUS, nmse

pytestmark = [pytest.mark.experiment]
LISTENING = pytest.mark.filterwarnings("ignore:.*the bias of its gain")


def run(name, *arguments, **settings):
    script = example(name)
    with pytest.MonkeyPatch.context() as patch:
        for setting, value in settings.items():
            patch.setattr(script, setting, value)
        results = script.experiment(*arguments)
    show(script, *results)
    return script, results


@pytest.mark.parametrize(
    ("data", "pairing", "amplitudes", "tau_x", "tau_y", "expected"),
    [
        (CORTEX, "all", (5e-10, 6.2e-3, 7e-3, 2.3e-4), 101, 125, 0.342),
        (CORTEX, "all", (0, 6.5e-3, 7.1e-3, 0), 101, 114, 0.356),
        (CORTEX, "nearest", (0, 5e-2, 8e-3, 0), 101, 40, 0.348),
        (HIPPOCAMPUS, "all", (6.1e-3, 6.7e-3, 1.6e-3, 1.4e-3), 946, 27, 2.83),
        (HIPPOCAMPUS, "nearest", (4.6e-3, 9.1e-3, 3e-3, 0), 946, 48, 2.71),
    ],
)
def test_the_triplet_rule_on_both_data_sets(data, pairing, amplitudes, tau_x, tau_y, expected):
    rule = sim.SpikeTripletRule(16.8, 33.7, tau_x, tau_y, *amplitudes, pairing=pairing)
    assert nmse(rule, data) == pytest.approx(expected, rel=0.01)


def test_2006_frequency_current():
    script, (rates, report) = run("indiveri2006/fig3_frequency_current")
    means = rates.mean(axis=2)
    assert (np.diff(means, axis=0) > 0).all()
    assert (np.diff(means, axis=1) > 0).all()
    assert means[0, -1] == pytest.approx(1000 * script.I_REFRACTORY[0] / 2, rel=0.2)
    assert means[-1, 3] / means[-1, 1] == pytest.approx(
        script.CURRENTS[3] / script.CURRENTS[1], rel=0.1
    )
    assert report.energy == pytest.approx(900e-12 * report.n_spikes)


def test_2006_adaptation():
    _, (_, rates) = run("indiveri2006/fig4_adaptation")
    first, last = rates.T[[0, -1]]
    assert last.mean() < first.mean() / 2
    assert last.std() / last.mean() > 1.5 * first.std() / first.mean()


def test_2006_depression():
    _, (_, first, epsps) = run("indiveri2006/fig7_depression", FIDELITY="chip")
    assert (np.diff(first) > 0).all()
    assert (np.diff(epsps[1:8], axis=0) < 0).all()
    assert (np.diff(epsps[5]) < 0).all()


def test_2006_windows():
    script, (widths, heights) = run("indiveri2006/fig9_stdp_windows", FIDELITY="chip")
    assert (np.sign(heights) == np.sign(script.LAGS)).all()
    assert heights.max(axis=1) == pytest.approx([100, 250, 450], rel=0.07)
    areas = widths[:, script.LAGS > 0].sum(axis=1) + 150  # half a sample for the lag of zero
    assert areas * [0.015, 0.025, 0.05] == pytest.approx(areas[1] * 0.025, rel=0.03)


def test_2006_transition_maps():
    _, (ltp, ltd, _) = run("indiveri2006/fig10_transition_maps")
    assert ltp[:, -1].max() > 0.6 > 0.1 > ltp[[0, -1], -1].max()
    assert ltp[:, :2].max() < 0.1
    assert ltd[-1, 2] > 0.6 > 0.1 > ltd[0].max()


@LISTENING
def test_2007_gating():
    script, (_, v, calcium, steps) = run("indiveri2007/fig2_gating", FIDELITY="chip")
    allowed = np.where(
        v > script.V_MTH, 1.0 * (calcium < script.UP), -1.0 * (calcium < script.DOWN)
    )
    assert (
        np.mean(steps == allowed * (calcium > script.LOW)) > 0.999
    )  # the biases have a resolution
    assert min(np.mean(steps == 1), np.mean(steps == -1), np.mean(calcium > script.UP)) > 0.05


@LISTENING
def test_2007_learning_stops_at_both_ends():
    script, (rates, ltp, ltd, _) = run("indiveri2007/fig3_transitions")
    assert rates[script.SHOWN] == pytest.approx(80, rel=0.1)
    assert 0.05 < ltp[script.SHOWN] < 0.95
    assert min(ltp.max(), ltd.max()) > 0.15
    assert max(*ltp[[0, -1]], *ltd[[0, -1]]) < 0.01
    assert ltd.argmax() < ltp.argmax()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_2007_perceptron(seed):
    script, (_, after, _) = run("indiveri2007/perceptron", seed, "chip")
    assert script.accuracy(after) >= 0.9


def test_2011_responses():
    script, (excited, inhibited, depressed, rates) = run("indiveri2011/fig3_responses")
    assert excited.max() > 700
    falls = inhibited[:-1][(np.diff(inhibited) < 0) & (inhibited[1:] > 0)]
    assert falls.min() == pytest.approx(script.ONSET, abs=50)
    assert (np.diff(depressed[:, 800]) < 0).all()
    assert all(np.corrcoef(script.RATES, curve)[0, 1] > 0.99 for curve in rates.mean(axis=2))
    assert 0.04 < rates[1, -1].std() / rates[1, -1].mean() < 0.25


@LISTENING
def test_2011_stochastic_ltd():
    _, (rate, _, x) = run("indiveri2011/fig5_stochastic_ltd")
    assert rate == pytest.approx(30, rel=0.15)  # on a die that is not calibrated
    assert 0.1 < np.mean(x[-1] < 0.5) < 0.9
    assert np.minimum(x[-1], 1 - x[-1]).max() < 0.02  # every synapse has settled on a rail


def test_2011_selective_amplification():
    script, (plain, wired) = run("indiveri2011/fig6_selective_amplification")
    gains = script.bumps(wired) / script.bumps(plain)
    assert np.diag(gains).max() < 0.6
    assert np.diag(gains[::-1]).min() > 1.15


def test_2013_fits():
    _, (errors, curves) = run("azghadi2013/fig3_7_protocols")
    assert errors["cortex"][-1] <= 0.35
    assert errors["hippocampus"][-1] <= 1.74
    assert curves["frequency"][1][0] < 0 < curves["frequency"][1][-1]


def test_2013_triplet_patterns():
    script, maps = run("azghadi2013/fig8_9_triplet_patterns")
    changes = script.regions(*maps)
    assert abs(changes.pop("pre-post-pre")) < 0.1
    assert all((change > 0) == name.endswith("post") for name, change in changes.items())


def test_2013_bcm():
    script, both = run("azghadi2013/fig10_11_bcm")
    for changes in both:
        assert (np.diff(script.thresholds(changes)) < 0).all()
        assert (changes[..., -1] > 0).all()


def test_2013_monte_carlo():
    _, (_, errors, retuned) = run("azghadi2013/fig12_14_monte_carlo")
    assert min(values.max() for values in errors.values()) > 20
    assert retuned["cortex"] <= 0.47
    assert retuned["hippocampus"] <= 1.92
