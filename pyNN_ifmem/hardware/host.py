"""The host in the loop (Azghadi et al. 2015): it streams stimuli, routes spikes, and learns.

A board plays events from a queue, so they must be sent ahead of time, while a rule must see all
spikes in order, so it has to wait for the board. The host therefore has two parts of the emulator,
both without neurons: a sender that runs ahead of the board, and a learner that follows it.
"""

from dataclasses import replace

import numpy as np

from .._core.bus import Outbox
from .._frontend.options import Options
from .._util.arrays import Array, Floats, Ints
from .._util.grid import TimeGrid
from ..emulator.device import WIRES, Emulator, Sampling
from ..emulator.pathways import StaticWire, Wire
from ..exceptions import WarnOnce
from ..mapping.configuration import Configuration, Converter
from ..mapping.report import placement_report
from ..mapping.variation import rescale
from ..network import Cells, Connections, Network
from .bias_files import chip_biases, path_of, write_biases
from .codec import MOST_CHIPS, Codec
from .limits import require_board_can_record, require_board_can_run, shortest_loop
from .link import Link
from .settings import BoardError

BEAT = 1.0  # ms
LEAD = 200.0  # ms by which stimuli are sent ahead, unless a neuron's spike must get in first
LEARNING_LEAD = 40.0  # an event carries the code of the moment at which it is sent


class Learner(Emulator):
    """Runs the plastic projections' rules. What they would deliver goes nowhere."""

    integrates = False

    def _new_wire(self, connections: Connections, index: int) -> Wire | None:
        return super()._new_wire(connections, index) if connections.model.is_plastic else None

    def _new_player(self, cells: Cells) -> None:
        return None


class Host(Emulator):
    """The sender. An event in its outbox has a connection's number as its slot, and its code."""

    integrates = False

    def __init__(self, network: Network, grid: TimeGrid, options: Options, warn: WarnOnce):
        assert options.device is not None
        common = network, grid, options.fidelity, options.rng_seed, warn
        super().__init__(*common)
        self.learner = Learner(*common)
        self.board = options.device
        self.codec = Codec(options.chip, self.board.weight_shift, self.board.channel_shift)
        self.outbox = self.surroundings.outbox = Outbox()
        self.reach = int(grid.nearest(LEAD + 2 * BEAT)) + 2
        self.first: dict[Connections, int] = {}  # the number of each projection's first connection
        self.latencies: list[float] = []

    def _new_wire(self, connections: Connections, index: int) -> Wire | None:
        kind = StaticWire if connections.model.is_plastic else WIRES[connections.model.kind]
        wire = kind(connections, index, self.surroundings)
        self.first[connections] = sum(c.size for c in self.first)
        wire.slot = np.arange(connections.size, dtype=np.int32) + self.first[connections]
        return wire

    def _converter(self, configuration: Configuration, connections: Connections) -> Converter:
        converter, top = configuration.converter(connections), configuration.chip.top_code
        rows = np.zeros(connections.size, np.int32)
        if converter.scale is None:  # the chip's own circuit decides what an event is worth
            return replace(converter, levels=np.ones((1, 1)), rows=rows)
        return replace(converter, levels=np.arange(top + 1, dtype=np.float64)[None], rows=rows)

    def load(self, configuration: Configuration) -> None:
        if self.engine.now != self.now:
            raise BoardError(
                f"The run was cut short at {self.grid.ms(self.now):g} ms, with events under way. "
                "Read the spikes, and call reset() before you run again."
            )
        if configuration is not self.configuration:
            require_board_can_run(configuration, self.grid, self.board, self.warn)
            self._address(configuration)
        super().load(configuration)
        self.learner.load(configuration)

    def _address(self, configuration: Configuration) -> None:
        chip, packing = configuration.chip, configuration.layout.packing
        neurons = np.flatnonzero(packing.chip_of >= 0)
        # A row that holds no neuron of ours may fire too, since it has the same biases.
        self.cell_at = np.full((MOST_CHIPS + 1, chip.rows), -1, np.int32)
        self.cell_at[packing.chip_of[neurons], packing.first_row[neurons]] = neurons
        parts: list[Ints] = [np.empty(0, np.int64)]
        factors: list[Floats] = [np.empty(0)]
        for c, at in configuration.addresses.items():
            is_sent = c.size and not chip.is_wired(c.model.circuit)
            parts.append(self.codec.synapses(**at) if is_sent else np.full(c.size, -1))
            variation = configuration.variation if chip.words_per_row else None
            targets = c.post_cells[c.post]
            factors.append(variation.code_factors(targets) if variation else np.ones(c.size))
        self.addresses, self.scaling = np.concatenate(parts), np.concatenate(factors)
        self.biases = [
            chip_biases(chip, report) for report in placement_report(configuration).chips
        ]
        learns = any(c.model.is_plastic for c in self.network.projections)
        lead = int(self.grid.nearest(LEARNING_LEAD if learns else LEAD))
        self.lead = min(lead, shortest_loop(configuration)[0])

    def _program(self, configuration: Configuration) -> None:
        for index, biases in enumerate(self.biases):
            if self.board.bias_file is not None:
                write_biases(path_of(self.board.bias_file, index), configuration.chip, biases)
            if self.board.program:
                self.board.program(index, dict(biases))

    def run(self, stop: int, samplings: list[Sampling], logged: Array) -> None:
        assert self.configuration is not None
        wanted = [(sampling, sampling.samples) for sampling in samplings]
        for sampling in samplings:
            sampling.samples = sampling.samples[:0]
        require_board_can_record(samplings)
        if stop == self.now:
            return
        self._program(self.configuration)
        link = Link(self.board, self.codec)
        for wire in self.learner.wires.values():
            wire.begin_run(wire.connections.learning and not self.network.is_stored)
        try:
            with link.transport.resources:
                self._converse(link, stop, wanted, logged)
        finally:
            for wire in self.learner.wires.values():
                wire.end_run()
        if link.slip > 2 * BEAT:
            self.warn(
                "slip",
                f"The host fell behind, and the board went without input for {link.slip:.3g} ms "
                "in all; spike times leave those gaps out. Use longer delays or lower rates.",
            )

    def _converse(
        self, link: Link, stop: int, samplings: list[tuple[Sampling, Floats]], logged: Array
    ) -> None:
        start, beat = self.now, max(min(int(self.grid.nearest(BEAT)), self.lead), 1)
        silent, everything = np.zeros_like(logged), np.ones_like(logged)
        players = [player.core for player in self.players.values()]
        cells: Ints = np.empty(0, np.int32)  # the sources' spikes that the learner has yet to see
        steps: Ints = np.empty(0, np.int64)
        sent = start - 1
        while (reached := self.learner.now) < stop:
            until = min(stop, start + (reached - start + self.lead) // beat * beat)
            if until > sent:
                self.engine.run(until, players, self.injector, [], everything, beat)
                played = self.engine.log.take()
                cells, steps = np.append(cells, played[0]), np.append(steps, played[1])
                beats = np.arange(sent + 1, until + 1)
                beats = beats[((beats - start) % beat == 0) | (beats == stop)]
                # What is due at `until` stays back, since a spike at `reached` may yet add to it.
                link.send(*self._events(until - 1, start), self.grid.ms(beats - start))
                sent = until
            times, addresses = link.receive()
            now = start + int(self.grid.nearest(link.reached))
            fired = self.cell_at[
                self.codec.channel.decode(addresses), self.codec.layout.output.decode(addresses)
            ]
            at = np.clip(start + self.grid.nearest(times[fired >= 0]), min(reached + 1, now), now)
            fired = fired[fired >= 0]
            self.engine.play(fired, at, silent, self.engine.now)
            self.engine.n_spikes += fired.size
            due = np.searchsorted(steps, now, "right")
            order = np.argsort(np.append(at, steps[:due]), kind="stable")
            seen = np.append(fired, cells[:due])[order], np.append(at, steps[:due])[order]
            cells, steps = cells[due:], steps[due:]
            self._learn(*seen, now, samplings, logged)
            self.latencies.append(link.age(float(self.grid.ms(reached - start))))

    def _events(self, until: int, start: int) -> tuple[Floats, Ints]:
        assert self.configuration is not None
        steps, slots, codes = self.outbox.contents(until)
        for c, wire in self.learner.wires.items() if not self.network.is_stored else []:
            at = np.flatnonzero((slots >= self.first[c]) & (slots < self.first[c] + c.size))
            weights = wire.written()[slots[at] - self.first[c]]
            codes[at] = self.configuration.layout.scale(c).codes(weights)
        addresses, field = self.addresses[slots], self.codec.layout.code
        if field:
            addresses = addresses | field.encode(rescale(codes.astype(int), self.scaling[slots]))
        kept = (addresses >= 0) & (codes > 0)
        return self.grid.ms(np.maximum(steps[kept] - start, 0)), addresses[kept]

    def _learn(
        self,
        cells: Ints,
        steps: Ints,
        until: int,
        samplings: list[tuple[Sampling, Floats]],
        logged: Array,
    ) -> None:
        """Show the rules these spikes, and stop wherever weights are to be recorded."""
        while True:
            due = [s.first_step + len(s.samples) * s.interval for s, _ in samplings]
            pause = min([until, *due])
            count = np.searchsorted(steps, pause, "right")
            self.learner.engine.play(cells[:count], steps[:count], logged, pause)
            cells, steps = cells[count:], steps[count:]
            if pause not in due:
                return
            for (s, room), step in zip(samplings, due, strict=True):
                if step == pause:
                    assert isinstance(s.subject, Connections)
                    is_exact = s.variable == "requested_weight"
                    weights = (
                        s.subject.magnitudes() if is_exact else self.written_weights(s.subject)
                    )
                    room[len(s.samples)] = weights[s.indices]
                    s.samples = room[: len(s.samples) + 1]

    @property
    def now(self) -> int:
        """After a failure, the sender has got further than the board."""
        return self.learner.now

    def take_spikes(self) -> tuple[Ints, Floats]:
        return self.learner.take_spikes()

    def written_weights(self, connections: Connections) -> Floats:
        return self.learner.written_weights(connections)

    def latency(self) -> tuple[float, float] | None:
        return (float(np.mean(self.latencies)), max(self.latencies)) if self.latencies else None

    def restart(self) -> None:
        super().restart()
        self.learner.restart()
        self.outbox.replace(-1, np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        self.latencies = []
