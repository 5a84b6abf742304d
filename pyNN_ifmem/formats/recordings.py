"""Recordings as files: Neo's formats, and tables with a row for each spike or sample."""

import csv
import os
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol, TypeGuard

import neo
import numpy as np
from pyNN.recording.files import StandardTextFile

from ..exceptions import warn_user
from .archives import FilePath, drafting, replaceable
from .hdf5_recordings import nix_bytes, nwb_bytes

TABLES = {".csv": ",", **dict.fromkeys((".tsv", ".txt", ".dat", ".ras", ".v", ".gsyn"), "\t")}
# By suffix, the package that it needs.
NEO_FORMATS = {
    **dict.fromkeys((".pkl", ".pickle"), "pickle"),
    **dict.fromkeys((".nix", ".h5"), "nixio"),
    ".nwb": "pynwb",
    ".mat": "scipy",
}
FORMULA_SIGNS = ("=", "+", "-", "@")  # also after white space
FORMULA_SPACES = ("\t", "\r")


class NeoWriter(Protocol):
    """Any of Neo's IO objects that can write."""

    def write_block(self, block: neo.Block) -> None: ...


def is_path(destination: object) -> TypeGuard[FilePath]:
    return isinstance(destination, str | os.PathLike)


def require_writable(destination: object) -> None:
    """Raise unless recordings can be written there, so that no run is made in vain."""
    if not is_path(destination):
        if not hasattr(destination, "write_block") or not getattr(destination, "is_writable", True):
            raise TypeError(f"Cannot write to {destination!r}. Give a file's name, or a Neo IO.")
        return
    suffix = Path(destination).suffix.lower()
    if suffix not in TABLES | NEO_FORMATS:
        raise OSError(
            f"{destination}: the format {suffix!r} is unknown. End the name with one of "
            f"{', '.join([*NEO_FORMATS, *TABLES])}."
        )
    if suffix in NEO_FORMATS and find_spec(package := NEO_FORMATS[suffix]) is None:
        raise ImportError(f"{destination} needs {package}: pip install {package}. Or use .pkl.")
    # Missing folders are made when the file is written, so try the nearest that is there.
    folder = next(parent for parent in replaceable(destination).parents if parent.exists())
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"\0")
    except OSError as error:
        raise OSError(
            error.errno,
            f"{destination} cannot be written in {folder}: {error.strerror}. Name another folder.",
        ) from None


def as_text(label: object) -> str:
    """Return a label, with an apostrophe before it if a spreadsheet would run it as a formula."""
    text = str(label)
    if text.lstrip().startswith(FORMULA_SIGNS) or text.startswith(FORMULA_SPACES):
        return "'" + text
    return text


def spike_rows(segment_number: int, train: neo.SpikeTrain) -> Iterator[tuple]:
    """Return a row for each spike of one cell."""
    notes = train.annotations
    start = segment_number, as_text(notes["source_population"]), notes["source_index"], "spikes"
    return ((*start, time, "", "") for time in train.magnitude.round(9).tolist())


def sample_rows(segment_number: int, signal: neo.AnalogSignal, block_name: str) -> Iterator[tuple]:
    """Yield a row for each sample that was taken, one cell or connection after the other."""
    notes = signal.array_annotations
    if "presynaptic_index" in notes:
        labels = [block_name] * signal.shape[1]
        indices = [notes["presynaptic_index"], notes["postsynaptic_index"]]
    else:
        labels = notes["source_label"]
        indices = [notes["source_index"]]
    times = signal.times.magnitude.round(9)
    variable = as_text(signal.name)
    unit = signal.dimensionality.string
    for label, values, *index in zip(labels, signal.magnitude.T, *indices, strict=True):
        start = segment_number, as_text(label), *index, variable
        taken = ~np.isnan(values)
        for time, value in zip(times[taken].tolist(), values[taken].tolist(), strict=True):
            yield *start, time, value, unit


def check_labels(destination: FilePath, block: neo.Block) -> None:
    """Warn if two populations have one label, which is all that a table tells them apart by."""
    for segment in block.segments:
        notes = [train.annotations for train in segment.spiketrains]
        cells = Counter((note["source_population"], note["source_index"]) for note in notes)
        if shared := sorted({str(label) for (label, _), count in cells.items() if count > 1}):
            warn_user(
                f"{destination} cannot tell apart the spikes of the populations that share the "
                f"labels {shared}. Give each population its own label."
            )
            return


def write_table(path: Path, block: neo.Block, separator: str) -> None:
    """Write a new file with a line of titles, and a row for each spike and each sample."""
    if "projection" in block.annotations:
        names = ["projection", "pre", "post"]
    else:
        names = ["population", "index"]
    with path.open("x", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerow(("segment", *names, "variable", "time (ms)", "value", "unit"))
        for segment in block.segments:
            number = int(segment.name.removeprefix("segment"))
            for train in segment.spiketrains:
                writer.writerows(spike_rows(number, train))
            for signal in segment.analogsignals:
                writer.writerows(sample_rows(number, signal, block.name))


def write_block(destination: FilePath | NeoWriter, block: neo.Block) -> None:
    """Write recordings to a Neo IO, or to a file in the format that its suffix names.

    A file of that name is replaced, and only once the new one is complete.
    """
    require_writable(destination)
    if not isinstance(destination, str | os.PathLike):
        destination.write_block(block)
        return
    suffix = Path(destination).suffix.lower()
    Path(destination).parent.mkdir(parents=True, exist_ok=True)
    if suffix in TABLES or suffix == ".nwb":
        check_labels(destination, block)
        if n_events := sum(len(event) for segment in block.segments for event in segment.events):
            warn_user(
                f"{destination} holds spikes and signals only, so {n_events} recorded events, such "
                "as those of rewiring, are left out. Write a .pkl, .nix or .mat file for them."
            )
    with drafting(destination) as draft:
        if suffix in TABLES:
            write_table(draft, block, TABLES[suffix])
        elif NEO_FORMATS[suffix] == "nixio":
            draft.write_bytes(nix_bytes(block, draft))
        elif suffix == ".nwb":
            draft.write_bytes(nwb_bytes(block))
        elif suffix == ".mat":
            neo.io.NeoMatlabIO(str(draft)).write_block(block)
        else:
            neo.io.PickleIO(str(draft)).write_block(block)


def write_numbers(destination: Any, values: Any, metadata: dict[str, Any]) -> None:
    """Write rows to one of PyNN's file objects, or as text that replaces a file when whole."""
    if not is_path(destination):
        destination.write(values, metadata)
        destination.close()
        return
    Path(destination).parent.mkdir(parents=True, exist_ok=True)
    with drafting(destination) as draft, closing(StandardTextFile(str(draft), mode="w")) as file:
        file.write(values, metadata)
