"""Finds the standard form whose biases make the circuit fire most like the model.

The circuit has no subthreshold adaptation, so the form has a = 0. The search moves seven numbers
away from zero, which stands for the model's own values. Each does nearly one thing to the f-I
curve, so a few damped Gauss-Newton steps are enough. They are written out here because each trial
is costly and the trials of one derivative run side by side, which SciPy's solvers cannot use.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ...network.dynamics import Parameters
from .pairs import COARSE_STEP, FINE_STEP, Pair, rheobase_of
from .stimuli import N_STEPS, NOISY_RATES, Stimuli
from .translations import LEAST_RATE
from .trials import Specimen

RHEOBASE, CAPACITANCE, ADAPTATION, TAU_W, SLOPE, RESET, REFRACTORY = range(7)
# All of these were chosen on random cells. The arrays have an element for each of the seven.
LOWEST = np.array([-0.9, -2.5, -1.0, -2.5, -2.5, -1.5, -1.0])
HIGHEST = np.array([0.5, 1.5, 6.0, 1.5, 1.0, 1.0, 1.5])
NUDGES = np.array([-0.04, -0.15, 0.15, -0.3, -0.3, 0.15, 0.12])  # for the derivatives
# What a change of 1 costs, as an error of rate. It keeps all that the rates leave open as it was.
RELUCTANCE = np.array([0.03, 0.08, 0.02, 0.02, 0.04, 0.05, 0.06])
# Beside 1 for a steady rate:
EARLY_WEIGHT, NOISY_WEIGHT, SILENCE_WEIGHT, BURST_WEIGHT = 0.15, 0.85, 0.3, 0.6
# Weighted errors. Below the first, no step is taken, and below the second no further derivative.
GOOD_ENOUGH, FAIR, OUTLIER, HARD = 0.025, 0.045, 0.15, 0.3
PROMISED = 0.08  # above it, some rate may be over 10% off, and it is worth searching further
SCATTER = np.random.RandomState(0).standard_normal((6, 4, len(NUDGES)))  # by round and trial
# Weaker feedback, lower resets and longer refractory periods, which all take bursts apart.
FAR_STARTS = np.array([
    [-0.1, 0.0, adaptation, 0.0, slope, reset, refractory]
    for adaptation in (0.0, 0.6) for slope in (-0.7, -1.7)
    for reset, refractory in ((-0.7, 0.0), (-0.7, 0.5), (-0.3, 0.25))
])  # fmt: skip
MOST_ROUNDS, MOST_STEPS = 4, 4  # of derivatives, and of steps along each
EARLY = (30.0, 100.0, 300.0)  # ms after the onset, at which the spikes so far are compared
REFRACTORY_UNIT = 5.0  # ms


class Response(NamedTuple):
    """What a cell did under the stimuli. For several variants, each array has a further axis."""

    steady: Floats  # Hz under each constant current
    noisy: Floats  # Hz under each fluctuating one
    early: Floats  # spikes so far, by constant current and time of EARLY
    irregularity: Floats  # of the steady firing, by constant current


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
        """Return the numbers that would cost least, if the errors followed `slopes`."""
        weights = np.sqrt(OUTLIER / np.hypot(OUTLIER, self.errors))
        brakes = damping / np.abs(NUDGES[free])
        matrix = np.vstack([weights[:, None] * slopes, np.diag(RELUCTANCE[free]), np.diag(brakes)])
        excess = np.concatenate([weights * self.errors, (RELUCTANCE * self.x)[free], 0 * brakes])
        moved = self.x.copy()
        moved[free] -= np.linalg.lstsq(matrix, excess, rcond=None)[0]
        return allowed(moved)


def allowed(x: Floats) -> Floats:
    """Return the numbers within their bounds, and rounded so that no library's last bits count."""
    return np.asarray(np.round(np.clip(x, LOWEST, HIGHEST), 3), float)


def relative(values: Floats, wanted: Floats, least: float) -> Floats:
    """Return about values / wanted - 1, but growing only slowly where that is large."""
    base = 0.5 * wanted + least
    return np.asarray(1.5 * np.log((values + base) / (wanted + base)))


class Search:
    """The search for one kind of cell. `goal` is the model's response."""

    def __init__(self, pair: Pair, stimuli: Stimuli):
        self.pair, self.stimuli = pair, stimuli
        self.currents = stimuli.currents()
        self.goal = Response(*(x[0] for x in self.responses(pair.as_model(), FINE_STEP)))
        # The leak is the one that leaves the threshold where it is, if any does.
        p = pair.kind.firing_form(pair.standard)
        per_leak = float(rheobase_of({**p, "a": np.zeros(1)})[0]) / pair.leak  # mV
        self.leak = pair.steady_leak
        if per_leak > 0.2 * pair.span:
            self.leak = float(np.clip(stimuli.rheobase / per_leak, 0.5 * self.leak, 2 * self.leak))

    def standard_form(self, rows: Floats) -> Parameters:
        """Return the standard forms for these rows of seven numbers."""
        pair, p, x = self.pair, self.pair.standard, rows.T
        cm = p["cm"] * np.exp(x[CAPACITANCE])
        longer = COARSE_STEP * np.rint(x[REFRACTORY] * REFRACTORY_UNIT / COARSE_STEP)
        refractory = np.maximum(p["tau_refrac"] + longer, np.minimum(p["tau_refrac"], FINE_STEP))
        form = {**p, "cm": cm, "tau_m": cm / self.leak, "tau_refrac": refractory}
        if pair.kind.adapts:
            charge = np.maximum(p["b"] * p["tau_w"], 0.0)  # pC that a spike takes away
            charge = np.maximum(charge + x[ADAPTATION] * (charge + p["cm"] * pair.span), 0.0)
            longest = max(pair.tau_w, 0.4 * self.stimuli.timing.settling)  # or it would not settle
            tau_w = np.minimum(p["tau_w"] * np.exp(x[TAU_W]), longest)
            form |= {"a": np.zeros(1), "b": charge / tau_w, "tau_w": tau_w}
            form["delta_T"] = p["delta_T"] * np.exp(x[SLOPE])
        wanted = self.stimuli.rheobase + x[RHEOBASE] * self.stimuli.scale
        shift = (wanted - rheobase_of(pair.kind.firing_form(form))) / self.leak  # mV
        form |= {name: form[name] + shift for name in ("v_thresh", "v_spike") if name in form}
        highest_reset = pair.kind.spike_level(form) - 0.1 * pair.span
        form["v_reset"] = np.minimum(p["v_reset"] + x[RESET] * pair.span, highest_reset)
        return form

    def responses(self, specimen: Specimen, timestep: float) -> Response:
        """Return what each variant does under the stimuli."""
        timing = self.stimuli.timing
        trains = timing.run(specimen, self.currents, timestep)
        steady = trains.rates_after(timing.settling)[0][:, :N_STEPS]
        early = trains.counts_until(EARLY)[:, 2:N_STEPS:2]
        irregularity = trains.irregularity(timing.settling)[:, 1:N_STEPS]
        return Response(steady, timing.noisy_rates(trains), early, irregularity=irregularity)

    def errors(self, found: Response) -> Floats:
        """Return a row of weighted errors for each variant."""
        goal = self.goal
        steady = relative(found.steady[:, 1:], goal.steady[1:], 0.01)
        noisy = relative(found.noisy, goal.noisy, 1.0)
        silence = (found.steady[:, :1] - goal.steady[0]) / (goal.steady[1] + 10.0)
        early = relative(found.early, goal.early, 1.0).reshape(len(steady), -1)
        bursts = (found.irregularity - goal.irregularity).mean(axis=1, keepdims=True)
        others = [SILENCE_WEIGHT * silence, EARLY_WEIGHT * early, BURST_WEIGHT * bursts]
        return np.hstack([steady, NOISY_WEIGHT * noisy, *others])

    def evaluate(self, rows: Floats) -> list[Candidate]:
        """Simulate the circuit with each row of numbers."""
        circuits = self.pair.as_circuit(self.standard_form(rows), len(rows), COARSE_STEP)
        found = self.responses(circuits, COARSE_STEP)
        return [
            Candidate(x, errors, Response(*(values[k] for values in found)))
            for k, (x, errors) in enumerate(zip(rows, self.errors(found), strict=True))
        ]

    def free_numbers(self, *, is_hard: bool) -> list[int]:
        """Return which numbers may move. Only a hard case gets adaptation that its model lacks."""
        p, free = self.pair.standard, [RHEOBASE, CAPACITANCE]
        if self.pair.kind.adapts and (is_hard or p["b"][0] > 0):
            free += [ADAPTATION, TAU_W]
        if self.pair.kind.adapts and p["delta_T"][0] > 0:
            free += [SLOPE]
        return [*free, RESET, REFRACTORY] if is_hard else free

    def other_starts(self) -> Floats:
        """Return where else to start, for a case in which the model's own values are far off."""
        pair, p = self.pair, self.pair.standard
        to_rest = min(float(p["v_rest"][0] - p["v_reset"][0]) / pair.span, 0.0)
        starts = np.zeros((5, len(NUDGES)))
        starts[2:, RESET] = [0.5 * to_rest, to_rest, to_rest - 0.4]
        if pair.kind.adapts and pair.steady_leak >= pair.leak:  # spikes stand in for `a`
            starts[:, ADAPTATION] = [1.0, 0.6, 0.0, 0.0, 0.3]
            starts[1, [SLOPE, RESET]] = -1.0, -0.4
        else:
            starts[:2, RHEOBASE], starts[:2, CAPACITANCE] = [0.3, -0.3], [-0.3, 0.3]
        return allowed(starts)

    def improved(self, start: Candidate, free: list[int]) -> Candidate:
        """Take the derivatives at a candidate, and return the best that steps along them find."""
        nudged = self.evaluate(start.x + np.diag(NUDGES)[free])
        slopes = np.transpose([each.errors - start.errors for each in nudged]) / NUDGES[free]
        best, damping = start, 0.003
        for _ in range(MOST_STEPS):
            x = best.step(slopes, free, damping)
            moved = (x - best.x)[free]
            if best.worst < GOOD_ENOUGH or not moved.any():
                break
            (found,) = self.evaluate(x[None])
            # Broyden's (1965) update: the derivatives learn from each step that was tried.
            slopes += np.outer(found.errors - best.errors - slopes @ moved, moved) / (moved @ moved)
            has_stalled = found.cost() > 0.7 * best.cost()
            if found.cost() < best.cost():
                best = found
            else:
                damping *= 3
            if has_stalled and best.worst < FAIR:
                break
        return min([best, *nudged], key=Candidate.cost)

    def shortfall(self, candidate: Candidate) -> float:
        """Return a cost that is ruled by the largest errors of the steady rates."""
        found, goal = candidate.response, self.goal
        steady = (found.steady - goal.steady)[1:] / np.maximum(goal.steady[1:], LEAST_RATE)
        # Where a large `a` lets noise fire the model slowly, no circuit follows. It must not rule.
        noisy = (found.noisy - goal.noisy) / (goal.noisy + NOISY_RATES[0])
        errors = np.concatenate([steady, np.clip(noisy, -OUTLIER, OUTLIER) * NOISY_WEIGHT])
        bursts = 0.5 * abs(candidate.errors[-1])
        return float(np.linalg.norm(errors, 6) + 0.3 * np.sqrt(candidate.cost()) + bursts)

    def polished(self, best: Candidate) -> Candidate:
        """Return the best that a few rounds of scattered trials find around a candidate.

        Where the f-I curve has steps, as at the onset of firing or in bursts, derivatives mislead.
        """
        free, spread = self.free_numbers(is_hard=True), 0.7
        for draws in SCATTER:
            moves = np.zeros((len(draws), len(NUDGES)))
            moves[:, free] = spread * (draws * NUDGES)[:, free]
            tried = self.evaluate(allowed(best.x + np.vstack([moves, -moves])))
            before, best = best, min([best, *tried], key=self.shortfall)
            if best.worst < PROMISED:
                break
            spread *= 0.6 if best is before else 1.1
        return best

    def descended(self, best: Candidate, *, is_hard: bool) -> Candidate:
        """Return the best that rounds of derivatives and steps find from a start."""
        for n_done in range(MOST_ROUNDS):
            if best.worst < (FAIR if n_done else GOOD_ENOUGH):
                break
            before, best = best, self.improved(best, self.free_numbers(is_hard=is_hard))
            if best.cost() > 0.85 * before.cost():  # it has nearly stopped getting better
                if is_hard:
                    break
                is_hard = True
        return self.polished(best) if best.worst > PROMISED else best

    def best(self) -> tuple[Parameters, Response]:
        """Return the best standard form that was found, and its response."""
        (best,) = self.evaluate(np.zeros((1, len(NUDGES))))
        is_hard = best.worst > HARD
        if is_hard:
            best = min([best, *self.evaluate(self.other_starts())], key=Candidate.cost)
        best = self.descended(best, is_hard=is_hard)
        if self.pair.kind.adapts and best.worst > OUTLIER:  # perhaps a local minimum
            far = min(self.evaluate(allowed(FAR_STARTS)), key=Candidate.cost)
            best = min([best, self.descended(far, is_hard=True)], key=self.shortfall)
        return self.standard_form(best.x[None]), best.response
