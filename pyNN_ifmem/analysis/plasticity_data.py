"""Two classic sets of plasticity experiments, and how well a timing rule explains them.

CORTEX is from Sjöström, Turrigiano & Nelson (2001), and HIPPOCAMPUS from Wang, Gerkin, Nauen & Bi
(2005), both as tabulated by Pfister & Gerstner (2006). Times are in ms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats
from ..standardmodels.plasticity import TimingRule

REPETITIONS = 60


class Experiment(NamedTuple):
    """One pattern of spikes, repeated at a frequency in Hz; the measured change and its SEM."""

    pre: tuple[float, ...]
    post: tuple[float, ...]
    frequency: float = 1.0
    change: float = np.nan
    error: float = np.nan

    def trains(self) -> tuple[Floats, Floats]:
        """Return the presynaptic and the postsynaptic spike times, in ms."""
        starts = np.arange(REPETITIONS)[:, None] * 1000 / self.frequency
        return (starts + self.pre).ravel(), (starts + self.post).ravel()


def quadruplet(interval: float, change: float = np.nan, error: float = np.nan) -> Experiment:
    """Return a post-pre pair, and a pre-post pair `interval` later; each pair is 5 ms wide."""
    return Experiment((2.5, interval - 2.5), (-2.5, interval + 2.5), change=change, error=error)


CORTEX = tuple(
    Experiment((0.0,), (lag,), frequency, change=change, error=error)
    for lag, rows in (
        (10.0, ((-0.04, 0.05), (0.14, 0.10), (0.29, 0.14), (0.53, 0.11), (0.56, 0.26))),
        (-10.0, ((-0.29, 0.08), (-0.41, 0.11), (-0.34, 0.10), (0.56, 0.32), (0.75, 0.19))),
    )
    for frequency, (change, error) in zip((0.1, 10.0, 20.0, 40.0, 50.0), rows, strict=True)
)

HIPPOCAMPUS = (
    Experiment((0,), (10,), change=0.25, error=0.05),
    Experiment((0,), (-10,), change=-0.17, error=0.05),
    quadruplet(-88.5, -0.003, 0.03),
    quadruplet(20.0, 0.21, 0.04),
    quadruplet(83.7, 0.06, 0.04),
    Experiment((-5, 5), (0,), change=-0.01, error=0.04),
    Experiment((-10, 10), (0,), change=0.03, error=0.04),
    Experiment((-15, 5), (0,), change=0.01, error=0.03),
    Experiment((-5, 15), (0,), change=0.24, error=0.06),
    Experiment((0,), (-5, 5), change=0.33, error=0.04),
    Experiment((0,), (-10, 10), change=0.34, error=0.04),
    Experiment((0,), (-5, 15), change=0.22, error=0.08),
    Experiment((0,), (-15, 5), change=0.29, error=0.05),
)


def predict(rule: TimingRule, experiments: Sequence[Experiment]) -> Floats:
    """Return the rule's total weight change in each experiment."""
    return rule._weight_changes([experiment.trains() for experiment in experiments])


def nmse(rule: TimingRule, experiments: Sequence[Experiment]) -> float:
    """Return the mean squared error, with each error in units of its measurement's SEM."""
    measured, errors = np.array([(e.change, e.error) for e in experiments]).T
    return float(np.mean(((predict(rule, experiments) - measured) / errors) ** 2))
