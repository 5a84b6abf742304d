"""Recordings as files: Neo's formats, and tables with a row for each spike or sample."""

import csv
import os
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import repeat
from pathlib import Path
from typing import Any

import neo
import numpy as np

from .archives import drafting

TABLES = {".csv": ",", **dict.fromkeys((".tsv", ".txt", ".dat", ".ras", ".v", ".gsyn"), "\t")}
# By suffix: Neo's class, its options, and the package that it needs.
NEO_FORMATS: dict[str, tuple[str, dict[str, str], str]] = {
    **dict.fromkeys((".pkl", ".pickle"), ("PickleIO", {}, "pickle")),
    **dict.fromkeys((".nix", ".h5"), ("NixIO", {"mode": "ow"}, "nixio")),
    ".nwb": ("NWBIO", {"mode": "w"}, "pynwb"),
    ".mat": ("NeoMatlabIO", {}, "scipy"),
}


def is_path(destination: Any) -> bool:
    return isinstance(destination, str | os.PathLike)


def require_writable(destination: Any) -> None:
    """Refuse now what would fail only once the simulation is over."""
    if not is_path(destination):
        if not hasattr(destination, "write_block"):
            raise TypeError(f"Cannot write to {destination!r}. Give a file's name, or a Neo IO.")
        return
    suffix = Path(destination).suffix.lower()
    if suffix not in TABLES | NEO_FORMATS:
        raise OSError(
            f"{destination}: the format {suffix!r} is unknown. End the name with one of "
            f"{', '.join([*NEO_FORMATS, *TABLES])}."
        )
    if suffix in NEO_FORMATS and find_spec(package := NEO_FORMATS[suffix][2]) is None:
        raise ImportError(f"{destination} needs {package}: pip install {package}. Or use .pkl.")


def as_text(label: object) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    text = str(label)
    return "'" * (text.lstrip()[:1] in tuple("=+-@") or text[:1] in ("\t", "\r")) + text


def rows_of(block: neo.Block) -> Iterator[Iterator[tuple]]:
    start: tuple
    for segment in block.segments:
        number = int(segment.name.removeprefix("segment"))
        for train in segment.spiketrains:
            notes = train.annotations
            start = number, as_text(notes["source_population"]), notes["source_index"], "spikes"
            yield ((*start, time, "", "") for time in train.magnitude.round(9).tolist())
        for signal in segment.analogsignals:
            notes, times = signal.array_annotations, signal.times.magnitude.round(9)
            if "presynaptic_index" in notes:
                channels = zip(
                    repeat(block.name), notes["presynaptic_index"], notes["postsynaptic_index"]
                )
            else:
                channels = zip(notes["source_label"], notes["source_index"], strict=True)  # type: ignore[assignment]
            name, unit = as_text(signal.name), signal.dimensionality.string
            for (label, *indices), values in zip(channels, signal.magnitude.T, strict=True):
                start, taken = (number, as_text(label), *indices, name), ~np.isnan(values)
                samples = zip(times[taken].tolist(), values[taken].tolist(), strict=True)
                yield ((*start, *sample, unit) for sample in samples)


def write_table(path: Path, block: neo.Block, separator: str) -> None:
    names = (
        ("projection", "pre", "post")
        if "projection" in block.annotations
        else ("population", "index")
    )
    with path.open("x", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerow(("segment", *names, "variable", "time (ms)", "value", "unit"))
        for rows in rows_of(block):
            writer.writerows(rows)


def write_block(destination: Any, block: neo.Block) -> None:
    """A file of that name is replaced, and only once the new one is whole."""
    require_writable(destination)
    if not is_path(destination):
        destination.write_block(block)
        return
    suffix = Path(destination).suffix.lower()
    Path(destination).parent.mkdir(parents=True, exist_ok=True)
    with drafting(destination) as draft:
        if suffix in TABLES:
            write_table(draft, block, TABLES[suffix])
            return
        kind, options, _ = NEO_FORMATS[suffix]
        io = getattr(neo.io, kind)(filename=str(draft), **options)
        try:
            io.write_block(block)
        finally:
            if kind == "NixIO":
                io.close()
