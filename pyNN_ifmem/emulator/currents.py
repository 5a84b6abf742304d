"""Current sources in the core's layout."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._core.currents import Injector, Waveform
from .._core.neurons import State
from .._util.arrays import Floats, Ints
from .._util.grid import TimeGrid
from .._util.seeds import Purpose, streams
from ..device.streams import Streams
from ..network import Cells, Current
from .neurons import NeuronBank


class CurrentBank:
    """A source has one waveform, or one for each of its targets, from its `first` on."""

    def __init__(
        self, currents: Sequence[Current], banks: Mapping[Cells, NeuronBank], random: Streams,
        grid: TimeGrid,
    ):  # fmt: skip
        waveforms: list[Waveform] = []
        links: list[tuple[int, Floats, Ints]] = []
        self.first: dict[Current, int] = {}
        usual = random.seeds(Purpose.CURRENT_SOURCE, np.arange(len(currents))) if currents else []
        for current, seed in zip(currents, usual, strict=True):
            number = self.first[current] = len(waveforms)
            seeds = [seed]
            if "seed" in current.parameters or current.kind.is_independent:
                own = int(current.parameters["seed"][0]) if "seed" in current.parameters else seed
                channels = np.arange(current.size)
                seeds = streams(own, Purpose.CURRENT_SOURCE, random.trial, channels).tolist()
            waveforms += [current.kind.waveform(current.parameters, grid, s) for s in seeds]
            for cells, at in current.targets:
                positions = banks[cells].positions(State.INJECTED, at)
                for part in positions[:, None] if current.kind.is_independent else [positions]:
                    links.append((number, banks[cells].flat_state, part))
                    number += current.kind.is_independent
        self.amplitudes = np.zeros(len(waveforms))
        self.core = Injector(waveforms, self.amplitudes, links)
