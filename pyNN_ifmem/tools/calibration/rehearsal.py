"""The last step of calibration runs the network itself, with its stimuli but no learning."""

from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from ..._util.seeds import Purpose
from ...mapping.corrections import Calibration
from ...network import AnyPart, Connections
from ...runtime.simulation import Simulation
from .cache import cached, fingerprint, settings_of
from .copies import simulate_in_place

# All of these are assumed.
SHORTEST, LONGEST = 2000.0, 10_000.0  # ms of a rehearsal, which is lengthened to get enough spikes
ENOUGH_SPIKES = 4000  # of the network
FEW_SPIKES = 20  # of a chip, whose errors then count for less
MOST_REHEARSALS = 16  # half as many on a board, where they take real time
CLOSE_ENOUGH = 0.01  # of the logarithm of the rates
NUDGE, LARGEST_STEP, LARGEST_TRIM = 0.05, 0.1, 0.3  # of the logarithm of the biases


def without_learning(part: AnyPart) -> AnyPart | None:
    """Return a part with its weights frozen, or None if it only carries rewards."""
    if not isinstance(part, Connections):
        return part
    if part.model.kind.is_reward:
        return None
    return replace(part.frozen(), learned=None)


class Rehearsal:
    """A copy of the whole network in its own places, which learns nothing."""

    def __init__(self, original: Simulation, *, perfect: bool):
        self.fingerprint = fingerprint(original) if perfect else None
        network, counterparts = original.network.copy(without_learning)
        self.simulation = simulate_in_place(
            original, network, counterparts, timestep=original.dt, perfect=perfect
        )

    def counts(self, calibration: Calibration | None, duration: float) -> Floats:
        """Run for `duration` ms under a calibration, and return each chip's number of spikes."""
        key = "rehearsal", settings_of(calibration), duration
        return cached(self.fingerprint, key, lambda: self._counts(calibration, duration))

    def _counts(self, calibration: Calibration | None, duration: float) -> Floats:
        simulation = self.simulation
        simulation.mapper.use(calibration)
        simulation.restart(keep_weights=True)
        streams = simulation.device.streams
        streams.trial = 0  # every rehearsal has the same stimuli
        for purpose in (Purpose.SPIKE_SOURCE, Purpose.RELEASE):
            streams.rewind(purpose)
        simulation.run_until(duration)
        packing = simulation.mapper.configuration().layout.packing
        is_neuron = packing.chip_of >= 0
        counts = simulation.spike_counts()[is_neuron]
        return np.bincount(packing.chip_of[is_neuron], counts, packing.n_chips).astype(float)


def rehearse(original: Simulation, tuned: Calibration, knob: dict[str, Floats]) -> Calibration:
    """Trim the biases in `knob` until each chip fires as often as a perfect one, in the network.

    This comes last because a network can magnify the errors that are left. Its mean rate and the
    differences between its chips respond with slopes of their own.
    """
    actual = Rehearsal(original, perfect=False)
    perfect = Rehearsal(original, perfect=True)
    n_chips = tuned.merging.size
    blank = replace(tuned, trims={}, scaling=np.ones_like(tuned.scaling))
    duration = SHORTEST
    goal = perfect.counts(None, duration)
    if 0 < goal.sum() < ENOUGH_SPIKES:
        duration = min(duration * ENOUGH_SPIKES / goal.sum(), LONGEST)
        goal = perfect.counts(None, duration)
    shares = (goal + FEW_SPIKES) / (goal + FEW_SPIKES).sum()

    def errors(counts: Floats) -> tuple[float, Floats]:
        """Return the logarithmic error of the mean rate, and each chip's deviation from it."""
        mean = float(np.log((counts + FEW_SPIKES).sum() / (goal + FEW_SPIKES).sum()))
        return mean, np.log((counts + FEW_SPIKES) / (goal + FEW_SPIKES)) - mean

    def nudged(signs: Floats) -> tuple[float, Floats]:
        return errors(perfect.counts(blank.turned(knob, signs * NUDGE), duration))

    signs = (-1.0) ** np.arange(n_chips)
    mean_slope = max(-nudged(np.ones(n_chips))[0] / NUDGE, 0.5)
    chip_slopes: Floats | float = max(-float(nudged(signs)[1] * signs @ shares) / NUDGE, 1.0)
    trims: Floats = np.zeros(n_chips)
    mean_before, deviations_before = 0.0, trims
    best, least_cost = tuned, np.inf
    for _ in range(MOST_REHEARSALS // 2 if original.contact else MOST_REHEARSALS):
        trial = tuned.turned(knob, trims)
        mean, deviations = errors(actual.counts(trial, duration))
        cost = mean**2 + 0.25 * deviations**2 @ shares
        if cost < least_cost:
            best, least_cost = trial, cost
        if cost < CLOSE_ENOUGH**2:
            break
        if mean * mean_before < 0:  # the last step was too long
            mean_slope *= 1.5
        elif abs(mean) > 0.5 * abs(mean_before) > 0:  # it was too short
            mean_slope /= 1.7
        chip_slopes = chip_slopes * np.where(deviations * deviations_before < 0, 2.0, 0.9)
        step = mean / mean_slope + 0.6 * deviations / chip_slopes
        step = np.clip(step, -LARGEST_STEP, LARGEST_STEP)
        trims = np.clip(trims + step, -LARGEST_TRIM, LARGEST_TRIM)
        mean_before, deviations_before = mean, deviations
    return best
