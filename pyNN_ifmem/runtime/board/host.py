"""The host in the loop (Azghadi et al. 2015): it streams stimuli, routes spikes, and learns.

A board plays events from a queue, so they must be sent ahead of time, while a rule must see all
spikes in order, so it has to wait for the board. The host therefore has two routers: a sender
that runs ahead of the board, and a learner that follows it. The script's clock is the learner's.
While that stands still for a callback, the board and the sender go on; see stream.py.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core import undo
from ..._core.bus import Outbox
from ..._core.engine import Engine
from ..._core.events import InputRing
from ..._core.interrupts import Postponement
from ..._util.arrays import Array, Floats, Ints, carried
from ..._util.grid import TimeGrid
from ..._util.saved import Saved, Tree
from ...mapping.configuration import Configuration
from ...network import Cells, Connections, Edits, Network, Part
from ..device import Device, Sampling
from ..device.components import DeviceContext
from . import wall
from .address_book import AddressBook, Biasing
from .bias_files import warn_of_uncarried
from .contact import Contact
from .limits import require_board_can_record, require_board_can_run
from .pacing import Pace
from .routers import Learner, Sender, as_codes
from .settings import BoardError
from .stream import BEAT, LEAD, Stream
from .transports import POLL

LEARNING_STRIDE = 10.0  # ms that the learner catches up between two turns of the stream
UNREADABLE = "A board's state cannot be read or set. Use save_image(), or device=None."


class Host(Device):
    """Runs a network on a board."""

    book: AddressBook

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
        outbox = Outbox()
        sending = DeviceContext(
            network=network,
            grid=grid,
            streams=self.streams,
            ledger=self.ledger,
            warn=self.warn,
            engine=Engine(self.paths),
            ring=InputRing(),
            slots=self._numbers,
            outbox=outbox,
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
        self.learner = Learner(learning)
        self.sender = Sender(sending, self.learner)
        self.stream = Stream(self.sender, outbox, contact)
        self.pace = Pace(self.stream, network)
        self.biasing: Biasing | None = None
        self.is_rewired = False  # since the addresses were worked out
        # The rewiring that the sender has yet to follow: each connection's former index, or -1.
        self.origins: dict[Connections, Ints] = {}

    @property
    def now(self) -> int:
        """The step up to which the spikes are known. The board and the sender may be further."""
        return self.learner.engine.now

    @property
    def n_spikes(self) -> int:
        return self.learner.engine.n_spikes

    def _numbers(self, connections: Connections) -> Ints:
        return np.arange(connections.size, dtype=np.int32) + self.book.first[connections]

    def _take_up(self, configuration: Configuration, edits: Mapping[Part, Edits]) -> None:
        """The slow part comes first, while another thread may still keep the board going."""
        stream, is_new = self.stream, configuration is not self.configuration
        undo.save(self)
        if is_new:
            require_board_can_run(configuration, self.grid, self.board, warn=self.warn)
            self.book = AddressBook(configuration, self.codec)
            self.learner.configure(configuration)
        self.learner.take_edits(edits)
        self.learner.engine.tally = self.ledger.open()
        change = ""
        if is_new and stream.link and self.biasing:
            change = self.biasing.outdated_by(configuration)
            if not change:
                self.pace.note_gain_errors(self.biasing.gain_errors(configuration))
        stream.take_back()
        if change and stream.link:
            self.pace.warn_of_pause(change)
            undo.suspended(stream.halt)
        elif is_new and stream.link:
            undo.suspended(partial(stream.shorten_lead, self.book.loop))
        if stream.is_cut_short and not stream.failure:
            raise BoardError(
                f"The run was cut short at {self.grid.ms(self.now):g} ms, with events under way. "
                "Read the spikes, and call reset() before you run again."
            )
        if stream.link:
            self.sender.end_run()  # the sources go on from the random numbers that they have used
        elif not self.biasing or self.biasing.configuration is not configuration:
            self.biasing = Biasing(configuration)
            warn_of_uncarried(configuration, self.biasing.biases, self.board, warn=self.warn)
        if is_new:
            self._rewire_sender()
            learns = any(c.model.is_plastic for c in self.network.projections)
            stream.use(self.book, learns=learns, is_renumbered=self.is_rewired)
            self.is_rewired = False
            self.sender.configure(configuration, reach=int(self.grid.nearest(LEAD + 2 * BEAT)) + 2)
        self.sender.take_edits(edits)

    def rewire(self, connections: Connections, origin: Ints, change: Callable[[], None]) -> None:
        """While another thread has the sender, that keeps the old wiring until the next load()."""
        undo.save(self)
        self.is_rewired = True
        self.ledger.rewire(connections, origin, change)
        self.learner.rewire(connections, origin)
        if connections in self.origins:
            origin = carried(self.origins[connections], origin, -1)
        self.origins = self.origins | {connections: origin}
        if not self.stream.helper:
            self._rewire_sender()

    def _rewire_sender(self) -> None:
        for connections, origin in self.origins.items():
            self.sender.rewire(connections, origin)
        undo.setattr(self, "origins", {})

    def begin_run(self, stop: int, samplings: list[Sampling], logged: Array) -> None:
        assert self.biasing is not None
        require_board_can_record(samplings)
        stream = self.stream
        if stop > stream.settled and not (stream.link or stream.failure):
            self.contact.program(self.biasing.biases)
            self.contact.discover(self.book.ping)
        self.learner.begin_run()
        undo.save(self)
        self.stop, self.logged = stop, logged
        self.samplings, self.taken = samplings, [0] * len(samplings)

    def end_run(self) -> list[Sampling]:
        self.learner.end_run()
        pairs = zip(self.samplings, self.taken, strict=True)
        return [replace(s, samples=s.samples[:taken]) for s, taken in pairs]

    def advance(self) -> None:
        """Follow the board to the stop. It runs on from there if the pace has a later one."""
        stream = self.stream
        if self.stop > self.now:
            self.pace.note_lag(self.now)
            # Ctrl-C waits for the end of a turn, so that no spike is lost.
            interruptions: list[BaseException] = []
            postponement = Postponement(interruptions)
            try:
                self._follow(interruptions)
            finally:
                postponement.end()
                if self.pace.stop is None:
                    stream.close()
            if interruptions:
                raise interruptions[0]
            self.pace.note_pause(self.now)
        finished, stream.finished = stream.finished, []
        stream.hand_over()
        for link in finished:
            self.contact.warn_of(link)

    def _follow(self, interruptions: list[BaseException]) -> None:
        """Take the stream's turns and learn from its spikes, until the stop or an interruption."""
        assert self.biasing is not None
        stream, stride = self.stream, max(self.grid.step_at(LEARNING_STRIDE), 1)
        stream.due = self.stop
        self._publish_codes()
        while self.now < self.stop and not interruptions:
            if not stream.link and stream.settled == self.now:
                if failure := stream.failure:
                    stream.failure = None
                    raise failure
                self.pace.note_start(self.now, self.biasing.scales)
                stream.open(max(self.stop, self.pace.stop or 0))
            try:
                stream.turn()
            except BoardError as error:  # it is raised once the spikes so far have been taken
                stream.failure = error
            until = min(self.stop, stream.settled)
            if until == self.now:
                wall.sleep(POLL)
                continue
            if stream.link and until > self.now + stride + stream.lead:
                until = self.now + stride
            cells, steps = stream.take_spikes(until)
            self.learner.engine.n_spikes += int(np.count_nonzero(self.book.is_neuron[cells]))
            self.pace.note_spikes(cells, steps)
            self._learn(cells, steps, until)
            self._publish_codes()

    def _publish_codes(self) -> None:
        """Give the stream the codes that have been learned so far."""
        assert self.configuration is not None
        learned = None
        for c, projection in self.learner.projections.items():
            if c.model.kind.is_reward or self.network.is_stored:
                continue
            if learned is None:
                learned = np.full(self.book.addresses.size, np.nan)
            projection.end_run()  # writes back what is due
            first, scale = self.book.first[c], self.configuration.layout.scale(c)
            learned[first : first + c.size] = scale.codes(projection.written({}))
        self.stream.learned = learned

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
        if part.model.is_plastic:
            return self.learner.present(part, variable, configuration)
        if self.sender.engine.now > self.now and self.pace.stop is not None:
            raise RuntimeError(
                f"Projection '{part.label}': {variable} cannot be read while the board runs, since "
                "its events are sent ahead of time. Read it after the run."
            )
        return self.sender.present(part, variable, configuration)

    def stuck_rules(self) -> dict[Connections, float]:
        return self.learner.stuck_rules()

    def latency(self) -> tuple[float, float] | None:
        latencies = self.stream.latencies.copy()
        return (float(np.mean(latencies)), max(latencies)) if latencies else None

    def ignored_events(self) -> dict[str, int]:
        ignored, link = self.stream.ignored.copy(), self.stream.link
        return dict(+ignored + link.counts.copy() if link else +ignored)

    def _restart(self) -> None:
        if self.pace.stop is not None and self.sender.engine.now > self.now:
            raise RuntimeError(
                "reset() cannot be called while the board runs, since its clock cannot be set "
                "back. Call it between runs."
            )
        self._rewire_sender()
        self.sender.restart()
        self.learner.restart()
        self.stream.restart()
        self.pace.restart()

    def save(self) -> Tree:
        raise RuntimeError(UNREADABLE)

    def restore(self, saved: Saved) -> None:
        raise RuntimeError(UNREADABLE)
