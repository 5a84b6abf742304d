"""Carries out structural mechanisms: at every turn, the host makes the attempts that are due."""

from bisect import insort
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from pyNN import errors

from .._core import undo
from .._util.arrays import Array, Floats, Ints
from .._util.seeds import Purpose
from ..simulator import EVENT_COLUMNS, CompletedRun, Listener, State
from ..standardmodels.structural import LastNeuronSelection, Rewiring, StructuralMechanism
from .rewiring import held_peaks, newcomers, require_rewirable, rewire, shares_targets

PERIOD = 10.0  # ms between turns, unless the mechanism has its own
NEW = np.iinfo(np.int64).max  # the index of a synapse that has formed in this turn


class Synapse(NamedTuple):
    """A synapse onto one cell. These sort as the projections' connections do."""

    projection: int  # its number in the Rewirer
    pre: int
    connection: int  # its index in the projection, or NEW
    attempt: int = 0  # that formed it, if it is new


def start_rewiring(projection: Any) -> None:
    """If a new projection has a structural mechanism, reserve its room and give it its turns."""
    if not isinstance(projection.synapse_type, StructuralMechanism):
        return
    state, data, rules = projection._state, projection._data, projection.synapse_type.rewiring
    owner = f"Projection '{data.label}'"
    require_rewirable(projection)
    if state.options.fidelity.full_dpi:
        raise errors.InvalidModelError(
            f"{owner} cannot be rewired during a run with full_dpi on. Use "
            "Fidelity(full_dpi=False)."
        )
    if rules.period is not None and (rules.period <= 0 or not state.grid.is_on(rules.period)):
        raise errors.InvalidParameterValueError(
            f"{owner}: period is {rules.period:g} ms. Use a multiple of the step, {state.dt:g} ms."
        )
    ends = np.zeros(2, np.int64)
    delays = np.broadcast_to(rules.initial_delay, 2)
    new = newcomers(projection, ends, ends, weight=np.full(2, rules.initial_weight), delay=delays)
    state.network.change(
        data,
        room=np.full(data.post_cells.size, int(rules.s_max)),
        held_peaks=held_peaks(data, new),
        parameters=new.parameters,
        sign=new.sign,
        inhibitory=new.inhibitory,
    )
    rewirer = next((r for r in state.rewirers if r.ends_on(data.post_cells)), None)
    if rewirer is None:
        rewirer = Rewirer(projection)
        undo.append(state.rewirers, rewirer)
        if isinstance(rules.partner_selection, LastNeuronSelection):
            undo.setattr(state, "listeners", (*state.listeners, rewirer))
    rewirer.add(projection)


class Rewirer(Listener):
    """Rewires the projections onto one group of cells, which compete for each cell's s_max places.

    Its state is two marks in the simulation: the step of its latest turn, and the spikes that
    LastNeuronSelection may still draw. The random numbers follow from the seeds and the attempt.
    """

    def __init__(self, projection: Any):
        self.state = projection._state
        self.rules: Rewiring = projection.synapse_type.rewiring
        self.post_cells = projection._data.post_cells
        self.number = len(self.state.rewirers)
        self.period = max(self.state.grid.step_at(self.rules.period or PERIOD), 1)
        self.projections: list[Any] = []

    def ends_on(self, cells: Ints) -> bool:
        """Return whether these are its postsynaptic cells."""
        return np.array_equal(cells, self.post_cells)

    def add(self, projection: Any) -> None:
        """Take in one more projection, or raise an error if it does not go with the others."""
        rules, owner = projection.synapse_type.rewiring, f"Projection '{projection.label}'"
        for name in ("partner_selection", "f_rew", "s_max", "period"):
            if getattr(rules, name) != getattr(self.rules, name):
                raise errors.InvalidParameterValueError(
                    f"{owner} has {name}={getattr(rules, name)}, and another onto the same cells "
                    f"has {getattr(self.rules, name)}. Give both the same."
                )
        undo.append(self.projections, projection)
        most = np.bincount(np.concatenate([p._data.post for p in self.projections])).max(initial=0)
        if most > rules.s_max:
            raise errors.ConnectionError(
                f"{owner}: a cell starts with {most} synapses that can be rewired, and s_max is "
                f"{rules.s_max}. Raise s_max."
            )

    def __call__(self) -> int:
        """Take a turn if one is due, and return the step of the next."""
        state = self.state
        latest = state.rewiring_marks.get(f"turn {self.number}")
        if latest is None or (state.now % self.period == 0 and state.now > latest[0]):
            if latest is not None and not state.network.is_stored:
                self._take_turn(int(latest[0]))
            self._mark("turn", np.array([state.now]))
            self._forget_spikes()
        return int((state.now // self.period + 1) * self.period)

    def _mark(self, name: str, values: Ints) -> None:
        marks = self.state.rewiring_marks | {f"{name} {self.number}": values.ravel()}
        undo.setattr(self.state, "rewiring_marks", marks)

    def _heard(self) -> Ints:
        """Return the steps and the cells of the spikes that are kept, as two rows, in order."""
        kept = self.state.rewiring_marks.get(f"spikes {self.number}", np.empty(0, np.int64))
        return np.reshape(kept, (2, -1))

    def _senders(self) -> Ints:
        """Return the cells whose spikes fill the buffers: those of fixed projections do too."""
        own, everything = self.projections[0]._data, self.state.network.projections
        return np.concatenate([c.pre_cells for c in everything if shares_targets(c, own)])

    def before_run(self, state: State, stop: int, logged: Array) -> None:
        logged[self._senders()] = 1

    def after_run(self, state: State, run: CompletedRun) -> None:
        steps = state.grid.ceiling(run.times)
        for cells, at in state.network.by_population(run.cells):
            if cells.model.name != "SpikeSourceArray":  # its times are the ends of its steps
                steps[at] = np.maximum(steps[at] - 1, 0)
        new = np.stack([steps, run.cells])
        spikes = np.hstack([self._heard(), new[:, np.isin(run.cells, self._senders())]])
        self._mark("spikes", spikes[:, np.lexsort(spikes[::-1])])

    def _buffered_steps(self, attempts: Ints) -> Ints:
        """Return the step whose spikes an attempt in each of these steps finds, or -1 for none."""
        steps, found = self._heard()[0], np.empty_like(attempts)
        for parity in (0, 1):
            own, at = np.append(-1, steps[steps % 2 == parity]), attempts % 2 != parity
            found[at] = own[np.searchsorted(own, attempts[at]) - 1]
        return found

    def _forget_spikes(self) -> None:
        """Drop the spikes that no later attempt can find."""
        spikes, now = self._heard(), self.state.now
        if spikes.size:
            is_buffered = np.isin(spikes[0], self._buffered_steps(np.array([now, now + 1])))
            self._mark("spikes", spikes[:, is_buffered | (spikes[0] >= now)])

    def _partners(self, steps: Ints, draws: Floats) -> tuple[Ints, Ints]:
        """Return the projection, or -1 for none, and the source for attempts in these steps."""
        cells = [p._data.pre_cells for p in self.projections]
        selection = self.rules.partner_selection
        if not isinstance(selection, LastNeuronSelection):
            which = pick(draws[0], len(cells))
            return which, pick(draws[1], np.array([own.size for own in cells])[which])
        (heard_at, heard), buffered = self._heard(), self._buffered_steps(steps)
        first = np.searchsorted(heard_at, buffered)
        counts = np.searchsorted(heard_at, buffered, "right") - first
        at = np.flatnonzero(counts)
        chosen = first + pick(draws[0], np.minimum(counts, selection.spike_buffer_size))
        which, sources = np.full(steps.size, -1), np.zeros(steps.size, np.int64)
        for k, own in enumerate(cells):
            index = np.full(self.state.network.n_cells, -1)
            index[own] = np.arange(own.size)
            found = index[heard[chosen[at]]]
            wins = (found >= 0) & (which[at] < 0)  # a shared source goes to the first projection
            which[at[wins]], sources[at[wins]] = k, found[wins]
        return which, sources

    def _synapses_on(self, post: int) -> list[Synapse]:
        """Return the synapses that one cell has."""
        found = []
        for k, p in enumerate(self.projections):
            at = np.flatnonzero(p._data.post == post)
            pairs = zip(p._data.pre[at].tolist(), at.tolist(), strict=True)
            found += [Synapse(k, pre, index) for pre, index in pairs]
        return found

    def _formation_chances(self, which: Ints, pre: Ints, post: Ints) -> Floats:
        """Return the chance that each attempt forms a synapse, if it meets an empty place."""
        chances = np.zeros(which.size)
        for k, p in enumerate(self.projections):
            at, is_lateral = which == k, self.ends_on(p._data.pre_cells)
            formation = p.synapse_type.rewiring.formation
            chances[at] = formation.chances(pre[at], post[at], is_lateral=is_lateral)
        return chances

    def _attempts(self, since: int) -> tuple[Ints, Floats]:
        """Return the step of each attempt due since a step, and six random numbers for each."""
        state = self.state
        seeds = [p.synapse_type.seed for p in self.projections]
        seeds = [state.options.rng_seed if seed is None else int(seed) for seed in seeds]
        bits = np.random.PCG64([*seeds, Purpose.REWIRING, self.number, state.segment_counter])
        times = state.grid.ms(np.arange(since, state.now + 1))
        due = np.floor(self.rules.f_rew * times / 1000 + 1e-6).astype(np.int64)
        steps = np.repeat(np.arange(since, state.now), np.diff(due))
        bits.advance(6 * int(due[0]))  # so an attempt's numbers do not depend on the period
        return steps, np.random.Generator(bits).random((steps.size, 6)).T

    def _take_turn(self, since: int) -> None:
        """Make the attempts that fell due since a step, each at one of a cell's s_max places."""
        steps, draws = self._attempts(since)
        posts, places = pick(draws[0], self.post_cells.size), pick(draws[1], self.rules.s_max)
        which, sources = self._partners(steps, draws[2:4])
        forms = draws[4] < self._formation_chances(which, sources, posts)
        removal_chances = [elimination_chances(p) for p in self.projections]
        rows = {post: self._synapses_on(post) for post in np.unique(posts).tolist()}
        fan_out = FanOut(self.projections)
        gone: list[Synapse] = []
        events = []
        attempts = zip(*(x.tolist() for x in (posts, places, which, sources)), strict=True)
        for attempt, (post, place, k, pre) in enumerate(attempts):
            row = rows[post]
            if place < len(row):
                k, pre, connection, _ = row[place]
                if draws[4, attempt] < removal_chances[k][-1 if connection == NEW else connection]:
                    gone.append(row.pop(place))
                    fan_out.change(k, pre, post, by=-1)
                    events.append((steps[attempt], pre, post, False))
            elif forms[attempt] and fan_out.has_room(k, pre, post):
                may_repeat = self.projections[k].synapse_type.with_replacement
                if may_repeat or all(s[:2] != (k, pre) for s in row):
                    insort(row, Synapse(k, pre, NEW, attempt))
                    fan_out.change(k, pre, post, by=1)
                    events.append((steps[attempt], pre, post, True))
        if not events:
            return
        formed = [s for row in rows.values() for s in row if s.connection == NEW]
        for k, projection in enumerate(self.projections):
            removed = [s.connection for s in gone if s.projection == k and s.connection != NEW]
            at = np.array([s.attempt for s in formed if s.projection == k], np.int64)
            weights = np.full(at.size, projection.synapse_type.initial_weight)
            added = [sources[at], posts[at], weights, initial_delays(projection, draws[5, at])]
            rewire(projection, np.array(removed, np.int64), added)
        self._record(np.array(events, np.int64))

    def _record(self, events: Ints) -> None:
        """Keep rows of step, pre, post and is_formed for the populations that record them."""
        state = self.state
        rows = np.insert(events, 0, state.segment_counter, axis=1)
        post = EVENT_COLUMNS.index("post")
        numbers = self.post_cells[rows[:, post]]
        for cells, at in state.network.by_population(numbers):
            if str(cells.first) in state.rewiring_events:
                own = rows[at].copy()
                own[:, post] = numbers[at] - cells.first
                undo.append(state.rewiring_events[str(cells.first)], own.ravel())


class FanOut:
    """Counts each source's synapses on each of SpiNNaker's cores, which has room for s_max."""

    def __init__(self, projections: list[Any]):
        mechanism = projections[0].synapse_type
        self.core, self.most = mechanism.cells_per_core, mechanism.s_max
        self.connections = [p._data for p in projections]
        self.changes: Counter[tuple[int, int, int]] = Counter()

    def change(self, k: int, pre: int, post: int, *, by: int) -> None:
        """Note that a synapse of projection `k` has come or gone."""
        if self.core:
            self.changes[k, pre, post // self.core] += by

    def has_room(self, k: int, pre: int, post: int) -> bool:
        """Return whether the source can have one more synapse on the core of this cell."""
        if not self.core:
            return True
        data, core = self.connections[k], post // self.core
        present = np.count_nonzero(data.post[data.pre == pre] // self.core == core)
        return bool(present + self.changes[k, pre, core] < self.most)


def pick(draws: Floats, n: Any) -> Ints:
    """Return whole numbers below `n` for random numbers below 1."""
    return np.asarray(draws * n).astype(np.int64)


def elimination_chances(projection: Any) -> Floats:
    """Return the chance that an attempt removes each connection, and last that for a new one."""
    mechanism = projection.synapse_type
    rule = mechanism.elimination
    data, threshold = projection._data, abs(float(rule.threshold))
    posts = np.arange(data.post_cells.size)
    stored = projection._stored_values({"weight": np.full(posts.size, threshold)}, posts)
    is_depressed = np.append(
        data.magnitudes() < np.abs(stored["weight"])[data.post],
        abs(mechanism.initial_weight) < threshold,
    )
    return np.where(is_depressed, rule.prob_elim_depressed, rule.prob_elim_potentiated)


def initial_delays(projection: Any, draws: Floats) -> Floats:
    """Return new synapses' delays in ms. As on SpiNNaker, a range leaves out its upper end."""
    grid = projection._state.grid
    low, high = np.sort(grid.nearest(np.broadcast_to(projection.synapse_type.initial_delay, 2)))
    return np.asarray(grid.ms(low + pick(draws, high - low)))
