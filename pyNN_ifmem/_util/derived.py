"""Values that know what they were worked out from."""

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Derived(Generic[T]):
    """Holds one value, and works it out again when it is asked for with another origin."""

    def __init__(self) -> None:
        self._known: tuple[object, T] | None = None

    def get(self, origin: object, derive: Callable[[], T]) -> T:
        """Return the value, calling `derive` unless `origin` equals that of the last call."""
        if self._known is None or self._known[0] != origin:
            self._known = origin, derive()
        return self._known[1]


class Same:
    """An origin that equals another only if both hold the very same object."""

    def __init__(self, held: object):
        self.held = held

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.held is self.held
