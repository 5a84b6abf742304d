"""Current sources and the cells they are injected into."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from .._util.arrays import Floats, Ints
from .cells import Cells


@dataclass(eq=False)
class Current:
    kind: str  # "constant", "steps", "sine" or "noise"
    parameters: dict[str, Floats]
    targets: list[tuple[Cells, Ints]] = field(default_factory=list)

    def waveform(self) -> Hashable:
        """Equal for sources that give the same current at all times."""
        if self.kind == "noise":
            return self
        return self.kind, *(value.tobytes() for value in self.parameters.values())
