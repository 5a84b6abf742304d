from enum import IntEnum

from .._util.arrays import Array, Floats, Ints
from .bus import Outbox
from .events import InputRing

class Side(IntEnum):
    POST = 0
    PRE = 1

class Outlet:
    def __init__(
        self,
        ring: InputRing,
        slot: Ints,
        delay: Ints,
        outbox: Outbox | None = None,
        chance: Floats | None = None,
        stream: Array | None = None,
        withheld: Ints | None = None,
    ) -> None: ...

class Dac:
    def __init__(self, levels: Floats, row: Ints, codes_per_unit: float) -> None: ...
    def amounts(self, weights: Floats) -> Floats: ...

class Pathway: ...

def nearest_values(magnitudes: Floats, reference: float, code: int, top_code: int) -> Floats: ...
