from collections.abc import Sequence

from ..arrays import Array, Ints
from .currents import Injector
from .events import Agenda, SpikeList
from .neurons import NeuronGroup
from .probes import Probe
from .sources import SpikeSources
from .synapses import Pathway

LONGEST_EPOCH: int

class Engine:
    now: int
    runs_python: bool
    agenda: Agenda
    log: SpikeList
    failures: list[BaseException]
    def wire(
        self,
        groups: Sequence[NeuronGroup],
        n_neurons: int,
        pathways: Sequence[Pathway],
        first_route: Ints,
        routes: Ints,
        window: int,
        lookahead: int,
    ) -> None: ...
    def run(
        self,
        stop: int,
        sources: Sequence[SpikeSources],
        injector: Injector,
        probes: Sequence[Probe],
        logged: Array,
        longest_epoch: int,
    ) -> None: ...
