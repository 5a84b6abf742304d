"""A virtual board. It knows addresses and bias files only, and can have a real rig's habits."""

import sys
from collections import deque
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from ..._util.arrays import Array, Floats, Ints
from ...chips import Chip
from ...chips.mismatch import Die
from ...exceptions import FileFormatError
from ...fidelity import Fidelity
from . import wall
from .bias_files import path_of, read_biases
from .clocks import MICROSECOND, Clocks
from .codec import N_SLOTS, Codec
from .settings import PYAEX, TICK
from .virtual_chip import LONGEST_STRIDE, NEEDED, STEP, SynapseEvents, VirtualChip

SETTLING = 1000  # steps that the chips run on during a hold
LONGEST_CATCH_UP = 100  # strides in one go, so that new input is still taken
FOREIGN_BITS = 12  # of the addresses of a larger chip
NEURON_CAPACITORS = ("membrane_capacitance", "adaptation_capacitance", "refractory_charge")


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
    # The factors by which the whole die is off.
    synapse_gain: float = 1.0
    synapse_capacitors: float = 1.0
    neuron_capacitors: float = 1.0

    def __post_init__(self) -> None:
        for name in ("die", "tick", "stale", "foreign"):
            value = getattr(self, name) or 0
            if not 0 <= value < np.inf or (name == "tick" and not value):
                raise ValueError(f"The virtual board's {name} must be positive, not {value:g}.")
        for name in ("synapse_gain", "synapse_capacitors", "neuron_capacitors"):
            if not 0 < (value := getattr(self, name)) < np.inf:
                raise ValueError(f"The virtual board's {name} must be positive, not {value:g}.")

    def as_made(self, chip: Chip) -> Chip:
        """Return the chip with the capacitors that this die has in place of the assumed ones."""
        factors = dict.fromkeys(NEURON_CAPACITORS, self.neuron_capacitors)
        factors["synapse_capacitance"] = self.synapse_capacitors
        laws: Any = chip.laws
        changed = {
            name: getattr(laws, name) * factor
            for name, factor in factors.items()
            if factor != 1 and hasattr(laws, name)
        }
        return replace(chip, laws=replace(laws, **changed)) if changed else chip

    @property
    def clocks(self) -> Clocks:
        per_us = MICROSECOND / self.tick
        return Clocks(self.tick, self.tick, PYAEX if self.pyaex else (per_us, per_us))


class VirtualBoard:
    """Virtual chips that run in real time, from the first event after a hold. Times are in us."""

    def __init__(self, bias_file: str | PathLike[str], codec: Codec, habits: Habits | None = None):
        self.bias_file = bias_file
        self.codec = codec
        self.habits = habits or Habits()
        spread = codec.chip.laws.per_volt * Fidelity().threshold_spread / 1000
        self.die = None if self.habits.die is None else Die(self.habits.die, spread)
        self.chips: dict[int, VirtualChip] = {}
        self.rng = np.random.default_rng(0)
        self.step = 0
        self.hold()

    def hold(self) -> None:
        """Stop the clock, and drop the events that are queued."""
        self.is_running = False
        self.previous_end = max(self.step * STEP, 100_000)  # stale events have times just before it
        self.queue: deque[tuple[Floats, Ints]] = deque()  # due times and addresses
        self.n_queued = 0

    def _load(self, index: int) -> None:
        """Set a chip up from its bias file. One whose biases are the same keeps its state."""
        chip = self.codec.chip
        path = path_of(self.bias_file, index)
        old = self.chips.pop(index, None)
        if not path.exists():
            if index == 0:
                print(
                    f"ifmem board: there is no {path} yet, so the chip is silent.", file=sys.stderr
                )
            return
        biases = read_biases(path, chip, self.habits.strict_biases)
        if index and not biases.keys() - {"merging"}:  # a chip that holds no neuron
            return
        if missing := [n for n in NEEDED[chip.laws.native_kind] if not biases.get(n, -1) >= 0]:
            raise FileFormatError(
                f"{path} lacks {', '.join(missing)}. Add those biases, or start the board with the "
                "script's --chip."
            )
        if biases.get("merging", 1) not in chip.mergings:
            raise FileFormatError(f"{path}: merging must be a power of two up to {chip.rows}.")
        if old and old.biases == biases:
            new = old
        else:
            made, gain = self.habits.as_made(chip), self.habits.synapse_gain
            new = VirtualChip(biases, made, die=self.die, index=index, gain=gain)
            if old:
                new.sram = old.sram
        new.advance(SETTLING)
        self.chips[index] = new

    def go(self) -> None:
        """Read the bias files and start the clock from zero, unless it is running."""
        if self.is_running:
            return
        self.origin = wall.now()
        self.step = 0
        for index in range(len(self.codec.emits)):
            self._load(index)
        self.is_running = True
        self.n_stale = self.habits.stale  # that are yet to be sent

    def accept(self, intervals: Floats, addresses: Ints) -> None:
        """Queue events. An interval counts from the previous one, or from now if none is queued."""
        if addresses.size:
            self.go()
            start = self.step * STEP
            if self.queue:
                last_times, _ = self.queue[-1]
                start = last_times[-1]
            self.queue.append((start + np.cumsum(intervals, dtype=float), addresses))
            self.n_queued += addresses.size

    def _take_before(self, moment: int) -> tuple[Floats, Ints]:
        """Take the events that are due before a moment off the queue, and return them."""
        parts: list[tuple[Floats, Ints]] = [(np.empty(0), np.empty(0, np.int64))]
        while self.queue:
            due, addresses = self.queue.popleft()
            count = int(np.searchsorted(due, moment))
            parts.append((due[:count], addresses[:count]))
            self.n_queued -= count
            if count < due.size:
                self.queue.appendleft((due[count:], addresses[count:]))
                break
        due, addresses = map(np.concatenate, zip(*parts, strict=True))
        if self.habits.mapper_ring:
            kept = self.codec.channel.decode(addresses) != N_SLOTS
            return due[kept], addresses[kept]
        return due, addresses

    def _decode(self, due: Floats, addresses: Ints) -> SynapseEvents:
        """Return one chip's input. Broadcast and control addresses do nothing here."""
        layout = self.codec.layout
        offset = np.rint(due / STEP).astype(np.int64) - self.step
        row, word = layout.row.decode(addresses), layout.word.decode(addresses)
        code = layout.code.decode(addresses) if layout.code else np.ones_like(row)
        if layout.circuit:
            circuit = layout.circuit.decode(addresses)
        else:  # the word counts the synapses of all circuits
            circuit = np.searchsorted(self.codec.first_synapse, word, "right") - 1
            word = word - self.codec.first_synapse[circuit]
        return SynapseEvents(offset=offset, row=row, word=word, circuit=circuit, code=code)

    def _run_stride(self, steps: int) -> list[tuple[Floats, Ints]]:
        """Run the chips for some steps, and return the monitor's events in unsorted parts."""
        due, events = self._take_before((self.step + steps) * STEP)
        found: list[tuple[Array, Ints]] = []
        receivers = self.codec.receiver(events)
        for index, chip in self.chips.items():
            at = receivers == index
            rows, fired = chip.advance(steps, self._decode(due[at], events[at]))
            if rows.size:
                found.append(((self.step + fired) * float(STEP), self.codec.spikes(index, rows)))
        if count := self.rng.poisson(self.habits.foreign * steps * STEP / 1e6):
            free = sorted({*range(2 * N_SLOTS)} - {*self.codec.emits, *self.codec.receives})
            neurons = self.rng.integers(0, 1 << FOREIGN_BITS, count)
            moments = (self.step + self.rng.random(count) * steps) * STEP
            found.append((moments, self.codec.channel.encode(free[0]) | neurons))
        self.step += steps
        if self.habits.echo:
            found.append((due, events))
        return found

    def advance(self) -> tuple[Floats, Ints]:
        """Catch up with the wall clock, and return the monitor's events since the last call."""
        parts: list[tuple[Floats, Ints]] = [(np.empty(0), np.empty(0, np.int64))]
        if not self.is_running:
            return parts[0]
        goal = int((wall.now() - self.origin) * 1000 / STEP)
        goal = min(goal, self.step + LONGEST_CATCH_UP * LONGEST_STRIDE)
        while self.step < goal:
            parts += self._run_stride(min(goal - self.step, LONGEST_STRIDE))
        times, addresses = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(times, kind="stable")
        stale_times = self.previous_end - np.arange(self.n_stale, 0, -1.0)
        stale_addresses = self.codec.spikes(chip=0, row=np.zeros(self.n_stale, int))
        self.n_stale = 0
        return np.append(stale_times, times[order]), np.append(stale_addresses, addresses[order])
