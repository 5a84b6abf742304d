"""Current sources."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pyNN import errors

from ..._core import currents as core
from ..._util.arrays import Array, Floats
from ..._util.grid import TimeGrid
from ..domains import SEED, require_ascending
from ..dynamics import Parameters, Values
from .records import Record


class CurrentKind(Record):
    is_random: ClassVar[bool] = False  # then two sources with equal parameters still differ
    is_independent: ClassVar[bool] = False  # whether each target gets a waveform of its own
    takes_lists: ClassVar[bool] = False

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        for name, value in p.items():
            if value.size != 1:
                raise errors.InvalidDimensionsError(
                    f"{owner}: {name} has {value.size} values. Give it one, and use a source for "
                    "each different current."
                )

    def checked(self, owner: str, p: Parameters, grid: TimeGrid) -> Parameters:
        """The parameters as they act on this grid, unless they are refused."""
        self.check_together(owner, p)
        self.check_each(owner, p)
        return p

    def waveform(self, p: Parameters, grid: TimeGrid, seed: int) -> core.Waveform:
        raise NotImplementedError

    def lowest(self, p: Parameters, tau_m: Floats) -> Values:
        """The steady current that would take a membrane as low as this one can."""
        raise NotImplementedError


def span(p: Parameters, grid: TimeGrid) -> list[int]:
    return list(grid.nearest([p["start"][0], max(p["start"][0], p["stop"][0])]))


class Constant(CurrentKind):
    name = "constant"

    def waveform(self, p: Parameters, grid: TimeGrid, seed: int) -> core.Waveform:
        return core.Staircase(np.array(span(p, grid)), np.append(p["amplitude"], 0.0))

    def lowest(self, p: Parameters, tau_m: Floats) -> Values:
        return p["amplitude"]


class Sine(CurrentKind):
    name = "sine"

    def waveform(self, p: Parameters, grid: TimeGrid, seed: int) -> core.Waveform:
        start, stop = span(p, grid)
        radians_per_step = 2 * np.pi * p["frequency"][0] * grid.dt / 1000
        phase = np.radians(p["phase"][0])
        return core.Sine(start, stop, p["offset"][0], p["amplitude"][0], radians_per_step, phase)

    def lowest(self, p: Parameters, tau_m: Floats) -> Values:
        return p["offset"] - np.abs(p["amplitude"])


class Steps(CurrentKind):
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
        """Times move to the nearest step; of several at one step, the last counts."""
        steps = grid.nearest(super().checked(owner, p, grid)["times"])
        last = np.diff(steps, append=-1) != 0
        return {"amplitudes": p["amplitudes"][last], "times": grid.ms(steps[last])}

    def waveform(self, p: Parameters, grid: TimeGrid, seed: int) -> core.Waveform:
        return core.Staircase(grid.nearest(p["times"]), p["amplitudes"])

    def lowest(self, p: Parameters, tau_m: Floats) -> Values:
        return float(p["amplitudes"].min(initial=0.0))


class Noise(CurrentKind):
    name = "noise"
    is_random = True
    domains = {"seed": SEED}

    def checked(self, owner: str, p: Parameters, grid: TimeGrid) -> Parameters:
        hold = super().checked(owner, p, grid)["dt"][0]
        if grid.nearest(hold) < 1 or not grid.is_on(hold):
            raise errors.InvalidParameterValueError(
                f"{owner}: dt is {hold:g} ms, and must be a multiple of the time step, "
                f"{grid.dt:g} ms."
            )
        return p

    def waveform(self, p: Parameters, grid: TimeGrid, seed: int) -> core.Waveform:
        (start, stop), hold = span(p, grid), int(grid.nearest(p["dt"][0]))
        return core.Noise(start, stop, hold, p["mean"][0], p["stdev"][0], seed)

    def lowest(self, p: Parameters, tau_m: Floats) -> Values:
        """Five standard deviations of what the membrane lets through."""
        return np.minimum(p["mean"], 0.0) - 5 * p["stdev"] * np.sqrt(np.tanh(p["dt"] / (2 * tau_m)))


class IndependentNoise(Noise):
    name = "independent_noise"
    is_independent = True
