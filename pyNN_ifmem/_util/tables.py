"""Tables for reports."""

from collections.abc import Sequence
from html import escape

MOST_RANGES = 4


def ranges(numbers: Sequence[int]) -> str:
    """Return ascending numbers as a text such as "0-3, 7"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    texts = [str(low) if low == high else f"{low}-{high}" for low, high in runs]
    if len(texts) > MOST_RANGES:
        texts[MOST_RANGES - 1 :] = ["..."]
    return ", ".join(texts)


class Table:
    """Rows under titles, shown as aligned text or, in a notebook, as HTML."""

    def __init__(self, *titles: str):
        self.titles = titles
        self.rows: list[tuple[str, ...]] = []
        self.footer = ""

    def add(self, *values: object) -> None:
        """Add a row, with floats to four digits."""
        self.rows.append(tuple(f"{v:.4g}" if isinstance(v, float) else str(v) for v in values))

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.titles, *self.rows, strict=True)]
        rule = tuple("-" * width for width in widths)
        lines = [
            "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip()
            for row in (self.titles, rule, *self.rows)
        ]
        if self.footer:
            lines.append(self.footer)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = [html_row("th", self.titles), *(html_row("td", row) for row in self.rows)]
        footer = as_html([self.footer]) if self.footer else ""
        return f"<table>{''.join(rows)}</table>{footer}"


def html_row(tag: str, texts: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"


def as_html(parts: Sequence[str | Table]) -> str:
    """Return the paragraphs and tables of a report as HTML, with all text escaped."""
    return "".join(
        f"<p>{escape(part)}</p>" if isinstance(part, str) else part._repr_html_() for part in parts
    )
