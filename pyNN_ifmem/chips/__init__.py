"""What each chip is, and the laws between its biases and its behaviour."""

from .description import Chip
from .ifmem import IFMEM

CHIPS = {"ifmem": IFMEM}

__all__ = ["CHIPS", "IFMEM", "Chip"]
