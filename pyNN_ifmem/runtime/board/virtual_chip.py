"""One chip of the virtual board. It knows its biases, its die and the events that reach it."""

import numpy as np

from ..._core.currents import Injector
from ..._core.engine import Engine
from ..._core.events import InputRing, SpikeList
from ..._core.neurons import LONGEST_WINDOW
from ..._util.arrays import Floats, Ints, aligned_zeros
from ..._util.grid import TimeGrid
from ...chips import IFMEM2, Chip, SynapseCircuit, dpi, low_power
from ...chips.mismatch import Die
from ...network import CellModel, Cells, Receptor, circuits
from ...network.models import neurons
from ..emulator.neurons import PopulationState
from .bias_files import AMPERES, FIXED

STEP = 100  # us
LONGEST_STRIDE = LONGEST_WINDOW // 2  # steps
WIRED_STRIDE = 3  # steps; a hard-wired spike arrives within so many
NEEDED = {
    "dpi": ("I_tau", "I_th", "I_dc", "I_reset", "I_refractory"),
    "low_power": ("I_leak", "I_dc", "I_sf", "I_refractory"),
}
UNSET = FIXED | {"I_fb_gain": 0.0, "I_fb_th": 0.0, "I_fb_norm": 0.0}


def inhibits(circuit: SynapseCircuit) -> bool:
    return circuit.roles[0] in ("inhibitory", "local_from_inhibitory")


class VirtualChip:
    def __init__(
        self, biases: dict[str, float], chip: Chip = IFMEM2, die: Die | None = None, index: int = 0
    ):
        """With the bias `wr` at 0, events leave the SRAM as it is and take their codes from it."""
        self.biases, self.chip, self.die, self.index = biases, chip, die, index
        self.merging = int(biases.get("merging", 1))
        self.size = chip.rows // self.merging
        self.sram = np.zeros((chip.rows, chip.words_per_row), np.int64)
        self.b = UNSET | {name: value / AMPERES for name, value in biases.items()}
        self.is_dpi = isinstance(chip.laws, dpi.DpiLaws)
        self.conducts = self.is_dpi and any(name.startswith("rev_") for name in biases)
        # A circuit without a gain passes nothing, and needs no channel.
        self.live = [k for k, c in enumerate(chip.circuits) if self._bias("gain", c)] or [0]
        self._build_neurons()
        self.wires = self._wires()
        self.stride = WIRED_STRIDE if self.wires is not None else LONGEST_STRIDE
        self.depressed: dict[tuple[int, int], tuple[float, float]] = {}  # what is lost, and when

    def _bias(self, kind: str, circuit: SynapseCircuit, default: float = 0.0) -> float:
        shared = self.b.get(f"{kind}_{self.chip.bias_owner(circuit.name)}", default)
        return self.b.get(f"{kind}_{circuit.name}", shared)

    def _factors(self, name: str, rows: Ints, bias: str | None = None) -> Floats:
        return self.die.factor(name, self.index, rows, bias) if self.die else np.ones(rows.shape)

    def _synapses(self, circuit: SynapseCircuit) -> tuple[Floats, Floats]:
        """Each neuron's leak; and what an event adds, by row and by code or else by synapse.

        A neuron has one channel for its merged circuits, and each event keeps its exact charge.
        """
        chip, rows = self.chip, np.arange(self.chip.rows)[:, None]
        places = rows if chip.words_per_row else rows + chip.rows * np.arange(circuit.synapses)
        gain, leak = (
            self._factors(
                f"{kind}_{circuit.name}", places, f"{kind}_{chip.bias_owner(circuit.name)}"
            )
            for kind in ("gain", "tau")
        )
        common = 1 / (1 / leak).reshape(self.size, -1).mean(axis=1)
        role = "inhibitory" if inhibits(circuit) else "excitatory"
        codes = np.arange(chip.top_code + 1) if chip.words_per_row else np.ones(1, int)
        pulses = np.zeros((chip.rows, codes.size))
        for bit in range(chip.weight_bits):
            has_dac = self.die and chip.words_per_row
            own = self.die.local(f"dac_bit{bit}", self.index, rows) if self.die and has_dac else 1.0
            pulses += (codes >> bit & 1) * self.b.get(f"dac_{role}{bit}", 0.0) * own
        span = chip.laws.constants.conductance_span or 1.0
        sign = 1 / span if self.conducts else -1.0 if inhibits(circuit) else 1.0
        assert chip.laws.synapse
        jumps = sign * self._bias("gain", circuit) * chip.laws.synapse.drive(pulses)
        levels = jumps * gain * np.repeat(common, self.merging)[:, None] / leak
        return self._bias("tau", circuit, 1.0) * common, levels

    def _build_neurons(self) -> None:
        chip, rows = self.chip, np.arange(self.size) * self.merging
        b = {name: np.array([value]) for name, value in self.b.items()}
        b |= {n: b[n] * self._factors(n, rows) for n in chip.laws.transistors if n in b}
        receptors, self.levels = [], {}
        for k in self.live:
            name = (circuit := chip.circuits[k]).name
            receptors.append(Receptor(name, name, "exponential", reversal=name * self.conducts))
            b[f"I_tau_{name}"], self.levels[k] = self._synapses(circuit)
            if self.conducts or f"rev_{name}" in b:
                b[f"I_rev_{name}"] = np.array([self._bias("rev", circuit, 1.0)])
        ones: list = [1.0] * len(receptors)
        kind, frame = (
            (neurons.Dpi(), dpi.Frame(1.0, 0.0, 1.0, 1.0, ones))
            if self.is_dpi
            else (neurons.LowPower(), low_power.Frame(1.0, 0.0, 1.0, ones, [None] * len(ones)))
        )
        model = CellModel("", kind, tuple(receptors))
        dynamics = chip.laws.dynamics(model, b, frame)
        self.engine, ring = Engine(), InputRing()
        start = {kind.membrane: np.broadcast_to(dynamics.reset, self.size)}
        cells = Cells("", 0, self.size, model, {}, start)
        self.bank = PopulationState(cells, self.engine, ring, 0, TimeGrid(STEP / 1000))
        self.inputs = aligned_zeros(LONGEST_WINDOW, self.bank.n_slots)
        ring.use(self.inputs)
        self.bank.configure(dynamics)
        self.slots = {k: self.bank.slots(i, np.arange(self.size)) for i, k in enumerate(self.live)}
        no_routes = np.zeros(self.size + 1, np.int64), np.empty((0, 4), np.int32)
        self.engine.wire([self.bank.core], self.size, [], *no_routes, LONGEST_STRIDE, 0, False)
        self.injector = Injector()

    def _wires(self) -> Floats | None:
        """For each neuron, what its spike adds to the slots through the hard-wired synapses."""
        chip, wired = self.chip, [k for k in self.live if self.chip.circuits[k].is_wired]
        if not wired or chip.local_wiring is None:
            return None
        present = chip.local_wiring.matrices(chip.rows, bool(self.biases.get("ring")))
        rows, wires = np.arange(self.size) * self.merging, np.zeros((self.size, self.bank.n_slots))
        for k in wired:
            joined = present[chip.circuits[k].name][np.ix_(rows, rows)]
            words = (joined.cumsum(axis=0) - 1).clip(0)
            wires[:, self.slots[k]] = joined * self.levels[k][rows, words]
        return wires

    def _efficacies(self, k: int, rows: Ints, steps: Ints) -> Floats | float:
        """Of events for a synapse that may be depressing."""
        circuit = self.chip.circuits[k]
        if not (bias := self._bias("I_depress", circuit)):
            return 1.0
        own = {
            name: self._factors(f"{name}_{circuit.name}", rows)
            for name in ("I_depress", "I_recover")
        }
        uses = circuits.depletion(bias * own["I_depress"])
        rates = circuits.decay_rate(self._bias("I_recover", circuit) * own["I_recover"])
        found = np.empty(rows.size)
        for i, (row, time) in enumerate(zip(rows.tolist(), steps * STEP / 1000, strict=True)):
            lost, since = self.depressed.get((k, row), (0.0, 0.0))
            found[i] = 1 - lost * np.exp((since - time) * rates[i])
            self.depressed[k, row] = 1 - found[i] * (1 - uses[i]), time
        return found

    def advance(
        self, steps: int, offsets: Ints, row: Ints, word: Ints, circuit: Ints, code: Ints
    ) -> tuple[Ints, Ints]:
        """Take these events, each some steps from now; return the rows that fire, and when."""
        start, column = self.engine.now, word
        if self.chip.words_per_row:
            if self.biases.get("wr", 1):
                self.sram[row, word] = code
            column = code if self.biases.get("wr", 1) else self.sram[row, word]
        for k in self.live if row.size else []:
            at = np.flatnonzero(circuit == k)
            due = start + offsets[at]
            amounts = self.levels[k][row[at], column[at]] * self._efficacies(k, row[at], due)
            np.add.at(
                self.inputs, (due % LONGEST_WINDOW, self.slots[k][row[at] // self.merging]), amounts
            )
        logged, parts = np.ones(self.size, np.uint8), [(row[:0], row[:0])]
        while (now := self.engine.now) < start + steps:
            stop = min(now + self.stride, start + steps)
            self.engine.run(stop, [], self.injector, [], logged, LONGEST_STRIDE)
            (cells, fired), self.engine.log = self.engine.log.contents(), SpikeList()
            parts.append((cells * self.merging, fired - start))
            if self.wires is not None and cells.size:
                self.inputs[stop % LONGEST_WINDOW] += self.wires[cells].sum(axis=0)
        rows, times = map(np.concatenate, zip(*parts, strict=True))
        return rows, times

    def idle(self, steps: int) -> None:
        """Run on while nobody listens."""
        nothing = np.empty(0, np.int64)
        self.advance(steps, *[nothing] * 5)
