"""Calibration of hard-wired synapses, which no event from outside can reach."""

import numpy as np

from ..._util.arrays import Floats
from ...mapping.configuration import Configuration
from ...mapping.corrections import Calibration
from .rehearsal import Comparison

# All of these are assumed.
ROUNDS = 4
NUDGE, LARGEST_STEP = 0.15, 0.3  # of the logarithm of a gain
RIDGE = 0.02  # keeps a gain still if the spikes say little about it


def tune_wiring(
    configuration: Configuration, comparison: Comparison, start: Calibration
) -> Calibration:
    """Return `start` with the hard-wired gains that bring the network's rates nearest their goal.

    Each kind of hard-wired synapse has one gain on a chip. These are found by the Gauss-Newton
    method, with the slopes of the perfect chip.
    """
    roles = {c.model.circuit for c in configuration.network.projections if c.size}
    circuits = configuration.chip.circuits
    names = [f"gain_{c.name}" for c in circuits if c.is_wired and c.roles[0] in roles]
    if not names:
        return start
    chip_of, n_chips = configuration.layout.packing.chip_of, start.merging.size
    goal = comparison.goal.sum(axis=0)
    nudged = [comparison.blank.turned({name: 1.0}, np.full(n_chips, NUDGE)) for name in names]
    slopes = np.stack([comparison.on_perfect_chip(x).sum(axis=0) - goal for x in nudged], axis=1)
    best, least, trial = start, np.inf, start
    for _ in range(ROUNDS):
        counts = comparison.on_die(trial)
        if (cost := comparison.cost(counts)) < least:
            best, least = trial, cost
        errors = goal - counts.sum(axis=0)
        steps: Floats = np.zeros((n_chips, len(names)))
        for chip in range(n_chips):
            own = chip_of == chip
            jacobian = slopes[own] / NUDGE
            ridge = RIDGE * (goal[own] @ goal[own] + 1) * np.eye(len(names))
            steps[chip] = np.linalg.solve(jacobian.T @ jacobian + ridge, jacobian.T @ errors[own])
        for name, step in zip(names, steps.T, strict=True):
            trial = trial.turned({name: 1.0}, step.clip(-LARGEST_STEP, LARGEST_STEP))
    return best
