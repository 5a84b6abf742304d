from .._util.arrays import Floats, Ints

class Waveform: ...

class Staircase(Waveform):
    def __init__(self, steps: Ints, amplitudes: Floats) -> None: ...

class Sine(Waveform):
    def __init__(
        self,
        start: int,
        stop: int,
        offset: float,
        amplitude: float,
        radians_per_step: float,
        phase: float,
    ) -> None: ...

class Noise(Waveform):
    def __init__(
        self, start: int, stop: int, hold: int, mean: float, deviation: float, seed: int
    ) -> None: ...

class Injector:
    def __init__(
        self, waveforms: list[Waveform], amplitudes: Floats, links: list[tuple[int, Floats, Ints]]
    ) -> None: ...
