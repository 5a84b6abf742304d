from enum import IntEnum
from typing import final

from typing_extensions import disjoint_base

from .._util.arrays import Array, Floats, Ints
from .synapses import Dac, Outlet, Pathway

class Resource(IntEnum):
    U = ...
    AVAILABLE = ...
    ACTIVE = ...
    LAST_STEP = ...

@disjoint_base
class ShortTermPathway(Pathway):
    def __init__(
        self,
        outlet: Outlet | None,
        dac: Dac | None,
        start: Ints | None,
        weight: Floats | None,
        parameters: Floats,
        state: Floats,
        stream: Array,
    ) -> None: ...
    def catch_up(self, step: int) -> None: ...

@final
class UnreliablePathway(ShortTermPathway): ...

@final
class ResourcePathway(ShortTermPathway): ...

@final
class QuantalPathway(ShortTermPathway): ...
