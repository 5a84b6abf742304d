"""When a projection's spikes reach their targets, and when its rule sees them. All is in steps.

In PyNN a spike bears the time at which its step ends, and its delay counts from there. SpiNNaker
stamps a neuron's spike with the start of its step, and lets input act during the step of its
arrival (sPyNNaker 7.4.1, neuron_impl_standard.h). The host can follow either convention.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._util.arrays import Ints, compact
from .connections import Connections
from .models.sources import Listed
from .network import Network


class LearningLags(NamedTuple):
    """The delays around a plastic synapse: one for each connection, or one for all."""

    post: Ints  # until the rule sees a postsynaptic spike
    pre: Ints  # until it sees a presynaptic one
    onward: Ints  # from then until the target does


def stamp_leads(network: Network, c: Connections) -> Ints:
    """Return by how much SpiNNaker's stamp of each connection's spikes is earlier than ours."""
    leads = np.ones(c.pre_cells.size, np.int32)
    for cells, at in network.by_population(c.pre_cells):
        if isinstance(cells.model.kind, Listed):  # both play the times that they were given
            leads[at] = 0
    return compact(leads[c.pre])


def delivery_delays(
    network: Network, c: Connections, loop: int = 0, *, jumping: Sequence[bool] | None = None
) -> Ints:
    """Return the time from each connection's spike to its arrival.

    `loop` is the time that the host needs to answer a spike. No delay is shortened below it.
    `jumping` says for each target population whether its equation keeps its model's jumps of v,
    which a chip's circuit does not. By default all do.
    """
    if not c.spinnaker_timing or not c.size:
        return c.delay
    # A jump of v comes here as a step begins, and on SpiNNaker as that step ends.
    jumps = np.zeros(c.post_cells.size, np.int32)
    if not c.model.kind.is_reward:
        for k, (cells, at) in enumerate(c.targets):
            jumps[at] = cells.model.receptor(c.receptor).jumps and (jumping is None or jumping[k])
    delays = c.delay - stamp_leads(network, c) + jumps[c.post]
    return np.maximum(delays, np.minimum(c.delay, loop))


def learning_lags(network: Network, c: Connections, delivery: Ints) -> LearningLags:
    """Split a plastic projection's delivery_delays() into their dendritic and axonal parts."""
    delay = compact(c.delay)
    fraction = c.parameters.get("dendritic_delay_fraction", 0.0)
    dendritic = np.floor(delay * fraction + 0.5).astype(np.int32)
    if not c.spinnaker_timing:
        return LearningLags(dendritic, delay - dendritic, dendritic)
    # How much later the rule is to see the target's spikes than the sender's, by our stamps.
    leads = stamp_leads(network, c)
    apart = np.where(fraction == 0.5, 0, 2 * dendritic - delay) - 1 + leads
    # Within a step, the rule must see the postsynaptic spikes first. It does so if they have waited
    # for a step, or if the presynaptic ones come straight from a list.
    pre = np.where(apart >= leads, 0, np.maximum(-apart, np.minimum(1 - apart, delay - leads)))
    return LearningLags(apart + pre, pre, np.maximum(compact(delivery) - pre, 0))
