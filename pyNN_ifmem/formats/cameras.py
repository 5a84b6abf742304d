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
FIELDS = np.dtype([("t", np.int64), ("x", np.uint16), ("y", np.uint16), ("on", bool)])


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError, FileFormatError):
        raise
    except BaseException as error:  # a panic in a compiled decoder is no Exception
        raise FileFormatError(
            f"{path} is damaged or cut short: {error}. Use a whole copy."
        ) from None


def gather(path: Path, parts: Iterable[Array], sensor: Sensor | None) -> RawEvents:
    events = np.concatenate([np.empty(0, FIELDS), *(part.astype(FIELDS) for part in parts)])
    return from_pixels(path, events["t"].copy(), events["x"], events["y"], events["on"], sensor)


def read_aedat4(path: Path) -> RawEvents:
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
    return gather(path, (found.pop()[1] for _ in right), sensors.pop())._replace(eyes=eyes)


def prophesee_header(start: bytes) -> bytes:
    header = PROPHESEE_HEADER.match(start).group().lower()  # type: ignore[union-attr]
    return header[: header.index(b"% end\n") + 6] if b"% end\n" in header else header


def prophesee_kind(path: Path, start: bytes, version: str | None) -> tuple[str, str]:
    """The file's type and version, in faery's words."""
    header = prophesee_header(start)
    body = path.stat().st_size - len(header)
    stated = re.search(rb"% (?:evt |format evt)(2\.?1|\d)", header)
    if not stated and not version and (b"data file" in header or path.suffix.lower() == ".dat"):
        if (body - 2) % 8:
            raise cut_short(path, max(body - 2, 0) // 8, 8, (body - 2) % 8)
        return "dat", "dat2"
    version = f"evt{'.'.join(stated[1].decode().replace('.', ''))}" if stated else version
    if not (size := {"evt2": 4, "evt2.1": 8, "evt3": 2}.get(version or "")):
        raise FileFormatError(
            f"{path} has a header of Prophesee's that names no known encoding. Give "
            "version='evt2', 'evt2.1' or 'evt3'."
        )
    if body % size:
        raise cut_short(path, body // size, size, body % size)
    return "evt", str(version)


def require_evt3_clock(path: Path, last: int) -> None:
    """faery can lose the 24-bit clock where events are sparse, so its last time is checked."""
    with path.open("rb") as file:
        header = prophesee_header(file.read(1 << 16))
    words = np.memmap(path, "<u2", "r", len(header))
    kinds = (words >> 12).astype(np.uint8)
    end = kinds.size - int(((kinds == 2) | (kinds == 4) | (kinds == 5))[::-1].argmax())
    highs = (words[:end][kinds[:end] == 8] & 0xFFF).astype(np.int64)
    expected = (int(highs[-1:].sum()) + 4096 * np.count_nonzero(np.diff(highs) < -16)) << 12
    if abs(last - expected) > 1 << 14:
        raise FileFormatError(
            f"{path} ends at {expected / 1e6:.3f} s by its own clock, and faery reads "
            f"{last / 1e6:.3f} s. It is damaged, or too sparse for faery. Save it as EVT2 or DAT."
        )


def read_camera(path: Path, kind: str, version: str | None, sensor: Sensor | None) -> RawEvents:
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
        found = gather(path, stream, sensor if (width, height) == unstated else (width, height))
    if version == "evt3" and found.ticks.size:
        require_evt3_clock(path, int(found.ticks[-1]))
    if (width, height) != unstated or sensor or not found.sensor:
        return found
    fitting = [s for s in PROPHESEE_SENSORS if s[0] >= found.sensor[0] and s[1] >= found.sensor[1]]
    return found._replace(sensor=fitting[0] if fitting else found.sensor)
