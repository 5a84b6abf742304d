"""The report of what shrink() gave up."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._util.arrays import Floats
from ..._util.tables import Table, as_html
from ...exceptions import counted
from ...network import Cells, Connections
from .drafts import Draft, Reweighting

MOST_SHOWN = 12
ROUNDING = 1e-5  # a smaller relative change only evens out single and double precision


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
    headroom     the mV of room below rest that were found to be enough, if less than the guess
    """

    chips_before: int
    chips: int
    changes: tuple[Change, ...] = ()
    rate_change: float | None = None
    headroom: float | None = None

    def __bool__(self) -> bool:
        return bool(self.changes)

    def _parts(self) -> list[str | Table]:
        parts = self._on_network()
        if self.headroom is not None:
            parts.append(f"The cells get at most {self.headroom:g} mV of room below rest.")
        return parts

    def _on_network(self) -> list[str | Table]:
        if not self and self.chips < self.chips_before:
            return [f"From {self.chips_before} chips to {self.chips}, by evening out rounding."]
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


def span(values: Floats, digits: int = 4) -> str:
    """Return the range of these values as text."""
    low, high = f"{values.min():.{digits}g}", f"{values.max():.{digits}g}"
    return low if low == high else f"{low} to {high}"


def contrasted(old: Floats, new: Floats) -> tuple[str, str]:
    """Return both ranges as text, with the digits that it takes to tell them apart."""
    digits = next((n for n in range(4, 8) if span(old, n) != span(new, n)), 4)
    return span(old, digits), span(new, digits)


def population_changes(draft: Draft, cells: Cells) -> Iterator[Change]:
    change = partial(Change, cells.label)
    for name, new in draft.parameters(cells).items():
        old = cells.parameters[name]
        differs = ~np.isclose(old, new, rtol=ROUNDING, atol=0.0)
        if differs.any():
            most = float(np.abs(new[differs] - old[differs]).max())
            before, after = contrasted(old[differs], new[differs])
            text = f"{name} was {before}, and is {after}"
            if before == after:  # values have moved within the same range
                text = f"{name} moved by up to {most:.4g}, within {after}"
            yield change("parameter", count=int(differs.sum()), amount=most, text=text)
    if offsets := draft.copy.offsets.get(cells):
        extra = (draft.merger.currents - draft.base)[cells.first + offsets.indices]
        text = f"regular sources give up to {extra.max():.3g} nA in place of i_offset"
        yield change("offset", count=extra.size, amount=float(extra.max()), text=text)


def projection_changes(c: Connections, new: Reweighting) -> Iterator[Change]:
    change = partial(Change, c.label)
    if not new.kept.all():
        dropped = ~new.kept
        share = float(np.abs(c.weight[dropped]).sum() / (np.abs(c.weight).sum() or 1.0))
        text = f"dropped, of {c.size}; they had {share:.2%} of the weight"
        yield change("dropped", count=int(dropped.sum()), amount=share, text=text)
    old = c.weight[new.kept]
    differs = ~np.isclose(old, new.weight, rtol=ROUNDING, atol=0.0)
    if differs.any():
        factors = new.weight[differs] / old[differs]
        text = f"weights multiplied by {contrasted(np.ones(1), factors)[1]}, to keep the mean input"
        yield change("weights", count=factors.size, amount=float(abs(factors - 1).max()), text=text)
    if new.full_scale and c.full_scale and abs(new.full_scale / c.full_scale - 1) > ROUNDING:
        before, after = contrasted(np.array([c.full_scale]), np.array([new.full_scale]))
        text = f"full_scale from {before} to {after}"
        yield change("weights", count=c.size, amount=new.full_scale / c.full_scale - 1, text=text)


def list_changes(draft: Draft) -> tuple[Change, ...]:
    """Return what a draft would do to each population and projection."""
    found: list[Change] = []
    for cells in draft.original.neurons:
        found += population_changes(draft, cells)
    for connections, reweighting in draft.reweightings.items():
        found += projection_changes(connections, reweighting)
    return tuple(found)
