"""The DPI synapse (Bartolozzi & Indiveri 2007), and the range in which it is a linear filter.

With Q = C U_T / kappa and tau = Q / I_tau, and I_in = I_w during a pulse of width T,

    tau (1 + I_gain / I) dI/dt + I = I_gain (I_in / I_tau - 1)

So I decays exponentially, down to the dark current, and a pulse adds J = I_gain I_w T / Q to
I + I_gain ln I. That is a jump of J if J / I_gain = I_w T / Q, the *drive*, is large: a circuit
loses at most I_gain of its mean current, and an event from rest loses I_gain ln(J / I_dark).

I and I_w are ideal currents; see inversion.py. Pulses cannot overlap, so a circuit whose pulses are
long loses events, and one whose pulses are short has little drive.

Currents are in nA, times in ms and charges in pC.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._util.arrays import Floats
from ..network.dynamics import Values
from .inversion import ideal_current

# The pulse of the top code. It gives 22% more than in weak inversion, and code 1 gives 4% more.
# A higher one would bend the curve from codes to charge further.
HIGHEST_PULSE = 80.0
LEAST_DRIVE, MOST_DRIVE = 10.0, 350.0  # at the top code; more would only raise the pulse
CLEAR_OF_DARK = 3.0  # a gain bias is kept at so many times the dark current, where that can be done
NEGLIGIBLE = 0.003  # of the current that a neuron needs; a gain bias may always be as large
TOLERABLE = 0.02  # the same, where the alternative is a gain near the dark current
NEAR_DARK = 1.9  # times the dark current
BUSIEST_RATE = 8.4  # events a ms on one circuit, in the classifier of Azghadi et al. (2015)
SHORTEST_PULSE = 0.01  # ms; at that rate, overlaps take 4% of the charge
TYPICAL_INPUT = 2.0  # times the current that a neuron needs; assumed
MOST_GAINS = 0.025  # of that current; what the gains of all its circuits may add up to


def overlap_loss(duty: float) -> float:
    """Return the share of their charge that Poisson events lose, if rate times width is `duty`."""
    return 1 + math.expm1(-duty) / duty if duty else 0.0


def margin_of(gain: Values, drive: Floats, dark_current: float) -> Floats:
    """Return how many times larger an event's jump is than what it loses from rest."""
    return np.asarray(drive / np.log(2 + gain * drive / dark_current))


@dataclass(frozen=True)
class DpiSynapse:
    """The constants of the equation above."""

    charge: float  # Q
    pulse_width: float  # the longest, if a bias sets it
    dark_current: float
    pulse_charge: float = 0.0  # if not zero, a pulse lasts this over the bias I_pulse

    def width(self, biases: Mapping[str, Values]) -> Floats:
        """Return the ms that a pulse lasts under these biases."""
        if self.pulse_charge and "I_pulse" in biases:
            return np.asarray(self.pulse_charge / biases["I_pulse"])
        return np.asarray(self.pulse_width)

    def drive(self, pulse_height: Values, width: Values | None = None) -> Floats:
        """Return f(I_w) T / Q for a pulse of this height and width, by default the longest."""
        width = self.pulse_width if width is None else width
        return np.asarray(ideal_current(pulse_height) * (width / self.charge))

    def best_width(self, total: Values, rate: Values, most_drive: Values) -> Floats:
        """Return the width at which the highest pulses lose least, in gains and overlaps together.

        `total` is the sum of the top code's jumps over a neuron's circuits, as a share of what it
        needs, so the gains cost total / drive. Overlaps cost rate T / 2, for events a ms.
        """
        per_ms = self.drive(HIGHEST_PULSE, 1.0)
        balanced = np.sqrt(2 * total * per_ms / np.clip(rate, 1e-9, BUSIEST_RATE))
        drive = np.minimum(np.maximum(balanced, total / MOST_GAINS), most_drive)
        return np.asarray(np.minimum(np.maximum(drive / per_ms, SHORTEST_PULSE), self.pulse_width))

    def top_drive(self, weakest: Values, strongest: Values, needed: Values) -> Floats:
        """Return the top code's drive, given the jumps that the circuits must make.

        It is as high as can be, unless that would take the weakest one's gain to the dark current.
        """
        clear, dark = CLEAR_OF_DARK * self.dark_current, NEAR_DARK * self.dark_current
        wanted = np.maximum(
            np.divide(weakest, clear), strongest / np.maximum(NEGLIGIBLE * needed, clear)
        )
        # Up to a point, the strongest circuit gives way to keep the weakest out of the dark.
        tolerable = np.maximum(np.divide(weakest, 1.1 * dark), strongest / (TOLERABLE * needed))
        drive = np.minimum(wanted, tolerable)
        return np.asarray(np.clip(drive, LEAST_DRIVE, MOST_DRIVE))

    def margin(self, gain: Values, pulse_height: Values, width: Values | None = None) -> Floats:
        """Return margin_of() for this gain and pulse."""
        return margin_of(gain, self.drive(pulse_height, width), self.dark_current)
