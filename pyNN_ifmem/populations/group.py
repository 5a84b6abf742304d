"""What populations, views and assemblies share, where PyNN's base classes have faults."""

from collections.abc import Callable
from typing import Any, NoReturn

import neo
import numpy as np
from pyNN import errors
from pyNN.models import BaseCellType
from pyNN.recording import Variable

from .. import simulator
from .._core import undo
from .._core.undo import atomic
from .._util.arrays import Floats, Ints
from ..formats.recordings import require_writable, write_block, write_numbers
from ..recording import Destination, Variables, names
from ..recording.files import Request


class Group:
    """What all groups of cells share. It is mixed in ahead of PyNN's class."""

    label: Any  # a property in a population
    positions: Floats
    get_data: Callable[..., neo.Block]

    def _numbers(self) -> Ints:
        """Return the network's number of each cell."""
        raise NotImplementedError

    def __deepcopy__(self, memo: object) -> NoReturn:
        raise TypeError(
            f"'{self.label}' is part of a simulation, and cannot be copied. For more cells like "
            "these, make a new Population from its celltype."
        )

    def _write_at_end(self, variables: Variables | None, destination: Destination | None) -> None:
        """Have end() write these variables, if there are any and there is a destination."""
        if variables is not None and destination not in (None, False, True):
            require_writable(destination)
            wanted = variables if isinstance(variables, str) else names(variables, ())
            undo.append(simulator.state.write_on_end, Request(self, wanted, destination))

    @atomic
    def write_data(
        self,
        io: Destination,
        variables: Variables = "all",
        gather: bool = True,
        clear: bool = False,
        annotations: dict[str, Any] | None = None,
        locations: None = None,
    ) -> None:
        """Write the recordings to a Neo IO, or to a file: .pkl, .nix, .h5, .mat, .nwb or .csv."""
        block = self.get_data(variables, clear=clear)
        block.annotate(**annotations or {})
        write_block(io, block)

    def _index_of(self, ids: Any) -> int | Ints:
        """Return the index in this group of one cell, or of several.

        PyNN's own gives an array for one cell, and a neighbour for a cell that is not there.
        """
        numbers = self._numbers()
        wanted = ids._numbers() if isinstance(ids, Group) else np.asarray(ids).astype(np.int64)
        order = np.argsort(numbers)
        found = order[np.searchsorted(numbers, wanted, sorter=order) % numbers.size]
        if (missing := np.atleast_1d(wanted)[np.atleast_1d(numbers[found] != wanted)]).size:
            raise IndexError(f"The cell with the ID {missing[0]} is not in '{self.label}'.")
        return found if found.ndim else int(found)

    def save_positions(self, file: Destination) -> None:
        """Write each cell's index, x, y and z."""
        table = np.column_stack([np.arange(self._numbers().size), self.positions.T])
        kind = "assembly" if hasattr(self, "populations") else "population"
        write_numbers(file, table, {kind: self.label})


def unit_of(celltype: BaseCellType, variable: str | Variable) -> str:
    """Return the unit of a cell type's variable or parameter."""
    name = getattr(variable, "name", variable)
    units = {"spikes": "ms"} | celltype.units
    if name not in units:
        raise errors.NonExistentParameterError(name, type(celltype).__name__, units)
    return str(units[name])
