"""What the commands return."""

from collections.abc import Callable, Sequence
from typing import Any

from ..._util.tables import Table, as_html


class Result:
    """The result of a command. `data` is what it prints as JSON, and str() gives its tables.

    A notebook shows the page of compare() or explain(), which is what their `report=` writes.
    """

    def __init__(
        self,
        data: dict[str, Any],
        parts: Sequence[str | Table],
        page: Callable[[], str] | None = None,
    ):
        self.data = data
        self._parts = [part for part in parts if isinstance(part, str) or part.rows]
        self._page = page

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_page": None} | state)  # earlier releases had no page

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts))

    def _repr_html_(self) -> str:
        return self._page() if self._page else as_html(self._parts)
