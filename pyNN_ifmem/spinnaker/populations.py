"""Populations, views and assemblies, with sPyNNaker's further methods and its variables' names."""

from numbers import Real
from typing import Any

import neo
import numpy as np
from pyNN.errors import NonExistentParameterError

import pyNN_ifmem as ifmem

from .cells import Cell, SpikeSourcePoissonVariable, is_inhibitory_current
from .control import dialect_state, has_no_effect
from .structural import RewiringRecording
from .values import InitialValues, NamedValues, as_given, by_cell


class Assembly(ifmem.Assembly):
    __doc__ = ifmem.Assembly.__doc__

    def get_data(
        self, variables: Any = "all", gather: bool = True, clear: bool = False,
        annotations: Any = None,
    ) -> neo.Block:  # fmt: skip
        """Return the recordings of all populations; `clear` drops only these variables."""
        block = super().get_data(variables, gather, annotations=annotations)
        if clear:
            for population in self.populations:
                population._clear(variables)
        return block


class CellID(ifmem.simulator.ID):
    """What a loop over a population gives: PyNN's ID, which also has the methods of a view."""

    def __getattr__(self, name: str) -> Any:
        if name == "id" or (not name.startswith("_") and hasattr(SingleCell, name)):
            return getattr(self.parent[self.parent.id_to_index(self)], name)
        return super().__getattr__(name)


class DialectGroup(RewiringRecording):
    """sPyNNaker's methods of a population or view, mixed in ahead of pyNN_ifmem's class."""

    all_cells: Any
    _assembly_class = Assembly
    add_placement_constraint = set_max_atoms_per_core = staticmethod(has_no_effect)
    set_constraint = set_mapping_constraint = staticmethod(has_no_effect)

    def _get_view(self: Any, selector: Any, label: str | None = None) -> Any:
        return PopulationView(self, selector, label)

    def __getitem__(self: Any, index: Any) -> Any:
        if isinstance(index, int | np.integer):
            return SingleCell(self, [index])
        return self._base.__getitem__(list(index) if isinstance(index, range) else index)

    def _ours(self, values: dict[str, Any]) -> dict[str, Any]:
        """Return parameters and state variables in pyNN_ifmem's terms."""
        values = as_given(values)
        return self.celltype.ours(values) if isinstance(self.celltype, Cell) else values

    def _alias(self, name: str) -> str:
        """Return pyNN_ifmem's name for one of sPyNNaker's."""
        return str(getattr(self.celltype, "aliases", {}).get(name, name))

    def set(self, **parameters: Any) -> None:
        """Set parameters, or the present values of state variables."""
        values = self._ours(parameters)
        states = self.celltype.default_initial_values
        factors = [(own, own._weight_factors(own._data.post)) for own in dialect_state().scaled]
        self._base.set(**{name: x for name, x in values.items() if name not in states})
        for projection, before in factors:
            projection._rescale(before)
        self.set_state(**{name: x for name, x in values.items() if name in states})

    def get(self, parameter_names: Any, gather: bool = True, simplify: bool = True) -> Any:
        """Return parameters, or the present values of state variables, by cell and by name."""
        if not isinstance(parameter_names, str):
            names = list(parameter_names)
            return NamedValues(names, [self.get(name, gather, simplify) for name in names])
        kind, name = self.celltype, self._alias(parameter_names)
        if isinstance(kind, SpikeSourcePoissonVariable) and parameter_names in kind.positional:
            rates, times = self._base.get(["rates", "times"], simplify=False)
            return kind.as_given(rates, times)[parameter_names]
        if name in kind.default_initial_values:
            values = self._base.get_state(name)
            return by_cell(np.abs(values) if is_inhibitory_current(name) else values, self.size)
        return by_cell(self._base.get(name, gather, simplify), self.size)

    def find_units(self, variable: Any) -> str:
        """Return the unit of a variable or a parameter."""
        name = getattr(variable, "name", variable)
        return "nA" if name in self._sums else str(self._base.find_units(self._alias(name)))

    def index_to_id(self, index: Any) -> Any:
        """Return the ID of the cell with this index, or a list of those of several."""
        if np.iterable(index):
            return [self.index_to_id(own) for own in index]
        if not 0 <= index < self.size:
            raise ValueError(f"'{self.label}' has no cell {index}. Give 0 to {self.size - 1}.")
        return int(self.all_cells[index])

    def initialize(self, **initial_values: Any) -> None:
        """Set state variables, now and at every reset()."""
        self._base.initialize(**self._ours(initial_values))

    def set_state(self, **values: Any) -> None:
        """Set state variables until the next reset()."""
        self._base._set_state(**self._ours(values))

    def _evaluate_states(self, initial_values: dict[str, Any]) -> dict[str, Any]:
        """Return state variables per cell. An inhibitory current counts by its size."""
        values = self._base._evaluate_states(initial_values)
        return {
            name: -np.abs(x) if is_inhibitory_current(name) else x for name, x in values.items()
        }

    def _their_name(self, name: str) -> str:
        """Return sPyNNaker's name for one of pyNN_ifmem's."""
        aliases = getattr(self.celltype, "aliases", {})
        return str(next((theirs for theirs, ours in aliases.items() if ours == name), name))

    @property
    def current_values(self) -> dict[str, Any]:
        """The present value of each state variable, in each cell."""
        names = self.celltype.default_initial_values
        return {self._their_name(name): self.get(name) for name in names}

    @property
    def initial_values(self) -> dict[str, Any]:
        """The value from which each state variable starts, in each cell."""
        found = InitialValues(self._alias)
        for name, lazy in self._base.initial_values.items():
            values = np.broadcast_to(lazy.evaluate(), self.size)
            found.add(
                self._their_name(name), abs(values) if is_inhibitory_current(name) else values
            )
        return found

    @initial_values.setter
    def initial_values(self, values: dict[str, Any]) -> None:
        self.initialize(**values)


class Population(DialectGroup, ifmem.Population):
    """A population. Of the `additional_parameters`, only `seed` has an effect here."""

    _id_class = CellID

    def __init__(
        self, size: Any, cellclass: Any, cellparams: Any = None, structure: Any = None,
        initial_values: Any = None, label: str | None = None, additional_parameters: Any = None,
        **additional: Any,
    ):  # fmt: skip
        celltype = cellclass(**cellparams or {}) if isinstance(cellclass, type) else cellclass
        if celltype is cellclass and cellparams:
            raise TypeError("Give the parameters to the cell type or as cellparams, not to both.")
        if size is None:
            size = 1
        if isinstance(size, Real) and abs(size - round(size)) < 1e-3:  # type: ignore[operator]
            size = round(size)
        additional = dict(additional_parameters or {}) | additional
        seed = additional.get("seed", additional.get("rng_seed", getattr(celltype, "seed", None)))
        initial = getattr(celltype, "starting_values", {}) | dict(initial_values or {})
        super().__init__(size, celltype, structure=structure, label=label, rng_seed=seed)
        self.initialize(**initial)

    @staticmethod
    def create(cellclass: Any, cellparams: Any = None, n: int = 1) -> "Population":
        """Return a population of `n` cells."""
        return Population(n, cellclass, cellparams)


class PopulationView(DialectGroup, ifmem.PopulationView):
    """Some cells of a population, in the order given. Their parameters are attributes."""

    def __init__(self, parent: Any, selector: Any, label: str | None = None):
        super().__init__(parent, selector, label)
        given = None if isinstance(selector, slice) else np.array(selector)
        if given is not None and given.dtype.kind in "iu" and given.shape == (self.size,):
            self.mask = given % parent.size  # PyNN has sorted them
            self._indices = parent._indices[self.mask]
            self.all_cells = self.local_cells = parent.all_cells[self.mask]

    def _is_value(self, name: str) -> bool:
        """Return whether this names a parameter or a state variable of the cells."""
        if name.startswith("_") or "_indices" not in vars(self):
            return False
        own = self._alias(name)
        return self.celltype.has_parameter(own) or own in self.celltype.default_initial_values

    def __getattr__(self, name: str) -> Any:
        if not self._is_value(name):
            raise AttributeError(f"A view has no attribute {name!r}.")
        return self.get(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_value(name):
            self.set(**{name: value})
        else:
            super().__setattr__(name, value)


class SingleCell(PopulationView):
    """A view of one cell: on SpiNNaker, population[i] can be recorded and connected."""

    def __int__(self) -> int:
        return int(self.all_cells[0])

    @property
    def id(self) -> int:
        """Its index in the population."""
        return int(self._indices[0])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "_indices" not in vars(self):
            raise AttributeError(name)
        if self._alias(name) in self.celltype.default_initial_values:
            return float(self.get(name)[0])
        try:
            return getattr(self.all_cells[0], self._alias(name))
        except NonExistentParameterError as error:
            raise AttributeError(str(error)) from None
