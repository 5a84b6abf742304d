"""The classifier that is trained with a die in the loop."""

import pickle

import numpy as np
import pytest
from helpers import example, neurons, spikes

import pyNN_ifmem as sim

pytest.importorskip("sklearn")
from sklearn.datasets import load_iris, load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from pyNN_ifmem.training import ChipClassifier

X, Y = load_iris(return_X_y=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
def test_scikit_learns_own_checks():
    results = check_estimator(ChipClassifier(steps=3, fidelity="chip"), on_fail=None)
    assert [r["check_name"] for r in results if r["status"] == "failed"] == []
    assert len(results) > 40


@pytest.mark.slow
def test_a_pipeline_comes_near_logistic_regression():
    x, y = load_wine(return_X_y=True)
    ours, theirs = (
        cross_val_score(make_pipeline(StandardScaler(), model), x, y, cv=2).mean()
        for model in (ChipClassifier(steps=80, random_state=0), LogisticRegression())
    )
    assert ours > theirs - 0.05


@pytest.mark.experiment
def test_the_ladder_of_digits():
    found, _ = example("train_classifier").experiment(rungs=["silicon", "trained in the loop"])
    assert found["silicon"] + 0.01 < found["trained in the loop"] >= 0.95


@pytest.mark.experiment
def test_yin_yang_needs_its_hidden_layer():
    training, test, hidden, _ = example("train_classifier").task("yin-yang")
    assert LogisticRegression().fit(*training).score(*test) == pytest.approx(0.64, abs=0.04)
    assert ChipClassifier(hidden, steps=70, random_state=0).fit(*training).score(*test) > 0.9


def test_its_image_gives_its_predictions_and_the_users_simulation_goes_on(tmp_path):
    own = neurons(i_offset=1.0)
    sim.run(10.0)
    names = np.array(["a", "b", "c"])[Y]
    model = ChipClassifier(steps=15, die=2, random_state=0).fit(X, names)
    predicted = pickle.loads(pickle.dumps(model)).predict(X[::5])
    model.save_image(tmp_path / "image.npz")
    assert (sim.run(5.0), own.get_state("v").size, abs(model.codes_[0]).max() <= 31) == (
        15,
        1,
        True,
    )
    network = sim.load_image(tmp_path / "image.npz")
    network.get_component("input").set(spike_times=list(map(sim.Sequence, model.encode(X[::5]))))
    (output := network.get_component("output")).record("spikes")
    with pytest.warns(sim.ChipWarning, match="lower rail"):
        sim.run(30 * model.duration)
    counts = [np.histogram(t, 30, (0, 30 * model.duration))[0] for t in spikes(output)]
    assert np.mean(model.classes_[np.argmax(counts, axis=0)] == predicted) > 0.9
    assert len(sim.placement().chips) == 1


@pytest.mark.slow
def test_it_trains_on_a_board_whose_die_it_does_not_know(rigs):
    rigs.grain = 100.0
    board = rigs.server(dict(tick_out=128e-6, tick_in=128e-6, server_ticks=(7.8125,) * 2), die=7)
    scores = [
        ChipClassifier(device=board, steps=steps, duration=60.0, random_state=0)
        .fit(X, Y)
        .score(X, Y)
        for steps in (0, 40)
    ]
    assert scores[0] + 0.05 < scores[1] > 0.9


@pytest.mark.parametrize(
    ("options", "error", "reason"),
    [
        (dict(hidden=(30,)), sim.ChipResourceError, "33 neurons.*chips=2"),
        (dict(duration=5.0), ValueError, "ms or more"),
        (dict(fidelity="silicone"), ValueError, "silicon"),
    ],
)
def test_bad_settings_are_named(options, error, reason):
    with pytest.raises(error, match=reason):
        ChipClassifier(**options).fit(X, Y)


def test_an_interrupted_fit_leaves_the_model_before_it(monkeypatch):
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=60)
    x, labels = rng.normal(size=(60, 3)) + 4 * y[:, None], np.array(["cat", "dog"])[y]
    model = ChipClassifier(steps=2, random_state=0).fit(x, labels)
    before = model.predict_proba(x)

    def ctrl_c(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("pyNN_ifmem.training.spiking.SpikingNetwork.show", ctrl_c)
        model.fit(-x[:, :2], np.array(["on", "off"])[y])
    assert model.predict_proba(x).tolist() == before.tolist()
    assert model.score(x, labels) > 0.9
