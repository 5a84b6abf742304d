"""Current sources, with sPyNNaker's arguments and defaults."""

from typing import Any

import pyNN_ifmem as ifmem

from .cells import FOREVER


class Source:
    """Shows a source's parameters together. It is mixed in ahead of pyNN_ifmem's class."""

    default_parameters: dict[str, Any]

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.default_parameters}


class DCSource(Source, ifmem.DCSource):
    """A constant current in nA."""

    def __init__(self, amplitude: float = 0.0, start: float = 0.0, stop: float = FOREVER):
        super().__init__(amplitude=amplitude, start=start, stop=stop)


class ACSource(Source, ifmem.ACSource):
    """A sine wave, in nA, Hz and degrees."""

    def __init__(
        self, start: float = 0.0, stop: float = FOREVER, amplitude: float = 0.0,
        offset: float = 0.0, frequency: float = 0.0, phase: float = 0.0,
    ):  # fmt: skip
        super().__init__(
            start=start, stop=stop, amplitude=amplitude, offset=offset, frequency=frequency,
            phase=phase,
        )  # fmt: skip


class StepCurrentSource(Source, ifmem.StepCurrentSource):
    """A current that takes each amplitude, in nA, at its time."""

    def __init__(self, times: Any = (), amplitudes: Any = ()):
        super().__init__(times=times, amplitudes=amplitudes)


class NoisyCurrentSource(Source, ifmem.NoisyCurrentSource):
    """Gaussian noise in nA, of which each cell gets its own."""

    def __init__(
        self, mean: float = 0.0, stdev: float = 0.0, start: float = 0.0, stop: float = FOREVER,
        dt: float = 1.0, rng: ifmem.NumpyRNG | None = None,
    ):  # fmt: skip
        super().__init__(
            mean=mean, stdev=stdev, start=start, stop=stop, dt=dt, independent=True,
            seed=getattr(rng, "seed", None),
        )  # fmt: skip
