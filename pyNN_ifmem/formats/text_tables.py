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

BYTE_ORDER_MARKS = (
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
CHUNK = 1 << 18  # characters that are read at a time
LONGEST_PREAMBLE = 10_000  # lines

Preamble = list[tuple[int, str]]  # the lines before the numbers, with their line numbers


@dataclass
class TextTable:
    """The numbers of a text file, and the lines before them."""

    preamble: Preamble
    width: int  # how many columns the file has
    values: Floats  # of the columns that are needed
    lines: Ints  # the line number of each row


def read_text(path: str | PathLike[str]) -> Iterator[str]:
    """Yield a file's text, some whole lines at a time, whatever its encoding."""
    with open(path, "rb") as raw:
        start = raw.read(200)
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if start.startswith(mark)), None)
    if encoding is None and b"\0" in start:
        # The zero byte of an ASCII character shows the byte order.
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    errors = "strict" if encoding else "surrogateescape"
    with open(path, encoding=encoding or "utf-8", errors=errors) as file:
        try:
            while text := file.read(CHUNK) + file.readline():
                yield (text if text.isascii() else plain_text(text)).rstrip("\x1a")
        except UnicodeError as error:
            raise FileFormatError(f"{path} is not a text file, or is cut short: {error}.") from None


def plain_text(text: str) -> str:
    """Return the text with plain forms of digits, signs and spaces, and no invisible marks."""
    if re.search("[\udc80-\udcff]", text):  # numbers are the same in every legacy code page
        text = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\ufeff\u200b]", "", text)


def split(line: str) -> list[str]:
    """Return the fields of a line, without quotes, padding or empty fields at either end."""
    unquoted = re.sub(r'"[^"]*"', '""', line)
    separator = next((s for s in SEPARATORS if s in unquoted), None)
    if separator == "," and re.search(r"[^\s,]\s+[^\s,]", unquoted.strip()):
        words = unquoted.split()  # as in "1,5 2,5", the commas may mark decimals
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


def without_remark(line: str) -> str:
    if line.startswith("%"):
        return ""
    return COMMENT.sub("", line) if "#" in line else line


class TableReader:
    """Builds a TextTable from pieces of text, of which it keeps only the numbers and preamble."""

    def __init__(self, path: object, needed: Callable[[Preamble], list[bool]]):
        self.path = path
        self.needed = needed
        self.preamble: Preamble = []
        self.values = array("d")
        self.lines = array("q")
        self.n_read = 0  # lines
        # What the first row shows; the width is 0 until there is one.
        self.width = 0
        self.first_line = 0
        self.columns: list[int] = []  # those that are kept
        self.begins_by_counting = False
        # What tells a decimal comma from a thousands separator.
        self.first_comma: tuple[int, str] | None = None  # the line's number, and the field
        self.has_points = False
        self.commas_could_group = True

    def take(self, text: str) -> None:
        """Read some whole lines."""
        lines = text.removesuffix("\n").split("\n")
        plain = self._parse_plain(text, lines) if self.width else None
        if plain is None:
            self._take_lines(lines)
        else:
            self.has_points |= "." in text
            self.values.frombytes(plain[:, self.columns].tobytes())
            numbers = self.n_read + 1 + np.arange(len(lines), dtype=np.int64)
            self.lines.frombytes(numbers.tobytes())
        self.n_read += len(lines)

    def _parse_plain(self, text: str, lines: list[str]) -> Floats | None:
        """Return the values quickly if each line is a row of ordinary numbers, or else None."""
        if NOT_PLAIN.search(text) or not text.strip():
            return None
        separator = next((s for s in ";," if s in text), None)
        if separator == "," and "\t" in text:  # the commas may mark decimals
            return None
        try:
            values = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return None
        is_complete = values.shape == (len(lines), self.width) and np.isfinite(values).all()
        return values if is_complete else None

    def _take_lines(self, lines: list[str]) -> None:
        """Read the lines one by one, into the preamble or as rows."""
        for number, line in enumerate(lines, self.n_read + 1):
            content = without_remark(line)
            fields = content.split()  # enough for most lines, and much faster than split()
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
        """Return whether a line has numbers where the titles need them, whatever else it has."""
        if not any(map(NUMBER.fullmatch, fields)):
            return False
        needed = self.needed(self.preamble[-3:])
        return len(needed) == len(fields) and all(map(NUMBER.fullmatch, compress(fields, needed)))

    def _take_row(self, number: int, fields: list[str]) -> None:
        """Add the row on the line `number`. The first row decides the columns."""
        if not self.width:
            self.width = len(fields)
            self.first_line = number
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
        for column in self.columns:
            field = fields[column]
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
        """Return what has been read, or raise if its commas are ambiguous."""
        if self.first_comma and (self.has_points or self.commas_could_group):
            number, field = self.first_comma
            raise FileFormatError(
                f"{self.path}, line {number}: the comma in {field!r} could mark decimals or "
                "thousands. Use a decimal point, and no thousands separator."
            )
        values = np.asarray(self.values).reshape(len(self.lines), len(self.columns))
        return TextTable(self.preamble, self.width, values, lines=np.asarray(self.lines))


def read_table(
    path: str | PathLike[str], needed: Callable[[Preamble], list[bool]] = lambda _: []
) -> TextTable:
    """Return a file's table. Everything from the first line of numbers on must be numbers.

    `needed` may tell from the preamble which columns matter; the others are left out.
    """
    reader = TableReader(path, needed)
    for text in read_text(path):
        reader.take(text)
    return reader.table()


def has_row_numbers(table: TextTable, header_line: int, n_titles: int) -> bool:
    """Return whether a first column without a title numbers the rows, as from pandas or R."""
    header = dict(table.preamble)[header_line]
    return table.width == n_titles + 1 and bool(re.match(r'("")?[,;\t]', header))


def require_no_spoilt_row(path: object, table: TextTable, header_line: int, what: str) -> None:
    """Raise a FileFormatError if a first row with bad values has passed for a title.

    `header_line` is the number of the line of titles, or 0. `what` names the thing in a row.
    """
    for number, line in table.preamble:
        if number > header_line and not is_remark(line) and (fields := split(line)):
            has_value = any(NUMBER.fullmatch(f) or NO_VALUE.fullmatch(f) for f in fields)
            if header_line or (has_value and len(fields) <= max(table.width, 2)):
                raise FileFormatError(
                    f"{path}, line {number}: {line[:60]!r} is not a whole {what}. Give it a number "
                    "in every column, or start it with # if it is a remark."
                )


def is_row(fields: list[str]) -> bool:
    """Return whether these are numbers, perhaps with a bad value among them, and not titles."""
    numeric = [bool(NUMBER.fullmatch(field)) for field in fields]
    return numeric[:2] == [True, True] or (len(fields) > 2 and 3 * sum(numeric) >= 2 * len(fields))
