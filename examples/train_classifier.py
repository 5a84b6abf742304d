"""From floating point to one die: what each step costs a classifier, and what training wins back.

Usage: python examples/train_classifier.py [digits|yin-yang|iris|wine|breast-cancer] [dies]
"""

import sys
import time

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pyNN_ifmem.tables import Table
from pyNN_ifmem.training import ChipClassifier

DATA_SETS = {
    "digits": load_digits,
    "iris": load_iris,
    "wine": load_wine,
    "breast-cancer": load_breast_cancer,
}
LADDER = {
    "perfect chip": dict(fidelity="chip", steps=0),
    "silicon": dict(steps=0),
    "calibrated": dict(steps=0, calibrate=True),
    "trained in the loop": {},
}


def yin_yang(size, seed):
    """Kriener et al. (2022): points of the symbol, as many of yin as of yang and of the dots."""
    rng = np.random.default_rng(seed)
    points = rng.random((12 * size, 2))
    points = points[np.hypot(*(points - 0.5).T) < 0.5]
    left, right = (np.hypot(points[:, 0] - x, points[:, 1] - 0.5) for x in (0.25, 0.75))
    is_yin = (left <= 0.25) | ((points[:, 1] > 0.5) & (right > 0.25))
    labels = np.where(np.minimum(left, right) < 0.1, 2, is_yin)
    at = np.concatenate([np.flatnonzero(labels == k)[: size // 3] for k in range(3)])
    at = rng.permutation(at)
    return np.hstack([points, 1 - points])[at], labels[at]


def task(name):
    """The training set, the test set, the hidden layers, and a model in floating point."""
    if name == "yin-yang":
        reference = MLPClassifier((26,), learning_rate_init=0.01, max_iter=1000, random_state=0)
        return yin_yang(3000, 1), yin_yang(1000, 3), (26,), reference
    x, y = DATA_SETS[name](return_X_y=True)
    x, x_test, y, y_test = train_test_split(x, y, test_size=0.25, random_state=0, stratify=y)
    reference = LogisticRegression(max_iter=5000)
    if name != "digits":  # pixels share one scale, but these features do not
        reference = make_pipeline(StandardScaler(), reference)
    return (x, y), (x_test, y_test), (), reference


def experiment(name="digits", dies=1, rungs=LADDER):
    training, test, hidden, reference = task(name)
    table = Table("network", "accuracy", "worst die", "J an inference", "s of training")
    found = {"floating point": reference.fit(*training).score(*test)}
    table.add("floating point", found["floating point"], "", "", "")
    for rung in rungs:
        options, scores, began = LADDER[rung], [], time.perf_counter()
        for die in range(1 if "fidelity" in options else dies):
            model = ChipClassifier(hidden, die=die, random_state=die, **options).fit(*training)
            scores.append(model.score(*test))
        seconds, found[rung] = (time.perf_counter() - began) / len(scores), np.mean(scores)
        table.add(rung, found[rung], min(scores), model.energy(test[0][:50]), round(seconds))
    return found, table


if __name__ == "__main__":
    print(experiment(*sys.argv[1:2], *map(int, sys.argv[2:3]))[1])
