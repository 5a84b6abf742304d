"""Running PyNN's connectors.

Users get PyNN's own connector classes, so a seed gives the network that it gives on NEST. Where
one of them has a fault, a function here does its work instead; PyNN itself is left as it is.
"""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from pyNN import connectors
from pyNN.connectors import Connector
from pyNN.random import AbstractRNG

from .._core.arrays import in_counting_order
from .._util.arrays import Floats, Ints, stable_order, starts
from .all_pairs import all_to_all, distance_dependent, fixed_probability, index_based
from .collector import Collector, connect_with_pynn, from_array, one_to_one
from .fixed_number import fixed_number_post, fixed_number_pre, fixed_total_number
from .lists import FromFileConnector, FromListConnector, connection_set, from_file, from_list
from .repeats import GeneratorStates
from .small_world import small_world
from .values import noted_weight_units, require_weight_unit, weight_unit_check

__all__ = [
    "FromFileConnector",
    "FromListConnector",
    "build_connections",
    "require_weight_unit",
    "weight_unit_check",
]

REPLACEMENTS: dict[Callable, Callable[[Connector, Collector], None]] = {
    connectors.AllToAllConnector.connect: all_to_all,
    connectors.FixedProbabilityConnector.connect: fixed_probability,
    connectors.DistanceDependentProbabilityConnector.connect: distance_dependent,
    connectors.IndexBasedProbabilityConnector.connect: index_based,
    connectors.FromListConnector.connect: from_list,
    connectors.FromFileConnector.connect: from_file,
    connectors.OneToOneConnector.connect: one_to_one,
    connectors.ArrayConnector.connect: from_array,
    connectors.CSAConnector.connect: connection_set,
    connectors.FixedNumberPreConnector.connect: fixed_number_pre,
    connectors.FixedNumberPostConnector.connect: fixed_number_post,
    connectors.FixedTotalNumberConnector.connect: fixed_total_number,
    connectors.SmallWorldConnector.connect: small_world,
}


def with_current_arguments(connector: Connector) -> Connector:
    """Return the connector, or a mended copy if it was given the arguments of PyNN 0.10.

    Up to then, the argument in the place of `location_selector` was `rng` or `safe`.
    """
    given = getattr(connector, "location_selector", None)
    if isinstance(given, AbstractRNG | bool):
        connector = copy(connector)
        connector.location_selector = None
        if isinstance(given, AbstractRNG):
            connector.rng = given
    return connector


def build_connections(
    projection: Any, connector: Connector
) -> tuple[Ints, Ints, dict[str, Floats]]:
    """Return the presynaptic and postsynaptic indices, sorted, and the synapses' parameters."""
    collector = Collector(projection)
    connector = with_current_arguments(connector)
    draws = GeneratorStates(connector, collector.synapse_type.lazy)
    REPLACEMENTS.get(type(connector).connect, connect_with_pynn)(connector, collector)
    pre, post, values = collector.result()
    is_by_column = (post[1:] >= post[:-1]).all()
    if is_by_column and all(array.size == 1 for array in values.values()):
        first = starts(pre, collector.shape[0])
        counts = np.diff(first)
        post = in_counting_order(np.ascontiguousarray(post), np.ascontiguousarray(pre), first)
        del pre  # which keeps the peak of memory low
        pre = np.repeat(np.arange(counts.size, dtype=np.int32), counts)
    else:
        order = stable_order(pre) if is_by_column else np.lexsort([post, pre])
        pre = pre[order]  # one at a time, for the same reason
        post = post[order]
        values = {name: x if x.size == 1 else x[order] for name, x in values.items()}
    for name, lazy in collector.synapse_type.listed.items():
        values[name] = projection._evaluate(name, lazy.evaluate(), pre, post=post)
    for unit in sorted(noted_weight_units(projection.synapse_type, connector)):
        weight_unit_check(projection)(unit)
    draws.warn_of_repeats(projection, pre.size)
    return pre, post, values
