"""The whole network, and every change to it."""

import itertools
from bisect import bisect_right
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import undo
from .._util.arrays import Array, Bools, Floats, Ints, aligned_zeros, members
from .._util.grid import TimeGrid
from .._util.saved import Saved, Tree
from .cells import Cells, Pins
from .connections import Connections
from .currents import Current
from .parts import Part

# Of one part, which elements were set since a device last looked: of "parameters", of "weight",
# and of each "initial <variable>". Setting these acts on the state, even if the value is the same.
Edits = Mapping[str, Bools]

REVISIONS = itertools.count(1)  # none comes twice, not even after a change has been undone


def seal(value: object) -> None:
    """Make its arrays read-only, so that no change can get past the network."""
    elements = value.values() if isinstance(value, dict) else [value]
    for element in value if isinstance(value, Pins) else elements:
        if isinstance(element, np.ndarray):
            element.setflags(write=False)


def overwritten(whole: Array, indices: Ints, values: Array | int) -> Array:
    result = whole.copy()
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

    @property
    def neurons(self) -> list[Cells]:
        return [cells for cells in self.populations if not cells.model.is_source]

    @property
    def is_stored(self) -> bool:
        """Whether events carry addresses only, and the chips the weights."""
        return self.storage_stamp > 0

    def named_parts(self) -> dict[tuple[str, int], Any]:
        groups: dict[str, list] = {
            "population": self.populations, "projection": self.projections,
            "current": self.currents, "reward": self.rewards,
        }  # fmt: skip
        return {(kind, i): part for kind, parts in groups.items() for i, part in enumerate(parts)}

    def by_population(self, numbers: Ints) -> list[tuple[Cells, Ints]]:
        """The populations that these cells belong to, each with its places in `numbers`."""
        if not numbers.size:
            return []
        low, high = (
            bisect_right(self.populations, number, key=lambda cells: cells.first)
            for number in (numbers.min(), numbers.max())
        )
        spanned = self.populations[low - 1 : high]
        owners = np.searchsorted([cells.first for cells in spanned], numbers, side="right") - 1
        places = members(owners, len(spanned))
        return [(cells, at) for cells, at in zip(spanned, places, strict=True) if at.size]

    def _revise(self) -> int:
        undo.save(self)
        self.revision = next(REVISIONS)
        return self.revision

    def change(self, part: Part, **fields: Any) -> None:
        """Replace fields with values that have been checked."""
        for name, value in list(fields.items()):
            if isinstance(value, (str, int, float)) and value == getattr(part, name):
                del fields[name]
            seal(value)
        is_source = isinstance(part, Cells) and part.model.is_source
        stamp = next(REVISIONS) if is_source else self._revise()
        undo.save(part)
        vars(part).update(fields, stamps={**part.stamps, **dict.fromkeys(fields, stamp)})

    def add(self, part: Cells | Connections | Current) -> None:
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
            vars(part)["learned"] = np.multiply(part.sign, part.weight, aligned_zeros(part.size))

    def _note(self, part: Cells | Connections, name: str, where: Bools | Ints | slice) -> None:
        before = self.edits.get(part)
        edited = before[name].copy() if before and name in before else np.zeros(part.size, bool)
        edited[where] = True
        if before is None:
            undo.on_failure(self.edits.pop, part, None)
        else:
            undo.on_failure(self.edits.update, {part: before})
        self.edits[part] = {**(before or {}), name: edited}

    def take_edits(self) -> Mapping[Part, Edits]:
        edits = self.edits
        undo.setattr(self, "edits", {})
        return edits

    def set_parameters(self, cells: Cells, indices: Ints, values: Mapping[str, Array]) -> None:
        changed = {n: overwritten(cells.parameters[n], indices, x) for n, x in values.items()}
        cells.check(changed)
        for name, array in changed.items() if cells.model.is_source else []:
            is_list = array.dtype == object
            self._note(cells, "parameters", indices if is_list else array != cells.parameters[name])
        self.change(cells, parameters={**cells.parameters, **changed})

    def initialise_cells(self, cells: Cells, indices: Ints, values: Mapping[str, Floats]) -> None:
        initial = dict(cells.initial)
        for name, array in values.items():
            initial[name] = overwritten(initial.get(name, np.zeros(cells.size)), indices, array)
            self._note(cells, f"initial {name}", indices)
        self.change(cells, initial=initial)

    def pin(self, cells: Cells, indices: Ints, *place: Ints | int) -> None:
        """`place` is as in Pins."""
        old = cells.pins or np.full((3, cells.size), -1)
        new = (overwritten(whole, indices, own) for whole, own in zip(old, place, strict=True))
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
        self.change(connections, **fields)

    def _set_learned(self, connections: Connections, at: slice, magnitudes: Floats) -> None:
        assert connections.learned is not None
        undo.save_contents(connections.learned)
        connections.learned[at] = magnitudes
        self._note(connections, "weight", at)

    def initialise_synapses(self, connections: Connections, values: Mapping[str, Floats]) -> None:
        connections.check_initial(values)
        for name in values:
            self._note(connections, f"initial {name}", slice(None))
        self.change(connections, initial={**connections.initial, **values})

    def inject(self, current: Current, numbers: Ints) -> None:
        more = [(cells, numbers[at] - cells.first) for cells, at in self.by_population(numbers)]
        self.change(current, targets=(*current.targets, *more))

    def set_storage_mode(self, is_stored: bool) -> None:
        """Storing gives the chips all that the host has learned."""
        self.storage_stamp = self._revise() * is_stored
        for connections in self.projections:
            if is_stored and connections.learned is not None:
                self._note(connections, "weight", slice(None))

    def forget_learning(self) -> None:
        """Go back to the weights as they were last set, unless they are stored."""
        for c in self.projections:
            if c.learned is not None and not self.is_stored:
                self._set_learned(c, slice(None), c.sign * c.weight)

    def save(self, grid: TimeGrid) -> Tree:
        tree: Tree = {"is_stored": self.is_stored}
        for (kind, i), part in self.named_parts().items():
            edits = {"edited": dict(self.edits.get(part, {}))}
            tree.setdefault(kind, {})[str(i)] = part.save(grid) | edits
        return tree

    def restore(self, saved: Saved, grid: TimeGrid) -> None:
        """Take the values of a network of the same structure."""
        self.storage_stamp = self._revise() * bool(saved.bools("is_stored", ()))
        self.edits = {}
        for (kind, i), part in self.named_parts().items():
            fields = part.read(saved / kind / i, grid)
            if (learned := fields.pop("learned", None)) is not None:
                undo.save_contents(part.learned)
                part.learned[:] = learned
            self.change(part, **fields)
            if edits := saved / kind / i / "edited":
                known = {"parameters", "weight", *(f"initial {name}" for name in part.initial)}
                edits.require(known.issuperset(edits), "")
                self.edits[part] = {name: edits.bools(name, part.size) for name in edits}
