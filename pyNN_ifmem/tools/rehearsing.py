"""What calibration, shrinking and the measuring of headroom share to rehearse a network."""

from dataclasses import replace

from ..network import AnyPart, Connections, Network
from ..network.models.sources import Listed


def without_learning(part: AnyPart) -> AnyPart | None:
    """Return a part with its weights frozen, or None if it only carries rewards."""
    if not isinstance(part, Connections):
        return part
    if part.model.kind.is_reward:
        return None
    return replace(part.frozen(), learned=None)


def last_listed_spike(network: Network) -> float:
    """Return the time in ms of the last spike that any source lists, or 0."""
    sources = [cells for cells in network.populations if isinstance(cells.model.kind, Listed)]
    trains = (train for cells in sources for train in cells.parameters["spike_times"])
    return max((float(train[-1]) for train in trains if train.size), default=0.0)
