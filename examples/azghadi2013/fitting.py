"""The biases of Azghadi et al. (2013), Table 1, and their fit to data by Nelder-Mead."""

from functools import cache

import numpy as np
from scipy.optimize import minimize

import pyNN_ifmem as sim
from pyNN_ifmem.analysis.plasticity_data import CORTEX, HIPPOCAMPUS, nmse

DATA = {"cortex": CORTEX, "hippocampus": HIPPOCAMPUS}
TABLE_1 = {  # nA
    "cortex": {"I_dep1": 220.0, "I_tp1": 0.5, "I_td1": 0.14, "I_pot2": 1150.0, "I_tp2": 0.08},
    "hippocampus": {
        "I_pot1": 130.0, "I_dep1": 190.0, "I_tp1": 0.9, "I_td1": 0.17, "I_pot2": 280.0,
        "I_tp2": 0.14,
    },
}  # fmt: skip


def fit(name, start, **fixed):
    """The minimal circuit's biases with the least NMSE. The search is over their logarithms."""

    def error(logarithms):
        biases = dict(zip(start, np.exp(logarithms), strict=True))
        return nmse(sim.TripletCircuitRule(**biases, **fixed), DATA[name])

    best = np.log(list(start.values()))
    for size in (-0.7, 0.3):  # a second start frees a simplex that has collapsed
        simplex = best + size * np.eye(best.size + 1, best.size)
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 1e-3}
        best = minimize(error, best, method="Nelder-Mead", options=options).x
    return dict(zip(start, np.exp(best).tolist(), strict=True))


def rescaled_error(name):
    """The NMSE of Table 1 with two free factors: one on all amplitudes, and one on all leaks."""

    def error(logarithms):
        amplitude, leak = np.exp(logarithms)
        biases = {
            k: v * (leak if k.startswith("I_t") else amplitude) for k, v in TABLE_1[name].items()
        }
        return nmse(sim.TripletCircuitRule(**biases), DATA[name])

    return minimize(error, [-1.0, -0.5], method="Nelder-Mead", options={"xatol": 0.01}).fun


@cache
def fitted(name):
    return fit(name, TABLE_1[name])
