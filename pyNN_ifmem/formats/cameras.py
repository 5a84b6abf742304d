"""The camera formats that other packages decode: AEDAT 4, Prophesee's, and Event Stream."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._util.arrays import Array
from ..exceptions import FileFormatError
from .event_streams import RawEvents, Sensor, cut_short, from_pixels, missing_extra

PROPHESEE_HEADER = re.compile(rb"(?:% [^\x00-\x08\x0e-\x1f\n]*\n)*")
PROPHESEE_SENSORS = (304, 240), (640, 480), (1280, 720)
NAMES = {"evt": "Prophesee RAW", "dat": "Prophesee DAT", "es": "an Event Stream"}
WORD_SIZES = {"evt2": 4, "evt2.1": 8, "evt3": 2}  # bytes
DAT_PREFIX, DAT_RECORD = 2, 8  # bytes: of the events' type and size, and of each event
EVT3_EVENT, EVT3_VECTOR_12, EVT3_VECTOR_8, EVT3_TIME_HIGH = 2, 4, 5, 8  # a word's top four bits
FIELDS = np.dtype([("t", np.int64), ("x", np.uint16), ("y", np.uint16), ("on", bool)])


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises on a bad file into a FileFormatError."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError, FileFormatError):
        raise
    except BaseException as error:  # a panic in a compiled decoder is no Exception
        raise FileFormatError(
            f"{path} is damaged or cut short: {error}. Use a whole copy."
        ) from None


def from_packets(path: Path, parts: Iterable[Array], sensor: Sensor | None) -> RawEvents:
    """Return the events of a decoder's packets, each of which has the fields of FIELDS."""
    events = np.concatenate([np.empty(0, FIELDS), *(part.astype(FIELDS) for part in parts)])
    ticks = events["t"].copy()
    return from_pixels(path, ticks, x=events["x"], y=events["y"], on=events["on"], sensor=sensor)


def read_aedat4(path: Path) -> RawEvents:
    """Return the events of one camera, or of a stereo pair."""
    try:
        import aedat
    except ImportError:
        raise missing_extra(path, "AEDAT 4", "aedat") from None
    with decoding(path):
        decoder = aedat.Decoder(path)
        streams = {k: s for k, s in decoder.id_to_stream().items() if s["type"] == "events"}
        found = [(p["stream_id"], p["events"]) for p in decoder if "events" in p]
    sensors = {(stream["width"], stream["height"]) for stream in streams.values()}
    if len(streams) > 2 or len(sensors) != 1 or not found:
        raise FileFormatError(
            f"{path} has {len(streams)} streams of events, in {len(found)} packets. Give a "
            "recording of one camera, or of two that are alike."
        )
    right = np.array([stream != min(streams) for stream, _ in found], np.uint8)
    eyes = np.repeat(right, [events.size for _, events in found]) if len(streams) > 1 else None
    found.reverse()
    packets = (found.pop()[1] for _ in range(len(found)))  # each is freed once it is converted
    return from_packets(path, packets, sensors.pop())._replace(eyes=eyes)


def prophesee_header(start: bytes) -> bytes:
    """Return the header at the start of a file, in lower case."""
    lines = PROPHESEE_HEADER.match(start)
    header = lines.group().lower() if lines else b""
    before, end, _ = header.partition(b"% end\n")
    return before + end


def prophesee_format(path: Path, start: bytes, version: str | None) -> tuple[str, str]:
    """Return a file's type and version in faery's words; its header overrides `version`."""
    header = prophesee_header(start)
    body = path.stat().st_size - len(header)
    if stated := re.search(rb"% (?:evt |format evt)(2\.?1|\d)", header):
        digits = stated[1].decode().replace(".", "")
        version = "evt" + ".".join(digits)
    if not version and (b"data file" in header or path.suffix.lower() == ".dat"):
        if (body - DAT_PREFIX) % DAT_RECORD:
            raise cut_short(path, body - DAT_PREFIX, DAT_RECORD)
        return "dat", "dat2"
    if version is None or version not in WORD_SIZES:
        raise FileFormatError(
            f"{path} has a header of Prophesee's that names no known encoding. Give "
            "version='evt2', 'evt2.1' or 'evt3'."
        )
    if body % WORD_SIZES[version]:
        raise cut_short(path, body, WORD_SIZES[version])
    return "evt", version


def require_evt3_clock(path: Path, last: int) -> None:
    """Raise a FileFormatError unless the `last` time that faery read agrees with the file.

    faery can lose count of the 24-bit clock's wraps where events are sparse.
    """
    with path.open("rb") as file:
        header = prophesee_header(file.read(1 << 16))
    words = np.memmap(path, "<u2", "r", len(header))
    kinds = (words >> 12).astype(np.uint8)
    is_event = (kinds == EVT3_EVENT) | (kinds == EVT3_VECTOR_12) | (kinds == EVT3_VECTOR_8)
    end = kinds.size - int(is_event[::-1].argmax())  # just after the last event
    # The upper 12 bits of the clock, each time that they were sent.
    highs = (words[:end][kinds[:end] == EVT3_TIME_HIGH] & 0xFFF).astype(np.int64)
    n_wraps = np.count_nonzero(np.diff(highs) < -16)
    last_high = int(highs[-1]) if highs.size else 0
    expected = (last_high + 4096 * n_wraps) << 12  # us
    if abs(last - expected) > 1 << 14:
        raise FileFormatError(
            f"{path} ends at {expected / 1e6:.3f} s by its own clock, and faery reads "
            f"{last / 1e6:.3f} s. It is damaged, or too sparse for faery. Save it as EVT2 or DAT."
        )


def read_camera(path: Path, kind: str, version: str | None, sensor: Sensor | None) -> RawEvents:
    """Return the events of a file that faery decodes; `kind` and `version` are in its words."""
    try:
        import faery
    except ImportError:
        raise missing_extra(path, NAMES[kind], "faery") from None
    unstated = (2048, 2047)  # no camera's size, so that it shows when the header has none
    with decoding(path):
        stream = faery.events_stream_from_file(
            path, dimensions_fallback=unstated, version_fallback=version, file_type=kind
        )
        width, height = stream.dimensions()
        if (width, height) != unstated:
            sensor = width, height
        found = from_packets(path, stream, sensor)
    if version == "evt3" and found.ticks.size:
        require_evt3_clock(path, int(found.ticks[-1]))
    if sensor or not found.sensor:
        return found
    # Take the smallest of Prophesee's cameras that has all these pixels.
    fitting = [s for s in PROPHESEE_SENSORS if s[0] >= found.sensor[0] and s[1] >= found.sensor[1]]
    return found._replace(sensor=fitting[0] if fitting else found.sensor)
