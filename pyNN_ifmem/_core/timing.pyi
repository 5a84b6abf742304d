from typing_extensions import disjoint_base

from .._util.arrays import Floats, Ints
from .plasticity import Pairing, PlasticPathway
from .traces import Traces

@disjoint_base
class TimingPathway(PlasticPathway):
    origin: int
    counts_coincidences: bool
    def use_rule(
        self, pre_traces: Traces, post_traces: Traces, amplitudes: Floats, pairing: Pairing
    ) -> None: ...
    def replay(self, times: Floats, sides: Ints) -> None: ...
