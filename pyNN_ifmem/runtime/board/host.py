"""The host in the loop (Azghadi et al. 2015): it streams stimuli, routes spikes, and learns.

A board plays events from a queue, so they must be sent ahead of time, while a rule must see all
spikes in order, so it has to wait for the board. The host therefore has two routers: a sender
that runs ahead of the board, and a learner that follows it.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..._core import undo
from ..._core.bus import Outbox
from ..._core.currents import Injector
from ..._core.engine import Engine
from ..._core.events import InputRing
from ..._util.arrays import Array, Floats, Ints
from ..._util.grid import TimeGrid
from ..._util.saved import Saved, Tree
from ...chips.description import WIRED_ROLES
from ...mapping.configuration import Configuration, Converter
from ...mapping.variation import rescale
from ...network import Cells, Connections, Edits, Network, Part
from ..device import Device, Sampling
from ..device.components import DeviceContext
from ..device.pathways import ProjectionState, StaticSynapseState
from ..device.router import Router
from .bias_files import board_biases, warn_of_uncarried
from .contact import Contact
from .discovery import Ping
from .limits import require_board_can_record, require_board_can_run, shortest_loop
from .link import Link
from .settings import BoardError

BEAT = 1.0  # ms
LEAD = 200.0  # ms by which stimuli are sent ahead, unless a neuron's spike must get in first
LEARNING_LEAD = 40.0  # an event carries the code of the moment at which it is sent


UNREADABLE = "A board's state cannot be read or set. Use save_image(), or device=None."


class Learner(Router):
    """Runs the plastic projections' rules. What they would deliver goes nowhere."""

    def _new_projection(self, connections: Connections, index: int) -> ProjectionState | None:
        takes_part = connections.model.is_plastic or connections.model.kind.is_reward
        return super()._new_projection(connections, index) if takes_part else None

    def _new_source(self, cells: Cells, index: int) -> None:
        return None


class Sender(Router):
    """Turns spikes into events for the board, ahead of time.

    An event in its outbox has a connection's number as its slot, and its code as its amount.
    """

    def _new_projection(self, connections: Connections, index: int) -> ProjectionState | None:
        # The chip's own wiring needs no events.
        if connections.model.kind.is_reward or connections.model.circuit in WIRED_ROLES:
            return None
        if connections.model.is_plastic:  # the learner fills in the codes
            return StaticSynapseState(connections, index, self.context)
        return super()._new_projection(connections, index)


def as_codes(configuration: Configuration, connections: Connections) -> Converter:
    """Return a projection's converter, changed so that it gives codes in place of amounts."""
    converter, top = configuration.converter(connections), configuration.chip.top_code
    rows = np.zeros(connections.size, np.int32)
    if converter.scale is None:  # the chip's own circuit decides what an event is worth
        return replace(converter, levels=np.ones((1, 1)), rows=rows)
    return replace(converter, levels=np.arange(top + 1, dtype=np.float64)[None], rows=rows)


class Host(Device):
    """Runs a network on a board."""

    addresses: Ints  # of each connection's events
    scaling: Floats  # the calibration's factor on each one's codes

    def __init__(
        self,
        network: Network,
        grid: TimeGrid,
        contact: Contact,
        seed: int,
        *,
        fast_paths: bool = True,
    ):
        super().__init__(network, grid, seed, fast_paths=fast_paths)
        self.contact = contact
        self.board, self.codec, self.warn = contact.board, contact.codec, contact.warn
        self.outbox = Outbox()
        sending = DeviceContext(
            network=network,
            grid=grid,
            streams=self.streams,
            ledger=self.ledger,
            warn=self.warn,
            engine=Engine(self.paths),
            ring=InputRing(),
            slots=self._numbers,
            outbox=self.outbox,
            converter=as_codes,
            loop=int(grid.nearest(contact.board.loop)),
        )
        learning = replace(
            sending,
            engine=Engine(self.paths),
            ring=InputRing(),
            slots=lambda c: np.zeros(c.size, np.int32),
            outbox=None,
            converter=Configuration.converter,
        )
        self.sender, self.learner = Sender(sending), Learner(learning)
        self.first: dict[Connections, int] = {}  # the number of each projection's first connection
        self.n_connections = 0  # an event with a number beyond these has an address of its own
        self.is_rewired = False  # since the addresses were worked out
        self.latencies: list[float] = []
        self.ignored: Counter[str] = Counter()

    @property
    def now(self) -> int:
        """The step that the board has reached. After a failure, the sender has got further."""
        return self.learner.engine.now

    @property
    def n_spikes(self) -> int:
        return self.learner.engine.n_spikes

    def _numbers(self, connections: Connections) -> Ints:
        return np.arange(connections.size, dtype=np.int32) + self.first[connections]

    def _take_up(self, configuration: Configuration, edits: Mapping[Part, Edits]) -> None:
        if self.sender.engine.now != self.now:
            raise BoardError(
                f"The run was cut short at {self.grid.ms(self.now):g} ms, with events under way. "
                "Read the spikes, and call reset() before you run again."
            )
        if configuration is not self.configuration:
            require_board_can_run(configuration, self.grid, self.board, warn=self.warn)
            undo.save(self)
            self._address(configuration)
            self.is_rewired = False
            self.sender.configure(configuration, reach=int(self.grid.nearest(LEAD + 2 * BEAT)) + 2)
            self.learner.configure(configuration)
        self.sender.take_edits(edits)
        self.learner.take_edits(edits)
        self.learner.engine.tally = self.ledger.open()

    def _address(self, configuration: Configuration) -> None:
        """Work out the addresses of the synapses and neurons, the biases, and the lead."""
        chip, packing = configuration.chip, configuration.layout.packing
        neurons = np.flatnonzero(packing.chip_of >= 0)
        self.cell_at = np.full((packing.n_chips, 1 << self.codec.layout.output.bits), -1, np.int32)
        self.cell_at[packing.chip_of[neurons], packing.first_row[neurons]] = neurons
        parts: list[Ints] = [np.empty(0, np.int64)]
        factors: list[Floats] = [np.empty(0)]
        for c, at in configuration.addresses.items():
            is_sent = c.size and not chip.is_wired(c.model.circuit)
            parts.append(self.codec.synapses(**at) if is_sent else np.full(c.size, -1))
            variation = configuration.variation if chip.words_per_row else None
            if variation and not variation.is_dithered(c):  # or else the converter scales them
                factors.append(variation.code_factors(c))
            else:
                factors.append(np.ones(c.size))
        edges = np.cumsum([part.size for part in parts]).tolist()
        self.first = dict(zip(configuration.addresses, edges, strict=False))
        steps, slots, codes = self.outbox.contents()
        if slots.size and (is_detached := slots >= self.n_connections).any():
            parts.append(self.addresses[slots[is_detached]])
            factors.append(self.scaling[slots[is_detached]])
            slots[is_detached] = edges[-1] + np.arange(parts[-1].size)
            self._set_events(steps, slots, codes)
        self.n_connections = edges[-1]
        self.addresses, self.scaling = np.concatenate(parts), np.concatenate(factors)
        self.biases = board_biases(configuration)
        warn_of_uncarried(configuration, self.biases, self.board, warn=self.warn)
        self.ping = self._ping(configuration)
        learns = any(c.model.is_plastic for c in self.network.projections)
        lead = int(self.grid.nearest(LEARNING_LEAD if learns else LEAD))
        self.lead = min(lead, shortest_loop(configuration)[0])

    def _set_events(self, steps: Ints, slots: Ints, codes: Floats) -> None:
        """Replace the events in the outbox."""
        undo.on_failure(self.outbox.replace, self.outbox.served, *self.outbox.contents())
        self.outbox.replace(self.outbox.served, steps, slots, amounts=codes)

    def rewire(self, connections: Connections, origin: Ints, change: Callable[[], None]) -> None:
        """The connections' numbers change, so events under way get their address and code now."""
        undo.save(self)
        steps, slots, codes = self.outbox.contents()
        if slots.size and not self.is_rewired:
            self._fill_in_learned(slots, codes)
            own = np.arange(slots.size, dtype=slots.dtype) + self.addresses.size
            self._set_events(steps, own, codes)
            self.addresses = np.append(self.addresses, self.addresses[slots])
            self.scaling = np.append(self.scaling, self.scaling[slots])
        self.is_rewired = True
        self.ledger.rewire(connections, origin, change)
        self.sender.rewire(connections, origin)
        self.learner.rewire(connections, origin)

    def _ping(self, configuration: Configuration) -> Ping | None:
        """Return the strongest event for one of the network's own excitatory synapses, if any."""
        field = self.codec.layout.code
        for c, first in self.first.items():
            if c.size and not c.inhibitory and self.addresses[first] >= 0:
                code = int(field.encode(configuration.chip.top_code)) if field else 0
                packing, target = configuration.layout.packing, c.post_cells[c.post[0]]
                answer = self.codec.spikes(packing.chip_of[target], packing.first_row[target])
                return Ping(int(self.addresses[first]) | code, int(answer))
        return None

    def begin_run(self, stop: int, samplings: list[Sampling], logged: Array) -> None:
        assert self.configuration is not None
        require_board_can_record(samplings)
        if stop > self.now:
            self.contact.program(self.biases)
            self.contact.discover(self.ping)
        self.learner.begin_run()
        undo.save(self)
        self.stop, self.logged = stop, logged
        self.samplings, self.taken = samplings, [0] * len(samplings)

    def end_run(self) -> list[Sampling]:
        self.sender.end_run()
        self.learner.end_run()
        pairs = zip(self.samplings, self.taken, strict=True)
        return [replace(s, samples=s.samples[:taken]) for s, taken in pairs]

    def advance(self) -> None:
        if self.stop == self.now:
            return
        length = float(self.grid.ms(self.stop - self.now))
        with self.contact.link(self.cell_at >= 0, length, self.ignored) as link:
            self._converse(link, self.stop)

    def _converse(self, link: Link, stop: int) -> None:
        """Send events ahead, and route and learn from the board's spikes, up to the step `stop`.

        Events have been `sent` up to one step, the board has `reached` another, and all its spikes
        are known up to a third, which is `settled`.
        """
        start = self.now
        beat = max(min(int(self.grid.nearest(BEAT)), self.lead), 1)
        silent, everything = np.zeros_like(self.logged), np.ones_like(self.logged)
        sources = self.sender.source_cores()
        engine = self.sender.engine
        no_currents = Injector()
        cells: Ints = np.empty(0, np.int32)  # the spikes that the learner has yet to see
        steps: Ints = np.empty(0, np.int64)
        sent, reached = start - 1, start
        while (settled := self.now) < stop:
            until = min(stop, start + (reached - start + self.lead) // beat * beat)
            if until > sent:
                engine.run(
                    until, sources, no_currents, probes=[], logged=everything, longest_epoch=beat
                )
                played = self.sender.take_log()
                cells, steps = np.append(cells, played[0]), np.append(steps, played[1])
                beats = np.arange(sent + 1, until + 1)
                beats = beats[((beats - start) % beat == 0) | (beats == stop)]
                # What is due at `until` stays back, since a spike at `reached` may yet add to it.
                link.send(*self._events(until - 1, start), self.grid.ms(beats - start))
                sent = until
            times, addresses = link.receive()
            fired = self.cell_at[
                self.codec.sender(addresses), self.codec.layout.output.decode(addresses)
            ]
            at, fired = start + self.grid.nearest(times[fired >= 0]), fired[fired >= 0]
            at = np.clip(at, settled + 1, sent)
            # Without an echo, a spike can arrive after the moment at which it was expected.
            engine.play(fired, np.clip(at, reached + 1, sent), silent, until=engine.now)
            self.learner.engine.n_spikes += fired.size
            if reached < stop:
                self.latencies.append(link.age(float(self.grid.ms(reached - start))))
            reached, now = (start + int(self.grid.nearest(t)) for t in (link.reached, link.settled))
            steps = np.append(at, steps)
            order = np.argsort(steps, kind="stable")
            cells, steps = np.append(fired, cells)[order], steps[order]
            due = np.searchsorted(steps, now, "right")
            self._learn(cells[:due], steps[:due], now)
            cells, steps = cells[due:], steps[due:]

    def _events(self, until: int, start: int) -> tuple[Floats, Ints]:
        """Take the events up to a step from the outbox; return their ms and their addresses."""
        steps, slots, codes = self.outbox.contents(until)
        if not self.network.is_stored:
            self._fill_in_learned(slots, codes)
        addresses, field = self.addresses[slots], self.codec.layout.code
        if field:
            scaled = rescale(codes.astype(int), self.scaling[slots])
            addresses = addresses | field.encode(np.minimum(scaled, self.codec.chip.top_code))
        kept = (addresses >= 0) & (codes > 0)
        return self.grid.ms(np.maximum(steps[kept] - start, 0)), addresses[kept]

    def _fill_in_learned(self, slots: Ints, codes: Floats) -> None:
        """Give the events of plastic connections the codes that have been learned so far."""
        assert self.configuration is not None
        for c, projection in self.learner.projections.items():
            if c.model.kind.is_reward:
                continue
            at = np.flatnonzero((slots >= self.first[c]) & (slots < self.first[c] + c.size))
            projection.end_run()  # writes back what is due
            weights = projection.written({})[slots[at] - self.first[c]]
            codes[at] = self.configuration.layout.scale(c).codes(weights)

    def _learn(self, cells: Ints, steps: Ints, until: int) -> None:
        """Show the rules these spikes, and stop wherever weights are to be recorded."""
        while True:
            pairs = zip(self.samplings, self.taken, strict=True)
            due = [s.first_step + taken * s.interval for s, taken in pairs]
            pause = min([until, *due])
            count = np.searchsorted(steps, pause, "right")
            self.learner.engine.play(cells[:count], steps[:count], self.logged, until=pause)
            cells, steps = cells[count:], steps[count:]
            if pause not in due:
                return
            self.learner.end_run()
            for i, (s, step) in enumerate(zip(self.samplings, due, strict=True)):
                if step == pause:
                    assert isinstance(s.subject, Connections)
                    is_exact = s.variable == "requested_weight"
                    weights = (
                        s.subject.magnitudes() if is_exact else self.written_weights(s.subject)
                    )
                    s.samples[self.taken[i]] = weights[s.indices]
                    self.taken[i] += 1

    def take_spikes(self) -> tuple[Ints, Floats]:
        cells, steps = self.learner.take_log()
        return cells, self.grid.ms(steps)

    def written_weights(self, connections: Connections) -> Floats:
        return self.learner.written_weights(connections)

    def present(
        self, part: Cells | Connections, variable: str, configuration: Configuration
    ) -> Floats | None:
        if isinstance(part, Cells):
            raise RuntimeError(f"A board gives spikes only, and not {variable}. Use device=None.")
        router = self.learner if part.model.is_plastic else self.sender
        return router.present(part, variable, configuration)

    def stuck_rules(self) -> dict[Connections, float]:
        return self.learner.stuck_rules()

    def latency(self) -> tuple[float, float] | None:
        return (float(np.mean(self.latencies)), max(self.latencies)) if self.latencies else None

    def ignored_events(self) -> dict[str, int]:
        return dict(+self.ignored)

    def _restart(self) -> None:
        self.sender.restart()
        self.learner.restart()
        self.latencies, self.ignored = [], Counter()

    def save(self) -> Tree:
        raise RuntimeError(UNREADABLE)

    def restore(self, saved: Saved) -> None:
        raise RuntimeError(UNREADABLE)
