"""State on its way to and from a file: a tree of named arrays."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Bools, Floats, Ints
from .grid import FAR_FUTURE, TimeGrid

Tree = dict[str, Any]  # each value is an array, a number or a Tree
Shape = int | tuple[int, ...] | None  # None is a list of any length


def flatten(tree: Tree, prefix: str = "") -> dict[str, Array]:
    """Return a tree's leaves as arrays, each named by its path with slashes."""
    arrays: dict[str, Array] = {}
    for key, value in tree.items():
        name = prefix + key.replace("/", "%2F")
        if isinstance(value, dict):
            arrays |= flatten(value, f"{name}/")
        else:
            arrays[name] = np.asarray(value)
    return arrays


def unflatten(arrays: Mapping[str, Array]) -> Tree:
    """Return the tree that flatten() was given."""
    tree: Tree = {}
    for name, array in arrays.items():
        *path, last = (key.replace("%2F", "/") for key in name.split("/"))
        branch = tree
        for key in path:
            branch = branch.setdefault(key, {})
        branch[last] = array
    return tree


def in_units(name: str, values: Floats, factor: Floats | float) -> Tree:
    """Return a tree with `values` times `factor`, from which Saved.from_units() gets them back.

    A second array holds the last bits that dividing alone would not restore.
    """
    converted = np.asarray(values * factor)
    lost = np.array(values).view(np.int64) - (converted / factor).view(np.int64)
    return {name: converted, f"{name}.ulps": lost}


class Saved:
    """A tree from a file. Whatever is read from it is checked, and a fault raises ValueError."""

    def __init__(self, tree: Tree, path: str = ""):
        self.tree = tree
        self.path = path

    def __contains__(self, name: object) -> bool:
        return name in self.tree

    def __iter__(self) -> Iterator[str]:
        return iter(self.tree)

    def __len__(self) -> int:
        return len(self.tree)

    def __truediv__(self, name: object) -> "Saved":
        """Return a branch, which is empty if it is not there."""
        return Saved(dict(self.tree.get(str(name), {})), f"{self.path}{name}/")

    def require(self, holds: ArrayLike, name: str) -> None:
        """Raise a ValueError that blames the array `name`, unless all of `holds` is true."""
        if not np.all(holds):
            raise ValueError(f"{self.path}{name} holds impossible values")

    def array(self, name: str, kinds: str, *shapes: Shape) -> Array:
        """Return an array that has one of NumPy's dtype `kinds` and one of the `shapes`.

        Without a shape, it must be a list of any length.
        """
        array = self.tree.get(name)
        if not isinstance(array, np.ndarray):
            raise ValueError(f"it lacks {self.path}{name}")
        has_shape = any(
            array.ndim == 1 if shape is None else np.array_equal(array.shape, np.ravel(shape))
            for shape in shapes or [None]
        )
        if array.dtype.kind not in kinds or not has_shape:
            raise ValueError(f"{self.path}{name} holds {array.dtype} of the shape {array.shape}")
        return array

    def floats(self, name: str, *shapes: Shape, least: float = -np.inf) -> Floats:
        """Return a copy of an array as floats, none of which is NaN or below `least`."""
        values = np.array(self.array(name, "fiu", *shapes), float, order="C")
        self.require(values >= least, name)
        return values

    def ints(self, name: str, *shapes: Shape, least: int = 0, below: float = FAR_FUTURE) -> Ints:
        """Return a copy of an array of integers, all of which are in range(least, below)."""
        values = self.array(name, "iu", *shapes)
        self.require((values >= least) & (values < below), name)
        return values.astype(np.int64)

    def bools(self, name: str, *shapes: Shape) -> Bools:
        return self.array(name, "b", *shapes).copy()

    def moments(self, name: str, grid: TimeGrid, *shapes: Shape, latest: float = np.inf) -> Floats:
        """Return times that were saved in ms as whole steps, in floats to allow infinity."""
        steps = np.asarray(np.rint(grid.steps(self.floats(name, *shapes))))
        self.require(steps <= latest, name)
        return steps

    def steps(self, name: str, grid: TimeGrid, *shapes: Shape, earliest: int = 0) -> Ints:
        """Return finite times that were saved in ms as whole steps."""
        steps = self.moments(name, grid, *shapes, latest=2.0**62)
        self.require(steps >= earliest, name)
        return steps.astype(np.int64)

    def from_units(self, name: str, factor: Floats | float, *shapes: Shape) -> Floats:
        """Return the values that in_units() was given."""
        values = np.asarray(self.floats(name, *shapes) / factor)
        if f"{name}.ulps" in self:
            values.view(np.int64)[...] += self.array(f"{name}.ulps", "i", values.shape)
        self.require(~np.isnan(values), name)
        return values
