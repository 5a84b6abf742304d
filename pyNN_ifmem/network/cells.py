"""Populations of neurons and spike sources."""

from dataclasses import dataclass, field

import numpy as np

from .._util.arrays import Array, Bools, Floats, Ints

SOURCE_KINDS = ("listed", "poisson", "gamma", "varying_gamma")


@dataclass(frozen=True)
class Receptor:
    """A synaptic input of a neuron. `tau`, `tau_rise` and `reversal` name parameters."""

    name: str
    variable: str | None  # the name under which it is recorded
    shape: str  # "exponential", "alpha", "beta" or "delta"
    tau: str = ""
    tau_rise: str = ""
    reversal: str = ""  # empty for a current


@dataclass(frozen=True)
class CellModel:
    name: str
    kind: str  # "leaky", "adaptive", a chip's native neuron, or one of SOURCE_KINDS
    receptors: tuple[Receptor, ...] = ()

    @property
    def is_source(self) -> bool:
        return self.kind in SOURCE_KINDS

    def channel(self, receptor: str) -> int:
        return [known.name for known in self.receptors].index(receptor)


@dataclass
class Pins:
    """Where the user wants each neuron; -1 leaves the choice to the mapper."""

    chip: Ints
    first_row: Ints
    merging: Ints


@dataclass(eq=False)
class Cells:
    """One population. Its cells are numbered from `first` in the network."""

    label: str
    first: int
    size: int
    model: CellModel
    parameters: dict[str, Array]  # one value per cell
    initial: dict[str, Floats] = field(default_factory=dict)
    # (variable, indices) that were initialised since the device last looked
    initialised: list[tuple[str, Ints]] = field(default_factory=list)
    pins: Pins | None = None
    revision: int = 0  # counts changes of the parameters
    altered: Bools = field(init=False)  # cells whose parameters the device has not seen

    def __post_init__(self) -> None:
        self.altered = np.ones(self.size, bool)
