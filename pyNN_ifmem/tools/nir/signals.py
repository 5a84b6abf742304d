"""What reaches each neuron of a graph, as a sum of delayed linear maps of spikes."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._util.arrays import Floats
from .conventions import refusal
from .linear import KINDS, Shape, checked_map, spread

SPIKING = ("LIF", "CubaLIF", "IF")
INTEGRATORS = ("LI", "CubaLI", "I")


@dataclass
class Signal:
    shape: Shape
    terms: dict[tuple[str, float], Any]  # a matrix for each source and delay
    bias: Floats


def add_term(terms: dict[tuple[str, float], Any], key: tuple[str, float], matrix: Any) -> None:
    terms[key] = terms[key] + matrix if key in terms else matrix


class FlatGraph:
    """The nodes of nested graphs are named "outer.inner"."""

    def __init__(self, graph: Any):
        self.nodes: dict[str, Any] = {}
        self.feeders: dict[str, list[str]] = defaultdict(list)
        self._add(graph, "")
        self.inputs, self.outputs = (
            [name for name, node in graph.nodes.items() if type(node).__name__ == kind]
            for kind in ("Input", "Output")
        )
        self.neurons = [name for name in self.nodes if self.kind(name) in SPIKING + INTEGRATORS]
        for name in self.nodes:
            if self.kind(name) not in (*KINDS, *SPIKING, *INTEGRATORS):
                raise refusal(
                    name,
                    f"is a {self.kind(name)}, which the chip has nothing for. Use a neuron that "
                    f"resets, such as {', '.join(SPIKING)}.",
                )
        self._signals: dict[str, Signal | None] = {}

    def kind(self, name: str) -> str:
        return type(self.nodes[name]).__name__

    def _add(self, graph: Any, prefix: str) -> None:
        def port(name: str, kind: str) -> str:
            if hasattr(inner := graph.nodes.get(name), "edges"):
                ports = [k for k, node in inner.nodes.items() if type(node).__name__ == kind]
                if len(ports) != 1:
                    raise refusal(prefix + name, f"has {len(ports)} {kind}s. Name one in the edge.")
                name = f"{name}.{ports[0]}"
            if prefix + name not in self.nodes:
                raise refusal(prefix + name, "is in an edge, and not in the graph. Mend the edge.")
            return prefix + name

        for name, node in graph.nodes.items():
            if hasattr(node, "edges"):
                self._add(node, f"{prefix}{name}.")
            else:
                self.nodes[prefix + name] = node
        for source, target in graph.edges:
            self.feeders[port(target, "Input")].append(port(source, "Output"))

    def shape(self, name: str) -> Shape:
        """Of an input or a neuron."""
        node = self.nodes[name]
        if name in self.inputs:
            return tuple(np.atleast_1d(next(iter(node.input_type.values()))).astype(int).tolist())
        return np.shape(node.r) or (1,)

    def arriving(self, name: str, size: int | None = None) -> Signal | None:
        """The sum of all that feeds a node."""
        parts = [part for feeder in self.feeders[name] if (part := self.leaving(feeder))]
        if not parts:
            return None
        sizes = {part.bias.size for part in parts} | ({size} if size else set())
        if len(sizes) > 1:
            raise refusal(
                name, f"and its inputs have different sizes, {sorted(sizes)}. Mend the graph."
            )
        total = Signal(parts[0].shape, {}, np.sum([part.bias for part in parts], axis=0))
        for part in parts:
            for key, matrix in part.terms.items():
                add_term(total.terms, key, matrix)
        return total

    def leaving(self, name: str) -> Signal:
        if name in self.inputs or name in self.neurons:
            size = math.prod(shape := self.shape(name))
            return Signal(shape, {(name, 0.0): sparse.identity(size, format="csr")}, np.zeros(size))
        if name not in self._signals:
            self._signals[name] = None
            self._signals[name] = self._through(name)
        if (signal := self._signals[name]) is None:
            raise refusal(name, "lies on a loop that has no neuron. Put one in, or open the loop.")
        return signal

    def _through(self, name: str) -> Signal:
        if (signal := self.arriving(name)) is None:
            raise refusal(name, "has no input. Connect it, or remove it.")
        matrix, bias, shape = checked_map(name, node := self.nodes[name], signal.shape)
        result = Signal(shape, {}, matrix @ signal.bias + bias)
        delays: Floats = np.zeros(bias.size)
        if self.kind(name) == "Delay":
            is_whole = np.size(node.delay) in (1, bias.size)
            if (
                not is_whole
                or not ((delays := spread(np.ravel(node.delay), (bias.size,))) >= 0).all()
            ):
                raise refusal(
                    name, f"needs a delay of 0 or more for each of its {bias.size} channels."
                )
            if result.bias[delays > 0].any():
                raise refusal(name, "delays a bias, which is there from the start. Put it first.")
        for delay in np.unique(delays).tolist():
            chosen = sparse.diags((delays == delay).astype(float)) @ matrix
            for (source, before), term in signal.terms.items():
                add_term(result.terms, (source, before + delay), chosen @ term)
        return result
