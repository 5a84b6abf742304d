"""Running PyNN's connectors.

Users get PyNN's own connector classes, so a seed gives the network that it gives on NEST. Where
one of them has a fault, a function here does its work instead; PyNN itself is left as it is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyNN import connectors

from .._util.arrays import Floats, Ints
from .collector import Collector, connect_with_pynn, one_to_one
from .fixed_number import fixed_number_post, fixed_number_pre, fixed_total_number
from .lists import FromFileConnector, connection_set, from_file, from_list
from .small_world import small_world

__all__ = ["FromFileConnector", "build_connections"]

REPLACEMENTS: dict[Any, Callable[[Any, Collector], None]] = {
    connectors.FromListConnector.connect: from_list,
    connectors.FromFileConnector.connect: from_file,
    connectors.OneToOneConnector.connect: one_to_one,
    connectors.CSAConnector.connect: connection_set,
    connectors.FixedNumberPreConnector.connect: fixed_number_pre,
    connectors.FixedNumberPostConnector.connect: fixed_number_post,
    connectors.FixedTotalNumberConnector.connect: fixed_total_number,
    connectors.SmallWorldConnector.connect: small_world,
}


def build_connections(projection: Any, connector: Any) -> tuple[Ints, Ints, dict[str, Floats]]:
    """Presynaptic and postsynaptic indices in sorted order, and the synapses' parameters."""
    collector = Collector(projection)
    REPLACEMENTS.get(type(connector).connect, connect_with_pynn)(connector, collector)
    pre, post, values = collector.result()
    order = np.argsort(pre.astype(np.int64) * projection.post.size + post, kind="stable")
    return (
        pre[order],
        post[order],
        {name: array if array.size == 1 else array[order] for name, array in values.items()},
    )
