"""Values that carry units are converted to PyNN's, never stripped of them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import quantities as pq
from neo.core.spiketrainlist import SpikeTrainList
from pyNN.errors import InvalidParameterValueError
from pyNN.parameters import ArrayParameter, Sequence

WEIGHT_UNITS = ("nA", "uS", "mV")
Units = str | tuple[str, ...]
SYNAPSE_UNITS: dict[str, Units] = {
    **dict.fromkeys(("weight", "w_min", "w_max", "eta"), WEIGHT_UNITS),
    **dict.fromkeys(
        ("delay", "tau", "tau_rec", "tau_facil", "tau_plus", "tau_minus", "tau_x", "tau_y"), "ms"
    ),
    **dict.fromkeys(("tau_c", "tau_d"), "ms"),
    "rho": "Hz",
}


def plain(value: Any, units: Units, name: str) -> Any:
    """The value as bare numbers in the first of the units that it can be converted to."""
    if type(value) is float or (type(value) is np.ndarray and value.ndim and value.dtype != object):
        return value  # at once, since a closed loop comes here thousands of times a second
    if isinstance(value, pq.Quantity):
        choices = (units,) if isinstance(units, str) else units
        for unit in choices:
            try:
                magnitude = np.asarray(value.rescale(unit).magnitude, float)
            except ValueError:
                continue
            return magnitude if magnitude.ndim else float(magnitude)
        raise InvalidParameterValueError(
            f"{name} is given in {value.dimensionality}, which cannot be converted to "
            f"{' or '.join(choices)}. Give it in that unit, or as a plain number."
        )
    if isinstance(value, np.ndarray) and not value.ndim:  # which lazy arrays cannot index
        return value[()]
    if isinstance(value, ArrayParameter):
        return type(value)(plain(value.value, units, name))
    if isinstance(value, SpikeTrainList | range | Iterator):
        value = list(value)
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1:
        value = list(value)
    if isinstance(value, list | tuple) and not all(isinstance(x, int | float) for x in value):
        return [plain(element, units, name) for element in value]
    return value


def plain_values(values: Mapping[str, Any], units: Mapping[str, Units]) -> dict[str, Any]:
    return {
        name: plain(value, units.get(name, "dimensionless"), name) for name, value in values.items()
    }


def milliseconds(value: Any, name: str) -> float:
    """A finite time."""
    time = float(plain(value, "ms", name))
    if not math.isfinite(time):
        raise ValueError(f"{name} must be a finite number of ms, not {time}.")
    return time


def as_sequences(value: Any, name: str) -> Any:
    """A list of numbers for all cells, or one for each, in the forms that PyNN's schema takes."""
    if isinstance(value, list | tuple | np.ndarray):
        is_nested = [isinstance(x, list | tuple | np.ndarray | ArrayParameter) for x in value]
        if not any(is_nested):
            return Sequence(np.array(value, float))
        if not all(is_nested):
            raise InvalidParameterValueError(
                f"{name} mixes numbers and lists. Give one list for all cells, or one for each."
            )
        return Sequence(value[0]) if len(value) == 1 else [Sequence(x) for x in value]
    return Sequence([value]) if isinstance(value, int | float | np.number) else value
