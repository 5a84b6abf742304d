"""The user's random generators, which a call that fails must leave as it found them."""

from typing import Any

from lazyarray import larray
from pyNN.connectors import Connector
from pyNN.models import BaseModelType
from pyNN.parameters import ParameterSpace
from pyNN.random import NumpyRNG, RandomDistribution

from .._core import undo

HOLDERS = (NumpyRNG, dict, RandomDistribution, Connector, BaseModelType, ParameterSpace, larray)


def keep_generators(arguments: dict[str, Any]) -> None:
    """Find those within these arguments, and set them back if the present call fails."""
    waiting, seen = list(arguments.values()), {}
    while waiting:
        value = waiting.pop()
        if not isinstance(value, HOLDERS) or id(value) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, NumpyRNG):
            undo.on_failure(value.rng.set_state, value.rng.get_state())
        else:
            waiting += (value if isinstance(value, dict) else vars(value)).values()
        if isinstance(value, larray):
            waiting += (operand for _, operand in value.operations)
