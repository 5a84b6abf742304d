"""Finds the standard form whose biases make the circuit fire most like the model.

The circuit has no subthreshold adaptation, so the form has a = 0. The search moves seven numbers
away from the model's own values, by damped Gauss-Newton steps. They are chosen so that each does
nearly one thing to the f-I curve.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ...network.dynamics import Parameters
from . import trials
from .pairs import COARSE_STEP, Pair, rheobase_of
from .stimuli import N_STEPS, Stimuli
from .trials import Specimen

RHEOBASE, CAPACITANCE, ADAPTATION, TAU_W, SLOPE, RESET, REFRACTORY = range(7)
LOWEST = np.array([-0.9, -2.5, -1.0, -2.5, -2.0, -1.0, -1.0])
HIGHEST = np.array([0.5, 1.5, 6.0, 1.0, 1.0, 1.0, 1.5])
NUDGES = np.array([-0.04, -0.15, 0.15, -0.3, -0.3, 0.15, 0.12])  # for the derivatives
# What a change of 1 costs, as an error of rate. It keeps all that the rates leave open as it was.
RELUCTANCE = np.array([0.03, 0.08, 0.02, 0.02, 0.04, 0.04, 0.06])
LONGEST_TAU_W = 1400.0  # ms; a longer one would take a bias near the dark current
EARLY = (30.0, 100.0, 300.0)  # ms after the onset, at which the spikes so far are compared
EARLY_WEIGHT, NOISY_WEIGHT, SILENCE_WEIGHT = 0.15, 0.6, 0.3
GOOD_ENOUGH = 0.025
HARD, OUTLIER = 0.3, 0.15
MOST_ROUNDS, MOST_STEPS = 4, 4


class Response(NamedTuple):
    """What each variant did under the stimuli."""

    steady: Floats  # Hz under each constant current
    noisy: Floats  # Hz under each fluctuating one
    early: Floats  # spikes so far, by constant current and time of EARLY


class Candidate(NamedTuple):
    """Seven numbers, and how the circuit does with them."""

    x: Floats
    errors: Floats
    response: Response

    @property
    def worst(self) -> float:
        return float(np.abs(self.errors).max())

    def cost(self) -> float:
        """Return the sum of squares, in which an error beyond OUTLIER counts only by its size."""
        softened = 2 * OUTLIER * (np.hypot(OUTLIER, self.errors) - OUTLIER)
        return float(softened.sum() + np.sum((RELUCTANCE * self.x) ** 2))

    def step(self, slopes: Floats, free: list[int], damping: float) -> Floats:
        """Return the numbers that would have the least cost, if the errors followed `slopes`."""
        weights = np.sqrt(OUTLIER / np.hypot(OUTLIER, self.errors))
        matrix = [weights[:, None] * slopes, np.diag(RELUCTANCE[free]), np.diag(0.15 * damping / np.abs(NUDGES[free]))]
        wanted = [weights * self.errors, (RELUCTANCE * self.x)[free], np.zeros(len(free))]
        moved = self.x.copy()
        moved[free] -= np.linalg.lstsq(np.vstack(matrix), np.concatenate(wanted), rcond=None)[0]
        return np.round(np.clip(moved, LOWEST, HIGHEST), 3)  # whatever the library's last bits


class Search:
    """The search for one kind of cell."""

    def __init__(self, pair: Pair, stimuli: Stimuli):
        self.pair, self.stimuli = pair, stimuli
        self.currents = stimuli.currents()
        self.goal = self.response(pair.as_model())
        # The leak is the one that leaves the threshold where it is, so that conductances keep
        # their driving force.
        p = pair.kind.firing_form(pair.standard)
        per_leak = float(rheobase_of({**p, "a": np.zeros(1)})[0]) / pair.leak
        self.leak = pair.steady_leak
        if per_leak > 0.2 * pair.span:
            self.leak = float(np.clip(stimuli.rheobase / per_leak, 0.5 * self.leak, 2 * self.leak))

    def standard_form(self, x: Floats) -> Parameters:
        """Return the standard forms for these rows of seven numbers."""
        pair, p, x = self.pair, self.pair.standard, x.T
        cm = p["cm"] * np.exp(x[CAPACITANCE])
        longer = COARSE_STEP * np.rint(x[REFRACTORY] * 5.0 / COARSE_STEP)  # ms, in whole steps
        form = {
            **p,
            "cm": cm,
            "tau_m": cm / self.leak,
            "tau_refrac": np.maximum(p["tau_refrac"] + longer, np.minimum(p["tau_refrac"], 0.1)),
        }
        if pair.kind.adapts:
            charge = np.maximum(p["b"] * p["tau_w"], 0.0)  # pC that a spike takes away
            charge = np.maximum(charge + x[ADAPTATION] * (charge + p["cm"] * pair.span), 0.0)
            tau_w = np.minimum(p["tau_w"] * np.exp(x[TAU_W]), max(pair.tau_w, LONGEST_TAU_W))
            form |= {"a": np.zeros(1), "b": charge / tau_w, "tau_w": tau_w}
            form["delta_T"] = p["delta_T"] * np.exp(x[SLOPE])
        wanted = self.stimuli.rheobase + x[RHEOBASE] * self.stimuli.scale
        shift = (wanted - rheobase_of(pair.kind.firing_form(form))) / self.leak  # mV
        form |= {name: form[name] + shift for name in ("v_thresh", "v_spike") if name in form}
        highest_reset = pair.kind.spike_level(form) - 0.1 * pair.span
        form["v_reset"] = np.minimum(p["v_reset"] + x[RESET] * pair.span, highest_reset)
        return form

    def response(self, specimen: Specimen) -> Response:
        timing = self.stimuli.timing
        trains = trials.run(specimen, self.currents, self.pair.fitting_step)
        steady = trains.rates_after(timing.settling)[0][:, :N_STEPS]
        return Response(steady, timing.noisy_rates(trains), trains.counts_until(EARLY)[:, 1:N_STEPS])

    def errors(self, found: Response) -> Floats:
        """Return the weighted errors of each variant. Those of steady rates come first."""
        goal = self.goal

        def relative(values: Floats, wanted: Floats, least: float) -> Floats:
            """Return about values / wanted - 1, but growing only slowly where that is large."""
            base = 0.5 * wanted + least
            return np.asarray(1.5 * np.log((values + base) / (wanted + base)))

        steady = relative(found.steady[:, 1:], goal.steady[:, 1:], 0.01)
        noisy = relative(found.noisy, goal.noisy, 1.0)
        silence = (found.steady[:, :1] - goal.steady[:, :1]) / (goal.steady[:, 1:2] + 10.0)
        early = relative(found.early, goal.early, 1.0)[:, 1::2].reshape(len(steady), -1)
        return np.hstack(
            [steady, NOISY_WEIGHT * noisy, SILENCE_WEIGHT * silence, EARLY_WEIGHT * early]
        )

    def free_numbers(self, *, is_hard: bool) -> list[int]:
        """Return which numbers may move. Only a hard case gets adaptation that its model lacks."""
        p, free = self.pair.standard, [RHEOBASE, CAPACITANCE]
        if self.pair.kind.adapts and (is_hard or p["b"][0] > 0):
            free += [ADAPTATION, TAU_W]
        if self.pair.kind.adapts and p["delta_T"][0] > 0:
            free += [SLOPE]
        return [*free, RESET, REFRACTORY] if is_hard else free

    def starts(self) -> Floats:
        """Return other places to start from, for a case in which the model's own values are bad."""
        p = self.pair.standard
        to_rest = float(p["v_rest"][0] - p["v_reset"][0]) / self.pair.span
        starts = np.zeros((5, len(NUDGES)))
        starts[:, RESET] = min(to_rest, 0.0) * np.array([0, 0, 0.5, 1, 1]) - [0, 0.4, 0, 0, 0.4]
        starts[:, ADAPTATION] = [1.0, 0.6, 0.0, 0.0, 0.3]
        starts[:, SLOPE] = [0, -1, 0, 0, 0]
        return np.round(np.clip(starts, LOWEST, HIGHEST), 3)

    def evaluate(self, rows: Floats) -> list[Candidate]:
        found = self.response(self.pair.as_circuit(self.standard_form(rows), len(rows)))
        self.evals += len(rows)
        return [
            Candidate(x, errors, Response(*(values[k] for values in found)))
            for k, (x, errors) in enumerate(zip(rows, self.errors(found), strict=True))
        ]

    def best(self) -> tuple[Parameters, Response]:
        """Return the best standard form that was found, and its response."""
        self.evals = 0
        (best,) = self.evaluate(np.zeros((1, len(NUDGES))))
        is_hard = best.worst > HARD
        if is_hard:
            best = min([best, *self.evaluate(self.starts())], key=Candidate.cost)
        for _ in range(MOST_ROUNDS):
            if best.worst < GOOD_ENOUGH:
                break
            before, best = best, self.improved(best, self.free_numbers(is_hard=is_hard))
            if best.cost() > 0.85 * before.cost():
                if is_hard or best.worst < 2 * GOOD_ENOUGH:
                    break
                is_hard = True
        self.x = best.x
        return self.standard_form(best.x[None]), best.response

    def improved(self, start: Candidate, free: list[int]) -> Candidate:
        """Take the derivatives at a candidate, and return the best that steps along them find."""
        nudged = self.evaluate(start.x + np.diag(NUDGES)[free])
        slopes = np.transpose([each.errors - start.errors for each in nudged]) / NUDGES[free]
        best, damping = start, 0.02
        for _ in range(MOST_STEPS):
            (found,) = self.evaluate(best.step(slopes, free, damping)[None])
            moved = (found.x - best.x)[free]
            if not moved.any():
                break
            # Broyden's update: the derivatives learn from each step that was tried.
            slopes += np.outer(found.errors - best.errors - slopes @ moved, moved) / (moved @ moved)
            if found.cost() < best.cost():
                best = found
            else:
                damping *= 3
            if best.worst < GOOD_ENOUGH:
                break
        return min([best, *nudged], key=Candidate.cost)
