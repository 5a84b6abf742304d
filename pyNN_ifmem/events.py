"""Address events from files, as input to a network; and a network's spikes, as files."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyNN.parameters import Sequence

from ._core.calls import whole
from ._frontend.options import whole_number
from ._util.arrays import Bools, Floats, Ints, members
from ._util.units import milliseconds
from .exceptions import FileFormatError, require_choice
from .formats.aedat import MAGIC, read_aedat, write_aedat
from .formats.event_lists import read_event_list
from .formats.text_tables import MARKS
from .populations import Population
from .standardmodels.cells import SpikeSourceArray

MOST_SOURCES = 10**6
FOREIGN = {b"\x1f\x8b\x08": "gzip", b"PK\x03\x04": "zip or spreadsheet", b"\x89PNG": "PNG"}


class Pixels(NamedTuple):
    x: Ints
    y: Ints
    polarity: Ints
    is_pixel: Bools  # false for external events, frames and other samples


class Channels(NamedTuple):
    channel: Ints
    ear: Ints
    unit: Ints  # the polarity of a NAS; 4 * filter bank + neuron of a DAS1
    is_spike: Bools  # false for ADC samples


@dataclass(frozen=True, eq=False)
class Events:
    """`times` in ms, in order, and their `addresses`.

    n_steps_back  how often the file's times stepped back, before they were sorted
    sensor        width and height, if the addresses are pixels in the DAVIS layout
    n_addresses   how many cells the events are for, if that is known
    """

    times: Floats
    addresses: Ints
    n_steps_back: int = 0
    sensor: tuple[int, int] | None = None
    n_addresses: int | None = None

    def __len__(self) -> int:
        return len(self.times)

    def pixels(self) -> Pixels:
        """Decode a camera's addresses: a DVS128's, unless `sensor` is set.

        Sources disagree on the DVS128's sense of x and of polarity, so both are as in the file.
        """
        a = self.addresses
        if self.sensor:
            return Pixels(a >> 12 & 1023, a >> 22 & 1023, a >> 11 & 1, a & 1 << 10 == 0)
        if (a >> 16).any():
            raise ValueError(
                f"The address {a.max():#x} is not a DVS128's. For a DAVIS camera, use "
                "dataclasses.replace(events, sensor=(width, height))."
            )
        return Pixels(a >> 1 & 127, a >> 8 & 127, a & 1, a >> 15 == 0)

    def cochlea(self, kind: str = "das1", channels: int = 64) -> Channels:
        """Decode a "das1" (AMS1c), or of a "nas" with so many channels an ear."""
        require_choice("kind", kind, ("das1", "nas"))
        a = self.addresses
        if kind == "das1":
            return Channels(a >> 2 & 63, a >> 1 & 1, 4 * (a & 1) + (a >> 8 & 3), a >> 13 & 1 == 0)
        if a.max(initial=0) >= 4 * channels:
            raise ValueError(
                f"The address {a.max()} is beyond two ears of {channels} channels. Raise "
                "`channels`."
            )
        return Channels(a // 2 % channels, a // (2 * channels), a & 1, np.ones(a.size, bool))

    def pooled(self, size: int, polarity: int | None = None) -> "Events":
        """A camera's pixel events, with one address per square of pixels, counted row by row."""
        size = whole_number("The size of a pool", size, 1)
        x, y, polarities, kept = self.pixels()
        kept = kept if polarity is None else kept & (polarities == polarity)
        columns, rows = (-(-side // size) for side in self.sensor or (128, 128))
        addresses = y // size * columns + x // size
        return Events(self.times[kept], addresses[kept], self.n_steps_back, None, columns * rows)

    @whole
    def population(self, start: float = 0.0, label: str | None = None) -> Population:
        """A spike source with a cell per address. The first event comes at `start`, in ms."""
        size = self.n_addresses or int(np.max(self.addresses, initial=0)) + 1
        if size > MOST_SOURCES:
            raise ValueError(f"The addresses would take {size} cells. Use pooled() first.")
        times = self.times - np.min(self.times, initial=np.inf) + milliseconds(start, "start")
        trains = [Sequence(np.sort(times[at])) for at in members(np.asarray(self.addresses), size)]
        return Population(size, SpikeSourceArray(spike_times=trains), label=label)


def is_text(data: bytes) -> bool:
    if data.startswith(tuple(mark for mark, _ in MARKS)):
        return True
    sample = np.frombuffer(data[-4096:].rstrip(b"\x1a"), np.uint8)
    is_control = (sample < 9) | ((sample > 13) & (sample < 32))
    for half in (0, 1):  # UTF-16 without a mark
        if sample.size > 8 and not sample[half::2].any() and not is_control[1 - half :: 2].any():
            return True
    return not is_control.any()


def read_events(
    path: str | PathLike[str], *, tick: float | None = None, version: str | None = None
) -> Events:
    """Read AEDAT 1.0, 2.0 or 4.0, or a text list of time and address, or of time, x, y, polarity.

    tick     the ms that one unit of time stands for, if not what the file says. Where it says
             nothing, AEDAT counts in us and text in ms.
    version  "1.0" or "2.0" for AEDAT without a header, if its records leave that open
    """
    path = Path(path)
    data = path.read_bytes()
    if version is not None:
        require_choice("version", version, ("1.0", "2.0"))
    if tick is not None and (tick := milliseconds(tick, "tick")) <= 0:
        raise ValueError(f"tick must be positive, not {tick:g} ms.")
    for mark, name in FOREIGN.items():
        if data.startswith(mark):
            raise FileFormatError(f"{path} is a {name} file. Unpack it, or save it as text.")
    if version is None and not data.startswith(MAGIC) and is_text(data):
        recording = read_event_list(path)
    else:
        recording = read_aedat(path, data, version)
    order = np.argsort(recording.ticks, kind="stable")
    times = recording.ticks[order] / (1 / (tick or recording.tick))
    n_steps_back = int(np.count_nonzero(np.diff(recording.ticks) < 0))
    return Events(times, recording.addresses[order], n_steps_back, recording.sensor)


def write_events(path: str | PathLike[str], source: Any) -> None:
    """Write Events, or a population's latest recorded spikes by index, as AEDAT 2.0."""
    if isinstance(source, Events):
        times, addresses = np.asarray(source.times), np.asarray(source.addresses, np.int64)
    else:
        segments = source.get_data("spikes").segments
        if not (trains := segments and list(segments[-1].spiketrains)):
            raise ValueError(f"'{source.label}' has recorded no spikes. Call record(), then run().")
        times = np.concatenate([train.magnitude for train in trains])
        indices = [source.id_to_index(train.annotations["channel_id"]) for train in trains]
        addresses = np.repeat(indices, [len(train) for train in trains]).astype(np.int64)
    order = np.argsort(times, kind="stable")
    write_aedat(Path(path), np.rint(times[order] * 1000).astype(np.int64), addresses[order])
