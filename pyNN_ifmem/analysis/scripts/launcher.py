"""Running a user's script, unmodified, in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ..._util.tables import Table, as_html
from ...exceptions import counted
from ...fidelity import Fidelity
from ...runtime.options import parse_options

Script = str | os.PathLike[str]
DETAILS = ("nudge", "lists_findings")


class ScriptError(RuntimeError):
    """A script failed, or a simulator that it was to run on is missing."""


@dataclass
class Recording:
    """The spikes of one population, with its segments laid end to end."""

    label: str
    duration: float  # ms
    trains: list[Floats]

    @property
    def rates(self) -> Floats:
        return np.array([train.size for train in self.trains]) * 1000 / self.duration


@dataclass
class Outcome:
    summary: dict[str, Any]
    arrays: dict[str, Floats]

    @classmethod
    def read(cls, folder: Path) -> "Outcome":
        with np.load(folder / "arrays.npz") as arrays:
            return cls(json.loads((folder / "summary.json").read_text()), dict(arrays))

    def recordings(self) -> list[Recording]:
        """The populations whose spikes the script records."""
        result, entries = [], self.summary["populations"]
        for number, entry in enumerate(entries):
            if entry["is_recorded"] and entry["cells"]:
                segment, cell, time = self.arrays[f"spikes/{number}"].T
                offsets = np.cumsum([0.0, *entry["durations"]])
                within = time <= np.diff(offsets)[segment.astype(int)] + 1e-9
                time, cell = (time + offsets[segment.astype(int)])[within], cell[within]
                order = np.lexsort((time, cell))
                trains = np.split(time[order], np.searchsorted(cell[order], entry["cells"][1:]))
                label = entry["label"]
                if any(e["label"] == label and e["network"] != entry["network"] for e in entries):
                    label += f" (network {entry['network']})"
                result.append(Recording(label, float(offsets[-1]), trains))
        return result

    def weights(self) -> list[tuple[str, Floats]]:
        """The final weights of each plastic projection."""
        return [
            (label, self.arrays[f"weights/{i}"])
            for i, label in enumerate(self.summary["projections"])
        ]


class Result:
    """`data` is what the command prints as JSON; str() gives the tables."""

    def __init__(self, data: dict[str, Any], parts: Sequence[str | Table]):
        self.data = data
        self._parts = [part for part in parts if isinstance(part, str) or part.rows]

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts))

    def _repr_html_(self) -> str:
        return as_html(self._parts)


def write_job(folder: Path, task: str, given: dict[str, Any], details: dict[str, Any]) -> None:
    options = {name: value for name, value in given.items() if value is not None}
    own = {name: options.pop(name) for name in DETAILS if name in options}
    if isinstance(options.get("calibration"), str | os.PathLike):
        options["calibration"] = os.path.abspath(options["calibration"])
    parse_options(0.1, "auto", options)  # so that the script is not blamed for these
    folder.mkdir()
    job = details | own | {"task": task, "options": options}
    (folder / "job.json").write_text(json.dumps(job, default=encode))


def observe(
    script: Script,
    arguments: Sequence[str],
    jobs: Sequence[tuple[str, dict[str, Any]]],
    backend: str = "pyNN_ifmem",
    show_output: bool = False,
    **details: Any,
) -> list[Outcome]:
    """Run a script once per job, which is a task and the options to impose on setup().

    A task is "run", "place", "sample" (keep the sources' spikes) or "compare". All but the
    first work on copies of the user's files. An option named as in DETAILS is the job's own.
    """
    if not Path(script).is_file():
        raise ScriptError(f"There is no script at {script}.")
    details.update(script=script, arguments=list(arguments), backend=backend)
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(number)) for number in range(len(jobs))]
        for folder, (task, given) in zip(folders, jobs, strict=True):
            write_job(folder, task, given, details)
        process = subprocess.run(
            [
                sys.executable,
                "-c",
                "from pyNN_ifmem.analysis.scripts.worker import main; main()",
                *folders,
            ],
            capture_output=not show_output,
            text=True,
            errors="replace",
            env=os.environ if show_output else os.environ | {"MPLBACKEND": "Agg"},
        )
        if process.returncode:
            lines = [] if show_output else process.stderr.splitlines()[-12:]
            is_refusal = bool(lines) and "has no counterpart of" in lines[-1]
            tail = "".join(f"\n{line}" for line in lines[-1 if is_refusal else 0 :])
            raise ScriptError(
                f"{script} failed on {backend}, with status {process.returncode}.{tail}"
            )
        return [Outcome.read(folder) for folder in folders]


def encode(value: Any) -> Any:
    return vars(value) if isinstance(value, Fidelity) else os.fspath(value)


def run_script(
    script: Script, arguments: Sequence[str] = (), show_output: bool = True, **options: Any
) -> Result:
    """Run a script on the chip. `options` override those of its setup(), as fidelity="silicon"."""
    (outcome,) = observe(script, arguments, [("run", options)], show_output=show_output)
    rates = [
        {"label": r.label, "n_cells": len(r.trains), "rate": float(r.rates.mean())}
        for r in outcome.recordings()
    ]
    table = Table("population", "cells recorded", "rate (Hz)")
    for entry in rates:
        table.add(*entry.values())
    seconds = outcome.summary["run_time"]
    data = {"populations": rates, "run_time": seconds, "report": outcome.summary.get("report")}
    data["chips"] = chips = max(outcome.summary["chips"], default=0)
    several = len(set(outcome.summary["chips"])) > 1
    taken = f"{'The largest' if several else 'The'} network took {counted(chips, 'chip')}"
    return Result(data, [table, f"{taken}, and simulating took {seconds:.3g} s."])
