from typing import final

from .._util.arrays import Floats, Ints
from .synapses import Outlet

@final
class Volleys:
    def __init__(self, outlet: Outlet, start: Ints, amount: Floats) -> None: ...

def volleys_for(outlet: Outlet, start: Ints, amount: Floats) -> Volleys | None: ...
