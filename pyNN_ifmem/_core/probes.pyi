from typing import final

from .._util.arrays import Floats, Ints
from .events import InputRing
from .plasticity import PlasticPathway

@final
class Probe:
    taken: int
    def __init__(
        self,
        values: Floats,
        positions: Ints,
        samples: Floats,
        first_step: int,
        interval: int,
        ring: InputRing | None = None,
        slots: Ints | None = None,
        decays: Floats | None = None,
        pathway: PlasticPathway | None = None,
    ) -> None: ...
