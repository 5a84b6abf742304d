"""Network."""

from typing import Any

import neo
from pyNN import network

from .._core.undo import atomic
from ..formats.recordings import write_block
from ..recording import Destination, Variables
from ..recording.files import Request, joint_block
from .population import Population


class Network(network.Network):
    """Populations, views, assemblies and projections that belong together; see PyNN's Network."""

    def add(self, *components: Any) -> None:
        """Add populations, views, assemblies or projections. A view brings its population."""
        super().add(*components)
        self._populations: set = {
            getattr(cells, "grandparent", cells) for cells in self._populations
        }

    def _in_order(self) -> list[Population]:
        return sorted(self._populations, key=lambda cells: int(cells.first_id))

    def _clear(self) -> None:
        for cells in self._populations:
            cells.recorder.clear()

    @atomic
    def record(
        self, variables: Variables, to_file: Destination | None = None,
        sampling_interval: float | None = None,
        include_spike_source: bool = True,
    ) -> None:  # fmt: skip
        """Record variables of all populations; end() writes them `to_file`."""
        for cells in self._in_order():
            if include_spike_source or cells.injectable:
                cells.record(variables, to_file, sampling_interval)

    @atomic
    def get_data(
        self, variables: Variables = "all", gather: bool = True, clear: bool = False,
        annotations: dict[str, Any] | None = None,
    ) -> list[neo.Block]:  # fmt: skip
        """Return a block for each assembly, as PyNN does, then for each population in none."""
        groups = sorted(self.assemblies, key=lambda assembly: assembly.label)
        covered = {cells for assembly in groups for cells in assembly.populations}
        groups += [cells for cells in self._in_order() if cells not in covered]
        blocks = [group.get_data(variables) for group in groups]
        for block in blocks:
            block.annotate(**annotations or {})
        if clear:
            self._clear()
        return blocks

    @atomic
    def write_data(
        self,
        io: Destination,
        variables: Variables = "all",
        gather: bool = True,
        clear: bool = False,
        annotations: dict[str, Any] | None = None,
    ) -> None:
        """Write the recordings of all populations, as one block."""
        block = joint_block([Request(cells, variables, io) for cells in self._in_order()])
        block.annotate(**annotations or {})
        write_block(io, block)
        if clear:
            self._clear()
