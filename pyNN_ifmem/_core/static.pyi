from .._util.arrays import Floats, Ints
from .synapses import Outlet, Pathway

class StaticPathway(Pathway):
    def __init__(self, outlet: Outlet, start: Ints, amount: Floats) -> None: ...
