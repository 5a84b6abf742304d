"""Lazy arrays that are quick to read column by column, and the distances of a projection as one.

A user's function is still called once for each postsynaptic cell, with what PyNN would give it.
So it need not act on each element alone: `d / d.max()` means here what it means on NEST.
"""

from functools import cached_property
from typing import Any

import numpy as np
from pyNN.connectors import Connector
from pyNN.parameters import LazyArray
from pyNN.space import Space

from .._core.rulers import Ruler
from .._util.arrays import Floats

EVERYONE = slice(None)


class Columns(LazyArray):
    """A lazy array of a function, which spares a column the checks of a general address."""

    def _partially_evaluate(self, addr: Any, simplify: bool = False) -> Any:
        if not (isinstance(addr, tuple) and isinstance(addr[1], np.integer)):
            return super()._partially_evaluate(addr, simplify)
        rows, column = addr
        if rows is EVERYONE and isinstance(self.base_value, Distances):
            values = self.base_value.from_all(column)
        elif rows is EVERYONE:
            values = self.base_value(np.arange(self.shape[0]), column)
        elif isinstance(rows, np.ndarray) and rows.dtype == np.int64:
            values = self.base_value(rows.copy(), column)
        else:
            return super()._partially_evaluate(addr, simplify)
        if isinstance(values, np.ndarray) and values.shape == (1,):
            values = values[0]
        return self._apply_operations(values, addr, simplify=simplify)


class Distances:
    """The distance from presynaptic cells to postsynaptic ones, as a function of their indices."""

    def __init__(self, projection: Any):
        self.projection = projection
        self.latest: tuple[int, Floats] = -1, np.empty(0)  # an expression may name d several times

    def __deepcopy__(self, memo: object) -> "Distances":
        return self  # each operation on a lazy array copies it

    @cached_property
    def by_pynn(self) -> Any:
        """PyNN's own function."""
        pre, post = self.projection.pre, self.projection.post
        return self.projection.space.distance_generator(
            pre.position_generator, post.position_generator
        )

    @cached_property
    def ruler(self) -> Ruler | None:
        """The faster way, if the space and the positions are ordinary.

        It is made when first needed, since asking for random positions draws them.
        """
        space, sides = self.projection.space, (self.projection.pre, self.projection.post)
        if type(space) is not Space:
            return None
        sources, targets = (side.position_generator(np.arange(side.size)) for side in sides)
        targets = space.scale_factor * (targets + space.offset)
        if any(type(x) is not np.ndarray or x.dtype != float for x in (sources, targets)):
            return None
        periods = np.full(len(space.axes), np.inf)
        boundaries = [None] * 3 if space.periodic_boundaries is None else space.periodic_boundaries
        for k, axis in enumerate(space.axes):
            if boundaries[axis] is not None:
                periods[k] = boundaries[axis][1] - boundaries[axis][0]
        sources, targets = (np.ascontiguousarray(x.T[space.axes]) for x in (sources, targets))
        return Ruler(sources, targets, periods)

    def from_all(self, post: np.integer) -> Floats:
        """Return the distances from all presynaptic cells to one postsynaptic cell."""
        if self.latest[0] != post:
            size = self.projection.pre.size
            if self.ruler and size > 1:
                self.latest = int(post), self.ruler.from_all(int(post))
            else:
                self.latest = int(post), self.by_pynn(np.arange(size), post)
        return self.latest[1].copy()

    def __call__(self, pre: Any, post: Any) -> Floats:
        # NumPy may add the squares of a single distance in another order.
        is_column = isinstance(post, np.integer) and isinstance(pre, np.ndarray) and pre.ndim == 1
        if is_column and pre.size > 1 and pre.dtype == np.int64 and self.ruler:
            return self.ruler.from_some(pre, int(post))
        distances: Floats = self.by_pynn(pre, post)
        return distances


def distance_map(connector: Connector, projection: Any) -> LazyArray:
    """Return the projection's distances, or those of a connector that measures in its own way."""
    if type(connector)._generate_distance_map is not Connector._generate_distance_map:
        return connector._generate_distance_map(projection)
    return Columns(Distances(projection), shape=projection.shape)
