"""Network."""

from typing import Any

import neo
from pyNN import network

from .._core.undo import atomic
from ..formats.recordings import write_block
from ..recording import Variables
from ..recording.files import joint_block


class Network(network.Network):
    """Populations, views, assemblies and projections that belong together; see PyNN's Network."""

    def add(self, *components: Any) -> None:
        """A view brings its population along, and no cell counts twice."""
        super().add(*components)
        self._populations: set = {
            getattr(cells, "grandparent", cells) for cells in self._populations
        }

    def _in_order(self) -> list[Any]:
        return sorted(self._populations, key=lambda cells: int(cells.first_id))

    @atomic
    def record(
        self, variables: Any, to_file: Any = None, sampling_interval: Any = None,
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
        """A block for each assembly, as in PyNN; then one for each population that is in none."""
        groups = sorted(self.assemblies, key=lambda assembly: assembly.label)
        covered = {cells for assembly in groups for cells in assembly.populations}
        groups += [cells for cells in self._in_order() if cells not in covered]
        blocks = [group.get_data(variables) for group in groups]
        for block in blocks:
            block.annotate(**annotations or {})
        for cells in self._populations if clear else ():
            cells.recorder.clear()
        return blocks

    @atomic
    def write_data(
        self, io: Any, variables: Variables = "all", gather: bool = True, clear: bool = False,
        annotations: dict[str, Any] | None = None,
    ) -> None:  # fmt: skip
        """Write the recordings of all populations, as one block."""
        block = joint_block([(cells, variables, io) for cells in self._in_order()])
        block.annotate(**annotations or {})
        write_block(io, block)
        for cells in self._populations if clear else ():
            cells.recorder.clear()
