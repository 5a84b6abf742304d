"""Changing a network so that it fits on fewer chips."""

from .shrinking import shrink

__all__ = ["shrink"]
