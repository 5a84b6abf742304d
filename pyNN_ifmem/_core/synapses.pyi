from enum import IntEnum
from typing import final

from typing_extensions import disjoint_base

from .._util.arrays import Array, Floats, Ints
from .bus import Outbox
from .events import InputRing
from .paths import FastPaths

class Side(IntEnum):
    POST = 0
    PRE = 1

@final
class Outlet:
    def __init__(
        self,
        ring: InputRing,
        slot: Ints,
        delay: Ints,
        *,
        outbox: Outbox | None = None,
        chance: Floats | None = None,
        stream: Array | None = None,
        withheld: Ints | None = None,
        paths: FastPaths | None = None,
    ) -> None: ...

@final
class Dac:
    def __init__(
        self, levels: Floats, row: Ints, codes_per_unit: float, paths: FastPaths | None = None
    ) -> None: ...
    def amounts(self, weights: Floats) -> Floats: ...

@disjoint_base
class Pathway:
    is_direct: bool

def nearest_values(magnitudes: Floats, reference: float, code: int, top_code: int) -> Floats: ...
