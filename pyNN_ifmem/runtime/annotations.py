"""The annotations of a segment: what Neo allows, and how they go into JSON and back."""

from collections.abc import Callable, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any

import neo
import numpy as np
import quantities as pq

TAG = "$type"
AS_TEXT: dict[type, Callable[[str], object]] = {
    datetime: datetime.fromisoformat, date: date.fromisoformat, time: time.fromisoformat,
    complex: complex, Decimal: Decimal, Fraction: Fraction,
}  # fmt: skip
BUILDERS: dict[str, Callable[..., object]] = {kind.__name__: read for kind, read in AS_TEXT.items()}
BUILDERS |= {
    "tuple": lambda *items: items,
    "dict": lambda *pairs: dict(pairs),
    "bytes": bytes.fromhex,
    "timedelta": timedelta,
    "array": lambda items, dtype: np.array(items, dtype),
    "scalar": lambda item, dtype: np.array(item, dtype)[()],
    "quantity": pq.Quantity,
}


def checked(annotations: Mapping[str, object]) -> dict[str, object]:
    """Return a copy of the annotations, or raise a ValueError if Neo cannot hold one.

    Neo itself would refuse them only when the recordings are read, and then for good.
    """
    for name, value in dict(annotations).items():
        try:
            neo.Segment().annotate(**{name: value})
        except (TypeError, ValueError):
            raise ValueError(
                f"Neo cannot hold the annotation {name!r}: {value!r}. Use a name that is text, "
                "and numbers, text, dates or arrays, or lists and dicts of them."
            ) from None
    return dict(annotations)


def encode(value: object) -> object:
    """Return a value as JSON can hold it, with a tag on each type that JSON lacks."""

    def tagged(kind: str, *parts: object) -> dict[str, object]:
        return {TAG: kind, "of": encode(list(parts))}

    if isinstance(value, pq.Quantity):
        return tagged("quantity", value.magnitude, value.dimensionality.string)
    if isinstance(value, np.ndarray | np.generic):
        return tagged("scalar" if np.isscalar(value) else "array", value.tolist(), value.dtype.str)
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return tagged("tuple", *value)
    if isinstance(value, dict):
        return tagged("dict", *map(list, value.items()))
    if isinstance(value, bytes):
        return tagged("bytes", value.hex())
    if isinstance(value, timedelta):
        return tagged("timedelta", value.days, value.seconds, value.microseconds)
    for kind in AS_TEXT:
        if isinstance(value, kind):
            return tagged(kind.__name__, str(value))
    return value


def decode(entry: dict[str, Any]) -> object:
    """Return the value that encode() tagged; an `object_hook` for the json module."""
    return BUILDERS[entry[TAG]](*entry["of"]) if TAG in entry else entry
