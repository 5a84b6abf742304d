"""Projection. Connections are arrays; a Connection object is a view that is made on request."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import neo
import numpy as np
from pyNN import common, errors
from pyNN.connectors import FromListConnector
from pyNN.parameters import LazyArray, ParameterSpace
from pyNN.random import RandomDistribution
from pyNN.space import Space

from . import simulator
from ._core.calls import assign, keep, on_failure, whole
from ._frontend.generators import keep_generators
from ._frontend.synapse_values import checked_fields, require_storable
from ._frontend.traces import Tracer
from ._util.arrays import Array, Floats, Ints, members
from ._util.memory import require_memory
from ._util.units import WEIGHT_UNITS, plain, plain_values
from .connectors import build_connections
from .exceptions import require_choice
from .mapping.addresses import FIELDS
from .network import Connections
from .network.domains import POSITIVE, require
from .recording import Variables, make_block, make_segment, names
from .standardmodels.base import SynapseType
from .standardmodels.synapses import StaticSynapse

WEIGHT_VIEWS = ("weight", "code", "requested_weight")
INDICES = ("presynaptic_index", "postsynaptic_index")


class Connection(common.Connection):
    """One connection of a projection; its attributes can be read and set."""

    _projection: "Projection"
    _index: int

    def __init__(self, projection: "Projection", index: int):
        self.__dict__.update(_projection=projection, _index=index)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._projection._readable():
            raise AttributeError(f"A connection has no attribute {name!r}.")
        return self._projection._values(name, slice(self._index, self._index + 1)).item()

    @whole
    def __setattr__(self, name: str, value: float) -> None:
        projection = self._projection
        projection._state.require_current(f"Projection '{projection.label}'")
        projection._require_parameter(name)
        values = np.array(projection._values("requested_weight" if name == "weight" else name))
        values[self._index] = plain_values({name: value}, projection.synapse_type.units)[name]
        fields = checked_fields(projection._state, projection._data, {name: values})
        at = slice(self._index, self._index + 1)
        projection._state.network.set_synapses(projection._data, fields, at)

    def as_tuple(self, *attribute_names: str) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in attribute_names)


class Projection(common.Projection):
    """All connections of one kind between two groups of cells; see PyNN's Projection.

    `full_scale` is the weight that the DAC's top code stands for. By default it is `w_max` for
    a plastic projection, and otherwise whatever keeps the error small.

    Besides the synapse's parameters, get() gives:
      weight            what the chip realises
      requested_weight  what was asked for, or learned, at full precision
      code              the DAC's code
      chip, row, word, circuit   the virtual synapse that carries the connection
    """

    _simulator = simulator
    _static_synapse_class = StaticSynapse
    _tracer: Tracer | None = None
    get = whole(common.Projection.get)

    @whole
    def __init__(
        self,
        presynaptic_population: Any,
        postsynaptic_population: Any,
        connector: Any,
        synapse_type: Any = None,
        source: str | None = None,
        receptor_type: str | None = None,
        space: Space | None = None,
        label: str | None = None,
        *,
        full_scale: float | None = None,
    ):
        self._state = simulator.state
        keep_generators({"connector": connector, "synapse": synapse_type})
        on_failure(setattr, common.Projection, "_nProj", common.Projection._nProj)
        if not getattr(postsynaptic_population, "receptor_types", True):
            raise errors.ConnectionError(
                f"'{postsynaptic_population.label}' has no receptor that a projection could end "
                "on. Spike sources take no input; connect to neurons with a receptor in common."
            )
        super().__init__(
            presynaptic_population, postsynaptic_population, connector, synapse_type, source,
            receptor_type, space or Space(), label,
        )  # fmt: skip
        if not isinstance(self.synapse_type, SynapseType):
            raise errors.InvalidModelError(
                f"Projection '{self.label}': this {type(self.synapse_type).__name__} comes from "
                f"{type(self.synapse_type).__module__}. Use the synapse types of pyNN_ifmem."
            )
        for side in (self.pre, self.post):
            for population in getattr(side, "populations", [side]):
                population._state.require_current(f"Population '{population.label}'")
        if full_scale is not None:
            full_scale = abs(float(plain(full_scale, WEIGHT_UNITS, "full_scale")))
            require(f"Projection '{self.label}'", "full_scale", np.array([full_scale]), POSITIVE)
        pre, post, values = build_connections(self, connector)
        post_cells = self.post._numbers()
        unweighted = Connections(
            label=str(self.label),
            model=self.synapse_type.synapse_model,
            receptor=self.receptor_type,
            pre_cells=self.pre._numbers(),
            post_cells=post_cells,
            targets=self._state.network.by_population(post_cells),
            pre=pre,
            post=post,
            full_scale=full_scale,
        )
        self._join(replace(unweighted, **checked_fields(self._state, unweighted, values)))

    @classmethod
    def _around(cls, data: Connections, pre: Any, post: Any, synapse: SynapseType) -> "Projection":
        """A projection whose connections have been made already, as those of an image."""
        self = cls.__new__(cls)
        self._state = simulator.state
        common.Projection.__init__(
            self,
            pre,
            post,
            FromListConnector([]),
            synapse,
            None,
            data.receptor,
            Space(),
            data.label,
        )
        self._join(data)
        return self

    def _join(self, data: Connections) -> None:
        self._state.require_current(f"Projection '{self.label}'")
        if self._state.network.is_stored:
            require_storable(data)
        self._state.network.add(data)
        self._data = data

    @property
    def label(self) -> str | None:
        return self._label

    @label.setter
    @whole
    def label(self, label: str | None) -> None:
        keep(self)
        self._label = label
        if hasattr(self, "_data"):
            self._state.network.change(self._data, label=str(label))

    def __len__(self) -> int:
        return self._data.size

    def __getitem__(self, index: int | slice) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [Connection(self, i) for i in chosen]
        return Connection(self, chosen)

    @property
    def connections(self) -> Iterator[Connection]:
        return iter(self)

    def _readable(self) -> list[str]:
        return [*INDICES, *self.synapse_type.get_parameter_names(), *WEIGHT_VIEWS[1:], *FIELDS]

    def _require_parameter(self, name: str) -> None:
        known = self.synapse_type.get_parameter_names()
        if name not in known:
            raise errors.NonExistentParameterError(name, type(self.synapse_type).__name__, known)

    def _weight_view(self, name: str, magnitudes: Floats, at: slice = slice(None)) -> Array:
        """One of WEIGHT_VIEWS for these magnitudes."""
        data, configuration = self._data, self._state.mapper.configuration()
        if name == "code":
            return configuration.codes(data, magnitudes, at)
        # The weight of a short-term synapse stays on the host; each event is quantised.
        if name == "weight" and configuration.is_coded(data) and not data.model.kind.is_graded:
            magnitudes = configuration.layout.scale(data).realise(magnitudes)
        return magnitudes + 0.0 if data.sign > 0 else 0.0 - magnitudes  # never -0.0

    @whole
    def _values(self, name: str, at: slice = slice(None)) -> Array:
        data = self._data
        if name not in WEIGHT_VIEWS and name not in self._readable():
            raise errors.NonExistentParameterError(
                name, type(self.synapse_type).__name__, self._readable()
            )
        if name in INDICES:
            return (data.pre if name == INDICES[0] else data.post)[at]
        if not data.size:
            return np.empty(0)
        if name == "requested_weight":
            return self._weight_view(name, data.magnitudes()[at])
        if name in WEIGHT_VIEWS:
            return self._weight_view(name, self._state.device.written_weights(data)[at], at)
        if name == "delay":
            return self._state.grid.ms(data.delay[at])
        if name in data.parameters:
            return np.broadcast_to(data.parameters[name], data.size)[at]
        return self._state.mapper.configuration().addresses[data][name][at]

    def _get_attributes_as_list(self, names: Iterable[str]) -> list[tuple[Any, ...]]:
        return list(zip(*(self._values(name).tolist() for name in names), strict=True))

    def _get_attributes_as_arrays(
        self, names: Iterable[str], multiple_synapses: str = "sum"
    ) -> list[Floats]:
        data = self._data
        n_pre, n_post = data.pre_cells.size, data.post_cells.size
        if data.is_full_matrix:
            return [np.array(self._values(name), float).reshape(n_pre, n_post) for name in names]
        require_memory(
            8 * n_pre * n_post,
            f"Projection '{data.label}' as an array of {n_pre} by {n_post}",
            "Use format='list'.",
        )
        places = data.pre.astype(np.int64) * n_post + data.post
        repeats = places[1:] == places[:-1]
        first = np.flatnonzero(np.append(True, ~repeats)) if repeats.any() else None
        arrays: list[Floats] = []
        for name in names:
            array, values = np.full(n_pre * n_post, np.nan), self._values(name)
            if first is None:
                array[places] = values
            elif multiple_synapses in ("first", "last"):
                last = np.append(first[1:], data.size) - 1
                array[places[first]] = values[first if multiple_synapses == "first" else last]
            else:
                combine = {"sum": np.add, "min": np.minimum, "max": np.maximum}[multiple_synapses]
                array[places[first]] = combine.reduceat(values, first)
            arrays.append(array.reshape(n_pre, n_post))
        return arrays

    def _evaluate(self, name: str, value: Any, pre: Ints, post: Ints) -> Floats:
        """A value for each of these connections, or a single one for all."""
        if isinstance(value, RandomDistribution):
            return np.asarray(value.next(pre.size), float)
        if isinstance(value, int | float | np.number | list | tuple | np.ndarray):
            array = np.asarray(value, float)
            if array.shape == self.shape:
                return array[pre, post]
            if array.ndim == 0 or array.shape == pre.shape:
                return np.atleast_1d(array)
            pairs, pair_of = np.unique(
                pre.astype(np.int64) * self.shape[1] + post, return_inverse=True
            )
            if array.shape == pairs.shape:
                return array[pair_of]
            raise errors.InvalidDimensionsError(
                f"Projection '{self.label}': {name} has the shape {array.shape}. Give one value, "
                f"one for each of the {pre.size} connections, or an array of shape {self.shape}."
            )
        if isinstance(value, LazyArray) and not value.operations:
            return self._evaluate(name, value.base_value, pre, post)
        lazy = self._handle_distance_expressions(ParameterSpace({name: value}, None, self.shape))[
            name
        ]
        values = np.empty(pre.size)
        for column, at in enumerate(members(post, self.shape[1])):
            if at.size:
                values[at] = lazy[pre[at].astype(int), column]
        return values

    @whole
    def set(self, **attributes: Any) -> None:
        """Set parameters of all connections. If any value is refused, nothing changes.

        A value is a number, a RandomDistribution, a list in the order that get() gives, an array
        of the projection's shape, or a function of the distance between the cells.
        """
        self._state.require_current(f"Projection '{self.label}'")
        keep_generators(attributes)
        values = {}
        for name, value in plain_values(attributes, self.synapse_type.units).items():
            self._require_parameter(name)
            values[name] = self._evaluate(name, value, self._data.pre, self._data.post)
        self._state.network.set_synapses(
            self._data, checked_fields(self._state, self._data, values)
        )

    @whole
    def initialize(self, **initial_values: Any) -> None:
        """Set state variables of the synapses, now and at every reset()."""
        data, known = self._data, self.synapse_type.default_initial_values
        keep_generators(initial_values)
        values = {}
        for name, value in initial_values.items():
            if name not in known:
                raise errors.NonExistentParameterError(
                    name, type(self.synapse_type).__name__, known
                )
            values[name] = self._evaluate(name, value, data.pre, data.post).copy()
        self._state.network.initialise_synapses(data, values)
        assign(self, "initial_values", self.initial_values | initial_values)

    def save(
        self, attribute_names: Any, file: Any, format: str = "list", gather: bool = True,
        with_address: bool = True,
    ) -> None:  # fmt: skip
        """Write attributes to a file; with the defaults, FromFileConnector reads it back."""
        if isinstance(attribute_names, str) and attribute_names not in ("all", "connections"):
            attribute_names = [attribute_names] if format == "list" else attribute_names
        if isinstance(file, os.PathLike):
            file = os.fspath(file)
        super().save(attribute_names, file, format, gather, with_address and format == "list")

    @property
    def learning(self) -> bool:
        """Whether the weights change. While it is off, the rule still follows the spikes."""
        is_stored = self._state.network.is_stored
        return self._data.model.can_learn and self._data.learning and not is_stored

    @learning.setter
    @whole
    def learning(self, on: bool) -> None:
        if on and not self._data.model.can_learn:
            raise TypeError(
                f"Projection '{self.label}' cannot learn: it has no STDPMechanism. Create it with "
                "one."
            )
        if on and self._state.network.is_stored:
            raise RuntimeError(
                f"Projection '{self.label}' cannot learn in storage mode, where events carry no "
                "weight. Call release_weights() first."
            )
        self._state.network.change(self._data, learning=bool(on))

    @whole
    def record(self, variables: Variables | None = "weight", sampling_interval: Any = None) -> None:
        """Record "weight", "code" or "requested_weight" of every connection; None stops it."""
        self._state.require_current(f"Projection '{self.label}'")
        if self._tracer is None:
            keep(self)
            tracer = Tracer(self._state, self._data, WEIGHT_VIEWS, self._weight_view)
            self._tracer = self._state.recordings.add(tracer)
        if variables is None:
            self._tracer.stop()
            return
        wanted = names(variables, WEIGHT_VIEWS)
        for name in wanted:
            require_choice(f"What projection '{self.label}' records", name, WEIGHT_VIEWS)
        self._tracer.sample_every(sampling_interval)
        for name in wanted if len(self) else []:
            self._tracer.watch(name, np.arange(len(self)))

    def _weight_units(self) -> str:
        return self._data.targets[0][0].model.receptor(self.receptor_type).weight_unit

    @whole
    def get_data(self, variables: Variables = "all", clear: bool = False) -> neo.Block:
        """The recordings, with a channel per connection in the order that get() lists them."""
        segments, chosen = [], names(variables, WEIGHT_VIEWS)
        for stretch in self._tracer.stretches() if self._tracer else []:
            segment = make_segment(stretch, repr(self))
            for name in filter(chosen.__contains__, stretch.variables()):
                units = "dimensionless" if name == "code" else self._weight_units()
                signal = stretch.signal(name, None, units, self._state.grid)
                assert signal is not None
                signal.array_annotate(**{index: self._values(index).copy() for index in INDICES})
                segment.analogsignals.append(signal)
            segments.append(segment)
        if clear and self._tracer:
            self._tracer.clear()
        return make_block(segments, str(self.label), repr(self))
