"""What is reported of a fit: both f-I curves, the largest error, and what was lost."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ..._util.tables import ranges
from ...exceptions import enumerated

TOLERANCE = 0.05  # of a rate; a smaller error is only listed in the report
LEAST_RATE = 2.5  # Hz; below it, a trial has too few spikes to give an error


class Curves(NamedTuple):
    """The steady rates, in Hz, of a model and of the chip's neuron, at each current in nA."""

    currents: Floats
    model_rates: Floats
    chip_rates: Floats

    @classmethod
    def where_it_fires(cls, currents: Floats, model_rates: Floats, chip_rates: Floats) -> "Curves":
        """Return the points at which the model fires, as arrays that cannot be changed."""
        columns = np.array([currents, model_rates, chip_rates])[:, model_rates >= LEAST_RATE]
        columns.flags.writeable = False
        return cls(*columns)

    @property
    def errors(self) -> Floats:
        """The size of the error at each current, as a share of the model's rate."""
        return np.asarray(np.abs(self.chip_rates / self.model_rates - 1))

    @property
    def error(self) -> float:
        """The largest of the errors."""
        return float(self.errors.max(initial=0.0))

    def __str__(self) -> str:
        if not self.currents.size:
            return "0%"
        current, wanted, found = (column[self.errors.argmax()] for column in self)
        return f"{self.error:.1%} ({found:.3g} Hz for {wanted:.3g}, at {current:.3g} nA)"


@dataclass(frozen=True, eq=False)
class Translation:
    """What a perfect chip makes of one kind of cell, measured beside the model.

    label, indices  the population, and which of its cells are of this kind
    currents        nA, constant and in place of i_offset, from just above rheobase to 150 Hz
    model_rates, chip_rates   the steady rates under those, in Hz
    error           the largest difference between them, as a share of the model's rate
    fluctuating     the same four under a fluctuating current, whose means are its `currents`
    shunted         and with a background conductance too, if its synapses are conductances
    lost            the behaviours that the model has and the chip lacks, in words
    """

    label: str
    indices: tuple[int, ...]
    constant: Curves
    fluctuating: Curves
    shunted: Curves | None
    lost: tuple[str, ...]

    @property
    def currents(self) -> Floats:
        return self.constant.currents

    @property
    def model_rates(self) -> Floats:
        return self.constant.model_rates

    @property
    def chip_rates(self) -> Floats:
        return self.constant.chip_rates

    @property
    def error(self) -> float:
        return self.constant.error

    def __repr__(self) -> str:
        return f"Population '{self.label}', cells {ranges(self.indices)}: {describe([self])}"


def named_curves(translation: Translation) -> dict[str, Curves]:
    """Return the curves that a translation has, by the names of its fields."""
    found = {name: getattr(translation, name) for name in ("constant", "fluctuating", "shunted")}
    return {name: curves for name, curves in found.items() if curves}


def largest_error(translation: Translation) -> float:
    """Return the largest error under any of the stimuli."""
    return max(curves.error for curves in named_curves(translation).values())


def as_data(translation: Translation) -> dict[str, Any]:
    """Return a translation as lists and numbers, for JSON."""
    curves = {
        name: {key: x.tolist() for key, x in own._asdict().items()} | {"error": own.error}
        for name, own in named_curves(translation).items()
    }
    names = {"label": translation.label, "indices": translation.indices, "lost": translation.lost}
    return names | curves.pop("constant") | curves


def is_worth_a_warning(translation: Translation) -> bool:
    """Return whether something is lost, or a rate is off by more than TOLERANCE."""
    return bool(translation.lost) or largest_error(translation) > TOLERANCE


def describe(translations: Sequence[Translation]) -> str:
    """Return a sentence or two on the worst that happens to any of these kinds."""
    constant = max((own.constant for own in translations), key=lambda curves: curves.error)
    noisy = [x for own in translations for x in (own.fluctuating, own.shunted) if x]
    fluctuating = max(noisy, key=lambda curves: curves.error)
    text = (
        f"on the chip, steady rates differ from the model's by up to {constant} under a constant "
        f"current, and {fluctuating} under fluctuating input."
    )
    if lost := list(dict.fromkeys(name for own in translations for name in own.lost)):
        text += f" The chip's neuron loses the model's {enumerated(lost)}."
    return text
