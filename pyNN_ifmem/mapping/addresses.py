"""The virtual synapse that each connection takes."""

import math

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Bools, Ints, label_rows, rank_within
from .._util.memory import require_memory
from ..chips import Chip
from ..network import Connections, Network
from .placer import Layout
from .wirings import Setting

FIELDS = ("chip", "row", "word", "circuit")
Addresses = dict[str, Ints]  # one array for each of FIELDS


def destinations(network: Network, layout: Layout) -> tuple[Ints, Ints, dict[Setting, int]]:
    """Return every connection's neuron and the number of its setting, and those numbers."""
    settings: dict[Setting, int] = {}
    neurons: list[Ints] = [np.empty(0, np.int64)]
    setting_numbers: list[Ints] = [np.empty(0, np.int64)]
    for connections in network.projections:
        number_of_target = np.zeros(connections.post_cells.size, np.int64)
        for cells, at in connections.targets:
            for inlet in layout.inlets.get(cells, []):
                if inlet.connections is connections:
                    number_of_target[at] = settings.setdefault(layout.setting(inlet), len(settings))
        neurons.append(connections.post_cells[connections.post])
        setting_numbers.append(number_of_target[connections.post])
    return np.concatenate(neurons), np.concatenate(setting_numbers), settings


def find_seats(network: Network, neuron: Ints, setting: Ints) -> Ints:
    """Return every connection's rank among those of its neuron and setting.

    Rewiring notes seats, and those are kept. Other connections take the first free ones in turn.
    """
    group = neuron * (setting.max(initial=0) + 1) + setting
    if not group.size or all(c.seat is None for c in network.projections):
        return rank_within(group)
    projections = network.projections
    seat = np.concatenate([np.full(c.size, -1) if c.seat is None else c.seat for c in projections])
    group = label_rows([group], group.size)[0]
    counts = np.bincount(group)
    width = int(max(counts.max(), seat.max() + 1))
    require_memory(16.0 * counts.size * width, "The places of rewired synapses", "Use fewer.")
    seated = np.flatnonzero(seat >= 0)
    places = group[seated] * width + seat[seated]
    holder = np.full(counts.size * width, -1)
    holder[places[::-1]] = seated[::-1]
    seat[seated[holder[places] != seated]] = -1  # projections have come to share a setting
    waiting = np.flatnonzero(seat < 0)
    free = np.flatnonzero(holder < 0)
    first_free = np.searchsorted(free, group[waiting] * width)
    seat[waiting] = free[first_free + rank_within(group[waiting])] % width
    return seat


def find_addresses(chip: Chip, network: Network, layout: Layout) -> dict[Connections, Addresses]:
    """Return the chip, row, word and circuit of every connection.

    A connection that has no place, in a network that does not fit, gets -1 as its circuit.
    """
    packing = layout.packing
    neuron, setting, settings = destinations(network, layout)
    merging = np.ones(packing.n_chips, np.int64)
    wiring = np.full((packing.n_chips, len(chip.circuits)), -1)
    for index, occupancy in packing.chips.items():
        merging[index] = occupancy.merging
        wiring[index] = [-1 if s is None else settings[s] for s in occupancy.wiring]
    chip_of = packing.chip_of[neuron]

    offered = wiring[chip_of] == setting[:, None]  # by connection and circuit: may it use that?
    if layout.is_stored:
        codes = [layout.scale(c).codes(c.magnitudes()) for c in network.projections]
        code = np.concatenate([np.empty(0, np.int64), *codes])
        circuit, row, word = share_words(chip, neuron, setting, code=code, offered=offered)
    else:
        seat = find_seats(network, neuron, setting)
        circuit, row, word = fill_in_turn(chip, seat, merging[chip_of], offered=offered)
        if ((circuit < 0) & (seat > 0)).any():  # a new placement may have left a seat outside
            seat = rank_within(neuron * (setting.max(initial=0) + 1) + setting)
            circuit, row, word = fill_in_turn(chip, seat, merging[chip_of], offered=offered)
    row = np.where(circuit < 0, -1, row + packing.first_row[neuron])

    edges = np.cumsum([connections.size for connections in network.projections])[:-1]
    columns = [np.split(column, edges) for column in (chip_of, row, word, circuit)]
    return {
        connections: {name: column[i] for name, column in zip(FIELDS, columns, strict=True)}
        for i, connections in enumerate(network.projections)
    }


def fill_in_turn(chip: Chip, rank: Ints, merging: Ints, offered: Bools) -> tuple[Ints, Ints, Ints]:
    """Return each connection's circuit, row within its neuron, and word, for feed-through mode.

    A neuron's circuits are filled one after the other, in the order of the ranks.
    """
    circuit, row, word = (np.full(rank.size, -1) for _ in range(3))
    for index, description in enumerate(chip.circuits):
        capacity = merging * description.synapses * (offered[:, index] & (circuit < 0))
        taken = (rank < capacity) & (circuit < 0)
        circuit[taken] = index
        row[taken], word[taken] = np.divmod(rank[taken], description.synapses)
        rank = rank - capacity
    return circuit, row, word


def share_words(
    chip: Chip, neuron: Ints, setting: Ints, code: Ints, offered: Bools
) -> tuple[Ints, Ints, Ints]:
    """Return each connection's circuit, row within its neuron, and word, for storage mode.

    Each code of a neuron gets a run of words, and each word is used on every circuit.
    """
    n_codes = chip.top_code + 1
    rank = rank_within((neuron * n_codes + code) * (setting.max(initial=0) + 1) + setting)
    word, turn = np.divmod(rank, np.maximum(offered.sum(axis=1), 1))
    is_chosen = offered & (offered.cumsum(axis=1) == turn[:, None] + 1)
    circuit = np.where(offered.any(axis=1), is_chosen.argmax(axis=1), -1)
    words = np.zeros((neuron.max(initial=0) + 1, n_codes), np.int64)
    np.maximum.at(words, (neuron, code), word + 1)
    first_word = words.cumsum(axis=1) - words
    row, word = np.divmod(first_word[neuron, code] + word, chip.words_per_row)
    return circuit, row, word


def fill_memory(
    chip: Chip,
    layout: Layout,
    addresses: dict[Connections, Addresses],
    codes: dict[Connections, Ints],
) -> NDArray[np.int32]:
    """Return the code in each word, by chip, row and word; -1 where a word is unused.

    In feed-through mode a word holds the code of its latest event; this gives one of them.
    """
    shape = layout.packing.n_chips, chip.rows, chip.words_per_row
    require_memory(4.0 * math.prod(shape), f"The weight memory of {shape[0]} chips", "Use fewer.")
    memory = np.full(shape, -1, np.int32)
    if not chip.words_per_row:
        return memory
    for connections, at in addresses.items():
        placed = (at["circuit"] >= 0) & (at["row"] < chip.rows)
        memory[at["chip"][placed], at["row"][placed], at["word"][placed]] = codes[connections][
            placed
        ]
    return memory
