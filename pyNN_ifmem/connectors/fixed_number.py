"""The connectors that draw a fixed number of connections.

PyNN's own let a cell reach itself through views, and fail for n = 0. These draw the same random
numbers in the same order wherever PyNN's are right, except for the total number, where PyNN's
ignores its options.
"""

from collections.abc import Iterator

import numpy as np
from pyNN import errors
from pyNN.connectors import Connector

from .._util.arrays import Bools, Ints, stable_order
from .collector import Collector


def draw(connector: Connector, collector: Collector, n: int, permitted: Bools) -> Ints:
    """Return n of the permitted cells. Without replacement, all are used before any again."""
    if n == 0:
        return np.empty(0, np.int64)
    if not (permitted[0] or permitted.any()):
        if connector.allow_self_connections == "NoMutual":
            return np.empty(0, np.int64)
        raise errors.ConnectionError(
            f"Projection '{collector.label}': a cell needs {n} connections, and its only possible "
            "partner is itself. Allow self-connections, or use more cells."
        )
    if not connector.with_replacement:
        candidates = np.flatnonzero(permitted)
        full_sets, remainder = divmod(n, candidates.size)
        rest = connector.rng.permutation(candidates)[:remainder] if remainder else candidates[:0]
        return np.concatenate([np.tile(candidates, full_sets), rest])
    chosen, missing = np.empty(n, np.int64), np.arange(n)
    while missing.size:
        chosen[missing] = uniform_integers(connector, missing.size, permitted.size)
        missing = missing[~permitted[chosen[missing]]]
    return chosen


def uniform_integers(connector: Connector, n: int, limit: int) -> Ints:
    """Return n random integers below `limit`, from the connector's generator."""
    return np.asarray(connector.rng.next(n, "uniform_int", {"low": 0, "high": limit}), np.int64)


def number(connector: Connector) -> int:
    """Return the connector's n, which is drawn if it is a distribution."""
    return connector.n if isinstance(connector.n, int) else int(connector.n.next())


def connect_unsorted(connector: Connector, collector: Collector, pre: Ints, post: Ints) -> None:
    """Connect pairs that are in any order."""
    order = stable_order(post)
    collector.connect_pairs(connector, pre[order], post[order])


def require_feasible(connector: Connector, collector: Collector) -> None:
    """Raise if the connector would have to go through too many pairs of cells."""
    if not (connector.with_replacement and connector.allow_self_connections is True):
        collector.require_few_pairs(connector)


def fixed_number_pre(connector: Connector, collector: Collector) -> None:
    """Give each postsynaptic cell n random sources."""
    require_feasible(connector, collector)
    n_post = collector.shape[1]

    def columns() -> Iterator[Ints]:
        is_fixed = isinstance(connector.n, int)
        numbers = np.full(n_post, connector.n) if is_fixed else connector.n.next(n_post)
        collector.reserve(float(np.sum(numbers, dtype=float)))
        for post, n in enumerate(numbers):
            yield draw(
                connector,
                collector,
                int(n),
                permitted=collector.permitted(connector, slice(None), post),
            )

    collector.connect_columns(connector, columns())


def fixed_number_post(connector: Connector, collector: Collector) -> None:
    """Give each presynaptic cell n random targets."""
    require_feasible(connector, collector)
    if isinstance(connector.n, int):
        collector.reserve(connector.n * collector.shape[0])
    rows = [
        draw(
            connector,
            collector,
            number(connector),
            permitted=collector.permitted(connector, pre, slice(None)),
        )
        for pre in range(collector.shape[0])
    ]
    pre = np.repeat(np.arange(len(rows)), [row.size for row in rows])
    connect_unsorted(connector, collector, pre=pre, post=np.concatenate(rows))


def fixed_total_number(connector: Connector, collector: Collector) -> None:
    """Connect n random pairs."""
    n_pre, n_post = collector.shape
    n = number(connector)
    collector.reserve(n)
    shared = np.intersect1d(collector.pre_numbers, collector.post_numbers).size
    barred = {True: 0, False: shared, "NoMutual": shared * (shared + 1) // 2}
    possible = n_pre * n_post - barred[connector.allow_self_connections]
    if n > possible and not (possible and connector.with_replacement):
        raise errors.ConnectionError(
            f"Projection '{collector.label}': {n} connections were asked for, and {possible} pairs "
            "of cells can be connected. Lower n, or use with_replacement=True."
        )
    pairs: Ints = np.empty(0, np.int64)
    while pairs.size < n:
        # Draw more than is missing, so that filling the last free pairs does not take for ever.
        drawn = uniform_integers(connector, n, n_pre * n_post)
        pairs = np.append(pairs, drawn[collector.permitted(connector, *np.divmod(drawn, n_post))])
        if not connector.with_replacement:
            pairs = pairs[np.sort(np.unique(pairs, return_index=True)[1])]
    connect_unsorted(connector, collector, *np.divmod(pairs[:n], n_post))
