"""A changed copy of the network, which can be placed and run before anything is given up."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Bools, Floats, Ints
from ..._util.grid import TimeGrid
from ...exceptions import WarnOnce
from ...mapping.placer import Layout
from ...network import AnyPart, CellModel, Cells, Connections, Network, SynapseModel, drives
from ...network.models.sources import Gamma
from ...runtime.options import Options
from ...runtime.simulation import Simulation
from .merging import Merger, excitatory, weight_factors


@dataclass
class Offsets:
    """The regular sources that stand in for offset currents of some cells of one population."""

    indices: Ints
    receptor: str
    weights: Floats
    rates: Floats  # Hz

    def connections(self, sources: Cells, cells: Cells, options: Options) -> Connections:
        """Return the projection that joins each of the sources to its cell."""
        delay = TimeGrid(options.timestep).nearest(options.min_delay or options.timestep)
        everyone = np.arange(cells.size)
        return Connections(
            label=f"offsets of {cells.label}",
            model=SynapseModel(),
            receptor=self.receptor,
            pre_cells=sources.first + np.arange(sources.size),
            post_cells=cells.first + everyone,
            targets=[(cells, everyone)],
            pre=np.arange(sources.size, dtype=np.int32),
            post=self.indices.astype(np.int32),
            weight=self.weights.copy(),
            delay=np.full(sources.size, delay, np.int32),
        )


class Reweighting(NamedTuple):
    """How one projection changes."""

    kept: Bools  # of its connections
    weight: Floats  # of those that are kept
    full_scale: float | None


class DraftCopy(NamedTuple):
    """A draft's changes, made to a copy of the network."""

    simulation: Simulation  # on a perfect chip
    counterparts: dict  # of the original's parts
    offsets: dict[Cells, Offsets]  # by the original's population


@dataclass
class Draft:
    """A proposal for a smaller network: merged parameters, and connections to drop."""

    original: Network
    options: Options
    merger: Merger
    pruning: dict[Connections, Floats] = field(default_factory=dict)  # as prune() gives them
    lost: Floats = field(default_factory=lambda: np.zeros(1))  # share of each cell's input

    @cached_property
    def base(self) -> Floats:
        """By cell, the i_offset of its group: the least that one of them needs."""
        m = self.merger
        least = np.full(m.group.max(initial=0) + 1, np.inf)
        np.minimum.at(least, m.group[m.has_source], m.currents[m.has_source])
        return least[m.group]

    def parameters(self, cells: Cells) -> dict[str, Floats]:
        """Return a population's new parameters."""
        p = self.merger.parameters[cells]
        has_source = self.merger.has_source[cells.span]
        if not has_source.any():
            return p
        return p | {"i_offset": np.where(has_source, self.base[cells.span], p["i_offset"])}

    def _weight_factors(self, c: Connections) -> Floats:
        """Return the factor on each weight of a projection; 0 drops the connection."""
        factors: Floats = np.ones(c.post_cells.size)
        if not c.model.is_plastic:
            for cells, at, indices in c.local_targets():
                by_cell = weight_factors(cells, self.merger.parameters[cells], c.receptor)
                factors[at] = by_cell[indices]
        return factors[c.post] * self.pruning.get(c, 1.0)

    @cached_property
    def reweightings(self) -> dict[Connections, Reweighting]:
        """The projections that change, and how."""
        found = {}
        growths: dict[float, float] = {}  # of each full scale that the user has chosen
        for c in self.original.projections:
            factors = self._weight_factors(c)
            if (factors == 1).all():
                continue
            kept = factors > 0
            weight = (c.weight * factors)[kept]
            found[c] = Reweighting(kept, weight, c.full_scale)
            if c.full_scale and weight.size:
                growth = np.abs(weight).max() / max(c.full_scale, np.abs(c.weight).max())
                growths[c.full_scale] = max(growths.get(c.full_scale, 1.0), float(growth))
        # A full scale grows with its weights, and for all projections that share it alike.
        for c in self.original.projections:
            if c.full_scale and growths.get(c.full_scale, 1.0) > 1:
                own = found.get(c) or Reweighting(np.ones(c.size, bool), c.weight, c.full_scale)
                found[c] = own._replace(full_scale=c.full_scale * growths[c.full_scale])
        return found

    def apply(self, network: Network, counterparts: Mapping) -> None:
        """Give the original's counterparts in `network` their new parameters and connections."""
        parameters = {cells: self.parameters(cells) for cells in self.original.neurons}
        for c, (kept, weight, full_scale) in self.reweightings.items():
            network.rewire(counterparts[c], kept)
            network.change(counterparts[c], weight=weight, full_scale=full_scale)
        for cells, own in parameters.items():
            network.change(counterparts[cells], parameters=own)

    def _offsets(self, network: Network) -> dict[Cells, tuple[Offsets, Floats]]:
        """Return each population's sources, and the weight that each must deliver in a ms."""
        merger, found = self.merger, {}
        peaks = np.zeros(merger.group.max(initial=0) + 1)  # the strongest excitation of each group
        for c in network.projections:
            if c.size and not c.inhibitory:
                groups = merger.group[c.post_cells[c.post]]
                np.maximum.at(peaks, groups, c.full_scale or c.peaks().max())
        for cells in self.original.neurons:
            extra = np.where(merger.has_source, merger.currents - self.base, 0.0)[cells.span]
            at, receptor = np.flatnonzero(extra > 0), excitatory(cells.model)
            if at.size and receptor:
                p = cells.model.standard_form(merger.parameters[cells])
                demand = (extra / drives.charge_per_weight(cells.model.receptor(receptor), p))[at]
                peak = peaks[merger.group[cells.first + at]].max()
                weights = drives.steady_weights(demand, peak, self.options.chip.top_code)
                found[cells] = Offsets(at, receptor, weights, rates=1000 * demand / weights), demand
        return found

    @cached_property
    def copy(self) -> DraftCopy:
        """The changed copy, ready to be placed and run."""
        network, counterparts = self.original.copy(before_learning)
        self.apply(network, counterparts)
        offsets, added = self._offsets(network), []
        for cells, (own, _) in offsets.items():
            sources = Cells(
                label="",
                first=network.n_cells,
                size=own.indices.size,
                model=CellModel("", Gamma()),
                parameters=drives.regular_sources(own.rates),
            )
            connections = own.connections(sources, counterparts[cells], self.options)
            network.add(sources)
            network.add(connections)
            added.append((sources, connections))
        fidelity = replace(
            self.options.fidelity, limits=False, mismatch=False, noise=False, bus=False
        )
        options = replace(
            self.options, fidelity=fidelity, calibration=None, device=None, threads=1, on_grid=True
        )
        simulation = Simulation(options, network, warn=WarnOnce(is_silent=True))
        if fidelity.weights:  # the rates make up for what the codes do to the weights
            for (own, demand), (sources, c) in zip(offsets.values(), added, strict=True):
                realised = simulation.mapper.configuration().layout.scale(c).realise(own.weights)
                own.weights = np.where(realised > 0, realised, own.weights)
                own.rates = 1000 * demand / own.weights
                network.change(sources, parameters=drives.regular_sources(own.rates))
        return DraftCopy(
            simulation, counterparts, {cells: own for cells, (own, _) in offsets.items()}
        )

    @property
    def layout(self) -> Layout:
        return self.copy.simulation.mapper.configuration().layout

    @property
    def fits(self) -> bool:
        return self.layout.fits(self.options.chips)

    def rates(self, duration: float) -> Floats:
        """Return the rate in Hz of each of the original's cells, under the present stimuli."""
        simulation = self.copy.simulation
        simulation.network.forget_learning()
        simulation.replace_device()  # every call has the same stimuli
        simulation.run_until(duration)
        counts = simulation.spike_counts()[: self.original.n_cells]
        return np.asarray(counts * 1000 / duration, float)


def before_learning(part: AnyPart) -> AnyPart:
    """Return a part with the weights that were last set, in place of those that it has learned."""
    return replace(part, learned=None) if isinstance(part, Connections) else part
