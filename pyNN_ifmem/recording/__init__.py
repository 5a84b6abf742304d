"""Recordings as Neo objects, and the files that record() was asked for."""

from .recorder import (
    Destination,
    Recorder,
    Variables,
    make_block,
    make_segment,
    merge_blocks,
    names,
    origin,
)

__all__ = ["Destination", "Recorder", "Variables", "make_block", "make_segment", "merge_blocks",
           "names", "origin"]  # fmt: skip
