"""Projection. Connections are arrays; a Connection object is a view that is made on request."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from pyNN import common, errors
from pyNN.connectors import Connector, FromListConnector
from pyNN.parameters import LazyArray, ParameterSpace
from pyNN.random import RandomDistribution
from pyNN.space import Space
from pyNN.standardmodels import STDPTimingDependence

from .. import simulator
from .._core import undo
from .._core.undo import atomic
from .._util.arrays import Array, Floats, Ints, members
from .._util.descriptions import OWN, render, summarise
from .._util.generators import keep_generators
from .._util.memory import require_memory
from .._util.units import WEIGHT_UNITS, plain, plain_values
from ..connectors import build_connections, weight_unit_check
from ..mapping.addresses import FIELDS
from ..network import Connections
from ..network.domains import POSITIVE, require
from ..network.models.rules import AROUND_THE_RULE
from ..standardmodels.base import SynapseType
from ..standardmodels.plasticity import STDPMechanism
from ..standardmodels.synapses import RewardSynapse, StaticSynapse
from .checks import checked_fields, default_receptor, require_storable, warn_of_nests_jumps
from .connection import Connection
from .output import INDICES, WEIGHT_VIEWS, ProjectionOutput
from .rewiring import ProjectionRewiring
from .structural import start_rewiring

CellGroup: TypeAlias = common.BasePopulation | common.Assembly


class Projection(ProjectionOutput, ProjectionRewiring, common.Projection):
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
    _has_spinnaker_timing = False
    _was_shown_codes = False  # whether the weights last read were the chip's

    @atomic
    def __init__(
        self,
        presynaptic_population: CellGroup,
        postsynaptic_population: CellGroup,
        connector: Connector,
        synapse_type: SynapseType | None = None,
        source: str | None = None,
        receptor_type: str | None = None,
        space: Space | None = None,
        label: str | None = None,
        *,
        full_scale: float | None = None,
    ):
        self._state = simulator.state
        keep_generators({"connector": connector, "synapse": synapse_type})
        undo.on_failure(setattr, common.Projection, "_nProj", common.Projection._nProj)
        if not getattr(postsynaptic_population, "receptor_types", True):
            raise errors.ConnectionError(
                f"'{postsynaptic_population.label}' has no receptor that a projection could end "
                "on. Spike sources take no input; connect to neurons with a receptor in common."
            )
        is_reward = isinstance(synapse_type, RewardSynapse)
        if is_reward and receptor_type == "reward":
            receptor_type = None
        super().__init__(
            presynaptic_population,
            postsynaptic_population,
            connector,
            synapse_type=synapse_type,
            source=source,
            receptor_type=receptor_type,
            space=space or Space(),
            label=label,
        )
        if not isinstance(self.synapse_type, SynapseType):
            raise errors.InvalidModelError(
                f"Projection '{self.label}': this {type(self.synapse_type).__name__} comes from "
                f"{type(self.synapse_type).__module__}. Use the synapse types of pyNN_ifmem."
            )
        for side in (self.pre, self.post):
            for population in getattr(side, "populations", [side]):
                population._state.require_current(f"Population '{population.label}'")
        if full_scale is not None:
            full_scale = abs(
                float(
                    plain(full_scale, WEIGHT_UNITS, "full_scale", on_unit=weight_unit_check(self))
                )
            )
            require(
                f"Projection '{self.label}'", "full_scale", np.array([full_scale]), domain=POSITIVE
            )
        pre, post, values = build_connections(self, connector)
        if is_reward:
            self.receptor_type = "reward"
        elif receptor_type in (None, "default"):
            weight = self.synapse_type.parameter_space["weight"]
            given = {"weight": np.ravel(weight.base_value)} if weight.is_homogeneous else {}
            self.receptor_type = default_receptor(
                list(self.post.receptor_types), values if pre.size else values | given
            )
        values = self._stored_values(values, post)
        warn_of_nests_jumps(self)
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
            spinnaker_timing=self._has_spinnaker_timing,
        )
        self._join(replace(unweighted, **checked_fields(self._state, unweighted, values)))
        start_rewiring(self)

    def _guess_receptor_type(self) -> None:
        """Take the first receptor until the weights are known.

        PyNN's own guess looks at one pair of cells, connected or not.
        """
        self.receptor_type = self.post.receptor_types[0]

    def prepare_values(self, values: dict[str, Floats]) -> dict[str, Floats]:
        """Return the parameters to use in place of those given. A subclass can change them here.

        Each has one value for all connections, or one for each.
        """
        return values

    def _stored_values(self, values: dict[str, Floats], post: Ints) -> dict[str, Floats]:
        """Return the parameters of connections onto the cells `post` as the network holds them."""
        values = self.prepare_values(values)
        if self.synapse_type.has_pynn_units or "weight" not in values:
            return values
        targets = getattr(self.post, "populations", [self.post])
        receptors = [cells._cells.model.receptor(self.receptor_type) for cells in targets]
        owner = f"Projection '{self.label}'"
        weights = self.synapse_type.stored_weights(owner, values["weight"], receptors)
        return values | {"weight": weights}

    def __deepcopy__(self, memo: object) -> "Projection":
        return self  # lazy arrays copy the index expressions that refer to it

    @classmethod
    def _around(
        cls, data: Connections, pre: CellGroup, post: CellGroup, synapse: SynapseType
    ) -> "Projection":
        """Return a projection for connections that exist already, as those of an image do."""
        self = cls.__new__(cls)
        self._state = simulator.state
        common.Projection.__init__(
            self,
            pre,
            post,
            connector=FromListConnector([]),
            synapse_type=synapse,
            receptor_type=data.receptor,
            space=Space(),
            label=data.label,
        )
        self._join(data)
        return self

    def _join(self, data: Connections) -> None:
        """Add the connections to the network."""
        self._state.require_current(f"Projection '{self.label}'")
        if self._state.network.is_stored:
            require_storable(data)
        self._state.network.add(data)
        self._data = data

    @property
    def label(self) -> str | None:
        """The name by which reports and errors call it."""
        return self._label

    @label.setter
    @atomic
    def label(self, label: str | None) -> None:
        undo.save(self)
        self._label = label
        if hasattr(self, "_data"):
            self._state.network.change(self._data, label=str(label))

    def __len__(self) -> int:
        return self._data.size

    def __getitem__(self, index: int | slice) -> Connection | list[Connection]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [Connection(self, i) for i in chosen]
        return Connection(self, chosen)

    @property
    def connections(self) -> Iterator[Connection]:
        """Each connection as an object. For many, get() is far faster."""
        return iter(self)

    def _readable(self) -> list[str]:
        """Return the names that get() takes."""
        on_chip = () if self._data.model.kind.is_reward else ("code", *FIELDS)
        return [*INDICES, *self.synapse_type.get_parameter_names(), "requested_weight", *on_chip]

    def _require_parameter(self, name: str) -> None:
        known = self.synapse_type.get_parameter_names()
        if name not in known:
            raise errors.NonExistentParameterError(name, type(self.synapse_type).__name__, known)

    def _values(self, name: str, at: slice = slice(None)) -> Array:
        """Return one attribute of the connections `at` these places, as the user is shown it."""
        return self._held_values(name, at)

    @atomic
    def _held_values(self, name: str, at: slice = slice(None)) -> Array:
        """Return one attribute of the connections `at` these places, as the network holds it."""
        data = self._data
        if name != "weight" and name not in self._readable():
            raise errors.NonExistentParameterError(
                name, type(self.synapse_type).__name__, self._readable()
            )
        if name in INDICES:
            return (data.pre if name == INDICES[0] else data.post)[at]
        if not data.size:
            return np.empty(0)
        if name in WEIGHT_VIEWS:
            if self._state.listeners and self.learning:
                self._state.announce_read()
            return self._state.weights(data, name, at)
        if name == "delay":
            return self._state.grid.ms(data.delay[at])
        if name in data.parameters:
            return np.broadcast_to(data.parameters[name], data.size)[at]
        return self._state.mapper.configuration().addresses[data][name][at]

    @atomic
    def get(
        self,
        attribute_names: str | Collection[str],
        format: str,
        gather: bool = True,
        with_address: bool = True,
        multiple_synapses: str = "sum",
    ) -> Any:
        """Return attributes of all connections, as a "list" or an "array" by source and target."""
        self._note_reading(
            [attribute_names] if isinstance(attribute_names, str) else attribute_names
        )
        return common.Projection.get(
            self,
            attribute_names,
            format,
            gather=gather,
            with_address=with_address,
            multiple_synapses=multiple_synapses,
        )

    def _note_reading(self, names: Collection[str]) -> None:
        """Remember whether the user last saw rounded weights, for the warning of _assign()."""
        if "requested_weight" in names:
            self._was_shown_codes = False
        elif "weight" in names:
            self._was_shown_codes = True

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
        """Return a value for each of these connections, or a single one for all."""
        if isinstance(value, RandomDistribution):
            return np.asarray(value.next(pre.size), float)
        if isinstance(value, int | float | np.number | list | tuple | np.ndarray):
            array = np.asarray(value, float)
            if array.shape == self.shape:
                return array[pre, post]
            if array.shape in ((), (1,), pre.shape):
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
            return self._evaluate(name, value.base_value, pre=pre, post=post)
        parameters = ParameterSpace({name: value}, None, self.shape)
        lazy = self._handle_distance_expressions(parameters)[name]
        values = np.empty(pre.size)
        for column, at in enumerate(members(post, self.shape[1])):
            if at.size:
                values[at] = lazy[pre[at].astype(int), column]
        return values

    @atomic
    def set(self, **attributes: Any) -> None:
        """Set parameters of all connections. If any value is refused, nothing changes.

        A value is a number, a RandomDistribution, a list in the order that get() gives, an array
        of the projection's shape, or a function of the distance between the cells.
        """
        self._state.require_current(f"Projection '{self.label}'")
        keep_generators(attributes)
        values = {}
        given = plain_values(attributes, self.synapse_type.units, weight_unit_check(self))
        for name, value in given.items():
            self._require_parameter(name)
            values[name] = self._evaluate(name, value, pre=self._data.pre, post=self._data.post)
        self._assign(self._stored_values(values, self._data.post))

    def _assign(self, values: dict[str, Floats], at: slice = slice(None)) -> None:
        """Check and set parameters. Of the weights, only those `at` these places are new."""
        state, data = self._state, self._data
        may_be_lost = (
            "weight" in values
            and self._was_shown_codes
            and state.options.fidelity.weights
            and not state.warn.has_given((data, "lost"))
        )
        if may_be_lost:
            shown, exact = self._values("weight", at), self._values("requested_weight", at)
        state.network.set_synapses(data, checked_fields(state, data, values), at)
        undo.setattr(self, "_was_shown_codes", False)
        if may_be_lost:
            self._warn_of_lost_changes(shown, exact, at)

    def _warn_of_lost_changes(self, shown: Floats, exact: Floats, at: slice) -> None:
        """Warn if most weights that were set differ too little from the rounded ones read."""
        wanted = self._values("requested_weight", at)
        changed = (wanted != shown) & (wanted != exact)
        lost = np.count_nonzero(changed & (self._values("weight", at) == shown))
        if 2 * lost > np.count_nonzero(changed):
            self._state.warn(
                (self._data, "lost"),
                f"Projection '{self.label}': {lost} weights were read, changed by less than "
                "half a code, and set again. Reading 'weight' gives the nearest code, so such "
                "changes never add up. Read 'requested_weight' instead.",
            )

    @atomic
    def initialize(self, **initial_values: Any) -> None:
        """Set state variables of the synapses, now and at every reset()."""
        data, known = self._data, self.synapse_type.default_initial_values
        keep_generators(initial_values)
        values = {}
        for name, value in plain_values(initial_values, self.synapse_type.units).items():
            if name not in known:
                raise errors.NonExistentParameterError(
                    name, type(self.synapse_type).__name__, known
                )
            values[name] = self._evaluate(name, value, pre=data.pre, post=data.post).copy()
        self._state.network.initialise_synapses(data, values)
        undo.setattr(self, "initial_values", self.initial_values | initial_values)

    @atomic
    def get_state(self, variable: str) -> Floats:
        """Return the present value of one of the synapses' state variables, in get()'s order."""
        self._state.announce_read()
        data, known = self._data, self.synapse_type.default_initial_values
        if variable not in known:
            raise errors.NonExistentParameterError(
                variable, type(self.synapse_type).__name__, known
            )
        default = data.parameters["n"] if known[variable] is None else known[variable]
        return self._state.present(data, variable, default) if data.size else np.empty(0)

    @atomic
    def set_rule(self, timing_dependence: STDPTimingDependence) -> None:
        """Give a plastic projection another timing rule, before the first run or after reset()."""
        data, old = self._data, self.synapse_type
        self._state.require_current(f"Projection '{self.label}'")
        if not isinstance(old, STDPMechanism):
            raise TypeError(
                f"Projection '{self.label}' has no rule. Create it with an STDPMechanism."
            )
        if self._state.now:
            raise RuntimeError(
                f"Projection '{self.label}' cannot change its rule at {self._state.t:g} ms, with "
                "spikes under way. Call reset() first."
            )
        new = STDPMechanism(
            timing_dependence,
            old.weight_dependence,
            dendritic_delay_fraction=old.dendritic_delay_fraction,
            weight=old.weight,
            delay=old.delay,
            rounding=data.model.rounding,
            write_back_period=data.model.write_back_period,
        )
        kept = {name: data.parameters[name] for name in AROUND_THE_RULE if name in data.parameters}
        values = {
            name: self._evaluate(name, lazy, pre=data.pre, post=data.post)
            for name, lazy in timing_dependence.parameter_space.items()
        }
        self._state.network.change(data, model=new.synapse_model, parameters=kept, initial={})
        undo.setattr(self, "synapse_type", new)
        self._assign(values)

    def describe(self, template: str | None = OWN, engine: Any = "default") -> Any:
        """Describe it in text, or in a dictionary with template=None. Parameters are up to date."""
        values = {
            name: summarise(self._values("requested_weight" if name == "weight" else name))
            for name in self.synapse_type.get_parameter_names()
        }
        lines = {
            "receptor": self.receptor_type,
            "connector": type(self._connector).__name__,
            "synapse": type(self.synapse_type).__name__,
        }
        context = {
            "label": self.label, "pre": self.pre.describe(None), "post": self.post.describe(None),
            "source": self.source, "receptor_type": self.receptor_type,
            "target": self.receptor_type,  # as PyNN's template calls it
            "size": len(self), "size_local": len(self), "connector": {"name": lines["connector"]},
            "plasticity": {"name": lines["synapse"], "parameters": values},
        }  # fmt: skip
        with suppress(AttributeError):  # some connectors list parameters that they do not keep
            context["connector"] = self._connector.describe(None)
        title = (
            f'Projection "{self.label}" of {len(self)} connections from "{self.pre.label}" to '
            f'"{self.post.label}"'
        )
        return render(template, engine, context, title=title, lines=lines | values)

    @property
    def learning(self) -> bool:
        """Whether the weights change. While it is off, the rule still follows the spikes."""
        is_stored = self._state.network.is_stored
        return self._data.model.can_learn and self._data.learning and not is_stored

    @learning.setter
    @atomic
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
