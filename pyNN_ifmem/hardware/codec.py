"""The AEX board's records, clocks and addresses."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Bools, Floats, Ints
from ..chips import Chip
from ..chips.layouts import Field

RECORD = np.dtype([("time", "<u4"), ("address", "<u4")])
COUNTER = 2**32
HOLD, GO = COUNTER - 2, COUNTER - 1  # time words that the TCP server takes as commands
N_SLOTS = 4  # slot k emits on channel k, and receives on channel k + 4
MOST_CHIPS = 3  # the last slot stays empty, so that the host has an address that drives nothing
BEAT_BITS = 8


def pack(times: ArrayLike, addresses: ArrayLike) -> bytes:
    records = np.empty(np.size(times), RECORD)
    records["time"], records["address"] = times, addresses
    return records.tobytes()


class Unpacker:
    """Whole records from a stream that may be cut anywhere."""

    def __init__(self) -> None:
        self.rest = b""

    def __call__(self, data: bytes) -> tuple[Ints, Ints]:
        data = self.rest + data
        count = len(data) // RECORD.itemsize
        self.rest, records = data[count * RECORD.itemsize :], np.frombuffer(data, RECORD, count)
        return records["time"].astype(np.int64), records["address"].astype(np.int64)


class Sequencer:
    """Times in ms to intervals in ticks. Rounding the times themselves leaves no drift."""

    def __init__(self, tick: float):
        self.tick = tick
        self.latest = 0

    def intervals(self, times: Floats) -> Ints:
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
    """A counter that wraps at `period` ticks, to times in ms."""

    def __init__(self, tick: float, period: float = COUNTER):
        self.tick = tick
        self.period = period
        self.latest = 0
        self.turns = 0

    def times(self, counts: Ints) -> Floats:
        turns = self.turns + np.cumsum(np.diff(counts, prepend=self.latest) < -self.period / 2)
        if counts.size:
            self.latest, self.turns = int(counts[-1]), int(turns[-1])
        return np.asarray((counts + turns * self.period) * self.tick)


class Codec:
    """The addresses of up to three chips on one board."""

    def __init__(
        self, chip: Chip, weight_shift: int | None = None, channel_shift: int | None = None
    ):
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
        self.input_mask = 0
        for field in [*layout.inputs, self.channel]:
            # Later boards take the two top bits as commands.
            if not 0 <= field.shift <= 30 - field.bits or field.mask & self.input_mask:
                raise ValueError(
                    f"The {field.name}'s {field.bits} bits from bit {field.shift} on overlap "
                    "another field, or leave bits 0 to 29. Change weight_shift or channel_shift."
                )
            self.input_mask |= field.mask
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
        self.first_synapse = np.cumsum([0, *(circuit.synapses for circuit in chip.circuits)])

    def synapses(
        self, chip: ArrayLike, row: ArrayLike, word: ArrayLike, circuit: ArrayLike
    ) -> Ints:
        layout = self.layout
        addresses = self.channel.encode(np.add(chip, N_SLOTS)) | layout.row.encode(row)
        if layout.circuit is None:
            return addresses | layout.word.encode(self.first_synapse[np.asarray(circuit)] + word)
        return addresses | layout.word.encode(word) | layout.circuit.encode(circuit)

    def spikes(self, chip: ArrayLike, row: ArrayLike) -> Ints:
        return self.channel.encode(chip) | self.layout.output.encode(row)

    def beats(self, numbers: ArrayLike) -> Ints:
        """Numbered events for the empty slot. They keep the sequencer fed, and their echoes show
        how far the board has got."""
        return self.channel.encode(N_SLOTS + MOST_CHIPS) | np.remainder(numbers, 1 << BEAT_BITS)

    def is_valid(self, addresses: Ints) -> Bools:
        """Whether each could be a spike, or the echo of an input."""
        is_echo = self.channel.decode(addresses) >= N_SLOTS
        allowed = np.where(is_echo, self.input_mask, self.layout.output.mask | self.channel.mask)
        return np.asarray(addresses & ~allowed == 0)
