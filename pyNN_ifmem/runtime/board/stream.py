"""The part of the host that cannot wait: it feeds the board, and routes the neurons' spikes."""

from collections import Counter, deque

import numpy as np

from ..._core import undo
from ..._core.bus import Outbox
from ..._core.currents import Injector
from ..._util.arrays import Floats, Ints
from ...mapping.variation import rescale
from . import wall
from .address_book import AddressBook
from .contact import Contact
from .link import Link
from .routers import Sender
from .transports import POLL

BEAT = 1.0  # ms
LEAD = 200.0  # ms by which stimuli are sent ahead, unless a neuron's spike must get in first
LEARNING_LEAD = 40.0  # an event carries the code of the moment at which it is sent
RESERVE = 2 / 3  # of the board's lag: the events that stay queued however slow a callback is


class Stream:
    """Sends events ahead of the board, and keeps all spikes until the learner takes them.

    Events have been `sent` up to one step, the board has `reached` another, and all its spikes are
    known up to a third, which is `settled`. The script's thread takes the turns, except between
    hand_over() and take_back(). A turn reads nothing that a script can change, and nobody else may
    touch the sender or change the stream during that time, so there is no lock.
    """

    book: AddressBook
    addresses: Ints  # the book's, and then one for each event whose connection has a new number
    scaling: Floats  # likewise
    lead: int  # steps

    def __init__(self, sender: Sender, outbox: Outbox, contact: Contact):
        self.sender, self.outbox, self.contact = sender, outbox, contact
        self.grid, self.codec = sender.grid, contact.codec
        self.lag = max(self.grid.step_at(contact.board.lag), 1)
        self.learned: Floats | None = None  # each connection's code; NaN unless it is plastic
        self.link: Link | None = None  # while the board runs
        self.helper: wall.Meanwhile | None = None
        self.no_currents = Injector()
        self.restart()

    def restart(self) -> None:
        """Go back to time zero. The board is not running."""
        undo.save(self)
        self.start = self.stop = 0  # of the board's latest run
        self.due = 0  # the next step at which the script may change something
        self.sent = self.reached = self.settled = 0
        self.cells: Ints = np.empty(0, np.int32)  # the spikes beyond `settled`
        self.steps: Ints = np.empty(0, np.int64)
        # The others, until the learner takes them. They pile up during a slow callback.
        self.ready: deque[tuple[Ints, Ints]] = deque()
        self.failure: Exception | None = None  # of the other thread
        self.finished: list[Link] = []  # whose troubles have yet to be warned of
        self.latencies: list[float] = []
        self.ignored: Counter[str] = Counter()

    @property
    def is_cut_short(self) -> bool:
        """Whether the board stopped with events under way, so that the run cannot go on."""
        return self.link is None and self.settled != self.sender.engine.now

    def use(self, book: AddressBook, *, learns: bool, is_renumbered: bool) -> None:
        """Take new addresses. If the connections' numbers have changed, events keep their old."""
        undo.save(self)
        addresses, scaling = book.addresses, book.scaling
        steps, slots, codes = self.outbox.contents()
        if slots.size and (detached := is_renumbered | (slots >= self.book.addresses.size)).any():
            undo.on_failure(self.outbox.replace, self.outbox.served, *self.outbox.contents())
            self._fill_in_learned(slots, codes)
            addresses = np.append(addresses, self.addresses[slots[detached]])
            scaling = np.append(scaling, self.scaling[slots[detached]])
            slots[detached] = np.arange(book.addresses.size, addresses.size)
            self.outbox.replace(self.outbox.served, steps, slots, amounts=codes)
        self.book, self.addresses, self.scaling, self.learned = book, addresses, scaling, None
        self.lead = min(self.grid.step_at(LEARNING_LEAD if learns else LEAD), book.loop)

    def open(self, stop: int) -> None:
        """Start the board, for a run up to a step."""
        self.start, self.stop = self.settled, stop
        self.reached, self.sent = self.start, self.start - 1
        self.link = self.contact.open(self.book.cell_at >= 0, self._ms(stop))

    def close(self) -> None:
        """Stop the board at once."""
        if link := self.link:
            self.link = None
            self.contact.close(link)
            self.ignored.update(link.counts)
            self.sender.end_run()
            if self.settled >= self.stop:
                self.finished.append(link)

    def halt(self) -> None:
        """Let the board play what it has been sent, and stop it there."""
        if self.link:
            self.stop = self.sender.engine.now
            self.link.length = self._ms(self.stop)
            if self.settled >= self.stop:
                self.close()
        while self.link:
            if not self.turn():
                wall.sleep(POLL)

    def shorten_lead(self, lead: int) -> None:
        """Wait until the board is at most so many steps behind what it has been sent."""
        self.lead = min(self.lead, lead)
        while self.link and self.sent - self.reached > lead:
            if not self.turn():
                wall.sleep(POLL)

    def hand_over(self) -> None:
        """Let another thread take the turns, if the board is running."""
        if self.link and not self.helper:
            # Fewer turns leave more time to the callback, but the queue must not run low.
            interval = float(self.grid.ms(min(self.lead, RESERVE * self.lag))) / 8
            self.helper = wall.Meanwhile(self._turn_for_script, interval)
            self.helper.start()

    def take_back(self) -> None:
        """Take the turns on this thread again."""
        if self.helper:
            self.helper.end()
            self.helper = None

    def _turn_for_script(self) -> None:
        try:
            self.turn()
        except Exception as error:
            self.failure = error

    def turn(self) -> bool:
        """Route what has come and send what is due. Return whether the board has got further."""
        if not (link := self.link):
            return False
        try:
            self._send(link)
            if spikes := link.receive():
                self._route(link, *spikes)
                self._send(link)
        except BaseException:
            self.close()
            raise
        if self.settled >= self.stop:
            self.close()
        return spikes is not None

    def age(self, step: int) -> float:
        """Return the ms of real time since the board was at a step, less the gaps since then."""
        link = self.link
        return link.age(self._ms(step)) if link else 0.0

    def _ms(self, step: int) -> float:
        return float(self.grid.ms(step - self.start))

    def _send(self, link: Link) -> None:
        """Send events as far ahead as the neurons' delays and the script's next change allow."""
        engine, start = self.sender.engine, self.start
        beat = max(min(self.grid.step_at(BEAT), self.lead), 1)
        wanted = max(self.due + self.lag, self.reached + max(int(RESERVE * self.lag), 2 * beat))
        until = min(wanted, self.reached + self.lead)
        until = min(self.stop, start + (until - start) // beat * beat)
        if until <= self.sent:
            return
        everything = np.ones(self.book.is_neuron.size, np.uint8)
        sources = self.sender.source_cores()
        engine.run(
            until, sources, self.no_currents, probes=[], logged=everything, longest_epoch=beat
        )
        cells, steps = self.sender.take_log()
        self.cells, self.steps = np.append(self.cells, cells), np.append(self.steps, steps)
        beats = np.arange(self.sent + 1, until + 1)
        beats = beats[((beats - start) % beat == 0) | (beats == self.stop)]
        # What is due at `until` stays back, since a spike at `reached` may yet add to it.
        link.send(*self._events(until - 1), self.grid.ms(beats - start))
        self.sent = until

    def _events(self, until: int) -> tuple[Floats, Ints]:
        """Take the events up to a step from the outbox; return their ms and their addresses."""
        steps, slots, codes = self.outbox.contents(until)
        self._fill_in_learned(slots, codes)
        addresses, field = self.addresses[slots], self.codec.layout.code
        if field:
            scaled = rescale(codes.astype(int), self.scaling[slots])
            addresses = addresses | field.encode(np.minimum(scaled, self.codec.chip.top_code))
        kept = (addresses >= 0) & (codes > 0)
        return self.grid.ms(np.maximum(steps[kept] - self.start, 0)), addresses[kept]

    def _fill_in_learned(self, slots: Ints, codes: Floats) -> None:
        """Give the events of plastic connections the codes that have been learned so far."""
        if self.learned is not None:
            at = np.flatnonzero(slots < self.learned.size)
            learned = self.learned[slots[at]]
            codes[at] = np.where(np.isnan(learned), codes[at], learned)

    def _route(self, link: Link, times: Floats, addresses: Ints) -> None:
        """Send these spikes of the board along their connections, and keep them for the learner."""
        if times.size:
            engine, rows = self.sender.engine, self.codec.layout.output.decode(addresses)
            fired = self.book.cell_at[self.codec.sender(addresses), rows]
            at = np.clip(self.start + self.grid.nearest(times), self.settled + 1, self.sent)
            silent = np.zeros(self.book.is_neuron.size, np.uint8)
            # Without an echo, a spike can arrive after the moment at which it was expected.
            engine.play(fired, np.clip(at, self.reached + 1, self.sent), silent, until=engine.now)
            self.cells, self.steps = np.append(fired, self.cells), np.append(at, self.steps)
        if self.reached < self.stop:
            self.latencies.append(self.age(self.reached))
        self.reached = self.start + self.grid.step_at(link.reached)
        self.settled = self.start + self.grid.step_at(link.settled)
        order = np.argsort(self.steps, kind="stable")
        cells, steps = self.cells[order], self.steps[order]
        if count := np.searchsorted(steps, self.settled, "right"):
            self.ready.append((cells[:count], steps[:count]))
        self.cells, self.steps = cells[count:], steps[count:]

    def take_spikes(self, until: int) -> tuple[Ints, Ints]:
        """Return the cells and steps of the spikes up to a step that is settled, in order."""
        parts = [(self.cells[:0], self.steps[:0])]
        while self.ready:
            cells, steps = self.ready.popleft()
            count = np.searchsorted(steps, until, "right")
            parts.append((cells[:count], steps[:count]))
            if count < steps.size:
                self.ready.appendleft((cells[count:], steps[count:]))
                break
        cells, steps = map(np.concatenate, zip(*parts, strict=True))
        return cells, steps
