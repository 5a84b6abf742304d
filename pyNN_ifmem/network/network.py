"""The whole network, and every change to it."""

import itertools
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from .._core import undo
from .._util.arrays import Array, Bools, Floats, Ints, carried, members
from .._util.grid import TimeGrid
from .._util.saved import Saved, Tree
from .cells import Cells, Pins
from .connections import Connections, aligned_copy
from .currents import Current
from .parts import Part

# Of one part, which elements were set since a device last looked: of "parameters", of "weight",
# and of each "initial <variable>". Setting these acts on the state, even if the value is the same.
Edits = Mapping[str, Bools]

AnyPart = Cells | Connections | Current

FIRST = attrgetter("first")
REVISIONS = itertools.count(1)  # none comes twice, not even after a change has been undone


def seal(value: object) -> None:
    """Make a field's arrays read-only, so that no change can get past the network."""
    if isinstance(value, dict):
        elements: Iterable[object] = value.values()
    else:
        elements = value if isinstance(value, Pins) else [value]
    for element in elements:
        if isinstance(element, np.ndarray):
            element.setflags(write=False)


def overwritten(array: Array, indices: Ints, values: Array | int) -> Array:
    """Return a copy of the array with new values at these indices."""
    result = array.copy()
    result[indices] = values
    return result


class Network:
    """Populations, projections and current sources, in the order of their creation.

    Each change stamps the fields that it replaces with a new revision. Whatever is derived from
    the network keeps the stamps of what it read, and so can tell when it is out of date.
    """

    def __init__(self) -> None:
        self.populations: list[Cells] = []
        self.projections: list[Connections] = []
        self.rewards: list[Connections] = []  # projections that take nothing of a chip
        self.currents: list[Current] = []
        self.n_cells = 0
        self.n_channels = 0  # one for each neuron and receptor; half a block is the least
        self.revision = 0  # of the latest change to anything but a spike source
        self.storage_stamp = 0  # the revision at which the weights were stored, if they are
        self.edits: dict[Part, Edits] = {}
        self.headroom: float | None = None  # the most mV below rest, if that has been measured

    @property
    def neurons(self) -> list[Cells]:
        return [cells for cells in self.populations if not cells.model.is_source]

    @property
    def is_stored(self) -> bool:
        """Whether events carry addresses only, and the chips the weights."""
        return self.storage_stamp > 0

    @property
    def parts(self) -> list[AnyPart]:
        """All parts, with the populations first."""
        return [*self.populations, *self.projections, *self.rewards, *self.currents]

    def copy(
        self, alter: Callable[[Any], AnyPart | None] | None = None
    ) -> tuple["Network", dict[Any, Any]]:
        """Return an independent copy of the network, and each part's counterpart in it.

        `alter` gets each part's copy, and returns what to add in its place, or None to leave it
        out. Cells keep their numbers. Read-only arrays are shared, so a copy takes little memory.
        """
        network = Network()
        network.set_storage_mode(is_stored=self.is_stored)
        network.headroom = self.headroom
        counterparts: dict[Any, Any] = {}
        for original in self.parts:
            part: AnyPart | None = original.copy(counterparts)
            if alter:
                part = alter(part)
            if part is not None:
                network.add(part)
                counterparts[original] = part
        return network, counterparts

    def named_parts(self) -> dict[tuple[str, int], Any]:
        """Return every part by its kind and its index, which is how files know it."""
        groups: dict[str, list] = {
            "population": self.populations, "projection": self.projections,
            "current": self.currents, "reward": self.rewards,
        }  # fmt: skip
        return {(kind, i): part for kind, parts in groups.items() for i, part in enumerate(parts)}

    def by_population(self, numbers: Ints) -> list[tuple[Cells, Ints]]:
        """Return the populations of these cells, each with its places in `numbers`."""
        if not numbers.size:
            return []
        # On the few spikes of a short run, argmin() takes a fraction of the time of min().
        low = bisect_right(self.populations, numbers[numbers.argmin()], key=FIRST)
        high = bisect_right(self.populations, numbers[numbers.argmax()], key=FIRST)
        if low == high:
            return [(self.populations[low - 1], np.arange(numbers.size))]
        spanned = self.populations[low - 1 : high]
        owners = np.searchsorted([cells.first for cells in spanned], numbers, side="right") - 1
        places = members(owners, len(spanned))
        return [(cells, at) for cells, at in zip(spanned, places, strict=True) if at.size]

    def _revise(self) -> int:
        """Begin a new revision, and return its number."""
        undo.save(self)
        self.revision = next(REVISIONS)
        return self.revision

    def change(self, part: Part, **fields: Any) -> None:
        """Replace fields with values that have been checked."""
        for name, value in list(fields.items()):
            if isinstance(value, (str, int, float)) and value == getattr(part, name):
                del fields[name]
            if name != "learned":
                seal(value)
        is_source = isinstance(part, Cells) and part.model.is_source
        stamp = next(REVISIONS) if is_source else self._revise()
        undo.save(part)
        vars(part).update(fields, stamps={**part.stamps, **dict.fromkeys(fields, stamp)})

    def rewire(self, connections: Connections, kept: Bools) -> None:
        """Remove the connections that are not marked in `kept`. No spike may be under way."""
        if kept.all():
            return
        self.rewire_from(connections, np.flatnonzero(kept), connections.selection(kept))

    def rewire_from(self, connections: Connections, origin: Ints, fields: dict[str, Any]) -> None:
        """Replace the wiring. `origin` has each connection's former index, or -1 if it is new."""
        self.change(connections, **fields)
        if edits := self.edits.get(connections):
            undo.save_contents(self.edits)
            self.edits[connections] = {name: carried(x, origin) for name, x in edits.items()}

    def add(self, part: AnyPart) -> None:
        """Add a part, which only this network may change from now on."""
        revision = self._revise()
        if isinstance(part, Cells):
            undo.append(self.populations, part)
            self.n_cells = part.first + part.size
            self.n_channels += max(part.size, 4) * len(part.model.receptors)
        elif isinstance(part, Connections):
            undo.append(self.rewards if part.model.kind.is_reward else self.projections, part)
        else:
            undo.append(self.currents, part)
        for value in (vars(part) | {"learned": None}).values():
            seal(value)
        vars(part)["stamps"] = {"existence": revision}
        if isinstance(part, Connections) and part.model.is_plastic and part.size:
            vars(part)["learned"] = aligned_copy(part.magnitudes())

    def _note(self, part: Cells | Connections, name: str, where: Bools | Ints | slice) -> None:
        """Mark elements of a part as set by the user, until a device takes the edits."""
        before = self.edits.get(part)
        edited = before[name].copy() if before and name in before else np.zeros(part.size, bool)
        edited[where] = True
        if before is None:
            undo.on_failure(self.edits.pop, part, None)
        else:
            undo.on_failure(self.edits.update, {part: before})
        self.edits[part] = {**(before or {}), name: edited}

    def take_edits(self) -> Mapping[Part, Edits]:
        """Return what the user has set since the last call."""
        edits = self.edits
        undo.setattr(self, "edits", {})
        return edits

    def set_parameters(
        self, cells: Cells, indices: Ints | None, values: Mapping[str, Array]
    ) -> None:
        """Check and set parameters of some cells; or of all, which then keep these very arrays."""
        changed = dict(values)
        if indices is not None:
            changed = {n: overwritten(cells.parameters[n], indices, x) for n, x in values.items()}
        cells.check(changed)
        if cells.model.is_source:
            given = slice(None) if indices is None else indices
            for name, array in changed.items():
                edited = given if array.dtype.hasobject else array != cells.parameters[name]
                self._note(cells, "parameters", edited)
        self.change(cells, parameters={**cells.parameters, **changed})

    def initialise_cells(self, cells: Cells, indices: Ints, values: Mapping[str, Floats]) -> None:
        """Set initial values of some of a population's cells; they also act at the next run."""
        initial = dict(cells.initial)
        for name, array in values.items():
            initial[name] = overwritten(initial.get(name, np.zeros(cells.size)), indices, array)
            self._note(cells, f"initial {name}", indices)
        self.change(cells, initial=initial)

    def pin(self, cells: Cells, indices: Ints, *, chip: int, first_row: Ints, merging: int) -> None:
        """Fix where some neurons sit; -1 leaves a choice to the mapper."""
        old = cells.pins or np.full((3, cells.size), -1)
        place: tuple[Ints | int, ...] = chip, first_row, merging
        new = (overwritten(array, indices, own) for array, own in zip(old, place, strict=True))
        self.change(cells, pins=Pins(*new))

    def set_synapses(
        self, connections: Connections, fields: dict[str, Any], at: slice = slice(None)
    ) -> None:
        """Replace fields; of the weights, only those `at` these places."""
        if "weight" in fields and connections.learned is not None:
            self._set_learned(connections, at, fields["sign"] * fields["weight"][at])
            weight = connections.weight.copy()
            weight[at] = fields["weight"][at]
            fields = fields | {"weight": weight}
        if connections.held_peaks is not None and fields.keys() & {"weight", "parameters"}:
            fields = fields | {"held_peaks": None}
        self.change(connections, **fields)

    def _set_learned(self, connections: Connections, at: slice, magnitudes: Floats) -> None:
        assert connections.learned is not None
        undo.save_contents(connections.learned)
        connections.learned[at] = magnitudes
        self._note(connections, "weight", at)

    def initialise_synapses(self, connections: Connections, values: Mapping[str, Floats]) -> None:
        """Check and set initial values of all of a projection's synapses."""
        connections.check_initial(values)
        for name in values:
            self._note(connections, f"initial {name}", slice(None))
        self.change(connections, initial={**connections.initial, **values})

    def inject(self, current: Current, numbers: Ints) -> None:
        """Add the cells with these numbers to a current's targets."""
        more = [(cells, numbers[at] - cells.first) for cells, at in self.by_population(numbers)]
        self.change(current, targets=(*current.targets, *more))

    def set_storage_mode(self, *, is_stored: bool) -> None:
        """Enter or leave storage mode. Entering gives the chips all that the host has learned."""
        revision = self._revise()
        self.storage_stamp = revision if is_stored else 0
        for connections in self.projections:
            if is_stored and connections.learned is not None:
                self._note(connections, "weight", slice(None))

    def limit_headroom(self, headroom: float | None) -> None:
        """Give no cell more room below rest than this, whatever the mapper would guess."""
        if headroom != self.headroom:
            self._revise()
            self.headroom = headroom

    def restore_headroom(self, saved: Saved) -> None:
        """Take the limit that save() wrote, or none."""
        found = saved.floats("headroom", 1, least=0.0)[0] if "headroom" in saved else None
        self.limit_headroom(None if found is None else float(found))

    def forget_learning(self) -> None:
        """Go back to the weights as they were last set, unless they are stored."""
        for c in self.projections:
            if c.learned is not None and not self.is_stored:
                self._set_learned(c, slice(None), c.sign * c.weight)

    def save(self, grid: TimeGrid) -> Tree:
        """Return all values that can change, as a tree of arrays."""
        tree: Tree = {"is_stored": self.is_stored}
        if self.headroom is not None:
            tree["headroom"] = np.array([self.headroom])
        for (kind, i), part in self.named_parts().items():
            edits = {"edited": dict(self.edits.get(part, {}))}
            tree.setdefault(kind, {})[str(i)] = part.save(grid) | edits
        return tree

    def restore(self, saved: Saved, grid: TimeGrid) -> None:
        """Take the values of a network of the same structure."""
        revision = self._revise()
        self.storage_stamp = revision if saved.bools("is_stored", ()) else 0
        self.edits = {}
        self.restore_headroom(saved)
        for (kind, i), part in self.named_parts().items():
            fields = part.read(saved / kind / i, grid)
            if "pre" in fields:  # it has been rewired, here or there
                if fields["learned"] is not None:
                    fields["learned"] = aligned_copy(fields["learned"])
            elif (learned := fields.pop("learned", None)) is not None:
                undo.save_contents(part.learned)
                part.learned[:] = learned
            self.change(part, **fields)
            if edits := saved / kind / i / "edited":
                known = {"parameters", "weight", *(f"initial {name}" for name in part.initial)}
                edits.require(known.issuperset(edits), "")
                self.edits[part] = {name: edits.bools(name, part.size) for name in edits}
