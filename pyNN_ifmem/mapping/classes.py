"""Bias classes: the neurons of one class can share a chip, because its biases are common."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from .._util.arrays import Ints, label_rows
from ..network import CellModel, Cells, Network


@dataclass(frozen=True)
class BiasClass:
    model: CellModel
    parameters: tuple[tuple[str, float], ...]
    currents: tuple[int, ...]  # the waveforms injected

    def differences(self, other: "BiasClass") -> list[str]:
        """What sets this class apart from the other, in the user's terms."""
        if self.model.name != other.model.name:
            return [f"the cell type differs ({self.model.name}, not {other.model.name})"]
        if self.model != other.model:
            return ["the neuron or its receptors differ"]
        found = [
            f"{name} differs ({own:.10g}, not {theirs:.10g})"
            for (name, own), (_, theirs) in zip(self.parameters, other.parameters, strict=True)
            if own != theirs
        ]
        return found + ["the injected current differs"] * (self.currents != other.currents)


def injected_waveforms(network: Network) -> dict[Cells, dict[int, list[int]]]:
    """For each neuron that gets a current, the numbers of its waveforms."""
    numbers: dict[Hashable, int] = {}
    result: dict[Cells, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for current in network.currents:
        waveform = current.waveform()
        for cells, indices in current.targets:
            for index in indices.tolist():
                key = (waveform, cells, index) if current.kind.is_independent else waveform
                result[cells][index].append(numbers.setdefault(key, len(numbers)))
    return result


def classify(network: Network) -> tuple[list[BiasClass], Ints]:
    """The classes in order of first appearance, and each cell's class (-1 for sources)."""
    classes: dict[BiasClass, int] = {}
    class_of = np.full(network.n_cells, -1, np.int64)
    injected = injected_waveforms(network)
    for cells in network.neurons:
        mixtures: dict[tuple[int, ...], int] = {(): 0}
        mixture_of = np.zeros(cells.size, np.int64)
        for index, waveforms in injected[cells].items():
            mixture_of[index] = mixtures.setdefault(tuple(sorted(waveforms)), len(mixtures))
        currents = list(mixtures)
        labels, first = label_rows([*cells.parameters.values(), mixture_of], cells.size)
        values = np.stack([column[first] for column in cells.parameters.values()], 1).tolist()
        numbers = np.empty(first.size, np.int64)
        for label in np.argsort(first).tolist():
            parameters = tuple(zip(cells.parameters, values[label], strict=True))
            key = BiasClass(cells.model, parameters, currents[mixture_of[first[label]]])
            numbers[label] = classes.setdefault(key, len(classes))
        class_of[cells.span] = numbers[labels]
    return list(classes), class_of
