"""Where a board is, and what cannot be asked of the board itself."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from urllib.parse import urlsplit

MONITOR_PORT = 50001  # the stimulus port is the next one
TICK = 128e-6  # ms, of the original AEX


class BoardError(OSError):
    """The board is absent or has failed. The spikes received so far can still be read."""


@dataclass(frozen=True)
class Board:
    """A board for setup(device=...). Times are in ms.

    address        a device file such as "/dev/aerfx2_0", or "tcp://host:50001"
    bias_file      where the first chip's biases are written; chip k gets ".k" before the suffix
    program        called as program(chip, biases) before each run, with biases in amperes
    loop           the shortest delay from a neuron that the host can serve
    timeout        how long the board may stay silent
    tick_out, tick_in   the sequencer's and the monitor's tick
    weight_shift, channel_shift   the lowest bit of the code and of the channel, if not the chip's
    """

    address: str
    _: KW_ONLY
    bias_file: str | PathLike[str] | None = "biases.txt"
    program: Callable[[int, dict[str, float]], object] | None = None
    loop: float = 10.0
    timeout: float = 2000.0
    tick_out: float = TICK
    tick_in: float = TICK
    weight_shift: int | None = None
    channel_shift: int | None = None

    def __post_init__(self) -> None:
        for name in ("loop", "timeout", "tick_out", "tick_in"):
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"A board's {name} must be positive, not {getattr(self, name)}.")
        parts = urlsplit(self.address)
        if not self.address or (parts.scheme and (parts.scheme != "tcp" or not parts.hostname)):
            raise ValueError(
                f"{self.address!r} is no board. Give a device file, such as '/dev/aerfx2_0', or "
                f"'tcp://host:{MONITOR_PORT}'."
            )

    @property
    def server(self) -> tuple[str, int] | None:
        parts = urlsplit(self.address)
        return (parts.hostname, parts.port or MONITOR_PORT) if parts.hostname else None
