"""A chip's biases as the lab's tools load them: a name and a value on each line, in amperes.

What has no known name on the chip follows "#:", which those tools are assumed to skip.
"""

import math
from os import PathLike
from pathlib import Path

from ..chips import Chip
from ..exceptions import FileFormatError
from ..formats.archives import replacing
from ..formats.text_tables import decode
from ..mapping.report import ChipReport

AMPERES = 1e-9  # per nA
OWN = "#:"


def path_of(first: str | PathLike[str], index: int) -> Path:
    path = Path(first)
    return path.with_suffix(f".{index}{path.suffix}") if index else path


def chip_biases(chip: Chip, report: ChipReport) -> dict[str, float]:
    """By the chip's own names where there are any. Each synapse circuit gets its receptor's."""
    given = report.biases or {}
    per_receptor = ("I_tau_", "I_rev_")
    biases = {name: value for name, value in given.items() if not name.startswith(per_receptor)}
    for circuit in report.circuits:
        for kind in ("tau", "rev"):
            if (value := given.get(f"I_{kind}_{circuit.receptor}")) is not None:
                biases[f"{kind}_{circuit.name}"] = value
    if (unit := biases.pop("I_dac", None)) is not None:
        for bit in range(chip.weight_bits):
            biases |= {f"dac_{sign}{bit}": unit * 2**bit for sign in ("excitatory", "inhibitory")}
    names = dict(chip.bias_names)
    named = {names.get(name, name): value * AMPERES for name, value in biases.items()}
    return named | {"merging": report.rows_per_neuron}


def write_biases(path: Path, chip: Chip, biases: dict[str, float]) -> None:
    known = dict(chip.bias_names).values()
    lines = [f"{'' if name in known else OWN}{name}\t{value!r}\n" for name, value in biases.items()]
    with replacing(path) as file:
        file.write("".join(sorted(lines, key=lambda line: line.startswith(OWN))).encode())


def read_biases(path: Path, chip: Chip) -> dict[str, float]:
    """By this package's names."""
    own = {theirs: ours for ours, theirs in chip.bias_names}
    biases = {}
    for number, line in enumerate(decode(path.read_bytes(), path).splitlines(), 1):
        words = line.strip().removeprefix(OWN).partition("#")[0].split()
        if not words:
            continue
        try:
            name, text = words
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise FileFormatError(
                f"{path}, line {number}: {line!r} is not a name and a number. Correct the line."
            )
        biases[own.get(name, name)] = value
    return biases
