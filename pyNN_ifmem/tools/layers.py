"""Layers of an artificial network: a signed matrix of weights, and a bias for each neuron."""

from __future__ import annotations  # SciPy 1.10 has no sparray

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pyNN import errors
from pyNN.connectors import FromListConnector
from scipy import sparse

from .. import simulator
from .._core.undo import atomic
from .._util.arrays import Floats
from .._util.units import WEIGHT_UNITS, plain
from ..connectors import require_weight_unit
from ..network import drives
from ..network.models.neurons import StandardNeuron
from ..populations import Assembly, Population, PopulationView
from ..projections import Projection
from ..standardmodels.base import CellType
from ..standardmodels.cells import IF_curr_exp, SpikeSourceGamma
from ..standardmodels.synapses import StaticSynapse

SIGNS = {"excitatory": 1.0, "inhibitory": -1.0}
AnyGroup = Population | PopulationView | Assembly


class Layer(NamedTuple):
    """What dense_layer() made."""

    cells: Population
    projections: list[Projection]  # of the weights and then of the bias, one for each sign in use
    bias: Population | None  # the regular sources that carry it


def connect_signed(
    pre: AnyGroup, post: AnyGroup, weights: Floats | sparse.sparray, delay: float | None, label: str
) -> list[Projection]:
    """Make a projection for each sign that occurs in a matrix, which is by source and target."""
    entries = sparse.coo_array(weights)
    projections = []
    for receptor, sign in SIGNS.items():
        at = sign * entries.data > 0
        if not at.any():
            continue
        values = np.abs(entries.data[at]) if post.conductance_based else entries.data[at]
        rows = np.column_stack([entries.row[at], entries.col[at], values])
        projection = Projection(
            pre,
            post,
            FromListConnector(rows, ["weight"]),
            synapse_type=StaticSynapse(delay=delay),
            receptor_type=receptor,
            label=f"{label}, {receptor}",
        )
        projections.append(projection)
    return projections


def add_bias(
    cells: Population, currents: Floats, weights: Floats
) -> tuple[Population, list[Projection]]:
    """Give the cells these `currents`, in nA, as regular events; return sources and projections.

    Each cell gets a source of its own, whose rate is as fine as the bias needs. The events' weights
    are chosen to share the scale of the layer's `weights`.
    """
    model = cells._cells.model
    top_code = simulator.state.options.chip.top_code
    if not isinstance(model.kind, StandardNeuron) or model.kind.has_own_equation:
        raise TypeError(
            f"Layer '{cells.label}': a bias needs a standard cell type, not {model.name}."
        )
    p = model.kind.firing_form(model.standard_form(cells._cells.parameters))
    rates, signed = np.zeros((2, cells.size))
    for receptor, sign in SIGNS.items():
        if (at := sign * currents > 0).any():
            demand = np.abs(currents / drives.charge_per_weight(model.receptor(receptor), p))[at]
            strongest = max((sign * weights).max(), 0.0)
            magnitudes = drives.steady_weights(demand, strongest, top_code)
            rates[at] = 1000 * demand / magnitudes  # Hz
            signed[at] = sign * magnitudes
    celltype = SpikeSourceGamma(**drives.regular_sources(rates))
    sources = Population(cells.size, celltype, label=f"{cells.label} bias")
    label = str(sources.label)
    return sources, connect_signed(sources, cells, np.diag(signed), delay=None, label=label)


@atomic
def dense_layer(
    inputs: AnyGroup,
    weights: ArrayLike,
    bias: ArrayLike | None = None,
    celltype: CellType | None = None,
    *,
    delay: float | None = None,
    label: str | None = None,
) -> Layer:
    """Make a population that `inputs` feed through a matrix of weights of both signs.

    weights   by input and neuron, in the cell type's unit; a zero takes no synapse
    bias      a steady current for each neuron, in nA. It is made of regular events, so that the
              neurons can share a chip, which they could not with an i_offset each
    celltype  by default IF_curr_exp()

    Returns the `cells`, their `projections`, and the `bias` sources if there are any. For example:

        inputs = sim.Population(2, sim.SpikeSourcePoisson(rate=50.0))
        layer = sim.dense_layer(inputs, [[0.5, -0.2], [-0.1, 0.4]], bias=[0.1, 0.3])
        layer.cells.record("spikes")
    """
    units: list[str] = []
    matrix = np.asarray(plain(weights, WEIGHT_UNITS, "weights", on_unit=units.append), float)
    if matrix.ndim != 2 or len(matrix) != inputs.size:
        raise errors.InvalidDimensionsError(
            f"The weights have the shape {matrix.shape}, and '{inputs.label}' has {inputs.size} "
            "cells. Give a row for each input and a column for each neuron; PyTorch's need .T."
        )
    size = matrix.shape[1]
    currents = np.asarray(plain(0.0 if bias is None else bias, "nA", "bias"), float)
    if currents.shape not in ((), (size,)):
        raise errors.InvalidDimensionsError(
            f"The bias has the shape {currents.shape}. Give one value, or one for each of the "
            f"{size} neurons."
        )
    if not (np.isfinite(matrix).all() and np.isfinite(currents).all()):
        raise errors.InvalidParameterValueError(
            "The layer's weights and bias must be finite. Use 0 where there is no connection."
        )
    cells = Population(size, IF_curr_exp() if celltype is None else celltype, label=label)
    for unit in set(units):
        require_weight_unit(f"Layer '{cells.label}'", cells, unit)
    if not set(SIGNS) <= set(cells.receptor_types):
        raise errors.InvalidModelError(
            f"Layer '{cells.label}' needs receptors named 'excitatory' and 'inhibitory', and has "
            f"{list(cells.receptor_types)}. Use a cell type such as IF_curr_exp."
        )
    projections = connect_signed(
        inputs, cells, matrix, delay=delay, label=f"{inputs.label} to {cells.label}"
    )
    if not currents.any():
        return Layer(cells, projections, bias=None)
    sources, more = add_bias(cells, np.broadcast_to(currents, size), matrix)
    return Layer(cells, projections + more, sources)
