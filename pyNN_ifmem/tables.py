"""The table in which reports are printed."""

from ._util.tables import Table

__all__ = ["Table"]
