"""Spike sources."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from pyNN.errors import InvalidParameterValueError

from ..._core.sources import phase_table
from ..._util.arrays import Array, Floats, Ints
from ..._util.grid import TimeGrid
from ..._util.limits import HIGHEST_RATE
from ...exceptions import TooLargeError
from ..domains import NOT_NEGATIVE, POSITIVE, SHAPE, require, require_ascending
from .records import CellKind


def require_playable(owner: str, rate: float) -> None:
    if rate > HIGHEST_RATE:
        raise TooLargeError(
            f"{owner}: a rate of {rate:g} Hz would take {rate / 1000:.3g} spikes a millisecond "
            f"from one source. Keep to {HIGHEST_RATE:g} Hz; rates are in Hz."
        )


class Source(CellKind):
    is_source = True


class Listed(Source):
    name = "listed"
    has_device = True

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        trains = p["spike_times"]
        trains = trains[:1] if all(train is trains[0] for train in trains) else trains
        times, ends = np.concatenate(list(trains)), np.cumsum([train.size for train in trains])
        steps_back = np.flatnonzero(times[1:] < times[:-1]) + 1
        if not (NOT_NEGATIVE.contains(times).all() and np.isin(steps_back, ends).all()):
            for i, train in enumerate(trains):
                require_ascending(f"{owner}, cell {i}", "spike_times", train)


class Phases(NamedTuple):
    """What RenewalSpikes in pyx/sources/sources.pyx takes, and each phase's spikes per step."""

    first: Ints
    table: Floats
    dead_time: Floats
    rates: Floats


class Renewal(Source):
    """Each interval is a dead time and a gamma variate."""

    has_device = True

    def phases(self, p: Mapping[str, Array], grid: TimeGrid) -> Phases:
        raise NotImplementedError


def one_phase(
    p: Mapping[str, Array], grid: TimeGrid, shape: Floats | None, inverse_scale: Floats
) -> Phases:
    """From `start` for `duration`; the inverse scale is in Hz."""
    size, per_ms = inverse_scale.size, grid.per_ms
    dead_time = p["tau_refrac"] * per_ms if "tau_refrac" in p else np.zeros(size)
    table, rates = phase_table(p["start"], p["duration"], shape, inverse_scale, dead_time, grid.dt)
    return Phases(np.arange(size + 1), table, dead_time, rates)


class Poisson(Renewal):
    name = "poisson"

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        require_playable(owner, p["rate"][p["rate"].argmax()])  # faster than max()
        if "tau_refrac" in p and (wrong := np.flatnonzero(p["rate"] * p["tau_refrac"] > 1000)).size:
            rate, period = p["rate"][wrong[0]], p["tau_refrac"][wrong[0]]
            raise InvalidParameterValueError(
                f"{owner}: a rate of {rate:g} Hz is out of reach with tau_refrac={period:g} ms. "
                f"Keep to {1000 / period:g} Hz."
            )

    def phases(self, p: Mapping[str, Array], grid: TimeGrid) -> Phases:
        return one_phase(p, grid, None, p["rate"])


class Gamma(Renewal):
    name = "gamma"

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        require_playable(owner, (p["beta"] / p["alpha"]).max())

    def phases(self, p: Mapping[str, Array], grid: TimeGrid) -> Phases:
        return one_phase(p, grid, p["alpha"], p["beta"])


class VaryingGamma(Renewal):
    name = "varying_gamma"

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        for i, (a, b, edges) in enumerate(zip(p["a"], p["b"], p["tbins"], strict=True)):
            cell = f"{owner}, cell {i}"
            if not a.size == b.size == edges.size > 0:
                raise InvalidParameterValueError(
                    f"{cell}: a, b and tbins have {a.size}, {b.size} and {edges.size} values. "
                    "Give each bin one of each."
                )
            require_ascending(cell, "tbins", edges)
            require(cell, "a", a, SHAPE)
            require(cell, "b", b, POSITIVE)
            require_playable(cell, 1 / max(float((a * b).min()), 1e-300))

    def phases(self, p: Mapping[str, Array], grid: TimeGrid) -> Phases:
        rows, per_ms = [], grid.per_ms
        for i, edges in enumerate(p["tbins"]):
            span = p["start"][i], p["start"][i] + p["duration"][i]
            limits = np.clip(np.append(edges, np.inf), *span) * per_ms
            rows.append(
                np.column_stack([limits[:-1], limits[1:], p["a"][i], p["b"][i] * 1000 * per_ms])
            )
        first, table = np.cumsum([0, *map(len, rows)]), np.concatenate(rows)
        return Phases(first, table, np.zeros(len(rows)), 1 / (table[:, 2] * table[:, 3]))


class VaryingPoisson(Renewal):
    name = "varying_poisson"

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        distinct = {
            (id(r), id(t)): i for i, (r, t) in enumerate(zip(p["rates"], p["times"], strict=True))
        }
        for i in distinct.values():
            cell, rates, times = f"{owner}, cell {i}", p["rates"][i], p["times"][i]
            if not rates.size == times.size > 0:
                raise InvalidParameterValueError(
                    f"{cell}: there are {rates.size} rates and {times.size} times. Give each rate "
                    "the time at which it begins, and change both in one call."
                )
            require_ascending(cell, "times", times)
            require(cell, "rates", rates, NOT_NEGATIVE)
            require_playable(cell, rates.max())

    def phases(self, p: Mapping[str, Array], grid: TimeGrid) -> Phases:
        counts = [times.size for times in p["times"]]
        first, begins = np.cumsum([0, *counts]), np.concatenate(list(p["times"]))
        ends = np.append(begins[1:], np.inf)
        ends[first[1:] - 1] = np.inf
        span = np.repeat([p["start"], p["start"] + p["duration"]], counts, axis=1)
        rates = np.concatenate(list(p["rates"])) * (grid.dt / 1000)
        with np.errstate(divide="ignore"):
            columns = (
                *(np.clip([begins, ends], *span) * grid.per_ms),
                np.ones(rates.size),
                1 / rates,
            )
        return Phases(first, np.column_stack(columns), np.zeros(len(counts)), rates)
