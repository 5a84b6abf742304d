"""A network as the graph that one framework's importer wants, in the steps of frameworks.py."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyNN.errors import InvalidModelError

from ... import simulator
from ..._util.arrays import Floats
from ...network import Cells
from ...network.models.stepped import Stepped, Subtracting
from ...network.propagators import second_order
from .conventions import nir_package
from .frameworks import FRAMEWORKS, SNNTORCH_DT

NOTABLE = 0.05  # a share of the way from reset to threshold
BRIEF = 1e-3  # what a step leaves of a current that stands for a delta synapse


@dataclass
class Layer:
    """A population in steps, with v scaled so that its reset is 0 and its threshold 1."""

    cells: Cells
    leak: Floats  # 1 - beta
    decay: Floats | None  # 1 - alpha, if there are currents
    gain: Floats  # what a weight of 1 adds to v in its first step
    drift: Floats  # what the bias adds to v in a step
    weights: dict[str, Floats] = field(default_factory=dict)  # times the gain, by their source
    threshold: float = 1.0


def warn_of(cells: Cells, target: str, difference: str) -> None:
    simulator.state.warn(
        (cells, target, difference),
        f"Population '{cells.label}' will fire differently in {FRAMEWORKS[target].name}, which "
        f"{difference}",
        UserWarning,
    )


def layer_of(cells: Cells, tau_syn: Floats | None, step: float, *, target: str) -> Layer:
    """Return a population's exact response over a step, and warn of what the target lacks."""
    p, kind = cells.parameters, cells.model.kind
    if not np.isfinite(p["v_thresh"]).all():
        raise InvalidModelError(
            f"Population '{cells.label}' has no threshold, and only spiking neurons are written "
            "for a target. Give it one, or leave target out."
        )
    swing = p["v_thresh"] - p["v_reset"]
    if p["tau_refrac"].max() > max(0.5 * step, 0.1):  # PyNN's default is as good as none
        warn_of(cells, target, "imports no refractory period. Use tau_refrac=0.")
    if (abs(cells.initial["v"] - p["v_reset"]) > NOTABLE * swing).any():
        warn_of(cells, target, "starts v from the reset. Initialise v to v_reset.")
    if isinstance(kind, Subtracting) and target in ("snntorch", "norse"):
        warn_of(cells, target, "imports no reset by subtraction. Set it there by hand.")
    leak = -np.expm1(-step / p["tau_m"])
    rest = p["v_rest"] + p["i_offset"] * p["tau_m"] / p["cm"]
    drift = leak * (rest - p["v_reset"]) / swing
    if tau_syn is None:
        return Layer(cells, leak, None, gain=1 / swing, drift=drift)
    gain = second_order(1 / p["tau_m"], 1 / tau_syn, step) / p["cm"] / swing
    return Layer(cells, leak, -np.expm1(-step / tau_syn), gain=gain, drift=drift)


def allow_for_subtraction(layer: Layer, target: str) -> None:
    """Lift v and the threshold by the mean overshoot, which a reset by subtraction keeps.

    For jumps w that is sum(w^2) / (2 sum(w)), the mean excess of a renewal process. A current
    reaches the threshold in small steps, and needs none.
    """
    if layer.decay is not None or isinstance(layer.cells.model.kind, Subtracting):
        return
    jumps = np.concatenate([matrix[matrix > 0] for matrix in layer.weights.values()])
    overshoot = float(np.sum(jumps**2) / (2 * jumps.sum())) if jumps.size else 0.0
    layer.threshold += overshoot
    layer.drift = layer.drift + overshoot * layer.leak
    if overshoot > NOTABLE:
        warn_of(
            layer.cells, target,
            f"resets by subtraction. A threshold {overshoot:.0%} higher makes up for that only on "
            "average. Use weaker weights, or IF_curr_exp.",
        )  # fmt: skip


def neuron_nodes(layer: Layer, target: str, dt: float) -> tuple[list[Any], Floats]:
    """Return the chain of nodes for a layer, and the input to it that adds 1 to v."""
    nir = nir_package()
    leak, decay, ones = layer.leak, layer.decay, np.ones(layer.leak.size)

    def node(kind: Any, **fields: Floats) -> Any:
        if kind is not nir.LI:
            fields["v_threshold"] = layer.threshold * ones
        return kind(v_leak=np.float32(0 * ones), **{k: np.float32(x) for k, x in fields.items()})

    def time(lost: Floats) -> Floats:
        """Return the steps in which an exponential decays that loses this share in each."""
        return -1 / np.log1p(-np.minimum(lost, 1 - 1e-9))

    if target == "sinabs":  # it has no CubaLIF, and gives an IF a floor
        cell = node(nir.LIF, tau=time(leak), r=1 / leak)
        return [cell] if decay is None else [node(nir.LI, tau=time(decay), r=ones), cell], ones
    if target == "rockpool":  # it fails on a LIF, and takes dt from r
        tau_syn = time((1 - BRIEF) * ones if decay is None else decay)
        cell = node(nir.CubaLIF, tau_mem=dt * time(leak), tau_syn=dt * tau_syn, r=time(leak) - 1)
        return [cell], (1 - BRIEF) / BRIEF * ones if decay is None else np.exp(1 / tau_syn)
    unit: Floats
    if target == "snntorch":
        dt, r, unit = SNNTORCH_DT, 1 / leak, ones
    else:  # Norse ignores a LIF's r
        r, unit = ones, 1 / leak
    if decay is None:
        return [node(nir.LIF, tau=dt / leak, r=r)], unit
    return [node(nir.CubaLIF, tau_mem=dt / leak, tau_syn=dt / decay, r=r, w_in=1 / decay)], unit


def target_graph(
    layers: Mapping[str, Layer], n_inputs: int, output: str, *, target: str, dt: float
) -> Any:
    """Return the graph of these layers, whose weights come from "input" and from each other."""
    nir = nir_package()
    nodes, edges = {"input": nir.Input(np.array([n_inputs]))}, []
    for name, layer in layers.items():
        size = layer.cells.size
        if target in ("sinabs", "rockpool"):
            allow_for_subtraction(layer, target)
        chain, unit = neuron_nodes(layer, target, dt)
        entry = f"{name}_currents" if len(chain) > 1 else name
        bias = unit * layer.drift * (1.0 if layer.decay is None else layer.decay)
        for source in sorted(layer.weights, key=lambda source: source == name):
            matrix = f"{source}_to_{name}"
            weights = np.float32(unit[:, None] * layer.weights[source])
            nodes[matrix] = nir.Affine(weights, np.float32(bias))
            bias = np.zeros(size)  # the first matrix carries it
            edges.append((source, matrix))
            if source == name and target == "snntorch":
                # Its importer rewires a loop of two nodes, and sends the input through the loop.
                nodes[f"{name}_loop"] = nir.Linear(np.eye(size, dtype=np.float32))
                edges.append((matrix, f"{name}_loop"))
                matrix = f"{name}_loop"
            edges.append((matrix, entry))
        nodes[entry], nodes[name] = chain[0], chain[-1]
        if entry != name:
            edges.append((entry, name))
    nodes["output"] = nir.Output(np.array([layers[output].cells.size]))
    edges.append((output, "output"))
    return nir.NIRGraph(nodes, edges, {"dt": dt, "target": target}, type_check=False)


def own_step(populations: list[Cells]) -> float | None:
    """Return the ms of a step of those neurons that have a clock, if any have one."""
    clocked = [cells for cells in populations if isinstance(cells.model.kind, Stepped)]
    return float(clocked[0].parameters["step"][0]) if clocked else None
