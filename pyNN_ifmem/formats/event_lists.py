"""Events as a table of text: time and address, or time, x, y and polarity."""

import re
from pathlib import Path

import numpy as np

from ..exceptions import FileFormatError
from .aedat import Recording, davis_addresses
from .text_tables import NUMBER, read_table, split

UNITS = {"s": 1e3, "sec": 1e3, "seconds": 1e3, "ms": 1.0, "us": 1e-3, "μs": 1e-3, "ns": 1e-6}
COLUMNS = {
    **dict.fromkeys(("t", "ts", "time", "times", "timestamp", "timestamps"), "time"),
    **dict.fromkeys(("address", "addresses", "addr", "id", "neuron", "cell", "index"), "address"),
    **dict.fromkeys(("p", "pol", "polarity", "on"), "polarity"),
    **{name: name for name in "xy"},
}
DEFAULTS = {2: ["time", "address"], 4: ["time", "x", "y", "polarity"]}


def titles(preamble: list[tuple[int, str]]) -> tuple[list[str], float]:
    """What the last line before the numbers calls the columns, and its unit of time in ms."""
    for _, line in reversed(preamble):
        line = re.sub(r"\s+(?=[(\[])", "", line.lstrip("#").strip().lower())
        names, tick = [], 1.0
        for title in split(line):
            words = re.findall(r"[^\W\d_]+", title)
            names.append(next((COLUMNS[word] for word in words if word in COLUMNS), ""))
            if names[-1] == "time":
                tick = next((UNITS[word] for word in words if word in UNITS), tick)
        if "time" in names and ({"address", "x"} & set(names)):
            return names, tick
    return [], 1.0


def read_event_list(path: Path) -> Recording:
    table = read_table(path, lambda preamble: [bool(name) for name in titles(preamble)[0]])
    names, tick = titles(table.preamble)
    for number, line in table.preamble:
        fields = [] if line.startswith("#") else split(line)
        is_spoilt = any(NUMBER.fullmatch(field) for field in fields)
        if is_spoilt and len(fields) <= max(table.values.shape[1], len(names), 2) + 1:
            raise FileFormatError(
                f"{path}, line {number}: {line!r} is not a whole event. Give it a number in every "
                "column, or start it with # if it is a remark."
            )
    if not table.values.size:
        if not names:
            raise FileFormatError(f"{path} holds no events. Give a list of times and addresses.")
        return Recording(np.empty(0), np.empty(0, np.int64), tick)
    width, first = table.values.shape[1], table.values[:, 0]
    if not names and width == 2 and (first == np.floor(first)).all():
        is_sorted = [(np.diff(column) >= 0).all() for column in table.values.T]
        if is_sorted[1] and not is_sorted[0]:
            raise FileFormatError(
                f"{path}: only its second column rises, so that may be the time. Add a first line "
                "of 'address time' or 'time address'."
            )
    columns = dict(zip(names or DEFAULTS.get(width, []), table.values.T, strict=False))
    wanted = DEFAULTS[2] if "address" in columns else DEFAULTS[4]
    if (names and len(names) != width) or not columns.keys() >= set(wanted):
        raise FileFormatError(
            f"{path} has {width} columns, which cannot be told apart. Give it a first line that "
            "names each: time and address, or time, x, y and polarity."
        )
    for name in wanted[1:]:
        least, most = {"address": (0, 2**32 - 1), "polarity": (-1, 1), "x": (0, 1023)}.get(
            name, (0, 1023)
        )
        values = columns[name]
        if (wrong := (values != np.floor(values)) | (values < least) | (values > most)).any():
            raise FileFormatError(
                f"{path}, line {table.lines[wrong][0]}: the {name} is {values[wrong][0]:g}, and "
                f"must be a whole number from {least} to {most}. If the columns are in another "
                "order, name them in a first line."
            )
    if "address" in columns:
        return Recording(columns["time"], columns["address"].astype(np.int64), tick)
    x, y = columns["x"], columns["y"]
    sensor = int(x.max()) + 1, int(y.max()) + 1
    return Recording(columns["time"], davis_addresses(x, y, columns["polarity"] > 0), tick, sensor)
