"""What the dialect says of the things that it changes or lacks."""

import inspect
import warnings
from typing import Any

from pyNN.errors import NoModelAvailableError


class NotOfferedError(NoModelAvailableError, NotImplementedError):
    """Both of the errors by which PyNN's backends say that they lack a model."""


def warn(message: str) -> None:
    """Blames the user's line of code."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("pyNN.", "pyNN_ifmem")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def lacking(name: str, needs: str, nearest: str) -> Any:
    """A class that can be imported and named, and that explains itself when it is used."""
    message = f"{name} needs {needs}, which is not offered here. The nearest is {nearest}."

    class Lacking(type):
        def __call__(cls, *arguments: Any, **options: Any) -> None:
            raise NotOfferedError(message)

        def __getattr__(cls, attribute: str) -> None:
            raise AttributeError(attribute) if attribute[0] == "_" else NotOfferedError(message)

    return Lacking(name, (), {"__doc__": message})
