"""Synapses that come and go (Bamford et al. 2010, Bogdan et al. 2018), by sPyNNaker's names."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from pyNN import errors

from .._util.arrays import Floats, Ints
from .._util.units import WEIGHT_UNITS, milliseconds, plain
from .plasticity import STDPMechanism
from .synapses import StaticSynapse

LEAST_CHANCE = 1 / 65535  # SpiNNaker's table of chances has 16 bits


def wrapped(offsets: Ints, size: int) -> Ints:
    """Return offsets along a ring of this size, which go the other way round if that is shorter."""
    return np.where(np.abs(offsets) > size // 2, np.abs(offsets) - size, offsets)


def require_within(owner: object, names: str, low: float, *, high: float = np.inf) -> None:
    """Raise an error unless these attributes are finite numbers from `low` to `high`."""
    for name in names.split():
        values = np.asarray(getattr(owner, name))
        is_number = values.dtype.kind in "iuf" and np.isfinite(values).all()
        if not (is_number and ((values >= low) & (values <= high)).all()):
            raise errors.InvalidParameterValueError(
                f"{type(owner).__name__}: {name} is {values}. Give it from {low:g} to {high:g}."
            )


@dataclass(frozen=True)
class RandomSelection:
    """Any presynaptic cell is as likely a partner for a new synapse as any other."""


@dataclass(frozen=True)
class LastNeuronSelection:
    """The partner for a new synapse is a cell that fired in the step before the attempt.

    As on SpiNNaker, odd and even steps each have a buffer for their first `spike_buffer_size`
    spikes, and a step without spikes leaves its buffer as it was.
    """

    spike_buffer_size: int = 64

    def __post_init__(self) -> None:
        require_within(self, "spike_buffer_size", 1)


@dataclass(frozen=True)
class DistanceDependentFormation:
    """A synapse forms with a chance that falls as a Gaussian of the distance on a torus.

    The lateral values hold where a projection begins and ends on the same cells. As on
    SpiNNaker, cell i lies at (i // grid[0], i % grid[1]), or in one line if grid[0] is 1.
    """

    grid: Any = (16, 16)
    p_form_forward: float = 0.16
    sigma_form_forward: float = 2.5
    p_form_lateral: float = 1.0
    sigma_form_lateral: float = 1.0

    def __post_init__(self) -> None:
        require_within(self, "grid", 1)
        require_within(self, "p_form_forward p_form_lateral", 0, high=1)
        require_within(self, "sigma_form_forward sigma_form_lateral", 1e-9)
        if np.shape(self.grid) != (2,):
            raise errors.InvalidParameterValueError(f"grid is {self.grid}. Give (rows, columns).")

    def chances(self, pre: Ints, post: Ints, *, is_lateral: bool) -> Floats:
        """Return the chance that a synapse forms between each of these pairs of indices."""
        squared = self._down(pre, post) ** 2 + self._across(pre, post) ** 2
        peak = self.p_form_lateral if is_lateral else self.p_form_forward
        sigma = self.sigma_form_lateral if is_lateral else self.sigma_form_forward
        chances = peak * np.exp(-squared / (2 * sigma**2))
        return np.where(chances < LEAST_CHANCE, 0.0, chances)

    def _down(self, pre: Ints, post: Ints) -> Ints:
        rows = int(self.grid[0])
        return wrapped(pre // rows - post // rows, rows) if rows > 1 else np.zeros_like(pre)

    def _across(self, pre: Ints, post: Ints) -> Ints:
        columns = int(self.grid[1])
        return wrapped(pre % columns - post % columns, columns)


@dataclass(frozen=True)
class RandomByWeightElimination:
    """A synapse goes with one chance if its weight is weaker than `threshold`, or else another."""

    threshold: float
    prob_elim_depressed: float = 0.0245
    prob_elim_potentiated: float = 1.36e-4

    def __post_init__(self) -> None:
        require_within(self, "threshold", -np.inf)
        require_within(self, "prob_elim_depressed prob_elim_potentiated", 0, high=1)


@dataclass(frozen=True)
class Rewiring:
    """The rules and numbers of a structural mechanism."""

    partner_selection: RandomSelection | LastNeuronSelection
    formation: DistanceDependentFormation
    elimination: RandomByWeightElimination
    f_rew: float  # Hz
    initial_weight: Any
    initial_delay: Any  # ms, or the two ends of a range
    s_max: int
    with_replacement: bool
    seed: int | None
    period: float | None  # ms

    def __post_init__(self) -> None:
        for name, kinds in (
            ("partner_selection", (RandomSelection, LastNeuronSelection)),
            ("formation", (DistanceDependentFormation,)),
            ("elimination", (RandomByWeightElimination,)),
        ):
            if not isinstance(getattr(self, name), kinds):
                raise errors.InvalidModelError(
                    f"{name} is {getattr(self, name)!r}. Give a {kinds[0].__name__}()."
                )
        require_within(self, "f_rew initial_delay", 0)
        if self.period is not None:
            require_within(self, "period", 0)
        require_within(self, "s_max", 1)
        if self.seed is not None:
            require_within(self, "seed", 0)
        if np.ndim(self.initial_weight) or np.shape(self.initial_delay) not in ((), (2,)):
            raise errors.InvalidParameterValueError(
                "Give one initial_weight, and one initial_delay or the two ends of a range."
            )


class StructuralMechanism:
    """What the two mechanisms share."""

    rewiring: Rewiring
    cells_per_core: int | None = None  # of so many cells, a source can reach at most s_max

    partner_selection = property(attrgetter("rewiring.partner_selection"))
    formation = property(attrgetter("rewiring.formation"))
    elimination = property(attrgetter("rewiring.elimination"))
    f_rew = property(attrgetter("rewiring.f_rew"))
    initial_weight = property(attrgetter("rewiring.initial_weight"))
    initial_delay = property(attrgetter("rewiring.initial_delay"))
    s_max = property(attrgetter("rewiring.s_max"))
    with_replacement = property(attrgetter("rewiring.with_replacement"))
    seed = property(attrgetter("rewiring.seed"))

    @property
    def p_rew(self) -> float:
        """The seconds from one attempt to the next."""
        return 1 / self.rewiring.f_rew

    def _use_rules(self, *rules: Any, **given: Any) -> None:
        given["f_rew"] = plain(given["f_rew"], "Hz", "f_rew")
        given["initial_weight"] = plain(given["initial_weight"], WEIGHT_UNITS, "initial_weight")
        given["initial_delay"] = plain(given["initial_delay"], "ms", "initial_delay")
        if given["period"] is not None:
            given["period"] = milliseconds(given["period"], "period")
        self.rewiring = Rewiring(*rules, **given)


class StructuralMechanismStatic(StructuralMechanism, StaticSynapse):
    """Synapses of fixed weight that come and go.

    f_rew             attempts a second, for all postsynaptic cells together
    initial_weight    of a new synapse; `weight` and `delay` are those of the connector's synapses
    initial_delay     ms, or the two ends of a range, of which the upper is left out
    s_max             the most synapses on a cell, for which room is reserved on the chip
    with_replacement  whether a pair of cells can be joined more than once
    seed              of the attempts; by default the rng_seed of setup()
    period            ms between the turns at which the host makes the attempts; by default 10
    """

    def __init__(
        self, partner_selection: Any, formation: Any, elimination: Any, f_rew: float = 1e4,
        initial_weight: float = 0.0, initial_delay: Any = 1.0, s_max: int = 32,
        with_replacement: bool = True, seed: int | None = None, weight: Any = 0.0,
        delay: Any = None, *, period: float | None = None,
    ):  # fmt: skip
        super().__init__(weight=weight, delay=delay)
        self._use_rules(
            partner_selection, formation, elimination, f_rew=f_rew, initial_weight=initial_weight,
            initial_delay=initial_delay, s_max=s_max, with_replacement=with_replacement, seed=seed,
            period=period,
        )  # fmt: skip


class StructuralMechanismSTDP(StructuralMechanism, STDPMechanism):
    """Synapses that learn, come and go; see STDPMechanism and StructuralMechanismStatic."""

    def __init__(
        self, partner_selection: Any, formation: Any, elimination: Any,
        timing_dependence: Any = None, weight_dependence: Any = None,
        voltage_dependence: None = None, dendritic_delay_fraction: float = 1.0, f_rew: float = 1e4,
        initial_weight: float = 0.0, initial_delay: Any = 1.0, s_max: int = 32,
        with_replacement: bool = True, seed: int | None = None, weight: Any = 0.0,
        delay: Any = None, *, period: float | None = None, **options: Any,
    ):  # fmt: skip
        super().__init__(
            timing_dependence, weight_dependence, voltage_dependence,
            dendritic_delay_fraction=dendritic_delay_fraction, weight=weight, delay=delay,
            **options,
        )  # fmt: skip
        self._use_rules(
            partner_selection, formation, elimination, f_rew=f_rew, initial_weight=initial_weight,
            initial_delay=initial_delay, s_max=s_max, with_replacement=with_replacement, seed=seed,
            period=period,
        )  # fmt: skip
