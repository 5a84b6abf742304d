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
# The hippocampal row seems to have two leaks exchanged: the paper's Table 2 has the other order.
MENDED = TABLE_1 | {"hippocampus": TABLE_1["hippocampus"] | {"I_tp1": 0.17, "I_td1": 0.9}}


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


@cache
def fitted(name):
    return fit(name, MENDED[name])
