"""Tables of numbers in text files, as people, Windows and spreadsheets save them."""

import codecs
import csv
import math
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import compress
from os import PathLike

import numpy as np

from .._util.arrays import Floats, Ints
from ..exceptions import FileFormatError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
NUMBER = re.compile(r"[+-]?(\d+(?:[.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
# Could be a thousands separator as well as a decimal comma.
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # but not a spreadsheet's #REF! or #N/A
SEPARATORS = (";", "\t", "|", ",")
NOT_PLAIN = re.compile(r"[^0-9.eE+\- \t\n,;]")
NO_VALUE = re.compile(r"#[A-Z/0]+[!?]|#N/A|[+-]?(nan|inf)|n/?a|null|none", re.IGNORECASE)
PORTION = 1 << 18  # characters that are read at a time
LONGEST_PREAMBLE = 10_000  # lines

Preamble = list[tuple[int, str]]  # the lines before the numbers, with their line numbers


@dataclass
class TextTable:
    preamble: Preamble
    width: int
    values: Floats  # of the columns that are needed
    lines: Ints  # the line number of each row


def portions(path: str | PathLike[str]) -> Iterator[str]:
    """The file's text, some whole lines at a time."""
    with open(path, "rb") as raw:
        start = raw.read(200)
    encoding = next((name for mark, name in MARKS if start.startswith(mark)), None)
    if encoding is None and b"\0" in start:
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    errors = "strict" if encoding else "surrogateescape"
    with open(path, encoding=encoding or "utf-8", errors=errors) as file:
        try:
            while text := file.read(PORTION) + file.readline():
                yield (text if text.isascii() else plain_text(text)).rstrip("\x1a")
        except UnicodeError as error:
            raise FileFormatError(f"{path} is not a text file, or is cut short: {error}.") from None


def plain_text(text: str) -> str:
    if re.search("[\udc80-\udcff]", text):  # numbers are the same in every legacy code page
        text = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\ufeff\u200b]", "", text)


def split(line: str) -> list[str]:
    """The fields of a line, without quotes, padding or empty fields at either end."""
    unquoted = re.sub(r'"[^"]*"', '""', line)
    separator = next((s for s in SEPARATORS if s in unquoted), None)
    if separator == "," and re.search(r"[^\s,]\s+[^\s,]", unquoted.strip()):
        words = unquoted.split()
        separator = None if all(NUMBER.fullmatch(word) for word in words) else ","
    if separator is None:
        return [word.strip("\"'") for word in line.split()]
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # no text at all, which the caller will find to be no number
        return [line]
    fields = [field.strip().strip("'") for field in fields]
    if separator == "\t" and all(NUMBER.fullmatch(w) for f in fields for w in f.split()):
        fields = [word for field in fields for word in field.split() or [""]]
    while fields and not fields[-1]:
        fields.pop()
    while fields and not fields[0]:
        fields.pop(0)
    return fields


def is_remark(line: str) -> bool:
    return line.startswith("%") or bool(COMMENT.match(line))


class TableReader:
    """Keeps nothing of the text but the preamble, so that memory goes to the numbers alone."""

    def __init__(self, path: object, needed: Callable[[Preamble], list[bool]]):
        self.path, self.needed = path, needed
        self.preamble: Preamble = []
        self.values, self.lines = array("d"), array("q")
        self.n_read = self.width = self.first_line = 0
        self.columns: list[int] = []
        self.first_comma: tuple[int, str] | None = None
        self.has_points, self.commas_could_group = False, True
        self.begins_by_counting = False

    def take(self, text: str) -> None:
        lines = text.removesuffix("\n").split("\n")
        if not (self.width and self._take_plain(text, lines)):
            self._take_carefully(lines)
        self.n_read += len(lines)

    def _take_plain(self, text: str, lines: list[str]) -> bool:
        """The quick way, for lines that hold a row of ordinary numbers each."""
        if NOT_PLAIN.search(text) or not text.strip():
            return False
        separator = next((s for s in ";," if s in text), None)
        try:
            values = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return False
        if values.shape != (len(lines), self.width) or not np.isfinite(values).all():
            return False
        if separator == "," and "\t" in text:
            return False
        self.has_points |= "." in text
        self.values.frombytes(values[:, self.columns].tobytes())
        self.lines.frombytes((self.n_read + 1 + np.arange(len(lines), dtype=np.int64)).tobytes())
        return True

    def _take_carefully(self, lines: list[str]) -> None:
        for number, line in enumerate(lines, self.n_read + 1):
            content = "" if line.startswith("%") else COMMENT.sub("", line) if "#" in line else line
            fields = content.split()
            if not all(map(str.isdigit, fields[:2])) or "," in content or "\t\t" in content:
                fields = split(content.strip(" "))
            if fields and (self.width or is_row(fields) or self._follows_titles(fields)):
                self._take_row(number, fields)
            elif not self.width and line.strip():
                self.preamble.append((number, line.strip(" ")))
                if len(self.preamble) > LONGEST_PREAMBLE:
                    raise FileFormatError(
                        f"{self.path} has no row of numbers in its first {number} lines. Give a "
                        "table of numbers."
                    )

    def _follows_titles(self, fields: list[str]) -> bool:
        """Whether it has numbers where they are needed, whatever its other columns hold."""
        needed = self.needed(self.preamble[-3:]) if any(map(NUMBER.fullmatch, fields)) else []
        return len(needed) == len(fields) and all(map(NUMBER.fullmatch, compress(fields, needed)))

    def _take_row(self, number: int, fields: list[str]) -> None:
        if not self.width:
            self.width, self.first_line = len(fields), number
            needed = self.needed(self.preamble)
            self.columns = [k for k in range(self.width) if len(needed) != self.width or needed[k]]
            self.begins_by_counting = fields == [str(k) for k in range(self.width)]
        elif self.begins_by_counting and len(self.lines) == 1 and all("." in f for f in fields):
            raise FileFormatError(
                f"{self.path}, line {self.first_line}: it seems to number the columns, as pandas "
                "does. Give them names or remove the line; if it is data, write 0.0 for its 0."
            )
        if len(fields) != self.width:
            raise FileFormatError(
                f"{self.path}, line {number}: it has {len(fields)} values, and line "
                f"{self.first_line} has {self.width}. Give every row the same columns, and start "
                "remarks with #."
            )
        for field in map(fields.__getitem__, self.columns):
            value = float(field.replace(",", ".")) if NUMBER.fullmatch(field) else math.nan
            if not math.isfinite(value):
                raise FileFormatError(
                    f"{self.path}, line {number}: {field[:60]!r} is not a finite number. Write "
                    "numbers like 1234.5, without units or thousands separators, and start remarks "
                    "with #."
                )
            if "," in field:
                self.first_comma = self.first_comma or (number, field)
                self.commas_could_group &= bool(GROUPED.fullmatch(field))
            self.has_points |= "." in field
            self.values.append(value)
        self.lines.append(number)

    def table(self) -> TextTable:
        if self.first_comma and (self.has_points or self.commas_could_group):
            number, field = self.first_comma
            raise FileFormatError(
                f"{self.path}, line {number}: the comma in {field!r} could mark decimals or "
                "thousands. Use a decimal point, and no thousands separator."
            )
        values = np.asarray(self.values).reshape(len(self.lines), len(self.columns))
        return TextTable(self.preamble, self.width, values, np.asarray(self.lines))


def read_table(
    path: str | PathLike[str], needed: Callable[[Preamble], list[bool]] = lambda _: []
) -> TextTable:
    """Everything from the first line of numbers on must be numbers.

    `needed` may tell from the preamble which columns matter; the others are left out.
    """
    reader = TableReader(path, needed)
    for text in portions(path):
        reader.take(text)
    return reader.table()


def require_no_spoilt_row(path: object, table: TextTable, header: int, what: str) -> None:
    """A first row with bad values must not pass for a title. `header` is a line's number, or 0."""
    for number, line in table.preamble:
        if number > header and not is_remark(line) and (fields := split(line)):
            has_value = any(NUMBER.fullmatch(f) or NO_VALUE.fullmatch(f) for f in fields)
            if header or (has_value and len(fields) <= max(table.width, 2)):
                raise FileFormatError(
                    f"{path}, line {number}: {line[:60]!r} is not a whole {what}. Give it a number "
                    "in every column, or start it with # if it is a remark."
                )


def is_row(fields: list[str]) -> bool:
    """Whether these are numbers, perhaps with a bad value among them, rather than a title."""
    numeric = [bool(NUMBER.fullmatch(field)) for field in fields]
    return numeric[:2] == [True, True] or (len(fields) > 2 and 3 * sum(numeric) >= 2 * len(fields))
