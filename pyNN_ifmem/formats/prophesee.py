"""Prophesee's RAW (EVT 2.0, 2.1 and 3.0) and DAT, after Prophesee's description of the formats.

They are decoded here, since the libraries at hand misread the clocks of each other's files.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._util.arrays import Array, Bools, Ints
from ..exceptions import FileFormatError, warn_user
from .event_streams import RawEvents, Sensor, cut_short, from_pixels

HEADER = re.compile(rb"(?:% [^\x00-\x08\x0e-\x1f\n]*\n)*")
ENCODING = re.compile(rb"% (?:evt (?:evt)?|format evt)(2\.?1|\d)")
SENSORS = (304, 240), (640, 480), (1280, 720)
WORD_SIZES = {"evt2": 4, "evt2.1": 8, "evt3": 2, "dat": 8}  # bytes
DAT_PREFIX = 2  # bytes: the events' type and size
DAT_PIXEL_TYPES = 0, 12  # "2D", as N-CARS has it, and "CD"
# The kinds of word, by their top four bits. EVT2 has OFF and ON, and EVT3 those up to TIME_LOW.
OFF, ON = 0, 1
ROW, COLUMN, VECTOR_BASE, VECTOR_12, VECTOR_8, TIME_LOW = 0, 2, 3, 4, 5, 6
TIME_HIGH, TRIGGER = 8, 10
EVT2_KINDS = OFF, ON, TIME_HIGH, TRIGGER, 14, 15
EVT3_KINDS = *range(TIME_HIGH + 1), TRIGGER, 14, 15
MOST_UNKNOWN = 0.01  # share of words of no known kind; assumed
JITTER = 16  # steps that TIME_HIGH may go back without having wrapped; assumed
EXPELLIARMUS_DATE = b"% date 1970-12-25 07:51:03"  # in every RAW file that it writes
CHUNK = 1 << 16  # words that are decoded at a time
EVENT = np.dtype([("t", np.int64), ("x", np.uint32), ("y", np.uint16), ("on", bool)])
UNKNOWN = -1  # a row, column or time that no word has given yet


class Register:
    """A value that some words set, and that holds for the words after them, across chunks."""

    def __init__(self, value: int = UNKNOWN):
        self.value = value

    def follow(self, is_set: Bools, values: Ints) -> Ints:
        """Return the value at each word, where the words `is_set` set it to their `values`."""
        history = np.append(self.value, values[is_set])
        self.value = int(history[-1])
        return history[np.cumsum(is_set)]

    def count(self, is_set: Bools, values: Ints, *, period: int, slack: int) -> Ints:
        """Follow a counter, which has wrapped wherever it falls by more than `slack`."""
        before = max(self.value, 0)
        steps = np.diff(values[is_set], prepend=before % period)
        counted = np.zeros_like(values)
        counted[is_set] = before + np.cumsum(steps + period * (steps < -slack))
        return self.follow(is_set, counted)


def header_of(start: bytes) -> bytes:
    """Return the header at the start of a file, in lower case."""
    lines = HEADER.match(start)
    header = lines.group().lower() if lines else b""
    before, end, _ = header.partition(b"% end\n")
    return before + end


def is_raw(start: bytes) -> bool:
    """Return whether a header names an encoding, and what follows it is no list in text."""
    header = header_of(start)
    body = start[len(header) :]
    return bool(ENCODING.search(header)) and not (body and body.isascii())


def encoding_of(path: Path, header: bytes, version: str | None) -> str:
    """Return one of the keys of WORD_SIZES. The header overrides `version`."""
    if stated := ENCODING.search(header):
        version = "evt" + ".".join(stated[1].decode().replace(".", ""))
    if not version and (re.search(rb"data file|% version", header) or path.suffix == ".dat"):
        return "dat"
    if version is None or version not in WORD_SIZES:
        raise FileFormatError(
            f"{path} has a header of Prophesee's that names no known encoding. Give "
            "version='evt2', 'evt2.1' or 'evt3'."
        )
    return version


def stated_number(header: bytes, name: bytes) -> int | None:
    """Return the number that a header gives as `% name 5`, or as `;name=5`."""
    found = re.search(rb"(?:% |;)" + name + rb"[ =](\d{1,18})\b", header)
    return int(found[1]) if found else None


def stated_sensor(header: bytes) -> Sensor | None:
    if geometry := re.search(rb"% geometry (\d{1,4})x(\d{1,4})", header):
        return int(geometry[1]), int(geometry[2])
    width, height = stated_number(header, b"width"), stated_number(header, b"height")
    return (width, height) if width and height else None


def chunks(words: Array) -> Iterator[Ints]:
    return (words[at : at + CHUNK].astype(np.int64) for at in range(0, len(words), CHUNK))


def pixel_events(masks: Ints, *, t: Ints, x: Ints, y: Ints, on: Array) -> Array:
    """Return an event for each set bit of each word's mask; bit k is the pixel at x + k.

    Its time is UNKNOWN if the recording began after the words that place it.
    """
    (words,) = np.nonzero(masks)
    bits = np.unpackbits(masks[words].astype("<u4").view(np.uint8), bitorder="little")
    which, offsets = np.divmod(np.flatnonzero(bits), 32)
    at = words[which]
    events = np.empty(at.size, EVENT)
    events["t"] = np.where((t[at] < 0) | (x[at] < 0) | (y[at] < 0), UNKNOWN, t[at])
    events["x"], events["y"], events["on"] = x[at] + offsets, y[at], on[at]
    return events


def decode_dat(records: Array, is_version_1: bool) -> Iterator[Array]:
    """Yield the events of records, each of which is a time and a word of x, y and polarity."""
    x_bits, y_bits = (9, 8) if is_version_1 else (14, 14)
    clock = Register()
    for chunk in chunks(records):
        times, words = chunk.T
        events = np.empty(times.size, EVENT)
        events["t"] = clock.count(np.ones(times.size, bool), times, period=2**32, slack=2**31)
        events["x"], events["y"] = words % 2**x_bits, (words >> x_bits) % 2**y_bits
        events["on"] = (words >> (x_bits + y_bits)) & 1
        yield events


def decode_evt2(words: Array, masks: Array, has_clock: bool) -> Iterator[Array]:
    """Yield the events of EVT2's words. In EVT2.1 each has a mask of 32 pixels."""
    clock = Register(UNKNOWN if has_clock else 0)
    for word, mask in zip(chunks(words), chunks(masks), strict=True):
        kinds = word >> 28
        high = clock.count(kinds == TIME_HIGH, word % 2**28, period=2**28, slack=2**27)
        times = high << 6 | (word >> 22) & 63
        x, y = (word >> 11) & 2047, word & 2047
        yield pixel_events(mask * (kinds <= ON), t=times, x=x, y=y, on=kinds == ON)


def decode_evt3(words: Array, n_highs: int) -> Iterator[Array]:
    """Yield the events of EVT3's words, of which `n_highs` are TIME_HIGH."""
    clock, low_clock = Register(UNKNOWN if n_highs else 0), Register(0)
    row, base, polarity = Register(), Register(-(2**62)), Register(0)
    for word in chunks(words):
        kinds, data = word >> 12, word & 4095
        is_low, high_before = kinds == TIME_LOW, clock.value
        high = clock.count(kinds == TIME_HIGH, data, period=4096, slack=JITTER)
        if n_highs > 1:  # a camera's TIME_LOW can step back a little, which is no wrap
            has_moved = np.diff(high, prepend=high_before) != 0
            low = low_clock.follow(is_low | has_moved, data * is_low)
        else:  # expelliarmus sends TIME_HIGH once, and lets TIME_LOW wrap
            low = low_clock.count(is_low, data, period=4096, slack=0)
        # Each vector begins where the one before it ended.
        widths = 12 * (kinds == VECTOR_12) + 8 * (kinds == VECTOR_8)
        passed = np.cumsum(widths) - widths
        is_base, is_single = kinds == VECTOR_BASE, kinds == COLUMN
        vector_x = base.follow(is_base, (data & 2047) - passed) + passed
        base.value += int(widths.sum())
        yield pixel_events(
            np.where(is_single, 1, data % 2**widths),
            t=np.where(high < 0, UNKNOWN, 4096 * high + low),
            x=np.where(is_single, data & 2047, vector_x),
            y=row.follow(kinds == ROW, data & 2047),
            on=np.where(is_single, data >> 11, polarity.follow(is_base, data >> 11)),
        )


def evt21_halves(header: bytes, pairs: Array) -> tuple[Array, Array]:
    """Return the words and the masks of EVT2.1, which sensors send in either order."""
    first, second = pairs.T
    if stated := re.search(rb"endianness[ =](legacy|little)", header):
        is_legacy = stated[1] == b"legacy"
    else:  # a TIME_HIGH has an empty mask
        as_legacy = np.count_nonzero((first >> 28 == TIME_HIGH) & (second == 0))
        is_legacy = bool(as_legacy > np.count_nonzero((second >> 28 == TIME_HIGH) & (first == 0)))
    return (first, second) if is_legacy else (second, first)


def count_kinds(path: Path, words: Array, encoding: str) -> Ints:
    """Return how many words there are of each kind, or raise if they are not of this encoding."""
    counts = np.zeros(16, np.int64)
    for chunk in chunks(words):
        counts += np.bincount(chunk >> (8 * words.itemsize - 4), minlength=16)
    n_unknown = words.size - counts[list(EVT3_KINDS if encoding == "evt3" else EVT2_KINDS)].sum()
    if n_unknown > MOST_UNKNOWN * words.size:
        raise FileFormatError(
            f"{path} is damaged, or is no {encoding.upper()}: {n_unknown} of its {words.size} "
            "words are of no known kind. Check its encoding, or use an intact copy."
        )
    return counts


def read_dat(path: Path, header: bytes, body: Array) -> Array:
    """Return the events that follow the header of a DAT file."""
    size = WORD_SIZES["dat"]
    if body.size >= DAT_PREFIX and (body[0] not in DAT_PIXEL_TYPES or body[1] != size):
        raise FileFormatError(
            f"{path} holds records of type {body[0]} and {body[1]} bytes, which are no pixel's "
            "events. Give the camera's file that ends in _cd.dat or _td.dat."
        )
    if body.size and (body.size - DAT_PREFIX) % size:
        raise cut_short(path, body.size - DAT_PREFIX, size)
    records = body[DAT_PREFIX:].view("<u4").reshape(-1, 2)
    parts = decode_dat(records, stated_number(header, b"version") == 1)
    return np.concatenate([np.empty(0, EVENT), *parts])


def read_raw(path: Path, header: bytes, body: Array, encoding: str) -> tuple[Array, int]:
    """Return the events that follow the header of a RAW file, and the number of its triggers."""
    if body.size % WORD_SIZES[encoding]:
        raise cut_short(path, body.size, WORD_SIZES[encoding])
    words = body.view("<u2" if encoding == "evt3" else "<u4")
    masks: Array = np.broadcast_to(1, words.shape)
    if encoding == "evt2.1":
        words, masks = evt21_halves(header, words.reshape(-1, 2))
    counts = count_kinds(path, words, encoding)
    n_highs = int(counts[TIME_HIGH])
    parts = (
        decode_evt3(words, n_highs)
        if encoding == "evt3"
        else decode_evt2(words, masks, n_highs > 0)
    )
    events = np.concatenate([np.empty(0, EVENT), *parts])
    if encoding == "evt3" and n_highs <= 1 and events.size:
        has_wrapped = events["t"][-1] >> 12 > events["t"][events["t"] >= 0].min(initial=2**62) >> 12
        if has_wrapped or EXPELLIARMUS_DATE in header:
            warn_user(
                f"{path} has only the low 12 bits of its clock, as expelliarmus writes EVT3, so "
                "any pause of 4.096 ms or more is shortened. Save the events as EVT2 or DAT."
            )
    return events, int(counts[TRIGGER])


def read_prophesee(
    path: Path, start: bytes, version: str | None, sensor: Sensor | None
) -> RawEvents:
    """Return the events of a RAW or DAT file, whose first bytes are `start`."""
    header = header_of(start)
    encoding = encoding_of(path, header, version)
    body = np.fromfile(path, np.uint8, offset=len(header))
    if encoding == "dat":
        events, n_skipped = read_dat(path, header, body), 0
    else:
        events, n_skipped = read_raw(path, header, body, encoding)
    del body
    if n_unplaced := int(np.count_nonzero(events["t"] == UNKNOWN)):
        events = events[events["t"] != UNKNOWN]
    ticks = events["t"] + (stated_number(header, b"t0") or 0)  # faery counts from the first event
    sensor = stated_sensor(header) or sensor
    found = from_pixels(path, ticks, x=events["x"], y=events["y"], on=events["on"], sensor=sensor)
    if not sensor and (extent := found.sensor):
        # Take the smallest of Prophesee's cameras that has all these pixels.
        sensor = next((s for s in SENSORS if s[0] >= extent[0] and s[1] >= extent[1]), extent)
    return found._replace(sensor=sensor, n_skipped=n_skipped + n_unplaced)
