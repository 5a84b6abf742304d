"""Projections as arrays with one element per connection."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._util.arrays import Floats, Ints
from .cells import Cells

SHORT_TERM_KINDS = ("unreliable", "resources", "quantal", "depressing")
BISTABLE_KINDS = ("stdp_circuit", "stop_learning")
PLASTIC_KINDS = ("pair", "triplet", "triplet_circuit", "vogels", "python", *BISTABLE_KINDS)


@dataclass(frozen=True)
class SynapseModel:
    kind: str = "static"  # or one of SHORT_TERM_KINDS or PLASTIC_KINDS
    pairing: str = "all"
    exponents: tuple[float, float] = (0.0, 0.0)  # mu_plus and mu_minus, unless they are parameters
    rounding: str = "accumulate"
    write_back_period: float = 0.0  # ms
    rule: Any = None  # the user's object, for the kind "python"
    circuit: str = ""  # the role of a chip's circuit that can stand in for the host

    @property
    def is_bistable(self) -> bool:
        return self.kind in BISTABLE_KINDS

    @property
    def is_plastic(self) -> bool:
        return self.kind in PLASTIC_KINDS


@dataclass(eq=False)
class Connections:
    """One projection, sorted by presynaptic and then by postsynaptic index."""

    label: str
    model: SynapseModel
    receptor: str
    pre_cells: Ints  # the network's number of each cell of the presynaptic group
    post_cells: Ints
    targets: list[tuple[Cells, Ints]]  # each target population, and its places in post_cells
    pre: Ints  # index into pre_cells
    post: Ints
    weight: Floats  # as requested, with its sign; where learning starts from
    delay: Ints  # steps
    parameters: dict[str, Floats]  # one value per connection, or a single one for all
    inhibitory: bool = False
    sign: float = 1.0  # -1 for inhibitory currents
    full_scale: float | None = None  # the user's choice of what the top code means
    rounded_delays: int = 0
    initial: dict[str, Floats] = field(default_factory=dict)
    learned: Floats | None = None  # magnitudes; the device updates them in place
    learning: bool = True
    # Each counts changes: of the weights, of the delays and parameters, of the initial state.
    weight_revision: int = 0
    parameter_revision: int = 0
    initial_revision: int = 0

    @property
    def size(self) -> int:
        return self.pre.size

    def magnitudes(self) -> Floats:
        """The present weights at full precision, positive for inhibition too."""
        if self.learned is not None:
            return self.learned
        return self.weight if self.sign > 0 else -self.weight

    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest magnitude of a plastic weight."""
        a, b = self.parameters["w_min"], self.parameters["w_max"]
        if self.sign < 0:  # scripts give inhibitory bounds with either sign
            flip = np.where((a < 0) | (b < 0), -1.0, 1.0)
            a, b = flip * a, flip * b
        return np.minimum(a, b), np.maximum(a, b)

    def biases(self) -> dict[str, Floats]:
        """The parameters that a circuit takes from its chip's shared biases."""
        return self.parameters if self.model.circuit else {}

    def local_targets(self) -> list[tuple[Cells, Ints, Ints]]:
        """Each target population, its places in post_cells, and those cells' indices in it."""
        return [(cells, at, self.post_cells[at] - cells.first) for cells, at in self.targets]
