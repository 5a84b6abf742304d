"""Collects what a connector makes, and shields PyNN's map connectors from their faults."""

from array import array as Buffer
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyNN import connectors, errors
from pyNN.connectors import Connector
from pyNN.parameters import LazyArray

from .._util.arrays import Array, Bools, Floats, Ints
from .._util.limits import MOST_PAIRS, MOST_WEIGHED_PAIRS
from .._util.memory import require_memory
from .._util.units import plain_values
from ..exceptions import TooLargeError
from .columns import Columns, distance_map
from .values import SynapseValues, evaluate, weight_unit_check

Indices = Ints | int | np.integer | slice
BYTES_PER_CONNECTION = 64  # while a projection is being built
# These work out a probability for each pair, which is slower than drawing alone.
WEIGHING = (
    connectors.DistanceDependentProbabilityConnector,
    connectors.DisplacementDependentProbabilityConnector,
    connectors.IndexBasedProbabilityConnector,
    connectors.SmallWorldConnector,
)


class Collector:
    """Stands in for the projection, and takes one postsynaptic cell's connections at a time."""

    def __init__(self, projection: Any):
        self.projection = projection
        self.synapse_type = SynapseValues(projection.synapse_type, projection._state.default_delay)
        self.pre_numbers, self.post_numbers = projection.pre._numbers(), projection.post._numbers()
        self.units = projection.synapse_type.units
        self.check_weight_unit = weight_unit_check(projection)
        self.sources: list[Ints] = []
        self.targets: list[int | Ints] = []
        self.size = 0
        self.next_check = 2**20  # the size at which the memory is checked again
        self.values: dict[str, list[Any]] = {
            name: [] for name in projection.synapse_type.get_parameter_names()
        }

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "projection":
            raise AttributeError(name)
        return getattr(self.projection, name)

    def __deepcopy__(self, memo: object) -> "Collector":
        return self  # lazy arrays copy the index expressions that refer to it

    def _require_one_compartment(self, location_selector: object) -> None:
        if location_selector is not None:
            raise errors.ConnectionError(
                f"Projection '{self.label}': the chip's neurons have one compartment. "
                "Leave out the location_selector."
            )

    def _convergent_connect(
        self, presynaptic_indices: ArrayLike, postsynaptic_index: int | Ints,
        location_selector: object = None, **parameters: Any,
    ) -> None:  # fmt: skip
        """Take connections onto one cell. PyNN's connectors, and those of users, call this."""
        self._require_one_compartment(location_selector)
        values = plain_values(parameters, self.units, self.check_weight_unit)
        self._take(np.array(presynaptic_indices, np.int32, ndmin=1), postsynaptic_index, values)

    def _take(self, pre: Ints, post: int | Ints, parameters: dict[str, Any]) -> None:
        """Note connections; `post` and each parameter have one value, or one for each."""
        self.sources.append(pre)
        self.targets.append(post)
        for name, column in self.values.items():
            column.append(parameters[name])
        self.size += self.sources[-1].size
        if self.size > self.next_check:  # for connectors that cannot tell in advance
            self.next_check = 2 * self.size
            self.reserve(self.size)

    def require_few_pairs(self, connector: Connector) -> None:
        """Raise if there are too many pairs of cells for a connector that goes through all."""
        n_pre, n_post = map(int, self.shape)
        most = MOST_WEIGHED_PAIRS if isinstance(connector, WEIGHING) else MOST_PAIRS
        if n_pre * n_post > most:
            raise TooLargeError(
                f"Projection '{self.label}': a {type(connector).__name__} from {n_pre} to {n_post} "
                f"cells would take {n_pre * n_post:.3g} pairs in turn, and the limit is {most:g}. "
                "Connect smaller views, or use FromListConnector, or FixedNumberPreConnector with "
                "with_replacement=True."
            )

    def reserve(self, n_connections: float) -> None:
        """Raise unless there is memory for so many connections."""
        require_memory(
            BYTES_PER_CONNECTION * n_connections,
            f"About {n_connections:.3g} connections of projection '{self.label}'",
            "Use smaller populations or a sparser connector.",
        )

    def reserve_for(self, connector: Connector) -> None:
        """Raise unless there is memory for all pairs, times the connector's probability."""
        self.reserve(self.shape[0] * self.shape[1] * min(getattr(connector, "p_connect", 1.0), 1.0))

    def permitted(self, connector: Connector, pre: Indices, post: Indices) -> Bools:
        """Return which pairs `allow_self_connections` lets through, by cell and not by index."""
        a, b = self.pre_numbers[pre], self.post_numbers[post]
        if connector.allow_self_connections is True and (a.ndim, b.ndim) in ((0, 1), (1, 0)):
            return np.broadcast_to(True, max(a.size, b.size))
        if connector.allow_self_connections == "NoMutual":
            # Only a pair that could also be connected the other way round is mutual.
            mutual = np.isin(a, self.post_numbers) & np.isin(b, self.pre_numbers)
            return np.asarray((a > b) | ~mutual)
        return np.asarray((a != b) | bool(connector.allow_self_connections))

    def parameters(self, connector: Connector) -> dict[str, LazyArray]:
        """Return a copy of the synapses' parameters, with functions applied to the distances."""
        space = connector._parameters_from_synapse_type(self, distance_map(connector, self))
        return {name: Columns(x) if callable(x.base_value) else x for name, x in space.items()}

    def connect_columns(self, connector: Connector, columns: Iterable[Array]) -> None:
        """Connect the given sources to each postsynaptic cell in turn."""
        space = self.parameters(connector)  # copied before the columns draw
        pre = Buffer("i")  # one buffer, since many small ones are never given back
        sizes = []
        for column in columns:
            pre.frombytes(column.astype(np.int32).tobytes())
            sizes.append(column.size)
        post = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        self.connect_pairs(connector, np.asarray(pre), post, space=space)

    def connect_pairs(
        self, connector: Connector, pre: Ints, post: Ints, space: dict[str, LazyArray] | None = None
    ) -> None:
        """Take pairs that are sorted by their postsynaptic cell, all at once."""
        space = space or self.parameters(connector)
        if pre.size:
            self._require_one_compartment(connector.location_selector)
            pre, post = pre.astype(np.int32, copy=False), post.astype(np.int32, copy=False)
            self._take(pre, post, evaluate(space, pre, post))
        if connector.callback:
            connector.callback(1.0)

    def result(self) -> tuple[Ints, Ints, dict[str, Floats]]:
        """Return the indices of both sides and the parameters, and forget them here."""
        sizes = [sources.size for sources in self.sources]
        if not sum(sizes):
            nothing = np.empty(0, np.int32)
            return nothing, nothing, {name: np.empty(0) for name in self.values}

        def spread(parts: list[Any], dtype: type) -> Array:
            """Join the parts into one array with a value for each connection."""
            if all(np.ndim(part) == 0 for part in parts):
                return np.repeat(np.array(parts, dtype), sizes)
            if np.shape(parts[0]) == (self.size,):
                return np.asarray(parts[0], dtype)
            joined: Array = np.empty(self.size, dtype)
            for part, end, size in zip(parts, accumulate(sizes), sizes, strict=True):
                joined[end - size : end] = part
            return joined

        values = {}
        for name, parts in self.values.items():
            alike = all(isinstance(part, int | float) and part == parts[0] for part in parts)
            values[name] = np.array(parts[:1], float) if alike else spread(parts, float)
        pre, post = spread(self.sources, np.int32), spread(self.targets, np.int32)
        self.sources, self.targets, self.values = [], [], {}
        for side, indices, size in zip(("pre", "post"), (pre, post), self.shape, strict=True):
            if indices.min() < 0 or indices.max() >= size:
                raise errors.ConnectionError(
                    f"Projection '{self.label}': the connector gave {side}synaptic indices from "
                    f"{indices.min()} to {indices.max()}, and there are {size} cells."
                )
        return pre, post, values


def unchecked(connector: Connector) -> Connector:
    """Return a copy that leaves the weights to our checks, which name the connection at fault."""
    result = copy(connector)
    result.safe = False
    return result


def one_to_one(connector: Connector, collector: Collector) -> None:
    """Connect equal indices. PyNN's own connector goes through every pair of cells."""
    indices = np.arange(min(collector.shape), dtype=np.int32)
    collector.connect_pairs(connector, indices, indices)


def from_array(connector: Connector, collector: Collector) -> None:
    """Connect where the array is true. PyNN's own takes zeros and ones for indices."""
    array = connector.array.toarray() if hasattr(connector.array, "toarray") else connector.array
    if isinstance(array, list | tuple | np.ndarray):
        array = np.asarray(array)
        owner = f"Projection '{collector.label}'"
        if array.shape != collector.shape:
            raise errors.InvalidDimensionsError(
                f"{owner}: the ArrayConnector's array has the shape {array.shape}. Give it a row "
                f"for each source and a column for each target: {collector.shape}."
            )
        if array.dtype != bool and (wrong := array[(array != 0) & (array != 1)]).size:
            raise errors.ConnectionError(
                f"{owner}: the ArrayConnector's array holds {wrong[0]}, which is neither true nor "
                "false. Give it a mask, such as weights != 0, and the synapse type the weights."
            )
        connector = copy(connector)
        connector.array = array.astype(bool, copy=False)
    connect_with_pynn(connector, collector)


def connect_with_pynn(connector: Connector, collector: Collector) -> None:
    """Run a connector's own connect(), on a copy with mended helper methods."""
    mended = unchecked(connector)
    if isinstance(connector, connectors.AllToAllConnector | connectors.FixedProbabilityConnector):
        collector.reserve_for(connector)
    if isinstance(connector, connectors.MapConnector):
        collector.require_few_pairs(connector)

        def standard_connect(projection: Any, columns: Callable, distance_map: Any = None) -> None:
            def as_arrays(*mask: Any) -> Iterator[Array]:
                # With one presynaptic cell a column is a scalar, which NumPy 2 will not index by.
                for column in columns(*mask):
                    is_scalar = np.ndim(column) == 0
                    yield np.full(collector.shape[0], bool(column)) if is_scalar else column

            type(connector)._standard_connect(mended, projection, as_arrays, distance_map)

        def permitted(projection: Any) -> LazyArray:
            return LazyArray(
                lambda i, j: collector.permitted(connector, i, j), shape=collector.shape
            )

        mended._standard_connect = standard_connect
        mended._get_connection_map_no_self_connections = permitted
        mended._get_connection_map_no_mutual_connections = permitted
    mended.connect(collector)
