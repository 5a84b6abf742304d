"""Populations of neurons and spike sources."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array, Floats, Ints
from .._util.grid import TimeGrid
from .._util.saved import Saved, Tree
from .domains import FINITE, require
from .models.neurons import StandardNeuron
from .models.records import CellKind
from .parts import Part
from .receptors import Receptor


@dataclass(frozen=True)
class CellModel:
    """A cell type without its parameters' values: its record and its receptors."""

    name: str
    kind: CellKind
    receptors: tuple[Receptor, ...] = ()
    # The package's cell type that it is, or that the user derived it from.
    ancestor: str = field(default="", compare=False)

    @property
    def is_source(self) -> bool:
        return self.kind.is_source

    def standard_form(self, p: Mapping[str, Array]) -> Mapping[str, Array]:
        """Return parameters in the terms of PyNN's neurons, if the model can be put in them."""
        return self.kind.standard_form(p) if isinstance(self.kind, StandardNeuron) else p

    def channel(self, receptor: str) -> int:
        """Return the index of a receptor."""
        return [known.name for known in self.receptors].index(receptor)

    def receptor(self, name: str) -> Receptor:
        return self.receptors[self.channel(name)]


class Pins(NamedTuple):
    """Where the user wants each neuron; -1 leaves the choice to the mapper."""

    chip: Ints
    first_row: Ints
    merging: Ints


def read_parameters(saved: Saved, size: int) -> dict[str, Array]:
    """Return the parameters that Cells.save() wrote, with each cell's list split off again."""
    parameters: dict[str, Array] = {}
    values, lengths = saved / "parameter", saved / "lengths"
    for name in values:
        if name in lengths:
            ends = np.cumsum(lengths.ints(name, size))
            parts = np.split(values.floats(name, int(ends[-1])), ends[:-1])
            parameters[name] = np.fromiter(parts, object, size)
        else:
            parameters[name] = values.floats(name, size)
    return parameters


@dataclass(frozen=True, eq=False)
class Cells(Part):
    """One population. Its cells are numbered from `first` in the network."""

    label: str
    first: int
    size: int
    model: CellModel
    parameters: Mapping[str, Array]  # one value per cell
    initial: Mapping[str, Floats] = field(default_factory=dict)
    pins: Pins | None = None
    seed: int | None = None  # of a source's spikes, in place of the simulation's
    most_room: float | None = None  # mV; a limit to the room below rest that the mapper guesses
    # Values that stand in for the initial ones until the next restart; NaN where none does.
    preset: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def starting(self) -> Mapping[str, Floats]:
        """The values that state variables were last given: the preset, or else the initial ones."""
        own = {n: np.where(np.isnan(x), self.initial[n], x) for n, x in self.preset.items()}
        return {**self.initial, **own}

    @property
    def span(self) -> slice:
        """Its place in an array with one element per cell of the network."""
        return slice(self.first, self.first + self.size)

    def copy(self, counterparts: Mapping["Cells", "Cells"]) -> "Cells":
        """Return a copy for another network."""
        return replace(self)

    def check(self, changed: Mapping[str, Array]) -> None:
        """Raise an error unless these arrays of parameters are valid beside the others."""
        owner = f"Population '{self.label}'"
        self.model.kind.check_each(owner, changed)
        self.model.kind.check_together(owner, {**self.parameters, **changed})

    def check_initial(self, name: str, values: Floats) -> None:
        """Raise an error unless a variable can start from these values."""
        domain = self.model.kind.initial_domains.get(name, FINITE)
        require(f"Population '{self.label}'", f"the initial {name}", values, domain=domain)

    def structure(self) -> str:
        receptors = [(r.name, r.shape) for r in self.model.receptors]
        seed = "" if self.seed is None else f" with the seed {self.seed}"
        name = self.model.kind.name
        return f"{self.size} {name} cells{seed}, {receptors}, {sorted(self.parameters)}"

    def save(self, grid: TimeGrid) -> Tree:
        """Return all that can be changed. Lists of the cells are joined, beside their lengths."""
        lists = {name: x for name, x in self.parameters.items() if x.dtype == object}
        joined = {name: np.concatenate(list(x)) for name, x in lists.items()}
        return {
            "parameter": {**self.parameters, **joined},
            "lengths": {name: [len(entry) for entry in x] for name, x in lists.items()},
            "initial": dict(self.initial),
            **({"preset": dict(self.preset)} if self.preset else {}),
            "pins": self.pins._asdict() if self.pins else {},
            **({} if self.most_room is None else {"most_room": np.array([self.most_room])}),
        }

    def read(self, saved: Saved, grid: TimeGrid) -> dict[str, Any]:
        found = read_parameters(saved, self.size)
        parameters = {name: found[name] for name in self.parameters}
        for name, values in parameters.items():
            saved.require(values.dtype == self.parameters[name].dtype, f"parameter/{name}")
        self.check(parameters)
        initial = {name: (saved / "initial").floats(name, self.size) for name in self.initial}
        for name, values in initial.items():
            self.check_initial(name, values)
        preset = {}
        for name in saved / "preset":
            saved.require(name in initial, f"preset/{name}")
            values = preset[name] = (saved / "preset").array(name, "f", self.size).astype(float)
            self.check_initial(name, np.where(np.isnan(values), initial[name], values))
        pins = None
        if places := saved / "pins":
            pins = Pins(*(places.ints(n, self.size, least=-1, below=2**26) for n in Pins._fields))
            places.require(pins.merging != 0, "merging")
        room = float(saved.floats("most_room", 1, least=0.0)[0]) if "most_room" in saved else None
        states = {"initial": initial, "preset": preset}
        return states | {"parameters": parameters, "pins": pins, "most_room": room}
