"""A virtual board with perfectly made IFMEM chips. It knows addresses, SRAM and bias files only."""

import time
from collections import deque
from os import PathLike

import numpy as np

from .._core.currents import Injector
from .._core.engine import Engine
from .._core.events import InputRing, SpikeList
from .._core.neurons import LONGEST_WINDOW
from .._util.arrays import Ints, aligned_zeros
from .._util.grid import TimeGrid
from ..chips import IFMEM
from ..chips.dpi import DpiLaws, Frame
from ..emulator.neurons import NeuronBank
from ..exceptions import FileFormatError
from ..network import CellModel, Cells, Receptor
from ..network.models.neurons import Dpi
from .bias_files import AMPERES, path_of, read_biases
from .codec import MOST_CHIPS, N_SLOTS, Codec

STEP = 100  # us
LONGEST_STRIDE = LONGEST_WINDOW // 2  # steps; if the board itself is held up, its clock waits
NEURON_BIASES = ("I_tau", "I_th", "I_dc", "I_reset", "I_spike", "I_refractory")
NO_EVENTS: Ints = np.empty(0, np.int64)


class VirtualChip:
    def __init__(self, biases: dict[str, float]):
        """With the bias `wr` at 0, events leave the SRAM as it is and take their codes from it."""
        laws = IFMEM.laws
        assert isinstance(laws, DpiLaws)
        self.biases = biases
        self.merging = int(biases.get("merging", 1))
        self.sram = np.zeros((IFMEM.rows, IFMEM.words_per_row), np.int64)
        b = {name: np.array([value / AMPERES]) for name, value in biases.items()}
        conducts = any(name.startswith("rev_") for name in b)
        receptors, levels = [], []
        bits = np.arange(IFMEM.top_code + 1)[:, None] >> np.arange(IFMEM.weight_bits) & 1
        for circuit in IFMEM.circuits:
            name, (role,) = circuit.name, circuit.roles
            receptors.append(Receptor(name, name, "exponential", reversal=name * conducts))
            b[f"I_tau_{name}"] = b.get(f"tau_{name}", np.ones(1))
            b[f"I_rev_{name}"] = b.get(f"rev_{name}", np.ones(1))
            dac = bits @ [b.get(f"dac_{role}{bit}", [0.0])[0] for bit in range(IFMEM.weight_bits)]
            sign = 1 / laws.conductance_span if conducts else -1 if role == "inhibitory" else 1
            gain = b.get(f"gain_{name}", 0.0) * laws.synapse.drive(1.0)
            levels.append(sign * gain * dac)
        self.levels = np.array(levels)
        model, size = CellModel("", Dpi(), tuple(receptors)), IFMEM.rows // self.merging
        dynamics = laws.dynamics(model, b, Frame(1.0, 0.0, 1.0, 1.0, [1.0] * len(receptors)))
        self.engine, ring = Engine(), InputRing()
        cells = Cells("", 0, size, model, {}, {"i_mem": np.full(size, b["I_reset"][0])})
        self.bank = NeuronBank(cells, self.engine, ring, 0, TimeGrid(STEP / 1000))
        self.inputs = aligned_zeros(LONGEST_WINDOW, self.bank.n_slots)
        ring.use(self.inputs)
        self.bank.configure(dynamics)
        self.slots = np.array([self.bank.slots(k, np.arange(size)) for k in range(len(receptors))])
        no_routes = np.zeros(size + 1, np.int64), np.empty((0, 4), np.int32)
        self.engine.wire([self.bank.core], size, [], *no_routes, LONGEST_STRIDE, 0, False)
        self.injector = Injector([], np.empty(0), [])

    def advance(
        self, steps: int, offsets: Ints, row: Ints, word: Ints, circuit: Ints, code: Ints
    ) -> tuple[Ints, Ints]:
        """Take these events, each some steps from now; return the rows that fire, and when."""
        start = self.engine.now
        if self.biases.get("wr", 1):
            self.sram[row, word] = code
        else:
            code = self.sram[row, word]
        places = (start + offsets) % LONGEST_WINDOW * self.bank.n_slots
        places = places + self.slots[circuit, row // self.merging]
        amounts = np.bincount(places, self.levels[circuit, code], self.inputs.size)
        self.inputs += amounts.reshape(self.inputs.shape)
        logged = np.ones(self.bank.cells.size, np.uint8)
        self.engine.run(start + steps, [], self.injector, [], logged, LONGEST_STRIDE)
        (cells, fired), self.engine.log = self.engine.log.contents(), SpikeList()
        return cells * self.merging, fired - start


class VirtualBoard:
    """Runs in real time from the first event after a hold. Times are in us."""

    def __init__(self, bias_file: str | PathLike[str], codec: Codec):
        self.bias_file = bias_file
        self.codec = codec
        self.chips: dict[int, VirtualChip] = {}
        self.hold()

    def hold(self) -> None:
        self.is_running = False
        self.step = 0
        self.queue: deque[Ints] = deque()  # parts, each a row of due times and one of addresses
        self.n_queued = 0

    def go(self) -> None:
        """Take up the bias files. A chip whose biases are the same keeps its state."""
        if self.is_running:
            return
        for index in range(MOST_CHIPS):
            path = path_of(self.bias_file, index)
            old = self.chips.pop(index, None)
            if index == 0 or path.exists():
                biases = read_biases(path, IFMEM)
                if missing := [name for name in NEURON_BIASES if not biases.get(name, -1) >= 0]:
                    raise FileFormatError(f"{path} lacks {', '.join(missing)}. Add those biases.")
                if biases.get("merging", 1) not in (1, 2, 4, 8, 16, 32):
                    raise FileFormatError(f"{path}: merging must be a power of two up to 32.")
                self.chips[index] = old if old and old.biases == biases else VirtualChip(biases)
                self.chips[index].sram = old.sram if old else self.chips[index].sram
        self.is_running, self.origin = True, time.monotonic()

    def accept(self, intervals: Ints, addresses: Ints) -> None:
        """An interval counts from the previous event, or from now if the queue has run dry."""
        if addresses.size:
            self.go()
            start = self.queue[-1][0, -1] if self.queue else self.step * STEP
            self.queue.append(np.stack([start + np.cumsum(intervals), addresses]))
            self.n_queued += addresses.size

    def _take_before(self, moment: int) -> Ints:
        parts: list[Ints] = [NO_EVENTS.reshape(2, 0)]
        while self.queue and self.queue[0][0, 0] < moment:
            part = self.queue.popleft()
            count = int(np.searchsorted(part[0], moment))
            parts.append(part[:, :count])
            self.n_queued -= count
            if count < part.shape[1]:
                self.queue.appendleft(part[:, count:])
        return np.concatenate(parts, axis=1)

    def advance(self) -> tuple[Ints, Ints]:
        """The monitor's events since the last call: spikes, and the echoes of all input."""
        if not self.is_running:
            return NO_EVENTS, NO_EVENTS
        behind = int((time.monotonic() - self.origin) * 1e6 / STEP) - self.step
        steps = min(behind, LONGEST_STRIDE)
        self.origin += (behind - steps) * STEP / 1e6
        due, events = self._take_before((self.step + steps) * STEP)
        times, addresses, channels = [], [], self.codec.channel.decode(events)
        row, word, circuit, code = (field.decode(events) for field in self.codec.layout.inputs)
        for index, chip in self.chips.items():
            # The chip's broadcast and control addresses are not documented, and do nothing here.
            at = (channels == N_SLOTS + index) & (circuit < len(IFMEM.circuits))
            offsets = due[at] // STEP - self.step
            rows, fired = chip.advance(steps, offsets, row[at], word[at], circuit[at], code[at])
            times.append((self.step + fired) * STEP)
            addresses.append(self.codec.spikes(index, rows))
        self.step += steps
        order = np.argsort(merged := np.concatenate([*times, due]), kind="stable")
        return merged[order], np.concatenate([*addresses, events])[order]
