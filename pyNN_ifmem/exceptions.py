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
    topic: Hashable  # one warning is given per topic
    message: str
    warns: bool = True  # if not, it is only listed in the report


class WarnOnce:
    """Gives each warning once, and blames the user's line of code."""

    def __init__(self, is_silent: bool = False) -> None:
        self.is_silent = is_silent
        self._given: set[Hashable] = set()

    def has_given(self, key: Hashable) -> bool:
        return key in self._given

    def waive(self, key: Hashable) -> None:
        """This one is never to be given."""
        self._given.add(key)

    def __call__(self, key: Hashable, message: str, category: type[Warning] = ChipWarning) -> None:
        if key in self._given or self.is_silent:
            return
        undo.on_failure(self._given.discard, key)
        self._given.add(key)
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith(("pyNN.", "pyNN_ifmem")):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, category, stacklevel=level)


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Raise a ValueError that lists the choices and points to the nearest."""
    choices = list(choices)
    if value not in choices:
        nearest = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise ValueError(
            f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}.{hint}"
        )


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
