"""Carries out structural mechanisms: at every turn, the host makes the attempts that are due."""

from typing import Any

import numpy as np
from pyNN import errors

from .._core import undo
from .._util.arrays import Floats, Ints
from .._util.seeds import Purpose
from ..standardmodels.structural import LastNeuronSelection, Rewiring, StructuralMechanism
from .rewiring import held_peaks, newcomers, require_rewirable, rewire

Synapse = tuple[int, int, int]  # its projection in the Rewirer, its source, and its index or -1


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
    if rules.period <= 0 or not state.grid.is_on(rules.period):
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
    rewirer.add(projection)


class Rewirer:
    """Rewires the projections onto one group of cells, which compete for each cell's s_max places.

    Its only state is a mark in the simulation: the step of its latest turn, followed by each
    cell's count of spikes at that time. The random numbers follow from the seed and the step.
    """

    def __init__(self, projection: Any):
        self.state = projection._state
        self.rules: Rewiring = projection.synapse_type.rewiring
        self.post_cells = projection._data.post_cells
        self.number = len(self.state.rewirers)
        self.period = int(self.state.grid.nearest(self.rules.period))
        self.projections: list[Any] = []

    def ends_on(self, cells: Ints) -> bool:
        """Return whether these are its postsynaptic cells."""
        return np.array_equal(cells, self.post_cells)

    def add(self, projection: Any) -> None:
        """Take in one more projection, or raise an error if it does not go with the others."""
        rules, owner = projection.synapse_type.rewiring, f"Projection '{projection.label}'"
        for name in ("partner_selection", "f_rew", "s_max", "seed", "period"):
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
        state, key = self.state, str(self.number)
        mark = state.rewiring_marks.get(key)
        if mark is None or (state.now % self.period == 0 and state.now > mark[0]):
            counts = np.zeros(state.network.n_cells, np.int64)
            counts[: state.spike_counts().size] = state.spike_counts()
            marks = state.rewiring_marks | {key: np.append(state.now, counts)}
            undo.setattr(state, "rewiring_marks", marks)
            if mark is not None and not state.network.is_stored:
                counts[: mark.size - 1] -= mark[1:]
                self._take_turn(int(mark[0]), counts)
        return int((state.now // self.period + 1) * self.period)

    def _partners(
        self, rng: np.random.Generator, n: int, spikes: Ints, *, n_steps: int
    ) -> tuple[Ints, Ints]:
        """Draw the projection and the source for `n` attempts; the projection is -1 for none."""
        cells = [p._data.pre_cells for p in self.projections]
        sizes = np.array([own.size for own in cells])
        if not isinstance(self.rules.partner_selection, LastNeuronSelection):
            which = rng.integers(len(cells), size=n)
            return which, rng.integers(sizes[which])
        totals = np.cumsum(spikes[np.concatenate(cells)])
        if not totals[-1]:
            return np.full(n, -1), np.zeros(n, np.int64)
        drawn = np.searchsorted(totals, rng.integers(totals[-1], size=n), "right")
        which = np.searchsorted(np.cumsum(sizes), drawn, "right")
        # An attempt fails if no partner fired in the step before it.
        is_silent = rng.random(n) < (1 - 1 / n_steps) ** totals[-1]
        return np.where(is_silent, -1, which), drawn - (np.cumsum(sizes) - sizes)[which]

    def _synapses_on(self, post: int) -> list[Synapse]:
        """Return the synapses that one cell has."""
        return [
            (k, int(p._data.pre[index]), index)
            for k, p in enumerate(self.projections)
            for index in np.flatnonzero(p._data.post == post).tolist()
        ]

    def _formation_chances(self, which: Ints, pre: Ints, post: Ints) -> Floats:
        """Return the chance that each attempt forms a synapse, if it meets an empty place."""
        chances = np.zeros(which.size)
        for k, p in enumerate(self.projections):
            at, is_lateral = which == k, self.ends_on(p._data.pre_cells)
            formation = p.synapse_type.rewiring.formation
            chances[at] = formation.chances(pre[at], post[at], is_lateral=is_lateral)
        return chances

    def _take_turn(self, since: int, spikes: Ints) -> None:
        """Make the attempts that fell due since a step, in which cells fired so many spikes."""
        state, rules = self.state, self.rules
        seed = state.options.rng_seed if rules.seed is None else int(rules.seed)
        rng = np.random.default_rng(
            [seed, Purpose.REWIRING, self.number, state.segment_counter, state.now]
        )
        due = np.floor(rules.f_rew * state.grid.ms(np.array([since, state.now])) / 1000 + 1e-6)
        n = int(due[1] - due[0])
        posts = rng.integers(self.post_cells.size, size=n)
        places = rng.integers(rules.s_max, size=n)
        which, sources = self._partners(rng, n, spikes, n_steps=state.now - since)
        chances = self._formation_chances(which, sources, posts)
        own_rules = [p.synapse_type.rewiring for p in self.projections]
        magnitudes = [p._data.magnitudes() for p in self.projections]
        rows = {post: self._synapses_on(post) for post in np.unique(posts).tolist()}
        gone: list[Synapse] = []
        attempts = (x.tolist() for x in (posts, places, which, sources, chances, rng.random(n)))
        for post, place, k, source, chance, luck in zip(*attempts, strict=True):
            row = rows[post]
            if place < len(row):
                k, _, index = row[place]
                weight = magnitudes[k][index] if index >= 0 else abs(own_rules[k].initial_weight)
                if luck < own_rules[k].elimination.chance(weight):
                    gone.append(row.pop(place))
            elif luck < chance:
                is_new = all(s[:2] != (k, source) for s in row)
                if is_new or own_rules[k].with_replacement:
                    row.append((k, source, -1))
        for k, (projection, own) in enumerate(zip(self.projections, own_rules, strict=True)):
            removed = np.array([index for j, _, index in gone if j == k and index >= 0], np.int64)
            pairs = [(s[1], post) for post in rows for s in rows[post] if s[0] == k and s[2] < 0]
            pre, post = np.array(pairs, np.int64).reshape(-1, 2).T
            low, high = np.sort(state.grid.nearest(np.broadcast_to(own.initial_delay, 2)))
            delays = state.grid.ms(rng.integers(low, high + 1, size=pre.size))
            rewire(projection, removed, [pre, post, np.full(pre.size, own.initial_weight), delays])
