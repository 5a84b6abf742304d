"""What describe() gives. PyNN's own templates show stale values and unfilled fields."""

from collections.abc import Mapping

from pyNN import descriptions

from .arrays import Array

OWN = "default"  # in place of a template


def summarise(values: Array) -> float | str:
    """Return the one value that all have, or else a text with their range."""
    if not values.size:
        return "none"
    if values.dtype == object:
        return f"{sum(entry.size for entry in values)} values in {values.size} lists"
    low, high = float(values.min()), float(values.max())
    return low if low == high else f"{low:g} to {high:g}"


def render(
    template: str | None,
    engine: object,
    context: dict[str, object],
    title: str,
    lines: Mapping[str, object],
) -> str | dict[str, object]:
    """Return the title and the lines as text, unless the user asks PyNN for another template.

    With None as the template, PyNN returns the `context` itself.
    """
    if template != OWN:
        return descriptions.render(engine, template, context)
    return "\n".join([title, *(f"    {name}: {value}" for name, value in lines.items())])
