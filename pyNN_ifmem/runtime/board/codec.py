"""The AEX board's records, clocks and addresses.

Besides the stimuli, the host sends beats: numbered events that drive nothing. They keep the board's
sequencer fed, and their echoes show how far the board has got.
"""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Bools, Floats, Ints
from ...chips import Chip
from ...chips.layouts import Field

RECORD = np.dtype([("time", "<u4"), ("address", "<u4")])
COUNTER = 2**32  # ticks after which the board's clock wraps
HOLD, GO = COUNTER - 2, COUNTER - 1  # time words that the TCP server takes as commands
N_SLOTS = 4  # slot k emits on channel k, and receives on channel k + 4
N_CHANNELS = 2 * N_SLOTS
N_BEATS = 256  # beats are numbered in a circle

Slots = Sequence[int | tuple[int, int]]


def assign_channels(slots: Slots, beat: int | None) -> tuple[list[int], list[int], int]:
    """Return the channels on which the chips emit, those on which they receive, and the beats'."""
    pairs = []
    if isinstance(slots, Sequence):
        pairs = [(slot, slot + N_SLOTS) if isinstance(slot, Integral) else slot for slot in slots]
    used = [c for pair in pairs if isinstance(pair, Sequence) and len(pair) == 2 for c in pair]
    if not pairs or len({*used} & {*range(N_CHANNELS)}) != 2 * len(pairs):
        raise ValueError(
            f"slots must list different slots from 0 to {N_SLOTS - 1}, such as (1, 2), or pairs of "
            f"different channels from 0 to {N_CHANNELS - 1}, not {slots!r}."
        )
    free = [channel for channel in range(N_CHANNELS) if channel not in used]
    if not free or beat not in (None, *free):
        raise ValueError(
            f"The host needs a channel for its beats, and the slots {slots!r} leave "
            f"{free or 'none'} free. Use fewer slots, or a free channel as beat_channel."
        )
    return used[::2], used[1::2], free[-1] if beat is None else beat


def pack(times: ArrayLike, addresses: ArrayLike) -> bytes:
    """Return time words and addresses as the board's records."""
    records = np.empty(np.size(times), RECORD)
    records["time"], records["address"] = times, addresses
    return records.tobytes()


class Unpacker:
    """Turns a stream of bytes, which may be cut anywhere, into time words and addresses."""

    def __init__(self) -> None:
        self.rest = b""

    def __call__(self, data: bytes) -> tuple[Ints, Ints]:
        data = self.rest + data
        count = len(data) // RECORD.itemsize
        self.rest = data[count * RECORD.itemsize :]
        records = np.frombuffer(data, RECORD, count)
        return records["time"].astype(np.int64), records["address"].astype(np.int64)


class Sequencer:
    """Turns times in ms into the intervals, in ticks, that the board's sequencer plays."""

    def __init__(self, tick: float):
        self.tick = tick
        self.latest = 0

    def intervals(self, times: Floats) -> Ints:
        """Return the ticks before each event. The times are rounded first, so nothing drifts."""
        ticks = np.floor(times / self.tick + 1e-4).astype(np.int64)
        intervals = np.diff(ticks, prepend=self.latest)
        if (wrong := (intervals < 0) | (intervals >= HOLD)).any():
            raise ValueError(
                f"An interval of {intervals[wrong][0] * self.tick:g} ms cannot be sent. Keep "
                f"events in order, and less than {HOLD * self.tick:g} ms apart."
            )
        self.latest += int(intervals.sum())
        return intervals


class Monitor:
    """Turns the counts of the board's monitor, which wrap after one of the `periods`, into ms."""

    def __init__(self, tick: float, periods: Sequence[float] = (COUNTER,)):
        self.tick = tick
        self.periods = periods

    def times(self, counts: Ints, near: float) -> Floats:
        """Return the times, with each count unwrapped to lie closest to `near`.

        That comes from the wall clock, so a stale count cannot pass for a wrap.
        """
        apart = near / self.tick - counts
        options = np.array([np.rint(apart / period) * period for period in self.periods])
        best = np.abs(options - apart).argmin(axis=0)
        return np.asarray((counts + options[best, np.arange(counts.size)]) * self.tick)


class Codec:
    """The addresses of the chips on one board."""

    def __init__(
        self,
        chip: Chip,
        *,
        weight_shift: int | None = None,
        channel_shift: int | None = None,
        slots: Slots = (0, 1, 2),
        beat_channel: int | None = None,
    ):
        self.chip = chip
        self.emits, self.receives, self.beat_channel = assign_channels(slots, beat_channel)
        layout = chip.layout
        if layout is None:
            raise ValueError(
                f"The addresses of the {chip.name} chip are not public, so no board can be "
                "driven. Use device=None, or give the chip's description a layout."
            )
        if layout.code and weight_shift is not None:
            layout = replace(layout, code=replace(layout.code, shift=weight_shift))
        self.layout = layout
        shift = layout.channel_shift if channel_shift is None else channel_shift
        self.channel = Field("channel", shift, 3)
        self.input_mask = self._input_mask()
        self._require_enough_bits()
        self.beat_block = int(self.beats(0)) // N_BEATS
        # By channel: the chip that emits on it, and the one that receives on it, or -1.
        self.emitters, self.receivers = np.full((2, N_CHANNELS), -1)
        self.emitters[self.emits] = self.receivers[self.receives] = range(len(self.emits))
        self.first_synapse = np.cumsum([0, *(circuit.synapses for circuit in chip.circuits)])

    def _input_mask(self) -> int:
        """Return the bits that an input's address uses, or raise if its fields collide."""
        mask = 0
        for field in [*self.layout.inputs, self.channel]:
            # Later boards take the two top bits as commands.
            if not 0 <= field.shift <= 30 - field.bits or field.mask & mask:
                raise ValueError(
                    f"The {field.name}'s {field.bits} bits from bit {field.shift} on overlap "
                    "another field, or leave bits 0 to 29. Change weight_shift or channel_shift."
                )
            mask |= field.mask
        return mask

    def _require_enough_bits(self) -> None:
        """Raise a ValueError unless every field can hold all the values that the chip needs."""
        chip, layout = self.chip, self.layout
        in_a_word = [c.synapses for c in chip.circuits if not c.is_wired]
        for part, needed in (
            (layout.row, chip.rows),
            (layout.output, chip.rows),
            (layout.word, max(in_a_word) if layout.circuit else sum(in_a_word)),
            (layout.circuit, len(in_a_word)),
            (layout.code, chip.top_code + 1),
        ):
            if part and needed > 1 << part.bits:
                raise ValueError(
                    f"The {chip.name} chip needs {needed} values of an address's {part.name}, and "
                    f"its layout has {part.bits} bits for that. Give the description a layout "
                    "that fits, or use device=None."
                )

    def synapses(
        self, chip: ArrayLike, row: ArrayLike, word: ArrayLike, circuit: ArrayLike
    ) -> Ints:
        """Return the addresses of these synapses, with a code of 0."""
        layout = self.layout
        channels = np.array(self.receives)[np.asarray(chip)]
        addresses = self.channel.encode(channels) | layout.row.encode(row)
        if layout.circuit is None:
            return addresses | layout.word.encode(self.first_synapse[np.asarray(circuit)] + word)
        return addresses | layout.word.encode(word) | layout.circuit.encode(circuit)

    def spikes(self, chip: ArrayLike, row: ArrayLike) -> Ints:
        """Return the addresses that the spikes of these rows have."""
        channels = np.array(self.emits)[np.asarray(chip)]
        return self.channel.encode(channels) | self.layout.output.encode(row)

    def beats(self, numbers: ArrayLike) -> Ints:
        """Return the addresses of the beats with these numbers."""
        return self.channel.encode(self.beat_channel) | np.remainder(numbers, N_BEATS)

    def is_beat(self, addresses: Ints) -> Bools:
        return np.asarray(addresses // N_BEATS == self.beat_block)

    def _chip_of(self, addresses: Ints, chips: Ints, mask: int) -> Ints:
        """Return the entry of `chips` for each address's channel; -1 with bits beyond `mask`."""
        fits = addresses & ~(mask | self.channel.mask) == 0
        return np.where(fits, chips[self.channel.decode(addresses)], -1)

    def sender(self, addresses: Ints) -> Ints:
        """Return the chip whose spike each address could be, or -1."""
        return self._chip_of(addresses, self.emitters, self.layout.output.mask)

    def receiver(self, addresses: Ints) -> Ints:
        """Return the chip whose input each address could be, or -1."""
        return self._chip_of(addresses, self.receivers, self.input_mask)
