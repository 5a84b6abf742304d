"""Events as data sets hold them: N-MNIST's records, NumPy's arrays, and Heidelberg's HDF5."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..exceptions import FileFormatError
from .aedat import rising_share
from .event_lists import from_columns, meaning, require_whole, untitled
from .event_streams import MICROSECOND, RawEvents, Sensor, cut_short, from_pixels, missing_extra

# Orchard et al. (2015): x, y, a bit of polarity and 23 of time. A y of 240 moves the clock on.
NMNIST_BYTES, OVERFLOW, OVERFLOW_STEP, NMNIST_SENSOR = 5, 240, 2**13, (34, 34)
HEIDELBERG_UNITS = 700  # Cramer et al. (2020)
SLOT = 100.0  # ms; samples that are laid end to end begin at multiples of this


def nmnist_fields(data: bytes, count: int) -> tuple[Array, Array]:
    rows = np.frombuffer(data, np.uint8, count * NMNIST_BYTES).reshape(count, NMNIST_BYTES)
    times = (
        (rows[:, 2] & 127).astype(np.int64) << 16 | rows[:, 3].astype(np.int64) << 8 | rows[:, 4]
    )
    times += OVERFLOW_STEP * np.cumsum(is_overflow := rows[:, 1] == OVERFLOW)
    return rows[~is_overflow], times[~is_overflow]


def nmnist_plausibility(data: bytes) -> float:
    return rising_share(nmnist_fields(data, min(len(data) // NMNIST_BYTES, 10_000))[1])


def read_nmnist(path: Path, data: bytes, sensor: Sensor | None) -> RawEvents:
    count, rest = divmod(len(data), NMNIST_BYTES)
    if rest:
        raise cut_short(path, count, NMNIST_BYTES, rest)
    rows, times = nmnist_fields(data, count)
    sensor = sensor or (NMNIST_SENSOR if rows[:, :2].max(initial=0) < NMNIST_SENSOR[0] else None)
    return from_pixels(path, times, rows[:, 0], rows[:, 1], rows[:, 2] >> 7, sensor)


def from_structured(owner: object, array: Array, sensor: Any = None) -> RawEvents:
    """With fields as tonic's have them, whose times are in us. `sensor` is its sensor_size."""
    titles = array.dtype.names or ()
    meanings = [meaning(title) for title in titles]
    columns: dict[str, Array] = {
        name: array[t].ravel() for t, (name, _) in zip(titles, meanings, strict=True) if name
    }
    are_numbers = all(x.dtype.kind in "biuf" and x.size == array.size for x in columns.values())
    if "time" not in columns or not columns.keys() & {"x", "address"} or not are_numbers:
        raise FileFormatError(
            f"{owner} has the fields {', '.join(titles)}. Give it fields of numbers named t, x, y "
            "and p, or t and x."
        )
    title, unit = next((t, u) for t, (n, u) in zip(titles, meanings, strict=True) if n == "time")
    if isinstance(unit, str):
        raise FileFormatError(f"{owner}: the unit in {title!r} is unknown. Use s, ms, us or ns.")
    unit = unit or (1.0 if "senders" in titles else None)  # NEST's are in ms
    if unit is None and (columns["time"][:1000] % 1).any():
        warnings.warn(
            f"{owner}: the field {title!r} has fractions, and is taken as us. If it is in another "
            "unit, name it so, as 't_s' or 't_ms'.",
            stacklevel=4,
        )
    on = columns.setdefault("polarity", np.ones(array.size, bool))
    if "y" in columns or "address" in columns:
        found = from_columns(owner, columns, sensor and (int(sensor[0]), int(sensor[1])))
        return found._replace(tick=unit or MICROSECOND)
    # A cochlea or a line of pixels. Two polarities take neighbouring addresses.
    require_whole(owner, "address", columns["x"])
    ways = sensor[2] if sensor and len(sensor) > 2 else 1 + bool(on.size and on.min() != on.max())
    addresses = columns["x"].astype(np.int64) * ways + (on > 0) * (ways - 1)
    size = int(sensor[0]) * ways if sensor else None
    if size and addresses.max(initial=0) >= size:
        raise FileFormatError(f"{owner} has an x beyond the sensor's {sensor[0]}. Check its size.")
    return RawEvents(columns["time"], addresses, unit or MICROSECOND, n_addresses=size)


def read_npy(path: Path, sensor: Sensor | None, has_tick: bool) -> RawEvents:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # its header is parsed as Python, which can fail in many ways
        raise FileFormatError(
            f"{path} is damaged, cut short, or holds Python objects: {error}. Save an array of "
            "numbers."
        ) from None
    if array.dtype.names:
        return from_structured(path, array, sensor)
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise FileFormatError(
            f"{path} holds {array.dtype} in the shape {array.shape}. Save a row for each event, or "
            "a structured array with the fields t, x, y and p."
        )
    return from_columns(path, untitled(path, array, has_tick), sensor)._replace(tick=1.0)


def read_hdf5(path: Path, sample: int | None) -> RawEvents:
    """Each sample is a row of spikes/times, in s, and of spikes/units."""
    try:
        import h5py
    except ImportError:
        raise missing_extra(path, "HDF5", "h5py") from None
    try:
        with h5py.File(path, "r") as file:
            n_samples = len(file["spikes/times"])
            if sample is not None and not 0 <= sample < n_samples:
                raise IndexError(f"{path} has the samples 0 to {n_samples - 1}, and not {sample}.")
            rows = slice(None) if sample is None else slice(sample, sample + 1)
            times, units = (list(file[f"spikes/{name}"][rows]) for name in ("times", "units"))
            labels = np.asarray(file["labels"][rows]) if "labels" in file else None
        sizes = [len(row) for row in times]
        if sizes != [len(row) for row in units]:
            raise ValueError("its times and its units differ in number")
        ticks, addresses = np.concatenate(times).astype(float) * 1000, np.concatenate(units)
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise FileFormatError(
            f"{path} is damaged, or not laid out as the Heidelberg data sets are: {error}. It "
            "needs spikes/times and spikes/units, with a row for each sample."
        ) from None
    require_whole(path, "address", addresses)
    starts = np.arange(len(sizes)) * SLOT * (ticks.max(initial=0.0) // SLOT + 1)
    ticks += np.repeat(starts, sizes)
    size = max(HEIDELBERG_UNITS, int(addresses.max(initial=0)) + 1)
    return RawEvents(
        ticks, addresses.astype(np.int64), 1.0, None, size, labels=labels, starts=starts
    )
