"""What reaches each neuron of a graph, as a sum of delayed linear maps of spikes."""

from __future__ import annotations  # SciPy 1.10 has no sparray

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
Terms = dict[tuple[str, float], "sparse.sparray"]  # a matrix for each source and delay


@dataclass
class Signal:
    """What flows along an edge: delayed linear maps of spikes, plus a constant."""

    shape: Shape
    terms: Terms
    bias: Floats


def add_term(terms: Terms, key: tuple[str, float], matrix: sparse.sparray) -> None:
    """Add a matrix to the term for this source and delay."""
    terms[key] = terms[key] + matrix if key in terms else matrix


class FlatGraph:
    """A graph with its nested graphs unpacked, whose nodes are then named "outer.inner"."""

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
        self._shapes: dict[str, Shape] = {}

    def kind(self, name: str) -> str:
        """Return the name of a node's class, such as "LIF"."""
        return type(self.nodes[name]).__name__

    def _add(self, graph: Any, prefix: str) -> None:
        """Add a graph's nodes and edges, with this prefix to their names."""

        def port(name: str, kind: str) -> str:
            """Return the full name of an edge's end: for a nested graph, its Input or Output."""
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
        """Return the shape of an input or of a node of neurons."""
        node = self.nodes[name]
        if name in self.inputs:
            return tuple(np.atleast_1d(next(iter(node.input_type.values()))).astype(int).tolist())
        if math.prod(own := tuple(np.shape(node.r))) > 1:
            return own
        if name not in self._shapes:  # one value for all, so its input tells how many they are
            self._shapes[name] = self._fed_shape(name, {name}) or (1,)
        return self._shapes[name]

    def _fed_shape(self, name: str, passed: set[str]) -> Shape | None:
        """Return the shape of what feeds a node, by a way that avoids the `passed` nodes."""
        for feeder in self.feeders[name]:
            if feeder in passed:
                continue
            node, is_neuron = self.nodes[feeder], feeder in self.neurons
            if feeder in self.inputs or (is_neuron and math.prod(np.shape(node.r)) > 1):
                return self.shape(feeder)
            if shape := self._fed_shape(feeder, passed | {feeder}):
                return shape if is_neuron else checked_map(feeder, node, shape)[2]
        return None

    def arriving(self, name: str, size: int | None = None) -> Signal | None:
        """Return the sum of all that feeds a node, or None if nothing does."""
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
        """Return the signal that a node gives out."""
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
        """Return what a node without state makes of its input."""
        if (signal := self.arriving(name)) is None:
            raise refusal(name, "has no input. Connect it, or remove it.")
        node = self.nodes[name]
        matrix, bias, shape = checked_map(name, node, signal.shape)
        result = Signal(shape, {}, matrix @ signal.bias + bias)
        delays: Floats = np.zeros(bias.size)
        if self.kind(name) == "Delay":
            given = np.ravel(node.delay)
            if given.size not in (1, bias.size) or not (given >= 0).all():
                raise refusal(
                    name, f"needs a delay of 0 or more for each of its {bias.size} channels."
                )
            delays = spread(given, (bias.size,))
            if result.bias[delays > 0].any():
                raise refusal(name, "delays a bias, which is there from the start. Put it first.")
        for delay in np.unique(delays).tolist():
            chosen = sparse.diags((delays == delay).astype(float)) @ matrix
            for (source, before), term in signal.terms.items():
                add_term(result.terms, (source, before + delay), chosen @ term)
        return result
