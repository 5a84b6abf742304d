"""Everything a device needs to know of the chips: biases, equations and DAC levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Floats, Ints, compact
from ..chips import Chip
from ..chips.dynamics import Dynamics
from ..chips.laws import Tuning, ratio, realise
from ..exceptions import ChipResourceError
from ..fidelity import Fidelity
from ..network import Cells, Connections, Network
from .addresses import Addresses, fill_memory, find_addresses
from .placer import Layout, Placer
from .refusals import refusal
from .scales import Scale


@dataclass(eq=False)
class Circuitry:
    """One population's biases and the equation that follows from them."""

    revision: int
    tuning: Tuning
    dynamics: Dynamics


@dataclass(eq=False)
class Converter:
    """One projection's DACs: what each code, or each unit of weight, adds to a channel."""

    levels: Floats  # a row per distinct DAC; a column per code, or a single one without codes
    row_of_target: Ints  # per postsynaptic cell
    scale: Scale | None
    stored: Floats | None  # in storage mode, the magnitudes that the connections' words hold

    def rows(self, connections: Connections) -> Ints:
        return self.row_of_target.astype(np.int32)[connections.post]

    def equals(self, other: "Converter") -> bool:
        return (
            self.scale == other.scale
            and self.stored is other.stored
            and np.array_equal(self.levels, other.levels)
            and np.array_equal(self.row_of_target, other.row_of_target)
        )


class Mapper:
    """Keeps a configuration up to date as the network changes."""

    def __init__(self, network: Network, chip: Chip, most_chips: int | None, fidelity: Fidelity):
        self.network = network
        self.chip = chip
        self.most_chips = most_chips
        self.fidelity = fidelity
        self.placer = Placer(chip, most_chips)
        self._circuitry: dict[Cells, Circuitry] = {}
        self._configuration: Configuration | None = None

    def circuitry(self, cells: Cells) -> Circuitry:
        known = self._circuitry.get(cells)
        if known is None or known.revision != cells.revision:
            parameters = {name: compact(values) for name, values in cells.parameters.items()}
            tuning, dynamics = realise(self.chip.laws, cells.model, parameters, self.fidelity)
            known = self._circuitry[cells] = Circuitry(cells.revision, tuning, dynamics)
        return known

    def configuration(self) -> "Configuration":
        if self._configuration is None or self._configuration.revision != self.network.revision:
            self._configuration = Configuration(self)
        return self._configuration


class Configuration:
    """The chips for one revision of the network. Each part is worked out when first needed."""

    def __init__(self, mapper: Mapper):
        self._mapper = mapper
        self.network = mapper.network
        self.revision = mapper.network.revision
        self.chip = mapper.chip
        self.fidelity = mapper.fidelity

    @cached_property
    def layout(self) -> Layout:
        return self._mapper.placer.place(self.network)

    @cached_property
    def refusal(self) -> ChipResourceError | None:
        return refusal(self.chip, self.layout, self._mapper.most_chips)

    @cached_property
    def addresses(self) -> dict[Connections, Addresses]:
        return find_addresses(self.chip, self.network, self.layout)

    @cached_property
    def memory(self) -> Array:
        return fill_memory(self.chip, self.layout, self.addresses)

    def require_fit(self) -> None:
        if self.fidelity.limits and self.refusal:
            raise self.refusal.with_traceback(None)

    def circuitry(self, cells: Cells) -> Circuitry:
        return self._mapper.circuitry(cells)

    def gain_bias(self, connections: Connections, cells: Cells) -> tuple[Floats, Floats]:
        """The requested and the realised gain bias of a projection's circuits, per neuron."""
        tuning = self.circuitry(cells).tuning
        step = self.layout.scale(connections).full / self.chip.top_code
        channel = cells.model.channel(connections.receptor)
        requested = np.atleast_1d(self.chip.laws.gain_bias(tuning, channel, step))
        return requested, tuning.generate(requested)

    def converter(self, connections: Connections) -> Converter:
        gains = np.ones(connections.post_cells.size)
        if self.fidelity.biases:
            for cells, at, indices in connections.local_targets():
                requested, realised = self.gain_bias(connections, cells)
                gains[at] = np.broadcast_to(ratio(realised, requested), cells.size)[indices]
        distinct, row_of_target = np.unique(gains, return_inverse=True)
        scale = self.layout.scale(connections) if self.fidelity.weights else None
        units = connections.sign * distinct * (scale.reference / scale.code if scale else 1.0)
        codes = np.arange(scale.top_code + 1) if scale else np.ones(1)
        stored = None
        if scale and self.network.is_stored and not self.refusal:
            words = tuple(self.addresses[connections][name] for name in ("chip", "row", "word"))
            stored = scale.values(self.memory[words].astype(np.int64))
        return Converter(np.outer(units, codes), row_of_target, scale, stored)
