"""A synapse type's parameters, as the connectors are shown them."""

from collections.abc import Callable
from copy import deepcopy
from itertools import pairwise
from typing import Any

import numpy as np
from pyNN.errors import InvalidParameterValueError
from pyNN.parameters import LazyArray, ParameterSpace
from pyNN.random import NumpyRNG, RandomDistribution
from pyNN.standardmodels import StandardSynapseType

from .._util.arrays import Ints

# These give the same numbers however they are split among calls.
SEQUENTIAL = (
    "uniform",
    "normal",
    "lognormal",
    "gamma",
    "exponential",
    "normal_clipped_to_boundary",
)


def evaluate(lazy: dict[str, LazyArray], pre: Ints, post: Ints) -> dict[str, Any]:
    """Return the values that PyNN would find column by column, for pairs sorted by column."""
    values = {name: x.evaluate(simplify=True) for name, x in lazy.items() if x.is_homogeneous}
    rest = {name: x for name, x in lazy.items() if name not in values}
    drawn = {
        name: x.base_value
        for name, x in rest.items()
        if type(x.base_value) is RandomDistribution and not x.operations
    }
    generators = {id(own.rng) for own in drawn.values()}
    for name, x in list(rest.items()):
        if type(x.base_value) is np.ndarray and x.base_value.ndim == 2 and not x.operations:
            values[name] = rest.pop(name).base_value[pre, post]
    if len(generators) == len(rest):  # no two take turns at one generator
        for name, own in drawn.items():
            if own.name in SEQUENTIAL and type(own.rng) is NumpyRNG:
                values[name] = rest.pop(name).base_value.next(pre.size)
    values |= {name: np.empty(pre.size) for name in rest}
    if not rest:
        return values
    edges = np.flatnonzero(np.diff(post, prepend=-1, append=-1)).tolist()
    for first, end in pairwise(edges):
        for name, x in rest.items():
            values[name][first:end] = (
                drawn[name].next(end - first)
                if name in drawn
                else x[pre[first:end].astype(np.int64), np.int64(post[first])]
            )
    return values


def require_weight_unit(owner: str, targets: Any, unit: str) -> None:
    """Raise unless weights onto this population, view or assembly are measured in this unit."""
    for cells in getattr(targets, "populations", [targets]):
        for receptor in cells.celltype.receptors:
            if receptor.weight_unit != unit:
                raise InvalidParameterValueError(
                    f"{owner}: a weight has a unit like {unit}, but those onto '{cells.label}' are "
                    f"in {receptor.weight_unit}. Give it in that unit, or as a plain number."
                )


def weight_unit_check(projection: Any) -> Callable[[str], None]:
    """Return the listener for plain() that refuses a weight whose unit does not suit its target."""

    def check(unit: str) -> None:
        owner = f"Projection '{projection.label}'"
        if not projection.synapse_type.has_pynn_units:
            name = type(projection.synapse_type).__name__
            raise InvalidParameterValueError(
                f"{owner}: a weight has a unit like {unit}, but {name} takes plain numbers in "
                "NEST's units. Leave the unit out, or use StaticSynapse."
            )
        if getattr(projection, "_takes_charges", False):
            raise InvalidParameterValueError(
                f"{owner}: a weight has a unit like {unit}, but on SpiNNaker a weight onto these "
                "cells is a charge. Give a plain number, in pC."
            )
        require_weight_unit(owner, projection.post, unit)

    return check


def noted_weight_units(synapse_type: object, connector: object) -> set[str]:
    """Return the units in which these, and the parts of an STDPMechanism, were given weights."""
    parts = [getattr(synapse_type, f"{name}_dependence", None) for name in ("timing", "weight")]
    holders = [synapse_type, connector, *parts]
    return {unit for holder in holders for unit in getattr(holder, "_weight_units", None) or ()}


class SynapseValues:
    """Stands in for the synapse type.

    A connector cannot evaluate a list with a value for each connection, since it does not know
    their order. Those are `listed`, and are shown as zero.
    """

    def __init__(self, synapse_type: StandardSynapseType, default_delay: float):
        self.synapse_type = synapse_type
        self.lazy: dict[str, LazyArray] = dict(synapse_type.parameter_space.items())
        delay = self.lazy["delay"]
        if delay.is_homogeneous and delay.base_value == synapse_type._default_delay:
            self.lazy["delay"] = LazyArray(default_delay)
        self.listed = {n: x for n, x in self.lazy.items() if x.shape and len(x.shape) == 1}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "synapse_type":
            raise AttributeError(name)
        return getattr(self.synapse_type, name)

    @property
    def parameter_space(self) -> ParameterSpace:
        """The parameters, with zero for those that are listed."""
        return ParameterSpace(self.lazy | dict.fromkeys(self.listed, 0.0))

    @property
    def native_parameters(self) -> ParameterSpace:
        """A copy of the parameters, generators and all, as PyNN makes it."""
        return deepcopy(self.parameter_space)
