"""AEDAT 1.0 and 2.0, and 4.0 through the `aedat` package. Times are in the file's order."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Ints
from ..exceptions import FileFormatError
from .archives import replacing

RECORDS = {
    "1.0": np.dtype([("address", ">u2"), ("time", ">i4")]),
    "2.0": np.dtype([("address", ">u4"), ("time", ">i4")]),
}
MAGIC = b"#!AER-DAT"
HEADER_LINE = re.compile(rb"#[^\x00-\x08\x0b-\x1f]*\r?\n")
MICROSECOND = 1e-3
LONGEST_STEP = 2**24  # ticks between neighbouring events that still look like a recording


class Recording(NamedTuple):
    ticks: Array
    addresses: Ints
    tick: float = MICROSECOND  # ms
    sensor: tuple[int, int] | None = None  # width and height, if the addresses are DAVIS pixels


def davis_addresses(x: Array, y: Array, on: Array) -> Ints:
    return np.asarray(
        y.astype(np.int64) << 22 | x.astype(np.int64) << 12 | on.astype(np.int64) << 11
    )


def steps_between(times: Array) -> Ints:
    """Differences modulo 2^32 undo any wrap of the counter."""
    return np.diff(times.astype(np.int32)).astype(np.int64)


def plausibility(body: bytes, version: str) -> float:
    """The share of records whose time follows closely on the one before."""
    record = RECORDS[version]
    times = np.frombuffer(body, record, min(len(body) // record.itemsize, 10_000))["time"]
    steps = steps_between(times)
    return float(np.mean((steps >= 0) & (steps < LONGEST_STEP))) if steps.size else 0.0


def read_aedat(path: Path, data: bytes, version: str | None) -> Recording:
    ends = [0]
    while line := HEADER_LINE.match(data, ends[-1]):
        ends.append(line.end())
        if line.group().startswith(b"#End Of ASCII Header"):
            break
    if data.startswith(MAGIC):
        version = data[len(MAGIC) : len(MAGIC) + 3].decode("ascii", "replace")
    if version == "4.0":
        return read_aedat4(path)
    if version is None:
        scores = {name: plausibility(data[ends[-1] :], name) for name in RECORDS}
        version = max(scores, key=scores.__getitem__)
        if scores[version] < 0.9 or min(scores.values()) == scores[version]:
            raise FileFormatError(
                f"{path} has no AEDAT header, and neither 6-byte nor 8-byte records give it times "
                "that rise. Check that it holds events; if so, give version='1.0' or '2.0'."
            )
    if version not in RECORDS:
        raise FileFormatError(
            f"{path} is AEDAT {version}, and 1.0, 2.0 and 4.0 can be read. Convert it to one of "
            "them."
        )
    size, start = RECORDS[version].itemsize, ends[-1]
    # A first record that begins with "#" can pass for a short header line.
    if (len(data) - start) % size and len(ends) > 1 and start - ends[-2] < size:
        start = ends[-2] if (len(data) - ends[-2]) % size == 0 else start
    count, rest = divmod(len(data) - start, size)
    if rest or (data.startswith(MAGIC) and not start):
        raise FileFormatError(
            f"{path} is cut short: after {count} events of {size} bytes, {rest} bytes are left. "
            "Use a whole copy, or remove those last bytes to read the rest."
        )
    records = np.frombuffer(data, RECORDS[version], count, start)
    if count > 100 and np.mean(steps_between(records["time"]) < 0) > 0.3:
        raise FileFormatError(
            f"{path} is damaged, or no AEDAT {version}: its times are in no order. Use an intact "
            "copy that has not been opened as text."
        )
    ticks = np.cumsum(np.append(records["time"][:1], steps_between(records["time"])))
    stated = re.search(rb"tick(?: is|:) *(\d+\.?\d*) *us", data[:start])
    tick = MICROSECOND * (float(stated[1]) if stated else 1.0)
    return Recording(ticks, records["address"].astype(np.int64), tick)


def read_aedat4(path: Path) -> Recording:
    try:
        import aedat
    except ImportError:
        raise ImportError(
            f"{path} is AEDAT 4, which needs the aedat package: pip install 'pyNN_ifmem[events]'"
        ) from None
    try:
        decoder = aedat.Decoder(path)
        streams = [s for s in decoder.id_to_stream().values() if s["type"] == "events"]
        parts = [packet["events"] for packet in decoder if "events" in packet]
    except RuntimeError as error:
        raise FileFormatError(
            f"{path} is damaged or cut short: {error}. Use a whole copy."
        ) from None
    if len(streams) != 1 or not parts:
        raise FileFormatError(
            f"{path} has {len(streams)} streams of events, in {len(parts)} packets. Give a "
            "recording of one camera."
        )
    events = np.concatenate(parts)
    addresses = davis_addresses(events["x"], events["y"], events["on"])
    sensor = streams[0]["width"], streams[0]["height"]
    return Recording(events["t"].astype(np.int64), addresses, MICROSECOND, sensor)


def write_aedat(path: Path, ticks: Ints, addresses: Ints) -> None:
    """AEDAT 2.0, with times in us that wrap as a recorder's do."""
    if ticks.size and max(abs(ticks[0]), np.diff(ticks).max(initial=0)) >= 2**31:
        raise ValueError(
            f"{path}: AEDAT 2.0 cannot hold a start or a pause of over 2147 s. Shift the times."
        )
    if (addresses >> 32).any():
        raise ValueError(f"{path}: AEDAT 2.0 takes addresses from 0 to 2^32 - 1. Renumber them.")
    records = np.empty(ticks.size, RECORDS["2.0"])
    records["address"], records["time"] = addresses, ticks.astype(np.int32)
    with replacing(path) as file:
        file.write(MAGIC + b"2.0\r\n# Timestamps tick is 1 us\r\n#End Of ASCII Header\r\n")
        file.write(records.tobytes())
