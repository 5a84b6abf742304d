"""Spike sources."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from pyNN.errors import InvalidParameterValueError

from ..._core.arrays import are_ascending, join_lists
from ..._core.sources import phase_table
from ..._util.arrays import Array, Floats, Ints
from ..._util.grid import TimeGrid
from ..._util.limits import HIGHEST_RATE
from ...exceptions import TooLargeError
from ..domains import NOT_NEGATIVE, POSITIVE, SHAPE, require, require_ascending
from .records import CellKind


def require_feasible_rate(owner: str, rate: float) -> None:
    """Raise if a source's rate, in Hz, is too high to simulate."""
    if rate > HIGHEST_RATE:
        raise TooLargeError(
            f"{owner}: a rate of {rate:g} Hz would take {rate / 1000:.3g} spikes a millisecond "
            f"from one source. Keep to {HIGHEST_RATE:g} Hz; rates are in Hz."
        )


class Source(CellKind):
    """A spike source."""

    is_source = True


class Listed(Source):
    """A source whose spike times are given."""

    name = "listed"
    has_device = True

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        trains = p["spike_times"].tolist()
        if all(train is trains[0] for train in trains):
            trains = trains[:1]
        if not are_ascending(*join_lists(trains)):
            for i, train in enumerate(trains):
                require_ascending(f"{owner}, cell {i}", "spike_times", train)


class Phases(NamedTuple):
    """The table that RenewalSpikes in pyx/sources/sources.pyx takes.

    A phase is a stretch of time in which a cell's distribution of intervals stays the same.
    """

    first: Ints  # each cell's first row of the table, and then the number of rows
    table: Floats  # a row per phase: its start and end, and the gamma variate's shape and scale
    dead_time: Floats  # per cell
    rates: Floats  # per phase, in spikes per step


class Renewal(Source):
    """A random source, each of whose intervals is a dead time plus a gamma variate."""

    has_device = True

    def phases(self, p: Mapping[str, Array], grid: TimeGrid) -> Phases:
        """Return the phases of all cells, in steps of this grid."""
        raise NotImplementedError


def one_phase(
    p: Mapping[str, Array], grid: TimeGrid, shape: Floats | None, inverse_scale: Floats
) -> Phases:
    """Return one phase per cell, from `start` for `duration`; the inverse scale is in Hz."""
    size = inverse_scale.size
    dead_time = p["tau_refrac"] * grid.per_ms if "tau_refrac" in p else np.zeros(size)
    table, rates = phase_table(
        p["start"],
        p["duration"],
        shape,
        inverse_scale=inverse_scale,
        dead_time=dead_time,
        dt=grid.dt,
    )
    return Phases(np.arange(size + 1), table, dead_time, rates=rates)


class Poisson(Renewal):
    """A Poisson source, with a dead time if it has a `tau_refrac`."""

    name = "poisson"

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        require_feasible_rate(owner, p["rate"][p["rate"].argmax()])  # faster than max()
        if "tau_refrac" in p and (wrong := np.flatnonzero(p["rate"] * p["tau_refrac"] > 1000)).size:
            rate, period = p["rate"][wrong[0]], p["tau_refrac"][wrong[0]]
            raise InvalidParameterValueError(
                f"{owner}: a rate of {rate:g} Hz is out of reach with tau_refrac={period:g} ms. "
                f"Keep to {1000 / period:g} Hz."
            )

    def phases(self, p: Mapping[str, Array], grid: TimeGrid) -> Phases:
        return one_phase(p, grid, shape=None, inverse_scale=p["rate"])


class Gamma(Renewal):
    """A source with gamma intervals of shape `alpha` and inverse scale `beta`."""

    name = "gamma"

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        require_feasible_rate(owner, (p["beta"] / p["alpha"]).max())

    def phases(self, p: Mapping[str, Array], grid: TimeGrid) -> Phases:
        return one_phase(p, grid, shape=p["alpha"], inverse_scale=p["beta"])


class VaryingGamma(Renewal):
    """A gamma source whose shape `a` and scale `b`, in s, change at the times `tbins`."""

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
            require(cell, "a", a, domain=SHAPE)
            require(cell, "b", b, domain=POSITIVE)
            require_feasible_rate(cell, 1 / max(float((a * b).min()), 1e-300))

    def phases(self, p: Mapping[str, Array], grid: TimeGrid) -> Phases:
        rows = []
        per_ms = grid.per_ms
        for i, edges in enumerate(p["tbins"]):
            span = p["start"][i], p["start"][i] + p["duration"][i]
            limits = np.clip(np.append(edges, np.inf), *span) * per_ms
            rows.append(
                np.column_stack([limits[:-1], limits[1:], p["a"][i], p["b"][i] * 1000 * per_ms])
            )
        first = np.cumsum([0, *map(len, rows)])
        table = np.concatenate(rows)
        _, _, shape, scale = table.T
        return Phases(first, table, dead_time=np.zeros(len(rows)), rates=1 / (shape * scale))


class VaryingPoisson(Renewal):
    """A Poisson source whose rate changes at given times."""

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
            require(cell, "rates", rates, domain=NOT_NEGATIVE)
            require_feasible_rate(cell, rates.max())

    def phases(self, p: Mapping[str, Array], grid: TimeGrid) -> Phases:
        counts = [times.size for times in p["times"]]
        first = np.cumsum([0, *counts])
        begins = np.concatenate(list(p["times"]))
        ends = np.append(begins[1:], np.inf)
        ends[first[1:] - 1] = np.inf
        span = np.repeat([p["start"], p["start"] + p["duration"]], counts, axis=1)
        rates = np.concatenate(list(p["rates"])) * (grid.dt / 1000)
        limits = np.clip([begins, ends], *span) * grid.per_ms
        with np.errstate(divide="ignore"):
            table = np.column_stack([*limits, np.ones(rates.size), 1 / rates])
        return Phases(first, table, dead_time=np.zeros(len(counts)), rates=rates)
