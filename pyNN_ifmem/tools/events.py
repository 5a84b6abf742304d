"""Address events from files, as input to a network; and a network's spikes, as files."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyNN.parameters import Sequence

from .._core.undo import atomic
from .._util.arrays import Array, Bools, Floats, Ints, members
from .._util.units import milliseconds
from ..exceptions import FileFormatError, require_choice
from ..formats.aedat import shows_two_eyes, write_aedat
from ..formats.data_sets import from_structured
from ..formats.event_files import VERSIONS, read_event_file
from ..formats.event_streams import DVS128_SENSOR, RawEvents, Wanted, davis_pixels
from ..populations import Assembly, Population, PopulationView
from ..runtime.options import whole_number
from ..standardmodels.cells import SpikeSourceArray

MOST_SOURCES = 10**6


class Pixels(NamedTuple):
    """What a camera's addresses stand for, with an element for each event."""

    x: Ints
    y: Ints
    polarity: Ints
    is_pixel: Bools  # false for external events, frames and other samples


class Channels(NamedTuple):
    """What a cochlea's addresses stand for, with an element for each event."""

    channel: Ints
    ear: Ints
    unit: Ints  # the polarity of a NAS; 4 * filter bank + neuron of a DAS1
    is_spike: Bools  # false for ADC samples


@dataclass(frozen=True, eq=False)
class Events:
    """`times` in ms, in order, and their `addresses`.

    `Events(array, sensor=data_set.sensor_size)` takes a structured array of tonic's, in us.

    n_steps_back  how often the file's times stepped back, before they were sorted
    sensor        width and height, if the addresses are pixels in the DAVIS layout
    n_addresses   how many cells the events are for, if that is known
    n_skipped     how many of the file's records were no events, such as frames and IMU samples
    eyes          of a stereo recording: 0 for each event of the left eye, and 1 for the right
    labels, starts   of a data set: each sample's label, and the time at which it begins
    """

    times: Floats
    addresses: Ints = None  # type: ignore[assignment]
    n_steps_back: int = 0
    sensor: tuple[int, int] | None = None
    n_addresses: int | None = None
    n_skipped: int = 0
    eyes: Array | None = None
    labels: Array | None = None
    starts: Array | None = None

    def __post_init__(self) -> None:
        if getattr(getattr(self.times, "dtype", None), "names", None):
            if self.addresses is not None:
                raise TypeError(
                    "A structured array has its own addresses. Give its size as sensor=."
                )
            found = from_structured("The array", self.times, self.sensor)
            vars(self).update(vars(sorted_events("The array", found)))  # the class is frozen
        elif self.addresses is None:
            raise TypeError(
                "Events need times and addresses, or a structured array with a field t."
            )

    def __len__(self) -> int:
        return len(self.times)

    def pixels(self) -> Pixels:
        """Decode a camera's addresses: a DVS128's, unless `sensor` is set.

        Sources disagree on the DVS128's sense of x and of polarity, so both are as in the file.
        """
        a = self.addresses
        if self.sensor:
            return Pixels(*davis_pixels(a, self.sensor))
        if (a >> 16).any():
            raise ValueError(
                f"The address {a.max():#x} is not a DVS128's. For a DAVIS camera, use "
                "dataclasses.replace(events, sensor=(width, height))."
            )
        is_pixel = (a >> 15 == 0) | (self.eyes is not None)  # in stereo, bit 15 is the eye
        return Pixels(x=(a >> 1) & 127, y=(a >> 8) & 127, polarity=a & 1, is_pixel=is_pixel)

    def eye(self, side: str) -> "Events":
        """Return the events of the "left" or the "right" camera of a stereo recording."""
        require_choice("side", side, ("left", "right"))
        if self.eyes is None:
            raise ValueError("These are one camera's events. If not, read them with stereo=True.")
        kept = self.eyes == (side == "right")
        addresses = self.addresses[kept] if self.sensor else self.addresses[kept] & 0x7FFF
        return replace(self, times=self.times[kept], addresses=addresses, eyes=None)

    def cochlea(self, kind: str = "das1", channels: int = 64) -> Channels:
        """Decode the addresses of a "das1" (AMS1c), or of a "nas" with so many channels an ear."""
        require_choice("kind", kind, ("das1", "nas"))
        a = self.addresses
        if kind == "das1":
            return Channels(
                channel=(a >> 2) & 63,
                ear=(a >> 1) & 1,
                unit=4 * (a & 1) + ((a >> 8) & 3),
                is_spike=(a >> 13) & 1 == 0,
            )
        if a.max(initial=0) >= 4 * channels:
            raise ValueError(
                f"The address {a.max()} is beyond two ears of {channels} channels. Raise "
                "`channels`."
            )
        return Channels(
            channel=a // 2 % channels,
            ear=a // (2 * channels),
            unit=a & 1,
            is_spike=np.ones(a.size, bool),
        )

    def pooled(self, size: int, polarity: int | None = None) -> "Events":
        """Return a camera's events with one address per square of pixels, counted row by row.

        The right eye's squares follow the left eye's.
        """
        size = whole_number("The size of a pool", size, 1)
        x, y, polarities, kept = self.pixels()
        if polarity is not None:
            kept = kept & (polarities == polarity)
        columns, rows = (-(-side // size) for side in self.sensor or DVS128_SENSOR)
        addresses = y // size * columns + x // size
        count = columns * rows
        if self.eyes is not None:
            addresses = addresses + count * self.eyes.astype(np.int64)
            count *= 2
        return Events(self.times[kept], addresses[kept], self.n_steps_back, n_addresses=count)

    @atomic
    def population(self, start: float = 0.0, label: str | None = None) -> Population:
        """Make a spike source with a cell for each address.

        The first event or sample is at `start` ms. A camera with a `sensor` gets two cells for
        each pixel, off and on, counted row by row.
        """
        if self.sensor and not self.n_addresses:
            squares, pixels = self.pooled(1), self.pixels()
            addresses = 2 * squares.addresses + pixels.polarity[pixels.is_pixel]
            count = 2 * int(squares.n_addresses or 0)
            return replace(squares, addresses=addresses, n_addresses=count).population(start, label)
        size = self.n_addresses or int(np.max(self.addresses, initial=0)) + 1
        if size > MOST_SOURCES:
            raise ValueError(f"The addresses would take {size} cells. Use pooled() first.")
        origin = np.min(self.times, initial=np.inf) if self.starts is None else 0.0
        times = self.times - origin + milliseconds(start, "start")
        trains = [Sequence(np.sort(times[at])) for at in members(np.asarray(self.addresses), size)]
        return Population(size, SpikeSourceArray(spike_times=trains), label=label)


def sorted_events(owner: object, raw: RawEvents) -> Events:
    """Return the events in the order of their times, and with those in ms."""
    ticks, addresses, eyes = raw.ticks, raw.addresses, raw.eyes
    if n_steps_back := int(np.count_nonzero(ticks[1:] < ticks[:-1])):
        order = np.argsort(ticks, kind="stable")
        ticks, addresses = ticks[order], addresses[order]
        if eyes is not None:
            eyes = eyes[order]
    with np.errstate(all="ignore"):
        times = np.divide(ticks, 1 / raw.tick, dtype=float)
    if not np.isfinite(times).all():
        raise FileFormatError(f"{owner} has times that are no finite numbers. Remove those events.")
    return Events(
        np.asarray(times),
        np.asarray(addresses),
        n_steps_back,
        sensor=raw.sensor,
        n_addresses=raw.n_addresses,
        n_skipped=raw.n_skipped,
        eyes=eyes,
        labels=raw.labels,
        starts=raw.starts,
    )


def read_events(
    path: str | PathLike[str],
    *,
    tick: float | None = None,
    version: str | None = None,
    sensor: tuple[int, int] | None = None,
    stereo: bool | None = None,
    sample: int | None = None,
    population: str | None = None,
) -> Events:
    """Read a camera's, a cochlea's or a simulator's events; docs/events.md lists the formats.

    tick     the ms that one unit of time stands for, if not what the file says
    version  for a file without a header, if its records leave that open: AEDAT "1.0" or "2.0",
             "nmnist", or Prophesee's "evt2", "evt2.1" or "evt3"
    sensor   a camera's width and height, if the file does not say
    stereo   whether bit 15 of a DVS128's address is the eye; by default the addresses tell
    sample   which sample of a data set to read; by default all, one after the other
    population   whose events to read, if the file has several populations, nodes or cameras
    """
    if version is not None:
        require_choice("version", version, VERSIONS)
    if tick is not None and (tick := milliseconds(tick, "tick")) <= 0:
        raise ValueError(f"tick must be positive, not {tick:g} ms.")
    sample = None if sample is None else whole_number("sample", sample, 0)
    if sensor is not None:
        sensor = whole_number("The width", sensor[0], 1), whole_number("The height", sensor[1], 1)
    found = read_event_file(Path(path), version, Wanted(tick, sensor, sample, population))
    if not found.sensor:
        if stereo is None:
            stereo = shows_two_eyes(found.addresses)
        if stereo:
            found = found._replace(eyes=((found.addresses >> 15) & 1).astype(np.uint8))
    return sorted_events(path, found._replace(tick=tick or found.tick))


def write_events(
    path: str | PathLike[str], source: Events | Population | PopulationView | Assembly
) -> None:
    """Write Events, or a population's latest recorded spikes by index, as AEDAT 2.0."""
    if isinstance(source, Events):
        sensor = source.sensor
        if sensor and source.eyes is not None:
            raise ValueError(
                f"{path}: these addresses have no bit for the eye. Write each eye() alone."
            )
        times, addresses = np.asarray(source.times), np.asarray(source.addresses, np.int64)
    else:
        sensor = None
        segments = source.get_data("spikes").segments
        trains = list(segments[-1].spiketrains) if segments else []
        if not trains:
            raise ValueError(f"'{source.label}' has recorded no spikes. Call record(), then run().")
        times = np.concatenate([train.magnitude for train in trains])
        indices = [source.id_to_index(train.annotations["channel_id"]) for train in trains]
        addresses = np.repeat(indices, [len(train) for train in trains]).astype(np.int64)
    order = np.argsort(times, kind="stable")
    microseconds = np.rint(times[order] * 1000).astype(np.int64)
    write_aedat(Path(path), microseconds, addresses[order], sensor=sensor)
