"""A NIR graph as populations and projections. A voltage of 1 is 1 mV, and r I is in nA."""

import math
from os import PathLike, fspath
from typing import Any

import numpy as np
from scipy import sparse

from ... import simulator
from ..._core.undo import atomic
from ..._util.arrays import Floats
from ...exceptions import FileFormatError
from ...populations import Population
from ...populations.assembly import Assembly
from ...populations.network import Network
from ...standardmodels.cells import IF_curr_delta, IF_curr_exp, SpikeSourceArray
from ..layers import connect_signed
from .conventions import NO_LEAK, STRICTLY, TimeBase, nir_package, refusal
from .linear import spread
from .signals import INTEGRATORS, FlatGraph, Signal


class GraphNetwork(Network):
    """The network of a NIR graph. `inputs` and `outputs` hold its ends by their nodes' names."""

    inputs: dict[str, Population]
    outputs: dict[str, Population]

    @staticmethod
    def _joined(ends: dict[str, Population], what: str) -> Population | Assembly:
        """Return the one population among the ends, or an assembly of them."""
        if not ends:
            raise AttributeError(f"The graph has no {what} node. Use get_component(name).")
        distinct = list({id(cells): cells for cells in ends.values()}.values())
        return distinct[0] if len(distinct) == 1 else Assembly(*distinct)

    @property
    def input(self) -> Population | Assembly:
        """Spike sources, whose spike_times are yours to set; an assembly if there are several."""
        return self._joined(self.inputs, "Input")

    @property
    def output(self) -> Population | Assembly:
        """The neurons that feed the graph's Output; an assembly if there are several."""
        return self._joined(self.outputs, "Output")


def read_graph(path: str | PathLike[str]) -> Any:
    nir = nir_package()
    open(path, "rb").close()  # a missing file is no damaged one
    try:
        return nir.read(fspath(path), type_check=False)  # shapes are checked here, by the node
    except Exception as error:
        raise FileFormatError(
            f"{path} is no NIR file, or is damaged: {error!r}. Export it again."
        ) from None


def make_neurons(
    graph: FlatGraph, name: str, bias: Floats, time_base: TimeBase
) -> tuple[Population, Floats]:
    """Return a node's population, and each cell's weight for an input of 1."""
    node, kind, shape = graph.nodes[name], graph.kind(name), graph.shape(name)
    extras = node.metadata if isinstance(node.metadata, dict) else {}

    def value(field: str, default: float = 0.0, is_time: bool = False) -> Floats:
        """Return a field of the node or of its metadata, for each cell; a time in ms."""
        given = getattr(node, field, extras.get(field))
        try:
            values = spread(default if given is None else given, shape)
        except (ValueError, TypeError):
            raise refusal(
                name, f"has a {field} that does not suit its shape {shape}. Mend it."
            ) from None
        if given is not None and not (
            np.isfinite(values).all() and (not is_time or (values > 0).all())
        ):
            wanted = "positive, finite" if is_time else "finite"
            raise refusal(name, f"has a {field} of {values.min():g}. Give it a {wanted} one.")
        return values * time_base.ms if is_time and given is not None else values

    r, v_leak = value("r"), value("v_leak")
    tau: Floats
    cm: Floats
    if kind in ("IF", "I"):  # v' = r I
        tau = np.full(r.size, NO_LEAK)
        cm = np.ones(r.size)
        current = r / time_base.ms
        unit_weight = current * time_base.area
    else:  # tau v' = v_leak - v + r I, with a resistance of 1 MOhm
        tau = cm = value("tau_mem" if kind.startswith("Cuba") else "tau", is_time=True)
        current = r * value("w_in", 1.0)
        unit_weight = r * time_base.jump(tau)
    threshold, reset = value("v_threshold", np.inf), value("v_reset")
    if (threshold <= reset).any():
        raise refusal(name, "has a threshold that is not above its reset. Raise v_threshold.")
    parameters = dict(
        cm=cm, tau_m=tau, v_rest=v_leak, v_reset=v_leak if kind in INTEGRATORS else reset,
        v_thresh=threshold + STRICTLY * (threshold - reset), i_offset=current * bias,
        tau_refrac=value("tau_refrac") * time_base.ms,
    )  # fmt: skip
    initial = {"v": value("v_initial") if "v_initial" in extras else v_leak}
    if not kind.startswith("Cuba"):
        celltype = IF_curr_delta(**parameters)
        return Population(r.size, celltype, initial_values=initial, label=name), unit_weight
    tau_syn = value("tau_syn", is_time=True)
    initial["isyn_exc"] = value("i_initial") - current * bias  # the bias rises with the synapse
    celltype = IF_curr_exp(**parameters, tau_syn_E=tau_syn, tau_syn_I=tau_syn)
    unit_weight = current * time_base.area / tau_syn
    return Population(r.size, celltype, initial_values=initial, label=name), unit_weight


def source_of_output(graph: FlatGraph, name: str) -> str:
    """Return the node that an Output shows unchanged; raise if there is none."""
    signal = graph.arriving(name)
    if signal and len(signal.terms) == 1 and not signal.bias.any():
        (((source, delay), matrix),) = signal.terms.items()
        is_square = matrix.shape[0] == matrix.shape[1]
        if (
            is_square
            and not delay
            and not (matrix - sparse.identity(matrix.shape[0])).count_nonzero()
        ):
            return source
    raise refusal(
        name,
        f"is fed by {', '.join(map(repr, graph.feeders[name])) or 'nothing'}, and a chip gives out "
        "nothing but its neurons. End the graph with one neuron node, such as an LI or a LIF.",
    )


def warn_of_time_base(
    name: str, cells: Population, weights: sparse.csr_array, time_base: TimeBase
) -> None:
    """Warn of the two usual mistakes, which change a result a thousandfold or more."""
    p, state = cells._cells.parameters, simulator.state
    if (p["tau_m"] < NO_LEAK).all() and not 0.01 < np.median(p["tau_m"]) < 900:
        state.warn(
            "time unit",
            f"The NIR node '{name}' has a time constant of {np.median(p['tau_m']):g} ms. Check "
            f"that the graph's times are in {time_base.time_unit}, or give another time_unit.",
            UserWarning,
        )
    elif not time_base.dt and weights.nnz:
        share = p["tau_syn_E"] / p["cm"] if "tau_syn_E" in p else 1.0
        kicks = abs(weights).max(axis=1).toarray().ravel() * share / (p["v_thresh"] - p["v_reset"])
        if np.median(kicks) > 30:
            state.warn(
                "dt",
                f"One spike takes the neurons of the NIR node '{name}' {np.median(kicks):.0f} "
                "times past threshold. If the graph was trained in steps, give that step as dt.",
                UserWarning,
            )


@atomic
def from_nir(graph: Any, time_unit: str = "s", dt: float | None = None) -> GraphNetwork:
    """Build a NIR graph, or the one in a file, in the present simulation.

    time_unit  of the graph's times: "s", "ms" or "us"
    dt         the step with which it was trained, in that unit. A spike is then a pulse of height 1
               and that width, as in snnTorch and Norse. Without it, a spike is a Dirac pulse.

    Returns a Network with `input` and `output`. Each population has the name of its node.
    """
    time_base = TimeBase(time_unit, dt)
    state = simulator.state
    graph = read_graph(graph) if isinstance(graph, str | PathLike) else graph
    if not hasattr(graph, "edges"):
        raise TypeError(
            f"from_nir() takes a NIRGraph or a file's name, not a {type(graph).__name__}."
        )
    flat = FlatGraph(graph)
    ends = {name: source_of_output(flat, name) for name in flat.outputs}
    sizes = {name: math.prod(flat.shape(name)) for name in flat.inputs + flat.neurons}
    cells = {name: Population(sizes[name], SpikeSourceArray(), label=name) for name in flat.inputs}
    signals, unit_weights, projections = {}, {}, []
    for name in flat.neurons:
        signals[name] = flat.arriving(name, sizes[name]) or Signal((), {}, np.zeros(sizes[name]))
        cells[name], unit_weights[name] = make_neurons(
            flat, name, signals[name].bias, time_base=time_base
        )
    for name, signal in signals.items():
        for (source, delay), matrix in signal.terms.items():
            if flat.kind(source) in INTEGRATORS:
                raise refusal(
                    source,
                    f"passes a voltage to '{name}', and only spikes travel between a chip's "
                    "neurons. Use a spiking neuron there, or a CubaLIF for the two.",
                )
            weights = sparse.csr_array(sparse.diags(unit_weights[name]) @ matrix)
            warn_of_time_base(name, cells[name], weights, time_base=time_base)
            waits = max(delay * time_base.ms, state.default_delay)
            label = f"{source} to {name}"
            if delay:
                label += f" after {waits:g} ms"
            projections += connect_signed(
                cells[source], cells[name], weights.T, delay=waits, label=label
            )
    network = GraphNetwork(*cells.values(), *projections)
    network.inputs = {name: cells[name] for name in flat.inputs}
    network.outputs = {name: cells[source] for name, source in ends.items()}
    return network
