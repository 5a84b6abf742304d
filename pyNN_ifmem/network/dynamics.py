"""The coefficients of the one neuron equation.

With t in ms, w the adaptation variable and s the synaptic channels:

    dv/dt = gate(v) (leak (target + resistance injected - v) + sum(effect s [reversal - v])
                     - w (sink + shunt v) + feedback(v))
    gate(v)     = 1 - knee / (v - pole)
    feedback(v) = (gain + gain_slope v) e / (1 + saturation e),  e = exp((v - centre) steepness)
    tau_w dw/dt = w_coupling (v - w_origin) - w

Every coefficient holds one value per neuron, or a single one for all.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from .._util.arrays import Floats

Values = Floats | float
Parameters = Mapping[str, Floats]


@dataclass
class Channel:
    """One synaptic variable. Input adds to it, or with `tau_rise` to one that feeds it."""

    tau: Values
    effect: Values
    reading: Values = 1.0  # the recorded value per unit of the channel
    tau_rise: Values | None = None
    reversal: Values | None = None
    mirror: Values = 0.0  # see ChannelCoefficient in pyx/neurons/neurons.pxd, as for the next
    onset: Values = -np.inf


@dataclass
class LowPowerTerms:
    """The further terms of the equation in pyx/neurons/low_power.pxd."""

    drain: Values
    softness: Values
    growth: Values = 0.0  # the share of w that a spike adds to it


@dataclass(frozen=True)
class Readout:
    """A recordable variable as a function of "v", of "w" or of a further variable."""

    state: str
    convert: Callable[[Floats], Floats] | None = None  # such a variable cannot be initialised
    scale: Values = 1.0  # without `convert`, it is scale * state + offset
    offset: Values = 0.0


@dataclass(eq=False)
class Dynamics:
    """The coefficients of the equation above, and how its variables are recorded."""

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
    w_knee: Values = 0.0  # a spike adds w_jump to w + w_knee ln w, with w no less than w_floor
    w_floor: Values = 0.0
    gain: Values = 0.0
    gain_slope: Values = 0.0
    centre: Values = 0.0
    steepness: Values = 0.0
    saturation: Values = 0.0
    noise: Values = 0.0  # the standard deviation of v at rest is noise + noise_slope v
    noise_slope: Values = 0.0
    noise_time: Values = 1.0  # ms over which it is correlated
    nonlinear: bool = False  # whether w and the feedback are integrated even if they have no effect
    longest_step: float = np.inf  # ms; a longer time step is divided
    rests_on_floor: bool = False  # whether reaching the floor is ordinary
    low_power: LowPowerTerms | None = None  # if given, that equation takes the place of the above
    # For a kernel of the record's own. They follow the channels' coefficients, as they are.
    further_coefficients: tuple[Values, ...] = ()
    further_times: tuple[Values, ...] = ()  # ms; they follow those, in time steps
    readouts: dict[str, Readout] = field(default_factory=lambda: {"v": Readout("v")})
