"""This package's errors and warnings; PyNN's own are used wherever one fits."""

import difflib
import inspect
import warnings
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from pyNN.errors import InvalidParameterValueError

from ._core import undo


class ChipResourceError(Exception):
    """The network does not fit: it takes `needed` of `resource`, and there are `available`."""

    def __init__(self, message: str, needed: int = 0, available: int = 0, resource: str = ""):
        super().__init__(message)
        self.needed = needed
        self.available = available
        self.resource = resource


class FileFormatError(ValueError):
    """A file cannot be read, or could mean more than one thing."""


class TooLargeError(InvalidParameterValueError, MemoryError):
    """A request lies past a stated limit. It is both of the errors that refuse such requests."""


class ChipWarning(UserWarning):
    """The chip changed something that was asked for, in a way that alters the result."""


class Finding(NamedTuple):
    """Something that the chip changed, for the report and perhaps for a warning."""

    topic: Hashable  # one warning is given per topic
    message: str
    warns: bool = True  # if not, it is only listed in the report
    substitution: str = ""  # the key in chips.substitutions.TOPICS, if it is one


def enumerated(words: list[str]) -> str:
    """Return the words as "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that blames the innermost line of code outside this package and PyNN."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("pyNN.", "pyNN_ifmem")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


class WarnOnce:
    """Gives each warning once, and blames the user's line of code."""

    def __init__(self, is_silent: bool = False) -> None:
        self.is_silent = is_silent
        self._given: set[Hashable] = set()

    def has_given(self, key: Hashable) -> bool:
        return key in self._given

    def waive(self, key: Hashable) -> None:
        """Keep the warning with this key from ever being given."""
        self._given.add(key)

    def __call__(self, key: Hashable, message: str, category: type[Warning] = ChipWarning) -> None:
        if key in self._given or self.is_silent:
            return
        undo.on_failure(self._given.discard, key)
        self._given.add(key)
        warn_user(message, category)


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Raise a ValueError unless `value` is a choice. It lists them, and points to the nearest."""
    choices = list(choices)
    if value not in choices:
        nearest = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise ValueError(
            f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}.{hint}"
        )


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as "1 chip" or "2 chips"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def listed(names: list[str], most: int) -> str:
    """Return the first `most` names, and how many others there are, as "a, b and 3 more"."""
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown
