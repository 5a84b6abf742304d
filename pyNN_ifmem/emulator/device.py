"""The emulator: keeps the core in step with the configuration, and runs it."""

from dataclasses import dataclass

import numpy as np

from .._core.currents import Injector
from .._core.engine import LONGEST_EPOCH, Engine
from .._core.events import CELL_BITS, InputRing
from .._core.neurons import LONGEST_WINDOW, Feature, State
from .._core.probes import Probe
from .._util.arrays import Array, Floats, Ints, aligned_zeros, starts
from .._util.grid import TimeGrid
from .._util.memory import require_memory
from .._util.seeds import Purpose, streams
from ..exceptions import WarnOnce
from ..fidelity import Fidelity
from ..mapping.configuration import Configuration, Converter
from ..network import Cells, Connections, Current, Network
from .bistable import StdpCircuitWire, StopLearningWire
from .buses import BusBank
from .currents import waveform
from .learning import CallbackWire, PlasticWire, TimingWire
from .neurons import NeuronBank, noise_interval
from .pathways import ShortTermWire, StaticWire, Surroundings, Wire
from .sources import ListPlayer, Player, RenewalPlayer

WIRES = {
    "static": StaticWire,
    **dict.fromkeys(("unreliable", "resources", "quantal", "depressing"), ShortTermWire),
    **dict.fromkeys(("pair", "triplet", "triplet_circuit", "vogels"), TimingWire),
    "stdp_circuit": StdpCircuitWire,
    "stop_learning": StopLearningWire,
    "python": CallbackWire,
}
SPIKES_PER_EPOCH = 2**10  # keeps an epoch's spikes in cache
SPARE_RING_SIZE = 2048  # doubles
BYTES_PER_SPIKE = 48  # in the log, while it grows and while it is read


@dataclass
class Sampling:
    """A request for samples. After the run, `samples` holds those that were taken."""

    subject: Cells | Connections | Current
    variable: str
    indices: Ints
    first_step: int
    interval: int  # steps
    samples: Floats


class Emulator:
    integrates = True  # whether the neurons are simulated, and not on a board
    reach = 0  # steps by which events must be held beyond the longest delay

    def __init__(
        self,
        network: Network,
        grid: TimeGrid,
        fidelity: Fidelity,
        seed: int,
        warn: WarnOnce,
        on_grid: bool = True,
    ):
        self.on_grid = on_grid  # whether listed spikes are logged at their step
        self.listed_spikes: list[tuple[Ints, Floats]] = []
        self.network = network
        self.grid = grid
        self.seed = seed
        self.warn = warn
        self.engine = Engine()
        self.ring = InputRing()
        self.pending_input: Floats = np.zeros((1, 0))
        self.banks: dict[Cells, NeuronBank] = {}
        self.players: dict[Cells, Player] = {}
        self.wires: dict[Connections, Wire] = {}
        self.surroundings = Surroundings(grid, seed, self.ring, self.banks, self.engine)
        self.configuration: Configuration | None = None
        self.trial = 0
        self.buses = BusBank(self.ring, grid, fidelity.event_rate) if fidelity.bus else None
        if self.buses:
            self.engine.buses = self.buses.core
            self.surroundings.outbox = self.buses.core.outbox
        self.engine.noise_interval = noise_interval(grid) if fidelity.noise else 0

    @property
    def now(self) -> int:
        return self.engine.now

    def load(self, configuration: Configuration) -> None:
        """Take up whatever changed since the last run, and keep all state."""
        if configuration is not self.configuration:
            self._load_cells(configuration)
            self._load_projections(configuration)
            self._load_currents()
            if self.buses:
                self.buses.wire(configuration.layout.packing, list(self.banks.values()))
            self.engine.noise_seed = int(streams(self.seed, Purpose.NOISE, self.trial)[0])
            self.configuration = configuration
        for bank in self.banks.values():
            if bank.cells.initialised:
                bank.apply_initial_values()
        for player in self.players.values():
            player.refresh(self.now)

    def _load_cells(self, configuration: Configuration) -> None:
        if self.network.n_cells >> CELL_BITS:
            raise MemoryError(
                f"The network has {self.network.n_cells} cells, and {1 << CELL_BITS} can be "
                "numbered."
            )
        n_slots = sum(bank.n_slots for bank in self.banks.values())
        for cells in self.network.populations:
            if not cells.model.is_source:
                if cells not in self.banks:
                    self.banks[cells] = NeuronBank(cells, self.engine, self.ring, n_slots)
                    n_slots += self.banks[cells].n_slots
                self.banks[cells].configure(configuration.circuitry(cells).dynamics, self.grid)
            elif cells not in self.players and (player := self._new_player(cells)):
                self.players[cells] = player

    def _new_player(self, cells: Cells) -> Player | None:
        if cells.model.kind == "listed":
            return ListPlayer(cells, self.grid, self.warn)
        return RenewalPlayer(cells, self.grid, self.seed)

    def _new_wire(self, connections: Connections, index: int) -> Wire | None:
        return WIRES[connections.model.kind](connections, index, self.surroundings)

    def _converter(self, configuration: Configuration, connections: Connections) -> Converter:
        return configuration.converter(connections)

    def _grow_ring(self, longest_delay: int, lookahead: int) -> None:
        old, n_slots = self.pending_input, sum(bank.n_slots for bank in self.banks.values())
        # The kernels pause where the ring wraps, so a small network gets rows to spare.
        queued = LONGEST_WINDOW if self.buses else 0  # a bus fills a whole window at once
        spare = min(SPARE_RING_SIZE // max(n_slots, 1), LONGEST_EPOCH) // 2
        n_rows = max(len(old), 1 << max(longest_delay + lookahead, spare, queued).bit_length())
        if old.shape != (n_rows, n_slots):
            require_memory(
                8 * n_rows * n_slots,
                f"Delays of up to {self.grid.ms(longest_delay):g} ms onto "
                f"{sum(cells.size for cells in self.banks)} neurons",
                "Use shorter delays or a longer time step.",
            )
            self.pending_input = aligned_zeros(n_rows, n_slots)
            steps = self.now + np.arange(len(old))
            self.pending_input[steps % n_rows, : old.shape[1]] = old[steps % len(old)]
            self.ring.use(self.pending_input)
            if self.surroundings.outbox is not None:
                self.surroundings.outbox.resize(n_rows)

    def _load_projections(self, configuration: Configuration) -> None:
        for index, connections in enumerate(self.network.projections):
            if connections.size and (
                wire := self.wires.get(connections) or self._new_wire(connections, index)
            ):
                self.wires[connections] = wire
                wire.refresh(self._converter(configuration, connections))
        wires = list(self.wires.values())
        self._redirect_lagged_spikes(wires)
        table: list[Ints] = [np.empty((0, 5), np.int32)]
        for number, wire in enumerate(wires):
            for r in wire.routes:
                columns = np.broadcast_arrays(r.cells, number, r.side, r.terminals, r.lags)
                table.append(np.stack(columns, axis=1, dtype=np.int32, casting="unsafe"))
        routes = np.concatenate(table)
        routes = routes[np.argsort(routes[:, 0], kind="stable")]
        # Input is taken up as a step begins, so neurons can run one step past the shortest delay.
        slack = 0 if any(bank.features & Feature.JUMPS for bank in self.banks.values()) else 1
        window = min([LONGEST_WINDOW // 2, *(max(int(w.delay.min()) + slack, 1) for w in wires)])
        is_neuron = np.zeros(self.network.n_cells, bool)
        for cells in self.banks:
            is_neuron[cells.first : cells.first + cells.size] = True
        lookahead = int(routes[is_neuron[routes[:, 0]], 4].min(initial=window))
        if any(wire.reads_membranes for wire in wires):
            window, lookahead = 1, 0
        longest = max((int(c.delay.max(initial=0)) for c in self.network.projections), default=0)
        self._grow_ring(longest + self.reach, lookahead)
        self.engine.runs_python = any(isinstance(wire, CallbackWire) for wire in wires)
        self.engine.wire(
            [bank.core for bank in self.banks.values() if self.integrates],
            sum(cells.size for cells in self.banks),
            [wire.core for wire in wires],
            starts(routes[:, 0], self.network.n_cells),
            np.ascontiguousarray(routes[:, 1:]),
            window,
            lookahead,
            not slack,
        )

    def _redirect_lagged_spikes(self, wires: list[Wire]) -> None:
        """Spikes on their way to regrouped synapses keep their time of arrival."""
        regrouped = {
            number: wire
            for number, wire in enumerate(wires)
            if isinstance(wire, PlasticWire) and wire.replaced
        }
        if not regrouped:
            return
        steps, items = [], []
        for step, item in zip(
            *(a.tolist() for a in self.engine.agenda.contents()[:2]), strict=True
        ):
            address, terminal = divmod(item, 2**32)
            side, number = divmod(address, 2**30)
            wire = regrouped.get(number)
            for successor in wire.successors(side, terminal).tolist() if wire else [terminal]:
                steps.append(step)
                items.append(address * 2**32 + successor)
        self.engine.agenda.replace(steps, items, [0.0] * len(steps))
        for wire in regrouped.values():
            wire.replaced = []

    def _load_currents(self) -> None:
        currents = self.network.currents
        seeds = streams(self.seed, Purpose.CURRENT_SOURCE, self.trial, np.arange(len(currents)))
        self.amplitudes = np.zeros(len(currents))
        self.injector = Injector(
            [waveform(c, self.grid, int(seed)) for c, seed in zip(currents, seeds, strict=True)],
            self.amplitudes,
            [
                (i, self.banks[cells].flat_state, self.banks[cells].positions(State.INJECTED, at))
                for i, current in enumerate(currents)
                for cells, at in current.targets
            ],
        )

    def run(self, stop: int, samplings: list[Sampling], logged: Array) -> None:
        """Advance to a step, logging the spikes of the cells marked in `logged`."""
        if stop + 1 >> 64 - CELL_BITS:
            raise ValueError(
                f"A run cannot go past {self.grid.ms(1 << 64 - CELL_BITS):.3g} ms at this time "
                "step. Run for less, or use a longer step."
            )
        load = sum(player.load for player in self.players.values())
        self._require_memory_for_spikes(stop, load, logged)
        for wire in self.wires.values():
            wire.begin_run(wire.connections.learning and not self.network.is_stored)
        probes = [self._probe(sampling) for sampling in samplings]
        # The core knows steps only, so listed spikes are logged here, with their exact times.
        listed = [
            p for p in self.players.values() if isinstance(p, ListPlayer) and not self.on_grid
        ]
        in_core = logged.copy() if listed else logged
        for player in listed:
            in_core[player.cells.first : player.cells.first + player.cells.size] = 0
        try:
            self.engine.run(
                stop,
                [player.core for player in self.players.values()],
                self.injector,
                probes,
                in_core,
                self._longest_epoch(load),
            )
        finally:
            for wire in self.wires.values():
                wire.end_run()
            for player in listed:
                entries = player.take_played()
                cells = player.cells.first + player.owners[entries]
                if (kept := logged[cells] != 0).any():
                    self.listed_spikes.append((cells[kept], player.times[entries[kept]]))
            for sampling, probe in zip(samplings, probes, strict=True):
                sampling.samples = self._convert(sampling, sampling.samples[: probe.taken])

    def _longest_epoch(self, load: float) -> int:
        if self.engine.runs_python:
            return LONGEST_WINDOW  # so that a failing rule stops the run soon
        # Every epoch visits every source, which should not cost more than their spikes do.
        budget = max(SPIKES_PER_EPOCH, sum(cells.size for cells in self.players))
        return int(min(max(budget / max(load, 1e-9), 1), LONGEST_EPOCH))

    def _require_memory_for_spikes(self, stop: int, load: float, logged: Array) -> None:
        if load * (stop - self.now) < 1e6:
            return
        for cells, player in self.players.items():
            share = logged[cells.first : cells.first + cells.size].mean()
            spikes = max(share * player.expected_spikes(self.now, stop), player.load)
            require_memory(
                BYTES_PER_SPIKE * spikes,
                f"About {spikes:.3g} spikes of population '{cells.label}'",
                "Lower the rates, record fewer cells, or read shorter runs with clear=True.",
            )

    def _probe(self, s: Sampling) -> Probe:
        timing = s.samples, s.first_step, s.interval
        if isinstance(s.subject, Current):
            index = self.network.currents.index(s.subject)
            return Probe(self.amplitudes, np.array([index]), *timing)
        if isinstance(s.subject, Connections):
            wire = self.wires.get(s.subject)
            if not isinstance(wire, PlasticWire):
                return Probe(s.subject.magnitudes(), s.indices, *timing)
            weights = wire.weight if s.variable == "requested_weight" else wire.sent
            return Probe(weights, s.indices, *timing, pathway=wire.core)
        bank = self.banks[s.subject]
        field, channel = bank.locate(s.variable)
        positions = bank.positions(field, s.indices)
        assert bank.dynamics is not None
        if channel is None or bank.dynamics.channels[channel].tau_rise is not None:
            return Probe(bank.flat_state, positions, *timing)
        slots, decays = bank.slots(channel, s.indices), bank.owed_decay(channel, s.indices)
        return Probe(bank.flat_state, positions, *timing, self.ring, slots, decays)

    def _convert(self, s: Sampling, samples: Floats) -> Floats:
        """From the core's variable to the one that was asked for."""
        if not isinstance(s.subject, Cells):
            return samples
        bank = self.banks[s.subject]
        assert bank.dynamics is not None
        channel = bank.locate(s.variable)[1]
        if channel is not None:
            samples *= bank.of(bank.dynamics.channels[channel].reading, s.indices)
            return samples
        convert = bank.dynamics.readouts[s.variable].convert
        return convert(samples) if convert else samples

    def take_spikes(self) -> tuple[Ints, Floats]:
        """The cells and times of the spikes logged since the last call, in order for each cell."""
        cells, steps = self.engine.log.take()
        parts, self.listed_spikes = [(cells, self.grid.ms(steps)), *self.listed_spikes], []
        return np.concatenate([part[0] for part in parts]), np.concatenate([p[1] for p in parts])

    def written_weights(self, connections: Connections) -> Floats:
        """The magnitudes that the host last gave the chip."""
        wire = self.wires.get(connections)
        return wire.written() if wire else connections.magnitudes()

    def stuck_rules(self) -> dict[Connections, float]:
        """Python rules whose largest step so far, in codes, is lost to plain rounding."""
        steps = {
            c: wire.rule.largest_change * wire.rule.w_max.max() * scale.codes_per_unit
            for c, wire in self.wires.items()
            if c.model.rounding == "plain" and isinstance(wire, CallbackWire)
            if wire.converter and (scale := wire.converter.scale)
        }
        return {connections: step for connections, step in steps.items() if 0 < step < 0.5}

    def floor_hits(self) -> dict[Cells, int]:
        """How often each population was stopped by the membrane's lower rail."""
        return {
            cells: bank.core.floor_hits
            for cells, bank in self.banks.items()
            if bank.core.floor_hits and bank.dynamics and not bank.dynamics.rests_on_floor
        }

    def latency(self) -> tuple[float, float] | None:
        """The mean and the longest ms that a host took to answer a board."""
        return None

    def restart(self) -> None:
        """Go back to time zero, with nothing under way."""
        self.engine.now = 0
        self.engine.n_spikes = 0
        self.engine.agenda.replace([], [], [])
        if self.buses:
            self.buses.restart()
        self.pending_input[:] = 0.0
        self.trial += 1
        self.configuration = None
        for bank in self.banks.values():
            bank.dynamics = None
            bank.core.floor_hits = 0
        for player in self.players.values():
            player.restart()
        for wire in self.wires.values():
            wire.restart()
