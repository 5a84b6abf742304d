from collections.abc import Iterable
from typing import final

from typing_extensions import disjoint_base

from .._util.arrays import Ints
from .events import Agenda, SpikeList
from .paths import FastPaths

LEAVING: int

@final
class Objects:
    def __init__(self, objects: Iterable[object], kind: type) -> None: ...

@disjoint_base
class SpikeRouter:
    agenda: Agenda
    log: SpikeList
    tally: Ints
    paths: FastPaths
    def __init__(self, paths: FastPaths | None = None) -> None: ...
