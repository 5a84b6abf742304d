"""Parameters in the forms in which sPyNNaker takes and returns them."""

import math
from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyNN.parameters import LazyArray

import pyNN_ifmem as ifmem

from .notices import NotOfferedError


class SharedValue(float):
    """A parameter that all cells share: a number, as in PyNN, and a list, as in sPyNNaker."""

    n_cells: int

    def __new__(cls, value: float, n_cells: int = 1) -> "SharedValue":
        self = super().__new__(cls, value)
        self.n_cells = n_cells
        return self

    def __len__(self) -> int:
        return self.n_cells

    def __iter__(self) -> Iterator[float]:
        return repeat(float(self), self.n_cells)

    def __getitem__(self, index: Any) -> Any:
        return np.broadcast_to(float(self), self.n_cells)[index].tolist()

    def __eq__(self, other: Any) -> Any:
        return (list(self) if isinstance(other, list) else float(self)) == other

    def __ne__(self, other: Any) -> Any:
        return (list(self) if isinstance(other, list) else float(self)) != other

    __hash__ = float.__hash__


class SharedTimes(ifmem.Sequence):
    """Spike times that all cells share: PyNN's Sequence, which is indexed by cell."""

    n_cells = 1

    def __len__(self) -> int:
        return self.n_cells

    def __getitem__(self, index: Any) -> Any:
        return ([self.value.tolist()] * self.n_cells)[index]


class CellValues(np.ndarray):
    """A value for each cell: an array, as in PyNN, that equals a list as a whole."""

    def __eq__(self, other: Any) -> Any:
        return self.tolist() == other if isinstance(other, list) else np.asarray(self) == other

    def __ne__(self, other: Any) -> Any:
        return self.tolist() != other if isinstance(other, list) else np.asarray(self) != other

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]  # what is computed from it is a plain array


def by_cell(value: Any, n_cells: int) -> Any:
    """Return what PyNN's get() gave, in a form that can also be read as sPyNNaker's."""
    if isinstance(value, float):
        return SharedValue(value, n_cells)
    if isinstance(value, ifmem.Sequence):
        times = SharedTimes(value.value)
        times.n_cells = n_cells
        return times
    is_numeric = isinstance(value, np.ndarray) and value.dtype != object
    return value.view(CellValues) if is_numeric else value


class InitialValue(LazyArray):
    """A lazy array, as in PyNN, that has a length and equals a list as a whole."""

    def __len__(self) -> int:
        return int(self.size)

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, list):
            return np.broadcast_to(self.evaluate(), self.shape).tolist() == other
        return super().__eq__(other)


class InitialValues(dict):
    """Initial values by sPyNNaker's names. They are also found by pyNN_ifmem's."""

    def __init__(self, alias: Callable[[str], str]):
        self._alias = alias

    def add(self, name: str, values: NDArray) -> None:
        base = values if np.ptp(values) else float(values[0])
        self[name] = InitialValue(base, shape=values.shape, dtype=float)

    def __missing__(self, name: str) -> InitialValue:
        for theirs, values in self.items():
            if self._alias(theirs) == name:
                return values
        raise KeyError(name)


class NamedValues(list):
    """Several parameters: a list, as in PyNN, that can be read by name, as in sPyNNaker."""

    def __init__(self, names: list[str], values: list[Any]):
        super().__init__(values)
        by_name = self._by_name = dict(zip(names, values, strict=True))
        self.keys, self.values, self.items = by_name.keys, by_name.values, by_name.items

    def __getitem__(self, key: Any) -> Any:
        return self._by_name[key] if isinstance(key, str) else super().__getitem__(key)

    def __contains__(self, item: object) -> bool:
        return item in self._by_name if isinstance(item, str) else super().__contains__(item)


class ReadableParameters:
    """Shows a model's parameters as attributes, such as `synapse.weight`."""

    def __getattr__(self, name: str) -> Any:
        space = vars(self).get("parameter_space")
        if space is None or name not in space.keys():  # noqa: SIM118, since it has no __contains__
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.")
        lazy = space[name]
        return lazy if lazy.operations else lazy.base_value


def as_given(values: dict[str, Any]) -> dict[str, Any]:
    """Return parameters with plain numbers for those that were read from other cells."""
    return {name: float(x) if isinstance(x, SharedValue) else x for name, x in values.items()}


def refuse_axes(expression: object) -> None:
    """Raise an error if an expression asks for d[0], d[1] or d[2]."""
    if isinstance(expression, str) and "d[" in expression.replace(" ", ""):
        raise NotOfferedError(
            f"{expression!r} needs the distance along one axis, which is not offered here. The "
            "nearest is d with Space(axes=...)."
        )


def of_distance(value: Any) -> Any | Callable[[NDArray], NDArray]:
    """Return a function for text in the distance d, and any other value as it is."""
    if isinstance(value, SharedValue):
        return float(value)
    if not isinstance(value, str):
        return value
    code = compile(value, "<expression of d>", "eval")
    refuse_axes(value)
    # The script's own code, as PyNN treats an expression of distance.
    names = vars(np) | {"numpy": np, "math": math}
    return lambda d: eval(code, names | {"d": d}) + 0 * d
