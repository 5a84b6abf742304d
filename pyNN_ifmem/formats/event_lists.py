"""Events as a table: time and address, or time, x, y and polarity."""

import re
import warnings
from pathlib import Path

import numpy as np

from .._util.arrays import Array, Ints
from ..exceptions import FileFormatError
from .event_streams import LARGEST_SIDE, RawEvents, Sensor, from_pixels
from .text_tables import Preamble, is_remark, read_table, require_no_spoilt_row, split

UNITS = {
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
    **{name: name for name in ("x", "y", "eye")},
}
FILLERS = {"spike", "spikes", "event", "events", "stamp", "of", "in", "the", "abs", "absolute"}
DEFAULTS = {2: ["time", "address"], 4: ["time", "x", "y", "polarity"]}
RANGES = {"address": (0, 2**32 - 1), "polarity": (-1, 1), "eye": (0, 1)}
REMARKED_UNIT = re.compile(r"\b(?:time\w*\b.{0,12}?\bin\b|units?\s*[:=])\s*(\w+)")
LATEST = 1e14  # ms; 3000 years
NAME_THEM = "Give it a first line that names each: time and address, or time, x, y and polarity."


def meaning(title: str) -> tuple[str, float | str | None]:
    """What a column holds. For a time also its unit: in ms, or the word that is not understood."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title).lower())
    names = [COLUMNS[word] for word in words if word in COLUMNS]
    if "time" not in names:
        return next((name for name in names if name != "address"), "address" * bool(names)), None
    rest = [word for word in words if word not in COLUMNS and word not in FILLERS]
    rest += re.findall(r"\d[\d.]*", title)  # as in "time (0.1 ms)"
    if len(rest) == 1 and rest[0] in UNITS:
        return "time", UNITS[rest[0]]
    return "time", " ".join(rest) or None


def fields_of(line: str) -> list[str]:
    line = re.sub(r"^[#%\s]*(columns\s*[:=]\s*)?", "", line, flags=re.IGNORECASE)
    return split(re.sub(r"\s+(?=[(\[])", "", line.strip()))


def find_titles(preamble: Preamble) -> tuple[int, list[str]]:
    """The last line before the numbers that names a time and a place, and its fields."""
    for number, line in reversed(preamble):
        names = [meaning(title)[0] for title in fields_of(line)]
        if "time" in names and ({"address", "x"} & set(names)):
            return number, fields_of(line)
    return 0, []


def remarked_unit(preamble: Preamble) -> tuple[int, float | None]:
    """That of a remark such as "times in seconds" or "unit: us", after the number of its line."""
    for number, line in preamble:
        found = REMARKED_UNIT.search(line.lower())
        if found and found[1] in UNITS:
            return number, UNITS[found[1]]
    return 0, None


def require_whole(owner: object, name: str, values: Array, lines: Ints | None = None) -> None:
    least, most = RANGES.get(name, (0, LARGEST_SIDE - 1))
    wrong = (values < least) | (values > np.float64(most))
    if (wrong := wrong | (values != np.floor(values)) if values.dtype.kind == "f" else wrong).any():
        at = int(wrong.argmax())
        raise FileFormatError(
            f"{owner}, {f'event {at}' if lines is None else f'line {lines[at]}'}: the {name} is "
            f"{values[at]:g}, and must be a whole number from {least} to {most}. If the columns "
            "are in another order, name them."
        )


def from_columns(
    owner: object, columns: dict[str, Array], sensor: Sensor | None, lines: Ints | None = None
) -> RawEvents:
    wanted = DEFAULTS[4] if columns.keys() >= set(DEFAULTS[4]) else DEFAULTS[2]
    if not columns.keys() >= set(wanted):
        raise FileFormatError(
            f"{owner} has no column for the {wanted[-1]} or polarity. {NAME_THEM}"
        )
    for name in wanted[1:] + ["eye"] * ("eye" in columns):
        require_whole(owner, name, columns[name], lines)
    ticks = np.array(columns["time"])
    eyes = columns["eye"].astype(np.uint8) if "eye" in columns else None
    if "address" in wanted:
        return RawEvents(ticks, columns["address"].astype(np.int64), eyes=eyes)
    found = from_pixels(owner, ticks, columns["x"], columns["y"], columns["polarity"], sensor)
    return found._replace(eyes=eyes)


def check_plain_unit(path: Path, times: Array) -> None:
    if times.size and times[0] > LATEST:
        warnings.warn(
            f"{path} gives no unit, so {times[0]:g} is taken as ms, though it looks like a date in "
            "us or ns. Give tick=, or a title such as 't (us)'.",
            stacklevel=5,
        )


def check_camera_unit(path: Path, times: Array) -> None:
    """Cameras count in us, and their lists are in us or s far more often than in ms."""
    in_us = times[:1000] * 1000.0
    remedy = "Give tick=1000 for s, 1 for ms or 0.001 for us, or a title such as 't (s)'."
    if (np.abs(in_us - np.rint(in_us)) > 1e-4 + 1e-15 * np.abs(in_us)).any():
        raise FileFormatError(
            f"{path} has a camera's events with no unit, and as ms they would be finer than its "
            f"clock. They may be in seconds. {remedy}"
        )
    warnings.warn(f"{path} gives no unit, so its times are taken as ms. {remedy}", stacklevel=6)


def untitled(path: Path, values: Array, has_tick: bool) -> dict[str, Array]:
    """The usual order, unless the numbers speak against it."""
    if (width := values.shape[1]) not in DEFAULTS:
        raise FileFormatError(
            f"{path} has {width} columns, which cannot be told apart. {NAME_THEM}"
        )
    rising = [
        bool((column[1:] >= column[:-1]).all() and column[-1:] > column[:1]) for column in values.T
    ]
    could_be_a_place = (values[:, 0] == np.floor(values[:, 0].astype(float))).all()
    if could_be_a_place and any(rising) and (values[1:, 0] < values[:-1, 0]).any():
        raise FileFormatError(
            f"{path}: column {rising.index(True) + 1} rises and the first does not, so that may be "
            f"the time. {NAME_THEM}"
        )
    if width == 4 and not has_tick and np.isin(values[:1000, 3], (-1, 0, 1)).all():
        check_camera_unit(path, values[:, 0])
    return dict(zip(DEFAULTS[width], values.T, strict=True))


def require_no_titles(path: Path, preamble: Preamble, width: int) -> None:
    """A line that has a word for each column must not be ignored."""
    for number, line in preamble[-1:]:
        fields = fields_of(line)
        is_partly_known = any(meaning(title)[0] for title in fields)
        if len(fields) == width and (is_partly_known or not is_remark(line)):
            raise FileFormatError(
                f"{path}, line {number}: the titles {line[:60]!r} are not understood. Name the "
                "columns time and address, or time, x, y and polarity. Start a remark with #."
            )


def read_event_list(path: Path, sensor: Sensor | None, has_tick: bool) -> RawEvents:
    table = read_table(path, lambda lines: [bool(meaning(t)[0]) for t in find_titles(lines)[1]])
    number, titles = find_titles(table.preamble)
    require_no_spoilt_row(path, table, number, "event")
    if not table.lines.size and not titles:
        raise FileFormatError(f"{path} holds no events. Give a list of times and addresses.")
    remark, remarked = remarked_unit(table.preamble)
    has_unit = has_tick or remarked is not None
    if not titles:
        require_no_titles(path, [x for x in table.preamble if x[0] != remark], table.width)
        is_nests = path.suffix == ".gdf" and table.width == 2  # NEST 2 put the sender first
        columns = untitled(path, table.values[:, ::-1] if is_nests else table.values, has_unit)
        if not has_unit:
            check_plain_unit(path, columns["time"])
        return from_columns(path, columns, sensor, table.lines)._replace(tick=remarked or 1.0)
    if not table.lines.size:
        return RawEvents(np.empty(0), np.empty(0, np.int64))
    known = [meaning(title) for title in titles if meaning(title)[0]]
    names = [name for name, _ in known]
    # pandas and R put a row's number first, under no name.
    n_unnamed = table.width - len(titles)
    is_numbered = n_unnamed == 1 and re.match(r'("")?[,;\t]', dict(table.preamble)[number])
    if (n_unnamed and not is_numbered) or len(set(names)) < len(names):
        raise FileFormatError(
            f"{path} has {table.width} columns, which the titles on line {number} do not tell "
            f"apart. {NAME_THEM}"
        )
    if "sender" in titles and len(titles) > 2:
        raise FileFormatError(f"{path} has samples of {titles[-1]}. Give NEST's file of spikes.")
    if isinstance(unit := dict(known)["time"], str) and not has_tick:
        raise FileFormatError(
            f"{path}, line {number}: the time's unit {unit!r} is unknown. Use s, ms, us or ns, or "
            "give its length in ms as tick=."
        )
    at = [1 + k for k, title in enumerate(titles) if meaning(title)[0]] if is_numbered else None
    values = [table.values[:, k] for k in at or range(len(names))]
    found = from_columns(path, dict(zip(names, values, strict=True)), sensor, table.lines)
    if unit is None and not has_unit:
        (check_camera_unit if found.sensor else check_plain_unit)(path, found.ticks)
    if others := [title for title in titles if not meaning(title)[0]]:
        warnings.warn(
            f"{path}: the columns {others} are not read, and all rows count alike. If one tells "
            "recordings apart, split the file by it.",
            stacklevel=4,
        )
    return found._replace(tick=unit if isinstance(unit, float) else remarked or 1.0)
