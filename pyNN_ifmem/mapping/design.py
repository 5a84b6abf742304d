"""Where a network sits on the chips, and its biases: all that is the same on every die."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from .._util.arrays import Array, Floats, compact
from .._util.derived import Derived, Same
from ..chips import Chip
from ..chips.inversion import excess
from ..chips.laws import Load, Tuning, choose_biases, ratio
from ..exceptions import ChipResourceError
from ..fidelity import Fidelity
from ..network import Cells, Connections, Network
from ..network.dynamics import Parameters, Values
from .addresses import Addresses, fill_memory, find_addresses
from .fitting.kinds import Fits, fit_populations, needs_fit
from .loads import LoadEstimator
from .placer import Layout, Placer
from .pulses import CodeUse, circuit_sums, code_uses
from .refusals import refusal
from .reuse import Placements
from .variation import Circuits, find_circuits


class Biased(NamedTuple):
    """A population's parameters, and the biases that were chosen for them."""

    parameters: Parameters  # with one element where all cells are alike
    fitted: Parameters | None  # the standard form that the circuits follow in its place
    load: Load
    tuning: Tuning


class Designer(Protocol):
    """What a design needs of the mapper."""

    network: Network
    chip: Chip
    fidelity: Fidelity
    most_chips: int | None
    substitutions: tuple[str, ...]
    placer: Placer
    placements: Placements | None
    load_estimator: LoadEstimator
    biased: defaultdict[Cells, Derived[Biased]]
    # These outlast a design where its layout does, as in the test copies of a calibration.
    addresses: Derived[dict[Connections, Addresses]]
    circuits: Derived[dict[Connections, Circuits]]


class Design:
    """The placement and the biases of the network as it is. Each part is worked out on demand.

    `measured_headroom` is the mV to which a measurement limits the guessed room below rest.
    """

    def __init__(self, mapper: Designer, measured_headroom: float | None):
        self._mapper = mapper
        self.network = mapper.network
        self.chip = mapper.chip
        self.fidelity = mapper.fidelity
        self.measured_headroom = measured_headroom
        self._biased: dict[Cells, Biased] = {}
        self._gain_biases: dict[tuple[Connections, Cells], tuple[Floats, Floats]] = {}
        self._gain_errors: dict[Connections, Floats] = {}
        self._added_delays: dict[Connections, Floats | None] = {}

    @cached_property
    def layout(self) -> Layout:
        mapper = self._mapper
        # Only the first placement is worth keeping. Later ones redo just what a change affects.
        placements, mapper.placements = mapper.placements, None
        if placements is None:
            return mapper.placer.place(self.network)
        settings = mapper.most_chips, self.fidelity.mismatch
        vars(self).update(placements.get(self.network, self.chip, settings, self._placement))
        return self.layout

    def _placement(self) -> dict[str, object]:
        """Return the parts that make up the placement, by name."""
        self.layout = self._mapper.placer.place(self.network)
        if not self.fidelity.mismatch:
            return {"layout": self.layout}
        return {"layout": self.layout, "addresses": self.addresses, "circuits": self.circuits}

    @cached_property
    def refusal(self) -> ChipResourceError | None:
        return refusal(self.chip, self.layout, self._mapper.most_chips)

    @cached_property
    def addresses(self) -> dict[Connections, Addresses]:
        return self._mapper.addresses.get(
            Same(self.layout), lambda: find_addresses(self.chip, self.network, self.layout)
        )

    @cached_property
    def circuits(self) -> dict[Connections, Circuits]:
        """The synapse circuits that each projection uses."""
        return self._mapper.circuits.get(
            Same(self.layout),
            lambda: {c: find_circuits(self.chip, c, at) for c, at in self.addresses.items()},
        )

    @cached_property
    def memory(self) -> Array:
        """The words' codes before synaptic scaling, which the converters' levels include."""
        codes = {c: self.layout.scale(c).codes(c.magnitudes()) for c in self.addresses}
        return fill_memory(self.chip, self.layout, self.addresses, codes=codes)

    @cached_property
    def loads(self) -> dict[Cells, Load]:
        estimator, headroom = self._mapper.load_estimator, self.fidelity.headroom
        estimator.most_room = self.measured_headroom
        return estimator.estimate(self.network, self.layout, headroom)

    @cached_property
    def fits(self) -> dict[Cells, Fits]:
        """The fits of the populations that run on circuits which do not follow them exactly."""
        if not (self.fidelity.circuits or "a" in self._mapper.substitutions):
            return {}
        laws = self.chip.laws
        wanted = [cells for cells in self.network.neurons if needs_fit(laws, cells.model)]
        return fit_populations(laws, {cells: self.loads[cells].room for cells in wanted})

    @cached_property
    def code_uses(self) -> dict[Connections, CodeUse]:
        return code_uses(self.layout)

    @cached_property
    def _circuit_sums(self) -> dict[Cells, tuple[list[Floats], list[Floats]]]:
        return circuit_sums(self.chip, self.network, self.layout)

    def biased(self, cells: Cells) -> Biased:
        """Return a population's biases. They outlast changes that leave it and its load alone."""
        if cells not in self._biased:
            total, slightest = self._circuit_sums[cells]
            load = replace(self.loads[cells], total=total, slightest=slightest)
            origin = cells.stamp("initial", "preset", "label", "pins"), load.key()
            known = self._mapper.biased[cells]
            self._biased[cells] = known.get(origin, lambda: self._choose_biases(cells, load))
        return self._biased[cells]

    def _choose_biases(self, cells: Cells, load: Load) -> Biased:
        parameters = {name: compact(values) for name, values in cells.parameters.items()}
        fits = self.fits.get(cells)
        fitted = fits.standard_form(cells.model, parameters) if fits else None
        tuning = choose_biases(
            self.chip.laws,
            cells.model,
            parameters,
            fidelity=self.fidelity,
            load=load,
            top_code=self.chip.top_code,
            fitted=fitted if self.fidelity.circuits else None,
        )
        return Biased(parameters, fitted, load, tuning)

    def gain_bias(self, connections: Connections, cells: Cells) -> tuple[Floats, Floats]:
        """Return the requested and the realised gain bias of a projection, per neuron."""
        if (connections, cells) in self._gain_biases:
            return self._gain_biases[connections, cells]
        tuning = self.biased(cells).tuning
        step = self.layout.scale(connections).full / self.chip.top_code
        channel = cells.model.channel(connections.receptor)
        requested = np.atleast_1d(self.chip.laws.gain_bias(tuning, channel, step))
        if self.chip.laws.synapse:  # it is the typical code that is to be true, and not code 1
            unit, typical = tuning.realised["I_dac"], self.code_uses[connections].typical
            requested = requested * excess(unit) / excess(typical * unit)
        self._gain_biases[connections, cells] = requested, tuning.generate(requested)
        return self._gain_biases[connections, cells]

    def gain_errors(self, connections: Connections) -> Floats:
        """Return for each postsynaptic cell its realised gain bias over the requested one."""
        if not self.fidelity.biases:
            return np.ones(connections.post_cells.size)
        if connections not in self._gain_errors:
            self._gain_errors[connections] = per_target(
                connections, lambda cells, _: ratio(*self.gain_bias(connections, cells)[::-1])
            )
        return self._gain_errors[connections]

    def added_delays(self, connections: Connections) -> Floats | None:
        """Return the ms that the host adds to each delay, or to all, if it adds any."""
        if not (self.fidelity.circuits or "shape" in self._mapper.substitutions):
            return None
        if connections not in self._added_delays:
            delays = compact(
                per_target(connections, lambda cells, k: self.biased(cells).tuning.delays[k])
            )
            if delays.size > 1:
                delays = delays[connections.post]
            self._added_delays[connections] = delays if delays.any() else None
        return self._added_delays[connections]


def per_target(connections: Connections, of: Callable[[Cells, int], Values]) -> Floats:
    """Return `of(population, channel)` for each of a projection's postsynaptic cells."""
    result = np.empty(connections.post_cells.size)
    for cells, at, indices in connections.local_targets():
        values = of(cells, cells.model.channel(connections.receptor))
        result[at] = np.take(values, indices) if np.size(values) > 1 else values
    return result
