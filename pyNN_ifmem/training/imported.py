"""Reads a model off a network's own populations and projections, and readies them for training."""

from typing import Any, NamedTuple

import numpy as np
from pyNN.connectors import FromListConnector

from .. import control, simulator
from .._core.undo import atomic
from .._util.arrays import Bools, Floats, Ints
from ..network import Cells, Connections
from ..projections import Projection
from ..standardmodels.synapses import StaticSynapse
from ..tools.layers import SIGNS
from ..tools.presenting import numbers_of
from .loop import Link, Loop
from .spike_model import Dynamics, SpikeModel

HEADROOM = 0.3  # of the way from reset to threshold
UNCUT = 0.99  # the share of the weights that lie within the full scale
SCALING = ("cm", "tau_m", "tau_syn_E", "v_reset", "v_thresh")  # these give a weight its effect
OPPOSITE = {"excitatory": "inhibitory", "inhibitory": "excitatory"}


def require_trainable(cells: Cells) -> None:
    """Raise TypeError unless these are neurons that the model describes."""
    has_currents = cells.model.name.endswith(("_curr_exp", "_curr_delta"))
    if not (has_currents and "tau_m" in cells.parameters):
        raise TypeError(
            f"finetune() cannot train '{cells.label}', which is of the type {cells.model.name}. "
            "Use IF_curr_exp or IF_curr_delta."
        )
    if not np.isfinite(cells.parameters["v_thresh"]).all():
        raise TypeError(
            f"'{cells.label}' has no threshold, and finetune() sees nothing but spikes. Use "
            "spiking neurons there, such as NIR's LIF."
        )


def swing(cells: Cells) -> Floats:
    """Return the mV from reset to threshold."""
    return np.asarray(cells.parameters["v_thresh"] - cells.parameters["v_reset"])


def synapse_of(cells: Cells, step: float) -> tuple[Floats, Floats]:
    """Return each cell's synaptic decay in a step, and its weight for a model's weight of 1."""
    p = cells.parameters
    if "tau_syn_E" not in p:
        return np.zeros(cells.size), swing(cells)
    decay = np.exp(-step / p["tau_syn_E"])
    return decay, swing(cells) * p["cm"] / (p["tau_syn_E"] * (1 - decay))  # the same charge


def dynamics_of(cells: Cells, step: float) -> Dynamics:
    """Return the model's constants for a population as it is placed now."""
    p, state = cells.parameters, simulator.state
    leak = -np.expm1(-step / p["tau_m"])
    settled = p["v_rest"] + p["i_offset"] * p["tau_m"] / p["cm"]
    rail = np.full(cells.size, -np.inf)
    if state.options.fidelity.circuits:
        room = state.mapper.configuration().loads[cells].room
        rail = np.minimum(p["v_rest"], p["v_reset"]) - room
    return Dynamics(
        synapse_decay=synapse_of(cells, step)[0],
        membrane_decay=1 - leak,
        deafness=np.minimum(p["tau_refrac"] / step, 1.0),
        floor=(rail - p["v_reset"]) / swing(cells),
        bias=leak * (settled - p["v_reset"]) / swing(cells),
    )


def ends(data: Connections) -> tuple[Ints, Ints]:
    """Return the numbers of the two cells of each connection."""
    return data.pre_cells[data.pre], data.post_cells[data.post]


def spare_synapses() -> dict[str, Ints]:
    """Return how many more synapses of each sign every cell can have without taking more rows."""
    network, chip = simulator.state.network, simulator.state.options.chip
    used = {receptor: np.zeros(network.n_cells, np.int64) for receptor in SIGNS}
    for data in network.projections:
        receptor = "inhibitory" if data.inhibitory else "excitatory"
        used[receptor] += np.bincount(ends(data)[1], minlength=network.n_cells)
    rows = np.max([used[r] / max(chip.inputs_per_row(r), 1) for r in SIGNS], axis=0)
    mergings = np.sort(chip.mergings)
    merging = mergings[np.searchsorted(mergings, rows).clip(max=mergings.size - 1)]
    return {r: merging * chip.inputs_per_row(r) - used[r] for r in SIGNS}


def opposite_projections(projections: list[Projection]) -> list[Projection]:
    """Make silent synapses of the other sign while there is room, the weakest weights' first."""

    def keys(data: Connections) -> list[tuple[int, int, int]]:
        pre, post = ends(data)
        return list(zip(pre.tolist(), post.tolist(), data.delay.tolist(), strict=True))

    spare = spare_synapses()
    taken = {(p.receptor_type, key) for p in projections for key in keys(p._data)}
    candidates = sorted(
        (abs(p._data.weight[i]), k, i, key[1])
        for k, p in enumerate(projections)
        for i, key in enumerate(keys(p._data))
        if (OPPOSITE[p.receptor_type], key) not in taken
    )
    chosen: list[Bools] = [np.zeros(len(p), bool) for p in projections]
    for _, k, i, cell in candidates:
        left = spare[OPPOSITE[projections[k].receptor_type]]
        if left[cell] > 0:
            left[cell] -= 1
            chosen[k][i] = True
    made = []
    for p, at in zip(projections, chosen, strict=True):
        if not at.any():
            continue
        data, receptor = p._data, OPPOSITE[p.receptor_type]
        rows = np.column_stack([data.pre, data.post, simulator.state.grid.ms(data.delay)])[at]
        opposite = Projection(
            p.pre,
            p.post,
            FromListConnector(rows, ["delay"]),
            synapse_type=StaticSynapse(weight=0.0),
            receptor_type=receptor,
            label=f"{p.label}, turned {receptor}",
        )
        made.append(opposite)
    return made


def fix_scales(projections: list[Projection]) -> None:
    """Give projections onto like neurons one full scale, so that training moves no bias."""
    alike: dict[tuple, list[Projection]] = {}
    for p in projections:
        cells = p._data.targets[0][0]
        values = [f"{np.median(x):.3g}" for name, x in cells.parameters.items() if name in SCALING]
        alike.setdefault(tuple(values), []).append(p)
    for group in alike.values():
        magnitudes = abs(np.concatenate([p._data.weight for p in group]))
        if not magnitudes.any():
            raise ValueError(
                f"All weights of '{group[0].label}' are 0, which gives training no scale. Start "
                "from trained or random weights."
            )
        given = [p._data.full_scale for p in group if p._data.full_scale]
        full_scale = max(given or [float(np.quantile(magnitudes[magnitudes > 0], UNCUT))])
        for p in group:
            p.set(weight=p._data.weight.clip(-full_scale, full_scale))
            simulator.state.network.change(p._data, full_scale=full_scale)


class Incoming(NamedTuple):
    """The connections of one projection that end on the model's neurons."""

    data: Connections
    projection: Projection | None  # None if it is not trained, as that of a bias is not
    at: Bools
    keys: Ints  # for each, what tells the model's rows apart: source, delay, whether it is trained


def incoming(neurons: Ints, trained: list[Projection]) -> list[Incoming]:
    """Return all connections of the simulation that end on these neurons."""
    projections = {p._data: p for p in trained}
    found = []
    for data in simulator.state.network.projections:
        pre, post = ends(data)
        at = np.isin(post, neurons)
        keys = np.column_stack([pre, data.delay, np.full(data.size, data in projections)])
        found.append(Incoming(data, projections.get(data), at, keys=keys[at]))
    return found


def read_loop(
    network: Any, populations: list[Cells], trained: list[Projection], *, step: float, gap: float
) -> Loop:
    """Return the model of these populations, linked to the projections that are trained."""
    state, played = simulator.state, numbers_of(network.input)
    neurons = np.concatenate([cells.first + np.arange(cells.size) for cells in populations])
    units = np.concatenate([synapse_of(cells, step)[1] for cells in populations])
    parts = incoming(neurons, trained)
    keys, row_of = np.unique(np.vstack([x.keys for x in parts]), axis=0, return_inverse=True)
    further = np.setdiff1d(keys[:, 0], np.append(played, neurons))
    order, n_inputs = np.concatenate([played, further, neurons]), played.size + further.size
    place = np.zeros(state.network.n_cells, np.int64)
    place[order] = np.arange(order.size)
    weights, lowest, highest = np.zeros((3, len(keys), neurons.size))
    links = []
    edges = np.cumsum([len(x.keys) for x in parts])[:-1]
    for (data, projection, at, _), rows in zip(parts, np.split(row_of.ravel(), edges), strict=True):
        columns = place[ends(data)[1][at]] - n_inputs
        np.add.at(weights, (rows, columns), data.sign * data.magnitudes()[at] / units[columns])
        if projection is not None and data.full_scale:
            bounds = lowest if data.inhibitory else highest
            bounds[rows, columns] = SIGNS[data.receptor] * data.full_scale / units[columns]
            links.append(
                Link(projection, rows, columns, unit=units[columns], full_scale=data.full_scale)
            )
    is_fixed = keys[:, 2] == 0
    lowest[is_fixed] = highest[is_fixed] = weights[is_fixed]
    each = [dynamics_of(cells, step) for cells in populations]
    model = SpikeModel(
        weights,
        lowest=lowest,
        highest=highest,
        sources=place[keys[:, 0]],
        lags=(state.grid.ms(keys[:, 1]) / step + 0.5).astype(np.int64),
        n_inputs=n_inputs,
        outputs=place[numbers_of(network.output)] - n_inputs,
        dynamics=Dynamics(*map(np.concatenate, zip(*each, strict=True))),
        depth=len(populations),
    )
    return Loop(model, network.input, order[played.size :], links=links, step=step, gap=gap)


@atomic
def prepare_loop(network: Any, *, step: float, gap: float) -> Loop:
    """Ready a network for training, and return its loop. If that fails, nothing changes."""
    state = simulator.state
    own = {p._data: p for p in network.projections if p._data.model.kind.is_static and len(p)}
    trained = [own[data] for data in state.network.projections if data in own]
    if not trained:
        raise ValueError("The network has no static weight to train. Give the graph a Linear node.")
    numbers = np.concatenate([numbers_of(network.output), *(p._data.post_cells for p in trained)])
    populations = [cells for cells, _ in state.network.by_population(numbers)]
    for cells in populations:
        require_trainable(cells)
    added = opposite_projections(trained)
    fix_scales(trained + added)
    if state.options.fidelity.headroom is None:
        state.network.limit_headroom(HEADROOM * max(swing(cells).max() for cells in populations))
    control.placement()  # raises if it does not fit
    loop = read_loop(network, populations, trained + added, step=step, gap=gap)
    for cells in populations:
        state.warn.waive((cells, "floor"))  # training allows for the rail
    network.add(*added)
    return loop
