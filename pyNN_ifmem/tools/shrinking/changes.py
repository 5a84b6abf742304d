"""The report of what shrink() gave up."""

from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Floats
from ..._util.tables import Table, as_html
from ...exceptions import counted
from .drafts import Draft

MOST_SHOWN = 12


@dataclass(frozen=True)
class Change:
    """One thing that shrink() did.

    part          the label of a population or a projection
    kind          "parameter", "offset", "dropped" or "weights"
    count         how many cells or connections it concerns
    amount, text  its size, and a sentence that says what that size is
    """

    part: str
    kind: str
    count: int
    amount: float
    text: str


@dataclass(frozen=True)
class Changes:
    """What shrink() gave up. It is false if nothing was changed.

    chips_before, chips  how many chips the network took, and takes now
    changes      a Change for each thing that was done to a population or a projection
    rate_change  the largest relative change of a neuron's rate under the present stimuli, on a
                 perfect chip; None if no neuron fired enough to tell
    """

    chips_before: int
    chips: int
    changes: tuple[Change, ...] = ()
    rate_change: float | None = None

    def __bool__(self) -> bool:
        return bool(self.changes)

    def _parts(self) -> list[str | Table]:
        if not self:
            return [f"The network fits on {counted(self.chips, 'chip')}, and nothing was changed."]
        table = Table("part", "how many", "change")
        for change in self.changes[:MOST_SHOWN]:
            table.add(change.part, change.count, change.text)
        if len(self.changes) > MOST_SHOWN:
            table.footer = f"... and {len(self.changes) - MOST_SHOWN} more in .changes"
        effect = "No neuron fired enough to measure the effect; set the stimuli first to have that."
        if self.rate_change is not None:
            effect = (
                f"With the present stimuli, no neuron's rate moves by over {self.rate_change:.1%}."
            )
        return [f"From {counted(self.chips_before, 'chip')} to {self.chips}.", table, effect]

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return as_html(self._parts())


def span(values: Floats) -> str:
    low, high = f"{values.min():.4g}", f"{values.max():.4g}"
    return low if low == high else f"{low} to {high}"


def list_changes(draft: Draft) -> tuple[Change, ...]:
    found = []
    for cells in draft.original.neurons:
        for name, new in draft.parameters(cells).items():
            old = cells.parameters[name]
            if (at := old != new).any():
                most = float(np.abs(new[at] - old[at]).max())
                text = f"{name} was {span(old[at])}, and is {span(new[at])}"
                found.append(Change(cells.label, "parameter", int(at.sum()), most, text))
        if own := draft.built[1].get(cells):
            extra = (draft.merger.currents - draft.base)[cells.first + own.indices]
            text = f"regular sources give up to {extra.max():.3g} nA in place of i_offset"
            found.append(Change(cells.label, "offset", extra.size, float(extra.max()), text))
    for c, fields in draft.changes.items():
        kept = draft.pruning.get(c, np.ones(c.size)) > 0
        if not kept.all():
            share = float(np.abs(c.weight[~kept]).sum() / (np.abs(c.weight).sum() or 1.0))
            text = f"dropped, of {c.size}; they had {share:.2%} of the weight"
            found.append(Change(c.label, "dropped", int((~kept).sum()), share, text))
        old = c.weight[kept]
        if (at := old != fields.get("weight", old)).any():
            factors = fields["weight"][at] / old[at]
            text = f"weights multiplied by {span(factors)}, to keep the mean input"
            found.append(
                Change(c.label, "weights", factors.size, float(abs(factors - 1).max()), text)
            )
        if "full_scale" in fields:
            text = f"full_scale from {c.full_scale:.4g} to {fields['full_scale']:.4g}"
            found.append(
                Change(c.label, "weights", c.size, fields["full_scale"] / c.full_scale - 1, text)
            )
    return tuple(found)
