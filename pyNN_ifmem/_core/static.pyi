from typing import final

from .._util.arrays import Floats, Ints
from .synapses import Outlet, Pathway

@final
class StaticPathway(Pathway):
    def __init__(self, outlet: Outlet, start: Ints, amount: Floats) -> None: ...
    def share_out(self, cuts: Ints | None) -> None: ...
