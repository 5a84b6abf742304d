"""The camera formats that other packages decode: AEDAT 4 and Event Stream."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._util.arrays import Array
from ..exceptions import FileFormatError
from .event_streams import RawEvents, Sensor, from_pixels, missing_extra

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


def read_event_stream(path: Path) -> RawEvents:
    """Return the events of an Event Stream file."""
    try:
        import faery
    except ImportError:
        raise missing_extra(path, "an Event Stream", "faery") from None
    with decoding(path):
        stream = faery.events_stream_from_file(path, file_type="es")
        return from_packets(path, stream, stream.dimensions())
