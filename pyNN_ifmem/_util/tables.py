"""Tables for reports."""

from collections.abc import Sequence
from html import escape

MOST_RANGES = 4


def ranges(numbers: Sequence[int]) -> str:
    """Ascending numbers as "0-3, 7"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    texts = [str(low) if low == high else f"{low}-{high}" for low, high in runs]
    return ", ".join(texts if len(texts) <= MOST_RANGES else [*texts[: MOST_RANGES - 1], "..."])


class Table:
    def __init__(self, *titles: str):
        self.titles = titles
        self.rows: list[tuple[str, ...]] = []
        self.footer = ""

    def add(self, *values: object) -> None:
        self.rows.append(tuple(f"{v:.4g}" if isinstance(v, float) else str(v) for v in values))

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.titles, *self.rows, strict=True)]
        rule = tuple("-" * width for width in widths)
        lines = [
            "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip()
            for row in (self.titles, rule, *self.rows)
        ]
        return "\n".join([*lines, self.footer] if self.footer else lines)

    def _repr_html_(self) -> str:
        rows = [
            "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in row) + "</tr>"
            for tag, row in [("th", self.titles), *(("td", row) for row in self.rows)]
        ]
        return f"<table>{''.join(rows)}</table>" + (as_html([self.footer]) if self.footer else "")


def as_html(parts: Sequence[str | Table]) -> str:
    return "".join(
        f"<p>{escape(part)}</p>" if isinstance(part, str) else part._repr_html_() for part in parts
    )
