"""The connectors that draw a fixed number of connections.

PyNN's own let a cell reach itself through views, and fail for n = 0. These draw the same random
numbers in the same order wherever PyNN's are right, except for the total number, where PyNN's
ignores its options.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyNN import errors

from .._util.arrays import Bools, Ints, stable_order
from .collector import Collector


def draw(connector: Any, collector: Collector, n: int, permitted: Bools) -> Ints:
    """n of the permitted cells. Without replacement, all are used before any is used again."""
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


def uniform_integers(connector: Any, n: int, limit: int) -> Ints:
    return np.asarray(connector.rng.next(n, "uniform_int", {"low": 0, "high": limit}), np.int64)


def number(connector: Any) -> int:
    return connector.n if isinstance(connector.n, int) else int(connector.n.next())


def connect_pairs(connector: Any, collector: Collector, pre: Ints, post: Ints) -> None:
    order = stable_order(post)
    collector.connect_pairs(connector, pre[order], post[order])


def require_feasible(connector: Any, collector: Collector) -> None:
    if not (connector.with_replacement and connector.allow_self_connections is True):
        collector.require_few_pairs(connector)


def fixed_number_pre(connector: Any, collector: Collector) -> None:
    require_feasible(connector, collector)
    n_post = collector.shape[1]

    def columns() -> Iterator[Ints]:
        is_fixed = isinstance(connector.n, int)
        numbers = np.full(n_post, connector.n) if is_fixed else connector.n.next(n_post)
        collector.reserve(float(np.sum(numbers, dtype=float)))
        for post, n in enumerate(numbers):
            yield draw(
                connector, collector, int(n), collector.permitted(connector, slice(None), post)
            )

    collector.connect_columns(connector, columns())


def fixed_number_post(connector: Any, collector: Collector) -> None:
    require_feasible(connector, collector)
    if isinstance(connector.n, int):
        collector.reserve(connector.n * collector.shape[0])
    rows = [
        draw(
            connector,
            collector,
            number(connector),
            collector.permitted(connector, pre, slice(None)),
        )
        for pre in range(collector.shape[0])
    ]
    pre = np.repeat(np.arange(len(rows)), [row.size for row in rows])
    connect_pairs(connector, collector, pre, np.concatenate(rows))


def fixed_total_number(connector: Any, collector: Collector) -> None:
    (n_pre, n_post), n = collector.shape, number(connector)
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
    connect_pairs(connector, collector, *np.divmod(pairs[:n], n_post))
