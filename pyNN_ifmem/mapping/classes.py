"""Bias classes: the neurons of one class can share a chip, because its biases are common."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from .._util.arrays import Array, Ints, label_rows
from .._util.seeds import Purpose, streams
from ..chips import Chip
from ..network import CellModel, Cells, Current, Network
from ..network.dynamics import Parameters
from ..network.parts import Fold
from .fitting.kinds import deciding_parameters, needs_fit


def contrast(own: float, theirs: float) -> str:
    """Return "x, not y", with enough digits to tell the two values apart."""
    digits = 4 if f"{own:.4g}" != f"{theirs:.4g}" else 10
    return f"{own:.{digits}g}, not {theirs:.{digits}g}"


@dataclass(frozen=True)
class BiasClass:
    """Neurons that ask the same of a chip's biases, described by the first of them."""

    model: CellModel
    parameters: tuple[tuple[str, float], ...]
    currents: int  # a hash of the injected currents; see CurrentHashes

    def differences(self, other: "BiasClass") -> list[str]:
        """Return what sets this class apart from the other, in the user's terms."""
        if self.model.name != other.model.name:
            return [f"the cell type differs ({self.model.name}, not {other.model.name})"]
        if self.model != other.model:
            return ["the neuron or its receptors differ"]
        found = [
            f"{name} differs ({contrast(own, theirs)})"
            for (name, own), (_, theirs) in zip(self.parameters, other.parameters, strict=True)
            if own != theirs
        ]
        if self.currents != other.currents:
            found.append("the injected current differs")
        return found


class CurrentHashes:
    """Tells which cells get the same sum of injected currents, without working out the sums."""

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}  # of the waveforms
        self._hashes: Fold[Array] = Fold()

    def of(self, network: Network) -> Array:
        """Return a 64-bit hash for each cell of the network, which is 0 if it gets no current."""

        def update(hashes: Array, _: int, currents: list[Current]) -> Array:
            hashes = hashes.copy()
            numbers = self._numbers
            waveforms = [numbers.setdefault(c.waveform(), len(numbers)) for c in currents]
            targets = [current.target_numbers() for current in currents]
            sizes = [own.size for own in targets]
            cells = np.concatenate(targets)
            # Independent noise is another waveform in each cell.
            independent = np.repeat([current.kind.is_independent for current in currents], sizes)
            keys = np.repeat(waveforms, sizes), np.where(independent, cells, 0)
            np.add.at(hashes, cells, streams(0, Purpose.CURRENT_SOURCE, *keys))
            return hashes

        size = network.n_cells
        return self._hashes.get(
            size, network.currents, lambda: np.zeros(size, np.uint64), update=update
        )


def bias_keys(chip: Chip, cells: Cells, examples: Ints, used: set[str]) -> list[Hashable]:
    """Return a key for each of the `examples`, which is equal for cells that need the same biases.

    Only the `used` receptors count.
    """
    model = cells.model
    p: Parameters = {name: values[examples] for name, values in cells.parameters.items()}
    p = model.standard_form(p)
    with np.errstate(all="ignore"):
        tuning = chip.laws.tune(model, p, chip.laws.generate, room=np.zeros(1))
    idle = [r.name for r in model.receptors if r.name not in used]
    ignored = {f"I_{bias}_{name}" for name in idle for bias in ("tau", "rev")} | tuning.idle
    names = sorted(tuning.realised.keys() - ignored)
    columns = [tuning.realised[name] for name in names]
    for name in names:  # one that is out of range here may be in range with more room for v
        asked = tuning.requested[name]
        is_in_range = np.isclose(tuning.realised[name], asked, rtol=0.02, atol=0.0)
        columns.append(np.where(is_in_range, 0.0, asked))
    # With no room for v, all reversal potentials below rest ask for the same bias.
    reversals = [r.reversal for r in model.receptors if r.reversal and r.name in used]
    columns += [np.round(p[name], 2) for name in reversals]
    # The gains follow from the weights, which are in the model's units; so does the room for v.
    scales = [x for r, x in zip(model.receptors, tuning.jumps, strict=True) if r.name in used]
    scales.append(getattr(tuning.frame, "slope", 1.0))
    columns += [np.rint(np.log(np.clip(x, 1e-300, None)) * 1e3) for x in scales]  # to 0.1%
    if needs_fit(chip.laws, model):  # the biases above are only where its fit starts from
        columns += deciding_parameters(model, p).values()
    shapes = tuple((r.name, r.shape, bool(r.reversal)) for r in model.receptors)
    rows = np.column_stack([np.broadcast_to(x, examples.size) for x in columns])
    return [(model.kind, shapes, tuple(names), row.tobytes()) for row in rows]


def classify(chip: Chip, network: Network, current_hashes: Array) -> tuple[list[BiasClass], Ints]:
    """Return the classes in order of first appearance, and each cell's class (-1 for sources)."""
    classes: list[BiasClass] = []
    number_of: dict[Hashable, int] = {}
    used = {c.receptor for c in network.projections if c.size}
    class_of = np.full(network.n_cells, -1, np.int64)
    for cells in network.neurons:
        hash_of = current_hashes[cells.span]
        labels, first = label_rows([*cells.parameters.values(), hash_of], cells.size)
        values = np.stack([column[first] for column in cells.parameters.values()], 1).tolist()
        keys = bias_keys(chip, cells, first, used=used)
        numbers = np.empty(first.size, np.int64)
        for label in np.argsort(first).tolist():
            currents = int(hash_of[first[label]])
            numbers[label] = number_of.setdefault((keys[label], currents), len(classes))
            if numbers[label] == len(classes):
                parameters = tuple(zip(cells.parameters, values[label], strict=True))
                classes.append(BiasClass(cells.model, parameters, currents))
        class_of[cells.span] = numbers[labels]
    return classes, class_of
