"""What a host still has to do for chips in storage mode, which keep their weights and no more."""

from collections.abc import Iterator

import numpy as np

from ..exceptions import Finding, listed
from ..network import Connections, Network
from ..network.models.currents import Constant
from ..network.models.synapses import Unreliable
from .configuration import Configuration

MOST_NAMED = 5
FOREVER = 1e12  # ms, PyNN's default for the end of a current


def routed(network: Network, projections: list[Connections]) -> list[Connections]:
    """Return the projections whose events take a routing table.

    A neuron sends its own address and not a synapse's. A source stands for a device outside, which
    can address one synapse itself, but not several with one spike.
    """
    fan_out = np.zeros(network.n_cells, np.int64)
    senders = {}
    for c in projections:
        counts = np.bincount(c.pre, minlength=c.pre_cells.size)
        np.add.at(fan_out, c.pre_cells, counts)
        senders[c] = c.pre_cells[counts > 0]
    needs_table = fan_out > 1
    for cells in network.neurons:
        needs_table[cells.span] = True
    return [c for c in projections if needs_table[senders[c]].any()]


def is_delayed(configuration: Configuration, connections: Connections) -> bool:
    """Return whether events must be held back: for over a step, or in place of a slow rise."""
    if connections.delay.max() > 1:
        return True
    if not configuration.fidelity.circuits:
        return False
    return any(cells.model.receptor(connections.receptor).rises for cells, _ in connections.targets)


def host_findings(configuration: Configuration) -> Iterator[Finding]:
    """Yield a note for each reason why the stored network cannot run without a host."""
    network = configuration.network
    sent = [
        c for c in network.projections
        if c.size and not configuration.chip.is_wired(c.model.circuit)
    ]  # fmt: skip
    duties = {
        "route": (
            routed(network, sent),
            "The chip has no routing table, so only a source with a single target can do without.",
        ),
        "delay": (
            [c for c in sent if is_delayed(configuration, c)],
            "The chip has no delays. Use delays of one time step, and synapses with no rise time.",
        ),
        "drop some of": (
            [c for c in sent if isinstance(c.model.kind, Unreliable)],
            "The chip's synapses never fail. Use static synapses.",
        ),
    }
    for duty, (projections, reason) in duties.items():
        if projections:
            labels = listed([repr(c.label) for c in projections], MOST_NAMED)
            message = f"Storage mode still needs a host, to {duty} the events of {labels}. {reason}"
            yield Finding(("host", duty), message, warns=False)
    driven = [
        repr(cells.label)
        for current in network.currents
        if not isinstance(current.kind, Constant)
        or current.parameters["start"][0] > 0
        or current.parameters["stop"][0] < FOREVER
        for cells, _ in current.targets
    ]
    if driven:
        labels = listed(list(dict.fromkeys(driven)), MOST_NAMED)
        yield Finding(
            ("host", "currents"),
            f"Storage mode still needs a host, to vary the current into {labels}. The chip's "
            "biases are constant. Use i_offset.",
            warns=False,
        )
