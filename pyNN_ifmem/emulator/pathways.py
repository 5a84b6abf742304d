"""Static and short-term synapses in the core's layout, and what all pathways share."""

from dataclasses import dataclass

import numpy as np

from .._core.bus import Outbox
from .._core.dispatch import StaticPathway
from .._core.engine import Engine
from .._core.events import InputRing
from .._core.short_term import QuantalPathway, ResourcePathway, ShortTermPathway, UnreliablePathway
from .._core.synapses import Dac, Outlet, Pathway, Side
from .._util.arrays import Floats, Ints, as_columns, starts
from .._util.grid import TimeGrid
from .._util.seeds import Purpose, streams
from ..mapping.configuration import Converter
from ..network import Cells, Connections, circuits
from .neurons import NeuronBank


@dataclass
class Surroundings:
    """What a pathway needs of the rest of the emulator."""

    grid: TimeGrid
    seed: int
    ring: InputRing
    banks: dict[Cells, NeuronBank]
    engine: Engine
    outbox: Outbox | None = None


@dataclass
class Routes:
    """Which cells' spikes go to which terminals of one side, and after how many steps."""

    side: int
    cells: Ints
    terminals: Ints
    lags: Ints | int = 0


class Wire:
    """One projection. A subclass builds the core's pathway and keeps its state."""

    core: Pathway
    routes: list[Routes]
    reads_membranes = False
    delay: Ints  # steps from the moment a synapse sees a spike until its neuron does

    def __init__(self, connections: Connections, index: int, surroundings: Surroundings):
        self.connections = connections
        self.index = index
        self.surroundings = surroundings
        self.converter: Converter | None = None
        self.revision: tuple[int, ...] = ()
        slots = np.empty(connections.post_cells.size, np.int32)
        for cells, at, indices in connections.local_targets():
            channel = cells.model.channel(connections.receptor)
            bank = surroundings.banks[cells]
            slots[at] = bank.slots(channel, indices)
            bank.core.last_channel_is_idle &= channel < bank.n_channels - 1
        self.slot = slots[connections.post]
        self.thinning = streams(surroundings.seed, Purpose.THINNING, index)

    def refresh(self, converter: Converter) -> None:
        """Take up new weights, delays, parameters or DAC levels."""
        revision = self._revision()
        if revision != self.revision or not (self.converter and converter.equals(self.converter)):
            codes_per_unit = converter.scale.codes_per_unit if converter.scale else 0.0
            self.converter = converter
            self._build(Dac(converter.levels, converter.rows, codes_per_unit))
            self.revision = revision

    def restart(self) -> None:
        """Forget all spikes."""

    def begin_run(self, learning: bool) -> None:
        pass

    def end_run(self) -> None:
        pass

    def written(self) -> Floats:
        return self.connections.magnitudes()

    def _revision(self) -> tuple[int, ...]:
        c = self.connections
        return c.weight_revision, c.parameter_revision, c.initial_revision

    def _build(self, dac: Dac) -> None:
        raise NotImplementedError

    def _magnitudes(self) -> Floats:
        stored = self.converter.stored if self.converter else None
        return self.connections.magnitudes() if stored is None else stored

    def _outlet(self) -> Outlet:
        assert self.converter is not None
        outbox = None if self.converter.is_wired else self.surroundings.outbox
        return Outlet(
            self.surroundings.ring,
            self.slot,
            self.delay,
            outbox,
            self.converter.chances,
            self.thinning,
        )

    def _route_by_presynaptic_cell(self) -> Ints:
        """One terminal per presynaptic cell; returns where each one's synapses start."""
        c = self.connections
        start = starts(c.pre, c.pre_cells.size)
        used = np.flatnonzero(np.diff(start))
        self.routes = [Routes(Side.PRE, c.pre_cells[used], used)]
        self.delay = c.delay
        return start


class StaticWire(Wire):
    def _build(self, dac: Dac) -> None:
        start = self._route_by_presynaptic_cell()
        self.core = StaticPathway(self._outlet(), start, dac.amounts(self._magnitudes()))


class ShortTermWire(Wire):
    def __init__(self, connections: Connections, index: int, surroundings: Surroundings):
        super().__init__(connections, index, surroundings)
        self.stream = streams(surroundings.seed, Purpose.RELEASE, index)
        self.state = np.zeros((connections.size, 4))  # u, available, active, latest spike
        self.initial_revision = -1

    def restart(self) -> None:
        self.state[:] = 0.0
        self.initial_revision = -1
        self.revision = ()

    def _revision(self) -> tuple[int, ...]:
        return *super()._revision(), *(cells.revision for cells, _ in self.connections.targets)

    def _inactivation(self) -> Floats:
        """Released resources stay active for as long as the synaptic current lasts, in ms."""
        c = self.connections
        taus = np.full(c.post_cells.size, 1e-9)
        for cells, at, indices in c.local_targets():
            receptor = cells.model.receptors[cells.model.channel(c.receptor)]
            dynamics = self.surroundings.banks[cells].dynamics
            assert dynamics is not None
            if receptor.tau:
                taus[at] = cells.parameters[receptor.tau][indices]
            elif receptor.shape != "delta":
                tau = dynamics.channels[cells.model.channel(c.receptor)].tau
                taus[at] = np.broadcast_to(tau, cells.size)[indices]
        return taus[c.post]

    def _build(self, dac: Dac) -> None:
        c, p, per_ms = self.connections, self.connections.parameters, self.surroundings.grid.per_ms
        sites = p.get("n", 1.0)
        if self.initial_revision != c.initial_revision:
            self.state[:, 0] = c.initial.get("u", 0.0)
            self.state[:, 1] = c.initial.get("a", c.initial.get("x", sites))
            self.state[:, 2] = 0.0
            self.initial_revision = c.initial_revision
        self.state[:, 1] = np.minimum(self.state[:, 1], sites)
        kind: type[ShortTermPathway]
        weights = self._magnitudes()
        if c.model.kind == "depressing":  # resources that are never active, and a full first spike
            assert self.converter is not None
            p = p | self.converter.biases
            used = np.maximum(circuits.depletion(p["I_depress"]), 1e-9)
            recovery = per_ms / circuits.decay_rate(p["I_recover"])
            kind, parameters = ResourcePathway, as_columns(used, recovery, 0.0, 1e-9)
            weights = weights / used
        elif c.model.kind == "unreliable":
            kind, parameters = UnreliablePathway, as_columns(p["p"])
        else:
            is_quantal = c.model.kind == "quantal"
            kind = QuantalPathway if is_quantal else ResourcePathway
            last = sites if is_quantal else self._inactivation() * per_ms
            parameters = as_columns(p["U"], p["tau_rec"] * per_ms, p["tau_facil"] * per_ms, last)
        start = self._route_by_presynaptic_cell()
        self.core = kind(self._outlet(), dac, start, weights, parameters, self.state, self.stream)
