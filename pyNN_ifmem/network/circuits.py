"""The learning circuits: from bias currents in nA to what they do, in ms and mV.

A voltage that falls linearly on a weak-inversion gate gives an exponential current, with
tau = C U_T / (kappa I). A pulse of current I and width T moves a capacitor by I T / C.
"""

import numpy as np

from .._util.arrays import Floats
from .dynamics import Parameters

# Published for the 0.35 um process, in pyNCS:
THERMAL_VOLTAGE = 26.1  # mV
KAPPA = 0.757
E_FOLD = THERMAL_VOLTAGE / KAPPA  # mV on a gate that multiply its current by e
# Assumed for the chips of 2006 to 2011:
PULSE_WIDTH = 0.01  # ms
CAPACITANCE = 1.0  # pF, of every node
WINDOW_PEAK = 1000.0  # nA through the STDP circuit's fading transistor, just after a spike
# Azghadi et al. (2013), whose circuit runs 1000 times as fast as biology:
TRIPLET_SPEED_UP = 1000.0
TRIPLET_PULSE_WIDTH = 1e-3  # ms
TRIPLET_CAPACITANCE = 0.1  # pF, of each integrator
TRIPLET_WEIGHT_CAPACITANCE = 10.0  # pF
TRIPLET_SWING = 1000.0  # mV that stand for w_max; assumed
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


def triplet_circuit(p: Parameters) -> Parameters:
    """Return the triplet rule's amplitudes and time constants, in biological time."""
    current = {name: p[f"I_{name}"] * np.exp(-p[f"dV_{name}"] / E_FOLD) for name in TRIPLET_BIASES}
    tau = {
        name: 1 / decay_rate(np.maximum(current[name], 1e-12), TRIPLET_CAPACITANCE)
        for name in ("tp1", "td1", "tp2", "td2")
    }
    per_current = 1000 * TRIPLET_PULSE_WIDTH / TRIPLET_WEIGHT_CAPACITANCE / TRIPLET_SWING

    def gain(name: str) -> Floats:
        """Return the factor that the pulse's width gives an integrator's effect.

        The integrator is held during its own pulse, and decays during the one that reads it.
        """
        width = np.minimum(TRIPLET_PULSE_WIDTH / tau[name], 20.0)
        return np.asarray(np.expm1(width) / width)

    up, down = per_current * gain("tp1"), per_current * gain("td1")
    return {
        "A2_plus": up * current["pot1"],
        "A3_plus": up * current["pot2"] * gain("tp2"),
        "A2_minus": down * current["dep1"],
        "A3_minus": down * current["dep2"] * gain("td2"),
        "tau_plus": TRIPLET_SPEED_UP * tau["tp1"],
        "tau_minus": TRIPLET_SPEED_UP * tau["td1"],
        "tau_y": TRIPLET_SPEED_UP * tau["tp2"],
        "tau_x": TRIPLET_SPEED_UP * tau["td2"],
    }
