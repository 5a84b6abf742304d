"""The connectors that go through every pair of cells, many columns at a time."""

from array import array
from copy import deepcopy

import numpy as np
from pyNN.connectors import Connector
from pyNN.random import NumpyRNG

from .._util.arrays import Ints
from .collector import Collector, connect_with_pynn

CHUNK = 2**15  # random numbers that stay in the cache


def connect_permitted(connector: Connector, collector: Collector, pre: Ints, post: Ints) -> None:
    """Connect those of the pairs that `allow_self_connections` lets through."""
    if connector.allow_self_connections is not True:
        kept = collector.permitted(connector, pre, post)
        pre, post = pre[kept], post[kept]
    collector.connect_pairs(connector, pre, post)


def all_to_all(connector: Connector, collector: Collector) -> None:
    """Connect every permitted pair."""
    if connector.callback:  # it is told of each column
        return connect_with_pynn(connector, collector)
    collector.reserve_for(connector)
    collector.require_few_pairs(connector)
    post, pre = np.indices(collector.shape[::-1], np.int32).reshape(2, -1)
    return connect_permitted(connector, collector, pre=pre, post=post)


def fixed_probability(connector: Connector, collector: Collector) -> None:
    """Connect each pair at random, with PyNN's numbers from a copy of the generator."""
    if connector.callback or type(connector.rng) is not NumpyRNG:
        return connect_with_pynn(connector, collector)
    collector.reserve_for(connector)
    collector.require_few_pairs(connector)
    draw = deepcopy(connector.rng.rng).random_sample
    size = collector.shape[0] * collector.shape[1]
    pre, post = array("i"), array("i")
    for first in range(0, size, CHUNK):  # down each column in turn
        places = first + np.flatnonzero(draw(min(CHUNK, size - first)) < connector.p_connect)
        columns = places // collector.shape[0]
        pre.frombytes((places - columns * collector.shape[0]).astype(np.int32).tobytes())
        post.frombytes(columns.astype(np.int32).tobytes())
    return connect_permitted(connector, collector, pre=np.asarray(pre), post=np.asarray(post))
