"""Population and PopulationView."""

import math
import weakref
from collections.abc import Iterable, Mapping
from copy import copy, deepcopy
from functools import cached_property
from numbers import Integral
from types import SimpleNamespace
from typing import Any

import neo
import numpy as np
from pyNN import common, errors
from pyNN.parameters import LazyArray, ParameterSpace, Sequence
from pyNN.recording import Variable
from pyNN.space import BaseStructure

from .. import simulator
from .._core import undo
from .._core.events import CELL_BITS
from .._core.undo import atomic
from .._util.arrays import Array, Floats, Ints, is_uniform
from .._util.descriptions import OWN, render, summarise
from .._util.generators import keep_generators
from .._util.limits import HIGHEST_PINNED_CHIP
from .._util.memory import require_memory
from .._util.units import plain
from ..chips import CHIPS
from ..exceptions import TooLargeError
from ..network import Cells
from ..network.models.neurons import Neuron
from ..recording import Destination, Recorder, Variables
from ..runtime.options import whole_number
from ..standardmodels.base import CellType, flatten_receptors
from .assembly import Assembly
from .group import Group, unit_of
from .values import evaluate, usual_form

BYTES_PER_CELL = 600  # mostly PyNN's ID object


class CellAccess(Group):
    """What a population and a view share: they are some indices into the same arrays."""

    _state: simulator.State
    _cells: Cells
    _indices: Ints
    size: int
    celltype: CellType
    recorder: Recorder
    _record_filter: Any

    inject = atomic(common.BasePopulation.inject)

    @atomic
    def record(
        self,
        variables: Variables | None,
        to_file: Destination | None = None,
        sampling_interval: float | None = None,
        locations: None = None,
    ) -> None:
        """Record variables from now on, or stop all recording with None.

        end() writes them `to_file`, in any format that write_data() knows.
        """
        undo.save(self.recorder)
        common.BasePopulation.record(
            self, variables, sampling_interval=sampling_interval, locations=locations
        )
        self._write_at_end(variables, to_file)

    @atomic
    def get_state(self, variable: str) -> Floats:
        """Return the present value of a state variable, such as "v", in each cell.

        It need not be recorded, and reading it changes nothing.
        """
        self._state.announce_read()
        cells, known = self._cells, self.celltype.default_initial_values
        if variable in known:
            stored, factor = self.celltype.stored_variable(variable)
            return self._state.present(cells, stored)[self._indices] * factor
        if variable == "spikes" or variable not in self.celltype.recordable:
            raise errors.NonExistentParameterError(variable, cells.model.name, known)
        # A native neuron's v follows from its membrane current.
        readout = self._state.mapper.configuration().circuitry(cells).dynamics.readouts[variable]
        assert readout.convert and isinstance(cells.model.kind, Neuron)
        return readout.convert(self._state.present(cells, cells.model.kind.membrane)[self._indices])

    def get_spike_counts(self, gather: bool = True) -> dict[int, int]:
        """Return the number of recorded spikes of each cell that records them, by its ID."""
        counts: dict[int, int] = self.recorder.count_spikes(self._record_filter)
        return counts

    def find_units(self, variable: str | Variable) -> str:
        """Return the unit of a variable or a parameter."""
        return unit_of(self.celltype, variable)

    def _shown_parameters(self) -> Mapping[str, Array]:
        """Return the whole population's parameters, in the cell type's names and units."""
        return self.celltype.shown_parameters(self._cells.parameters)

    def _present_values(self) -> dict[str, float | str]:
        """Return each parameter's value or range, for describe()."""
        values = {name: x[self._indices] for name, x in self._shown_parameters().items()}
        return {name: summarise(x) for name, x in values.items()}

    def _numbers(self) -> Ints:
        return self._cells.first + self._indices

    def _get_view(self, selector: Any, label: str | None = None) -> "PopulationView":
        return PopulationView(self, selector, label)

    def _get_parameters(self, *names: str) -> ParameterSpace:
        values: dict[str, Any] = {}
        shown = self._shown_parameters()
        for name in names:
            if name not in shown:
                raise errors.NonExistentParameterError(name, self._cells.model.name, shown)
            own = shown[name][self._indices]
            if own.dtype == object:
                sequences = np.empty(self.size, object)
                for i, entry in enumerate(own):
                    sequences[i] = Sequence(entry.copy())
                alike = all(np.array_equal(entry, own[0]) for entry in own)
                values[name] = sequences[0] if alike else sequences
            else:
                values[name] = float(own[0]) if is_uniform(own) else own
        return ParameterSpace(values, self.celltype.get_schema(), (self.size,))

    def _evaluate(self, parameters: dict[str, Any]) -> dict[str, Array]:
        """Return the values per cell that the network is to hold, from any form of parameters."""
        known = self._shown_parameters()
        if known is self._cells.parameters and known.keys() >= parameters.keys():
            ready = {n: usual_form(x, known[n].dtype, self.size) for n, x in parameters.items()}
            if not any(x is None for x in ready.values()):
                return ready  # type: ignore[return-value]
        given = self.celltype._plain(flatten_receptors(parameters))
        if unknown := [name for name in given if name not in known]:
            raise errors.NonExistentParameterError(unknown[0], self._cells.model.name, known)
        values = {}
        for name, value in given.items():
            keep_generators({name: value})
            schema = self.celltype.get_schema()
            values[name] = evaluate(
                ParameterSpace({name: value}, schema, (self.size,))[name], self.size
            )
        if known is self._cells.parameters:  # nothing to translate
            return values
        present = {name: x[self._indices] for name, x in known.items()}
        return self.celltype.stored_parameters(f"Population '{self._cells.label}'", values, present)

    @atomic
    def set(self, **parameters: Any) -> None:
        """Set parameters: to a number, an array, a RandomDistribution or a function of the index.

        If any value is refused, nothing changes.
        """
        values = self._evaluate(parameters)
        self._state.require_current(f"Population '{self._cells.label}'")
        indices = self._indices if isinstance(self, PopulationView) else None
        self._state.network.set_parameters(self._cells, indices, values)

    @atomic
    def initialize(self, **initial_values: Any) -> None:
        """Set state variables, now and at every reset(). Random values are drawn once."""
        if values := self._evaluate_states(initial_values):
            self._state.network.initialise_cells(self._cells, self._indices, values)
            self._preset({name: np.nan for name in values if name in self._cells.preset})

    @atomic
    def _set_state(self, **given: Any) -> None:
        """Set state variables now, and leave their initial values as they are."""
        if values := self._evaluate_states(given):
            # Setting the initial values anew makes the device take these variables up.
            same = {name: self._cells.initial[name][self._indices] for name in values}
            self._state.network.initialise_cells(self._cells, self._indices, same)
            self._preset(values)

    def _preset(self, values: Mapping[str, Floats | float]) -> None:
        """Let these values stand in for the initial ones until the next reset(); NaN ends that."""
        if not values:
            return
        preset = dict(self._cells.preset)
        for name, value in values.items():
            preset[name] = preset.get(name, np.full(self._cells.size, np.nan)).copy()
            preset[name][self._indices] = value
        self._state.network.change(self._cells, preset=preset)

    def _evaluate_states(self, initial_values: dict[str, Any]) -> dict[str, Floats]:
        """Return state variables per cell, checked, in the network's names and units."""
        cells, known = self._cells, self.celltype.default_initial_values
        values: dict[str, Floats] = {}
        keep_generators(initial_values)
        for name, value in initial_values.items():
            if name not in known:
                raise errors.NonExistentParameterError(name, cells.model.name, known)
            given = plain(value, self.celltype.units[name], name)
            shown = evaluate(LazyArray(given, shape=(self.size,), dtype=float), self.size)
            cells.check_initial(name, shown)
            stored, factor = self.celltype.stored_variable(name)
            values[stored] = shown / factor
        return values

    @property
    def initial_values(self) -> dict[str, LazyArray]:
        own = {}
        for name in self.celltype.default_initial_values:
            stored, factor = self.celltype.stored_variable(name)
            if stored in self._cells.initial:
                own[name] = self._cells.initial[stored][self._indices] * factor
        return {
            name: LazyArray(float(x[0]) if is_uniform(x) else x, shape=(self.size,), dtype=float)
            for name, x in own.items()
        }

    @initial_values.setter
    def initial_values(self, values: dict[str, Any]) -> None:
        self.initialize(**values)

    def _set_cell_initial_value(self, cell: simulator.ID, variable: str, value: float) -> None:
        cell.as_view().initialize(**{variable: value})

    @atomic
    def pin(self, chip: int | None, rows: Iterable[int] | None = None) -> None:
        """Keep these neurons on one chip, or release them with `chip=None`.

        `rows` are dealt out in order: `rows=range(8, 16)` gives each of 4 neurons 2 merged rows.
        Without them, the mapper chooses the rows.
        """
        cells, description = self._cells, self._state.options.chip
        owner = f"Population '{cells.label}'"
        if cells.model.is_source:
            raise TypeError(f"{owner} cannot be pinned: spike sources live on the host.")
        index = -1 if chip is None else whole_number(f"{owner}: chip", chip, 0)
        if index > HIGHEST_PINNED_CHIP:
            raise ValueError(
                f"{owner} cannot be pinned to chip {index}. Keep to {HIGHEST_PINNED_CHIP} or less."
            )
        first_rows: Ints = np.full(self.size, -1)
        merging = -1
        if rows is not None:
            given = np.array([whole_number(f"{owner}: a row", row, 0) for row in rows], int)
            merging = given.size // self.size
            allowed = description.mergings
            if chip is None or merging not in allowed or given.size % self.size:
                raise ValueError(
                    f"{owner}: {given.size} rows of chip {chip} cannot be dealt out to {self.size} "
                    f"neurons. Name a chip, and give each neuron one of {allowed} rows."
                )
            first_rows = given[::merging]
            blocks = (first_rows[:, None] // merging * merging + np.arange(merging)).ravel()
            if (
                not np.array_equal(given, blocks)
                or given.max() >= description.rows
                or np.unique(given).size < given.size
            ):
                raise ValueError(
                    f"{owner}: rows {given.tolist()} are not distinct blocks of {merging} that "
                    f"start at multiples of {merging}, within rows 0 to {description.rows - 1}."
                )
        self._state.network.pin(
            cells, self._indices, chip=index, first_row=first_rows, merging=merging
        )


class PopulationView(CellAccess, common.PopulationView):
    __doc__ = common.PopulationView.__doc__
    _simulator = simulator
    _assembly_class = Assembly

    def __init__(self, parent: CellAccess, selector: Any, label: str | None = None):
        if not isinstance(selector, slice):
            selector = np.array(selector)  # a copy, since PyNN sorts it in place
            if selector.dtype.kind == "i":
                selector = np.where(selector < 0, selector + parent.size, selector)
        if not np.size(selector) or not parent._indices[selector].size:
            raise errors.InvalidDimensionsError(
                f"{selector} selects none of the cells of '{parent._cells.label}'. "
                "A view needs at least one."
            )
        super().__init__(parent, selector, label)
        self._state, self._cells = parent._state, parent._cells
        self._indices = parent._indices[self.mask]

    def __hash__(self) -> int:
        return hash((self._cells, self._indices.tobytes()))

    def get_data(
        self,
        variables: Variables = "all",
        gather: bool = True,
        clear: bool = False,
        locations: None = None,
    ) -> neo.Block:
        """Return the recordings of these cells. Unlike PyNN's, they have the view's annotations."""
        annotations, view = dict(self.annotations), self.parent
        while isinstance(view, PopulationView):
            annotations, view = view.annotations | annotations, view.parent
        return self.recorder.get(
            variables, filter_ids=self._record_filter, clear=clear, annotations=annotations
        )

    def id_to_index(self, id: Any) -> Any:
        """Return the index in this view of one cell, or of several."""
        return self._index_of(id)

    def describe(self, template: str | None = OWN, engine: Any = "default") -> Any:
        """Describe it in text, or in a dictionary with template=None."""
        context = super().describe(None) | {"cell_parameters": self._present_values()}
        title = f'PopulationView "{self.label}" of {self.size} cells of "{self.parent.label}"'
        return render(template, engine, context, title=title, lines=context["cell_parameters"])


class Population(CellAccess, common.Population):
    __doc__ = f"""{common.Population.__doc__}
    `rng_seed` gives random spike sources a seed of their own, in place of that of setup().
    """
    _simulator = simulator
    _recorder_class = Recorder
    _id_class = simulator.ID
    _samples_begin_steps = False  # whether a sample between two runs shows what was set there
    _assembly_class = Assembly

    @atomic
    def __init__(
        self,
        size: int | tuple[int, ...],
        cellclass: CellType | type[CellType],
        cellparams: dict[str, Any] | None = None,
        structure: BaseStructure | None = None,
        initial_values: dict[str, Any] | None = None,
        label: str | None = None,
        *,
        rng_seed: int | None = None,
    ):
        self._seed = None if rng_seed is None else whole_number("rng_seed", rng_seed, 0)
        if isinstance(cellclass, type) and cellparams is None:
            cellclass = cellclass()
        self._state = simulator.state
        self._label = label
        if isinstance(size, Integral | tuple):
            n_cells = math.prod(size) if isinstance(size, tuple) else size
            if n_cells < 1:
                raise ValueError(f"A population needs at least one cell, and the size is {size}.")
            require_memory(
                BYTES_PER_CELL * int(n_cells), f"A population of {n_cells} cells", "Use fewer."
            )
            if (self._state.network.n_cells + int(n_cells)) >> CELL_BITS:
                raise TooLargeError(
                    f"A population of {n_cells} cells would take the network past the "
                    f"{(1 << CELL_BITS) - 1} that can be numbered. Use fewer."
                )
        keep_generators({"type": cellclass, "parameters": cellparams})
        undo.on_failure(setattr, common.Population, "_nPop", common.Population._nPop)
        super().__init__(
            size,
            cellclass,
            cellparams,
            structure=structure,
            initial_values=initial_values or {},
            label=label,
        )
        self.recorder.attach()

    @cached_property
    def spinnaker_config(self) -> SimpleNamespace:
        """Takes pynn_spinnaker's hints for dividing work among cores, which have no effect here."""
        return SimpleNamespace()

    @property
    def label(self) -> str | None:
        """The name by which reports and errors call it."""
        return self._label

    @label.setter
    @atomic
    def label(self, label: str) -> None:
        undo.save(self)
        self._label = label
        if hasattr(self, "_cells"):
            self._state.network.change(self._cells, label=str(label))

    def describe(self, template: str | None = OWN, engine: Any = "default") -> Any:
        """Describe it in text, or in a dictionary with template=None. Parameters are up to date."""
        context, values = super().describe(None), self._present_values()
        context["celltype"]["parameters"] = context["cell_parameters"] = values
        title = f'Population "{self.label}" of {self.size} {self._cells.model.name} cells'
        lines = {"IDs": f"{self.first_id} to {self.last_id}", "structure": self.structure}
        return render(
            template, engine, context, title=title, lines=lines | values | self.annotations
        )

    def _create_cells(self) -> None:
        """Check the cell type and its parameters, add the cells to the network, and make IDs."""
        if not isinstance(self.celltype, CellType):
            name = type(self.celltype).__name__
            raise errors.InvalidModelError(
                f"Population '{self.label}': this {name} comes from "
                f"{type(self.celltype).__module__}. Use the cell types of pyNN_ifmem."
            )
        size, model = int(self.size), self.celltype.model
        chip = self._state.options.chip
        if model.kind.is_native and model.kind.name != chip.laws.native_kind:
            homes = [name for name, c in CHIPS.items() if c.laws.native_kind == model.kind.name]
            raise errors.InvalidModelError(
                f"Population '{self.label}': the {chip.name} chip has no {model.name}. Use a "
                f"standard cell type, or setup(chip=...) with one of {homes}."
            )
        parameters = {}
        for name, lazy in self.celltype.parameter_space.items():
            shaped = deepcopy(lazy) if lazy.operations else copy(lazy)
            try:
                shaped.shape = (size,)
            except ValueError:
                raise errors.InvalidDimensionsError(
                    f"Population '{self.label}' has {size} cells, but {name} has the shape "
                    f"{lazy.shape}. Give one value, or one for each cell."
                ) from None
            parameters[name] = evaluate(shaped, size)
        parameters = self.celltype.stored_parameters(f"Population '{self.label}'", parameters, {})
        self._state.require_current(f"Population '{self.label}'")
        first = self._state.network.n_cells
        self._cells = Cells(
            str(self.label), first, size, model=model, parameters=parameters, seed=self._seed
        )
        self._cells.check(parameters)
        self._state.network.add(self._cells)
        self._indices = np.arange(size)
        self._mask_local = np.ones(size, bool)
        self.all_cells = np.empty(size, object)
        reference = weakref.ref(self)
        for i in range(size):
            cell = self.all_cells[i] = self._id_class(first + i)
            cell.__dict__["population"] = reference
