"""Calibration of the learning circuits, from spikes alone.

Each lesson is made so that one bias decides whether a synapse crosses to its other rail. Which rail
it is on shows in whether one event makes its neuron fire. The bias is right when half of a chip's
synapses cross at the setting at which those of a perfect chip do.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._util.arrays import Floats, Ints
from ..._util.grid import TimeGrid
from ...chips import SynapseCircuit
from ...exceptions import WarnOnce
from ...mapping.configuration import Mapper
from ...mapping.corrections import Calibration, trim_name
from ...network import CellModel, Cells, Connections, Current, Network, Pins, Receptor, SynapseModel
from ...network.models import bistable, currents, neurons, sources
from ...runtime.emulator import Emulator
from .bench import spikes_of

GRID = TimeGrid(0.1)
LESSON, PAUSE, SLOT = 70.0, 5.0, 12.0  # ms; in the pause the synapses go to their rails
SAMPLE = 96  # synapses of each chip, if there are as many
SPAN, HALVINGS = 0.8, 7  # of a bias's logarithm, on either side
SOMA = dict(cm=0.25, tau_m=1.0, v_rest=-65.0, v_reset=-65.0, v_thresh=-50.0, tau_refrac=3.0)
FLOOD, STRONG, FAINT = 200.0, 100.0, 1e-6  # nA; the first two make that neuron fire at once
RAILS = {"V_low": 0.0, "V_threshold": 1500.0, "V_high": 3000.0, "w_min": 0.0, "I_bistable": 0.0}


@dataclass(frozen=True)
class Lesson:
    bias: str
    value: float  # nA, at which the synapses just cross
    pre: list[float]  # ms
    post: list[float]
    others: dict[str, float] = field(default_factory=dict)
    starts_high: bool = False
    hinders: bool = False  # whether more of the bias keeps them from crossing


def every(interval: float, count: int, start: float) -> list[float]:
    return [start + interval * k for k in range(count)]


# A bias of 1 nA moves a weight by 10 mV at a spike, or by 1000 mV a ms; see network/circuits.py.
TRAIN, DOWNWARD = every(1.0, 50, 5.0), {"V_mth": 1e6}
STOP_LEARNING = RAILS | {
    "I_up": 12.0, "I_down": 12.0, "V_mth": -1e6, "I_ca_jump": 1.0, "I_ca_tau": 2e-4,
    "I_ca_low": 0.05, "I_ca_down": 100.0, "I_ca_up": 100.0,
}  # fmt: skip
STOP_LEARNING_LESSONS = [
    Lesson("I_up", 3.0, TRAIN, [2.0]),
    Lesson("I_down", 3.0, TRAIN, [2.0], DOWNWARD, starts_high=True),
    Lesson("I_bistable", 0.03, TRAIN, [2.0], {"I_up": 6.0}, hinders=True),
    Lesson("I_ca_low", 1.0, [3.0], [2.0], {"I_up": 300.0}, hinders=True),
    Lesson("I_ca_up", 1.0, [3.0], [2.0], {"I_up": 300.0}),
    Lesson("I_ca_down", 1.0, [3.0], [2.0], DOWNWARD | {"I_down": 300.0}, starts_high=True),
    Lesson("I_ca_tau", 1.72e-3, [62.0], [2.0], {"I_up": 300.0}, hinders=True),
]
EARLY, LATE = every(6.0, 10, 2.0), every(6.0, 10, 3.0)
STDP = RAILS | {
    "I_p": 0.0,
    "I_d": 0.0,
    "I_tp": 1e-3,
    "I_td": 1e-3,
    "I_depress": 0.0,
    "I_recover": 1.0,
}
STDP_LESSONS = [
    Lesson("I_p", 15.0, EARLY, LATE),
    Lesson("I_d", 15.0, LATE, EARLY, starts_high=True),
    Lesson("I_bistable", 0.028, EARLY, LATE, {"I_p": 30.0}, hinders=True),
    Lesson("I_tp", 3e-3, [2.0], [22.0], {"I_p": 900.0}, hinders=True),
    Lesson("I_td", 3e-3, [22.0], [2.0], {"I_d": 900.0}, starts_high=True, hinders=True),
]
CURRICULA = {
    "stop_learning": (bistable.StopLearning(), STOP_LEARNING, STOP_LEARNING_LESSONS),
    "stdp_circuit": (bistable.StdpCircuit(), STDP, STDP_LESSONS),
}


class Classroom:
    """Neurons in these places, with synapses in one circuit. An input serves one of each."""

    def __init__(
        self,
        original: Mapper,
        circuit: SynapseCircuit,
        role: str,
        chips: Ints,
        rows: Ints,
        die: int | None,
    ):
        kind, self.biases, _ = CURRICULA[role]
        self.chips, self.network, size = chips, Network(), chips.size
        n_inputs = min(circuit.synapses, -(-SAMPLE // np.bincount(chips)[chips].min()), 32)
        self.slots = LESSON + PAUSE + SLOT * np.arange(n_inputs)
        receptor = Receptor("excitatory", "isyn_exc", "exponential", "tau_syn")
        parameters = {k: np.full(size, x) for k, x in dict(SOMA, i_offset=0.0, tau_syn=0.3).items()}
        cells = Cells(
            "", 0, size, CellModel("", neurons.Leaky(), (receptor,)), parameters,
            {"v": parameters["v_reset"]}, Pins(chips, rows, np.ones(size, np.int64)),
        )  # fmt: skip
        self.inputs = Cells("", size, n_inputs, CellModel("", sources.Listed()), {})
        pre, post = np.indices((n_inputs, size), np.int32).reshape(2, -1)
        everyone = np.arange(size)
        self.synapses = Connections(
            "", SynapseModel(kind, circuit=role), receptor.name, size + np.arange(n_inputs),
            everyone, [(cells, everyone)], pre, post, np.zeros(pre.size), np.ones_like(pre),
        )  # fmt: skip
        self.teacher = Current(currents.Steps(), {}, ((cells, everyone),))
        for part in (cells, self.inputs, self.synapses, self.teacher):
            self.network.add(part)
        chip = replace(original.chip, circuits=(circuit,), local_wiring=None)
        fidelity = replace(
            original.fidelity, limits=False, bus=False, noise=False, full_dpi=False, circuits=True,
            headroom=None, mismatch=original.fidelity.mismatch and die is not None,
        )  # fmt: skip
        self.mapper = Mapper(self.network, chip, None, fidelity, die or 0)
        self.device = Emulator(self.network, GRID, fidelity, 0, WarnOnce())
        self.logged = (np.arange(self.network.n_cells) < size).astype(np.uint8)

    def _set(self, biases: dict[str, float]) -> None:
        values = {name: np.full(1, x) for name, x in (self.biases | biases).items()}
        self.network.change(self.synapses, parameters=values)

    def crossed(self, lesson: Lesson, calibration: Calibration) -> Floats:
        """The share of each chip's synapses that end on the other rail."""
        network, size = self.network, self.chips.size
        trains = np.fromiter((np.append(lesson.pre, t) for t in self.slots), object)
        network.change(self.inputs, parameters={"spike_times": trains})
        edges = np.add.outer(lesson.post, [0.0, 0.5]).ravel()
        pulses = {"times": edges, "amplitudes": np.resize([FLOOD, 0.0], edges.size)}
        network.change(self.teacher, parameters=pulses)
        self._set(lesson.others | {lesson.bias: lesson.value, "w_max": FAINT})
        start = np.full(self.synapses.size, FAINT * lesson.starts_high)
        network.set_synapses(self.synapses, {"weight": start, "sign": 1.0})
        self.mapper.use(calibration)
        self.device.restart()
        spikes_of(self.device, self.mapper, LESSON, self.logged)
        still = {name: 0.0 for name in ("I_up", "I_down") if name in self.biases}
        self._set(still | {"I_bistable": 10.0, "w_max": STRONG})
        cells, times = spikes_of(self.device, self.mapper, self.slots[-1] + SLOT, self.logged)
        is_high = np.zeros((size, self.slots.size))
        is_high[cells, np.searchsorted(self.slots, times) - 1] = 1
        shares = np.abs(is_high.mean(axis=1) - lesson.starts_high)
        return np.bincount(self.chips, shares) / np.maximum(np.bincount(self.chips), 1)

    def tipping_point(self, lesson: Lesson, name: str, calibration: Calibration) -> Floats:
        """For each chip, the logarithm of the further trim at which half of the synapses cross."""
        found = np.zeros(calibration.merging.size)
        for halving in range(1, HALVINGS + 1):
            shares = self.crossed(lesson, calibration.turned({name: 1.0}, found))
            excess = np.sign(np.pad(shares, (0, found.size - shares.size)) - 0.5)
            found += excess * (1 if lesson.hinders else -1) * SPAN / 2**halving
        return found


def tune_learning(mapper: Mapper, die: int, calibration: Calibration) -> Calibration:
    packing = mapper.configuration().layout.packing
    for index, circuit in enumerate(mapper.chip.circuits):
        for role in CURRICULA:
            users = [
                i
                for i, chip in packing.chips.items()
                if (s := chip.wiring[index]) and s.role == role
            ]
            if not (at := np.isin(packing.chip_of, users)).any():
                continue
            place = packing.chip_of[at], packing.first_row[at] % mapper.chip.rows
            board, design = (Classroom(mapper, circuit, role, *place, d) for d in (die, None))
            is_used = np.isin(np.arange(packing.n_chips), users)
            for lesson in CURRICULA[role][2]:
                name = trim_name(lesson.bias, circuit.name)
                goal = design.tipping_point(lesson, name, replace(calibration, trims={}))
                error = board.tipping_point(lesson, name, calibration) - goal
                calibration = calibration.turned({name: is_used}, error)
    return calibration
