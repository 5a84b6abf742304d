"""Connection lists in text files. The header is matched as text, never evaluated."""

import re
from collections.abc import Sequence

import numpy as np
import quantities as pq

from .._util.arrays import Floats, Ints
from .._util.units import SYNAPSE_UNITS, plain
from ..exceptions import FileFormatError, warn_user
from .text_tables import (
    TextTable,
    has_row_numbers,
    is_remark,
    read_table,
    require_no_spoilt_row,
    split,
)

ALIASES = {
    **dict.fromkeys(("i", "pre", "source", "src", "from", "presynapticindex", "preindex"), "i"),
    **dict.fromkeys(("j", "post", "target", "tgt", "to", "postsynapticindex", "postindex"), "j"),
    **dict.fromkeys(("preid", "sourceid"), "i"),
    **dict.fromkeys(("postid", "targetid"), "j"),
    **dict.fromkeys(("w", "weights"), "weight"),
    **dict.fromkeys(("d", "delays"), "delay"),
}
UNIT = re.compile(r"\s*(?:[(\[](\w+)[)\]]|_(m?s|[pnu][AS]|mV))$")
REMARKED_UNIT = re.compile(r"\b([Ww]eight|[Dd]elay)s?\b.{0,8}?\bin ([pnum]?[ASVs])\b")
DECLARATION = re.compile(r"[\"']?#?\s*columns\s*[=:](.*)", re.IGNORECASE)


def simplify(name: str) -> str:
    """Return a column's title in lower case, without its unit, spaces or dashes."""
    return re.sub(r"[\s_-]", "", UNIT.sub("", name)).lower()


def find_names(table: TextTable, known: dict[str, str], path: str) -> tuple[int, list[str]] | None:
    """Return the number of the line that names the columns, and the names as they are written.

    That is a declaration like PyNN's, or else the last line whose words are mostly `known`.
    """
    for number, line in table.preamble:
        if declaration := DECLARATION.match(line):
            if not re.fullmatch(r"[\s\"'\[(]*[\w\s,;\"']*[\s\"'\]),;]*", declaration[1]):
                raise FileFormatError(
                    f"{path}, line {number}: the columns must be a plain list of names, like "
                    "# columns = ['i', 'j', 'weight', 'delay']. Headers are never evaluated."
                )
            return number, re.findall(r"\w+", declaration[1])
    for number, line in reversed(table.preamble):
        words = split(re.sub(r"\s+(?=[(\[])", "", line.lstrip("#%").strip()))
        recognised = sum(simplify(word) in known for word in words)
        fits = len(words) == table.values.shape[1]
        if words and (2 * recognised > len(words) or (fits and 2 * recognised == len(words))):
            return number, words
    if table.preamble:
        number, line = table.preamble[-1]
        words = split(line.lstrip("#").strip() if is_remark(line) else line)
        is_partly_known = any(part in known for part in re.findall(r"[a-z]{3,}", line.lower()))
        if len(words) == table.width and (is_partly_known or not is_remark(line)):
            return number, words  # unknown names, not a title: the order must not be guessed
    return None


def unit_factor(unit: str, name: str, where: str) -> float:
    """Return the factor from the `unit` that a header gives to PyNN's unit for `name`."""
    known = getattr(pq, unit.replace("\N{GREEK SMALL LETTER MU}", "u"), None)
    if not isinstance(known, pq.UnitQuantity):
        raise FileFormatError(f"{where}: {unit!r} is no known unit. Use PyNN's, and leave it out.")
    try:
        return float(plain(known, SYNAPSE_UNITS.get(name, "dimensionless"), f"{where}: {name}"))
    except ValueError as error:
        raise FileFormatError(str(error)) from None


def require_no_remarked_unit(path: str, table: TextTable) -> None:
    """Raise a FileFormatError if a remark gives weights or delays a unit that is not PyNN's."""
    for number, line in table.preamble:
        remark = REMARKED_UNIT.search(line)
        if remark and remark[2] not in ("nA", "uS", "mV", "ms"):
            raise FileFormatError(
                f"{path}, line {number}: a remark says {remark[0]!r}, and remarks are not applied. "
                f"Put the unit in the column's title in its place, as '{remark[1]} ({remark[2]})'."
            )


def check_empty_list(path: str, table: TextTable, header_line: int) -> None:
    """Refuse a file without rows if it has stray text, and warn if it has nothing at all."""
    prose = [(number, line) for number, line in table.preamble if not line.startswith("#")]
    if prose:
        number, line = prose[-1]
        if number > header_line:
            raise FileFormatError(
                f"{path}, line {number}: {line[:60]!r} is no connection, and the file has none. "
                "Write one per line, as i, j, weight and delay."
            )
    if not table.preamble:
        warn_user(f"{path} is empty, so there are no connections. If so meant, add a header.")


def read_connection_list(path: str, parameters: Sequence[str]) -> tuple[Floats, list[str], Ints]:
    """Return a table that begins with i and j, its other columns' names, and the line numbers.

    `parameters` are those of the synapse type, which the columns may name.
    """
    table = read_table(path)
    require_no_remarked_unit(path, table)
    known = ALIASES | {simplify(name): name for name in parameters}
    number, words = find_names(table, known, path) or (0, [])
    if not table.lines.size:
        check_empty_list(path, table, header_line=number)
        return np.empty((0, 2)), [], table.lines
    require_no_spoilt_row(path, table, header_line=number, what="connection")
    n_columns = table.values.shape[1]
    if not number:
        if n_columns not in (2, 4):
            raise FileFormatError(
                f"{path}, line {table.lines[0]}: it is unclear what {n_columns} columns without "
                "names mean. Add a first line like # columns = ['i', 'j', 'weight']."
            )
        return table.values, ["weight", "delay"][: n_columns - 2], table.lines
    where = f"{path}, line {number}"
    for word in words:
        if simplify(word) not in known:
            raise FileFormatError(
                f"{where}: {word!r} is no known column. The columns of this synapse type are i, j, "
                f"{', '.join(parameters)}, in PyNN's units."
            )
    names = [known[simplify(word)] for word in words]
    if not {"i", "j"} & set(names):
        names = ["i", "j", *names]
    elif has_row_numbers(table, number, n_titles=len(names)):
        names = ["row number", *names]
    if len(names) != n_columns or len(set(names)) != len(names) or not {"i", "j"} <= set(names):
        raise FileFormatError(
            f"{where}: the columns are named {', '.join(names)}, and line {table.lines[0]} has "
            f"{n_columns} values. Name each column once, with i and j."
        )
    for word in words:
        if unit := UNIT.search(word):
            name = known[simplify(word)]
            table.values[:, names.index(name)] *= unit_factor(unit[1] or unit[2], name, where)
    others = [name for name in names if name not in ("i", "j", "row number")]
    order = [names.index(name) for name in ("i", "j", *others)]
    return table.values[:, order], others, table.lines
