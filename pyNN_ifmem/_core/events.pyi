from collections.abc import Iterable
from typing import final

from .._util.arrays import Floats, Ints

CELL_BITS: int

@final
class SpikeList:
    out_of_memory: bool
    def contents(self) -> tuple[Ints, Ints]: ...

@final
class Agenda:
    out_of_memory: bool
    def contents(self) -> tuple[Ints, Ints, Floats]: ...
    def replace(
        self, steps: Iterable[int], items: Iterable[int], amounts: Iterable[float]
    ) -> None: ...

@final
class InputRing:
    array: Floats
    def use(self, amounts: Floats) -> None: ...
