"""Bias classes: the neurons of one class can share a chip, because its biases are common."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from .._util.arrays import Ints, label_rows
from ..chips import Chip
from ..network import CellModel, Cells, Network
from ..network.dynamics import Parameters
from ..network.models.neurons import StandardNeuron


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


def bias_keys(chip: Chip, cells: Cells, examples: Ints, used: set[str]) -> list[Hashable]:
    """For these cells, all that they ask of a chip's biases. Only `used` receptors count."""
    model, kind = cells.model, cells.model.kind
    p: Parameters = {name: values[examples] for name, values in cells.parameters.items()}
    p = kind.standard_form(p) if isinstance(kind, StandardNeuron) else p
    with np.errstate(all="ignore"):
        tuning = chip.laws.tune(model, p, chip.laws.generate, np.zeros(1))
    idle = [r.name for r in model.receptors if r.name not in used]
    ignored = {f"I_{bias}_{name}" for name in idle for bias in ("tau", "rev")} | tuning.idle
    names = sorted(tuning.realised.keys() - ignored)
    columns = [tuning.realised[name] for name in names]
    for name in names:  # one that is out of range here may be in range with more room for v
        asked = tuning.requested[name]
        columns.append(np.where(np.isclose(tuning.realised[name], asked, 0.02, 0.0), 0.0, asked))
    # The gains follow from the weights, which are in the model's units; so does the room for v.
    scales = [x for r, x in zip(model.receptors, tuning.jumps, strict=True) if r.name in used]
    scales.append(getattr(tuning.frame, "slope", 1.0))
    columns += [np.rint(np.log(np.clip(x, 1e-300, None)) * 1e3) for x in scales]
    shapes = tuple((r.name, r.shape, bool(r.reversal)) for r in model.receptors)
    rows = np.column_stack([np.broadcast_to(x, examples.size) for x in columns])
    return [(kind, shapes, tuple(names), row.tobytes()) for row in rows]


def classify(chip: Chip, network: Network) -> tuple[list[BiasClass], Ints]:
    """The classes in order of first appearance, and each cell's class (-1 for sources)."""
    classes: list[BiasClass] = []
    number_of: dict[Hashable, int] = {}
    used = {c.receptor for c in network.projections if c.size}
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
        numbers, keys = np.empty(first.size, np.int64), bias_keys(chip, cells, first, used)
        for label in np.argsort(first).tolist():
            own = currents[mixture_of[first[label]]]
            numbers[label] = number_of.setdefault((keys[label], own), len(classes))
            if numbers[label] == len(classes):
                parameters = tuple(zip(cells.parameters, values[label], strict=True))
                classes.append(BiasClass(cells.model, parameters, own))
        class_of[cells.span] = numbers[labels]
    return classes, class_of
