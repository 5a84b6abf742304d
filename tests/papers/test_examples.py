"""The demo, and the experiments of Azghadi et al. (2015). A ChipWarning fails any of them."""

import numpy as np
import pytest
from helpers import example, show

pytestmark = pytest.mark.experiment


def test_demo(capsys):
    demo = example("demo")
    segment, codes = demo.experiment()
    assert "240/4096" in capsys.readouterr().out
    together = codes.array_annotations["presynaptic_index"] < demo.GROUP
    assert codes.magnitude[-1, together].mean() > 24
    assert codes.magnitude[-1, ~together].mean() < 7
    demo.plt.close(demo.plot(segment, codes))


def test_calcium_rule():
    ratios = example("calcium_rule").experiment()
    assert ratios[-20.0] < 0.99
    assert ratios[5.0] > ratios[20.0] > 1.02
    assert ratios[80.0] == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize("fidelity", ["chip", "silicon"])
def test_fig6_responses(monkeypatch, fidelity):
    script = example("azghadi2015/fig6_responses")
    monkeypatch.setattr(script, "FIDELITY", fidelity)
    segment, rates = script.experiment()
    intervals = np.diff(segment.spiketrains[0].magnitude)
    assert (
        20
        < intervals.min()
        <= intervals.max()
        < intervals.min() + 0.05 + 0.05 * (fidelity != "chip")
    )
    assert (np.diff(rates, axis=0) >= 0).all()
    assert (np.diff(rates, axis=1)[rates[:, 1:] > 0] > 0).all()
    assert 0 < rates[0, -1] < rates[-1, -1] < 200
    if fidelity == "chip":  # with equal DAC bits, twice the code is as good as twice the rate
        assert rates[2, 10] == pytest.approx(rates[1, 20], rel=0.02)
    show(script, segment, rates)


@pytest.mark.parametrize("seed", range(3))
def test_fig7_competition(monkeypatch, seed):
    monkeypatch.setenv("IFMEM_DIE", str(seed))
    script = example("azghadi2015/fig7_competition")
    codes, rate = script.experiment(seed)
    low, high = np.sum(codes[-1] <= 7), np.sum(codes[-1] >= 24)
    assert (codes[0] == 16).all()
    assert low + high >= 28
    assert min(low, high) >= 4
    assert rate == pytest.approx(50, rel=0.3)
    show(script, codes, rate)


def test_fig8_bcm():
    script = example("azghadi2015/fig8_bcm")
    output, changes = script.experiment(n_trials=5)
    assert output == pytest.approx(script.RATES, abs=5)
    assert (changes[:, :, 0] == 0).all()
    assert (changes[:, :, 3].mean(axis=1) < 0).all()
    assert (changes[:, :, -1].mean(axis=1) > 0).all()
    assert (np.diff(script.thresholds(output, changes)) < -10).all()
    show(script, output, changes)


def test_figs_9_and_10_classifier():
    script = example("azghadi2015/fig9_10_classifier")
    results = script.experiment(overlaps=(6, 26), runs=4)
    margins = {}
    for overlap, (rates, codes, equal) in results.items():
        margins[overlap] = [script.margin(x) for x in (rates[:, -1], rates[:, 0], equal)]
        assert script.accuracy(rates[:, -1]) == 1
        assert codes[:, -1, 1].mean() > 28
        assert codes[:, -1, 2].mean() < codes[:, 0, 2].mean() - 3
    trained, untrained, equal = margins[6]
    assert trained > max(untrained, equal) + 0.01
    assert trained > margins[26][0] > 0 > margins[26][1]
    show(script, results)


def test_the_classifiers_yield():
    script = example("azghadi2015/classifier_yield")
    results = script.experiment(dies=2, overlaps=[18], runs=2)
    assert not results.failures
    assert script.yields(results, calibrated=True)["trained"] == (2, 2)
    # Two runs are too few to set Delta F against the controls; the test above does that.
    assert all(row["result"]["DOWN's code"] < 10 for row in results.rows)  # from about 15


def test_the_spread_across_dies():
    found = example("across_dies").experiment("indiveri2006/fig4_adaptation", dies=3)
    assert (found["last (Hz)"] < found["first (Hz)"] / 2).all()
    assert np.unique(found["first (Hz)"]).size == 3
