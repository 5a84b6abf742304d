"""Calibration of the learning circuits, from spikes alone.

Each protocol is made so that one bias decides whether a synapse crosses to its other rail. Which
rail it is on shows in whether one event makes its neuron fire. The bias is right when half of a
chip's synapses cross at the setting at which those of a perfect chip do.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from ..._util.arrays import Floats, Ints
from ...chips import SynapseCircuit
from ...mapping.corrections import Calibration, trim_name
from ...network import CellModel, Cells, Connections, Current, Network, Pins, Receptor, SynapseModel
from ...network.models import bistable, currents, neurons, sources
from ...runtime.options import Options
from ...runtime.simulation import Simulation

TIMESTEP = 0.1  # ms
PROTOCOL, PAUSE, SLOT = 70.0, 5.0, 12.0  # ms; in the pause the synapses go to their rails
SAMPLE = 96  # synapses of each chip, if there are as many
SPAN, HALVINGS = 0.8, 7  # of a bias's logarithm, on either side
SOMA = dict(cm=0.25, tau_m=1.0, v_rest=-65.0, v_reset=-65.0, v_thresh=-50.0, tau_refrac=3.0)
FLOOD, STRONG, FAINT = 200.0, 100.0, 1e-6  # nA; the first two make that neuron fire at once
RAILS = {"V_low": 0.0, "V_threshold": 1500.0, "V_high": 3000.0, "w_min": 0.0, "I_bistable": 0.0}


@dataclass(frozen=True)
class PairingProtocol:
    """Spikes on both sides of a synapse, under which one bias decides whether it crosses."""

    bias: str
    value: float  # nA, at which the synapses just cross
    pre: list[float]  # ms
    post: list[float]
    others: dict[str, float] = field(default_factory=dict)
    starts_high: bool = False
    hinders: bool = False  # whether more of the bias keeps them from crossing


def every(interval: float, count: int, start: float) -> list[float]:
    """Return the times of a regular train."""
    return [start + interval * k for k in range(count)]


# A bias of 1 nA moves a weight by 10 mV at a spike, or by 1000 mV a ms; see network/circuits.py.
TRAIN, DOWNWARD = every(1.0, 50, 5.0), {"V_mth": 1e6}
STOP_LEARNING = RAILS | {
    "I_up": 12.0, "I_down": 12.0, "V_mth": -1e6, "I_ca_jump": 1.0, "I_ca_tau": 2e-4,
    "I_ca_low": 0.05, "I_ca_down": 100.0, "I_ca_up": 100.0,
}  # fmt: skip
STOP_LEARNING_PROTOCOLS = [
    PairingProtocol("I_up", 3.0, pre=TRAIN, post=[2.0]),
    PairingProtocol("I_down", 3.0, pre=TRAIN, post=[2.0], others=DOWNWARD, starts_high=True),
    PairingProtocol("I_bistable", 0.03, pre=TRAIN, post=[2.0], others={"I_up": 6.0}, hinders=True),
    PairingProtocol("I_ca_low", 1.0, pre=[3.0], post=[2.0], others={"I_up": 300.0}, hinders=True),
    PairingProtocol("I_ca_up", 1.0, pre=[3.0], post=[2.0], others={"I_up": 300.0}),
    PairingProtocol(
        "I_ca_down",
        1.0,
        pre=[3.0],
        post=[2.0],
        others=DOWNWARD | {"I_down": 300.0},
        starts_high=True,
    ),
    PairingProtocol(
        "I_ca_tau", 1.72e-3, pre=[62.0], post=[2.0], others={"I_up": 300.0}, hinders=True
    ),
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
STDP_PROTOCOLS = [
    PairingProtocol("I_p", 15.0, pre=EARLY, post=LATE),
    PairingProtocol("I_d", 15.0, pre=LATE, post=EARLY, starts_high=True),
    PairingProtocol("I_bistable", 0.028, pre=EARLY, post=LATE, others={"I_p": 30.0}, hinders=True),
    PairingProtocol("I_tp", 3e-3, pre=[2.0], post=[22.0], others={"I_p": 900.0}, hinders=True),
    PairingProtocol(
        "I_td", 3e-3, pre=[22.0], post=[2.0], others={"I_d": 900.0}, starts_high=True, hinders=True
    ),
]
BY_ROLE = {
    "stop_learning": (bistable.StopLearning(), STOP_LEARNING, STOP_LEARNING_PROTOCOLS),
    "stdp_circuit": (bistable.StdpCircuit(), STDP, STDP_PROTOCOLS),
}


class LearningBench:
    """Test neurons in given chips and rows, with learning synapses in one circuit.

    Each input has one synapse on every neuron, and a time slot in which those are read out.
    """

    def __init__(
        self,
        original: Simulation,
        circuit: SynapseCircuit,
        role: str,
        *,
        chips: Ints,
        rows: Ints,
        perfect: bool,
    ):
        kind, self.biases, _ = BY_ROLE[role]
        self.chips = chips
        size = chips.size
        fewest_neurons = np.bincount(chips)[chips].min()
        n_inputs = min(circuit.synapses, -(-SAMPLE // fewest_neurons), 32)
        self.slots = PROTOCOL + PAUSE + SLOT * np.arange(n_inputs)
        receptor = Receptor("excitatory", "isyn_exc", "exponential", tau="tau_syn")
        parameters = {k: np.full(size, x) for k, x in dict(SOMA, i_offset=0.0, tau_syn=0.3).items()}
        cells = Cells(
            label="",
            first=0,
            size=size,
            model=CellModel("", neurons.Leaky(), (receptor,)),
            parameters=parameters,
            initial={"v": parameters["v_reset"]},
            pins=Pins(chips, rows, np.ones(size, np.int64)),
        )
        self.inputs = Cells(
            "", size, n_inputs, model=CellModel("", sources.Listed()), parameters={}
        )
        pre, post = np.indices((n_inputs, size), np.int32).reshape(2, -1)
        everyone = np.arange(size)
        self.synapses = Connections(
            label="",
            model=SynapseModel(kind, circuit=role),
            receptor=receptor.name,
            pre_cells=size + np.arange(n_inputs),
            post_cells=everyone,
            targets=[(cells, everyone)],
            pre=pre,
            post=post,
            weight=np.zeros(pre.size),
            delay=np.ones_like(pre),
        )
        self.teacher = Current(currents.Steps(), {}, ((cells, everyone),))
        self.network = Network()
        for part in (cells, self.inputs, self.synapses, self.teacher):
            self.network.add(part)
        self.simulation = Simulation(
            bench_options(original, circuit, perfect=perfect), self.network
        )
        self.logged = (np.arange(self.network.n_cells) < size).astype(np.uint8)

    def _set(self, biases: dict[str, float]) -> None:
        values = {name: np.full(1, x) for name, x in (self.biases | biases).items()}
        self.network.change(self.synapses, parameters=values)

    def crossed(self, protocol: PairingProtocol, calibration: Calibration) -> Floats:
        """Play a protocol, and return the share of each chip's synapses that change their rail."""
        network, simulation = self.network, self.simulation
        trains = np.fromiter((np.append(protocol.pre, t) for t in self.slots), object)
        network.change(self.inputs, parameters={"spike_times": trains})
        edges = np.add.outer(protocol.post, [0.0, 0.5]).ravel()
        pulses = {"times": edges, "amplitudes": np.resize([FLOOD, 0.0], edges.size)}
        network.change(self.teacher, parameters=pulses)
        self._set(protocol.others | {protocol.bias: protocol.value, "w_max": FAINT})
        start = np.full(self.synapses.size, FAINT if protocol.starts_high else 0.0)
        network.set_synapses(self.synapses, {"weight": start, "sign": 1.0})
        simulation.mapper.use(calibration)
        simulation.restart(keep_weights=True)
        simulation.run_until(PROTOCOL)
        no_learning = {name: 0.0 for name in ("I_up", "I_down") if name in self.biases}
        self._set(no_learning | {"I_bistable": 10.0, "w_max": STRONG})
        cells, times = simulation.run_until(self.slots[-1] + SLOT, self.logged)
        is_high = np.zeros((self.chips.size, self.slots.size))
        is_high[cells, np.searchsorted(self.slots, times) - 1] = 1
        high = is_high.mean(axis=1)
        shares = 1 - high if protocol.starts_high else high
        return np.bincount(self.chips, shares) / np.maximum(np.bincount(self.chips), 1)

    def tipping_point(
        self, protocol: PairingProtocol, name: str, calibration: Calibration
    ) -> Floats:
        """Return for each chip the logarithm of the further trim at which half of them cross."""
        found = np.zeros(calibration.merging.size)
        for halving in range(1, HALVINGS + 1):
            shares = self.crossed(protocol, calibration.turned({name: 1.0}, found))
            excess = np.sign(np.pad(shares, (0, found.size - shares.size)) - 0.5)
            found += excess * (1 if protocol.hinders else -1) * SPAN / 2**halving
        return found


def bench_options(original: Simulation, circuit: SynapseCircuit, *, perfect: bool) -> Options:
    """Return the options for an emulated chip of the original's die that has only this circuit."""
    options = original.options
    fidelity = replace(
        options.fidelity,
        limits=False,
        bus=False,
        noise=False,
        full_dpi=False,
        circuits=True,
        headroom=None,
        mismatch=options.fidelity.mismatch and not perfect,
    )
    return replace(
        options,
        timestep=TIMESTEP,
        chip=replace(options.chip, circuits=(circuit,), local_wiring=None),
        chips=None,
        fidelity=fidelity,
        rng_seed=0,
        calibration=None,
        device=None,
        threads=1,
        on_grid=True,
    )


def tune_learning(original: Simulation, calibration: Calibration) -> Calibration:
    """Return the calibration with trims for every learning circuit that the network uses."""
    packing, chip = original.mapper.configuration().layout.packing, original.options.chip
    for (index, circuit), role in product(enumerate(chip.circuits), BY_ROLE):
        is_used = np.zeros(packing.n_chips, bool)
        for number, occupancy in packing.chips.items():
            setting = occupancy.wiring[index]
            is_used[number] = setting is not None and setting.role == role
        at = np.isin(packing.chip_of, np.flatnonzero(is_used))
        if not at.any():
            continue
        chips, rows = packing.chip_of[at], packing.first_row[at] % chip.rows
        actual = LearningBench(original, circuit, role, chips=chips, rows=rows, perfect=False)
        perfect = LearningBench(original, circuit, role, chips=chips, rows=rows, perfect=True)
        _, _, protocols = BY_ROLE[role]
        for protocol in protocols:
            name = trim_name(protocol.bias, circuit.name)
            goal = perfect.tipping_point(protocol, name, replace(calibration, trims={}))
            error = actual.tipping_point(protocol, name, calibration) - goal
            calibration = calibration.turned({name: is_used}, error)
    return calibration
