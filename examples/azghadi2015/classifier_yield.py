"""On how many manufactured chips does the UP/DOWN classifier work, before and after calibration?

Each die is trained at 20% overlap and tested in storage mode. It passes if it has learned as a
perfect chip does: UP's weights are high, DOWN's have fallen, and the two rates are well apart.
"""

import numpy as np
from fig9_10_classifier import TRIALS, Classifier

import pyNN_ifmem as sim
from pyNN_ifmem.analysis import sweep


def trial(calibrated):
    sim.setup()
    classifier = Classifier(overlap=6, rng=np.random.default_rng(1))
    if calibrated:
        sim.calibrate()
    before = classifier.synapses.get("requested_weight", "array")[:, 0]
    classifier.train(TRIALS)
    ratio = classifier.synapses.get("requested_weight", "array")[:, 0], before
    growth = {
        name: np.divide(*(w[classifier.group == name].sum() for w in ratio))
        for name in ("UP", "DOWN")
    }
    up, down = classifier.test()
    return {
        "UP (Hz)": up,
        "DOWN (Hz)": down,
        "UP growth": growth["UP"],
        "DOWN growth": growth["DOWN"],
    }


def passes(result):
    return (
        result["UP growth"] > 1 > result["DOWN growth"]
        and result["UP (Hz)"] > 2 * result["DOWN (Hz)"]
    )


def experiment(dies=100):
    return sweep(trial, dies, parameters={"calibrated": [False, True]})


if __name__ == "__main__":
    results = experiment()
    print(
        f"Before calibration, the classifier passes on {results.passing(passes, calibrated=False)}."
    )
    print(f"After calibration, it passes on {results.passing(passes, calibrated=True)}.")
