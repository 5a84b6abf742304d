"""One chip of the virtual board. It knows its biases, its die and the events that reach it."""

from typing import NamedTuple

import numpy as np

from ..._core.currents import Injector
from ..._core.engine import Engine
from ..._core.events import InputRing, SpikeList
from ..._core.neurons import LONGEST_WINDOW
from ..._util.arrays import Floats, Ints, aligned_zeros
from ..._util.grid import TimeGrid
from ...chips import IFMEM2, Chip, SynapseCircuit, dpi, low_power
from ...chips.laws import ratio
from ...chips.mismatch import Die
from ...network import CellModel, Cells, Receptor, circuits
from ...network.dynamics import Dynamics
from ...network.models import neurons
from ..emulator.neurons import PopulationState
from .bias_files import AMPERES, FIXED

STEP = 100  # us
LONGEST_STRIDE = LONGEST_WINDOW // 2  # steps
WIRED_STRIDE = 3  # steps; a hard-wired spike arrives within so many
NEEDED = {  # the biases that each kind of neuron cannot do without
    "dpi": ("I_tau", "I_th", "I_dc", "I_reset", "I_refractory"),
    "low_power": ("I_leak", "I_dc", "I_sf", "I_refractory"),
}
UNSET = FIXED | {"I_fb_gain": 0.0, "I_fb_th": 0.0, "I_fb_norm": 0.0}


class SynapseEvents(NamedTuple):
    """Events for one chip's synapses."""

    offset: Ints  # steps from now
    row: Ints
    word: Ints
    circuit: Ints
    code: Ints


def inhibits(circuit: SynapseCircuit) -> bool:
    return circuit.roles[0] in ("inhibitory", "local_from_inhibitory")


class VirtualChip:
    """Simulates every row of a chip from its biases, which are in amperes.

    With the bias `wr` at 0, events leave the SRAM as it is and take their codes from it.
    """

    def __init__(
        self,
        biases: dict[str, float],
        chip: Chip = IFMEM2,
        die: Die | None = None,
        index: int = 0,
        *,
        gain: float = 1.0,
    ):
        self.gain = gain  # the factor by which all synapses are stronger than designed
        self.biases, self.chip, self.die, self.index = biases, chip, die, index
        self.merging = int(biases.get("merging", 1))
        self.size = chip.rows // self.merging
        self.sram = np.zeros((chip.rows, chip.words_per_row), np.int64)
        self.currents = UNSET | {name: value / AMPERES for name, value in biases.items()}  # nA
        self.is_dpi = isinstance(chip.laws, dpi.DpiLaws)
        self.conducts = self.is_dpi and any(name.startswith("rev_") for name in biases)
        # A circuit without a gain passes nothing, and needs no channel.
        self.live = [k for k, c in enumerate(chip.circuits) if self._bias("gain", c)] or [0]
        self.levels: dict[int, Floats] = {}  # by circuit; see _synapses()
        self._build_neurons()
        self.local_weights = self._local_weights()
        self.stride = WIRED_STRIDE if self.local_weights is not None else LONGEST_STRIDE
        # By circuit and row: the share of its efficacy that a synapse had lost, and at which ms.
        self.depressed: dict[tuple[int, int], tuple[float, float]] = {}

    def _bias(self, kind: str, circuit: SynapseCircuit, default: float = 0.0) -> float:
        """Return a circuit's own bias of this kind, or else that of the circuit it is tied to."""
        shared = self.currents.get(f"{kind}_{self.chip.bias_owner(circuit.name)}", default)
        return self.currents.get(f"{kind}_{circuit.name}", shared)

    def _factors(self, name: str, rows: Ints, bias: str | None = None) -> Floats:
        """Return the die's mismatch of one transistor in each of these rows."""
        return (
            self.die.factor(name, self.index, rows, bias=bias) if self.die else np.ones(rows.shape)
        )

    def _pulses(self, circuit: SynapseCircuit, *, as_designed: bool = False) -> Floats:
        """Return the nA of an event's pulse, by row and code; in one column without an SRAM."""
        chip = self.chip
        role = "inhibitory" if inhibits(circuit) else "excitatory"
        rows = np.arange(chip.rows)[:, None]
        codes = np.arange(chip.top_code + 1) if chip.words_per_row else np.ones(1, int)
        pulses = np.zeros((chip.rows, codes.size))
        for bit in range(chip.weight_bits):
            currents = ((codes >> bit) & 1) * self.currents.get(f"dac_{role}{bit}", 0.0)
            if self.die and chip.words_per_row and not as_designed:
                currents = currents * self.die.local(f"dac_bit{bit}", self.index, rows)
            pulses += currents
        return pulses

    def _synapses(self, circuit: SynapseCircuit) -> tuple[Floats, Floats]:
        """Return each neuron's leak; and what an event adds, by row and by code or else synapse.

        A neuron has one channel for its merged circuits, and each event keeps its exact charge.
        """
        chip = self.chip
        places = np.arange(chip.rows)[:, None]
        if not chip.words_per_row:  # each synapse is then a circuit of its own
            places = places + chip.rows * np.arange(circuit.synapses)
        owner = chip.bias_owner(circuit.name)
        gain = self._factors(f"gain_{circuit.name}", places, f"gain_{owner}")
        leak = self._factors(f"tau_{circuit.name}", places, f"tau_{owner}")
        common = 1 / (1 / leak).reshape(self.size, -1).mean(axis=1)
        if self.conducts:
            factor = 1 / (chip.laws.constants.conductance_span or 1.0)
        else:
            factor = -1.0 if inhibits(circuit) else 1.0
        assert chip.laws.synapse
        width = chip.laws.synapse.width(self.currents)
        designed = self._pulses(circuit, as_designed=True)
        # Errors of threshold voltages multiply ideal currents, as in the emulator.
        drive = chip.laws.synapse.drive(designed, width) * ratio(self._pulses(circuit), designed)
        jumps = self.gain * factor * self._bias("gain", circuit) * drive
        levels = jumps * gain * np.repeat(common, self.merging)[:, None] / leak
        return self._bias("tau", circuit, default=1.0) * common, levels

    def _neuron_model(self) -> tuple[CellModel, Dynamics]:
        """Return the neurons' model and equation, and set the `levels` of their synapses."""
        chip = self.chip
        rows = np.arange(self.size) * self.merging
        b = {name: np.array([value]) for name, value in self.currents.items()}
        b |= {n: b[n] * self._factors(n, rows) for n in chip.laws.transistors if n in b}
        receptors = []
        for k in self.live:
            circuit = chip.circuits[k]
            name = circuit.name
            reversal = name if self.conducts else ""
            receptors.append(Receptor(name, name, "exponential", reversal=reversal))
            b[f"I_tau_{name}"], self.levels[k] = self._synapses(circuit)
            if self.conducts or f"rev_{name}" in b:
                b[f"I_rev_{name}"] = np.array([self._bias("rev", circuit, default=1.0)])
        # The frames are the identity, since the model is the circuit itself.
        ones: list = [1.0] * len(receptors)
        kind, frame = (
            (neurons.Dpi(), dpi.DpiFrame(1.0, 0.0, 1.0, adaptation=1.0, amplitudes=ones))
            if self.is_dpi
            else (
                neurons.LowPower(),
                low_power.LowPowerFrame(
                    1.0, 0.0, 1.0, amplitudes=ones, reversals=[None] * len(ones)
                ),
            )
        )
        model = CellModel("", kind, tuple(receptors))
        return model, chip.laws.dynamics(model, b, frame)

    def _build_neurons(self) -> None:
        """Set up an engine that has the neurons, and no routes between them."""
        model, dynamics = self._neuron_model()
        assert isinstance(model.kind, neurons.Neuron)
        start = {model.kind.membrane: np.broadcast_to(dynamics.reset, self.size)}
        cells = Cells("", first=0, size=self.size, model=model, parameters={}, initial=start)
        self.engine = Engine()
        ring = InputRing()
        grid = TimeGrid(STEP / 1000)
        self.population = PopulationState(cells, self.engine, ring, first_slot=0, grid=grid)
        self.inputs = aligned_zeros(LONGEST_WINDOW, self.population.n_slots)
        ring.use(self.inputs)
        self.population.configure(dynamics)
        everyone = np.arange(self.size)
        self.slots = {k: self.population.slots(i, everyone) for i, k in enumerate(self.live)}
        self.engine.connect(
            [self.population.core],
            n_neurons=self.size,
            pathways=[],
            first_route=np.zeros(self.size + 1, np.int64),
            routes=np.empty((0, 4), np.int32),
            window=LONGEST_STRIDE,
            lookahead=0,
            jumps=False,
        )
        self.injector = Injector()

    def _local_weights(self) -> Floats | None:
        """Return what each neuron's spike adds to the input slots through hard-wired synapses."""
        chip = self.chip
        wired = [k for k in self.live if chip.circuits[k].is_wired]
        if not wired or chip.local_wiring is None:
            return None
        present = chip.local_wiring.matrices(chip.rows, bool(self.biases.get("ring")))
        rows = np.arange(self.size) * self.merging
        local_weights = np.zeros((self.size, self.population.n_slots))
        for k in wired:
            joined = present[chip.circuits[k].name][np.ix_(rows, rows)]
            words = (joined.cumsum(axis=0) - 1).clip(0)
            local_weights[:, self.slots[k]] = joined * self.levels[k][rows, words]
        return local_weights

    def _efficacies(self, k: int, rows: Ints, steps: Ints) -> Floats | float:
        """Return the share of its weight that each event on circuit `k` has, after depression."""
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

    def _deliver(self, events: SynapseEvents) -> None:
        """Add the events to the neurons' input of the steps at which they are due."""
        if not self.chip.words_per_row:
            column = events.word
        elif self.biases.get("wr", 1):
            self.sram[events.row, events.word] = column = events.code
        else:
            column = self.sram[events.row, events.word]
        for k in self.live:
            at = np.flatnonzero(events.circuit == k)
            rows = events.row[at]
            due = self.engine.now + events.offset[at]
            amounts = self.levels[k][rows, column[at]] * self._efficacies(k, rows, due)
            slots = self.slots[k][rows // self.merging]
            np.add.at(self.inputs, (due % LONGEST_WINDOW, slots), amounts)

    def advance(self, steps: int, events: SynapseEvents | None = None) -> tuple[Ints, Ints]:
        """Run for some steps, and return the rows that fire and the steps from now at which."""
        start = self.engine.now
        if events is not None and events.row.size:
            self._deliver(events)
        logged = np.ones(self.size, np.uint8)
        parts: list[tuple[Ints, Ints]] = [(np.empty(0, np.int64), np.empty(0, np.int64))]
        while (now := self.engine.now) < start + steps:
            stop = min(now + self.stride, start + steps)
            self.engine.run(
                stop, [], self.injector, probes=[], logged=logged, longest_epoch=LONGEST_STRIDE
            )
            cells, fired = self.engine.log.contents()
            self.engine.log = SpikeList()
            parts.append((cells * self.merging, fired - start))
            if self.local_weights is not None and cells.size:
                self.inputs[stop % LONGEST_WINDOW] += self.local_weights[cells].sum(axis=0)
        rows, times = map(np.concatenate, zip(*parts, strict=True))
        return rows, times
