"""Giving nearly equal neurons one set of parameters, so that they can share a chip."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Bools, Floats, Ints, label_rows, members
from ...network import CellModel, Cells, Network, drives
from ...network.dynamics import Parameters
from ...network.models.neurons import StandardNeuron
from ...network.models.stepped import CLOCK, Stepped

TYPICAL_INTERVAL = 20.0  # ms, against which a refractory period is weighed; assumed
NOTABLE = 0.03  # a smaller change of a weight's effect is left alone, being less than a code


@dataclass
class Merger:
    """The neurons' parameters after merging, and what that does to each cell."""

    parameters: dict[Cells, dict[str, Floats]]
    # By cell of the network:
    group: Ints  # those of one group have the same parameters now
    shift: Floats  # the largest relative change of a parameter
    currents: Floats  # nA that it needs in all, where a source can make up for its i_offset
    has_source: Bools


def is_standard(cells: Cells) -> bool:
    """Return whether the standard form tells how near to firing these cells and i_offset are."""
    kind, p = cells.model.kind, cells.parameters
    if isinstance(kind, Stepped):  # below the threshold it is its standard form
        return True
    if not isinstance(kind, StandardNeuron) or kind.has_own_equation:
        return False
    standard = kind.standard_form(p)
    return kind.keeps_offset(p) and kind.firing_form(standard) is standard


def swing(p: Parameters) -> Floats:
    """Return the mV from reset to threshold."""
    return np.where(
        np.isfinite(p["v_thresh"]), np.maximum(p["v_thresh"] - p["v_reset"], 1e-9), 15.0
    )


def rheobase(p: Parameters) -> Floats:
    """Return the least steady current that makes a leaky neuron fire, in nA."""
    return p["cm"] / p["tau_m"] * (p["v_reset"] + swing(p) - p["v_rest"])


def coordinates(model: CellModel, p: Parameters, name: str) -> Floats:
    """Return a parameter on a scale on which a step of 0.1 changes a neuron by about a tenth."""
    values = np.nan_to_num(p[name], posinf=1e6, neginf=-1e6)
    p = model.standard_form(p)
    if name == "i_offset":
        return p["i_offset"] / np.median(p["cm"] * swing(p) / np.minimum(p["tau_m"], 1e3))
    if name == "tau_refrac":
        return np.log(values + TYPICAL_INTERVAL)
    if name in {r.reversal for r in model.receptors}:
        return values / max(float(np.median(np.abs(values - p["v_reset"] - swing(p) / 2))), 1.0)
    if name.startswith("v_") and "v_thresh" in p:
        return values / np.median(swing(p))
    if (values > 0).all():
        return np.log(values)
    return values / (np.abs(values).max() or 1.0)


def clusters(points: Floats, width: float) -> Ints:
    """Return a label for each point, such that no cluster is wider than `width` in any coordinate.

    A cluster that is too wide is halved at the widest gap near its middle.
    """
    labels = np.zeros(len(points), np.int64)
    waiting = [np.arange(len(points))]
    count = 0
    while waiting:
        at = waiting.pop()
        spans = np.ptp(points[at], axis=0)
        if spans.max() <= width:
            labels[at] = count
            count += 1
            continue
        column = points[at, spans.argmax()]
        values = np.unique(column)
        middles = (values[1:] + values[:-1]) / 2
        scores = np.diff(values) * (middles - values[0]) * (values[-1] - middles)
        is_low = column <= values[scores.argmax()]
        waiting += [at[is_low], at[~is_low]]
    return labels


def idle_parameters(network: Network, model: CellModel) -> set[str]:
    """Return the names of the parameters of receptors on which no projection ends."""
    used = {c.receptor for c in network.projections if c.size} | {"excitatory"}
    idle = [r for r in model.receptors if r.name not in used]
    return {name for r in idle for name in (r.tau, r.tau_rise, r.reversal)}


def merge(network: Network, width: float, *, with_sources: bool) -> Merger:
    """Give each group of neurons whose parameters lie within the share `width` their median.

    With `with_sources`, regular sources will make up for differences of i_offset and rheobase.
    """
    n = network.n_cells
    merger = Merger(
        {},
        group=np.full(n, -1),
        shift=np.zeros(n),
        currents=np.zeros(n),
        has_source=np.zeros(n, bool),
    )
    families: dict[tuple, list[Cells]] = defaultdict(list)
    for cells in network.neurons:
        families[cells.model.kind, cells.model.receptors, tuple(cells.parameters)].append(cells)
    for family in families.values():
        model, names = family[0].model, list(family[0].parameters)
        numbers = np.concatenate([cells.first + np.arange(cells.size) for cells in family])
        old = {name: np.concatenate([cells.parameters[name] for cells in family]) for name in names}
        converts = with_sources and is_standard(family[0]) and excitatory(model) is not None
        free = idle_parameters(network, model) | ({"i_offset"} if converts else set())
        merged = [n for n in names if not (isinstance(model.kind, Stepped) and n in CLOCK)]
        weighed = [name for name in merged if name not in free]
        points = np.column_stack([coordinates(model, old, name) for name in weighed])
        distinct, first = label_rows(points.T, numbers.size)
        labels = clusters(points[first], width)[distinct]
        new = {name: values.copy() for name, values in old.items()}
        for at in members(labels, labels.max() + 1):
            for name in merged:
                if (old[name][at] != old[name][at[0]]).any():
                    new[name][at] = np.median(old[name][at])
        for name in weighed:
            both = {key: np.append(old[key], new[key]) for key in names}
            moved = np.abs(np.diff(coordinates(model, both, name).reshape(2, -1), axis=0))[0]
            merger.shift[numbers] = np.maximum(merger.shift[numbers], moved)
        merger.group[numbers] = merger.group.max() + 1 + labels
        if converts:
            # The current that leaves it as far from firing as it was, in its own units.
            was, now = model.standard_form(old), model.standard_form(new)
            charge = now["cm"] * swing(now) / (was["cm"] * swing(was))
            excess = (old["i_offset"] - rheobase(was)) * charge
            is_alike = merger.shift[numbers] == 0
            merger.currents[numbers] = np.where(is_alike, old["i_offset"], rheobase(now) + excess)
            differs = ~is_alike | (old["i_offset"] != new["i_offset"])
            merger.has_source[numbers] = np.bincount(labels, differs)[labels] > 0
        edges = np.cumsum([cells.size for cells in family])[:-1]
        for k, cells in enumerate(family):
            merger.parameters[cells] = {name: np.split(new[name], edges)[k] for name in names}
    return merger


def excitatory(model: CellModel) -> str | None:
    """Return the receptor through which a steady current can come."""
    names = [r.name for r in model.receptors]
    return next((name for name in names if name.lower().startswith(("exc", "ampa"))), None)


def weight_factors(cells: Cells, new: Parameters, receptor: str) -> Floats:
    """Return the factor on weights that keeps an event's share of the way to threshold."""
    if not is_standard(cells):
        return np.ones(cells.size)
    own = cells.model.receptor(receptor)
    before, after = (
        drives.charge_per_weight(own, p) / (p["cm"] * swing(p))
        for p in map(cells.model.standard_form, (cells.parameters, new))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = np.nan_to_num(before / after, nan=1.0).clip(0.25, 4.0)
    return np.where(np.abs(factors - 1) > NOTABLE, factors, 1.0)
