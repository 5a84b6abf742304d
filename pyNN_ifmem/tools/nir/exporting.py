"""The present network as a NIR graph, with the weights that the chips realise."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
from pyNN.errors import InvalidModelError

from ... import simulator
from ..._core.undo import atomic
from ..._util.arrays import Floats, Ints
from ..._util.memory import require_memory
from ...network import Cells, Connections, Network, drives
from ...network.models.neurons import Leaky
from ...network.models.sources import Gamma
from ...network.models.stepped import Stepped
from .conventions import NO_LEAK, STRICTLY, TimeBase, nir_package
from .frameworks import framework_named
from .targets import layer_of, own_step, target_graph, warn_of


def lacks(part: str, what: str, remedy: str) -> InvalidModelError:
    """Return the error for a part of the network that NIR cannot describe."""
    return InvalidModelError(f"{part} cannot be written as NIR, which has no {what}. {remedy}")


def synapse_time(network: Network, cells: Cells) -> Floats | None:
    """Return the one time constant of the receptors in use, or None if they make v jump."""
    owner, receptors = f"Population '{cells.label}'", cells.model.receptors
    shapes = {(r.shape, r.reversal) for r in receptors}
    kind = cells.model.kind
    is_leaky = kind.behaves_as(Leaky) or (isinstance(kind, Stepped) and kind.is_unchanged())
    if not is_leaky or shapes - {("delta", ""), ("exponential", "")}:
        raise lacks(owner, cells.model.name, "Use IF_curr_exp or IF_curr_delta.")
    if not receptors or receptors[0].jumps:
        return None
    used = {c.receptor for c in network.projections if c.size and cells in dict(c.targets)}
    times = [cells.parameters[r.tau] for r in receptors if r.name in used]
    if any((tau != times[0]).any() for tau in times):
        raise lacks(owner, "neuron with two synaptic time constants", "Make them equal.")
    return times[0] if times else cells.parameters[receptors[0].tau]


def neuron_node(
    cells: Cells, tau_syn: Floats | None, time_base: TimeBase
) -> tuple[Any, Floats, Floats]:
    """Return the node, and the input to it that a weight of 1 is, and that 1 nA is."""
    nir = nir_package()
    p, size = cells.parameters, cells.size
    if isinstance(cells.model.kind, Stepped):
        simulator.state.warn(
            (cells, "nir"),
            f"Population '{cells.label}' is written with NIR's own equations, which loses "
            f"{cells.model.kind.lost}. Give a target.",
            UserWarning,
        )
    resistance = p["tau_m"] / p["cm"]  # MOhm
    spiking = np.isfinite(p["v_thresh"])
    if spiking.any() != spiking.all():
        raise lacks(f"Population '{cells.label}'", "infinite threshold", "Split the population.")
    fields = {
        "metadata": {
            "tau_refrac": p["tau_refrac"] / time_base.ms,
            "v_initial": np.array(cells.initial["v"]),
        }
    }
    if spiking.all():
        threshold = (p["v_thresh"] + STRICTLY * p["v_reset"]) / (1 + STRICTLY)
        fields |= {"v_threshold": threshold, "v_reset": np.array(p["v_reset"])}  # type: ignore[dict-item]
    if tau_syn is None and (p["tau_m"] >= NO_LEAK).all():
        node = (nir.IF if spiking.all() else nir.I)(r=np.ones(size), **fields)
        return node, np.full(size, time_base.ms / time_base.area), time_base.ms / p["cm"]
    fields |= {"r": resistance, "v_leak": p["v_rest"] + resistance * p["i_offset"]}  # type: ignore[dict-item]
    if tau_syn is None:
        node = (nir.LIF if spiking.all() else nir.LI)(tau=p["tau_m"] / time_base.ms, **fields)
        return node, 1 / (resistance * time_base.jump(p["tau_m"])), np.ones(size)
    currents = [cells.initial.get(r.variable or "", 0.0) for r in cells.model.receptors]
    fields["metadata"]["i_initial"] = resistance * sum(currents)
    times = {"tau_mem": p["tau_m"] / time_base.ms, "tau_syn": tau_syn / time_base.ms}
    node = (nir.CubaLIF if spiking.all() else nir.CubaLI)(**times, w_in=np.ones(size), **fields)
    return node, tau_syn / time_base.area, np.ones(size)


def is_steady(cells: Cells) -> bool:
    """Return whether these sources stand for a bias, as those of dense_layer() and shrink() do."""
    p = cells.parameters
    return cells.model.kind.behaves_as(Gamma) and bool(
        ((p["alpha"] >= drives.REGULAR) & (p["start"] == 0) & (p["duration"] >= 1e10)).all()
    )


def realised(state: simulator.State, c: Connections) -> Floats:
    """Return the signed weights as the chips have them now."""
    if not (c.model.kind.is_static or c.model.is_plastic):
        raise lacks(f"Projection '{c.label}'", "synapse with a state", "Use static synapses.")
    magnitudes = state.device.written_weights(c)
    configuration = state.mapper.configuration()
    if configuration.is_coded(c):
        magnitudes = configuration.layout.scale(c).realise(magnitudes)
    return c.sign * magnitudes


def unique_names(populations: list[Cells]) -> dict[Cells, str]:
    """Return a node's name for each population.

    HDF5 takes a slash for a folder, and NIR a dot for a nested graph, so those are replaced.
    """
    names: dict[Cells, str] = {}
    for cells in populations:
        name = cells.label.replace("/", "_").replace(".", "_") or "cells"
        while name in names.values():
            name += "_"
        names[cells] = name
    return names


Entries = dict[tuple[Cells, Cells, int], list[tuple[Ints, Ints, Floats]]]


def gather_entries(state: simulator.State) -> Entries:
    """Return the targets, sources and weights, by the two populations and the delay."""
    network = state.network
    entries = defaultdict(list)
    for c in (c for c in network.projections if c.size):
        pre, post, weights = c.pre_cells[c.pre], c.post_cells[c.post], realised(state, c)
        for source, own in network.by_population(pre):
            for target, within in network.by_population(post[own]):
                for delay in np.unique(c.delay[own[within]]).tolist():
                    at = own[within][c.delay[own[within]] == delay]
                    entries[source, target, delay].append(
                        (post[at] - target.first, pre[at] - source.first, weights[at])
                    )
    return entries


def graph_for(target: str, state: simulator.State, time_base: TimeBase) -> Any:
    """Return the graph for a framework, which takes one Input and one Output, and no Delay."""
    network, step, entries = state.network, time_base.area, gather_entries(state)
    inputs = [c for c in network.populations if c.model.is_source and not is_steady(c)]
    starts = dict(zip(inputs, np.cumsum([0] + [c.size for c in inputs]).tolist(), strict=False))
    n_inputs = sum(cells.size for cells in inputs)
    # They become the names of PyTorch's modules.
    names = {
        cells: f"layer{k}_" + re.sub(r"\W", "_", cells.label, flags=re.ASCII)
        for k, cells in enumerate(network.neurons)
    }
    layers = {
        names[cells]: layer_of(cells, synapse_time(network, cells), step, target=target)
        for cells in network.neurons
    }
    for (pre, post, delay), parts in entries.items():
        layer = layers[names[post]]
        rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
        weights = weights * layer.gain[rows]
        if is_steady(pre):
            per_step = step * pre.parameters["beta"] / pre.parameters["alpha"] / 1000
            lasts = 1.0 if layer.decay is None else 1 / layer.decay[rows]  # steps
            np.add.at(layer.drift, rows, weights * lasts * per_step[columns])
            continue
        if state.grid.ms(delay) > 1.001 * max(step, state.default_delay):
            warn_of(post, target, "has no delays. Use the shortest delay.")
        shape = post.size, n_inputs if pre in starts else pre.size
        require_memory(8.0 * shape[0] * shape[1], f"NIR's matrix to {post.label}", "Use fewer.")
        matrix = layer.weights.setdefault(names.get(pre, "input"), np.zeros(shape))
        np.add.at(matrix, (rows, columns + starts.get(pre, 0)), weights)
    for name, layer in layers.items():
        if not layer.weights.keys() - {name}:  # only what the input reaches is run
            layer.weights["input"] = np.zeros((layer.cells.size, n_inputs))
    feeders = {pre for pre, post, _ in entries if pre is not post}
    ends = [cells for cells in network.neurons if cells not in feeders] or network.neurons[-1:]
    if len(ends) != 1 or not inputs:
        raise InvalidModelError(
            f"A graph for {target} needs spike sources, and one population that feeds no other. "
            f"The network has {n_inputs} sources, and ends in {[c.label for c in ends]}. Join or "
            "add populations, or leave target out."
        )
    assert time_base.dt
    return target_graph(layers, n_inputs, names[ends[0]], target=target, dt=time_base.dt)


@atomic
def to_nir(
    time_unit: str = "s", dt: float | None = None, *, target: str | None = None,
    step: float | None = None,
) -> Any:  # fmt: skip
    """Return the present network as a NIRGraph, with its weights as the chips have them now.

    `target` is "snntorch", "norse", "sinabs" or "rockpool", and gives the graph that this
    framework's importer needs. The other arguments are those of from_nir(); `step` defaults to
    that of an imported framework's neurons. Spike sources become Inputs, without their spikes.
    Without a target, each population that is recorded, or that feeds no other, gets an Output.
    """
    state = simulator.state
    network = state.network
    if target is not None:
        framework = framework_named("target", target, time_unit)
        dt = framework.dt if dt is None else dt
    if dt and step is None:
        step = own_step(network.neurons)
    time_base = TimeBase(time_unit, dt, step)
    if injected := [cells for current in network.currents for cells, _ in current.targets]:
        raise lacks(f"Population '{injected[0].label}'", "current source", "Use i_offset.")
    if target is not None:
        return graph_for(target, state, time_base)
    return plain_graph(state, time_base)


def plain_graph(state: simulator.State, time_base: TimeBase) -> Any:
    """Return the graph in NIR's own equations."""
    nir, network = nir_package(), state.network
    names = unique_names(network.populations)
    nodes, edges = {}, []
    unit_weights = {}
    biases: dict[Cells, Floats] = {}
    for cells in network.neurons:
        node, unit_weights[cells], per_na = neuron_node(
            cells, synapse_time(network, cells), time_base
        )
        nodes[names[cells]] = node
        if hasattr(node, "v_leak"):  # which holds i_offset already
            biases[cells] = np.zeros(cells.size)
        else:
            biases[cells] = per_na * cells.parameters["i_offset"]
    entries = gather_entries(state)
    fed = {}  # by population, the name of a matrix that feeds it
    for cells in network.populations:
        if cells.model.is_source and not is_steady(cells):
            nodes[names[cells]] = nir.Input(np.array([cells.size]))
    for (source, target, delay), parts in entries.items():
        rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
        weights = weights * unit_weights[target][rows]
        if is_steady(source):
            per_ms = source.parameters["beta"] / source.parameters["alpha"] / 1000
            np.add.at(biases[target], rows, weights * time_base.area * per_ms[columns])
            continue
        name = f"{names[source]} to {names[target]} after {delay} steps"
        require_memory(
            8.0 * source.size * target.size, f"NIR's matrix from {name}", "Use fewer cells."
        )
        matrix = np.zeros((target.size, source.size))
        np.add.at(matrix, (rows, columns), weights)
        nodes[name] = nir.Linear(matrix)
        fed[target] = name
        if delay == state.grid.step_at(state.default_delay):  # from_nir() gives an edge as much
            edges += [(names[source], name), (name, names[target])]
            continue
        nodes[f"{name}, delay"] = nir.Delay(
            np.full(source.size, state.grid.ms(delay) / time_base.ms)
        )
        edges += [
            (names[source], f"{name}, delay"),
            (f"{name}, delay", name),
            (name, names[target]),
        ]
    for cells, bias in biases.items():
        if bias.any() and cells not in fed:  # a bias needs a matrix to sit on
            fed[cells] = f"{names[cells]}, bias"
            nodes[fed[cells]] = nir.Linear(np.zeros((cells.size, cells.size)))
            edges += [(names[cells], fed[cells]), (fed[cells], names[cells])]
        if bias.any():
            nodes[fed[cells]] = nir.Affine(nodes[fed[cells]].weight, bias)
    feeders = {source for source, target, _ in entries if source is not target}
    tracers = state.recordings.tracers
    logged = state.recordings.logged()
    shown = [
        cells for cells in network.neurons
        if cells not in feeders or tracers[cells].watched or logged[cells.span].any()
    ]  # fmt: skip
    for cells in shown or network.neurons[-1:]:
        name = "output" if len(shown) < 2 and "output" not in nodes else f"output of {names[cells]}"
        nodes[name] = nir.Output(np.array([cells.size]))
        edges.append((names[cells], name))
    metadata = {"time_unit": time_base.time_unit} | ({"dt": time_base.dt} if time_base.dt else {})
    return nir.NIRGraph(nodes, edges, metadata, type_check=False)
