from typing import final

from typing_extensions import disjoint_base

from .._util.arrays import Array, Floats, Ints

@disjoint_base
class SpikeSources: ...

@final
class ListedSpikes(SpikeSources):
    def __init__(self, first_cell: int, cursor: Ints, end: Ints, steps: Ints) -> None: ...

@final
class RenewalSpikes(SpikeSources):
    def __init__(
        self, first_cell: int, streams: Array, previous: Floats, upcoming: Floats, phase: Ints
    ) -> None: ...
    def configure(
        self, first_phase: Ints, phases: Floats, dead_time: Floats, cells: Ints, now: float
    ) -> None: ...

def phase_table(
    start: Floats,
    duration: Floats,
    shape: Floats | None,
    inverse_scale: Floats,
    dead_time: Floats,
    dt: float,
) -> tuple[Floats, Floats]: ...
