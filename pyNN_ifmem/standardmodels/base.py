"""What all models here share: they keep PyNN's names and units, and convert other units."""

import inspect
from collections.abc import Mapping
from typing import Any

from pyNN import errors
from pyNN.parameters import ArrayParameter, ParameterSpace
from pyNN.standardmodels import build_translations

from .. import simulator
from .._util.arrays import Array, Floats
from .._util.units import SYNAPSE_UNITS, Units, as_sequences, plain_values
from ..network import CellModel, Receptor, SynapseModel
from ..network.models import neurons
from ..network.models.records import CellKind

DEFAULTS = "\n\nThe parameters, with their defaults and units:\n"


def listed_defaults(defaults: dict[str, Any], units: Mapping[str, Units]) -> str:
    """Return the table of parameters that ends a model's docstring."""
    lines = []
    width = max(map(len, defaults), default=0)
    for name, value in defaults.items():
        shown = value.value.tolist() if isinstance(value, ArrayParameter) else value
        unit = units.get(name) or ""
        unit = unit if isinstance(unit, str) else " or ".join(unit)
        lines.append(f"\n    {name:{width}}  {'min_delay' if shown is None else shown} {unit}")
    return DEFAULTS + "".join(line.rstrip() for line in lines) if lines else ""


def flatten_receptors(parameters: dict[str, Any]) -> dict[str, Any]:
    """Turn {"AMPA": {"tau_syn": 2}} into {"AMPA.tau_syn": 2}."""
    flat = {}
    for name, value in parameters.items():
        if isinstance(value, dict):
            flat.update({f"{name}.{key}": inner for key, inner in value.items()})
        else:
            flat[name] = value
    return flat


class Model:
    """What all models share. It is mixed in ahead of one of PyNN's model classes."""

    default_parameters: dict[str, Any]
    parameter_space: ParameterSpace
    units: dict[str, Any]
    # The units that its weights and their bounds have had. A projection checks them.
    _weight_units: set[str] | None = None

    def __init_subclass__(cls) -> None:
        names = getattr(cls, "default_parameters", {})
        cls.translations = build_translations(*((name, name) for name in names))  # type: ignore[attr-defined]
        if cls.__doc__ is None:
            cls.__doc__ = cls.__bases__[-1].__doc__
        own = inspect.cleandoc(cls.__doc__ or "").partition(DEFAULTS)[0]
        cls.__doc__ = own + listed_defaults(names, getattr(cls, "units", {}))

    def __init__(self, **parameters: Any):
        if unknown := parameters.keys() - self.default_parameters.keys():
            raise errors.NonExistentParameterError(
                min(unknown), type(self).__name__, self.default_parameters
            )
        self._weight_units = set()
        super().__init__(**self._plain(parameters))

    def _plain(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Return the parameters in PyNN's units, with lists in a form that its spaces take."""
        on_unit = None if self._weight_units is None else self._weight_units.add
        values = plain_values(parameters, self.units, on_unit)
        for name, value in values.items():
            if isinstance(self.default_parameters.get(name), ArrayParameter):
                values[name] = as_sequences(value, name)
        return values

    def get_schema(self) -> dict[str, type]:
        """Return each parameter's type.

        All numbers are floats; PyNN would truncate those whose default happens to be whole.
        """
        return {
            name: type(default) if isinstance(default, ArrayParameter) else float
            for name, default in self.default_parameters.items()
        }


class CellType(Model):
    """The base of neurons and spike sources. `kind` is the model's record."""

    default_initial_values: dict[str, float]
    recordable: list[str]
    kind: CellKind = neurons.Leaky()
    receptors: tuple[Receptor, ...] = ()

    @property
    def model(self) -> CellModel:
        """What the network needs to know of this type."""
        ours = (kind for kind in type(self).__mro__ if kind.__module__.startswith(__package__))
        return CellModel(
            type(self).__name__, self.kind, self.receptors, ancestor=next(ours).__name__
        )

    # The network holds PyNN's names and units. A type that shows others overrides these three.

    @classmethod
    def stored_variable(cls, name: str) -> tuple[str, float]:
        """Return the network's name for a variable, and the factor from its values to ours."""
        return name, 1.0

    @classmethod
    def shown_parameters(cls, stored: Mapping[str, Array]) -> Mapping[str, Array]:
        """Return the network's parameters in this type's names and units."""
        return stored

    @classmethod
    def stored_parameters(
        cls, owner: str, given: dict[str, Array], present: Mapping[str, Array]
    ) -> dict[str, Array]:
        """Return what the network is to hold when `given` replaces some `present` parameters."""
        return given


class SynapseType(Model):
    """The base of synapse types. `synapse_model` holds the model's record."""

    units = SYNAPSE_UNITS
    synapse_model = SynapseModel()
    has_pynn_units = True  # if not, stored_weights() converts its weights

    _default_delay: float | None = None  # if none was given; a later setup() may have another

    def __init__(self, **parameters: Any):
        super().__init__(**parameters)
        self.synapse_model.kind.check(type(self).__name__)
        if parameters.get("delay") is None:
            self._default_delay = self._get_minimum_delay()

    def stored_weights(self, owner: str, weights: Floats, receptors: list[Receptor]) -> Floats:
        """Return this type's weights onto these receptors in PyNN's units and signs."""
        return weights

    def _get_minimum_delay(self) -> float:
        return simulator.state.default_delay

    def get_native_names(self, *names: str) -> list[str]:
        """Return the names unchecked, since a projection has more attributes than its type."""
        return list(names or self.get_schema())
