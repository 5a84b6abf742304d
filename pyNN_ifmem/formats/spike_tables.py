"""Tables of spikes that name each row's population: this package's own, and SONATA's."""

import csv
import io
from array import array
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from ..exceptions import FileFormatError, warn_user
from .event_lists import require_whole
from .event_streams import RawEvents, Wanted, end_to_end
from .text_tables import GROUPED, NUMBER, is_remark, read_text, split

# The titles of the time, which is in ms, and of the cell; and then the others.
OURS = "time (ms)", "index", "population", "segment", "variable", "value", "unit"
SONATA = "timestamps", "node_ids", "population"
LATEST_TITLES = 20  # lines that may stand above the titles


def lines_of(path: Path) -> Generator[str, None, None]:
    for text in read_text(path):
        yield from io.StringIO(text)


def plain_title(title: str) -> str:
    """Return a title as the layouts spell it, as "node_ids" for "Node IDs"."""
    title = title.strip().lower()
    return "node_ids" if title == "node ids" else title


def find_layout(path: Path) -> tuple[int, tuple[str, ...]] | None:
    """Return the number of the line of titles, and OURS or SONATA; or None for other text."""
    with closing(lines_of(path)) as lines:
        for number, line in zip(range(1, LATEST_TITLES + 2), lines, strict=False):
            titles = set(map(plain_title, split(line.strip())))
            for layout in (OURS, SONATA):
                if titles >= set(layout):
                    return number, layout
    return None


def rows_of(path: Path, title_line: int) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield the number of each line below the titles, and its fields by their titles."""
    lines = lines_of(path)
    header = [next(lines) for _ in range(title_line)][-1].lower()
    separator = next((s for s in ";\t|," if s in header), " ")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    titles = [plain_title(x) for x in next(csv.reader([header], reader.dialect))]
    if others := [title for title in titles if title and title not in OURS + SONATA]:
        warn_user(
            f"{path}: the columns {others} are not read, and all rows count alike. If one tells "
            "recordings apart, split the file by it."
        )
    try:
        for fields in reader:
            fields = [field.strip() for field in fields]
            is_labelled = titles[0] == "population"  # and a label may begin with any sign
            if any(fields) and (is_labelled or not is_remark(fields[0])):
                if any(fields[len(titles) :]):
                    raise csv.Error("it has more values than there are titles")
                yield title_line + reader.line_num, dict(zip(titles, fields, strict=False))
    except csv.Error as error:
        raise FileFormatError(
            f"{path}, line {title_line + reader.line_num}: {error}. Correct or remove it."
        ) from None


def number_in(path: Path, line: int, row: dict[str, str], title: str) -> float:
    """Return the number under a title. Only a time may have a decimal comma."""
    field = row.get(title, "")
    if not NUMBER.fullmatch(field) or ("," in field and title not in (OURS[0], SONATA[0])):
        raise FileFormatError(
            f"{path}, line {line}: under {title!r} is {field[:60]!r}, which is no plain number. "
            "Write numbers like 1234.5, without units or thousands separators."
        )
    return float(field.replace(",", "."))


def require_clear_commas(path: Path, comma: tuple[int, str] | None, marks: set[str]) -> None:
    """Raise a FileFormatError if the commas in the times could as well separate thousands.

    `comma` is the line and the text of the first time that has one, and `marks` are all that
    decimal_mark() gave.
    """
    if comma and ("." in marks or "," not in marks):
        raise FileFormatError(
            f"{path}, line {comma[0]}: the comma in {comma[1]!r} could mark decimals or "
            "thousands. Use a decimal point, and no thousands separator."
        )


def is_spike_or_sample(row: dict[str, str]) -> bool:
    """Return whether a row of our own is a spike, or else has a variable and a value."""
    return row.get("variable") == "spikes" or bool(row.get("variable") and row.get("value"))


def decimal_mark(field: str) -> str:
    """Return the sign that is surely a number's decimal mark, or "" if there is none."""
    if "," in field and not GROUPED.fullmatch(field):
        return ","
    return "." if "." in field else ""


def read_spike_table(
    path: Path, title_line: int, layout: tuple[str, ...], wanted: Wanted
) -> RawEvents:
    """Return one population's spikes. Segments count as samples, and other rows are skipped."""
    by_population: dict[str, array[float]] = {}  # time, cell, segment and line of each spike
    n_skipped = 0
    first_comma: tuple[int, str] | None = None
    marks: set[str] = set()
    for number, row in rows_of(path, title_line):
        time, text = number_in(path, number, row, layout[0]), row[layout[0]]
        marks.add(decimal_mark(text))
        if "," in text:
            first_comma = first_comma or (number, text)
        if "population" not in row or (layout is OURS and not is_spike_or_sample(row)):
            raise FileFormatError(
                f"{path}, line {number}: it is neither a whole spike nor a whole sample. Correct "
                "or remove it."
            )
        if layout is OURS and row["variable"] != "spikes":
            n_skipped += 1
            continue
        segment = number_in(path, number, row, "segment") if layout is OURS else 0
        spike = time, number_in(path, number, row, layout[1]), segment, number
        by_population.setdefault(row["population"], array("d")).extend(spike)
    require_clear_commas(path, first_comma, marks)
    if n_skipped and not by_population:
        raise FileFormatError(f"{path} has {n_skipped} samples and no spikes. Record 'spikes'.")
    name = wanted.choose_population(path, list(by_population))
    times, cells, segments, lines = np.reshape(by_population.get(name, []), (-1, 4)).T
    require_whole(path, "address", cells, lines=lines.astype(np.int64))
    require_whole(path, "segment", segments, lines=lines.astype(np.int64))
    if wanted.sample is None and np.unique(segments).size <= 1:
        return RawEvents(times.copy(), cells.astype(np.int64), tick=1.0, n_skipped=n_skipped)
    count = int(segments.max(initial=0)) + 1
    parts = [segments == k for k in range(count)[wanted.choose_samples(path, count)]]
    found = end_to_end(
        path, [times[at] for at in parts], [cells[at] for at in parts], tick=wanted.tick or 1.0
    )
    return found._replace(n_skipped=n_skipped)
