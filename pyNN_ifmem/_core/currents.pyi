from collections.abc import Sequence

from .._util.arrays import Array, Floats, Ints

class Waveforms:
    size: int

class Staircase(Waveforms):
    def __init__(self, steps: Ints, levels: Floats) -> None: ...

class Sines(Waveforms):
    def __init__(
        self,
        start: int,
        stop: int,
        offset: Floats,
        amplitude: Floats,
        radians_per_step: Floats,
        phase: Floats,
    ) -> None: ...

class Noises(Waveforms):
    def __init__(
        self, start: int, stop: int, hold: int, mean: Floats, deviation: Floats, seeds: Array
    ) -> None: ...

class Injector:
    def __init__(
        self,
        waveforms: Sequence[Waveforms] = ...,
        amplitudes: Floats = ...,
        source: Ints = ...,
        address: Ints = ...,
        arrays: Sequence[Floats] = ...,
    ) -> None: ...
