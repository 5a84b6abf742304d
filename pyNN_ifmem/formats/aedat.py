"""AEDAT 1.0, 2.0 and 3.1, after iniVation's description of the formats."""

import re
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Ints
from ..exceptions import FileFormatError
from .archives import replacing
from .event_streams import (
    DAVIS_SIDES,
    DVS128_SENSOR,
    MICROSECOND,
    RawEvents,
    Sensor,
    cut_short,
    davis_addresses,
    davis_pixels,
    extent_within,
    from_pixels,
)

RECORDS = {
    "1.0": np.dtype([("address", ">u2"), ("time", ">i4")]),
    "2.0": np.dtype([("address", ">u4"), ("time", ">i4")]),
}
MAGIC = b"#!AER-DAT"
HEADER_LINE = re.compile(rb"#[^\x00-\x08\x0b-\x1f]*\r?\n")
LONGEST_STEP = 2**24  # ticks between neighbouring events that still look like a recording
LONGEST_BURST = 100  # events that may make up a whole recording at one time; assumed
OUR_HEADER = MAGIC + b"2.0\r\n# Timestamps tick is 1 us\r\n"
END_OF_HEADER = b"#End Of ASCII Header"
OUR_CAMERA_HEADER = re.compile(
    re.escape(OUR_HEADER) + rb"(# Sensor: \d+ by \d+\r\n)?" + END_OF_HEADER + rb"\r\n"
)
DAVIS_SENSORS = {
    128: (128, 128),
    208: (208, 192),
    240: (240, 180),
    346: (346, 260),
    640: (640, 480),
}
MOST_EXTERNAL = 16  # distinct addresses with bit 15 set that can be a DVS128's external events
PACKET = struct.Struct("<hhiiiiii")  # type, source, size, offset, overflow, capacity, count, valid
POLARITY, SPIKE = 1, 12  # types of packet


class Packet(NamedTuple):
    """The valid events of one packet of AEDAT 3.1."""

    kind: int
    source: int
    times: Ints  # us
    words: Array  # the first 32 bits of each event


def named_sensor(header: bytes) -> Sensor | None:
    """Return the size of the camera that a header names, if it names one."""
    if own := re.search(rb"# Sensor: (\d{1,4}) by (\d{1,4})\r", header):
        return int(own[1]), int(own[2])
    davis = re.search(rb"(?:AEChip|#Source \d+):.*davis\D{0,8}(\d{3})", header, re.IGNORECASE)
    return DAVIS_SENSORS.get(int(davis[1])) if davis else None


def steps_between(times: Array) -> Ints:
    """Return the differences of the times modulo 2^32, which undoes any wrap of the counter."""
    return np.diff(times.astype(np.int32)).astype(np.int64)


def rising_share(times: Array) -> float:
    """Return the share of records whose time follows closely on the one before.

    It is 0 if the clock stands still or mostly jumps about, as in a foreign file full of zeros.
    """
    steps = steps_between(times)
    follows = (steps >= 0) & (steps < LONGEST_STEP)
    n_rises, n_jumps = np.count_nonzero(steps[follows]), np.count_nonzero(~follows)
    if not steps.size or (steps.size > LONGEST_BURST and n_rises <= 2 * n_jumps):
        return 0.0
    return float(follows.mean())


def header_ends(data: bytes) -> list[int]:
    """Return 0, and then the offset at which each line of the header ends."""
    ends = [0]
    while line := HEADER_LINE.match(data, ends[-1]):
        ends.append(line.end())
        if line.group().startswith((END_OF_HEADER, b"#!END-HEADER")):
            break
    return ends


def plausibilities(data: bytes) -> dict[str, float]:
    """Return, for versions 1.0 and 2.0, how well the first times rise if the data are read so."""
    start = header_ends(data)[-1]
    counts = {name: (len(data) - start) // record.itemsize for name, record in RECORDS.items()}
    return {
        name: rising_share(np.frombuffer(data, RECORDS[name], min(count, 10_000), start)["time"])
        for name, count in counts.items()
    }


def looks_like_davis(addresses: Array) -> bool:
    """Return whether the addresses use the high bits and leave the low ten free, as DAVIS does."""
    pixels = addresses[addresses >> 31 == 0]
    return bool(np.count_nonzero(pixels >> 16) and not (pixels & 1023).any())


def first_record(data: bytes, record_size: int) -> int:
    """Return the offset at which the header ends and the records begin."""
    ends = header_ends(data)
    # A first record that begins with "#" can pass for a short header line.
    if (len(data) - ends[-1]) % record_size and len(ends) > 1:
        is_short = ends[-1] - ends[-2] < record_size
        if is_short and (len(data) - ends[-2]) % record_size == 0:
            return ends[-2]
    return ends[-1]


def stated_tick(header: bytes) -> float:
    """Return the ms in a tick, which are a microsecond unless the header says otherwise."""
    stated = re.search(rb"tick(?: is|:) *(\d{1,9}\.?\d{0,9}) *us", header)
    if stated and float(stated[1]):
        return MICROSECOND * float(stated[1])
    return MICROSECOND


def turn_upright(path: Path, addresses: Ints, sensor: Sensor) -> None:
    """Make a DAVIS's addresses count from the top left, in place; jAER's are turned round."""
    for at in range(0, addresses.size, 1 << 18):  # in parts, to save memory
        part = addresses[at : at + (1 << 18)]
        x, y, on, is_pixel = davis_pixels(part, sensor)
        x, y, on = x[is_pixel], y[is_pixel], on[is_pixel]
        extent_within(path, x, y, sensor)
        part[is_pixel] = davis_addresses(sensor[0] - 1 - x, sensor[1] - 1 - y, on)


def read_aedat(path: Path, data: bytes, version: str, sensor: Sensor | None) -> RawEvents:
    """Return the events of AEDAT 1.0 or 2.0."""
    size = RECORDS[version].itemsize
    start = first_record(data, size)
    count, rest = divmod(len(data) - start, size)
    if rest or (data.startswith(MAGIC) and not start):
        raise cut_short(path, len(data) - start, size)
    header = data[:start]
    records = np.frombuffer(data, RECORDS[version], count, start)
    sensor = (sensor or named_sensor(header)) if version == "2.0" else None
    is_ours = header == OUR_HEADER + END_OF_HEADER + b"\r\n"
    is_unnamed_davis = (
        version == "2.0" and not (sensor or is_ours) and looks_like_davis(records["address"])
    )
    if is_unnamed_davis or (sensor and sensor[1] <= DAVIS_SIDES[1]):
        records = records[records["address"] >> 31 == 0]  # the others are frames and IMU samples
    steps = steps_between(records["time"])
    if steps.size > 100 and np.mean(steps < 0) > 0.3:
        raise FileFormatError(
            f"{path} is damaged, or no AEDAT {version}: its times are in no order. Use an intact "
            "copy that has not been opened as text."
        )
    addresses = records["address"].astype(np.int64)
    if is_unnamed_davis:
        sensor = int(((addresses >> 12) & 1023).max()) + 1, int(addresses.max() >> 22) + 1
    if sensor and not OUR_CAMERA_HEADER.fullmatch(header):
        turn_upright(path, addresses, sensor)
    ticks = np.cumsum(np.append(records["time"][:1], steps))
    return RawEvents(
        ticks, addresses, stated_tick(header), sensor=sensor, n_skipped=count - records.size
    )


def packets(path: Path, data: bytes, at: int) -> Iterator[Packet]:
    """Yield the packets of AEDAT 3.1, the first of which begins at the byte `at`."""
    while at < len(data):
        body = at + PACKET.size
        if body > len(data):
            raise damaged_packet(path, at)
        kind, source, size, offset, overflow, capacity, count, _ = PACKET.unpack_from(data, at)
        end = body + size * capacity
        is_sound = 0 <= count <= capacity and 0 <= offset <= size - 4 and overflow >= 0
        if not is_sound or end > len(data):
            raise damaged_packet(path, at)
        record = np.dtype(
            {
                "names": ["word", "time"],
                "formats": ["<u4", "<i4"],
                "offsets": [0, offset],
                "itemsize": size,
            }
        )
        events = np.frombuffer(data, record, count, body)
        valid = events[events["word"] & 1 == 1]
        times = valid["time"].astype(np.int64) + (overflow << 31)
        yield Packet(kind, source, times, words=valid["word"].copy())
        at = end


def damaged_packet(path: Path, at: int) -> FileFormatError:
    return FileFormatError(
        f"{path} is damaged or cut short at the packet that begins at byte {at}. Use a whole "
        "copy, or remove the bytes from there on to read the rest."
    )


def read_aedat3(path: Path, data: bytes, sensor: Sensor | None) -> RawEvents:
    """Return a camera's events, or those of a stereo pair, or else a chip's spikes."""
    header = data[: header_ends(data)[-1]]
    if b"#!END-HEADER" not in header or re.search(rb"#Format: *(?!RAW)\w", header):
        raise FileFormatError(
            f"{path} is cut short in its header, or is compressed. Use a whole AEDAT 3.1 file "
            "whose format is RAW."
        )
    # The packets are gone through twice, so that only the wanted events take memory.
    sizes: Counter[tuple[int, int]] = Counter()  # by kind and source
    for packet in packets(path, data, len(header)):
        if packet.times.size:
            sizes[packet.kind, packet.source] += packet.times.size
    wanted = POLARITY if any(kind == POLARITY for kind, _ in sizes) else SPIKE
    sources = sorted(source for kind, source in sizes if kind == wanted)
    if len(sources) > (2 if wanted == POLARITY else 1):
        raise FileFormatError(f"{path} has events of {len(sources)} devices. Save one at a time.")
    total = sum(sizes[wanted, source] for source in sources)
    ticks = np.empty(total, np.int64)
    words = np.empty(total, np.uint32)
    eyes = np.empty(total, np.uint8)
    at = 0
    for packet in packets(path, data, len(header)):
        if packet.kind == wanted and packet.times.size:
            part = slice(at, at + packet.times.size)
            ticks[part] = packet.times
            words[part] = packet.words
            eyes[part] = sources.index(packet.source)
            at = part.stop
    if wanted == SPIKE:
        found = RawEvents(ticks, (words >> 1).astype(np.int64))
    else:
        sensor = sensor or named_sensor(header)
        if not sensor and b"DVS128" in header:
            sensor = DVS128_SENSOR
        x, y = words >> 17, (words >> 2) & 0x7FFF
        found = from_pixels(path, ticks, x=x, y=y, on=words & 2, sensor=sensor)
    return found._replace(n_skipped=sizes.total() - total, eyes=eyes if len(sources) > 1 else None)


def shows_two_eyes(addresses: Ints) -> bool:
    """Return whether a DVS128's addresses are those of a stereo pair.

    Bit 15 marks either the right camera or external events, which have only a few addresses.
    """
    if not addresses.size or not 1 << 15 <= addresses.max() < 1 << 16:
        return False
    return np.count_nonzero(np.bincount(addresses)[1 << 15 :]) > MOST_EXTERNAL


def write_aedat(path: Path, ticks: Ints, addresses: Ints, sensor: Sensor | None) -> None:
    """Write events as AEDAT 2.0, with times in us that wrap as a recorder's do."""
    if ticks.size and max(abs(ticks[0]), np.diff(ticks).max(initial=0)) >= 2**31:
        raise ValueError(
            f"{path}: AEDAT 2.0 cannot hold a start or a pause of over 2147 s. Shift the times."
        )
    if (addresses >> 32).any():
        raise ValueError(f"{path}: AEDAT 2.0 takes addresses from 0 to 2^32 - 1. Renumber them.")
    records = np.empty(ticks.size, RECORDS["2.0"])
    records["address"], records["time"] = addresses, ticks.astype(np.int32)
    with replacing(path) as file:
        named = b"# Sensor: %d by %d\r\n" % sensor if sensor else b""
        file.write(OUR_HEADER + named + END_OF_HEADER + b"\r\n")
        file.write(records.tobytes())
