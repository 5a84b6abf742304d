"""A calibration: corrections of the biases and the codes of one die."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array, Floats, Ints
from .._util.saved import Saved, Tree, flatten, unflatten
from .._util.tables import Table
from ..exceptions import counted
from ..formats.archives import blaming, read_archive, write_archive

KIND, VERSION = "calibration", 2


def trim_name(bias: str, circuit: str) -> str:
    """Return the name of a learning circuit's trim. Calcium is the soma's, so all share its."""
    return bias if bias.startswith("I_ca_") else f"{bias}_{circuit}"


class PopulationError(NamedTuple):
    """How far a population's rates are from a perfect chip's, without and with calibration.

    `before` and `after` are signed shares of the mean rate. `cells_before` and `cells_after` are
    the rms error of the cells' rates, as a share of their rms. `rate` is the perfect mean in Hz.
    """

    before: float
    after: float
    cells_before: float
    cells_after: float
    rate: float


class Errors(dict[str, PopulationError]):
    """Each population's error by its label. It prints as a table."""

    def __repr__(self) -> str:
        table = Table("population", "perfect (Hz)", "before", "after", "cells before", "after")
        for label, e in self.items():
            means = f"{e.before:+.1%}", f"{e.after:+.1%}"
            cells = f"{e.cells_before:.1%}", f"{e.cells_after:.1%}"
            table.add(label, f"{e.rate:.1f}", *means, *cells)
        table.footer = "Mean rates against a perfect chip's, and the rms error of single cells."
        if not all(error.rate for error in self.values()):
            table.footer += "\nA silent population was not put to the test. Set its stimuli first."
        return str(table)


@dataclass(frozen=True, eq=False)
class Calibration:
    """What calibrate() found. It belongs to physical places, not to a network.

    trims    for each bias, the factor to apply on each chip
    scaling  by chip and row, the factor on the codes of the neuron that starts at that row
    merging  for each chip, the rows per neuron under which `scaling` was measured
    headroom the most mV of room below rest that any cell is given, if that was measured
    synapses by chip, row, circuit and word, the factor on each code, in place of `scaling`
    stored_trims  the trims for storage mode, where synapses share words and `scaling` applies
    errors   by label, each population's `.before` and `.after` against a perfect chip
    dropped  the steps that were left out because they made things worse
    """

    chip: str
    die: int
    trims: dict[str, Floats]
    scaling: Floats
    merging: Ints
    headroom: float | None = None
    synapses: Floats | None = None
    stored_trims: dict[str, Floats] = field(default_factory=dict)
    errors: Errors = field(default_factory=Errors)
    dropped: tuple[str, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"stored_trims": {}, "errors": Errors()} | state)  # old pickles lack them

    def in_mode(self, *, is_stored: bool) -> "Calibration":
        """Return the part of it that applies in storage mode, or in feed-through mode."""
        if is_stored and self.synapses is not None:
            return replace(self, trims=self.stored_trims, synapses=None)
        return self

    def trim(self, name: str, chips: Ints) -> Floats:
        """Return a bias's factor on each of these chips; it is 1 where none was calibrated."""
        known = np.append(self.trims.get(name, []), 1.0)
        return known[np.minimum(chips, known.size - 1)]

    def code_factors(self, chips: Ints, rows: Ints) -> Floats:
        """Return what the codes of the neurons in these places are multiplied by."""
        known = (chips < len(self.scaling)) & (rows < self.scaling.shape[1])
        factors = np.ones(chips.shape)
        factors[known] = self.scaling[chips[known], rows[known]]
        return factors

    def synapse_factors(self, chips: Ints, rows: Ints, circuits: Ints, *, words: Ints) -> Floats:
        """Return what the codes of the synapses in these places are multiplied by."""
        assert self.synapses is not None
        n_chips, n_rows, n_circuits, n_words = self.synapses.shape
        known = (chips < n_chips) & (circuits >= 0) & (circuits < n_circuits)
        place = chips, np.minimum(rows, n_rows - 1), circuits, np.minimum(words, n_words - 1)
        factors = np.ones(chips.shape)
        factors[known] = self.synapses[tuple(index[known] for index in place)]
        return factors

    def turned(self, knob: Mapping[str, Array | float], logarithms: Floats) -> "Calibration":
        """Return a copy in which some biases are multiplied by exp(logarithms), chip by chip.

        `knob` holds the names of those biases, and for each chip whether to change them.
        """
        trims = dict(self.trims)
        for name, chips in knob.items():
            trims[name] = trims.get(name, 1.0) * np.exp(chips * logarithms)
        return replace(self, trims=trims)

    def describe(self) -> tuple[dict[str, Any], Tree]:
        """Return the header and the tree of arrays that a file holds of it."""
        tree = {"trim": dict(self.trims), "scaling": self.scaling, "merging": self.merging}
        if self.headroom is not None:
            tree["headroom"] = np.array([self.headroom])
        if self.synapses is not None:
            tree |= {"synapses": self.synapses, "stored_trim": dict(self.stored_trims)}
        header: dict[str, Any] = {"chip": self.chip, "die": int(self.die)}
        if self.errors:
            header["errors"] = [[label, *error] for label, error in self.errors.items()]
            header["dropped"] = list(self.dropped)
        return header, tree

    @classmethod
    def described(cls, header: dict[str, Any], saved: Saved) -> "Calibration":
        """Return the calibration that describe() gave this header and tree for, checked."""
        trims, stored_trims = (
            {name: branch.floats(name, least=5e-324) for name in branch}
            for branch in (saved / "trim", saved / "stored_trim")
        )
        scaling = saved.floats("scaling", np.shape(saved.tree["scaling"]), least=0.0)
        saved.require(scaling.ndim == 2 and np.isfinite(scaling), "scaling")
        merging = saved.floats("merging", least=1).astype(np.int64)
        headroom = float(saved.floats("headroom", 1, least=0.0)[0]) if "headroom" in saved else None
        synapses = None
        if "synapses" in saved:
            synapses = saved.floats("synapses", np.shape(saved.tree["synapses"]), least=0.0)
            is_table = synapses.ndim == 4 and synapses.size > 0
            saved.require(is_table and np.isfinite(synapses), "synapses")
        errors = Errors()
        for label, *figures in header.get("errors", []):
            errors[str(label)] = PopulationError(*map(float, figures))
        return cls(
            str(header["chip"]),
            int(header["die"]),
            trims,
            scaling=scaling,
            merging=merging,
            headroom=headroom,
            synapses=synapses,
            stored_trims=stored_trims,
            errors=errors,
            dropped=tuple(map(str, header.get("dropped", []))),
        )

    def as_arrays(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return its chip and die as a header, and its arrays by name."""
        header, tree = self.describe()
        return header, flatten(tree)

    @classmethod
    def from_arrays(cls, header: dict[str, Any], arrays: Mapping[str, Array]) -> "Calibration":
        """Return the calibration for which as_arrays() gave this header and these arrays."""
        return cls.described(header, Saved(unflatten(arrays)))

    def save(self, path: str | PathLike[str]) -> None:
        """Write it to a file that `setup(calibration=path)` takes."""
        write_archive(path, KIND, VERSION, *self.as_arrays())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Calibration":
        """Read a file that save() wrote."""
        header, arrays = read_archive(path, KIND, VERSION)
        with blaming(path, KIND):
            return cls.from_arrays(header, arrays)

    def __repr__(self) -> str:
        table = Table("bias", "least factor", "greatest factor")
        codes = self.scaling if self.synapses is None else self.synapses
        for name, factors in (self.trims | {"codes": codes}).items():
            table.add(name, float(factors.min(initial=np.inf)), float(factors.max(initial=0.0)))
        table.footer = "Each is multiplied by a factor; the range is over all chips and neurons."
        chips = counted(len(self.merging), f"{self.chip} chip")
        text = f"Calibration of {chips} of die {self.die}\n{table}"
        if self.errors:
            text += f"\n\n{self.errors}"
        if self.dropped:
            text += f"\nLeft out, because they made things worse: {', '.join(self.dropped)}."
        return text
