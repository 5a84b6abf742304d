"""Turns the factors that cells and synapses should get into codes and gain biases."""

from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from ...mapping.configuration import Configuration
from ...mapping.corrections import Calibration
from ...network import Connections


def scaled(
    base: Calibration,
    configuration: Configuration,
    *,
    excitation: Floats,
    inhibition: Floats,
    weights: dict[Connections, Floats],
) -> Calibration:
    """Return `base` with further factors on each cell's two kinds of input, and on single weights.

    A code cannot pass the top one, so each circuit's gain rises to suit its greatest factor, and
    its codes shrink by as much. In storage mode both kinds of input share their words, so they
    get the product of the two factors.
    """
    chip, packing = configuration.chip, configuration.layout.packing
    neurons = np.flatnonzero(packing.chip_of >= 0)
    chips, first_rows = packing.chip_of[neurons], packing.first_row[neurons] % chip.rows
    owners = {k: chip.bias_owner(c.name) for k, c in enumerate(chip.circuits) if not c.is_wired}

    def by_first_row(factors: Floats) -> Floats:
        table = base.scaling.copy()
        table[chips, first_rows] *= factors[neurons]
        return table

    if configuration.network.is_stored:
        scaling = by_first_row(excitation * inhibition)
        top = scaling.max(axis=1)
        gains = {f"gain_{owner}": 1.0 for owner in owners.values()}
        return replace(base, scaling=scaling / top[:, None]).turned(gains, np.log(top))

    merging = base.merging[:, None]
    first_row = np.arange(chip.rows) // merging * merging  # by chip and row
    excitatory, inhibitory = (
        np.take_along_axis(by_first_row(x), first_row, axis=1) for x in (excitation, inhibition)
    )
    n_words = max(chip.circuits[k].synapses for k in owners) if weights else 1
    table = np.ones((*base.scaling.shape, len(chip.circuits), n_words))
    for k in owners:
        own = inhibitory if "inhibitory" in chip.circuits[k].roles else excitatory
        table[:, :, k] = own[:, :, None]
    needed = table.copy()  # the share of the top code that each synapse may ask for
    for c, factors in weights.items():
        at = configuration.addresses[c]
        placed = (at["circuit"] >= 0) & (at["row"] < chip.rows)
        place = tuple(at[name][placed] for name in ("chip", "row", "circuit", "word"))
        table[place] *= factors[placed]
        codes = configuration.layout.scale(c).codes(c.magnitudes())
        needed[place] = table[place] * codes[placed] / chip.top_code
    result = replace(base, stored_trims=base.trims)
    for owner in dict.fromkeys(owners.values()):
        tied = [k for k in owners if owners[k] == owner]
        top = needed[:, :, tied].max(axis=(1, 2, 3))
        table[:, :, tied] /= top[:, None, None, None]
        result = result.turned({f"gain_{owner}": 1.0}, np.log(top))
    return replace(result, synapses=table)
