"""A chip's resources, as frozen data."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from .._util.arrays import Bools, Floats
from ..exceptions import require_choice
from .laws import Laws
from .layouts import AddressLayout

MOST_ROWS = MOST_SYNAPSES = 2**16
MOST_CIRCUITS = 256
MOST_BITS = 16
ORDINARY_ROLES = ("excitatory", "inhibitory")
LEARNING_ROLES = ("depressing", "stdp_circuit", "stop_learning")
WIRED_ROLES = (
    "local_self", "local_first", "local_further", "local_to_inhibitory", "local_from_inhibitory"
)  # fmt: skip


def require_count(owner: object, title: str, name: str, least: int, most: int) -> None:
    """Raise unless this field is a whole number within the limits, and store it as an int."""
    value = getattr(owner, name)
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise ValueError(
            f"{title}: {name} must be a whole number from {least} to {most}, not {value!r}."
        )
    object.__setattr__(owner, name, int(value))


@dataclass(frozen=True)
class BiasGenerator:
    """A current splitter with a normal and a low-current range."""

    master: float  # nA at the top code
    bits: int
    low_range: float  # the low-current range's share of the master current

    @property
    def step(self) -> float:
        """The nA of one code in the normal range."""
        return self.master / (2**self.bits - 1)

    def realise(self, currents: Floats) -> Floats:
        """Return the nearest currents on offer. Zero switches a bias off; nothing else does."""
        is_low = currents <= self.master * self.low_range
        step = np.where(is_low, self.step * self.low_range, self.step)
        codes = np.minimum(np.maximum(np.rint(currents / step), currents > 0), 2**self.bits - 1)
        return np.asarray(codes * step)


@dataclass(frozen=True)
class SynapseCircuit:
    """One of a row's integrators. Its biases are shared by all rows of the chip.

    name      tells it from the chip's other circuits, in reports and in mismatch
    roles     what it can carry: "excitatory" or "inhibitory" connections, and the synapse types
              that it implements: "depressing", "stdp_circuit" or "stop_learning"
    synapses  how many connections it takes in each row
    is_wired  whether the chip's own neurons feed it, so that no event can address it
    """

    name: str
    roles: tuple[str, ...]
    synapses: int
    is_wired: bool = False

    def __post_init__(self) -> None:
        title = f"The synapse circuit {self.name!r}"
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"{title} needs a name that is text.")
        roles = (self.roles,) if isinstance(self.roles, str) else tuple(self.roles)
        object.__setattr__(self, "roles", roles)
        if not roles:
            raise ValueError(f"{title} has no role. Give it one, such as ('excitatory',).")
        known = WIRED_ROLES if self.is_wired else ORDINARY_ROLES + LEARNING_ROLES
        for role in roles:
            require_choice(f"{title}: a role", role, known)
        require_count(self, title, "synapses", least=1, most=MOST_SYNAPSES)


@dataclass(frozen=True)
class LocalWiring:
    """A soft winner-take-all network: the last rows inhibit, and the others excite neighbours."""

    n_inhibitory: int
    reach: int

    def matrices(self, rows: int, ring: bool) -> dict[str, Bools]:
        """Return for each hard-wired circuit which rows feed which."""
        place = np.arange(rows)
        n_excitatory = rows - self.n_inhibitory
        excites = place < n_excitatory
        distance = np.abs(place[:, None] - place)
        if ring:
            distance = np.minimum(distance, n_excitatory - distance)
        among = excites[:, None] & excites
        return {
            "local_self": among & (distance == 0),
            "local_first": among & (distance == 1),
            "local_further": among & (distance > 1) & (distance <= self.reach),
            "local_to_inhibitory": excites[:, None] & ~excites,
            "local_from_inhibitory": ~excites[:, None] & excites,
        }


@dataclass(frozen=True)
class Chip:
    """A chip's description, for setup(chip=...). It is checked when it is made.

    The easy way to one is `dataclasses.replace(pyNN_ifmem.chips.IFMEM, rows=64)`.

    name           for reports; a calibration belongs to the chip of its name
    rows           one neuron each, until rows are merged
    most_merged    the most rows that can feed one neuron; they merge in powers of two
    circuits       the SynapseCircuits of each row
    weight_bits    of the DAC; with 1, a connection has its circuit's weight or none
    words_per_row  of weight memory, which all circuits of the row share; 0 for none
    laws           between biases and behaviour; take those of one of the chips in `chips.CHIPS`
    spike_energy   J, if it is known
    local_wiring   the hard-wired winner-take-all network, if there is one
    layout         of the addresses, which only a board needs
    bias_names     pairs of our name for a bias and the one in the chip's own files
    tied           the names of circuits that have one gain and one time constant between them
    """

    name: str
    rows: int
    most_merged: int
    circuits: tuple[SynapseCircuit, ...]
    weight_bits: int
    words_per_row: int
    laws: Laws
    spike_energy: float | None = None
    local_wiring: LocalWiring | None = None
    layout: AddressLayout | None = None
    bias_names: tuple[tuple[str, str], ...] = ()
    tied: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        title = f"The chip {self.name!r}"
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"{title} needs a name that is text.")
        require_count(self, title, "rows", least=1, most=MOST_ROWS)
        require_count(self, title, "most_merged", least=1, most=MOST_ROWS)
        require_count(self, title, "weight_bits", least=1, most=MOST_BITS)
        require_count(self, title, "words_per_row", least=0, most=MOST_SYNAPSES)
        object.__setattr__(self, "circuits", tuple(self.circuits))
        names = self.bias_names.items() if isinstance(self.bias_names, dict) else self.bias_names
        object.__setattr__(self, "bias_names", tuple(map(tuple, names)))
        if any(len(pair) != 2 for pair in self.bias_names):
            raise ValueError(f"{title}: bias_names must be pairs of names, not {names!r}.")
        for name, kind in (("layout", AddressLayout), ("local_wiring", LocalWiring)):
            if not isinstance(value := getattr(self, name), kind | None):
                raise ValueError(
                    f"{title}: {value!r} is no {name}. Take another chip's, or use {name}=None."
                )
        if not isinstance(self.laws, Laws):
            raise ValueError(
                f"{title}: {self.laws!r} are no laws. Take another chip's, such as IFMEM.laws."
            )
        if self.spike_energy is not None and not 0 <= self.spike_energy < np.inf:
            raise ValueError(f"{title}: spike_energy must be 0 J or more, not {self.spike_energy}.")
        self._check_circuits(title)
        wiring = self.local_wiring
        if wiring and not (
            0 < wiring.n_inhibitory < self.rows and all(map(self.is_wired, WIRED_ROLES))
        ):
            raise ValueError(
                f"{title}: its local wiring needs more than {wiring.n_inhibitory} rows, and a "
                f"wired circuit for each of {', '.join(WIRED_ROLES)}. Add them, or use "
                "local_wiring=None."
            )

    def _check_circuits(self, title: str) -> None:
        circuits = self.circuits
        if not 0 < len(circuits) <= MOST_CIRCUITS or not all(
            isinstance(circuit, SynapseCircuit) for circuit in circuits
        ):
            raise ValueError(
                f"{title}: circuits must be from 1 to {MOST_CIRCUITS} SynapseCircuits."
            )
        names = [circuit.name for circuit in circuits]
        object.__setattr__(self, "tied", tuple(self.tied))
        for name in self.tied:
            require_choice(f"{title}: a tied circuit", name, names)
        for circuit in circuits:
            if names.count(circuit.name) > 1:
                raise ValueError(
                    f"{title} has {names.count(circuit.name)} circuits named {circuit.name!r}. "
                    "Give each its own name."
                )
            if 0 < self.words_per_row < circuit.synapses:
                raise ValueError(
                    f"{title}: the circuit {circuit.name!r} has {circuit.synapses} synapses a row, "
                    f"each of which needs a word, and there are {self.words_per_row}. Make "
                    "words_per_row and the circuits' synapses equal."
                )

    @property
    def mergings(self) -> list[int]:
        """The numbers of rows that can feed one neuron."""
        return [2**k for k in range(min(self.most_merged, self.rows).bit_length())]

    @property
    def top_code(self) -> int:
        """The largest weight code, which is 31 for 5 bits."""
        return 2**self.weight_bits - 1

    @property
    def synapses(self) -> int:
        """How many synapses of a chip can be addressed."""
        return self.rows * sum(c.synapses for c in self.circuits if not c.is_wired)

    def bias_owner(self, circuit: str) -> str:
        """Return the circuit after which this one's biases are named."""
        return self.tied[0] if circuit in self.tied else circuit

    def offers(self, role: str) -> bool:
        """Return whether any circuit can take this role, such as "inhibitory"."""
        return any(role in circuit.roles for circuit in self.circuits)

    def is_wired(self, role: str) -> bool:
        """Return whether synapses of this role are hard-wired, and so take no events."""
        return any(role in circuit.roles for circuit in self.circuits if circuit.is_wired)

    def inputs_per_row(self, role: str) -> int:
        """Return how many synapses of one row can take this role."""
        return sum(circuit.synapses for circuit in self.circuits if role in circuit.roles)
