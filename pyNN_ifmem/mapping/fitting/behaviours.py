"""Finds the ways of firing that a model has and its circuit lacks, by short protocols on both.

The names follow Naud et al. (2008) and Izhikevich (2004). The limits are assumed.
"""

from collections.abc import Callable

import numpy as np

from ..._util.arrays import Floats
from .pairs import Pair
from .stimuli import N_STEPS, Stimuli
from .trials import Trains

PULSE_LENGTH, PULSE_DEPTHS = 500.0, (12.0, 25.0)  # ms, and the mV below rest that they aim at
BELOW_RHEOBASE = (0.15, 0.4)  # as shares of it: steps that only a transient can answer
N_FURTHER_STEPS = 12
BURST_INTERVAL = 25.0  # ms; the longest within a burst
BURST_RATIO = 3.0  # the pause after a burst, over the interval before it
LONGEST_PERIOD = 12  # intervals; firing that repeats after more is irregular
STEPS = slice(0, N_STEPS + N_FURTHER_STEPS)
TRANSIENTS = slice(STEPS.stop, STEPS.stop + len(BELOW_RHEOBASE))
PULSES = slice(TRANSIENTS.stop, TRANSIENTS.stop + len(PULSE_DEPTHS))


def protocols(pair: Pair, stimuli: Stimuli) -> Floats:
    """Return the currents: the stimuli's steps, more between them, weak steps, and pulses."""
    lowest, highest = stimuli.steps[1], stimuli.steps[-1]
    further = lowest + (highest - lowest) * np.linspace(0.12, 0.85, N_FURTHER_STEPS) ** 2
    weak = stimuli.rheobase - stimuli.scale * np.array(BELOW_RHEOBASE)
    resting = np.full(len(PULSE_DEPTHS), min(weak[0], 0.0))  # below zero if it fires by itself
    currents = stimuli.timing.constant(np.concatenate([stimuli.steps, further, weak, resting]))
    pulse = round(PULSE_LENGTH / stimuli.timing.hold)
    currents[:pulse, PULSES] -= pair.steady_leak * np.array(PULSE_DEPTHS)
    return currents


def has_burst(times: Floats) -> bool:
    """Return whether quick spikes end at once in a long pause, after which firing goes on."""
    intervals = np.diff(times[:200])
    is_quick = intervals[:-1] < BURST_INTERVAL
    return bool((is_quick & (intervals[1:] > BURST_RATIO * intervals[:-1])).any())


def is_irregular(times: Floats) -> bool:
    """Return whether the intervals vary, and neither repeat nor just drift."""
    intervals = np.diff(times)
    if intervals.size < 2 * LONGEST_PERIOD or intervals.std() < 0.2 * intervals.mean():
        return False
    return all(
        np.abs(intervals[period:] - intervals[:-period]).mean() > 0.1 * intervals.mean()
        for period in range(1, LONGEST_PERIOD + 1)
    )


def loses_delay(model: Floats, circuit: Floats) -> bool:
    """Return whether the model waits two intervals and more to fire, and the circuit does not."""
    if model.size < 3 or not circuit.size:
        return False
    return bool(model[0] > 2 * max(model[1] - model[0], circuit[0], BURST_INTERVAL / 2))


def lost_behaviours(model: Trains, circuit: Trains, stimuli: Stimuli) -> tuple[str, ...]:
    """Return what the model did under protocols() and the circuit did not, in words."""
    own, other = ([side.times(k) for k in range(side.n_currents)] for side in (model, circuit))
    settled = stimuli.timing.settling

    def only_model(shows: Callable[[Floats], object], rows: slice) -> bool:
        return any(map(shows, own[rows])) and not any(map(shows, other[rows]))

    def mostly_lacks(shows: Callable[[Floats], bool]) -> bool:
        kept = [shows(b) for a, b in zip(own[STEPS], other[STEPS], strict=True) if shows(a)]
        return 2 * sum(kept) < len(kept)

    found = {
        "rebound": only_model(lambda times: (times > PULSE_LENGTH).any(), PULSES),
        "bursting": mostly_lacks(has_burst)
        or mostly_lacks(lambda times: has_burst(times[times > settled])),
        "delayed firing": any(map(loses_delay, own[STEPS], other[STEPS])),
        # Bursts whose sizes vary are irregular too, and a circuit that bursts comes near enough.
        "irregular firing": only_model(lambda times: is_irregular(times[times > settled]), STEPS)
        and not any(map(has_burst, other[STEPS])),
        "transient firing": sum(map(len, own[TRANSIENTS])) > 2 * sum(map(len, other[TRANSIENTS])),
        "silence below rheobase": (other[0] > settled).sum() > 1 and not (own[0] > settled).any(),
    }
    return tuple(name for name, is_lost in found.items() if is_lost)
