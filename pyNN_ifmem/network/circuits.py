"""The learning circuits: from bias currents in nA to what they do, in ms and mV.

A voltage that falls linearly on a weak-inversion gate gives an exponential current, with
tau = C U_T / (kappa I). A pulse of current I and width T moves a capacitor by I T / C.
"""

import numpy as np

from .._util.arrays import Floats, as_columns
from .dynamics import Parameters

# Published for the 0.35 um process, in pyNCS:
THERMAL_VOLTAGE = 26.1  # mV
KAPPA = 0.757
E_FOLD = THERMAL_VOLTAGE / KAPPA  # mV on a gate that multiply its current by e
# Assumed for the chips of 2006 to 2011:
PULSE_WIDTH = 0.01  # ms
CAPACITANCE = 1.0  # pF, of every node
WINDOW_PEAK = 1000.0  # nA through the STDP circuit's fading transistor, just after a spike
# Azghadi et al. (2013), whose circuit is in pyx/plasticity/triplet_circuit.pyx:
TRIPLET_BIASES = ("pot1", "dep1", "tp1", "td1", "pot2", "tp2", "dep2", "td2")


def decay_rate(current: Floats, capacitance: float = CAPACITANCE) -> Floats:
    """Return 1 / tau, in 1/ms, of a node that this current discharges."""
    return 1000 * current / (capacitance * E_FOLD)


def step(current: Floats | float) -> Floats:
    """Return the mV by which one pulse moves a node."""
    return np.asarray(1000 * current * PULSE_WIDTH / CAPACITANCE)


def depletion(current: Floats) -> Floats:
    """Return the share of its efficacy that a depressing synapse loses at a spike."""
    return np.asarray(-np.expm1(-step(current) / E_FOLD))


def triplet_currents(p: Parameters) -> dict[str, Floats]:
    """Return the triplet circuit's biases by name, as their mirrors' thresholds make them."""
    return {name: p[f"I_{name}"] * np.exp(-p[f"dV_{name}"] / E_FOLD) for name in TRIPLET_BIASES}


def triplet_biases(p: Parameters) -> Floats:
    """Return those currents by synapse, by side, and as the core's Biases has them."""
    currents = triplet_currents(p)
    order = ("dep1", "td1", "pot2", "tp2", "pot1", "tp1", "dep2", "td2")
    return as_columns(*(currents[name] for name in order)).reshape(-1, 2, 4)
