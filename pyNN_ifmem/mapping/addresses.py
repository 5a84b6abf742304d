"""The virtual synapse that each connection takes."""

import numpy as np

from ..arrays import Ints, rank_within
from ..chips import Chip
from ..network import Connections, Network
from .demand import Setting
from .placer import Layout

FIELDS = ("chip", "row", "word", "circuit")
Addresses = dict[str, Ints]  # one array for each of FIELDS


def find_addresses(chip: Chip, network: Network, layout: Layout) -> dict[Connections, Addresses]:
    """Fill each neuron's circuits in turn, word by word, in the order of the connections.

    A connection that has no place, in a network that does not fit, gets -1 as its circuit.
    """
    packing = layout.packing
    settings: dict[Setting, int] = {}
    neurons, setting_numbers = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for connections in network.projections:
        number_of_target = np.zeros(connections.post_cells.size, np.int64)
        for cells, at in connections.targets:
            for inlet in layout.inlets.get(cells, []):
                if inlet.connections is connections:
                    number_of_target[at] = settings.setdefault(layout.setting(inlet), len(settings))
        neurons.append(connections.post_cells[connections.post])
        setting_numbers.append(number_of_target[connections.post])
    neuron, setting = np.concatenate(neurons), np.concatenate(setting_numbers)

    merging = np.ones(packing.n_chips, np.int64)
    wiring = np.full((packing.n_chips, len(chip.circuits)), -1)
    for index, occupancy in packing.chips.items():
        merging[index] = occupancy.merging
        wiring[index] = [-1 if s is None else settings[s] for s in occupancy.wiring]
    host = packing.chip_of[neuron]

    rank = rank_within(neuron * len(settings) + setting)
    circuit, row, word = (np.full(neuron.size, -1) for _ in range(3))
    for index, description in enumerate(chip.circuits):
        offered = (wiring[host, index] == setting) & (circuit < 0)
        capacity = merging[host] * description.synapses
        taken = offered & (rank < capacity)
        circuit[taken] = index
        row[taken], word[taken] = np.divmod(rank[taken], description.synapses)
        rank = rank - offered * capacity
    row = np.where(circuit < 0, -1, row + packing.first_row[neuron])

    edges = np.cumsum([connections.size for connections in network.projections])[:-1]
    columns = [np.split(column, edges) for column in (host, row, word, circuit)]
    return {
        connections: {name: column[i] for name, column in zip(FIELDS, columns, strict=True)}
        for i, connections in enumerate(network.projections)
    }
