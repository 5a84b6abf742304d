"""Copies of users' objects, which may hold things that cannot be copied."""

from copy import copy, deepcopy
from typing import Any

from pyNN import common

NETWORK_PARTS = (common.BasePopulation, common.Assembly, common.Projection)


def copy_what_can_be(value: Any, memo: dict[int, Any] | None = None) -> Any:
    """Return a deep copy, which shares only what has none: populations, files and locks."""
    memo = {} if memo is None else memo
    if id(value) in memo or isinstance(value, NETWORK_PARTS):
        return memo.get(id(value), value)
    try:
        attempt = dict(memo)  # a failure would leave half-made copies in it
        copied = deepcopy(value, attempt)
        memo.update(attempt)
        return copied
    except (TypeError, RuntimeError):
        pass
    if type(value) in (list, tuple):
        return type(value)(copy_what_can_be(element, memo) for element in value)
    try:
        memo[id(value)] = copied = copy(value)
    except (TypeError, RuntimeError):
        return value
    contents = copied if isinstance(copied, dict) else getattr(copied, "__dict__", {})
    for key, element in list(contents.items()):
        contents[key] = copy_what_can_be(element, memo)
    return copied
