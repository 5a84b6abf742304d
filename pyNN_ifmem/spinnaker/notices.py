"""What the dialect says of the things that it changes or lacks."""

from pyNN.errors import NoModelAvailableError

import pyNN_ifmem as ifmem

warn_user = ifmem.exceptions.warn_user


class NotOfferedError(NoModelAvailableError, NotImplementedError):
    """Both of the errors by which PyNN's backends say that they lack a model."""


def lacking(name: str, needs: str, nearest: str) -> type:
    """Return a class that can be imported and named, and explains itself when it is used."""
    message = f"{name} needs {needs}, which is not offered here. The nearest is {nearest}."

    class Lacking(type):
        def __call__(cls, *arguments: object, **options: object) -> None:
            raise NotOfferedError(message)

        def __getattr__(cls, attribute: str) -> None:
            raise AttributeError(attribute) if attribute[0] == "_" else NotOfferedError(message)

    return Lacking(name, (), {"__doc__": message})
