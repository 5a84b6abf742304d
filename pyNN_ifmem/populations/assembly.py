"""Assembly."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import neo
import numpy as np
from lazyarray import larray
from neo.core.spiketrainlist import SpikeTrainList
from pyNN import common, errors

from .. import simulator
from .._core.undo import atomic
from .._util.arrays import Floats, Ints
from .._util.descriptions import OWN, render
from ..recording import Destination, Variables, merge_blocks
from .group import Group


class Assembly(Group, common.Assembly):
    __doc__ = common.Assembly.__doc__
    _simulator = simulator
    inject = atomic(common.Assembly.inject)

    def _numbers(self) -> Ints:
        return np.concatenate([population._numbers() for population in self.populations])

    @property
    def local_size(self) -> int:
        """The number of its cells. Connectors with a callback ask for it, and PyNN's lacks it."""
        return int(self.size)

    @property
    def receptor_types(self) -> list[str]:
        """The receptors that all populations have, in the first one's order.

        PyNN's own order changes from process to process.
        """
        return [
            name
            for name in self.populations[0].receptor_types
            if all(name in population.receptor_types for population in self.populations)
        ]

    @property
    def position_generator(self) -> Callable[[Any], Floats]:
        """A function from indices to positions, with one row per cell as for a population."""
        positions = self.positions.T
        return lambda i: positions[i]

    def _insert(self, element: common.BasePopulation) -> None:
        """Add those cells of a population or view that are not in the assembly yet.

        PyNN's own doubles some cells, and drops others with them.
        """
        if not isinstance(element, common.BasePopulation):
            raise TypeError(f"An assembly takes populations and views, not {element!r}.")
        related = [p._indices for p in self.populations if p._cells is element._cells]
        is_new = ~np.isin(element._indices, np.concatenate([[], *related]))
        if not is_new.all():
            logging.getLogger("PyNN").warning(
                "%d cells of '%s' are in the assembly already.", (~is_new).sum(), element.label
            )
        if is_new.any():
            self.populations.append(element if is_new.all() else element[is_new])

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return super().__getitem__(index)
        chosen = np.arange(self.size)[list(index) if isinstance(index, tuple) else index]
        return super().__getitem__(chosen)

    def id_to_index(self, id: Any) -> Any:
        """Return the index in this assembly of one cell, or of several."""
        return self._index_of(id)

    def find_units(self, variable: Any) -> Any:
        """Return the unit of a variable or a parameter, if all populations agree on it."""
        units = super().find_units(variable)
        return units.pop() if isinstance(variable, str) else units

    def describe(self, template: str | None = OWN, engine: Any = "default") -> Any:
        """Describe it in text, or in a dictionary with template=None."""
        parts = {p.label: f"{p.size} {type(p.celltype).__name__} cells" for p in self.populations}
        context = {} if template == OWN else super().describe(None)
        return render(template, engine, context, title=f'Assembly "{self.label}"', lines=parts)

    def _shares(self, values: dict[str, Any]) -> list[dict[str, Any]]:
        """Return the values for each population, with its own part of those that are per cell."""
        shares, offset = [], 0
        size = self.size
        values = {name: per_cell(value, size) for name, value in values.items()}
        for population in self.populations:
            share = dict(values)
            for name, value in values.items():
                if isinstance(value, list | np.ndarray) and np.iterable(value) and len(value):
                    stored = population._cells.parameters.get(name, np.empty(0))
                    if stored.dtype == object and np.isscalar(np.asarray(value[0])[()]):
                        continue  # one train for all
                    if len(value) not in (1, size):
                        raise errors.InvalidDimensionsError(
                            f"Assembly '{self.label}' has {size} cells, and {name} has "
                            f"{len(value)} values. Give one value, or one for each cell."
                        )
                    if len(value) == size:
                        share[name] = value[offset : offset + population.size]
            shares.append(share)
            offset += population.size
        return shares

    @atomic
    def set(self, **parameters: Any) -> None:
        """Set parameters of all cells. If any value is refused, nothing changes."""
        for population, share in zip(self.populations, self._shares(parameters), strict=True):
            population.set(**share)

    @atomic
    def initialize(self, **initial_values: Any) -> None:
        """Set state variables of all cells."""
        for population, share in zip(self.populations, self._shares(initial_values), strict=True):
            population.initialize(**share)

    @atomic
    def get_state(self, variable: str) -> Floats:
        """Return the present value of a state variable, such as "v", in each cell."""
        return np.concatenate([population.get_state(variable) for population in self.populations])

    @atomic
    def record(
        self,
        variables: Variables | None,
        to_file: Destination | None = None,
        sampling_interval: float | None = None,
        locations: None = None,
    ) -> None:
        """Record variables of all cells; end() writes them `to_file`."""
        super().record(variables, sampling_interval=sampling_interval, locations=locations)
        self._write_at_end(variables, to_file)

    def mean_spike_count(self, gather: bool = True) -> float:
        """Return the mean number of spikes of the cells whose spikes are recorded."""
        return float(np.mean([*self.get_spike_counts().values()] or [0.0]))

    @atomic
    def get_data(
        self, variables: Variables = "all", gather: bool = True, clear: bool = False,
        annotations: dict[str, Any] | None = None,
    ) -> neo.Block:  # fmt: skip
        """Return the recordings of all populations; `channel_index` counts through the assembly."""
        parts, offset = [], 0
        for population in self.populations:
            place = np.empty(population._cells.size, np.int64)
            place[population._indices] = offset + np.arange(population.size)
            parts.append((population.get_data(variables), place))
            offset += population.size
        if clear:  # afterwards, since two views may share a population
            for population in self.populations:
                population.recorder.clear()
        block = merge_blocks(parts, self.label, self.describe())
        block.annotate(**{"size": offset} | self.annotations | (annotations or {}))
        return block


def per_cell(value: Any, size: int) -> Any:
    """Return a value as one element per cell, if it is an iterator or a function of the index.

    Otherwise it would start again in each population.
    """
    if isinstance(value, tuple | range | Iterator | SpikeTrainList):
        return list(value)
    if isinstance(value, larray) and value.shape:
        return value.evaluate()
    if callable(value) and not isinstance(value, larray):
        found = value(np.arange(size))
        return found if np.shape(found)[:1] == (size,) else [value(i) for i in range(size)]
    return value
