"""PyNN's projections, the checks of their values, and what they record."""

from .projection import Projection

__all__ = ["Projection"]
