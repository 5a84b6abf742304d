from collections.abc import Callable
from types import FrameType

from typing_extensions import disjoint_base

SIGINT: int
SIGPROF: int
SIGVTALRM: int
waiting: dict[int, FrameType | None]

@disjoint_base
class StandIn:
    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None: ...
    def __call__(self, number: int, frame: FrameType | None) -> None: ...

def between_signals(run: Callable[..., object], *arguments: object) -> bool: ...

@disjoint_base
class Postponement:
    def __init__(self, failures: list[BaseException]) -> None: ...
    def __call__(self, number: int, frame: FrameType | None) -> None: ...
    def end(self) -> None: ...
