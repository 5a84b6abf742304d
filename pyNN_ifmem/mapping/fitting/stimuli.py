"""The currents under which a model and its circuit are compared."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..._util.arrays import Floats
from . import trials
from .pairs import FINE_STEP, Pair, rheobase_of
from .trials import Specimen, Trains

LOWEST_RATE, HIGHEST_RATE = 3.0, 150.0  # Hz
JUST_ABOVE, JUST_BELOW = 0.05, 0.1  # rheobase, as shares of it
N_STEPS = 8  # constant currents, of which the first is just below rheobase
N_SEARCHED = 16
# The fluctuations are assumed. Their deviation in v is a quarter of the way to a spike.
NOISE_DEPTH = 0.25
# The ms for which a value of a current holds, and for which the fluctuations are correlated.
COLOURED, WHITE = (2.0, 2.0), (0.4, 0.2)  # the second is for cells with delta synapses
# The rates, in Hz, that fluctuating currents aim at, and the waveforms that each one is given.
NOISY_RATES, N_WAVEFORMS = (8.0, 20.0, 55.0, 130.0), (8, 4, 2, 2)
LONGEST_SETTLING, LONGEST_WINDOW = 6000.0, 2000.0  # ms
SHORTEST_SETTLING, SHORTEST_WINDOW = 200.0, 1500.0


@cache
def waveforms(hold: float, correlation_time: float) -> Floats:
    """Return Ornstein-Uhlenbeck noise of unit variance, by time and waveform. It never changes."""
    shape = round((LONGEST_SETTLING + LONGEST_WINDOW) / hold), sum(N_WAVEFORMS)
    noise = np.random.RandomState(0).standard_normal(shape)  # the one stream that NumPy freezes
    kept = np.exp(-hold / correlation_time)
    for k in range(1, len(noise)):
        noise[k] = kept * noise[k - 1] + np.sqrt(1 - kept**2) * noise[k]
    return noise


@dataclass(frozen=True)
class Timing:
    """Each current is switched on at rest, and rates are taken after `settling` ms."""

    settling: float
    window: float
    hold: float
    noise_time: float

    @classmethod
    def of(cls, pair: Pair) -> "Timing":
        slowest = 3 * max(pair.tau_w, float(pair.standard["tau_m"][0]))
        settling = np.clip(slowest, SHORTEST_SETTLING, LONGEST_SETTLING)
        window = np.clip(slowest, SHORTEST_WINDOW, LONGEST_WINDOW)
        return cls(float(settling), float(window), *(WHITE if pair.has_jumps else COLOURED))

    def run(self, specimen: Specimen, currents: Floats, timestep: float) -> Trains:
        return trials.run(specimen, currents, timestep, hold=self.hold)

    @property
    def n_values(self) -> int:
        """How many values of a current a trial takes."""
        return round((self.settling + self.window) / self.hold)

    def constant(self, currents: Floats) -> Floats:
        return np.tile(currents, (self.n_values, 1))

    def fluctuating(self, means: Floats, deviation: float, correlation_time: float) -> Floats:
        noise = waveforms(self.hold, correlation_time)[: self.n_values]
        return np.repeat(means, N_WAVEFORMS) + deviation * noise

    def noisy_rates(self, trains: Trains) -> Floats:
        """Return each variant's rate at each mean of fluctuating(), whose currents came last."""
        rates = trains.rates_after(self.settling)[1][:, -sum(N_WAVEFORMS) :]
        return np.add.reduceat(rates, np.cumsum([0, *N_WAVEFORMS[:-1]]), axis=1) / N_WAVEFORMS


@dataclass(frozen=True)
class Stimuli:
    """The currents for one model, in nA."""

    timing: Timing
    rheobase: float
    scale: float  # the rheobase, or a typical current if that is near zero or below
    steps: Floats  # N_STEPS constant currents
    means: Floats  # of the fluctuating ones
    deviation: float

    def currents(self) -> Floats:
        """Return the constant and then the fluctuating currents, by time and current."""
        noisy = self.timing.fluctuating(self.means, self.deviation, self.timing.noise_time)
        return np.hstack([self.timing.constant(self.steps), noisy])


def choose_stimuli(pair: Pair) -> Stimuli | None:
    """Find the model's rheobase and f-I curve, and spread currents along it, if it fires."""
    p, timing, model = pair.standard, Timing.of(pair), pair.as_model()

    tau = min(float(p["tau_m"][0]), 100.0)  # ms; with hardly any leak, a cell forgets at spikes
    way = pair.span + float(p.get("delta_T", [0.0])[0])  # mV, to where a spike begins
    deviation = NOISE_DEPTH * way * p["cm"][0] / tau * np.sqrt(1 + tau / timing.noise_time)
    estimate = float(rheobase_of(pair.kind.firing_form(p))[0])
    least_scale = pair.span * max(0.25 * pair.steady_leak, float(p["cm"][0]) / 500.0)
    scale = max(estimate, least_scale)
    # A spike takes about the membrane's charge, and that of the adaptation current that follows.
    charge = float(p["cm"][0]) * pair.span + max(float(p.get("b", [0])[0]), 0) * pair.tau_w  # pC
    reach = 4 * (scale + charge * HIGHEST_RATE / 1000)
    above = np.geomspace(0.02 * scale, reach, N_SEARCHED - 4)
    currents = estimate + np.concatenate([scale * np.array([-4.0, -1.0, -0.4, -0.1]), above])
    trains = timing.run(model, timing.constant(currents), FINE_STEP)
    (rates,), _ = trains.rates_after(timing.settling)
    fires = rates >= LOWEST_RATE
    if not fires.any():
        return None
    silent, firing = max(int((rates > 0).argmax()) - 1, 0), max(int(fires.argmax()), 1)
    finer = np.linspace(currents[silent], currents[firing], N_SEARCHED + 2)[1:-1]
    # With a large `a`, noise reaches threshold from much further below.
    weak = finer.mean() + NOISE_DEPTH * pair.span * pair.steady_leak * np.linspace(-2, 0.3, 8)
    noise = waveforms(timing.hold, timing.noise_time)[: timing.n_values, : weak.size]
    noisy = weak + deviation * noise
    _, (weak_rates,) = timing.run(model, noisy, FINE_STEP).rates_after(timing.settling)
    patient = timing
    if pair.steady_leak > 1.5 * pair.leak:  # near its onset, such a cell fires long and then stops
        patient = replace(timing, settling=2 * timing.settling + timing.window)
    trains = patient.run(model, patient.constant(finer), FINE_STEP)
    (finer_rates,), _ = trains.rates_after(patient.settling)
    if not finer_rates.any() and firing + 1 < rates.size:  # the coarse search was misled too
        rates[firing] = 0.0
    currents = np.concatenate([currents[: silent + 1], finer, currents[firing:]])
    rates = np.concatenate([0 * rates[: silent + 1], finer_rates, rates[firing:]])
    onset = int((rates > 0).argmax())
    rheobase = float(currents[max(onset - 1, 0) : onset + 1].mean())
    if rates[onset] < 2 * LOWEST_RATE and not pair.kind.has_own_equation:
        rheobase = min(rheobase, estimate)  # firing that is too slow for the trials to see
    scale = max(rheobase, least_scale)
    currents, rates = currents[onset:], np.maximum.accumulate(rates[onset:])
    lowest = max(rheobase + JUST_ABOVE * scale, currents[(rates >= LOWEST_RATE).argmax()])
    highest = np.interp(min(HIGHEST_RATE, 0.9 * rates[-1]), rates, currents)
    highest = max(highest, lowest + 0.5 * scale)
    steps = lowest + (highest - lowest) * np.linspace(0, 1, N_STEPS - 1) ** 2.5
    means = np.minimum(np.interp(NOISY_RATES, rates, currents), highest)
    if weak_rates.max() > NOISY_RATES[0]:
        means[0] = np.interp(NOISY_RATES[0], np.maximum.accumulate(weak_rates), weak)
    steps = np.concatenate([[rheobase - JUST_BELOW * scale], steps])
    return Stimuli(timing, rheobase, scale, steps=steps, means=means, deviation=float(deviation))
