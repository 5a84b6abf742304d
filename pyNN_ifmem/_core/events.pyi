from collections.abc import Iterable

from .._util.arrays import Floats, Ints

CELL_BITS: int

class SpikeList:
    def contents(self) -> tuple[Ints, Ints]: ...

class Agenda:
    def contents(self) -> tuple[Ints, Ints, Floats]: ...
    def replace(
        self, steps: Iterable[int], items: Iterable[int], amounts: Iterable[float]
    ) -> None: ...

class InputRing:
    array: Floats
    def use(self, amounts: Floats) -> None: ...
