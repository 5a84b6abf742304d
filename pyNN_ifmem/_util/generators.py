"""The user's random generators, which a call that fails must leave as it found them."""

from collections.abc import Mapping

from lazyarray import larray
from pyNN.connectors import Connector
from pyNN.models import BaseModelType
from pyNN.parameters import ParameterSpace
from pyNN.random import NumpyRNG, RandomDistribution

from .._core import undo

HOLDERS = (NumpyRNG, dict, RandomDistribution, Connector, BaseModelType, ParameterSpace, larray)


def keep_generators(arguments: Mapping[str, object]) -> None:
    """Set back every generator within these arguments if the present call fails."""
    waiting = list(arguments.values())
    seen: dict[int, object] = {}  # holds the objects, so that no id is used again
    while waiting:
        value = waiting.pop()
        if not isinstance(value, HOLDERS) or id(value) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, NumpyRNG):
            undo.on_failure(value.rng.set_state, value.rng.get_state())
        elif isinstance(value, dict):
            waiting += value.values()
        else:
            waiting += vars(value).values()
        if isinstance(value, larray):
            waiting += (operand for _, operand in value.operations)
