"""A changed copy of the network, which can be placed and run before anything is given up."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._util.arrays import Floats, Ints
from ..._util.grid import TimeGrid
from ...exceptions import WarnOnce
from ...mapping.configuration import Mapper
from ...network import CellModel, Cells, Connections, Network, SynapseModel, drives
from ...network.models.sources import Gamma
from ...runtime.emulator import Emulator
from ...runtime.options import Options
from .merging import Merger, excitatory, weight_factors


@dataclass
class Offsets:
    """The regular sources that stand in for offset currents of some cells of one population."""

    indices: Ints
    receptor: str
    weights: Floats
    rates: Floats  # Hz

    def connections(self, sources: Cells, cells: Cells, options: Options) -> Connections:
        delay = TimeGrid(options.timestep).nearest(options.min_delay or options.timestep)
        size, everyone = sources.size, np.arange(cells.size)
        return Connections(
            f"offsets of {cells.label}", SynapseModel(), self.receptor,
            sources.first + np.arange(size), cells.first + everyone, [(cells, everyone)],
            np.arange(size, dtype=np.int32), self.indices.astype(np.int32), self.weights.copy(),
            np.full(size, delay, np.int32),
        )  # fmt: skip


@dataclass
class Draft:
    original: Network
    options: Options
    merger: Merger
    pruning: dict[Connections, Floats] = field(default_factory=dict)  # as prune() gives them
    lost: Floats = field(default_factory=lambda: np.zeros(1))

    @cached_property
    def base(self) -> Floats:
        """By cell, the i_offset of its group: the least that one of them needs."""
        m = self.merger
        least = np.full(m.group.max(initial=0) + 1, np.inf)
        np.minimum.at(least, m.group[m.has_source], m.currents[m.has_source])
        return least[m.group]

    def parameters(self, cells: Cells) -> dict[str, Floats]:
        p, has_source = self.merger.parameters[cells], self.merger.has_source[cells.span]
        if not has_source.any():
            return p
        return p | {"i_offset": np.where(has_source, self.base[cells.span], p["i_offset"])}

    @cached_property
    def changes(self) -> dict[Connections, dict[str, Any]]:
        """The new fields of each projection that changes."""
        found = {}
        for c in self.original.projections:
            factors: Floats = np.ones(c.post_cells.size)
            for cells, at, indices in c.local_targets() if not c.model.is_plastic else []:
                factors[at] = weight_factors(cells, self.merger.parameters[cells], c.receptor)[
                    indices
                ]
            factors = factors[c.post] * self.pruning.get(c, 1.0)
            if (factors == 1).all():
                continue
            kept = factors > 0
            own: dict[str, Any] = {
                name: getattr(c, name)[kept] for name in ("pre", "post", "delay")
            }
            own["weight"] = (c.weight * factors)[kept]
            for name in ("parameters", "initial"):
                own[name] = {
                    k: x[kept] if x.size == c.size else x for k, x in getattr(c, name).items()
                }
            own["rounded_delays"] = min(c.rounded_delays, int(kept.sum()))
            found[c] = own
        # A full scale that was chosen grows with its weights, and for all that share it alike.
        wanted: dict[float, float] = {}
        for c, own in found.items():
            if c.full_scale and own["weight"].size:
                growth = np.abs(own["weight"]).max() / max(c.full_scale, np.abs(c.weight).max())
                wanted[c.full_scale] = max(wanted.get(c.full_scale, 1.0), float(growth))
        for c in self.original.projections:
            if c.full_scale and wanted.get(c.full_scale, 1.0) > 1:
                found.setdefault(c, {})["full_scale"] = c.full_scale * wanted[c.full_scale]
        return found

    def _offsets(self, network: Network) -> dict[Cells, tuple[Offsets, Floats]]:
        """With the weight that each must deliver in a ms."""
        m, found = self.merger, {}
        peaks = np.zeros(m.group.max(initial=0) + 1)
        for c in network.projections:
            if c.size and not c.inhibitory:
                np.maximum.at(peaks, m.group[c.post_cells[c.post]], c.full_scale or c.peaks().max())
        for cells in self.original.neurons:
            extra = np.where(m.has_source, m.currents - self.base, 0.0)[cells.span]
            if (at := np.flatnonzero(extra > 0)).size and (receptor := excitatory(cells.model)):
                charge = drives.charge_per_weight(
                    cells.model.receptor(receptor), cells.model.standard_form(m.parameters[cells])
                )
                demand, peak = (extra / charge)[at], peaks[m.group[cells.first + at]].max()
                weights = drives.steady_weights(demand, peak, self.options.chip.top_code)
                found[cells] = Offsets(at, receptor, weights, 1000 * demand / weights), demand
        return found

    @cached_property
    def built(self) -> tuple[Mapper, dict[Cells, Offsets]]:
        source, network, o = self.original, Network(), self.options
        network.set_storage_mode(source.is_stored)
        twins = {cells: replace(cells) for cells in source.populations}
        twins |= {
            cells: replace(cells, parameters=self.parameters(cells)) for cells in source.neurons
        }
        for cells in twins.values():
            network.add(cells)
        for c in source.projections + source.rewards:
            targets = [(twins[cells], at) for cells, at in c.targets]
            network.add(replace(c, targets=targets, learned=None, **self.changes.get(c, {})))
        for current in source.currents:
            network.add(
                replace(current, targets=tuple((twins[c], at) for c, at in current.targets))
            )
        offsets, added = self._offsets(network), []
        for cells, (own, _) in offsets.items():
            size, model = own.indices.size, CellModel("", Gamma())
            sources = Cells("", network.n_cells, size, model, drives.regular_sources(own.rates))
            c = own.connections(sources, twins[cells], o)
            network.add(sources)
            network.add(c)
            added.append((sources, c))
        fidelity = replace(o.fidelity, limits=False, mismatch=False, noise=False, bus=False)
        mapper = Mapper(network, o.chip, o.chips, fidelity, 0)
        # The rates make up for what the codes do to the weights.
        for (own, demand), (sources, c) in zip(offsets.values(), added, strict=True):
            if fidelity.weights:
                realised = mapper.configuration().layout.scale(c).realise(own.weights)
                own.weights = np.where(realised > 0, realised, own.weights)
                own.rates = 1000 * demand / own.weights
                network.change(sources, parameters=drives.regular_sources(own.rates))
        return mapper, {cells: own for cells, (own, _) in offsets.items()}

    @property
    def mapper(self) -> Mapper:
        return self.built[0]

    @property
    def fits(self) -> bool:
        return self.mapper.configuration().layout.fits(self.options.chips)

    def rates(self, duration: float) -> Floats:
        """Of each of the original's cells in Hz, on a perfect chip, under the present stimuli."""
        network, grid = self.mapper.network, TimeGrid(self.options.timestep)
        quiet = WarnOnce(is_silent=True)
        network.forget_learning()
        device = Emulator(network, grid, self.mapper.fidelity, self.options.rng_seed, quiet)
        device.load(self.mapper.configuration())
        device.begin_run(int(grid.nearest(duration)), [], np.zeros(network.n_cells, np.uint8))
        device.advance()
        device.end_run()
        return np.asarray(device.ledger.spikes[: self.original.n_cells] * 1000 / duration, float)
