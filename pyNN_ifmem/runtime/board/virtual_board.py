"""A virtual board. It knows addresses and bias files only, and can have a real rig's habits."""

import sys
from collections import deque
from dataclasses import dataclass
from os import PathLike

import numpy as np

from ..._util.arrays import Array, Floats, Ints
from ...chips.mismatch import Die
from ...exceptions import FileFormatError
from ...fidelity import Fidelity
from . import wall
from .bias_files import path_of, read_biases
from .clocks import MICROSECOND, Clocks
from .codec import N_SLOTS, Codec
from .settings import PYAEX, TICK
from .virtual_chip import LONGEST_STRIDE, NEEDED, STEP, VirtualChip

NO_EVENTS: Ints = np.empty(0, np.int64)
SETTLING = 1000  # steps that the chips run on during a hold
LONGEST_CATCH_UP = 100  # strides in one go, so that new input is still taken
FOREIGN_BITS = 12  # of the addresses of a larger chip


@dataclass(frozen=True)
class Habits:
    """What sets a rig apart from the ideal one. The options of `ifmem board` describe them."""

    die: int | None = None
    tick: float = TICK  # ms
    pyaex: bool = False
    echo: bool = True
    mapper_ring: bool = False
    stale: int = 0
    foreign: float = 0.0  # Hz
    strict_biases: bool = False

    def __post_init__(self) -> None:
        for name in ("die", "tick", "stale", "foreign"):
            value = getattr(self, name) or 0
            if not 0 <= value < np.inf or (name == "tick" and not value):
                raise ValueError(f"The virtual board's {name} must be positive, not {value:g}.")

    @property
    def clocks(self) -> Clocks:
        return Clocks(self.tick, self.tick, PYAEX if self.pyaex else (MICROSECOND / self.tick,) * 2)


class VirtualBoard:
    """Runs in real time from the first event after a hold. Times are in us."""

    def __init__(self, bias_file: str | PathLike[str], codec: Codec, habits: Habits | None = None):
        self.bias_file, self.codec, self.habits = bias_file, codec, habits or Habits()
        spread = codec.chip.laws.per_volt * Fidelity().threshold_spread / 1000
        self.die = None if self.habits.die is None else Die(self.habits.die, spread)
        self.chips: dict[int, VirtualChip] = {}
        self.rng = np.random.default_rng(0)
        self.step = 0
        self.hold()

    def hold(self) -> None:
        self.is_running = False
        self.last_life = max(self.step * STEP, 100_000)
        self.queue: deque[Floats] = deque()  # parts, each a row of due times and one of addresses
        self.n_queued = 0

    def _load(self, index: int) -> None:
        """A chip whose biases are the same keeps its state."""
        chip, path = self.codec.chip, path_of(self.bias_file, index)
        old = self.chips.pop(index, None)
        if not path.exists():
            if index == 0:
                print(
                    f"ifmem board: there is no {path} yet, so the chip is silent.", file=sys.stderr
                )
            return
        biases = read_biases(path, chip, self.habits.strict_biases)
        if index and not biases.keys() - {"merging"}:
            return
        if missing := [n for n in NEEDED[chip.laws.native_kind] if not biases.get(n, -1) >= 0]:
            raise FileFormatError(
                f"{path} lacks {', '.join(missing)}. Add those biases, or start the board with the "
                "script's --chip."
            )
        if biases.get("merging", 1) not in chip.mergings:
            raise FileFormatError(f"{path}: merging must be a power of two up to {chip.rows}.")
        new = old if old and old.biases == biases else VirtualChip(biases, chip, self.die, index)
        new.sram = old.sram if old else new.sram
        new.idle(SETTLING)
        self.chips[index] = new

    def go(self) -> None:
        if self.is_running:
            return
        self.origin, self.step = wall.now(), 0
        for index in range(len(self.codec.emits)):
            self._load(index)
        self.is_running, self.n_leaking = True, self.habits.stale

    def accept(self, intervals: Floats, addresses: Ints) -> None:
        """An interval counts from the previous event, or from now if the queue has run dry."""
        if addresses.size:
            self.go()
            start = self.queue[-1][0, -1] if self.queue else self.step * STEP
            self.queue.append(np.stack([start + np.cumsum(intervals, dtype=float), addresses]))
            self.n_queued += addresses.size

    def _take_before(self, moment: int) -> tuple[Floats, Ints]:
        parts: list[Floats] = [np.empty((2, 0))]
        while self.queue and self.queue[0][0, 0] < moment:
            part = self.queue.popleft()
            count = int(np.searchsorted(part[0], moment))
            parts.append(part[:, :count])
            self.n_queued -= count
            if count < part.shape[1]:
                self.queue.appendleft(part[:, count:])
        due, events = np.concatenate(parts, axis=1)
        addresses = events.astype(np.int64)
        kept = (self.codec.channel.decode(addresses) != N_SLOTS) | (not self.habits.mapper_ring)
        return due[kept], addresses[kept]

    def _inputs(self, events: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """Row, word, circuit and code. Broadcast and control addresses do nothing here."""
        layout, first = self.codec.layout, self.codec.first_synapse
        row, word = layout.row.decode(events), layout.word.decode(events)
        code = layout.code.decode(events) if layout.code else np.ones_like(row)
        if layout.circuit:
            return row, word, layout.circuit.decode(events), code
        circuit = np.searchsorted(first, word, "right") - 1
        return row, word - first[circuit], circuit, code

    def _stride(self, steps: int) -> list[tuple[Floats, Ints]]:
        due, events = self._take_before((self.step + steps) * STEP)
        found: list[tuple[Array, Ints]] = []
        receivers = self.codec.receiver(events)
        for index, chip in self.chips.items():
            at = receivers == index
            offsets = np.rint(due[at] / STEP).astype(np.int64)
            rows, fired = chip.advance(steps, offsets - self.step, *self._inputs(events[at]))
            if rows.size:
                found.append(((self.step + fired) * float(STEP), self.codec.spikes(index, rows)))
        if count := self.rng.poisson(self.habits.foreign * steps * STEP / 1e6):
            free = sorted({*range(2 * N_SLOTS)} - {*self.codec.emits, *self.codec.receives})
            neurons = self.rng.integers(0, 1 << FOREIGN_BITS, count)
            moments = (self.step + self.rng.random(count) * steps) * STEP
            found.append((moments, self.codec.channel.encode(free[0]) | neurons))
        self.step += steps
        return found + [(due, events)] * self.habits.echo

    def advance(self) -> tuple[Floats, Ints]:
        """The monitor's events since the last call."""
        parts: list[tuple[Floats, Ints]] = [(np.empty(0), NO_EVENTS)]
        if not self.is_running:
            return parts[0]
        goal = int((wall.now() - self.origin) * 1000 / STEP)
        goal = min(goal, self.step + LONGEST_CATCH_UP * LONGEST_STRIDE)
        while self.step < goal:
            parts += self._stride(min(goal - self.step, LONGEST_STRIDE))
        times, addresses = map(np.concatenate, zip(*parts, strict=True))
        order, n_old = np.argsort(times, kind="stable"), self.n_leaking
        old = self.last_life - np.arange(n_old, 0, -1.0), self.codec.spikes(0, np.zeros(n_old, int))
        self.n_leaking = 0
        return np.append(old[0], times[order]), np.append(old[1], addresses[order])
