"""The values that parameters may take. Nothing is stored until all of a change has passed."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from pyNN.errors import InvalidParameterValueError

from .._util.arrays import Array, Bools, Floats
from ..network import CellModel

MOST_RELEASE_SITES = 10**6


class Domain(NamedTuple):
    description: str
    contains: Callable[[Floats], Bools]


FINITE = Domain("a finite number", np.isfinite)
POSITIVE = Domain("positive and finite", lambda x: np.isfinite(x) & (x > 0))
NOT_NEGATIVE = Domain("finite and not negative", lambda x: np.isfinite(x) & (x >= 0))
OPEN_ENDED = Domain("zero or more", lambda x: x >= 0)
CEILING = Domain("a number, or infinity", lambda x: x > -np.inf)
FRACTION = Domain("between 0 and 1", lambda x: (x >= 0) & (x <= 1))
COUNT = Domain(
    f"a whole number from 1 to {MOST_RELEASE_SITES}",
    lambda x: (x >= 1) & (x <= MOST_RELEASE_SITES) & (x == np.floor(x)),
)
SHAPE = Domain("finite and at least 0.01", lambda x: np.isfinite(x) & (x >= 0.01))

DOMAINS = {
    **dict.fromkeys(("cm", "dt", "I_th", "I_spike", "I_refractory", "I_ahp_tau"), POSITIVE),
    **dict.fromkeys(("I_leak", "I_sf", "I_adapt_leak", "I_recover", "I_ca_tau"), POSITIVE),
    **dict.fromkeys(("I_tp", "I_td"), POSITIVE),
    **dict.fromkeys(
        ("tau_refrac", "tau_facil", "delta_T", "rate", "beta", "start", "stdev", "frequency",
         "rho", "mu_plus", "mu_minus"),
        NOT_NEGATIVE,
    ),
    **dict.fromkeys(("duration", "stop"), OPEN_ENDED),
    **dict.fromkeys(("U", "p", "dendritic_delay_fraction"), FRACTION),
    "v_thresh": CEILING,
    "alpha": SHAPE,
    "n": COUNT,
}  # fmt: skip


def domain_of(name: str) -> Domain:
    name = name.rpartition(".")[2]
    if name in DOMAINS:
        return DOMAINS[name]
    if name.startswith(("tau", "I_tau")):
        return POSITIVE
    return NOT_NEGATIVE if name.startswith(("I_", "C_")) else FINITE


def require(owner: str, name: str, values: Floats, domain: Domain | None = None) -> None:
    domain = domain or domain_of(name)
    valid = domain.contains(values)
    if not valid.all():
        index = int(np.argmin(valid))
        where = f" (at index {index})" if values.size > 1 else ""
        raise InvalidParameterValueError(
            f"{owner}: {name} must be {domain.description}, not {values[index]:g}{where}."
        )


def require_ascending(owner: str, name: str, times: Floats, strictly: bool = False) -> None:
    require(owner, name, times, NOT_NEGATIVE)
    gaps = np.diff(times)
    wrong = np.flatnonzero(gaps <= 0 if strictly else gaps < 0)
    if wrong.size:
        raise InvalidParameterValueError(
            f"{owner}: {name} must be in increasing order, but {times[wrong[0] + 1]:g} follows "
            f"{times[wrong[0]]:g}. Sort them."
        )


def require_below(owner: str, p: Mapping[str, Array], low: str, high: str, where: Bools) -> None:
    wrong = np.flatnonzero(where & (p[low] >= p[high]))
    if wrong.size:
        i = wrong[0]
        raise InvalidParameterValueError(
            f"{owner}: {low} ({p[low][i]:g}) must be below {high} ({p[high][i]:g}), or cell {i} "
            "would fire without end. Change one of them."
        )


def check_cells(
    label: str, model: CellModel, p: Mapping[str, Array], changed: Mapping[str, Array]
) -> None:
    """`p` holds all parameters as they would be after the change."""
    owner = f"Population '{label}'"
    for name, values in changed.items():
        if values.dtype != object:
            require(owner, name, values)
    if model.kind == "listed":
        checked = None
        for i, train in enumerate(p["spike_times"]):
            if train is not checked:
                require_ascending(f"{owner}, cell {i}", "spike_times", train)
            checked = train
    elif model.kind == "varying_gamma":
        for i, (a, b, edges) in enumerate(zip(p["a"], p["b"], p["tbins"], strict=True)):
            if not a.size == b.size == edges.size > 0:
                raise InvalidParameterValueError(
                    f"{owner}, cell {i}: a, b and tbins have {a.size}, {b.size} and {edges.size} "
                    "values. Give each bin one of each."
                )
            require_ascending(f"{owner}, cell {i}", "tbins", edges)
            require(f"{owner}, cell {i}", "a", a, SHAPE)
            require(f"{owner}, cell {i}", "b", b, POSITIVE)
    elif model.kind == "poisson" and "tau_refrac" in p:
        wrong = np.flatnonzero(p["rate"] * p["tau_refrac"] > 1000)
        if wrong.size:
            rate, period = p["rate"][wrong[0]], p["tau_refrac"][wrong[0]]
            raise InvalidParameterValueError(
                f"{owner}: a rate of {rate:g} Hz is out of reach with tau_refrac={period:g} ms. "
                f"Keep to {1000 / period:g} Hz."
            )
    elif model.kind == "adaptive":
        require_below(owner, p, "v_reset", "v_spike", p["delta_T"] > 0)
        require_below(owner, p, "v_reset", "v_thresh", p["delta_T"] == 0)
        require(owner, "v_thresh", p["v_thresh"], FINITE)
    elif model.kind == "dpi":
        require_below(owner, p, "I_reset", "I_spike", np.ones(1, bool))
