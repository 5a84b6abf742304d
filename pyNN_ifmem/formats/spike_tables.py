"""Tables of spikes that name each row's population: this package's own, and SONATA's."""

import csv
import io
from array import array
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from ..exceptions import FileFormatError
from .event_lists import require_whole
from .event_streams import RawEvents, Wanted, end_to_end
from .text_tables import is_remark, read_text, split

# The titles of the time, which is in ms, and of the cell; and then the others.
OURS = "time (ms)", "index", "population", "segment", "variable", "value", "unit"
SONATA = "timestamps", "node_ids", "population"
LATEST_TITLES = 20  # lines that may stand above the titles


def lines_of(path: Path) -> Generator[str, None, None]:
    for text in read_text(path):
        yield from io.StringIO(text)


def find_layout(path: Path) -> tuple[int, tuple[str, ...]] | None:
    """Return the number of the line of titles, and OURS or SONATA; or None for other text."""
    with closing(lines_of(path)) as lines:
        for number, line in zip(range(1, LATEST_TITLES + 2), lines, strict=False):
            titles = set(split(line.strip().lower()))
            for layout in (OURS, SONATA):
                if titles == set(layout):
                    return number, layout
    return None


def rows_of(path: Path, title_line: int) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield the number of each line below the titles, and its fields by their titles."""
    lines = lines_of(path)
    header = [next(lines) for _ in range(title_line)][-1].lower()
    separator = next((s for s in ";\t|," if s in header), " ")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    titles = [x.strip() for x in next(csv.reader([header], reader.dialect))]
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


def read_spike_table(
    path: Path, title_line: int, layout: tuple[str, ...], wanted: Wanted
) -> RawEvents:
    """Return one population's spikes. Segments count as samples, and other rows are skipped."""
    by_population: dict[str, array[float]] = {}  # time, cell, segment and line of each spike
    n_skipped = 0
    for number, row in rows_of(path, title_line):
        try:
            if layout is OURS and row["variable"] != "spikes":
                float(row["value"].replace(",", "."))
                n_skipped += 1
                continue
            time, cell = float(row[layout[0]].replace(",", ".")), float(row[layout[1]])
            spike = time, cell, int(row.get("segment", 0)), number
            by_population.setdefault(row["population"], array("d")).extend(spike)
        except (KeyError, ValueError):
            raise FileFormatError(
                f"{path}, line {number}: a value is missing, or is no number. Correct or remove it."
            ) from None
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
