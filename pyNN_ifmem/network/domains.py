"""The values that parameters may take."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from pyNN.errors import InvalidParameterValueError

from .._util.arrays import Array, Bools, Floats
from .._util.limits import MOST_RELEASE_SITES


class Domain(NamedTuple):
    """A set of values: its description for messages, and the test of an array against it."""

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
SEED = Domain(
    "a whole number from 0 to 2^53", lambda x: (x >= 0) & (x <= 2**53) & (x == np.floor(x))
)
SHAPE = Domain("finite and at least 0.01", lambda x: np.isfinite(x) & (x >= 0.01))

# PyNN's names mean the same in all its models. A record adds those that are its own.
DOMAINS = {
    **dict.fromkeys(("cm", "dt"), POSITIVE),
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


@cache
def domain_of(name: str) -> Domain:
    """Return the domain that a parameter has by its name, after any receptor's prefix."""
    name = name.rpartition(".")[2]
    if name in DOMAINS:
        return DOMAINS[name]
    if name.startswith(("tau", "I_tau")):
        return POSITIVE
    return NOT_NEGATIVE if name.startswith(("I_", "C_")) else FINITE


def require(owner: str, name: str, values: Floats, domain: Domain | None = None) -> None:
    """Raise unless all values lie in the domain, which by default is that of their name."""
    domain = domain or domain_of(name)
    valid = domain.contains(values)
    if np.count_nonzero(valid) < valid.size:
        index = int(np.argmin(valid))
        where = f" (at index {index})" if values.size > 1 else ""
        raise InvalidParameterValueError(
            f"{owner}: {name} must be {domain.description}, not {values[index]:g}{where}."
        )


def require_ascending(owner: str, name: str, times: Floats, strictly: bool = False) -> None:
    """Raise unless the times are finite, not negative and in order."""
    require(owner, name, times, domain=NOT_NEGATIVE)
    gaps = np.diff(times)
    wrong = np.flatnonzero(gaps <= 0 if strictly else gaps < 0)
    if wrong.size:
        raise InvalidParameterValueError(
            f"{owner}: {name} must be in increasing order, but {times[wrong[0] + 1]:g} follows "
            f"{times[wrong[0]]:g}. Sort them."
        )


def require_below(
    owner: str, p: Mapping[str, Array], low: str, high: str, where: Bools | bool = True
) -> None:
    """Raise unless the parameter `low` is below `high` in the cells that `where` selects."""
    wrong = np.flatnonzero(where & (p[low] >= p[high]))
    if wrong.size:
        i = wrong[0]
        raise InvalidParameterValueError(
            f"{owner}: {low} ({p[low][i]:g}) must be below {high} ({p[high][i]:g}), or cell {i} "
            "would fire without end. Change one of them."
        )
