"""The delta modulator and the bank of filters."""

import pickle

import numpy as np
import pytest

import pyNN_ifmem as sim
from pyNN_ifmem.encoding import bands, delta

RATE = 8000.0


def tones(*frequencies, n=4000):
    return np.sin(2 * np.pi * np.outer(frequencies, np.arange(n) / RATE))


def test_delta_against_a_modulator_that_takes_one_spike_at_a_time():
    signal = np.random.default_rng(0).normal(size=(3, 200, 2)).cumsum(axis=1)
    thresholds, wanted = [0.3, 1.1], np.zeros((3, 200, 4), int)
    for sample, channel in np.ndindex(3, 2):
        level, step = signal[sample, 0, channel], thresholds[channel]
        for t, value in enumerate(signal[sample, :, channel]):
            while abs(value - level) >= step:
                wanted[sample, t, channel + 2 * (value < level)] += 1
                level += np.sign(value - level) * step
    found = delta(signal, thresholds)
    np.testing.assert_array_equal(found, wanted)
    rebuilt = signal[:, :1] + (found[..., :2] - found[..., 2:]).cumsum(axis=1) * thresholds
    assert (np.abs(rebuilt - signal) < thresholds).all()
    pooled = delta(signal, thresholds, pool=7)
    assert pooled.shape == (3, 29, 4)
    np.testing.assert_array_equal(pooled.sum(axis=1), wanted.sum(axis=1))


def test_delta_takes_unsigned_values_and_rises_of_exactly_a_threshold():
    assert delta(np.array([[5, 3, 6]], np.uint8), 1)[0].tolist() == [[0, 0], [0, 2], [3, 0]]
    assert delta([[0.0, 0.1, 0.2, 0.3]], 0.1)[0, :, 0].tolist() == [0, 1, 1, 1]


def test_a_tone_drives_its_own_band():
    mel = np.linspace(*2595 * np.log10(1 + np.array([200.0, 3600.0]) / 700), 17)[1::2]
    found = bands(tones(*700 * (10 ** (mel / 2595) - 1)), RATE, 8, low=200.0, high=3600.0)
    assert found.shape == (8, 50, 8)
    assert found.sum(axis=1).argmax(axis=1).tolist() == list(range(8))
    assert found[0, 5:, 5:].sum() == 0


def test_the_rate_follows_the_decibels():
    sound = tones(1000.0, n=16_000) * np.array([[1.0], [0.1], [0.005], [0.0]])
    found = bands(sound, RATE, 1, low=500.0, high=2000.0, loudest=np.sqrt(0.5))
    assert found.sum(axis=(1, 2)) == pytest.approx([200, 100, 0, 0], abs=2)
    own = bands(sound, RATE, 1, low=500.0, high=2000.0).sum(axis=(1, 2))
    assert own[0] == own[2] > 190 and own[3] == 0


def test_steps_do_not_drift_at_a_rate_that_they_do_not_divide():
    sound = np.zeros((1, 220_500))
    sound[0, 198_450:] = np.random.default_rng(0).normal(size=22_050)  # from 9 s on
    found = bands(sound, 22_050.0)[0].sum(axis=1)
    assert found.size == 1000
    assert 900 <= np.flatnonzero(found)[0] <= 901


@pytest.mark.parametrize("encode", [lambda x: delta(x, 0.3), lambda x: bands(x, RATE)])
def test_samples_of_different_lengths(encode):
    whole = tones(440.0, 880.0)
    found = encode([whole[0], whole[1, :1600]])
    np.testing.assert_array_equal(found[0], encode(whole)[0])
    np.testing.assert_array_equal(found[1], encode(whole[1:, :1600])[0])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: delta(np.zeros(5), 0.1), r"give \[signal\]"),
        (lambda: delta([[0.0, 1.0], [0.0, 1.0, np.nan]], 0.1), "sample 1 is not finite at index 2"),
        (lambda: delta(np.zeros((1, 5)), 0.0), "positive number for threshold"),
        (lambda: delta(np.zeros((1, 5, 3)), [1, 2]), "2 thresholds for 3 channels"),
        (lambda: bands(tones(1.0), RATE, high=5000.0), "half the rate"),
        (lambda: bands(tones(1.0), RATE, step=0.01), "at least 0.125 ms"),
        (lambda: bands(np.ones((800, 2)), RATE), r"as \[sound\]"),
        (lambda: delta([np.ones((5, 2)), np.ones((6, 3))], 0.1), "same channels"),
        (lambda: bands(tones(1.0), RATE, n_bands=2.5), "whole number"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("name", ["DeltaModulator", "BandFilters"])
def test_in_a_pipeline(name):
    pytest.importorskip("sklearn")
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import cross_val_score
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer

    rng, labels = np.random.default_rng(0), np.arange(30) % 2
    sound = tones(*rng.uniform(300, 500, 30) * (1 + labels), n=800)
    encoder = getattr(sim.encoding, name)(0.2 if name == "DeltaModulator" else RATE)
    total = FunctionTransformer(lambda counts: counts.mean(axis=1) * 10)
    pipeline = make_pipeline(pickle.loads(pickle.dumps(encoder)), total, LogisticRegression())
    assert cross_val_score(pipeline, sound, labels, cv=3).min() > 0.9
