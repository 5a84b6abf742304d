from collections.abc import Callable, Sequence
from typing import final

from .._util.arrays import Floats
from .plasticity import PlasticPathway

@final
class CallbackPathway(PlasticPathway):
    largest_change: float
    def use_rule(
        self,
        respond: Callable[[int, int, int], tuple],
        failures: list[BaseException],
        steps_per_ms: float,
    ) -> None: ...
    def use_python(self) -> None: ...
    def use_compiled(
        self, functions: Sequence[object], columns: Sequence[Sequence[Floats]], n_states: int
    ) -> None: ...
