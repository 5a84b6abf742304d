from enum import IntEnum
from typing import final

from typing_extensions import disjoint_base

from .._util.arrays import Floats, Ints
from .events import Agenda, InputRing
from .paths import FastPaths

class Tally(IntEnum):
    FREE_AT = ...
    EVENTS = ...
    LONGEST_WAIT = ...

@final
class Outbox:
    served: int
    out_of_memory: bool
    def resize(self, n_steps: int) -> None: ...
    def contents(self, until: int | None = None) -> tuple[Ints, Ints, Floats]: ...
    def replace(self, served: int, steps: Ints, slots: Ints, amounts: Floats) -> None: ...

class Circuit(IntEnum):
    GAIN = ...
    DARK = ...
    RATE = ...

@final
class Dpis:
    def __init__(
        self, slot: Ints, keeper: Ints, circuit: Floats, current: Floats, step: Floats
    ) -> None: ...

@disjoint_base
class Buses:
    dpis: Dpis | None
    outbox: Outbox
    waiting: Agenda
    def __init__(self, ring: InputRing, cost: float, paths: FastPaths) -> None: ...
    def connect(
        self, chip_of_slot: Ints, chip_of_cell: Ints, inputs: Floats, outputs: Floats
    ) -> None: ...
