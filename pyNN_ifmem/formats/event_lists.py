"""Events as a table: time and address, or time, x, y and polarity."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Ints
from ..exceptions import FileFormatError, warn_user
from .event_streams import LARGEST_SIDE, MICROSECOND, RawEvents, Sensor, from_pixels
from .text_tables import (
    Preamble,
    TextTable,
    has_row_numbers,
    is_remark,
    read_table,
    require_no_spoilt_row,
    split,
)

UNITS = {  # in ms
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1e3),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1.0),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-3),
    **dict.fromkeys(("ns", "nsec", "nanosecond", "nanoseconds"), 1e-6),
}
COLUMNS = {
    **dict.fromkeys(("t", "ts", "time", "times", "timestamp", "timestamps", "spiketime"), "time"),
    **dict.fromkeys(("address", "addresses", "addr", "id", "neuron", "cell", "index"), "address"),
    **dict.fromkeys(("sender", "senders", "gid", "channel", "unit", "units", "i"), "address"),
    **dict.fromkeys(("p", "pol", "polarity", "on"), "polarity"),
    **dict.fromkeys(("ids", "gids"), "address"),
    **{"xs": "x", "ys": "y", "ps": "polarity", "polarities": "polarity"},
    **{name: name for name in ("x", "y", "eye")},
}
FILLERS = {"spike", "spikes", "event", "events", "stamp", "of", "in", "the", "abs", "absolute"}
NUMBER_TYPES = {"float", "double", "int", "integer"}
# Words that make a line a sentence, and no row of titles.
PROSE = {
    *("is", "are", "was", "were", "has", "have", "and", "then", "each", "every", "this", "these"),
    *("as", "at", "by", "for", "from", "to", "with", "format"),
}
PLAIN_COLUMNS = ["time", "address"]
CAMERA_COLUMNS = ["time", "x", "y", "polarity"]
USUAL_COLUMNS = {2: PLAIN_COLUMNS, 4: CAMERA_COLUMNS}  # by their number
RANGES = {"address": (0, 2**32 - 1), "polarity": (-1, 1), "eye": (0, 1)}
REMARKED_UNIT = re.compile(r"\b(?:time\w*\b.{0,12}?\bin\b|units?\s*[:=])\s*(\w+)")
BRACKETED_UNIT = re.compile(r"\b(?:time\w*|ts?)\s*[(\[]([^)\]]*)[)\]]")
# What follows "time" in a sentence, up to a number or the next clause.
TIME_CLAUSE = re.compile(r"\b(?:time[a-z]*|ts?)(?![a-z])([^\d,;]*)")
FAERY_TITLES = re.compile(r"t,x@(\d{1,4}),y@(\d{1,4}),on")  # with the sensor's size; t is in us
LATEST = 1e14  # ms; 3000 years
NAME_THEM = "Give it a first line that names each: time and address, or time, x, y and polarity."


class Meaning(NamedTuple):
    """What a column holds."""

    name: str  # one of the values of COLUMNS, or "" if the title is not understood
    unit: float | str | None = None  # of a time: in ms, or else the words that are not understood


def meaning(title: str) -> Meaning:
    """Return what a column with this title holds."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title).lower())
    names = [COLUMNS[word] for word in words if word in COLUMNS]
    if not names:
        return Meaning("")
    if "time" not in names:  # "x address" is an x
        return Meaning(next((name for name in names if name != "address"), "address"))
    rest = [word for word in words if word not in COLUMNS and word not in FILLERS | NUMBER_TYPES]
    rest += re.findall(r"\d[\d.]*", title)  # as in "time (0.1 ms)"
    if len(rest) == 1 and rest[0] in UNITS:
        return Meaning("time", UNITS[rest[0]])
    return Meaning("time", " ".join(rest) or None)


def fields_of(line: str) -> list[str]:
    """Split a line of titles, without its mark as a remark, and keep units with their titles."""
    line = re.sub(r"^[#%\s]*(columns\s*[:=]\s*)?", "", line, flags=re.IGNORECASE)
    line = re.sub(r"\([^()]*\)", lambda note: note[0].replace(",", ""), line)
    return split(re.sub(r"\s+(?=[(\[])", "", line.strip()))


def is_prose(line: str) -> bool:
    """Return whether a line is a sentence, which may mention columns but has no title for each."""
    is_delimited = bool(re.search(r"[,;|\t]", line))
    if is_delimited and not is_remark(line):
        return False
    if all(name and not isinstance(unit, str) for name, unit in map(meaning, fields_of(line))):
        return False
    signs = PROSE if is_delimited else PROSE | {"of", "the", "in"}
    return bool(signs & set(line.lower().lstrip("#%").split()))


def mentioned_order(path: Path, table: TextTable) -> list[str] | None:
    """Return the order of the columns, if a sentence mentions all of them in an unusual one."""
    usual = USUAL_COLUMNS.get(table.width, [])
    for number, line in reversed(table.preamble):
        words = re.findall(r"[^\W\d_]+", re.sub(r"\([^()]*\)", "", line.lower()))
        names = [COLUMNS.get(word) or COLUMNS.get(word.removesuffix("s")) for word in words
                 if word not in ("on", "i", "is", "unit", "units")]  # fmt: skip
        order = list(dict.fromkeys(name for name in names if name and name in usual))
        if not is_prose(line) or not usual or len(order) < len(usual):
            continue
        if order == usual:
            return None
        if usual == CAMERA_COLUMNS:
            return order
        # "Each neuron's times" need not be the order, but only a time can have fractions.
        has_fractions = [(column % 1).any() for column in table.values.T]
        if not any(has_fractions):
            raise FileFormatError(
                f"{path}, line {number}: it mentions the address before the time, and either "
                f"column could be the time. {NAME_THEM}"
            )
        return None if has_fractions[0] else order
    return None


def find_titles(preamble: Preamble) -> tuple[int, list[str]]:
    """Return the number and the fields of the last line that names a time and a place.

    If there is no such line, the number is 0.
    """
    for number, line in reversed(preamble):
        names = [meaning(title).name for title in fields_of(line)]
        if "time" in names and ({"address", "x"} & set(names)) and not is_prose(line):
            return number, fields_of(line)
    return 0, []


def remarked_unit(preamble: Preamble) -> tuple[int, float | None]:
    """Return the line's number and the unit, in ms, of a remark such as "times in seconds"."""
    for number, line in preamble:
        found = REMARKED_UNIT.search(line.lower())
        if found and found[1] in UNITS:
            return number, UNITS[found[1]]
        if is_prose(line) and (clause := TIME_CLAUSE.search(line.lower().replace("'s", ""))):
            for word in re.findall(r"[^\W_]+", clause[1]):
                if word in UNITS:
                    return number, UNITS[word]
    return 0, None


def require_known_unit(path: Path, preamble: Preamble) -> None:
    """Raise a FileFormatError if a sentence gives the times a unit that is not understood."""
    for number, line in preamble:
        found = BRACKETED_UNIT.search(line.lower()) if is_prose(line) else None
        if found and isinstance(meaning(f"time {found[1]}").unit, str):
            raise FileFormatError(
                f"{path}, line {number}: the time's unit {found[1]!r} is unknown. Use s, ms, us or "
                "ns, or give its length in ms as tick=."
            )


def require_whole(owner: object, name: str, values: Array, lines: Ints | None = None) -> None:
    """Raise a FileFormatError unless the column `name` has whole numbers within its range."""
    least, most = RANGES.get(name, (0, LARGEST_SIDE - 1))
    wrong = (values < least) | (values > np.float64(most))
    if values.dtype.kind == "f":
        wrong |= values != np.floor(values)
    if wrong.any():
        at = int(wrong.argmax())
        place = f"event {at}" if lines is None else f"line {lines[at]}"
        raise FileFormatError(
            f"{owner}, {place}: the {name} is {values[at]:g}, and must be a whole number from "
            f"{least} to {most}. If the columns are in another order, name them."
        )


def from_columns(
    owner: object, columns: dict[str, Array], sensor: Sensor | None, lines: Ints | None = None
) -> RawEvents:
    """Return the events in named columns. `lines` has each row's line number, for errors."""
    is_camera = columns.keys() >= set(CAMERA_COLUMNS)
    wanted = CAMERA_COLUMNS if is_camera else PLAIN_COLUMNS
    if not columns.keys() >= set(wanted):
        raise FileFormatError(f"{owner} has no column for the address or polarity. {NAME_THEM}")
    for name in wanted:
        if name != "time":
            require_whole(owner, name, columns[name], lines=lines)
    eyes = None
    if "eye" in columns:
        require_whole(owner, "eye", columns["eye"], lines=lines)
        eyes = columns["eye"].astype(np.uint8)
    ticks = np.array(columns["time"])
    if not is_camera:
        return RawEvents(ticks, columns["address"].astype(np.int64), eyes=eyes)
    x, y, on = columns["x"], columns["y"], columns["polarity"]
    return from_pixels(owner, ticks, x=x, y=y, on=on, sensor=sensor)._replace(eyes=eyes)


def check_plain_unit(path: Path, times: Array) -> None:
    """Warn if times without a unit are too large to be ms."""
    if times.size and times[0] > LATEST:
        warn_user(
            f"{path} gives no unit, so {times[0]:g} is taken as ms, though it looks like a date in "
            "us or ns. Give tick=, or a title such as 't (us)'."
        )


def check_camera_unit(path: Path, times: Array) -> None:
    """Warn that a camera's times are taken as ms, or refuse them if they cannot be ms.

    Cameras count in us, and their lists are in us or s far more often than in ms.
    """
    in_us = times[:1000] * 1000.0
    remedy = "Give tick=1000 for s, 1 for ms or 0.001 for us, or a title such as 't (s)'."
    if (np.abs(in_us - np.rint(in_us)) > 1e-4 + 1e-15 * np.abs(in_us)).any():
        raise FileFormatError(
            f"{path} has a camera's events with no unit, and as ms they would be finer than its "
            f"clock. They may be in seconds. {remedy}"
        )
    warn_user(f"{path} gives no unit, so its times are taken as ms. {remedy}")


def untitled_columns(path: Path, values: Array, has_unit: bool) -> dict[str, Array]:
    """Name the columns in the usual order, or raise if the numbers speak against that."""
    if (width := values.shape[1]) not in USUAL_COLUMNS:
        raise FileFormatError(
            f"{path} has {width} columns, which cannot be told apart. {NAME_THEM}"
        )
    rising = [
        bool((column[1:] >= column[:-1]).all() and column[-1:] > column[:1]) for column in values.T
    ]
    columns = dict(zip(USUAL_COLUMNS[width], values.T, strict=True))
    times = columns["time"]
    could_be_a_place = (times == np.floor(times.astype(float))).all()
    if could_be_a_place and any(rising) and (times[1:] < times[:-1]).any():
        raise FileFormatError(
            f"{path}: column {rising.index(True) + 1} rises and the first does not, so that may be "
            f"the time. {NAME_THEM}"
        )
    is_camera = "polarity" in columns and np.isin(columns["polarity"][:1000], (-1, 0, 1)).all()
    if is_camera and not has_unit:
        check_camera_unit(path, times)
    return columns


def require_no_titles(path: Path, preamble: Preamble, width: int) -> None:
    """Raise a FileFormatError if the last line has a word for each column, and so may name them."""
    if not preamble:
        return
    number, line = preamble[-1]
    fields = fields_of(line)
    is_partly_known = any(meaning(title).name for title in fields)
    if len(fields) == width and not is_prose(line) and (is_partly_known or not is_remark(line)):
        raise FileFormatError(
            f"{path}, line {number}: the titles {line[:60]!r} are not understood. Name the "
            "columns time and address, or time, x, y and polarity. Start a remark with #."
        )


def needed_columns(preamble: Preamble) -> list[bool]:
    """Return whether each title is understood; the other columns need not hold numbers."""
    _, titles = find_titles(preamble)
    return [bool(meaning(title).name) for title in titles]


def read_event_list(path: Path, sensor: Sensor | None, has_tick: bool) -> RawEvents:
    """Return the events of a text file. `has_tick` says that the user gave the times' unit."""
    table = read_table(path, needed_columns)
    number, titles = find_titles(table.preamble)
    require_no_spoilt_row(path, table, header_line=number, what="event")
    if not table.lines.size:
        if not titles:
            raise FileFormatError(f"{path} holds no events. Give a list of times and addresses.")
        return RawEvents(np.empty(0), np.empty(0, np.int64))
    if titles:
        return from_titled_table(path, table, sensor, has_tick=has_tick)
    return from_untitled_table(path, table, sensor, has_tick=has_tick)


def from_untitled_table(
    path: Path, table: TextTable, sensor: Sensor | None, has_tick: bool
) -> RawEvents:
    """Return the events of a table whose columns are in the usual order."""
    remark_line, remarked = remarked_unit(table.preamble)
    has_unit = has_tick or remarked is not None
    other_lines = [(number, line) for number, line in table.preamble if number != remark_line]
    require_no_titles(path, other_lines, table.width)
    if not has_unit:
        require_known_unit(path, table.preamble)
    values = table.values
    if order := mentioned_order(path, table):
        values = values[:, [order.index(name) for name in USUAL_COLUMNS[table.width]]]
    elif path.suffix == ".gdf" and table.width == 2:  # NEST 2 put the sender first
        values = values[:, ::-1]
    columns = untitled_columns(path, values, has_unit)
    if not has_unit:
        check_plain_unit(path, columns["time"])
    return from_columns(path, columns, sensor, lines=table.lines)._replace(tick=remarked or 1.0)


def from_titled_table(
    path: Path, table: TextTable, sensor: Sensor | None, has_tick: bool
) -> RawEvents:
    """Return the events of a table whose titles say what its columns hold."""
    number, titles = find_titles(table.preamble)
    meanings = [meaning(title) for title in titles]
    names = [name for name, _ in meanings if name]
    is_numbered = has_row_numbers(table, number, n_titles=len(titles))
    if (table.width != len(titles) and not is_numbered) or len(set(names)) < len(names):
        raise FileFormatError(
            f"{path} has {table.width} columns, which the titles on line {number} do not tell "
            f"apart. {NAME_THEM}"
        )
    if "sender" in titles and len(titles) > 2:
        raise FileFormatError(f"{path} has samples of {titles[-1]}. Give NEST's file of spikes.")
    unit = dict(meanings)["time"]
    if size := FAERY_TITLES.fullmatch(",".join(titles)):
        unit, sensor = MICROSECOND, sensor or (int(size[1]), int(size[2]))
    if isinstance(unit, str) and not has_tick:
        raise FileFormatError(
            f"{path}, line {number}: the time's unit {unit!r} is unknown. Use s, ms, us or ns, or "
            "give its length in ms as tick=."
        )
    if is_numbered:  # the table has then kept every column, and not only those that are needed
        columns = {name: table.values[:, k] for k, (name, _) in enumerate(meanings, 1) if name}
    else:
        columns = dict(zip(names, table.values.T, strict=True))
    found = from_columns(path, columns, sensor, lines=table.lines)
    _, remarked = remarked_unit(table.preamble)
    if unit is None and remarked is None and not has_tick:
        if found.sensor:
            check_camera_unit(path, found.ticks)
        else:
            check_plain_unit(path, found.ticks)
    if others := [title for title in titles if not meaning(title).name]:
        warn_user(
            f"{path}: the columns {others} are not read, and all rows count alike. If one tells "
            "recordings apart, split the file by it."
        )
    return found._replace(tick=unit if isinstance(unit, float) else remarked or 1.0)
