"""Recordings as Neo objects, and the files that record() was asked for."""

from .recorder import (
    ChannelIndex,  # pickled blocks name it by this path
    Destination,
    Recorder,
    Variables,
    make_block,
    make_segment,
    merge_blocks,
    names,
)

__all__ = ["ChannelIndex", "Destination", "Recorder", "Variables", "make_block", "make_segment",
           "merge_blocks", "names"]  # fmt: skip
