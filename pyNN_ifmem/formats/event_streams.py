"""What every reader of events returns, and how a camera's pixels become addresses."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Ints
from ..exceptions import FileFormatError

MICROSECOND = 1e-3  # ms
LARGEST_SIDE = 8192  # pixels
DAVIS_SIDES = 1024, 512  # that the DAVIS layout itself has room for
DVS128_SENSOR = 128, 128
SLOT = 100.0  # ms; samples that are laid end to end begin at multiples of this
Sensor = tuple[int, int]  # width and height


class RawEvents(NamedTuple):
    """Events as a file has them: in its order, and with times in its own ticks.

    The fields from `sensor` on are those of `Events`.
    """

    ticks: Array
    addresses: Ints
    tick: float = MICROSECOND  # ms
    sensor: Sensor | None = None
    n_addresses: int | None = None
    n_skipped: int = 0
    eyes: Array | None = None
    labels: Array | None = None
    starts: Array | None = None


class Wanted(NamedTuple):
    """What the user said of a file, and which part of it to read; see read_events()."""

    tick: float | None = None
    sensor: Sensor | None = None
    sample: int | None = None
    population: str | None = None

    def require_no_sample(self, path: object) -> None:
        if self.sample is not None:
            raise ValueError(f"{path} is one recording, and no set of samples. Leave `sample` out.")

    def choose_samples(self, path: object, count: int) -> slice:
        """Return which of a file's `count` samples to read."""
        if self.sample is None:
            return slice(None)
        if self.sample >= count:
            raise IndexError(f"{path} has the samples 0 to {count - 1}, and not {self.sample}.")
        return slice(self.sample, self.sample + 1)

    def choose_population(self, path: object, names: list[str]) -> str:
        """Return which of a file's populations to read, since their addresses overlap."""
        if self.population is None:
            if len(names) > 1:
                raise FileFormatError(f"{path} has events of {names}. Choose one with population=.")
            return names[0] if names else ""
        for name in (self.population, f"'{self.population}"):  # as a table guards a formula
            if name in names:
                return name
        remedy = f"Choose one of {names}." if any(names) else "Leave `population` out."
        raise ValueError(f"{path} has no population {self.population!r}. {remedy}")


def end_to_end(
    path: object, times: list[Array], addresses: list[Array], *, tick: float, duration: float = 0.0
) -> RawEvents:
    """Return samples one after the other. Their times and least `duration` are in ticks."""
    sizes = [len(row) for row in times]
    if not sizes or sizes != [len(row) for row in addresses]:
        raise FileFormatError(
            f"{path} has no samples, or its times and its addresses differ in number. Give each "
            "spike one of each."
        )
    ticks = np.concatenate(times).astype(float)
    longest = ticks.max(initial=duration, where=np.isfinite(ticks)) * tick
    starts = np.arange(len(sizes)) * SLOT * (longest // SLOT + 1)
    ticks += np.repeat(starts / tick, sizes)
    return RawEvents(ticks, np.concatenate(addresses).astype(np.int64), tick, starts=starts)


def davis_addresses(x: Array, y: Array, on: Array) -> Ints:
    """Return the addresses of pixel events in the DAVIS layout.

    That has y from bit 22 on, x from bit 12 on, and the polarity in bit 11. The higher bits of a
    larger camera's x and y go to bits 0 to 5, which DAVIS leaves free.
    """
    addresses = np.zeros(x.size, np.int64)
    for at in range(0, x.size, 1 << 18):  # in parts, to save memory
        part = slice(at, at + (1 << 18))
        xs, ys = x[part].astype(np.int64), y[part].astype(np.int64)
        addresses[part] = (ys & 1023) << 22 | (xs & 1023) << 12 | (ys >> 10) << 3 | xs >> 10
        addresses[part] |= (on[part] > 0) << 11
    return addresses


def davis_pixels(addresses: Ints, sensor: Sensor) -> tuple[Ints, Ints, Ints, Array]:
    """Return x, y and polarity of addresses in the DAVIS layout, and whether each is a pixel's."""
    x = (addresses >> 12) & 1023
    y = (addresses >> 22) & 1023
    if max(sensor) > 1024:
        x |= (addresses & 7) << 10
        y |= ((addresses >> 3) & 7) << 10
    is_pixel = addresses & (1 << 10) == 0  # the others are external events
    if sensor[1] <= DAVIS_SIDES[1]:
        is_pixel &= addresses >> 31 == 0  # the others are frames and IMU samples
    return x, y, (addresses >> 11) & 1, is_pixel


def extent_within(owner: object, x: Array, y: Array, sensor: Sensor | None) -> Sensor:
    """Return the width and height that these pixels need, or raise if the sensor is smaller."""
    extent = int(x.max(initial=0)) + 1, int(y.max(initial=0)) + 1
    width, height = sensor or (LARGEST_SIDE, LARGEST_SIDE)
    if extent[0] > min(width, LARGEST_SIDE) or extent[1] > min(height, LARGEST_SIDE):
        raise FileFormatError(
            f"{owner} has pixels up to x = {extent[0] - 1} and y = {extent[1] - 1}, beyond a "
            f"sensor of {width} by {height}. Check the sensor's size, and that the data are intact."
        )
    return extent


def from_pixels(
    owner: object, ticks: Array, *, x: Array, y: Array, on: Array, sensor: Sensor | None = None
) -> RawEvents:
    """Return a camera's events, in us. Without a `sensor`, that is as large as the pixels need.

    `owner` is the file or array that an error names.
    """
    extent = extent_within(owner, x, y, sensor)
    return RawEvents(ticks, davis_addresses(x, y, on), MICROSECOND, sensor=sensor or extent)


def cut_short(path: object, n_bytes: int, record_size: int) -> FileFormatError:
    """Return the error for a file whose `n_bytes` of events are no whole number of records."""
    return FileFormatError(
        f"{path} is cut short: after {max(n_bytes, 0) // record_size} events of {record_size} "
        f"bytes, {n_bytes % record_size} bytes are left. Use a whole copy, or remove those last "
        "bytes to read the rest."
    )


def missing_extra(path: object, kind: str, package: str) -> ImportError:
    """Return the error for a `kind` of file whose decoder is not installed."""
    return ImportError(
        f"{path} is {kind}, which needs the {package} package: pip install 'pyNN_ifmem[events]'"
    )
