"""What every reader of events returns, and how a camera's pixels become addresses."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Ints
from ..exceptions import FileFormatError

MICROSECOND = 1e-3  # ms
LARGEST_SIDE = 8192  # pixels
DAVIS_SIDES = 1024, 512  # that the DAVIS layout itself has room for
Sensor = tuple[int, int]  # width and height


class RawEvents(NamedTuple):
    """In the file's order. The fields from `sensor` on are those of `Events`."""

    ticks: Array
    addresses: Ints
    tick: float = MICROSECOND  # ms
    sensor: Sensor | None = None
    n_addresses: int | None = None
    n_skipped: int = 0
    eyes: Array | None = None
    labels: Array | None = None
    starts: Array | None = None


def davis_addresses(x: Array, y: Array, on: Array) -> Ints:
    """The higher bits of a larger camera's x and y go to bits 0 to 5, which DAVIS leaves free."""
    addresses = np.zeros(x.size, np.int64)
    for at in range(0, x.size, 1 << 18):  # in parts, to save memory
        part = slice(at, at + (1 << 18))
        a, b = x[part].astype(np.int64), y[part].astype(np.int64)
        addresses[part] = (b & 1023) << 22 | (a & 1023) << 12 | b >> 10 << 3 | a >> 10
        addresses[part] |= (on[part] > 0) << 11
    return addresses


def davis_pixels(a: Ints, sensor: Sensor) -> tuple[Ints, Ints, Ints, Array]:
    """x, y, polarity, and whether each is a pixel's event at all."""
    x, y, is_pixel = a >> 12 & 1023, a >> 22 & 1023, a & 1 << 10 == 0
    if max(sensor) > 1024:
        x, y = x | (a & 7) << 10, y | (a >> 3 & 7) << 10
    if sensor[1] <= DAVIS_SIDES[1]:
        is_pixel &= a >> 31 == 0
    return x, y, a >> 11 & 1, is_pixel


def from_pixels(
    owner: object, ticks: Array, x: Array, y: Array, on: Array, sensor: Sensor | None = None
) -> RawEvents:
    """Without a `sensor`, it is as large as the pixels need."""
    extent = int(x.max(initial=0)) + 1, int(y.max(initial=0)) + 1
    width, height = sensor or (LARGEST_SIDE, LARGEST_SIDE)
    if extent[0] > min(width, LARGEST_SIDE) or extent[1] > min(height, LARGEST_SIDE):
        raise FileFormatError(
            f"{owner} has pixels up to x = {extent[0] - 1} and y = {extent[1] - 1}, beyond a "
            f"sensor of {width} by {height}. Check the sensor's size, and that the data are intact."
        )
    return RawEvents(ticks, davis_addresses(x, y, on), MICROSECOND, sensor or extent)


def cut_short(path: object, count: int, size: int, rest: int) -> FileFormatError:
    return FileFormatError(
        f"{path} is cut short: after {count} events of {size} bytes, {rest} bytes are left. Use a "
        "whole copy, or remove those last bytes to read the rest."
    )


def missing_extra(path: object, kind: str, package: str) -> ImportError:
    return ImportError(
        f"{path} is {kind}, which needs the {package} package: pip install 'pyNN_ifmem[events]'"
    )
