"""The host's two routers: a sender that runs ahead of the board, and a learner that follows it."""

from dataclasses import replace

import numpy as np

from ..._util.arrays import Bools, Floats, Ints, carried, rank_within
from ...chips.description import WIRED_ROLES
from ...mapping.configuration import Configuration, Converter
from ...network import Cells, Connections
from ...network.models.sources import Listed, Phases
from ..device.components import DeviceContext
from ..device.pathways import ProjectionState, StaticSynapseState
from ..device.router import Router
from ..device.sources import SPAN, ListedSourceState, RenewalSourceState, SourceState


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

    def __init__(self, context: DeviceContext, learner: Learner):
        super().__init__(context)
        self.learner = learner

    def _new_projection(self, connections: Connections, index: int) -> ProjectionState | None:
        # The chip's own wiring needs no events.
        if connections.model.kind.is_reward or connections.model.circuit in WIRED_ROLES:
            return None
        if connections.model.is_plastic:  # the learner fills in the codes
            return StaticSynapseState(connections, index, self.context)
        return super()._new_projection(connections, index)

    def _new_source(self, cells: Cells, index: int) -> SourceState | None:
        if isinstance(cells.model.kind, Listed):
            return LaggingSourceState(cells, index, self.context, learner=self.learner)
        return LaggingRenewalState(cells, index, self.context, learner=self.learner)


def places_in(known: Ints, keys: Ints) -> Ints:
    """Return the place of each key in `known`, or -1. No place is given twice."""
    order = np.argsort(known, kind="stable")
    at = np.searchsorted(known[order], keys) + rank_within(keys)
    return carried(order, np.where(at < np.searchsorted(known[order], keys, "right"), at, -1), -1)


class LaggingSourceState(ListedSourceState):
    """Listed sources whose times may be set while the sender is ahead of the script's clock.

    If a new time lies between the two, it is too late to send it. All the new spikes are then put
    off by that lag, so that they keep their intervals.
    """

    plan: tuple[Floats, Ints, Ints]  # the time, the cell and the step of each spike to be played
    asked: Ints  # the step for which each was listed

    def __init__(self, cells: Cells, index: int, context: DeviceContext, *, learner: Learner):
        super().__init__(cells, index, context)
        self.learner = learner

    def restart(self) -> None:
        """Forget the plan, so that the next run plays the spikes at their listed times."""
        super().restart()
        self.built_from = None

    def _listed(self) -> tuple[Floats, Ints, Ints]:
        return self.plan

    def _build(self, edited: Bools | None) -> None:
        times, owners, asked = super()._listed()
        is_ahead = self.engine.now > self.learner.engine.now
        if self.is_fresh or not (is_ahead or (self.plan[2] != self.asked).any()):
            self.plan, self.asked = (times, owners, asked), asked
        else:
            self._plan_with_lag(owners, asked)
        super()._build(edited)

    def _plan_with_lag(self, owners: Ints, asked: Ints) -> None:
        """Plan these spikes. Those that were listed before keep the step that they were given."""
        now, sent, size = self.learner.engine.now, self.engine.now, self.cells.size
        _, old_owners, old_steps = self.plan
        before = places_in(self.asked * size + old_owners, asked * size + owners)
        steps = np.where(before >= 0, carried(old_steps, before), asked)
        is_new = (before < 0) & (asked >= now)
        if (asked[is_new] < sent).any():
            steps[is_new] += sent - now
        # A spike that is no longer listed is still owed if the script's clock has passed it. One
        # of this very step has been played, and must not be taken for a new one.
        stays = (old_steps == sent) | ((old_steps > sent) & (self.asked <= now))
        stays[before[before >= 0]] = False
        owners = np.append(owners, old_owners[stays])
        steps = np.append(steps, old_steps[stays])
        order = np.lexsort((steps, owners))
        self.asked = np.append(asked, self.asked[stays])[order]
        self.plan = self.grid.ms(steps[order]), owners[order], steps[order]


class LaggingRenewalState(RenewalSourceState):
    """Random sources whose phases may be set while the sender is ahead of the script's clock.

    If a new phase begins between the two, that source's phases are put off by the lag, so that a
    burst keeps its length.
    """

    asked: Ints  # a key for each phase, of its cell and the step at which it was to begin
    put_off: Floats  # steps, by cell

    def __init__(self, cells: Cells, index: int, context: DeviceContext, *, learner: Learner):
        super().__init__(cells, index, context)
        self.learner = learner

    def _phases(self) -> Phases:
        phases, size = super()._phases(), self.cells.size
        now, sent = self.learner.engine.now, self.engine.now
        owners = np.arange(size).repeat(np.diff(phases.first))
        begins = self.grid.nearest(self.grid.ms(phases.table[:, SPAN.start]))
        asked = np.minimum(begins, 2**62 // size) * size + owners
        if self.is_fresh:
            self.put_off = np.zeros(size)
        else:
            is_new = (begins >= now) & ~np.isin(asked, self.asked)
            self.put_off = self.put_off.copy()
            self.put_off[owners[is_new]] = 0.0
            self.put_off[owners[is_new & (begins < sent)]] = sent - now
        self.asked = asked
        phases.table[:, SPAN] += self.put_off[owners, None]
        return phases


def as_codes(configuration: Configuration, connections: Connections) -> Converter:
    """Return a projection's converter, changed so that it gives codes in place of amounts."""
    converter, top = configuration.converter(connections), configuration.chip.top_code
    rows = np.zeros(connections.size, np.int32)
    if converter.scale is None:  # the chip's own circuit decides what an event is worth
        return replace(converter, levels=np.ones((1, 1)), rows=rows)
    return replace(converter, levels=np.arange(top + 1, dtype=np.float64)[None], rows=rows)
