"""A calibration: corrections of the biases and the codes of one die."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from .._util.arrays import Array, Floats, Ints
from .._util.saved import Saved, Tree, flatten, unflatten
from .._util.tables import Table
from ..exceptions import counted
from ..formats.archives import blaming, read_archive, write_archive

KIND, VERSION = "calibration", 1


def trim_name(bias: str, circuit: str) -> str:
    """Return the name of a learning circuit's trim. Calcium is the soma's, so all share its."""
    return bias if bias.startswith("I_ca_") else f"{bias}_{circuit}"


@dataclass(frozen=True, eq=False)
class Calibration:
    """What calibrate() found. It belongs to physical places, not to a network.

    trims    for each bias, the factor to apply on each chip
    scaling  by chip and row, the factor on the codes of the neuron that starts at that row
    merging  for each chip, the rows per neuron under which `scaling` was measured
    headroom the most mV of room below rest that any cell is given, if that was measured
    """

    chip: str
    die: int
    trims: dict[str, Floats]
    scaling: Floats
    merging: Ints
    headroom: float | None = None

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
        return {"chip": self.chip, "die": int(self.die)}, tree

    @classmethod
    def described(cls, header: dict[str, Any], saved: Saved) -> "Calibration":
        """Return the calibration that describe() gave this header and tree for, checked."""
        trims = {name: (saved / "trim").floats(name, least=5e-324) for name in saved / "trim"}
        scaling = saved.floats("scaling", np.shape(saved.tree["scaling"]), least=0.0)
        saved.require(scaling.ndim == 2 and np.isfinite(scaling), "scaling")
        merging = saved.floats("merging", least=1).astype(np.int64)
        headroom = float(saved.floats("headroom", 1, least=0.0)[0]) if "headroom" in saved else None
        return cls(str(header["chip"]), int(header["die"]), trims, scaling, merging, headroom)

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
        for name, factors in (self.trims | {"codes": self.scaling}).items():
            table.add(name, float(factors.min(initial=np.inf)), float(factors.max(initial=0.0)))
        table.footer = "Each is multiplied by a factor; the range is over all chips and neurons."
        chips = counted(len(self.merging), f"{self.chip} chip")
        return f"Calibration of {chips} of die {self.die}\n{table}"
