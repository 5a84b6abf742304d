"""Populations, views and assemblies, with sPyNNaker's further methods and its variables' names."""

from collections.abc import Iterable
from functools import partial
from numbers import Real
from typing import Any

import neo
import numpy as np
from numpy.typing import NDArray
from pyNN.errors import NonExistentParameterError
from quantities import Quantity

import pyNN_ifmem as ifmem

from .cells import Cell, is_inhibitory_current
from .control import dialect_state, has_no_effect
from .notices import warn

MACHINE_RECORDINGS = ("packets-per-timestep", "rewiring")


def listed(variables: str | Iterable[str]) -> list[str]:
    """Return one name, or several, as a list."""
    return [variables] if isinstance(variables, str) else list(variables)


class Assembly(ifmem.Assembly):
    __doc__ = ifmem.Assembly.__doc__


class DialectGroup:
    """sPyNNaker's methods of a population or view, mixed in ahead of pyNN_ifmem's class."""

    celltype: Any
    initial_values: Any
    label: Any
    size: int
    _assembly_class = Assembly
    add_placement_constraint = set_max_atoms_per_core = staticmethod(has_no_effect)
    set_constraint = set_mapping_constraint = staticmethod(has_no_effect)

    @property
    def _base(self) -> Any:
        """pyNN_ifmem's own methods, which type checkers cannot see through super()."""
        return super()

    def _get_view(self: Any, selector: Any, label: str | None = None) -> Any:
        return PopulationView(self, selector, label)

    def __getitem__(self: Any, index: Any) -> Any:
        if isinstance(index, int | np.integer):
            return SingleCell(self, [index])
        return self._base.__getitem__(list(index) if isinstance(index, range) else index)

    def _ours(self, values: dict[str, Any]) -> dict[str, Any]:
        """Return parameters and state variables in pyNN_ifmem's terms."""
        return self.celltype.ours(values) if isinstance(self.celltype, Cell) else values

    def _alias(self, name: str) -> str:
        """Return pyNN_ifmem's name for one of sPyNNaker's."""
        return str(getattr(self.celltype, "aliases", {}).get(name, name))

    @property
    def _sums(self) -> dict[str, tuple[str, ...]]:
        return getattr(self.celltype, "sums", {})

    def _sampled(self, variables: str | Iterable[str]) -> list[str]:
        """Return our variables behind these. A current that is always zero is sampled as v is."""
        wanted = self.celltype.recordable if "all" in listed(variables) else listed(variables)
        wanted = [name for name in wanted if name not in MACHINE_RECORDINGS]
        own = (self._sums.get(name, [self._alias(name)]) or ["v"] for name in wanted)
        return list(dict.fromkeys(name for names in own for name in names))

    def set(self, **parameters: Any) -> None:
        """Set parameters, or the present values of state variables."""
        values = self._ours(parameters)
        states = self.celltype.default_initial_values
        self._base.set(**{name: x for name, x in values.items() if name not in states})
        self.set_state(**{name: x for name, x in values.items() if name in states})

    def get(self, parameter_names: Any, gather: bool = True, simplify: bool = True) -> Any:
        """Return parameters, or the present values of state variables."""
        if not isinstance(parameter_names, str):
            return [self.get(name, gather, simplify) for name in parameter_names]
        name = self._alias(parameter_names)
        if name in self.celltype.default_initial_values:
            values = self._base.get_state(name)
            return np.abs(values) if is_inhibitory_current(name) else values
        return self._base.get(name, gather, simplify)

    def get_spike_counts(self, gather: bool = True) -> dict[int, int]:
        """Return the number of spikes of each recorded cell, by its index in the population."""
        whole: Any = getattr(self, "grandparent", self)
        first = int(whole.all_cells[0])
        return {int(cell) - first: n for cell, n in self._base.get_spike_counts(gather).items()}

    def initialize(self, **initial_values: Any) -> None:
        """Set state variables, now and at every reset()."""
        self._base.initialize(**self._ours(initial_values))

    def set_state(self, **values: Any) -> None:
        """Set state variables until the next reset()."""
        if values := self._ours(values):
            before = {k: x.evaluate() for k, x in self.initial_values.items() if k in values}
            self._base.initialize(**values)
            dialect_state().at_reset.append(partial(self._base.initialize, **before))

    @property
    def current_values(self) -> dict[str, Any]:
        """The present value of each state variable, in each cell."""
        theirs = {ours: name for name, ours in getattr(self.celltype, "aliases", {}).items()}
        return {
            theirs.get(name, name): self.get(name) for name in self.celltype.default_initial_values
        }

    def can_record(self, variable: str, location: Any = None) -> bool:
        return variable in self._sums or bool(
            self._base.can_record(self._alias(variable), location)
        )

    def record(
        self, variables: Any, to_file: Any = None, sampling_interval: Any = None,
        locations: Any = None, indexes: Any = None,
    ) -> None:  # fmt: skip
        """Record variables of all cells, or of those with these `indexes`."""
        indexes = locations if indexes is None else indexes  # which sPyNNaker has in that place
        if indexes is not None:
            return self[list(indexes)].record(variables, to_file, sampling_interval)
        for name in MACHINE_RECORDINGS:
            if variables is not None and name in listed(variables):
                warn(
                    f"'{self.label}' has no {name!r} to record: that is SpiNNaker's. Leave it out."
                )
        own = None if variables is None else self._sampled(variables)
        return self._base.record(own, to_file, sampling_interval)

    def get_data(
        self, variables: Any = "all", gather: bool = True, clear: bool = False,
        annotations: Any = None, locations: Any = None,
    ) -> neo.Block:  # fmt: skip
        """Return the recordings. Synaptic currents are `gsyn_exc` and `gsyn_inh`, positive nA."""
        block = self._base.get_data(self._sampled(variables), gather, clear)
        block.annotate(**annotations or {})
        wanted = listed(variables)
        if "all" in wanted:
            merged = {name for names in self._sums.values() for name in names}
            wanted = [name for name in self.celltype.recordable if name not in merged]
            wanted += list(self._sums)
        for segment in block.segments:
            found = {signal.name: signal for signal in segment.analogsignals}
            signals = [self._signal(name, found) for name in wanted]
            segment.analogsignals = [signal for signal in signals if signal is not None]
            segment.analogsignalarrays = list(segment.analogsignals)
        return block

    def _signal(self, name: str, found: dict[str, neo.AnalogSignal]) -> neo.AnalogSignal | None:
        """Return sPyNNaker's signal of this name, made from ours; None if they are missing."""
        parts = [found.get(own) for own in self._sampled(name)]
        if not parts or any(part is None for part in parts):
            return None
        signal: Any = parts[0]
        if name in self._sums:
            values = sum(
                (np.abs(found[own].magnitude) for own in self._sums[name]), np.zeros(signal.shape)
            )
            current = signal.duplicate_with_new_data(values, units="nA")
            current.array_annotate(**signal.array_annotations)
            current.channel_index = signal.channel_index
            signal = current
        signal.name = name
        return signal

    def spinnaker_get_data(
        self, variable: Any, as_matrix: bool = False, view_indexes: Any = None
    ) -> Any:
        """Return spikes as rows of index and time, or a signal as rows of index, time, value.

        A signal has a sample for the start of each interval. `as_matrix` gives a column per cell.
        """
        if len(listed(variable)) != 1:
            raise ValueError(f"spinnaker_get_data() takes one variable, not {variable}.")
        (name,) = listed(variable)
        segments = (
            (self if view_indexes is None else self[list(view_indexes)]).get_data(name).segments
        )
        if name == "spikes":
            return spike_rows(segments[-1].spiketrains if segments else [])
        if not segments or not segments[-1].analogsignals:
            raise ValueError(f"'{self.label}' has recorded no {name}. Call record(), then run().")
        signal = segments[-1].analogsignals[0]
        n_begun = np.count_nonzero(signal.times.magnitude < ifmem.get_current_time() - 1e-9)
        if n_begun:
            signal = signal[:n_begun]
        return signal.magnitude if as_matrix else signal_rows(signal)


def spike_rows(trains: Iterable[neo.SpikeTrain]) -> NDArray:
    """Return rows of index and time in ms."""
    rows = [np.broadcast_arrays(t.annotations["source_index"], t.magnitude) for t in trains]
    return np.hstack([np.empty((2, 0)), *rows]).T


def signal_rows(signal: neo.AnalogSignal, time_unit: str | Quantity = "ms") -> NDArray:
    """Return rows of index, time and value, cell by cell."""
    indices = signal.array_annotations["channel_index"]
    times = signal.times.rescale(time_unit).magnitude
    columns = np.broadcast_arrays(indices[:, None], times, signal.magnitude.T)
    return np.reshape(columns, (3, -1)).T


class Population(DialectGroup, ifmem.Population):
    """A population. Of the `additional_parameters`, only `seed` has an effect here."""

    def __init__(
        self, size: Any, cellclass: Any, cellparams: Any = None, structure: Any = None,
        initial_values: Any = None, label: str | None = None, additional_parameters: Any = None,
        **additional: Any,
    ):  # fmt: skip
        celltype = cellclass(**cellparams or {}) if isinstance(cellclass, type) else cellclass
        if celltype is cellclass and cellparams:
            raise TypeError("Give the parameters to the cell type or as cellparams, not to both.")
        if isinstance(size, Real) and abs(size - round(size)) < 1e-3:  # type: ignore[operator]
            size = round(size)
        additional = dict(additional_parameters or {}) | additional
        seed = additional.get("seed", additional.get("rng_seed", getattr(celltype, "seed", None)))
        initial = getattr(celltype, "starting_values", {}) | dict(initial_values or {})
        super().__init__(size, celltype, structure=structure, label=label, rng_seed=seed)
        self.initialize(**initial)


class PopulationView(DialectGroup, ifmem.PopulationView):  # type: ignore[misc]
    __doc__ = ifmem.PopulationView.__doc__


class SingleCell(PopulationView):
    """A view of one cell: on SpiNNaker, population[i] can be recorded and connected."""

    def __int__(self) -> int:
        return int(self.all_cells[0])

    id = property(__int__)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "celltype" not in vars(self):
            raise AttributeError(name)
        try:
            return getattr(self.all_cells[0], name)
        except NonExistentParameterError as error:
            raise AttributeError(str(error)) from None

    def __setattr__(self, name: str, value: Any) -> None:
        if "celltype" in vars(self) and self.celltype.has_parameter(self._alias(name)):
            self.set(**{name: value})
        else:
            super().__setattr__(name, value)
