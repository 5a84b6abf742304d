"""What the network asks of the synapses' pulses: how many circuits share them, and which codes."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats, Ints, compact
from ..chips import Chip
from ..chips.inversion import excess
from ..network import Cells, Connections, Network
from .loads import ASSUMED_RATE
from .placer import Layout
from .scales import SAMPLE_SIZE, Scale
from .wirings import Setting


class CodeUse(NamedTuple):
    """The codes that some circuits are sent, and how many connections send each."""

    codes: Ints
    counts: Floats
    expected: float = 1.0  # stands in for the typical code as long as none but 0 is sent

    @property
    def typical(self) -> float:
        """The code at which a straight line must meet the DPI's curve to keep the total charge.

        The curve's excess over a line through zero grows as the square root of the code.
        """
        total = self.counts @ self.codes
        return float((self.counts @ self.codes**1.5 / total) ** 2) if total else self.expected

    def bend(self, unit: float) -> float:
        """Return the most codes by which a used one is off that line, for this I_dac in nA."""
        curve = excess(self.codes.astype(float) * unit) / excess(self.typical * unit)
        return float(np.abs(self.codes * (curve - 1)).max(initial=0.0))


def code_counts(c: Connections, scale: Scale) -> Floats:
    """Return how many connections send each code, from a sample. Learning may reach any code."""
    n_codes = scale.top_code + 1
    if c.model.is_plastic or c.model.was_plastic:
        return np.full(n_codes, c.size / n_codes)
    share = c.model.kind.steady_share(c.parameters, ASSUMED_RATE)
    peaks, shares = np.broadcast_arrays(np.atleast_1d(c.peaks()), share)
    if peaks.size > SAMPLE_SIZE:  # steps of the golden ratio fall in with no period of the wiring
        places = (np.arange(SAMPLE_SIZE) * (5**0.5 - 1) / 2 % 1 * peaks.size).astype(np.int64)
        peaks, shares = peaks[places], shares[places]
    typical = peaks * shares
    counts = np.bincount(scale.codes(typical), minlength=n_codes)
    return np.asarray(counts * (c.size / max(typical.size, 1)), float)


def expected_code(c: Connections, scale: Scale) -> float:
    """Return the typical code of the weights that a projection without any is likely to get."""
    codes: Ints = np.arange(scale.top_code + 1)
    if c.held_peaks is not None and c.held_peaks.any():
        codes = scale.codes(c.held_peaks)
    return CodeUse(codes, np.ones(codes.size)).typical


def code_uses(layout: Layout) -> dict[Connections, CodeUse]:
    """Return each projection's CodeUse, which is that of all that may share a gain bias with it."""
    sharing: dict[tuple[str, int], list[Connections]] = defaultdict(list)
    for c, number in layout.numbers.items():
        sharing[c.receptor, number].append(c)
    uses: dict[Connections, CodeUse] = {}
    for members in sharing.values():
        counts = np.sum([code_counts(c, layout.scale(c)) for c in members], axis=0)
        (codes,) = counts.nonzero()
        use = CodeUse(codes, counts[codes])
        if not codes.any():  # a running board keeps its gains when the weights come
            use = use._replace(expected=expected_code(members[0], layout.scale(members[0])))
        uses |= dict.fromkeys(members, use)
    return uses


def circuit_sums(
    chip: Chip, network: Network, layout: Layout
) -> dict[Cells, tuple[list[Floats], list[Floats]]]:
    """Return the `total` and the `slightest` of each population's Load."""
    n_receptors = max((len(cells.model.receptors) for cells in network.neurons), default=0)
    total = np.zeros((n_receptors, len(layout.classes)))
    slightest = np.full_like(total, np.inf)
    for cells in network.neurons:
        inputs: dict[Setting, Ints] = {}
        scales: dict[Setting, float] = {}
        for inlet in layout.inlets.get(cells, []):
            if full := layout.scale(inlet.connections).full:
                setting = layout.setting(inlet)
                inputs[setting] = inputs.get(setting, 0) + inlet.counts.sum(axis=1)
                scales[setting] = full
        classes, own = layout.class_of[cells.span], np.zeros((n_receptors, cells.size))
        for setting, counts in inputs.items():
            sizes = [k.synapses for k in chip.circuits if setting.role in k.roles]
            summed = np.ceil(counts / max(sizes, default=1)) * scales[setting]
            channel = cells.model.channel(setting.receptor)
            own[channel] += summed
            np.minimum.at(slightest[channel], classes, np.where(counts > 0, summed, np.inf))
        for channel in range(n_receptors):
            np.maximum.at(total[channel], classes, own[channel])

    def of(cells: Cells, by_class: Floats) -> list[Floats]:
        rows = by_class[: len(cells.model.receptors)]
        return [compact(row[layout.class_of[cells.span]]) for row in rows]

    return {cells: (of(cells, total), of(cells, slightest)) for cells in network.neurons}
