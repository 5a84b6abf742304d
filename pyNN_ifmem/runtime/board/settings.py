"""Where a board is, and what cannot be asked of the board itself."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from urllib.parse import urlsplit

from ...chips import Chip
from .codec import Codec, assign_channels

MONITOR_PORT = 50001  # the stimulus port is the next one
TICK = 128e-6  # ms, of the original AEX
PYAEX = (8.0, 6.25)  # the ticks per us that the published server assumes, out and in


class BoardError(OSError):
    """The board is absent or has failed. The spikes received so far can still be read."""


@dataclass(frozen=True)
class Board:
    """A board for setup(device=...). Times are in ms.

    address        a device file such as "/dev/aerfx2_0", or "tcp://host:50001"
    bias_file      where the first chip's biases are written; chip k gets ".k" before the suffix
    program        called as program(chip, biases) before each run, with biases in amperes
    loop           the shortest delay from a neuron that the host can serve
    lag            how long after its time a callback's changes reach the chips, if it takes less
                   than a third of that; a longer lag rides out longer stalls of the host
    timeout        how long the board may stay silent
    tick_out, tick_in   the sequencer's and the monitor's tick; measured if not given
    server_ticks   the ticks per us that a server assumes, out and in; measured if not given
    echo           whether the monitor shows the host's own events; found out if not given
    slots          where the chips sit; slot k emits on channel k and receives on k + 4, and a
                   pair of channels (emits, receives) can take a slot's place
    beat_channel   a channel on which nothing listens; by default the highest that is free
    by_hand        True if you set what a bias file cannot carry, so that no warning is needed
    weight_shift, channel_shift   the lowest bit of the code and of the channel, if not the chip's
    """

    address: str
    _: KW_ONLY
    bias_file: str | PathLike[str] | None = "biases.txt"
    program: Callable[[int, dict[str, float]], object] | None = None
    loop: float = 10.0
    lag: float = 30.0
    timeout: float = 2000.0
    tick_out: float | None = None
    tick_in: float | None = None
    server_ticks: tuple[float, float] | None = None
    echo: bool | None = None
    slots: Sequence[int | tuple[int, int]] = (0, 1, 2)
    beat_channel: int | None = None
    by_hand: bool = False
    weight_shift: int | None = None
    channel_shift: int | None = None

    def __post_init__(self) -> None:
        for name in ("loop", "lag", "timeout", "tick_out", "tick_in"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise ValueError(f"A board's {name} must be positive, not {value}.")
            if name.startswith("tick") and value is not None and value > 1:
                raise ValueError(f"A board's {name} is in ms, so 128 ns is 128e-6, not {value}.")
        if (ticks := self.server_ticks) is not None:
            is_pair = isinstance(ticks, Sequence) and len(ticks) == 2
            if not (is_pair and all(0 < x < math.inf for x in ticks)):
                raise ValueError(
                    f"server_ticks must be two positive numbers, like {PYAEX}, not {ticks}."
                )
        if self.echo not in (None, True, False):
            raise ValueError(f"A board's echo must be True, False or None, not {self.echo!r}.")
        assign_channels(self.slots, self.beat_channel)  # raises if they collide
        parts = urlsplit(self.address)
        if not self.address or (parts.scheme and (parts.scheme != "tcp" or not parts.hostname)):
            raise ValueError(
                f"{self.address!r} is no board. Give a device file, such as '/dev/aerfx2_0', or "
                f"'tcp://host:{MONITOR_PORT}'."
            )

    @property
    def server(self) -> tuple[str, int] | None:
        """The host and the port, or None for a device file."""
        parts = urlsplit(self.address)
        return (parts.hostname, parts.port or MONITOR_PORT) if parts.hostname else None


def codec_for(board: Board, chip: Chip) -> Codec:
    """Return the codec for such chips in this board's slots."""
    return Codec(
        chip,
        weight_shift=board.weight_shift,
        channel_shift=board.channel_shift,
        slots=board.slots,
        beat_channel=board.beat_channel,
    )
