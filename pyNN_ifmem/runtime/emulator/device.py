"""The emulator: keeps the core in step with the configuration, and runs it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._core import undo
from ..._core.engine import LONGEST_EPOCH, Engine
from ..._core.events import CELL_BITS, InputRing
from ..._core.neurons import LONGEST_WINDOW, Feature, NeuronField
from ..._core.probes import Probe
from ..._util.arrays import Array, Floats, Ints
from ..._util.derived import Derived
from ..._util.grid import TimeGrid
from ..._util.memory import require_memory
from ..._util.saved import Saved, Tree
from ..._util.seeds import Purpose
from ...exceptions import WarnOnce
from ...fidelity import Fidelity
from ...mapping.configuration import Configuration
from ...network import Cells, Connections, Current, Edits, Network, Part
from ...network.coefficients import noise_interval
from ..device import Device, Sampling
from ..device.components import DeviceContext
from ..device.learning import PlasticSynapseState
from ..device.router import Router
from ..device.sources import ListedSourceState
from .buses import BusState
from .currents import CurrentState
from .dpis import DpiState
from .inputs import Slots
from .neurons import PopulationState
from .shares import share_out

SPIKES_PER_EPOCH = 2**10  # keeps an epoch's spikes in cache
MOST_SPIKES_PER_EPOCH = 2**16  # where fewer would cut the windows short
BYTES_PER_SPIKE = 48  # in the log, while it grows and while it is read
LAST_STEP = (1 << 64 - CELL_BITS) - 2


@dataclass
class Run:
    """What begin_run() has prepared."""

    stop: int
    probes: list[tuple[Sampling, Probe]]
    logged: Array
    # The core knows steps only, so these sources' spikes are logged here, with their exact times.
    listed: list[ListedSourceState]
    load: float  # source spikes per step that an epoch must hold


class Emulator(Device):
    """Simulates the chips, with the properties that `fidelity` switches on."""

    def __init__(
        self,
        network: Network,
        grid: TimeGrid,
        fidelity: Fidelity,
        seed: int,
        warn: WarnOnce,
        *,
        on_grid: bool = True,
        threads: int = 1,
        fast_paths: bool = True,
    ):
        super().__init__(network, grid, seed, fast_paths=fast_paths)
        self.on_grid = on_grid  # whether listed spikes are logged at their step
        self.listed_spikes: list[tuple[Ints, Floats]] = []
        self.engine, self.ring = Engine(self.paths), InputRing()
        self.engine.threads = threads
        self.engine.noise_interval = noise_interval(grid) if fidelity.noise else 0
        self.populations: dict[Cells, PopulationState] = {}
        self._known_slots: Derived[Slots] = Derived()
        self.currents = CurrentState(
            network, self.populations, self.streams, grid=grid, paths=self.paths
        )
        # Events reach the full DPIs through the buses, which take no time if they are switched off.
        self.dpis = DpiState(network, grid) if fidelity.full_dpi else None
        self.on_circuits = fidelity.circuits
        self.shows_buses = fidelity.bus
        rate = fidelity.event_rate if fidelity.bus else np.inf
        self.buses: BusState | None = None
        if fidelity.bus or self.dpis:
            self.buses = BusState(self.ring, grid, rate, paths=self.paths)
            self.engine.buses = self.buses.core
        context = DeviceContext(
            network=network,
            grid=grid,
            streams=self.streams,
            ledger=self.ledger,
            warn=warn,
            engine=self.engine,
            ring=self.ring,
            slots=self.dpis.numbers if self.dpis else self._slots_of,
            outbox=self.buses.core.outbox if self.buses else None,
            membranes=self._membranes_of,
            outbox_takes_hard_wired=fidelity.full_dpi,
        )
        self.router = Router(context)
        self.run: Run | None = None

    @property
    def now(self) -> int:
        return self.engine.now

    @property
    def n_spikes(self) -> int:
        return self.engine.n_spikes

    def _slots_of(self, c: Connections) -> Ints:
        """Return each connection's column in the ring."""
        slots = np.empty(c.post_cells.size, np.int32)
        for cells, at, indices in c.local_targets():
            slots[at] = self.populations[cells].slots(cells.model.channel(c.receptor), indices)
        return slots[c.post]

    def _membranes_of(self, c: Connections) -> tuple[list[Floats], Ints]:
        """Return the targets' states, and the address in them of each connection's v."""
        addresses = np.empty(c.post_cells.size, np.int64)
        for cells, at, indices in c.local_targets():
            population = self.populations[cells]
            positions = population.positions(NeuronField.V, indices)
            addresses[at] = population.flat_state.ctypes.data + 8 * positions
        return [self.populations[cells].flat_state for cells, _ in c.targets], addresses[c.post]

    def _slots(self) -> Slots:
        n_cells, populations = self.network.n_cells, self.populations.values()
        return self._known_slots.get(
            (n_cells, list(populations)), lambda: Slots(populations, n_cells, self.grid)
        )

    def _add_populations(self) -> int:
        """Make a state for each new population, and return the number of slots of them all."""
        undo.save_contents(self.populations)
        n_slots = 0
        for cells in self.network.neurons:
            if cells not in self.populations:
                self.populations[cells] = PopulationState(
                    cells,
                    self.engine,
                    self.ring,
                    first_slot=n_slots,
                    grid=self.grid,
                    on_circuits=self.on_circuits,
                )
            n_slots += self.populations[cells].n_slots
        return max(n_slots, 1)  # the kernels take a row's address even if there is no receptor

    def _take_up(self, configuration: Configuration, edits: Mapping[Part, Edits]) -> None:
        is_new = configuration is not self.configuration
        if is_new and self._can_resume(configuration):
            self._resume()
        elif is_new:
            self._configure(configuration)
        edited = [part for part in edits if isinstance(part, Cells) and part in self.populations]
        for cells in edited:
            self.populations[cells].take_edits(edits[cells])
        for cells in self.populations if is_new else edited:
            last = [receptor.name for receptor in cells.model.receptors[-1:]]
            self.populations[cells].note_input((cells, *last) in self.fed)
        self.router.take_edits(edits)
        self.engine.tally = self.ledger.open()

    def _can_resume(self, configuration: Configuration) -> bool:
        """Return whether all that has happened to the core's objects is a restart."""
        is_same = self.configuration is None and configuration is self.earlier_configuration
        return is_same and self.router.is_built and not self.dpis

    def _resume(self) -> None:
        """Do the part of _configure() that a restart has undone."""
        for population in self.populations.values():
            population.start()
        self.currents.configure(self.now)
        self._seed_noise()

    def _seed_noise(self) -> None:
        if self.engine.noise_interval:
            (self.engine.noise_seed,) = self.streams.seeds(Purpose.NOISE)

    def _configure(self, configuration: Configuration) -> None:
        undo.save(self)
        n_slots = self._add_populations()
        populations = self.populations.values()
        for population in populations:
            population.configure(configuration.circuitry(population.cells).dynamics)
        self.fed = {(cells, c.receptor) for c in self.network.projections for cells, _ in c.targets}
        jumps = any(population.features & Feature.JUMPS for population in populations)
        groups = [population.core for population in populations]
        self.router.configure(configuration, groups, n_slots=n_slots, jumps=jumps)
        if not self.buses and len(first_blocks := self.engine.first_blocks()) > 1:
            share_out(self.router.projections.values(), populations, first_blocks)
        self.currents.configure(self.now)
        if self.buses:
            fed = self.dpis.fed_by_bus(configuration) if self.dpis else self._slots().cell
            self.buses.connect(configuration.layout.packing, fed, self.now)
        if self.buses and self.dpis:
            self.buses.core.dpis = self.dpis.configure(configuration, self._slots_of)
        self._seed_noise()

    def rewire(self, connections: Connections, origin: Ints, change: Callable[[], None]) -> None:
        if self.dpis and self.now:
            raise RuntimeError(
                f"Projection '{connections.label}' cannot be rewired at "
                f"{self.grid.ms(self.now):g} ms with full_dpi on. Call reset() first, or use "
                "Fidelity(full_dpi=False)."
            )
        if self.dpis:
            self.dpis.restart()
        self.ledger.rewire(connections, origin, change)
        self.router.rewire(connections, origin)

    def begin_run(self, stop: int, samplings: list[Sampling], logged: Array) -> None:
        if stop > LAST_STEP:
            raise ValueError(
                f"A run cannot go past {self.grid.ms(LAST_STEP):.3g} ms at this time step. Run for "
                "less, or use a longer step."
            )
        load = timed_load = 0.0
        listed = []
        for source in self.router.sources.values():
            load += source.load
            timed_load += source.timed_load
            if isinstance(source, ListedSourceState) and not self.on_grid:
                listed.append(source)
        self._require_memory_for_spikes(stop, load, logged)
        self.router.begin_run()
        probes = [(s, self._probe(s)) for s in samplings]
        undo.setattr(self, "run", Run(stop, probes, logged, listed=listed, load=timed_load))

    def advance(self) -> None:
        run = self.run
        assert run is not None
        in_core = run.logged.copy() if run.listed else run.logged
        for source in run.listed:
            in_core[source.cells.span] = 0
        # A run of no length plays nothing, so that it changes nothing.
        sources = self.router.source_cores() if run.stop > self.now else []
        probes = [probe for _, probe in run.probes]
        epoch = self._longest_epoch(run.load, run.stop - self.engine.now)
        self.engine.run(
            run.stop,
            sources,
            self.currents.core,
            probes=probes,
            logged=in_core,
            longest_epoch=epoch,
        )

    def end_run(self) -> list[Sampling]:
        run = self.run
        assert run is not None
        undo.setattr(self, "run", None)
        self.router.end_run()
        for source in run.listed:
            entries = source.take_played()
            cells = source.cells.first + source.owners[entries]
            if (kept := run.logged[cells] != 0).any():
                undo.append(self.listed_spikes, (cells[kept], source.times[entries[kept]]))
        return [replace(s, samples=self._convert(s, s.samples[: p.taken])) for s, p in run.probes]

    def _longest_epoch(self, load: float, n_steps: int) -> int:
        """Return the most steps of an epoch, in a run with so many source spikes a step."""
        if self.engine.runs_python:
            return LONGEST_WINDOW  # so that a failing rule stops the run soon
        if load * n_steps < SPIKES_PER_EPOCH:  # the whole run has few
            return LONGEST_EPOCH
        # Every epoch visits every source, which should not cost more than their spikes do.
        n_sources = sum([cells.size for cells in self.router.sources])
        budget = max(SPIKES_PER_EPOCH, n_sources, min(LONGEST_WINDOW * load, MOST_SPIKES_PER_EPOCH))
        return int(min(max(budget / max(load, 1e-9), 1), LONGEST_EPOCH))

    def _require_memory_for_spikes(self, stop: int, load: float, logged: Array) -> None:
        """Raise unless the spikes that the sources will draw, or log, fit in memory."""
        if load * (stop - self.now) < 1e6:
            return
        for cells, source in self.router.sources.items():
            expected = logged[cells.span].mean() * source.expected_spikes(self.now, stop)
            spikes = max(expected, source.load)
            require_memory(
                BYTES_PER_SPIKE * spikes,
                f"About {spikes:.3g} spikes of population '{cells.label}'",
                "Lower the rates, record fewer cells, or read shorter runs with clear=True.",
            )

    def _probe(self, s: Sampling) -> Probe:
        """Return the probe that takes these samples."""
        timing = s.samples, s.first_step, s.interval
        if isinstance(s.subject, Current):
            return Probe(self.currents.amplitudes_of(s.subject), s.indices, *timing)
        if isinstance(s.subject, Connections):
            projection = self.router.projections.get(s.subject)
            if not isinstance(projection, PlasticSynapseState):
                return Probe(s.subject.magnitudes(), s.indices, *timing)
            weights = projection.weight if s.variable == "requested_weight" else projection.sent
            return Probe(weights, s.indices, *timing, pathway=projection.core)
        assert isinstance(s.subject, Cells)
        population = self.populations[s.subject]
        field, channel = population.locate(s.variable)
        positions = population.positions(field, s.indices)
        assert population.dynamics is not None
        if channel is None or population.dynamics.channels[channel].tau_rise is not None:
            return Probe(population.flat_state, positions, *timing)
        slots, decays = (
            population.slots(channel, s.indices),
            population.owed_decay(channel, s.indices),
        )
        return Probe(
            population.flat_state, positions, *timing, ring=self.ring, slots=slots, decays=decays
        )

    def _convert(self, s: Sampling, samples: Floats) -> Floats:
        """Return samples of the core's variable as the variable that was asked for."""
        if not isinstance(s.subject, Cells):
            return samples
        population = self.populations[s.subject]
        assert population.dynamics is not None
        channel = population.locate(s.variable)[1]
        if channel is not None:
            reading = population.of(population.dynamics.channels[channel].reading, s.indices)
            return samples if (reading == 1).all() else samples * reading
        readout = population.dynamics.readouts[s.variable]
        if readout.convert:
            return readout.convert(samples)
        return population.read_out(readout, samples, s.indices)

    def take_spikes(self) -> tuple[Ints, Floats]:
        cells, steps = self.router.take_log()
        if not self.listed_spikes:
            return cells, self.grid.ms(steps)
        parts = [(cells, self.grid.ms(steps)), *self.listed_spikes]
        undo.setattr(self, "listed_spikes", [])
        return np.concatenate([part[0] for part in parts]), np.concatenate([p[1] for p in parts])

    def written_weights(self, connections: Connections) -> Floats:
        return self.router.written_weights(connections)

    def present(
        self, part: Cells | Connections, variable: str, configuration: Configuration
    ) -> Floats | None:
        if isinstance(part, Connections):
            return self.router.present(part, variable, configuration)
        population = self.populations.get(part)
        if population is None or population.is_fresh:
            return None
        return population.present(variable, configuration.circuitry(part).dynamics, self.ring.array)

    def stuck_rules(self) -> dict[Connections, float]:
        return self.router.stuck_rules() if self.engine.runs_python else {}

    def floor_hits(self) -> dict[Cells, int]:
        return {
            cells: hits
            for cells, population in self.populations.items()
            if (hits := population.floor_hits)
        }

    def bus_accounts(self) -> Floats:
        return self.buses.accounts if self.buses and self.shows_buses else super().bus_accounts()

    def _restart(self) -> None:
        self.router.restart()
        self.currents.restart()
        for population in self.populations.values():
            population.restart()
        if self.buses:
            self.buses.restart()
        if self.dpis:
            self.dpis.restart()

    def save(self) -> Tree:
        tree = self.router.save()
        slots = self._slots()
        pending = self.ring.array
        for index, cells in enumerate(self.network.populations):
            if (population := self.populations.get(cells)) and not population.is_fresh:
                tree["population"][str(index)] = population.save()
        rows, columns = np.nonzero(pending)
        steps = self.now + (rows - self.now) % len(pending)
        tree["input"] = slots.save(steps, columns, pending[rows, columns])
        if self.dpis:
            tree["dpi"] = self.dpis.save_state()
        if self.buses:
            tree["bus"] = self.buses.save(self.dpis or slots)
        return tree

    def restore(self, saved: Saved) -> None:
        now = self.engine.now = int(saved.steps("time", self.grid, ()))
        saved.require(now <= LAST_STEP, "time")
        n_slots = self._add_populations()
        for index, cells in enumerate(self.network.populations):
            if cells in self.populations and (own := saved / "population" / index):
                self.populations[cells].restore(own)
        self.router.add_new_parts()
        self.router.restore(saved)
        slots = self._slots()
        steps, columns, amounts = slots.read(saved / "input", now)
        due = (self.dpis or slots).read(saved / "bus" / "due", now)[0] if self.buses else steps
        # Delays may have been shortened while spikes were under way.
        self.router.grow_ring(int(np.append(steps, due).max(initial=now)) - now + 1, n_slots)
        self.ring.array[steps % len(self.ring.array), columns] = amounts
        if self.dpis:
            self.dpis.restore(saved / "dpi", now)
        if self.buses:
            self.buses.restore(saved / "bus", self.dpis or slots, now)
        else:
            saved.require(not (saved / "leaving").floats("time").size, "leaving")
