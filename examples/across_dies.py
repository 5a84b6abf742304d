"""Runs the chip papers' figures on several dies, and gives the spread of their key numbers.

Name some scripts to run only those, as in `python examples/across_dies.py fig4_adaptation`.
"""

import importlib
import sys
from pathlib import Path

import numpy as np

from pyNN_ifmem.analysis import sweep

DIES = 5


def responses_2015(script):
    segment, rates = script.experiment()
    return {
        "interval (ms)": np.diff(segment.spiketrains[0].magnitude).mean(),
        "code 4 at 2 kHz (Hz)": rates[0, -1],
        "code 31 at 2 kHz (Hz)": rates[-1, -1],
    }


def competition(script):
    codes, rate = script.experiment()
    return {"low": np.sum(codes[-1] <= 7), "high": np.sum(codes[-1] >= 24), "rate (Hz)": rate}


def bcm(script):
    found = script.thresholds(*script.experiment())
    return {f"threshold at {a3} (Hz)": x for a3, x in zip(script.A3_PLUS, found, strict=True)}


def frequency_current(script):
    highest = script.experiment()[0][:, -1].mean(axis=1)
    return {f"at {bias:g} mV (Hz)": x for bias, x in zip(script.V_RFR, highest, strict=True)}


def adaptation(script):
    first, last = script.experiment()[1].T[[0, -1]]
    spreads = {"first spread": first.std() / first.mean(), "last spread": last.std() / last.mean()}
    return {"first (Hz)": first.mean(), "last (Hz)": last.mean()} | spreads


def depression(script):
    _, first, epsps = script.experiment()
    counts = np.searchsorted(script.TIMES, first)
    shares = epsps[-1] / epsps[0]
    return {
        f"{name} {i}": x[i]
        for name, x in (("tenth EPSP", shares), ("spikes", counts))
        for i in (0, 2)
    }


def windows(script):
    widths, heights = script.experiment()
    half = [script.LAGS[curve > curve.max() / 2].max() for curve in widths]
    tops = heights.max(axis=1)
    return {
        f"{name} {i}": x[i]
        for name, x in (("width (ms)", half), ("height (mV)", tops))
        for i in (0, 2)
    }


def transition_maps(script):
    ltp, _, post = script.experiment()
    return {
        "output (Hz)": post[-2],
        "peak of LTP": ltp[:, -2].max(),
        "at (Hz)": script.PRE[ltp[:, -2].argmax()],
        "LTP at the highest input": ltp[-1, -2],
        "LTP at the lowest output": ltp[:, 0].max(),
    }


def gating(script):
    _, _, calcium, steps = script.experiment()
    up, down = calcium[steps > 0], calcium[steps < 0]
    return {"from": calcium[steps != 0].min(), "DN to": down.max(), "UP to": up.max()}


def transitions(script):
    rates, ltp, ltd, _ = script.experiment()
    return {
        "output (Hz)": rates[script.SHOWN],
        "LTP": ltp[script.SHOWN],
        "LTD peaks (Hz)": rates[ltd.argmax()],
        "LTP peaks (Hz)": rates[ltp.argmax()],
        "at the ends": max(*ltp[[0, -1]], *ltd[[0, -1]]),
    }


def perceptron(script):
    before, after, _ = script.experiment()
    return {"untrained": script.accuracy(before), "trained": script.accuracy(after)}


def responses_2011(script):
    _, inhibited, _, rates = script.experiment()
    falls = inhibited[:-1][(np.diff(inhibited) < -1) & (inhibited[1:] > 0)]
    middle = rates[1, -1]
    return {"onset (mV)": falls.min(), "output (Hz)": middle.mean(), "spread (Hz)": middle.std()}


def stochastic_ltd(script):
    rate, _, x = script.experiment()
    return {"output (Hz)": rate, "LTD": np.mean(x[-1] < 0.5)}


def amplification(script):
    plain, wired = script.experiment()
    gains = script.bumps(wired) / script.bumps(plain)
    return {
        "gain of the weaker": np.diag(gains).max(),
        "of the stronger": np.diag(gains[::-1]).min(),
    }


FIGURES = {
    "azghadi2015/fig6_responses": responses_2015,
    "azghadi2015/fig7_competition": competition,
    "azghadi2015/fig8_bcm": bcm,
    "indiveri2006/fig3_frequency_current": frequency_current,
    "indiveri2006/fig4_adaptation": adaptation,
    "indiveri2006/fig7_depression": depression,
    "indiveri2006/fig9_stdp_windows": windows,
    "indiveri2006/fig10_transition_maps": transition_maps,
    "indiveri2007/fig2_gating": gating,
    "indiveri2007/fig3_transitions": transitions,
    "indiveri2007/perceptron": perceptron,
    "indiveri2011/fig3_responses": responses_2011,
    "indiveri2011/fig5_stochastic_ltd": stochastic_ltd,
    "indiveri2011/fig6_selective_amplification": amplification,
}


def measure(figure):
    path = Path(__file__).parent / figure
    sys.path.append(str(path.parent))
    return FIGURES[figure](importlib.import_module(path.name))


def experiment(figure, dies=DIES):
    """Each of the figure's numbers, by die."""
    results = sweep(measure, dies, parameters={"figure": [figure]})
    if results.failures:
        raise RuntimeError(results.failures[0]["error"])
    rows = [row["result"] for row in results.rows]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


if __name__ == "__main__":
    for figure in FIGURES:
        if not sys.argv[1:] or any(name in figure for name in sys.argv[1:]):
            print(figure)
            for name, x in experiment(figure).items():
                print(f"  {name}: {x.mean():.3g}, from {x.min():.3g} to {x.max():.3g}", flush=True)
