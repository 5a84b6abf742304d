"""One run of a script, as it is handed to the process that makes it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...runtime.options import parse_options
from .blueprints import Blueprint

Script = str | os.PathLike[str]


class ScriptError(RuntimeError):
    """A script failed, or a simulator that it was to run on is missing."""


@dataclass(frozen=True)
class Job:
    """A script, and how to run and observe it.

    options          override those of its every setup()
    is_plain         whether it runs as under plain Python; otherwise it works on copies of the
                     user's files, and its unseeded generators are seeded
    places           whether only its placements are wanted; with `shrinks`, shrink()'s cost too
    seed_offset      is added to every rng_seed, and to the seeds of unseeded generators
    nudge            the share by which every membrane is changed, as a control
    substitutions    those of the chip that are made although its circuits are off
    watches_all      whether to follow neurons that record no spikes, and keep some voltages
    makes_blueprint  whether to note all that a peer needs to simulate the same
    peer             "nest" or "brian2", to run there with the stimuli of the `blueprints`
    rebuilds         whether the peer builds the `blueprints`, and does not run the script
    """

    script: Path
    arguments: Sequence[str] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = field(default_factory=Path.cwd)
    is_plain: bool = False
    shows_output: bool = False
    places: bool = False
    shrinks: bool = False
    seed_offset: int = 0
    nudge: float = 0.0
    substitutions: tuple[str, ...] = ()
    lists_findings: bool = False
    watches_all: bool = False
    makes_blueprint: bool = False
    peer: str | None = None
    rebuilds: bool = False
    blueprints: Sequence[Blueprint] = ()

    @classmethod
    def of(
        cls, script: Script, arguments: Sequence[str], options: Mapping[str, Any], **how: Any
    ) -> "Job":
        """Return a job whose script exists and whose options are valid; None is no option."""
        if not Path(script).is_file():
            raise ScriptError(f"There is no script at {script}.")
        given = {name: value for name, value in options.items() if value is not None}
        checked = parse_options(0.1, "auto", given)  # so that the script is not blamed for these
        if "calibration" in given:
            given["calibration"] = checked.calibration  # loaded, since the folder will change
        return cls(Path(script), tuple(map(str, arguments)), given, **how)

    @property
    def backend(self) -> str:
        return f"pyNN.{self.peer}" if self.peer else "pyNN_ifmem"
