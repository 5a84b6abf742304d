"""Events as data sets hold them: N-MNIST's records, and NumPy's arrays."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._util.arrays import Array
from ..exceptions import FileFormatError, warn_user
from .aedat import rising_share
from .event_lists import from_columns, meaning, require_whole, untitled_columns
from .event_streams import MICROSECOND, RawEvents, Sensor, cut_short, from_pixels

# Orchard et al. (2015): x, y, a bit of polarity and 23 of time. A y of 240 moves the clock on.
NMNIST_RECORD = np.dtype([(name, np.uint8) for name in ("x", "y", "high", "middle", "low")])
NMNIST_BYTES = NMNIST_RECORD.itemsize
NMNIST_SENSOR = 34, 34
OVERFLOW = 240
OVERFLOW_STEP = 2**13  # us


def nmnist_records(data: bytes, count: int) -> tuple[Array, Array]:
    """Return those of the first `count` records that are events, and their times in us."""
    records = np.frombuffer(data, NMNIST_RECORD, count)
    times = (records["high"] & 127).astype(np.int64) << 16
    times |= records["middle"].astype(np.int64) << 8 | records["low"]
    is_overflow = records["y"] == OVERFLOW
    times += OVERFLOW_STEP * np.cumsum(is_overflow)
    return records[~is_overflow], times[~is_overflow]


def nmnist_plausibility(data: bytes) -> float:
    """Return how well the first times rise if the data are read as N-MNIST's."""
    _, times = nmnist_records(data, min(len(data) // NMNIST_BYTES, 10_000))
    return rising_share(times)


def read_nmnist(path: Path, data: bytes, sensor: Sensor | None) -> RawEvents:
    """Return the events of a file in N-MNIST's format, which larger cameras use too."""
    if len(data) % NMNIST_BYTES:
        raise cut_short(path, len(data), NMNIST_BYTES)
    records, times = nmnist_records(data, len(data) // NMNIST_BYTES)
    x, y = records["x"], records["y"]
    if not sensor and max(x.max(initial=0), y.max(initial=0)) < NMNIST_SENSOR[0]:
        sensor = NMNIST_SENSOR
    return from_pixels(path, times, x=x, y=y, on=records["high"] >> 7, sensor=sensor)


def from_structured(owner: object, array: Array, sensor: Sequence[int] | None = None) -> RawEvents:
    """Return the events of a structured array like tonic's, whose times are in us.

    `sensor` is tonic's sensor_size: the width, the height and perhaps the number of polarities.
    """
    titles = array.dtype.names or ()
    meanings = {title: meaning(title) for title in titles}
    columns: dict[str, Array] = {
        name: array[title].ravel() for title, (name, _) in meanings.items() if name
    }
    are_numbers = all(x.dtype.kind in "biuf" and x.size == array.size for x in columns.values())
    if "time" not in columns or not columns.keys() & {"x", "address"} or not are_numbers:
        raise FileFormatError(
            f"{owner} has the fields {', '.join(titles)}. Give it fields of numbers named t, x, y "
            "and p, or t and x."
        )
    title = next(title for title in titles if meanings[title].name == "time")
    unit = meanings[title].unit
    if isinstance(unit, str):
        raise FileFormatError(f"{owner}: the unit in {title!r} is unknown. Use s, ms, us or ns.")
    if unit is None and "senders" in titles:  # NEST's times are in ms
        unit = 1.0
    if unit is None and (columns["time"][:1000] % 1).any():
        warn_user(
            f"{owner}: the field {title!r} has fractions, and is taken as us. If it is in another "
            "unit, name it so, as 't_s' or 't_ms'."
        )
    columns.setdefault("polarity", np.ones(array.size, bool))
    if "y" in columns or "address" in columns:
        sides = (int(sensor[0]), int(sensor[1])) if sensor else None
        found = from_columns(owner, columns, sides)
    else:
        found = from_line(owner, columns, sensor)
    return found._replace(tick=unit or MICROSECOND)


def from_line(owner: object, columns: dict[str, Array], sensor: Sequence[int] | None) -> RawEvents:
    """Return the events of a cochlea or a line of pixels; polarities are neighbouring addresses."""
    require_whole(owner, "address", columns["x"])
    on = columns["polarity"]
    if sensor and len(sensor) > 2:
        n_polarities = sensor[2]
    else:
        n_polarities = 2 if on.size and on.min() != on.max() else 1
    addresses = columns["x"].astype(np.int64) * n_polarities + np.where(on > 0, n_polarities - 1, 0)
    if not sensor:
        return RawEvents(columns["time"], addresses)
    size = int(sensor[0]) * n_polarities
    if size and addresses.max(initial=0) >= size:
        raise FileFormatError(f"{owner} has an x beyond the sensor's {sensor[0]}. Check its size.")
    return RawEvents(columns["time"], addresses, n_addresses=size)


def read_npy(path: Path, sensor: Sensor | None, has_tick: bool) -> RawEvents:
    """Return the events of a .npy file."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # its header is parsed as Python, which can fail in many ways
        raise FileFormatError(
            f"{path} is damaged, cut short, or holds Python objects: {error}. Save an array of "
            "numbers."
        ) from None
    return from_array(path, array, sensor, has_tick)


def from_array(path: Path, array: Array, sensor: Sensor | None, has_tick: bool) -> RawEvents:
    """Return the events of one array, which has fields or else a row for each event."""
    if array.dtype.names:
        return from_structured(path, array, sensor)
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise FileFormatError(
            f"{path} holds {array.dtype} in the shape {array.shape}. Save a row for each event, or "
            "a structured array with the fields t, x, y and p."
        )
    return from_columns(path, untitled_columns(path, array, has_tick), sensor)._replace(tick=1.0)
