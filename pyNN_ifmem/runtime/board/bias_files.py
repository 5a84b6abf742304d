"""A chip's biases as the lab's tools load them: a name and a value on each line, in amperes.

What has no known name on the chip follows "#:", which those tools skip.
"""

import math
from os import PathLike
from pathlib import Path

from ...chips import Chip
from ...chips.dpi import DpiLaws
from ...chips.inversion import ideal_current, ideal_slope, real_current
from ...exceptions import FileFormatError, WarnOnce, listed
from ...formats.archives import replacing
from ...formats.text_tables import read_text
from ...mapping.configuration import Configuration
from ...mapping.report import ChipReport, ChipReporter
from .settings import Board

AMPERES = 1e-9  # per nA
OWN_MARK = "#:"
# IFMEM's list has no bias for these, so the chip fixes them. Their values, in nA, are assumed.
FIXED = {"I_spike": 5.0, "I_ahp_pulse": 2.0, "I_pulse": 40.0}
MEMBRANE_LEVELS = ("I_reset", "I_spike", "I_fb_th", "rev_")
MOST_NAMED = 6  # in a warning


def path_of(first: str | PathLike[str], index: int) -> Path:
    """Return the bias file of the chip `index`, given that of the first chip."""
    path = Path(first)
    return path.with_suffix(f".{index}{path.suffix}") if index else path


def scale_to_fixed_levels(biases: dict[str, float]) -> None:
    """Rescale the biases in place, so that those which the chip fixes have their fixed values.

    The neuron's equation is the same if the ideal currents of all its levels are scaled alike.
    """

    def scaled(name: str, factor: float) -> float:
        return float(real_current(factor * ideal_current(biases[name])))

    scale = float(ideal_current(FIXED["I_spike"]) / ideal_current(biases["I_spike"]))
    conducts = any(name.startswith("rev_") for name in biases)
    if "I_fb_norm" in biases:
        slopes = ideal_slope(biases["I_fb_th"]) / ideal_slope(scaled("I_fb_th", scale))
        biases["I_fb_norm"] *= scale * float(slopes)
    shortening = FIXED["I_pulse"] / biases.get("I_pulse", FIXED["I_pulse"])
    for name in biases:
        if name.startswith(MEMBRANE_LEVELS):
            biases[name] = scaled(name, scale)
        elif name.startswith("gain_"):
            biases[name] *= shortening / scale if conducts else shortening
    biases["I_th"] *= scale
    biases |= {name: FIXED[name] for name in ("I_spike", "I_pulse")}
    if "I_ahp_pulse" in biases:
        biases["I_ahp_w"] = scaled("I_ahp_w", FIXED["I_ahp_pulse"] / biases["I_ahp_pulse"])
        biases["I_ahp_pulse"] = FIXED["I_ahp_pulse"]


def chip_biases(chip: Chip, report: ChipReport) -> dict[str, float]:
    """Return one chip's biases in amperes, by the chip's own names where there are any.

    Each synapse circuit gets the time constant and the reversal potential of its receptor.
    """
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
    for name in chip.tied[1:]:  # these circuits take their biases from the first
        for kind in ("tau", "gain"):
            if f"{kind}_{name}" in biases:
                biases.setdefault(f"{kind}_{chip.tied[0]}", biases.pop(f"{kind}_{name}"))
    if isinstance(chip.laws, DpiLaws) and "I_spike" in biases:
        scale_to_fixed_levels(biases)
    names = dict(chip.bias_names)
    named = {names.get(name, name): value * AMPERES for name, value in biases.items()}
    return named | {"merging": report.rows_per_neuron}


def board_biases(configuration: Configuration) -> list[dict[str, float]]:
    """Return the biases of every chip, with its merging and whether its ring is closed."""
    packing, reporter = configuration.layout.packing, ChipReporter(configuration)
    reports = [
        reporter.describe(packing.chips[index]) if index in packing.chips else ChipReport(index)
        for index in range(packing.n_chips)
    ]
    found = [chip_biases(configuration.chip, report) for report in reports]
    for c in configuration.network.projections:
        if c.model.circuit in ("local_first", "local_further") and c.size:
            closes = abs(c.pre - c.post).max() > configuration.chip.rows / 2
            found[packing.chip_of[c.post_cells[0]]]["ring"] = int(closes)
    return found


def not_in_file(chip: Chip, biases: dict[str, float]) -> list[str]:
    """Return the names of the settings that matter, and that the lab's tools would skip."""
    harmless = [*dict(chip.bias_names).values(), *FIXED]
    if biases["merging"] == 1:
        harmless.append("merging")
    if not biases.get("I_fb_gain"):
        harmless += ["I_fb_gain", "I_fb_th", "I_fb_norm"]
    return [name for name in biases if name not in harmless]


def warn_of_uncarried(
    configuration: Configuration, biases: list[dict[str, float]], board: Board, warn: WarnOnce
) -> None:
    """Warn of every setting that the network needs and a bias file cannot give a real chip."""
    chip = configuration.chip
    for cells in configuration.network.neurons:
        if not isinstance(chip.laws, DpiLaws) and any(r.reversal for r in cells.model.receptors):
            warn(
                "reversal",
                f"Population '{cells.label}': no bias of the {chip.name} chip sets a reversal "
                "potential, so on a board its conductances act as currents. Use IF_curr_exp.",
            )
    if board.program or board.by_hand:
        return
    for index, own in enumerate(biases):
        if names := not_in_file(chip, own):
            warn(
                ("uncarried", *names),
                f"Chip {index} needs {listed(names, MOST_NAMED)}, which a bias file of the "
                f"{chip.name} chip cannot carry. They follow '{OWN_MARK}' in the file, where only "
                "the virtual board reads them. Set them with Board(program=...), or by hand and "
                "say Board(by_hand=True).",
            )


def write_biases(path: Path, chip: Chip, biases: dict[str, float]) -> None:
    """Write one chip's bias file, with the names that the chip knows first."""
    known = dict(chip.bias_names).values()
    lines = [f"{name}\t{value!r}\n" for name, value in biases.items() if name in known]
    lines += [
        f"{OWN_MARK}{name}\t{value!r}\n" for name, value in biases.items() if name not in known
    ]
    with replacing(path) as file:
        file.write("".join(lines).encode())


def read_biases(path: Path, chip: Chip, is_strict: bool = False) -> dict[str, float]:
    """Return a file's biases by this package's names. If strict, skip what the lab's tools skip."""
    own = {theirs: ours for ours, theirs in chip.bias_names}
    biases = {}
    for number, line in enumerate("".join(read_text(path)).splitlines(), 1):
        content = line.strip() if is_strict else line.strip().removeprefix(OWN_MARK)
        words = content.partition("#")[0].split()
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
