from collections.abc import Sequence
from typing import final

from .._util.arrays import Array, Ints
from .bus import Buses
from .currents import Injector
from .interrupts import waiting as waiting
from .neurons import NeuronGroup
from .probes import Probe
from .routing import SpikeRouter
from .sources import SpikeSources
from .synapses import Pathway

LONGEST_EPOCH: int

@final
class Engine(SpikeRouter):
    now: int
    n_spikes: int
    threads: int
    buses: Buses | None
    noise_interval: int
    noise_seed: int
    runs_python: bool
    failures: list[BaseException]
    def connect(
        self,
        groups: Sequence[NeuronGroup],
        n_neurons: int,
        pathways: Sequence[Pathway],
        first_route: Ints,
        routes: Ints,
        window: int,
        lookahead: int,
        jumps: bool,
    ) -> None: ...
    def first_blocks(self) -> list[int]: ...
    def run(
        self,
        stop: int,
        sources: Sequence[SpikeSources],
        injector: Injector,
        probes: Sequence[Probe],
        logged: Array,
        longest_epoch: int,
    ) -> None: ...
    def play(self, cells: Ints, steps: Ints, logged: Array, until: int) -> None: ...
