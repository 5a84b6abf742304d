from .._util.arrays import Floats, Ints
from .plasticity import Pairing, PlasticPathway
from .traces import Traces

class TimingPathway(PlasticPathway):
    origin: int
    def use_rule(
        self,
        pre_traces: Traces,
        post_traces: Traces,
        amplitudes: Floats,
        pairing: Pairing,
        triplets: bool,
        posts_come_first: bool,
    ) -> None: ...
    def replay(self, times: Floats, sides: Ints) -> None: ...
