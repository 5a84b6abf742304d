"""A calibration: corrections of the biases and the codes of one die."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from .._util.arrays import Floats, Ints
from .._util.tables import Table
from ..formats.archives import read_archive, write_archive

KIND, VERSION = "calibration", 1


@dataclass(frozen=True, eq=False)
class Calibration:
    """What calibrate() found. It belongs to physical places, not to a network.

    trims    for each bias, the factor to apply on each chip
    scaling  by chip and row, the factor on the codes of the neuron that starts at that row
    merging  for each chip, the rows per neuron under which `scaling` was measured
    """

    chip: str
    die: int
    trims: dict[str, Floats]
    scaling: Floats
    merging: Ints

    def trim(self, name: str, chips: Ints) -> Floats:
        """1 for a chip or a bias that was not calibrated."""
        known = np.append(self.trims.get(name, []), 1.0)
        return known[np.minimum(chips, known.size - 1)]

    def code_factors(self, chips: Ints, rows: Ints) -> Floats:
        known = (chips < len(self.scaling)) & (rows < self.scaling.shape[1])
        factors = np.ones(chips.shape)
        factors[known] = self.scaling[chips[known], rows[known]]
        return factors

    def as_arrays(self) -> tuple[dict, dict]:
        arrays: dict = {f"trim/{name}": values for name, values in self.trims.items()}
        arrays.update(scaling=self.scaling, merging=self.merging)
        return {"chip": self.chip, "die": self.die}, arrays

    @classmethod
    def from_arrays(cls, header: dict, arrays: dict) -> "Calibration":
        trims = {name[5:]: array for name, array in arrays.items() if name.startswith("trim/")}
        return cls(header["chip"], header["die"], trims, arrays["scaling"], arrays["merging"])

    def save(self, path: str | PathLike[str]) -> None:
        """Write it to a file that `setup(calibration=path)` takes."""
        write_archive(path, KIND, VERSION, *self.as_arrays())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Calibration":
        return cls.from_arrays(*read_archive(path, KIND, VERSION))

    def __repr__(self) -> str:
        table = Table("bias", "least factor", "greatest factor")
        for name, factors in (self.trims | {"codes": self.scaling}).items():
            table.add(name, float(factors.min(initial=np.inf)), float(factors.max(initial=0.0)))
        return f"Calibration of {len(self.merging)} {self.chip} chip(s) of die {self.die}\n{table}"
