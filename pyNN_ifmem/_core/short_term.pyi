from .._util.arrays import Array, Floats, Ints
from .synapses import Dac, Outlet, Pathway

class ShortTermPathway(Pathway):
    def __init__(
        self,
        outlet: Outlet,
        dac: Dac,
        start: Ints,
        weight: Floats,
        parameters: Floats,
        state: Floats,
        stream: Array,
    ) -> None: ...

class UnreliablePathway(ShortTermPathway): ...
class ResourcePathway(ShortTermPathway): ...
class QuantalPathway(ShortTermPathway): ...
