"""A chip's resources, as frozen data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._util.arrays import Floats
from .layouts import AddressLayout

if TYPE_CHECKING:
    from .laws import Laws


@dataclass(frozen=True)
class BiasGenerator:
    """A current splitter with a normal and a low-current range."""

    master: float  # nA at the top code
    bits: int
    low_range: float  # the low-current range's share of the master current

    @property
    def step(self) -> float:
        return self.master / (2**self.bits - 1)

    def realise(self, currents: Floats) -> Floats:
        """The nearest currents on offer. Zero switches a bias off; nothing else does."""
        is_low = currents <= self.master * self.low_range
        step = np.where(is_low, self.step * self.low_range, self.step)
        codes = np.clip(np.rint(currents / step), currents > 0, 2**self.bits - 1)
        return np.asarray(codes * step)


@dataclass(frozen=True)
class SynapseCircuit:
    """One of a row's integrators. Its biases are shared by all rows of the chip."""

    name: str
    roles: tuple[str, ...]  # the kinds of connection it can carry
    synapses: int  # per row
    is_wired: bool = False  # fed by the chip's own neurons, so that no event can address it


@dataclass(frozen=True)
class LocalWiring:
    """A soft winner-take-all network: the last rows inhibit, and the others excite neighbours."""

    n_inhibitory: int
    reach: int


@dataclass(frozen=True)
class Chip:
    name: str
    rows: int  # one neuron each, until rows are merged
    most_merged: int
    circuits: tuple[SynapseCircuit, ...]
    weight_bits: int
    words_per_row: int  # of weight memory
    laws: "Laws"
    spike_energy: float | None = None  # J
    local_wiring: LocalWiring | None = None
    layout: AddressLayout | None = None
    bias_names: tuple[tuple[str, str], ...] = ()  # ours, and the one in the chip's own files

    @property
    def top_code(self) -> int:
        return 2**self.weight_bits - 1

    @property
    def synapses(self) -> int:
        return self.rows * sum(c.synapses for c in self.circuits if not c.is_wired)

    def offers(self, role: str) -> bool:
        return any(role in circuit.roles for circuit in self.circuits)

    def is_wired(self, role: str) -> bool:
        return any(role in circuit.roles for circuit in self.circuits if circuit.is_wired)

    def inputs_per_row(self, role: str) -> int:
        return sum(circuit.synapses for circuit in self.circuits if role in circuit.roles)
