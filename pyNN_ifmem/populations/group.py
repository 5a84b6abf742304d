"""What populations, views and assemblies share, where PyNN's base classes have faults."""

import os
from typing import Any

import numpy as np
from pyNN import errors
from pyNN.recording.files import StandardTextFile

from .. import simulator
from .._core import undo
from .._core.undo import atomic
from .._util.arrays import Ints
from ..formats.recordings import require_writable, write_block
from ..recording import Variables, names


class Group:
    """Mixed in ahead of PyNN's class."""

    label: Any
    positions: Any
    get_data: Any

    def _numbers(self) -> Ints:
        """The network's number of each cell."""
        raise NotImplementedError

    def __deepcopy__(self, memo: Any) -> Any:
        raise TypeError(
            f"'{self.label}' is part of a simulation, and cannot be copied. For more cells like "
            "these, make a new Population from its celltype."
        )

    def _write_at_end(self, variables: Variables | None, destination: Any) -> None:
        if variables is not None and destination not in (None, False, True):
            require_writable(destination)
            wanted = variables if isinstance(variables, str) else names(variables, ())
            undo.append(simulator.state.write_on_end, (self, wanted, destination))

    @atomic
    def write_data(
        self, io: Any, variables: Variables = "all", gather: bool = True, clear: bool = False,
        annotations: dict[str, Any] | None = None, locations: Any = None,
    ) -> None:  # fmt: skip
        """Write the recordings to a Neo IO, or to a file: .pkl, .nix, .h5, .mat, .nwb or .csv."""
        block = self.get_data(variables, clear=clear)
        block.annotate(**annotations or {})
        write_block(io, block)

    def _index_of(self, ids: Any) -> Any:
        """PyNN's own gives an array for one cell, and a neighbour for a cell that is not there."""
        numbers = self._numbers()
        wanted = ids._numbers() if isinstance(ids, Group) else np.asarray(ids).astype(np.int64)
        order = np.argsort(numbers)
        found = order[np.searchsorted(numbers, wanted, sorter=order) % numbers.size]
        if (missing := np.atleast_1d(wanted)[np.atleast_1d(numbers[found] != wanted)]).size:
            raise IndexError(f"The cell with the ID {missing[0]} is not in '{self.label}'.")
        return found if found.ndim else int(found)

    def save_positions(self, file: Any) -> None:
        """Write each cell's index, x, y and z."""
        if isinstance(file, str | os.PathLike):
            file = StandardTextFile(os.fspath(file), mode="w")
        table = np.column_stack([np.arange(self._numbers().size), self.positions.T])
        file.write(
            table, {"assembly" if hasattr(self, "populations") else "population": self.label}
        )
        file.close()


def unit_of(celltype: Any, variable: Any) -> str:
    name = getattr(variable, "name", variable)
    units = {"spikes": "ms"} | celltype.units
    if name not in units:
        raise errors.NonExistentParameterError(name, type(celltype).__name__, units)
    return str(units[name])
