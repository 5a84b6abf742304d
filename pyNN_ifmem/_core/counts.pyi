from typing import final

from .._util.arrays import Array, Floats, Ints
from .sources import SpikeSources

@final
class PoissonCounts(SpikeSources):
    def __init__(
        self,
        cells: Ints,
        keys: Array,
        first_phase: Ints,
        phases: Floats,
        predecessor: PoissonCounts | None,
    ) -> None: ...
