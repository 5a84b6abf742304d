"""The DPI synapse (Bartolozzi & Indiveri 2007), and the range in which it is a linear filter.

With Q = C U_T / kappa and tau = Q / I_tau, and I_in = I_w during a pulse of width T,

    tau (1 + I_gain / I) dI/dt + I = I_gain (I_in / I_tau - 1)

So I decays exponentially, down to the dark current, and a pulse adds J = I_gain I_w T / Q to
I + I_gain ln I. That is a jump of J if J / I_gain = I_w T / Q, the *drive*, is large: a circuit
loses at most I_gain of its mean current, and an event from rest loses I_gain ln(J / I_dark).

Currents are in nA, times in ms and charges in pC.
"""

from dataclasses import dataclass

import numpy as np

from .._util.arrays import Floats
from ..network.dynamics import Values

# The pulse of the top code. Above this, the differential pair leaves weak inversion: in ngspice,
# with an assumed specific current of 2 uA, it gives 17% too much here and 80% at 900 nA.
HIGHEST_PULSE = 80.0
LEAST_DRIVE, MOST_DRIVE = 10.0, 350.0  # at the top code; more would only raise the pulse
CLEAR_OF_DARK = 3.0  # a gain bias is kept at so many times the dark current, where that can be done
NEGLIGIBLE = 0.003  # of the current that a neuron needs; a gain bias may always be as large
TOLERABLE = 0.02  # the same, where the alternative is a gain near the dark current
NEAR_DARK = 1.9  # times the dark current


def margin_of(gain: Values, drive: Floats, dark_current: float) -> Floats:
    """Return how many times larger an event's jump is than what it loses from rest."""
    return np.asarray(drive / np.log(2 + gain * drive / dark_current))


@dataclass(frozen=True)
class DpiSynapse:
    """The constants of the equation above."""

    charge: float  # Q
    pulse_width: float
    dark_current: float

    def drive(self, pulse_height: Values) -> Floats:
        """Return I_w T / Q for a pulse of this height."""
        return np.asarray(pulse_height) * (self.pulse_width / self.charge)

    def top_pulse(self, weakest: Values, strongest: Values, needed: Values) -> Floats:
        """Return the top code's pulse height, given the jumps that the circuits must make.

        It is as high as can be, unless that would take the weakest one's gain to the dark current.
        """
        clear, dark = CLEAR_OF_DARK * self.dark_current, NEAR_DARK * self.dark_current
        wanted = np.maximum(
            np.divide(weakest, clear), strongest / np.maximum(NEGLIGIBLE * needed, clear)
        )
        # Up to a point, the strongest circuit gives way to keep the weakest out of the dark.
        tolerable = np.maximum(np.divide(weakest, 1.1 * dark), strongest / (TOLERABLE * needed))
        drive = np.minimum(wanted, tolerable)
        return np.minimum(np.clip(drive, LEAST_DRIVE, MOST_DRIVE) / self.drive(1.0), HIGHEST_PULSE)

    def margin(self, gain: Values, pulse_height: Values) -> Floats:
        """Return margin_of() for this gain and pulse height."""
        return margin_of(gain, self.drive(pulse_height), self.dark_current)
