"""SmallWorldConnector, which PyNN declares and does not implement."""

import numpy as np
from pyNN.connectors import Connector

from .collector import Collector
from .fixed_number import connect_unsorted


def small_world(connector: Connector, collector: Collector) -> None:
    """Connect each cell to its neighbours, and rewire at random (Watts & Strogatz 1998).

    Neighbours are nearer than `degree`. Each connection moves to a new target with the probability
    `rewiring`.
    """
    collector.require_few_pairs(connector)
    reach = float(connector.d_expression.removeprefix("d < "))
    positions = collector.post.positions.T
    rows = []
    for pre, position in enumerate(collector.pre.positions.T):
        permitted = collector.permitted(connector, pre, slice(None)).copy()
        targets = np.flatnonzero(
            permitted & (collector.space.distances(position, positions) < reach)
        )
        if connector.n_connections is not None:
            targets = connector.rng.permutation(targets)[: connector.n_connections]
        moved = connector.rng.next(targets.size) < connector.rewiring
        permitted[targets[~moved]] = False
        targets[moved] = connector.rng.permutation(np.flatnonzero(permitted))[: moved.sum()]
        rows.append(targets)
    sources = np.repeat(np.arange(len(rows)), [row.size for row in rows])
    connect_unsorted(connector, collector, pre=sources, post=np.concatenate(rows))
