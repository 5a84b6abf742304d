"""From a signal to a trained die: spoken digits, heartbeats, or events in one order or another.

Usage: python examples/time_series.py [order|digits|heartbeats] [dies] [folder]

The folder holds the .wav files of the Free Spoken Digit Dataset, or the records of the MIT-BIH
Arrhythmia Database, which need `pip install wfdb`. It may instead hold spoken_digits.npz (spikes)
or heartbeats.npz (uV), with x, y, x_test and y_test. Without a folder, signals are generated.
"""

import sys
import time
from itertools import permutations
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile
from sklearn.model_selection import train_test_split

import pyNN_ifmem as sim
from pyNN_ifmem.tables import Table

SOUND_RATE, ECG_RATE = 8000.0, 360.0  # Hz
BEATS = "NLRVA"  # normal, left and right bundle branch block, premature ventricular and atrial


def stored(path):
    with np.load(path) as data:
        return [data[name] for name in ("x", "x_test", "y", "y_test")]


def order(size=600):
    """Three channels burst once each, at random times. The class is their order, one of six."""
    rng, orders = np.random.default_rng(0), list(permutations(range(3)))
    x, y = np.zeros((size, 40, 3), int), rng.integers(len(orders), size=size)
    for sample, label in zip(x, y, strict=True):
        for channel, onset in zip(orders[label], rng.integers(5, 10, 3).cumsum() - 4, strict=True):
            sample[onset : onset + 4, channel] = 2
    return train_test_split(x, y, random_state=0)


def digits(folder=None):
    """Spikes in 16 bands and steps of 10 ms. The generated sounds glide between two pitches."""
    if folder is None:
        rng, t = np.random.default_rng(0), np.arange(4000) / SOUND_RATE
        glides = np.array(list(permutations([300.0, 1000.0, 2500.0], 2)))
        y = rng.integers(len(glides), size=400)
        pitches = glides[y] * rng.uniform(0.85, 1.15, (y.size, 2))
        sounds = [signal.chirp(t, a, t[-1], b) + rng.normal(0, 0.05, t.size) for a, b in pitches]
        return train_test_split(sim.encoding.bands(np.array(sounds), SOUND_RATE), y, random_state=0)
    if (prepared := Path(folder, "spoken_digits.npz")).exists():
        return stored(prepared)
    files = sorted(Path(folder).rglob("[0-9]_*_*.wav"))  # digit, speaker, take
    if not files:
        raise FileNotFoundError(f"{folder} holds no recording with a name like 7_theo_32.wav.")
    sounds = np.zeros((len(files), 5600))  # each is cut or padded to 0.7 s
    for sound, file in zip(sounds, files, strict=True):
        recorded = wavfile.read(file)[1][: sound.size]
        sound[: recorded.size] = recorded
    x, y = sim.encoding.bands(sounds, SOUND_RATE), np.array([int(f.name[0]) for f in files])
    is_test = np.array([int(file.stem.split("_")[-1]) < 5 for file in files])  # the set's own split
    return x[~is_test], x[is_test], y[~is_test], y[is_test]


def recorded_beats(folder):
    """Up to 300 beats of each class from the records' first 20 minutes, and 100 from the rest."""
    import wfdb

    band, beats = signal.butter(2, [0.5, 40.0], "bandpass", fs=ECG_RATE, output="sos"), []
    for file in sorted(Path(folder).glob("*.atr")):
        record = str(file.with_suffix(""))
        leads = 1000 * signal.sosfiltfilt(band, wfdb.rdsamp(record)[0], axis=0)
        notes = wfdb.rdann(record, "atr")
        for at, kind in zip(notes.sample, notes.symbol, strict=True):
            if kind in BEATS and 90 <= at <= len(leads) - 162:
                beats.append((leads[at - 90 : at + 162], kind, at > 1200 * ECG_RATE))
    if not beats:
        raise FileNotFoundError(f"{folder} holds no annotated record, such as 100.atr.")
    x, y, is_late = map(np.array, zip(*beats, strict=True))
    shuffled = np.random.default_rng(0).permutation(y.size)
    early, late = (
        np.concatenate([shuffled[((y == kind) & part)[shuffled]][:n] for kind in BEATS])
        for part, n in ((~is_late, 300), (is_late, 100))
    )
    return x[early], x[late], y[early], y[late]


def heartbeats(folder=None):
    """Rises and falls of 50 uV. The generated beats are narrow, wide, or have an inverted wave."""
    if folder is None:
        rng, t = np.random.default_rng(0), np.arange(252) / ECG_RATE
        y = rng.integers(3, size=400)
        width, wave = np.array([[0.012, 300.0], [0.04, 300.0], [0.012, -300.0]])[y].T[..., None]
        since = t - rng.uniform(0.2, 0.3, (y.size, 1))
        x = 1000 * np.exp(-((since / width) ** 2)) + wave * np.exp(-(((since - 0.25) / 0.05) ** 2))
        x = x * rng.uniform(0.7, 1.3, (y.size, 1)) + rng.normal(0, 10, x.shape)
        parts = train_test_split(x[..., None], y, random_state=0)
    elif (prepared := Path(folder, "heartbeats.npz")).exists():
        parts = stored(prepared)
    else:
        parts = recorded_beats(folder)
    return [sim.encoding.delta(x, threshold=50.0) for x in parts[:2]] + list(parts[2:])


def experiment(name="order", dies=1, folder=None, **options):
    """Train each die, and return their accuracies on the test set and a table."""
    if name == "order":
        x, x_test, y, y_test = order()
    else:
        x, x_test, y, y_test = {"digits": digits, "heartbeats": heartbeats}[name](folder)
    step = 1000 / ECG_RATE if name == "heartbeats" else 10.0
    table, scores = Table("die", "accuracy", "s of training"), []
    for die in range(int(dies)):
        began = time.perf_counter()
        model = sim.training.SequenceClassifier(step, die=die, random_state=die, **options)
        model.fit(x, y)
        seconds = round(time.perf_counter() - began)
        scores.append(model.score(x_test, y_test))
        table.add(die, scores[-1], seconds)
    table.add("mean", np.mean(scores), "")
    return scores, table


if __name__ == "__main__":
    print(experiment(*sys.argv[1:])[1])
