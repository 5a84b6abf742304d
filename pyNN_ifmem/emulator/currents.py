"""Current sources in the core's layout."""

import numpy as np

from .._core.currents import Noise, Sine, Staircase, Waveform
from .._util.grid import TimeGrid
from ..network import Current


def waveform(current: Current, grid: TimeGrid, seed: int) -> Waveform:
    if current.kind == "steps":
        return Staircase(
            grid.nearest(current.parameters["times"]), current.parameters["amplitudes"]
        )
    p = {name: float(value[0]) for name, value in current.parameters.items()}
    start, stop = grid.nearest([p["start"], max(p["start"], p["stop"])])
    if current.kind == "constant":
        return Staircase(np.array([start, stop]), np.array([p["amplitude"], 0.0]))
    if current.kind == "sine":
        radians_per_step = 2 * np.pi * p["frequency"] * grid.dt / 1000
        return Sine(start, stop, p["offset"], p["amplitude"], radians_per_step,
                    np.radians(p["phase"]))  # fmt: skip
    return Noise(start, stop, int(grid.nearest(p["dt"])), p["mean"], p["stdev"], seed)
