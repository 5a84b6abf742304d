from collections.abc import Sequence
from typing import final

from typing_extensions import disjoint_base

from .._util.arrays import Array, Floats, Ints
from .paths import FastPaths

@disjoint_base
class Waveforms:
    size: int

@final
class Staircase(Waveforms):
    def __init__(self, steps: Ints, levels: Floats) -> None: ...

@disjoint_base
class Bursts(Waveforms):
    def __init__(
        self, start: int, stop: int, hold: int, offset: Floats, amplitude: Floats
    ) -> None: ...

@final
class Sines(Bursts):
    def __init__(
        self,
        start: int,
        stop: int,
        offset: Floats,
        amplitude: Floats,
        radians_per_step: Floats,
        phase: Floats,
    ) -> None: ...

@final
class Noises(Bursts):
    def __init__(
        self, start: int, stop: int, hold: int, mean: Floats, deviation: Floats, seeds: Array
    ) -> None: ...

@final
class Injector:
    def __init__(
        self,
        waveforms: Sequence[Waveforms] = ...,
        amplitudes: Floats = ...,
        source: Ints = ...,
        address: Ints = ...,
        arrays: Sequence[Floats] = ...,
        paths: FastPaths | None = None,
    ) -> None: ...
