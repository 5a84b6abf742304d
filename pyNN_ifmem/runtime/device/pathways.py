"""Static and short-term synapses in the core's layout, and what all pathways share."""

from dataclasses import dataclass

import numpy as np

from ..._core import undo
from ..._core.dispatch import StaticPathway
from ..._core.short_term import Resource, ShortTermPathway
from ..._core.synapses import Dac, Outlet, Pathway, Side
from ..._util.arrays import Floats, Ints, carried, starts
from ..._util.derived import Derived
from ..._util.saved import Saved, Tree
from ..._util.seeds import Purpose
from ...mapping.configuration import Configuration, Converter
from ...network import Connections, Edits
from ...network.connections import LONGEST_DELAY
from ...network.delays import delivery_delays
from ...network.dynamics import Dynamics, Parameters
from ...network.models.synapses import ShortTerm
from .components import Component, DeviceContext


@dataclass
class Routes:
    """Which cells' spikes go to which terminals of one side, and after how many steps."""

    side: int
    cells: Ints
    terminals: Ints
    lags: Ints | int = 0


class ProjectionState(Component):
    """One projection. A subclass builds the core's pathway and keeps its state."""

    core: Pathway
    routes: list[Routes]
    delay: Ints  # steps from the moment a synapse sees a spike until its neuron does
    converter: Converter
    targets: list[Dynamics]  # of each population that it ends on
    reads_membranes = False
    runs_python = False
    is_renumbered = False  # whether a rewiring may have changed its slots
    ignored: tuple[str, ...] = ("label", "learning", "initial")  # fields not built into the core

    def __init__(self, connections: Connections, index: int, context: DeviceContext):
        super().__init__(context.engine)
        self.connections = connections
        self.index = index
        self.context = context
        self.grid = context.grid
        self.model = connections.model
        self.wiring_stamp = connections.wiring_stamp
        self._terminals: Derived[tuple[Ints, list[Routes]]] = Derived()
        if not self.model.kind.is_reward:
            self.slot = context.slots(connections)

    def refresh(self, configuration: Configuration) -> None:
        """Take up new weights, delays, parameters or DAC levels."""
        c = self.connections
        converter = self.context.converter(configuration, c)
        targets = [configuration.circuitry(cells).dynamics for cells, _ in c.targets]
        origin = self._origin(targets)
        if self.is_renumbered or origin != self.built_from or not converter.equals(self.converter):
            undo.save(self)
            if self.is_renumbered:
                self.slot, self.is_renumbered = self.context.slots(c), False
            self.converter, self.targets = converter, targets
            codes_per_unit = converter.scale.codes_per_unit if converter.scale else 0.0
            self._build(
                Dac(converter.levels, converter.rows, codes_per_unit, paths=self.engine.paths)
            )
            self.built_from = origin

    def rewire(self, origin: Ints) -> list[Ints]:
        """Carry the state over to the new wiring; `origin` has each synapse's old index, or -1.

        Returns, by side, the old number of each terminal or -1, if spikes can wait for terminals.
        """
        undo.save(self)
        self.wiring_stamp = self.connections.wiring_stamp
        return []

    def take_edits(self, edits: Edits) -> None:
        """Let what the user has set act on the state."""

    def begin_run(self, learning: bool) -> None:
        """Get ready for a run, with learning on or off."""
        pass

    def written(self, edits: Edits) -> Floats:
        """Return the magnitudes that the chip has, once these edits are taken."""
        return self.connections.magnitudes()

    def present(self, variable: str, configuration: Configuration) -> Floats:
        """Return a state variable of each synapse as it is now, after at least one step."""
        raise NotImplementedError

    def _origin(self, targets: list[Dynamics]) -> object:
        """Return a value that changes whenever the core's pathway must be built again."""
        return self.connections.stamp(*self.ignored)

    def _build(self, dac: Dac) -> None:
        """Build `core`, `routes` and `delay`, and keep the state."""
        raise NotImplementedError

    def _acting_parameters(self) -> Parameters:
        """Return the parameters, with the chip's biases in place of those asked for."""
        return {**self.connections.parameters, **self.converter.biases}

    def _magnitudes(self) -> Floats:
        """Return the weights' magnitudes, which are the chip's own while it stores them."""
        stored = self.converter.stored
        return self.connections.magnitudes() if stored is None else stored

    def _delivery_delays(self) -> Ints:
        """Return the steps from each connection's spike to its arrival."""
        context, jumping = self.context, [dynamics.jumps for dynamics in self.targets]
        return delivery_delays(context.network, self.connections, context.loop, jumping=jumping)

    def _lengthened(self, delay: Ints) -> Ints:
        """Return the delays plus what the host adds to imitate a current that rises slowly."""
        if self.converter.delays is None:
            return delay
        lengthened = delay + self.grid.nearest(self.converter.delays)
        return np.minimum(lengthened, LONGEST_DELAY).astype(np.int32)

    def _outlet(self) -> Outlet:
        context, chances = self.context, self.converter.chances
        uses_outbox = context.outbox_takes_hard_wired or not self.converter.is_wired
        can_withhold = chances is not None or isinstance(self.connections.model.kind, ShortTerm)
        return Outlet(
            context.ring,
            self.slot,
            self.delay,
            outbox=context.outbox if uses_outbox else None,
            chance=chances,
            stream=None if chances is None else context.streams.of(Purpose.THINNING, self.index),
            withheld=context.ledger.withheld(self.connections) if can_withhold else None,
            paths=self.engine.paths,
        )

    def _route_by_presynaptic_cell(self) -> Ints:
        """Give each presynaptic cell one terminal, and return where each one's synapses start."""
        c = self.connections

        def derive() -> tuple[Ints, list[Routes]]:
            start = starts(c.pre, c.pre_cells.size)
            used = np.flatnonzero(np.diff(start))
            return start, [Routes(Side.PRE, c.pre_cells[used], used)]

        start, self.routes = self._terminals.get(c.wiring_stamp, derive)
        self.delay = self._lengthened(self._delivery_delays())
        return start


class StaticSynapseState(ProjectionState):
    """A projection whose synapses never change."""

    core: StaticPathway

    def _build(self, dac: Dac) -> None:
        start = self._route_by_presynaptic_cell()
        self.core = StaticPathway(self._outlet(), start, dac.amounts(self._magnitudes()))

    def restart(self) -> None:
        """Keep the core's pathway, which has no state."""
        undo.setattr(self, "began", 0)


class ShortTermSynapseState(ProjectionState):
    """A projection whose synapses depress, facilitate or fail."""

    core: ShortTermPathway
    state: Floats  # a Resource for each synapse
    SAVED = {"u": Resource.U, "available": Resource.AVAILABLE, "active": Resource.ACTIVE}

    @property
    def kind(self) -> ShortTerm:
        assert isinstance(self.connections.model.kind, ShortTerm)
        return self.connections.model.kind

    def _origin(self, targets: list[Dynamics]) -> object:
        return super()._origin(targets), targets

    def _inactivation(self, targets: list[Dynamics]) -> Floats:
        """Return the ms for which released resources stay active: as long as the current lasts."""
        c = self.connections
        taus = np.full(c.post_cells.size, 1e-9)
        for (cells, at, indices), dynamics in zip(c.local_targets(), targets, strict=True):
            receptor = cells.model.receptor(c.receptor)
            if receptor.tau:
                taus[at] = cells.parameters[receptor.tau][indices]
            elif not receptor.jumps:
                tau = dynamics.channels[cells.model.channel(c.receptor)].tau
                taus[at] = np.broadcast_to(tau, cells.size)[indices]
        return taus[c.post]

    def _build(self, dac: Dac) -> None:
        c, kind, p = self.connections, self.kind, self._acting_parameters()
        if self.is_fresh:
            self.state = np.zeros((c.size, len(Resource)))
            self.state[:, Resource.AVAILABLE] = kind.capacity(p)
            self.state[:, Resource.LAST_STEP] = self.engine.now
        self._set_state(list(c.initial) if self.is_fresh else [])
        start = self._route_by_presynaptic_cell()
        self.core = kind.kernel(
            self._outlet(),
            dac,
            start,
            weight=kind.kernel_weights(p, self._magnitudes()),
            parameters=kind.columns(p, self.grid.per_ms, self._inactivation(self.targets)),
            state=self.state,
            stream=self.context.streams.of(Purpose.RELEASE, self.index),
        )

    def present(self, variable: str, configuration: Configuration) -> Floats:
        c, state = self.connections, self.state.copy()
        targets = [configuration.circuitry(cells).dynamics for cells, _ in c.targets]
        columns = self.kind.columns(c.parameters, self.grid.per_ms, self._inactivation(targets))
        stream = self.context.streams.of(Purpose.RELEASE, self.index).copy()
        kernel = self.kind.kernel(
            outlet=None, dac=None, start=None, weight=None, parameters=columns, state=state,
            stream=stream,
        )  # fmt: skip
        kernel.catch_up(self.engine.now)
        return state[:, self.kind.variables[variable]]

    def rewire(self, origin: Ints) -> list[Ints]:
        parents = super().rewire(origin)
        c, is_new = self.connections, origin < 0
        self.state = carried(self.state, origin)
        self.state[is_new, Resource.LAST_STEP] = self.engine.now
        starting = {self.kind.variables[name]: values for name, values in c.initial.items()}
        starting.setdefault(Resource.AVAILABLE, np.asarray(self.kind.capacity(c.parameters)))
        for column, x in starting.items():
            self.state[is_new, column] = np.broadcast_to(x, c.size)[is_new]
        return parents

    def _set_state(self, names: list[str]) -> None:
        """Set these variables to their initial values, and keep the resources within capacity."""
        undo.save_contents(self.state)
        for name in names:
            self.state[:, self.kind.variables[name]] = self.connections.initial[name]
            if self.kind.variables[name] == Resource.AVAILABLE:
                self.state[:, Resource.ACTIVE] = 0.0
        available = self.state[:, Resource.AVAILABLE]
        np.minimum(available, self.kind.capacity(self.connections.parameters), out=available)

    def take_edits(self, edits: Edits) -> None:
        if names := [name for name in self.kind.variables if f"initial {name}" in edits]:
            undo.save_contents(self.state)
            undo.save_contents(self.context.streams.of(Purpose.RELEASE, self.index))
            self.core.catch_up(self.engine.now)
            self._set_state(names)

    def save(self) -> Tree:
        columns = {name: self.state[:, column] for name, column in self.SAVED.items()}
        return columns | {"time": self.grid.ms(self.state[:, Resource.LAST_STEP])}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        size = self.connections.size
        self.state = np.empty((size, len(Resource)))
        for name, column in self.SAVED.items():
            self.state[:, column] = saved.floats(name, size, least=-1e-9)
        self.state[:, Resource.LAST_STEP] = saved.moments(
            "time", self.grid, size, latest=self.engine.now
        )
