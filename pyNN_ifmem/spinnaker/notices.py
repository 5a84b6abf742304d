"""What the dialect says of the things that it changes or lacks."""

import inspect
import warnings

from pyNN.errors import NoModelAvailableError


class NotOfferedError(NoModelAvailableError, NotImplementedError):
    """Both of the errors by which PyNN's backends say that they lack a model."""


def warn(message: str) -> None:
    """Give a warning that points at the user's line of code."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("pyNN.", "pyNN_ifmem")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


def lacking(name: str, needs: str, nearest: str) -> type:
    """Return a class that can be imported and named, and explains itself when it is used."""
    message = f"{name} needs {needs}, which is not offered here. The nearest is {nearest}."

    class Lacking(type):
        def __call__(cls, *arguments: object, **options: object) -> None:
            raise NotOfferedError(message)

        def __getattr__(cls, attribute: str) -> None:
            raise AttributeError(attribute) if attribute[0] == "_" else NotOfferedError(message)

    return Lacking(name, (), {"__doc__": message})
