"""The coefficients of the one neuron equation, and their values for the textbook models.

With t in ms, w the adaptation variable and s the synaptic channels:

    dv/dt = gate(v) (leak (target + resistance injected - v) + sum(effect s [reversal - v])
                     - w (sink + shunt v) + feedback(v))
    gate(v)     = 1 - knee / (v - pole)
    feedback(v) = (gain + gain_slope v) e / (1 + saturation e),  e = exp((v - centre) steepness)
    tau_w dw/dt = w_coupling (v - w_origin) - w

Every coefficient holds one value per neuron, or a single one for all.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._util.arrays import Floats
from ..network import CellModel, Receptor

Values = Floats | float
Parameters = dict[str, Floats]


@dataclass
class Channel:
    """Input adds to the channel, or to a variable that feeds it if there is a `tau_rise`."""

    tau: Values
    effect: Values
    reading: Values = 1.0  # the recorded value per unit of the channel
    tau_rise: Values | None = None
    reversal: Values | None = None
    mirror: Values = 0.0  # see ChannelCoefficient in pyx/neurons.pxd, as for the next
    onset: Values = -np.inf


@dataclass
class LowPower:
    """The further terms of the equation in pyx/low_power.pyx."""

    drain: Values
    softness: Values
    growth: Values = 0.0  # the share of w that a spike adds to it


@dataclass(frozen=True)
class Readout:
    """A recordable variable as a function of the membrane variable "v" or of "w"."""

    state: str
    convert: Callable[[Floats], Floats] | None = None


@dataclass
class Dynamics:
    leak: Values
    target: Values
    resistance: Values
    threshold: Values
    reset: Values
    refractory: Values  # ms
    channels: list[Channel]
    jumps: bool = False  # input moves v at once and the channels stay empty
    floor: Values = -np.inf
    knee: Values = 0.0
    pole: Values = -np.inf
    sink: Values = 0.0
    shunt: Values = 0.0
    tau_w: Values = np.inf
    w_coupling: Values = 0.0
    w_origin: Values = 0.0
    w_jump: Values = 0.0
    gain: Values = 0.0
    gain_slope: Values = 0.0
    centre: Values = 0.0
    steepness: Values = 0.0
    saturation: Values = 0.0
    noise: Values = 0.0  # the standard deviation of v at rest is noise + noise_slope v
    noise_slope: Values = 0.0
    noise_time: Values = 1.0  # ms over which it is correlated
    nonlinear: bool = False  # whether w and the feedback take part
    longest_step: float = np.inf  # ms; a longer time step is divided
    rests_on_floor: bool = False  # whether reaching the floor is ordinary
    low_power: LowPower | None = None  # if given, that equation takes the place of the above
    readouts: dict[str, Readout] = field(default_factory=lambda: {"v": Readout("v")})


def peak_factor(receptor: Receptor, p: Parameters) -> Values:
    """Scales the response to an input of 1, t exp(-t / tau) or its like, to a peak of 1."""
    decay = p[receptor.tau]
    if receptor.shape == "alpha":
        return np.e / decay
    rise = p[receptor.tau_rise]
    gap = np.abs(1 / rise - 1 / decay)
    with np.errstate(divide="ignore", invalid="ignore"):
        peak_time = np.where(gap * decay > 1e-9, np.abs(np.log(decay / rise)) / gap, decay)
    return np.asarray(np.exp(peak_time / decay) / rise)


def textbook_channel(receptor: Receptor, p: Parameters) -> Channel:
    if receptor.shape == "delta":
        return Channel(tau=1.0, effect=0.0)
    reversal = p[receptor.reversal] if receptor.reversal else None
    if receptor.shape == "exponential":
        return Channel(p[receptor.tau], 1 / p["cm"], reversal=reversal)
    peak = peak_factor(receptor, p)
    rise = p[receptor.tau_rise or receptor.tau]
    return Channel(p[receptor.tau], peak / p["cm"], peak, rise, reversal)


def spike_level(model: CellModel, p: Parameters) -> Floats:
    """Without an exponential term, an adaptive neuron fires at v_thresh."""
    if model.kind == "adaptive":
        return np.where(p["delta_T"] > 0, p["v_spike"], p["v_thresh"])
    return p["v_thresh"]


def textbook(model: CellModel, p: Parameters) -> Dynamics:
    """The leaky and the adaptive exponential neuron (Brette & Gerstner 2005), as in PyNN."""
    resistance = p["tau_m"] / p["cm"]  # MOhm
    dynamics = Dynamics(
        leak=1 / p["tau_m"],
        target=p["v_rest"] + resistance * p["i_offset"],
        resistance=resistance,
        threshold=spike_level(model, p),
        reset=p["v_reset"],
        refractory=p["tau_refrac"],
        channels=[textbook_channel(receptor, p) for receptor in model.receptors],
        jumps=any(receptor.shape == "delta" for receptor in model.receptors),
    )
    if model.kind == "adaptive":
        dynamics.nonlinear = True
        dynamics.longest_step = 0.1
        dynamics.sink = 1 / p["cm"]
        dynamics.tau_w = p["tau_w"]
        dynamics.w_coupling = p["a"] * 1e-3  # nS to uS
        dynamics.w_origin = p["v_rest"]
        dynamics.w_jump = p["b"]
        dynamics.gain = p["delta_T"] / p["tau_m"]
        dynamics.centre = p["v_thresh"]
        dynamics.steepness = 1 / np.where(p["delta_T"] > 0, p["delta_T"], np.inf)
        dynamics.readouts["w"] = Readout("w")
    return dynamics
