"""What describe() gives. PyNN's own templates show stale values and unfilled fields."""

from typing import Any

from pyNN import descriptions

from .arrays import Array

OWN = "default"  # in place of a template


def summarise(values: Array) -> float | str:
    """One value for all, or else their range."""
    if not values.size:
        return "none"
    if values.dtype == object:
        return f"{sum(entry.size for entry in values)} values in {values.size} lists"
    low, high = float(values.min()), float(values.max())
    return low if low == high else f"{low:g} to {high:g}"


def render(template: Any, engine: Any, context: dict, title: str, lines: dict[str, Any]) -> Any:
    if template != OWN:
        return descriptions.render(engine, template, context)
    return "\n".join([title, *(f"    {name}: {value}" for name, value in lines.items())])
