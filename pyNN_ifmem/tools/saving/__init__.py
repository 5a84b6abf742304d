"""Chip images and checkpoints; docs/saving.md describes their formats."""

from .checkpoints import load_checkpoint, save_checkpoint
from .images import load_image, save_image

__all__ = ["load_checkpoint", "load_image", "save_checkpoint", "save_image"]
