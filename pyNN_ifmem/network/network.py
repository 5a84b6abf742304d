"""The whole network."""

import numpy as np

from .._util.arrays import Ints, members
from .cells import Cells
from .connections import Connections
from .currents import Current


class Network:
    """Populations, projections and current sources, in the order of their creation."""

    def __init__(self) -> None:
        self.populations: list[Cells] = []
        self.projections: list[Connections] = []
        self.currents: list[Current] = []
        self.n_cells = 0
        self.is_stored = False  # whether events carry addresses only, and the chips the weights
        # Counts the changes that a chip must be told of; spike sources live on the host.
        self.revision = 0

    @property
    def neurons(self) -> list[Cells]:
        return [cells for cells in self.populations if not cells.model.is_source]

    def add(self, part: Cells | Connections | Current) -> None:
        if isinstance(part, Cells):
            self.populations.append(part)
            self.n_cells += part.size
        elif isinstance(part, Connections):
            self.projections.append(part)
        else:
            self.currents.append(part)
        self.revision += 1

    def by_population(self, numbers: Ints) -> list[tuple[Cells, Ints]]:
        """The populations that these cells belong to, each with its places in `numbers`."""
        firsts = [cells.first for cells in self.populations]
        owners = np.searchsorted(firsts, numbers, side="right") - 1
        places = members(owners, len(firsts))
        return [(cells, at) for cells, at in zip(self.populations, places, strict=True) if at.size]
