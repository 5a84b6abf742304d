"""On how many manufactured chips does the UP/DOWN classifier work, before and after calibration?

Each die is trained and tested in several runs. It passes by the paper's criterion: one threshold,
chosen for that die, gets every run right, which is to say that Delta F is above zero.
"""

from fig9_10_classifier import TRIALS, margin, measure

from pyNN_ifmem.analysis import sweep

DIES, RUNS, OVERLAPS = 12, 5, (6, 26)


def trial(overlap, calibrated, runs):
    rates, codes, equal = measure(overlap, runs, (0, TRIALS), calibrated)
    return {
        "trained": margin(rates[:, -1]),
        "untrained": margin(rates[:, 0]),
        "all equal": margin(equal),
        "DOWN's code": codes[:, -1, 2].mean(),
    }


def experiment(dies=DIES, overlaps=OVERLAPS, runs=RUNS):
    parameters = {"overlap": overlaps, "calibrated": [False, True], "runs": [runs]}
    return sweep(trial, dies, parameters=parameters)


def yields(results, **parameters):
    return {
        name: results.passing(lambda result, name=name: result[name] > 0, **parameters)
        for name in ("trained", "untrained", "all equal")
    }


if __name__ == "__main__":
    results = experiment()
    print(results)
    for overlap in OVERLAPS:
        for calibrated in (False, True):
            found = yields(results, overlap=overlap, calibrated=calibrated).items()
            print(
                f"{overlap / 30:.0%} overlap, {'calibrated' if calibrated else 'as made'}:",
                "; ".join(f"{name}, {passing}" for name, passing in found),
            )
