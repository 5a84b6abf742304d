"""Values that carry units are converted to PyNN's, never stripped of them."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from functools import partial, reduce
from itertools import chain, repeat
from typing import Any

import numpy as np
import quantities as pq
from lazyarray import larray
from neo.core.spiketrainlist import SpikeTrainList
from pyNN.core import IndexBasedExpression
from pyNN.errors import InvalidParameterValueError
from pyNN.parameters import ArrayParameter, Sequence
from pyNN.random import RandomDistribution

from .arrays import Floats

WEIGHT_UNITS = ("nA", "uS", "mV")
Units = str | tuple[str, ...]
SYNAPSE_UNITS: dict[str, Units] = {
    **dict.fromkeys(("weight", "w_min", "w_max", "eta"), WEIGHT_UNITS),
    **dict.fromkeys(
        ("delay", "tau", "tau_rec", "tau_facil", "tau_plus", "tau_minus", "tau_x", "tau_y"), "ms"
    ),
    **dict.fromkeys(("tau_c", "tau_d"), "ms"),
    "rho": "Hz",
}
# Is told which of several units a value had, since only its target can tell whether that suits.
Listener = Callable[[str], None] | None
# The distributions that can have a unit, each with the parameters that then have it.
SCALING = {
    "uniform": ("low", "high"),
    "normal": ("mu", "sigma"),
    "normal_clipped": ("mu", "sigma", "low", "high"),
    "normal_clipped_to_boundary": ("mu", "sigma", "low", "high"),
    "exponential": ("beta",),
    "gamma": ("theta",),
}


def plain(value: Any, units: Units, name: str, on_unit: Listener = None) -> Any:
    """Return the value with bare numbers, in the first of the units that it can be converted to.

    It may be a number, an array, a list, a Sequence, a random distribution, a lazy array or a
    function. A function's results are converted when it is called.
    """
    if type(value) is float or is_bare_array(value) or isinstance(value, (int, np.number)):
        return value  # at once, since a closed loop comes here thousands of times a second
    if type(value) is Sequence and is_bare_array(value.value):
        return value
    if isinstance(value, pq.Quantity):
        return magnitude(value, units, name, on_unit=on_unit)
    if type(value).__name__ in ("Quantity", "Unit"):  # of Brian2, Pint or Astropy
        raise InvalidParameterValueError(
            f"{name} has a unit of {type(value).__module__.partition('.')[0]}, which cannot be "
            "converted here. Use the package quantities, or a plain number in PyNN's unit."
        )
    convert = partial(plain, units=units, name=name, on_unit=on_unit)
    if isinstance(value, np.ndarray) and not value.ndim:  # which lazy arrays cannot index
        return convert(value[()])
    if isinstance(value, ArrayParameter):
        return type(value)(convert(value.value))
    if isinstance(value, RandomDistribution):
        return plain_distribution(value, convert, name)
    if isinstance(value, larray):
        return plain_lazy_array(value, convert)
    if isinstance(value, IndexBasedExpression):
        return PlainExpression(value, convert)
    if callable(value):
        return PlainFunction(value, convert)
    if isinstance(value, SpikeTrainList | range | Iterator):
        value = list(value)
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value)
    if isinstance(value, list | tuple) and not all(isinstance(x, int | float) for x in value):
        return [convert(element) for element in value]
    return value


def is_bare_array(value: object) -> bool:
    return type(value) is np.ndarray and value.ndim > 0 and value.dtype != object


def magnitude(value: pq.Quantity, units: Units, name: str, on_unit: Listener) -> Floats | float:
    """Return the quantity's numbers in the first of the units that it can be converted to."""
    choices = (units,) if isinstance(units, str) else units
    for unit in choices:
        try:
            numbers = np.asarray(value.rescale(unit).magnitude, float)
        except ValueError:
            continue
        if on_unit and len(choices) > 1:
            on_unit(unit)
        return numbers if numbers.ndim else float(numbers)
    raise InvalidParameterValueError(
        f"{name} is given in {value.dimensionality}, which cannot be converted to "
        f"{' or '.join(choices)}. Give it in that unit, or as a plain number."
    )


def plain_distribution(given: RandomDistribution, convert: Callable, name: str) -> Any:
    """Return the distribution, or a copy with bare parameters that draws from its generator."""
    converted = {}
    for key, value in given.parameters.items():
        if isinstance(value, int | float | np.number):
            continue
        if key in SCALING.get(given.name, ()):
            converted[key] = convert(value)
        elif isinstance(value, pq.Quantity):
            label = f"The {key} of the {given.name} distribution of {name}"
            converted[key] = plain(value, "dimensionless", label)
    if not converted:
        return given
    result = copy(given)
    result.parameters = given.parameters | converted
    return result


def plain_lazy_array(given: larray, convert: Callable) -> larray:
    """Return a copy whose base and operands are converted. That keeps sums and multiples right."""
    result = copy(given)
    base = convert(given.base_value)
    result.base_value = np.array(base, given.dtype) if isinstance(base, list) else base
    result.operations = [
        (convert(function), None) if operand is None else (function, convert(operand))
        for function, operand in given.operations
    ]
    return result


class PlainFunction:
    """A user's function of the index or of distance, whose results are converted."""

    def __init__(self, function: Any, convert: Callable):
        self.function = function
        self.convert = convert

    def __call__(self, *arguments: object) -> object:
        result = self.function(*arguments)
        converted = self.convert(result)
        # What follows in a lazy array may compute with it, so an array stays one.
        if isinstance(result, np.ndarray) and isinstance(converted, list):
            return np.fromiter(converted, object) if result.ndim == 1 else np.array(converted)
        return converted

    def __repr__(self) -> str:
        return repr(self.function)


class PlainExpression(PlainFunction, IndexBasedExpression):
    """The same for a function of both indices, which PyNN copies and tells of its projection."""

    def __copy__(self) -> "PlainExpression":
        return PlainExpression(copy(self.function), self.convert)

    @property
    def projection(self) -> object:
        return self.function.projection

    @projection.setter
    def projection(self, projection: object) -> None:
        self.function.projection = projection


def plain_values(
    values: Mapping[str, Any], units: Mapping[str, Units], on_unit: Listener = None
) -> dict[str, Any]:
    """Return plain() of each value. One that is not among the `units` can have none."""
    return {
        name: plain(value, units.get(name, "dimensionless"), name, on_unit=on_unit)
        for name, value in values.items()
    }


def plain_rows(rows: Any, names: Iterable[str], on_unit: Listener) -> Any:
    """Return a list of connections with bare numbers; `names` are the columns after i and j."""
    if is_bare_array(rows) or not isinstance(rows, list | tuple | np.ndarray) or not len(rows):
        return rows
    row_types = set(map(type, rows))
    if row_types == {np.ndarray} and is_bare_array(table := np.array(rows)):
        return table
    if row_types <= {tuple, list}:
        if len(set(map(len, rows))) > 1:
            return rows  # which NumPy refuses
        # NumPy is faster at a flat list, which makes up for the time that the search takes.
        flat: list[object] = reduce(operator.iadd, rows, [])
        types = set(map(type, flat))
        if all(kind is float or issubclass(kind, int | np.number) for kind in types):
            is_whole = all(issubclass(kind, int | np.integer) for kind in types)
            return np.fromiter(flat, int if is_whole else float, len(flat)).reshape(len(rows), -1)
    columns = ["An index", "An index", *names]
    return [
        [
            plain(value, SYNAPSE_UNITS.get(name, "dimensionless"), name, on_unit=on_unit)
            for value, name in zip(row, chain(columns, repeat("A column")), strict=False)
        ]
        for row in rows
    ]


def milliseconds(value: Any, name: str) -> float:
    """Return a time as a finite number of ms."""
    time = float(plain(value, "ms", name))
    if not math.isfinite(time):
        raise ValueError(f"{name} must be a finite number of ms, not {time}.")
    return time


def as_sequences(value: Any, name: str) -> Any:
    """Return a list for all cells, or one for each, in the form that PyNN's schema takes."""
    if isinstance(value, list | tuple | np.ndarray):
        is_nested = [isinstance(x, list | tuple | np.ndarray | ArrayParameter) for x in value]
        if not any(is_nested):
            return Sequence(np.array(value, float))
        if not all(is_nested):
            raise InvalidParameterValueError(
                f"{name} mixes numbers and lists. Give one list for all cells, or one for each."
            )
        lists = [x if type(x) is Sequence else Sequence(x) for x in value]
        return lists[0] if len(lists) == 1 else lists
    return Sequence([value]) if isinstance(value, int | float | np.number) else value
