"""The connectors that go through every pair of cells."""

from copy import copy

import numpy as np
from pyNN.connectors import Connector, MapConnector
from pyNN.parameters import LazyArray
from pyNN.random import NumpyRNG

from .._core.dispatch import Twister
from .._util.arrays import Ints
from .collector import Collector, connect_with_pynn
from .columns import EVERYONE, Columns, distance_map
from .native_rng import NativeRNG

CHUNK = 2**26  # pairs between two looks at Ctrl-C


def twister_of(connector: Connector) -> Twister | None:
    """Return a copy of the connector's generator, or None if it needs PyNN's own loop."""
    if connector.callback or type(connector.rng) not in (NumpyRNG, NativeRNG):
        return None
    for name in ("_connect_with_map", "_standard_connect"):
        if getattr(type(connector), name) is not getattr(MapConnector, name):
            return None
    if type(connector.rng.rng) is not np.random.RandomState:
        return None
    state = connector.rng.rng.get_state(legacy=False)
    if state["bit_generator"] != "MT19937":
        return None
    return Twister(state["state"]["key"], state["state"]["pos"])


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
    twister = twister_of(connector)
    if twister is None:
        return connect_with_pynn(connector, collector)
    collector.reserve_for(connector)
    collector.require_few_pairs(connector)
    n_pre, n_post = collector.shape
    expected = n_pre * n_post * min(connector.p_connect, 1.0)
    pre = np.empty(int(expected + 3 * expected**0.5) + n_pre, np.int32)
    counts = np.zeros(n_post, np.int64)
    column = size = 0
    while column < n_post:
        if size + n_pre > pre.size:
            pre = np.pad(pre, (0, n_pre + pre.size // 16))
        chunk = counts[column : column + CHUNK // n_pre + 1]
        column += twister.select(connector.p_connect, n_pre, counts=chunk, rows=pre[size:])
        size += int(chunk.sum())
    post = np.repeat(np.arange(n_post, dtype=np.int32), counts)
    return connect_permitted(connector, collector, pre=pre[:size], post=post)


def distance_dependent(connector: Connector, collector: Collector) -> None:
    """Connect each pair with a probability that depends on its distance."""
    twister = twister_of(connector)
    if twister is None:
        return connect_with_pynn(connector, collector)
    collector.require_few_pairs(connector)
    chances = connector.distance_function(distance_map(connector, collector))
    if not isinstance(chances, LazyArray):  # the expression does not name d
        return connect_with_pynn(connector, collector)
    return connect_by_chance(connector, collector, chances=chances, twister=twister)


def index_based(connector: Connector, collector: Collector) -> None:
    """Connect each pair with a probability that depends on its indices, or its displacement."""
    twister = twister_of(connector)
    if twister is None:
        return connect_with_pynn(connector, collector)
    collector.require_few_pairs(connector)
    expression = copy(connector.index_expression)
    expression.projection = collector
    chances = Columns(expression, shape=collector.shape)
    return connect_by_chance(connector, collector, chances=chances, twister=twister)


def connect_by_chance(
    connector: Connector, collector: Collector, *, chances: LazyArray, twister: Twister
) -> None:
    """Connect each pair with its chance. Functions are called in the order of PyNN's loop."""
    space = collector.parameters(connector)
    constants = {name: x.evaluate(simplify=True) for name, x in space.items() if x.is_homogeneous}
    varying = {name: x for name, x in space.items() if name not in constants}
    n_pre, n_post = collector.shape
    for post in np.arange(n_post):
        chance = chances._partially_evaluate((EVERYONE, post), simplify=True)
        (pre,) = (twister.sample(n_pre) < chance).nonzero()
        if connector.allow_self_connections is not True:
            pre = pre[collector.permitted(connector, pre, post)]
        if pre.size:
            values = {name: x[pre, post] for name, x in varying.items()}
            collector._convergent_connect(
                pre, post, connector.location_selector, **constants, **values
            )
