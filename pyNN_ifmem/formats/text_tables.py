"""Tables of numbers in text files, as people, Windows and spreadsheets save them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from .._util.arrays import Floats, Ints
from ..exceptions import FileFormatError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
# Could be a thousands separator as well as a decimal comma.
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # but not a spreadsheet's #REF! or #N/A
SEPARATORS = (";", "\t", "|", ",")


@dataclass
class TextTable:
    preamble: list[tuple[int, str]]  # the lines before the numbers, with their line numbers
    values: Floats
    lines: Ints  # the line number of each row


def decode(data: bytes, path: object) -> str:
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise FileFormatError(f"{path} is not a text file, or is cut short: {error}.") from None
        text = data.decode("cp1252", "replace")  # numbers are the same in every legacy code page
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
        text = re.sub("[\ufeff\u200b]", "", text)
    return text.rstrip("\x1a")


def split(line: str) -> list[str]:
    """The fields of a line, without quotes, padding or empty fields at either end."""
    unquoted = re.sub(r'"[^"]*"', '""', line)
    separator = next((s for s in SEPARATORS if s in unquoted), None)
    if separator == "," and re.search(r"[^\s,]\s+[^\s,]", unquoted.strip()):
        words = unquoted.split()
        separator = None if all(NUMBER.fullmatch(word) for word in words) else ","
    if separator is None:
        return [word.strip("\"'") for word in line.split()]
    fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    fields = [field.strip().strip("'") for field in fields]
    if separator == "\t" and all(NUMBER.fullmatch(w) for f in fields for w in f.split()):
        fields = [word for field in fields for word in field.split() or [""]]
    while fields and not fields[-1]:
        fields.pop()
    while fields and not fields[0]:
        fields.pop(0)
    return fields


def read_table(
    path: str | PathLike[str], needed: Callable[[list[tuple[int, str]]], list[bool]] = lambda _: []
) -> TextTable:
    """Everything from the first line of numbers on must be numbers.

    `needed` may tell from the preamble which columns matter; the others read as zero.
    """
    preamble: list[tuple[int, str]] = []
    rows: list[list[str]] = []
    lines: list[int] = []
    for number, line in enumerate(re.split(r"\r*\n|\r", decode(Path(path).read_bytes(), path)), 1):
        content = COMMENT.sub("", line) if "#" in line else line
        fields = content.split()
        if not all(map(str.isdigit, fields[:2])) or "," in content or "\t\t" in content:
            fields = split(content.strip(" "))
        if fields and (rows or is_row(fields)):
            rows.append(fields)
            lines.append(number)
        elif not rows and line.strip():
            preamble.append((number, line.strip(" ")))
    for fields, number in zip(rows, lines, strict=True):
        if len(fields) != len(rows[0]):
            raise FileFormatError(
                f"{path}, line {number}: it has {len(fields)} values, and line {lines[0]} has "
                f"{len(rows[0])}. Give every row the same columns, and start remarks with #."
            )
    if rows and len(columns := needed(preamble)) == len(rows[0]) and not all(columns):
        rows = [
            [field if keep else "0" for field, keep in zip(row, columns, strict=True)]
            for row in rows
        ]
    return TextTable(preamble, to_numbers(rows, lines, path), np.array(lines, np.int64))


def is_row(fields: list[str]) -> bool:
    """Whether these are numbers, perhaps with a bad value among them, rather than a title."""
    numeric = [bool(NUMBER.fullmatch(field)) for field in fields]
    return numeric[:2] == [True, True] or (len(fields) > 2 and 3 * sum(numeric) >= 2 * len(fields))


def to_numbers(rows: list[list[str]], lines: list[int], path: object) -> Floats:
    try:
        values = np.array(rows, float, ndmin=2) if rows else np.empty((0, 0))
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    cells = [
        (number, field) for fields, number in zip(rows, lines, strict=True) for field in fields
    ]
    for number, field in cells:
        if not NUMBER.fullmatch(field):
            raise FileFormatError(
                f"{path}, line {number}: {field!r} is not a finite number. Write numbers like "
                "1234.5, without units or thousands separators, and start remarks with #."
            )
    commas = [(number, field) for number, field in cells if "," in field]
    has_points = any("." in field for _, field in cells)
    if commas and (has_points or all(GROUPED.fullmatch(field) for _, field in commas)):
        raise FileFormatError(
            f"{path}, line {commas[0][0]}: the comma in {commas[0][1]!r} could mark decimals or "
            "thousands. Use a decimal point, and no thousands separator."
        )
    return np.array([field.replace(",", ".") for _, field in cells], float).reshape(len(rows), -1)
