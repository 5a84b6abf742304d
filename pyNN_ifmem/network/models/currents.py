"""Current sources."""

from collections.abc import Hashable, Mapping
from typing import ClassVar

import numpy as np
from pyNN import errors

from ..._core import currents as core
from ..._util.arrays import Array, Floats
from ..._util.grid import FAR_FUTURE, TimeGrid
from ..domains import SEED, require_ascending
from ..dynamics import Parameters, Values
from .records import Record


class CurrentKind(Record):
    """The record of a current source."""

    has_device = True
    is_random: ClassVar[bool] = False  # then two sources with equal parameters still differ
    is_independent: ClassVar[bool] = False  # whether each target gets a waveform of its own
    takes_lists: ClassVar[bool] = False  # whether its parameters are lists
    free_within_schedule: ClassVar[tuple[str, ...]] = ()  # may differ among grouped sources

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        for name, value in p.items():
            if value.size != 1:
                raise errors.InvalidDimensionsError(
                    f"{owner}: {name} has {value.size} values. Give it one, and use a source for "
                    "each different current."
                )

    def checked(self, owner: str, p: Parameters, grid: TimeGrid) -> Parameters:
        """Return the parameters as they act on this grid; raise if they are refused."""
        self.check_together(owner, p)
        self.check_each(owner, p)
        return p

    def schedule(self, p: Parameters) -> Hashable:
        """Return a key shared by sources that the core can take together, or None."""
        if not self.free_within_schedule:
            return None
        shared = sorted(p.keys() - {"seed", *self.free_within_schedule})
        return self, *(float(p[name][0]) for name in shared)

    def waveforms(self, p: Parameters, grid: TimeGrid, seeds: Array) -> core.Waveforms:
        """Return the core's object for sources with one schedule.

        The parameters that are free within a schedule have a value for each seed.
        """
        raise NotImplementedError

    def has_own_waveform(self) -> bool:
        """Return whether it changes waveforms(), after which its base cannot tell when it ends."""
        return self.overrides("waveforms", self.built_in_base())

    def end(self, p: Parameters, grid: TimeGrid) -> int:
        """Return the step from which the current is zero for good."""
        if self.has_own_waveform():
            return FAR_FUTURE
        return span(p, grid)[1]

    def lowest(self, p: Parameters, tau_m: Floats) -> Values:
        """Return the steady current that would take a membrane as low as this one can."""
        raise NotImplementedError


def span(p: Parameters, grid: TimeGrid) -> list[int]:
    """Return the steps at which a source starts and stops."""
    return list(grid.nearest([p["start"][0], max(p["start"][0], p["stop"][0])]))


class Constant(CurrentKind):
    """The record of DCSource."""

    name = "constant"

    def waveforms(self, p: Parameters, grid: TimeGrid, seeds: Array) -> core.Waveforms:
        return core.Staircase(np.array(span(p, grid)), np.append(p["amplitude"], 0.0))

    def lowest(self, p: Parameters, tau_m: Floats) -> Values:
        return p["amplitude"]


class Sine(CurrentKind):
    """The record of ACSource."""

    name = "sine"
    free_within_schedule = ("offset", "amplitude", "frequency", "phase")

    def waveforms(self, p: Parameters, grid: TimeGrid, seeds: Array) -> core.Waveforms:
        start, stop = span(p, grid)
        radians_per_step = 2 * np.pi * p["frequency"] * grid.dt / 1000
        phase = np.radians(p["phase"])
        return core.Sines(
            start,
            stop,
            p["offset"],
            amplitude=p["amplitude"],
            radians_per_step=radians_per_step,
            phase=phase,
        )

    def lowest(self, p: Parameters, tau_m: Floats) -> Values:
        return p["offset"] - np.abs(p["amplitude"])


class Steps(CurrentKind):
    """The record of StepCurrentSource."""

    name = "steps"
    takes_lists = True

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        if p["times"].size != p["amplitudes"].size:
            raise errors.InvalidDimensionsError(
                f"{owner} has {p['times'].size} times and {p['amplitudes'].size} amplitudes. "
                "Change both at once, with set_parameters()."
            )
        require_ascending(owner, "times", p["times"], strictly=True)

    def checked(self, owner: str, p: Parameters, grid: TimeGrid) -> Parameters:
        """Move the times to the nearest step; of several at one step, the last counts."""
        steps = grid.nearest(super().checked(owner, p, grid)["times"])
        last = np.diff(steps, append=-1) != 0
        return {"amplitudes": p["amplitudes"][last], "times": grid.ms(steps[last])}

    def waveforms(self, p: Parameters, grid: TimeGrid, seeds: Array) -> core.Waveforms:
        return core.Staircase(grid.nearest(p["times"]), p["amplitudes"])

    def end(self, p: Parameters, grid: TimeGrid) -> int:
        if self.has_own_waveform():
            return FAR_FUTURE
        if not p["times"].size:
            return 0
        return FAR_FUTURE if p["amplitudes"][-1] else int(grid.nearest(p["times"][-1]))

    def lowest(self, p: Parameters, tau_m: Floats) -> Values:
        return float(p["amplitudes"].min(initial=0.0))


class Noise(CurrentKind):
    """The record of NoisyCurrentSource, with one waveform for all its targets."""

    name = "noise"
    is_random = True
    free_within_schedule = ("mean", "stdev")
    domains = {"seed": SEED}

    def checked(self, owner: str, p: Parameters, grid: TimeGrid) -> Parameters:
        hold = super().checked(owner, p, grid)["dt"][0]
        if grid.nearest(hold) < 1 or not grid.is_on(hold):
            raise errors.InvalidParameterValueError(
                f"{owner}: dt is {hold:g} ms, and must be a multiple of the time step, "
                f"{grid.dt:g} ms."
            )
        return p

    def waveforms(self, p: Parameters, grid: TimeGrid, seeds: Array) -> core.Waveforms:
        start, stop = span(p, grid)
        hold = int(grid.nearest(p["dt"][0]))
        return core.Noises(start, stop, hold, mean=p["mean"], deviation=p["stdev"], seeds=seeds)

    def lowest(self, p: Parameters, tau_m: Floats) -> Values:
        """Return five standard deviations, of what the membrane lets through, below the mean."""
        return np.minimum(p["mean"], 0.0) - 5 * p["stdev"] * np.sqrt(np.tanh(p["dt"] / (2 * tau_m)))


class IndependentNoise(Noise):
    """Noise with a waveform for each target."""

    name = "independent_noise"
    is_independent = True
