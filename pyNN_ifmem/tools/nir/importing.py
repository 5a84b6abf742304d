"""A NIR graph as populations and projections."""

import math
from dataclasses import replace
from os import PathLike, fspath
from typing import Any

import numpy as np
from scipy import sparse

from ... import simulator
from ..._core.undo import atomic
from ...exceptions import FileFormatError, require_choice
from ...populations import Population
from ...populations.assembly import Assembly
from ...populations.network import Network
from ...projections import Projection
from ...standardmodels.cells import SpikeSourceArray
from ..layers import connect_signed
from .clocks import Clocks
from .conventions import TimeBase, nir_package, refusal
from .frameworks import Framework, framework_named
from .neurons import continuous_neurons, make_population, stepped_neurons
from .nodes import NeuronNode
from .signals import INTEGRATORS, FlatGraph, Signal, Terms
from .suspicions import warn_of_exporter, warn_of_silence, warn_of_time_base


class GraphNetwork(Network):
    """The network of a NIR graph. `inputs` and `outputs` hold its ends by their nodes' names."""

    inputs: dict[str, Population]
    outputs: dict[str, Population]
    step: float | None  # the ms that one dt takes, if the graph has steps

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


def chosen_framework(
    source: str | None, time_unit: str, *, reset: str | None, reset_delay: bool | None
) -> Framework | None:
    """Return the framework's conventions, with the user's choices in place of its defaults."""
    if reset is not None:
        require_choice("reset", reset, ("zero", "subtract"))
    if source is None:
        if reset == "subtract" or reset_delay:
            raise ValueError("NIR's own neurons are reset at once to v_reset. Give a source too.")
        return None
    framework = framework_named("source", source, time_unit)
    if reset_delay and not framework.reset_delay:
        raise ValueError(f"{framework.name} has no delayed reset. Leave reset_delay out.")
    if reset_delay is not None:
        framework = replace(framework, reset_delay=bool(reset_delay))
    return replace(framework, reset=reset or framework.reset)


def arriving_signals(graph: FlatGraph) -> dict[str, Signal]:
    """Return what reaches each node of neurons; raise if that is more than spikes and a bias."""
    signals = {}
    for name in graph.neurons:
        size = math.prod(graph.shape(name))
        signals[name] = graph.arriving(name, size) or Signal((), {}, np.zeros(size))
        for source, _ in signals[name].terms:
            if graph.kind(source) in INTEGRATORS:
                raise refusal(
                    source,
                    f"passes a voltage to '{name}', and only spikes travel between a chip's "
                    "neurons. Use a spiking neuron there, or a CubaLIF for the two.",
                )
    return signals


def connect_layers(
    cells: dict[str, Population], weights: dict[str, Terms], time_base: TimeBase, *,
    clocks: Clocks | None,
) -> list[Projection]:  # fmt: skip
    """Make the projections, from the weights onto each node by their source and delay."""
    projections = []
    for name, terms in weights.items():
        for (source, delay), matrix in terms.items():
            if clocks:
                waits = clocks.delay(source, name) + delay * time_base.ms
            else:
                waits = max(delay * time_base.ms, simulator.state.default_delay)
            label = f"{source} to {name}"
            if delay:
                label += f" after {waits:g} ms"
            projections += connect_signed(
                cells[source], cells[name], matrix.T, delay=waits, label=label
            )
    return projections


@atomic
def from_nir(
    graph: Any, time_unit: str = "s", dt: float | None = None, *, source: str | None = None,
    reset: str | None = None, reset_delay: bool | None = None, step: float | None = None,
) -> GraphNetwork:  # fmt: skip
    """Build a NIR graph, or the one in a file, in the present simulation.

    time_unit    of the graph's times: "s", "ms" or "us"
    dt           the step with which it was trained, in that unit. A spike is then a pulse of height
                 1 and that width. Without dt and source, a spike is a Dirac pulse.
    source       "snntorch", "norse", "sinabs" or "rockpool": the framework whose steps the neurons
                 follow, in place of NIR's equations. dt, reset and reset_delay default to its own.
    reset        "zero" or "subtract"
    reset_delay  snnTorch's argument of that name
    step         the ms that one dt takes here, to run the graph at the speed of a sensor

    Returns a Network with `input` and `output`. Each population has the name of its node.
    """
    framework = chosen_framework(source, time_unit, reset=reset, reset_delay=reset_delay)
    time_base = TimeBase(time_unit, framework.dt if framework and dt is None else dt, step)
    graph = read_graph(graph) if isinstance(graph, str | PathLike) else graph
    if not hasattr(graph, "edges"):
        raise TypeError(
            f"from_nir() takes a NIRGraph or a file's name, not a {type(graph).__name__}."
        )
    flat = FlatGraph(graph)
    ends = {name: source_of_output(flat, name) for name in flat.outputs}
    signals = arriving_signals(flat)
    is_ours = isinstance(graph.metadata, dict) and "time_unit" in graph.metadata
    clocks = None
    if framework:
        several = framework.multiple_spikes
        clocks = Clocks(flat.inputs, signals, time_base.area, multiple_spikes=several)
    cells = {
        name: Population(math.prod(flat.shape(name)), SpikeSourceArray(), label=name)
        for name in flat.inputs
    }
    weights: dict[str, Terms] = {}
    for name, signal in signals.items():
        node = NeuronNode(flat, name)
        if framework and clocks:
            neurons = stepped_neurons(
                node, signal.bias, time_base, framework=framework,
                first_tick=clocks.first_tick(name), is_recurrent=(name, 0.0) in signal.terms,
            )  # fmt: skip
        else:
            neurons = continuous_neurons(node, signal.bias, time_base)
        cells[name] = make_population(node, neurons)
        scale = sparse.diags(neurons.unit_weight)
        weights[name] = {key: sparse.csr_array(scale @ term) for key, term in signal.terms.items()}
        if not framework:
            for matrix in weights[name].values():
                warn_of_time_base(cells[name], matrix, time_base)
            if not is_ours:
                warn_of_exporter(node, time_base)
            interval = time_base.area if time_base.dt else simulator.state.dt
            warn_of_silence(cells[name], list(weights[name].values()), interval)
    projections = connect_layers(cells, weights, time_base, clocks=clocks)
    network = GraphNetwork(*cells.values(), *projections)
    network.inputs = {name: cells[name] for name in flat.inputs}
    network.outputs = {name: cells[feeder] for name, feeder in ends.items()}
    network.step = time_base.area if time_base.dt else None
    if network.step and (framework or step):  # for present(), which sees only the input
        for population in network.inputs.values():
            population.annotate(step=network.step)
    return network
