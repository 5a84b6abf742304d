"""Reads an event file of any format, which is told from its contents."""

from pathlib import Path

import numpy as np

from ..exceptions import FileFormatError
from . import aedat, cameras, containers, data_sets, prophesee, spike_tables
from .event_lists import read_event_list
from .event_streams import RawEvents, Wanted
from .text_tables import BYTE_ORDER_MARKS

VERSIONS = ("1.0", "2.0", "nmnist", "evt2", "evt2.1", "evt3")
UNPACK = "Unpack it, or save it as text."
CONVERT = "Save its events as arrays in .npz, or as text."
# By their first bytes, files that would otherwise be tried as records without a header.
FOREIGN = {
    b"\x1f\x8b\x08": ("gzip", UNPACK),
    b"\x28\xb5\x2f\xfd": ("Zstandard", UNPACK),
    b"\xfd7zXZ": ("xz", UNPACK),
    b"PK\x03\x04": ("zip or spreadsheet", UNPACK),
    b"MATLAB 5.0 MAT-file": ("MATLAB 5", CONVERT),
    b"#ROSBAG V": ("ROS bag", CONVERT),
    b"PAR1": ("Parquet", CONVERT),
    b"RIFF": ("WAV or AVI", "Give a file of events."),
    b"\x89PNG": ("PNG", "Give a file of events."),
}
HDF5_MARK = b"\x89HDF\r\n\x1a\n"
HDF5_PLACES = 0, *(512 << k for k in range(7))  # a block of the user's may go first, as MATLAB's
START_SIZE = 1 << 16  # bytes that are looked at to tell the format
END_SIZE = 4096


def is_text(start: bytes, end: bytes) -> bool:
    """Return whether a file is text. Its end decides, since binary files have text headers."""
    if start.startswith(tuple(mark for mark, _ in BYTE_ORDER_MARKS)):
        return True
    sample = np.frombuffer(end.rstrip(b"\x1a"), np.uint8)
    is_control = (sample < 9) | ((sample > 13) & (sample < 32))
    for half in (0, 1):  # UTF-16 without a mark
        if sample.size > 8 and not sample[half::2].any() and not is_control[1 - half :: 2].any():
            return True
    return not is_control.any()


def guess_records(path: Path, data: bytes) -> str:
    """Return the version of a file without a header: the one whose records make the times rise."""
    scores = aedat.plausibilities(data) | {"nmnist": data_sets.nmnist_plausibility(data)}
    best = [name for name, score in scores.items() if score == max(scores.values()) >= 0.9]
    if path.suffix.lower() == ".bin" and ("nmnist" in best or len(data) == data_sets.NMNIST_BYTES):
        return "nmnist"
    if len(best) > 1 and "nmnist" in best:
        best.remove("nmnist")
    if len(best) != 1:
        raise FileFormatError(
            f"{path} has no AEDAT header or other mark, and no size of record gives it times that "
            "rise. Check that it holds events; if so, give version='1.0', '2.0' or 'nmnist'."
        )
    return best[0]


def read_event_file(path: Path, version: str | None, wanted: Wanted) -> RawEvents:
    """Return a file's events, or the part of them that is `wanted`."""
    with path.open("rb") as file:
        start = file.read(START_SIZE)
        file.seek(max(path.stat().st_size - END_SIZE, 0))
        end = file.read()
    if start.startswith(b"PK\x03\x04") and containers.is_npz(path):
        return containers.read_npz(path, wanted)
    for mark, (name, remedy) in FOREIGN.items():
        if start.startswith(mark) and not version:
            raise FileFormatError(f"{path} is a {name} file. {remedy}")
    if any(start.startswith(HDF5_MARK, place) for place in HDF5_PLACES):
        return containers.read_hdf5(path, wanted)
    is_list = version is None and is_text(start, end) and not prophesee.is_raw(start)
    if is_list and (layout := spike_tables.find_layout(path)):
        return spike_tables.read_spike_table(path, *layout, wanted=wanted)
    wanted.require_no_sample(path)
    wanted.choose_population(path, [])
    sensor, has_tick = wanted.sensor, wanted.tick is not None
    if start.startswith(b"\x93NUMPY"):
        return data_sets.read_npy(path, sensor, has_tick)
    if start.startswith(b"Event Stream") and start[12:13] < b"\t":
        return cameras.read_event_stream(path)
    is_prophesee = version.startswith("evt") if version else start.startswith(b"% ")
    if start.startswith(aedat.MAGIC):
        version = start[len(aedat.MAGIC) :][:3].decode("ascii", "replace")
    elif is_list:
        return read_event_list(path, sensor, has_tick)
    elif is_prophesee:
        return prophesee.read_prophesee(path, start, version, sensor=sensor)
    if version == "4.0":
        return cameras.read_aedat4(path)
    data = path.read_bytes()
    version = guess_records(path, data) if version is None else version
    if version == "nmnist":
        return data_sets.read_nmnist(path, data, sensor)
    if version == "3.1":
        return aedat.read_aedat3(path, data, sensor)
    if version not in aedat.RECORDS:
        raise FileFormatError(
            f"{path} is AEDAT {version}, and 1.0, 2.0, 3.1 and 4.0 can be read. Convert it to one "
            "of them."
        )
    return aedat.read_aedat(path, data, version, sensor=sensor)
