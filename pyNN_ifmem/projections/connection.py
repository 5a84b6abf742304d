"""One connection of a projection, as an object."""

import numpy as np
from pyNN import common

from .._core.undo import atomic
from .._util.units import plain_values
from ..connectors import weight_unit_check


class Connection(common.Connection):
    """One connection of a projection; its attributes can be read and set."""

    _projection: common.Projection
    _index: int

    def __init__(self, projection: common.Projection, index: int):
        self.__dict__.update(_projection=projection, _index=index)

    def __getattr__(self, name: str) -> float:
        if name.startswith("_") or name not in self._projection._readable():
            raise AttributeError(f"A connection has no attribute {name!r}.")
        self._projection._note_reading([name])
        return self._projection._values(name, slice(self._index, self._index + 1)).item()

    @atomic
    def __setattr__(self, name: str, value: float) -> None:
        projection = self._projection
        projection._state.require_current(f"Projection '{projection.label}'")
        projection._require_parameter(name)
        at = slice(self._index, self._index + 1)
        values = np.array(projection._held_values("requested_weight" if name == "weight" else name))
        units = projection.synapse_type.units
        given = plain_values({name: value}, units, weight_unit_check(projection))[name]
        own = projection._stored_values({name: np.full(1, given, float)}, projection._data.post[at])
        values[at] = np.broadcast_to(own.pop(name), values.size)[at]
        projection._assign({name: values}, at)

    def as_tuple(self, *attribute_names: str) -> tuple[float, ...]:
        """Return these attributes."""
        return tuple(getattr(self, name) for name in attribute_names)
