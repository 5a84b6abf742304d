"""Training through time. IFMEM_SEQUENCES may name a folder with the real data sets."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import example
from scipy.io import wavfile

import pyNN_ifmem as sim

pytest.importorskip("sklearn")
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from pyNN_ifmem.training import SequenceClassifier, finetune, sequences

series = example("time_series")
X, X_TEST, Y, Y_TEST = series.order()


@pytest.fixture
def folder():
    if not os.environ.get("IFMEM_SEQUENCES"):
        pytest.skip("IFMEM_SEQUENCES is not set")
    return Path(os.environ["IFMEM_SEQUENCES"])


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(sequences, "MODEL_STEPS", 150)


@pytest.mark.slow
def test_the_order_of_events_is_learned_and_survives_saving(tmp_path):
    by_counts = LogisticRegression().fit(X.sum(axis=1), Y)
    assert by_counts.score(X_TEST.sum(axis=1), Y_TEST) < 0.25
    model = SequenceClassifier(die=3, steps=100, random_state=0).fit(X, Y)
    found = model.predict(X_TEST)
    assert np.mean(found == Y_TEST) > 0.9
    assert model.score(np.random.default_rng(0).permuted(X_TEST, axis=1), Y_TEST) < 0.3
    assert pickle.loads(pickle.dumps(model)).predict(X_TEST).tolist() == found.tolist()
    assert model.energy(X_TEST[:5]) > 0
    model.save_image(tmp_path / "order.npz")
    image = sim.load_image(tmp_path / "order.npz")
    with pytest.warns(sim.ChipWarning, match="rail|floor"):
        counts = sim.present(image.get_component("input"), X_TEST, image.get_component("output"))
    assert np.mean(counts.sum(axis=1).argmax(axis=1) == found) > 0.95


@pytest.mark.slow
def test_signals_of_different_lengths_in_a_pipeline(brief):
    rng = np.random.default_rng(0)
    y = np.array(["peak", "dip"])[rng.integers(2, size=90)]
    x = [np.hanning(rng.integers(20, 40))[:, None] * (1 if k == "peak" else -1) for k in y]
    model = make_pipeline(
        sim.encoding.DeltaModulator(0.05), SequenceClassifier(hidden=8, steps=40, random_state=0)
    )
    assert model.fit(x[:60], y[:60]).score(x[60:], y[60:]) > 0.9
    assert clone(model).fit(x[:60], y[:60])[-1].loss_curve_ == model[-1].loss_curve_


@pytest.mark.slow
def test_it_trains_on_a_board(rigs, brief):
    rigs.grain = 2.0  # ms; well within the delay of the recurrent loop
    board = rigs.server(dict(tick_out=128e-6, tick_in=128e-6, server_ticks=(7.8125,) * 2), die=7)
    x, y = X[np.isin(Y, (0, 5))][:12], Y[np.isin(Y, (0, 5))][:12]
    model = SequenceClassifier(hidden=10, device=board, steps=4, random_state=0).fit(x, y)
    assert model.score(x, y) > 0.85


@pytest.mark.parametrize(
    ("options", "error", "reason"),
    [
        (dict(hidden=30), sim.ChipResourceError, "36 neurons.*chips=2"),
        (dict(step=0.0), ValueError, "positive"),
        (dict(steps=-1), ValueError, "steps"),
    ],
)
def test_bad_settings_are_named(options, error, reason):
    with pytest.raises(error, match=reason):
        SequenceClassifier(**options).fit(X, Y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")  # the graph's substitutions
def test_finetuning_turns_weights_of_the_wrong_sign():
    nir, one = pytest.importorskip("nir"), np.ones(2)
    neuron = nir.LIF(tau=0.05 * one, r=one, v_leak=0 * one, v_threshold=one)
    weights = np.array([[-1.0, 2.0], [2.0, -1.0]])
    sim.setup(timestep=1.0, chips=1, fidelity="silicon", die=3)
    network = sim.from_nir(nir.NIRGraph.from_list(nir.Linear(weights), neuron), dt=0.01)
    y = np.arange(24) % 2
    x = np.random.default_rng(0).poisson(np.eye(2)[y][:, None], (24, 15, 2))
    with pytest.raises(ValueError, match="0 to 1"):
        finetune(network, x, y + 1)
    result = finetune(network, x, y, gap=100.0, steps=400)
    assert result.before < 0.1
    assert result.after > 0.9
    total = sum(np.nan_to_num(p.get("weight", "array")) for p in network.projections)
    assert (np.diag(total) > 0).all()


@pytest.mark.slow
def test_the_reservoir():
    assert example("reservoir").experiment() > 0.9


def test_recordings_are_read_from_a_folder(tmp_path):
    for digit, take in ((3, 0), (3, 7), (8, 12)):
        tone = 9000 * np.sin(np.arange(3000 + 400 * take) * digit / 5)
        wavfile.write(tmp_path / f"{digit}_ann_{take}.wav", 8000, tone.astype(np.int16))
    x, x_test, y, y_test = series.digits(tmp_path)
    assert (x.shape, x_test.shape, list(y), list(y_test)) == ((2, 70, 16), (1, 70, 16), [3, 8], [3])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("digits", 0.86), ("heartbeats", 0.8)])
def test_real_signals(folder, name, least):
    assert min(series.experiment(name, 1, folder)[0]) > least


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")  # the graph's substitutions
def test_a_network_from_snntorch(folder):
    x, x_test, y, y_test = series.digits(folder)
    sim.setup(timestep=1.0, chips=1, fidelity="silicon", die=0)
    graph = folder / "digits_snntorch.nir"
    network = sim.from_nir(graph, dt=1e-4, source="snntorch", reset="zero", step=10.0)
    finetune(network, x, y, step=10.0)
    counts = sim.present(network.input, x_test, network.output).sum(axis=1)
    assert np.mean(counts.argmax(axis=1) == y_test) > 0.84
