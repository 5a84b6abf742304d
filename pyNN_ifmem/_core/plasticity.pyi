from enum import IntEnum
from typing import final

from typing_extensions import disjoint_base

from .._util.arrays import Array, Floats, Ints
from .synapses import Dac, Outlet, Pathway

class Pairing(IntEnum):
    ALL = ...
    NEAREST = ...
    ADJACENT = ...
    FIRST = ...

class Rounding(IntEnum):
    ACCUMULATE = ...
    STOCHASTIC = ...
    PLAIN = ...

@final
class Terminals:
    def __init__(self, start: Ints, synapse: Ints, partner: Ints) -> None: ...

@disjoint_base
class PlasticPathway(Pathway):
    learning: bool
    next_write_back: int
    writes_at_pre: bool
    def __init__(
        self,
        outlet: Outlet,
        dac: Dac,
        pre: Terminals,
        post: Terminals,
        weight: Floats,
        sent: Floats,
        bounds: Floats,
        rounding: Rounding,
        write_back_period: int,
        stream: Array,
    ) -> None: ...
    def catch_up(self, step: int) -> None: ...
