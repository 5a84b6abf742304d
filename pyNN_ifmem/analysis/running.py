"""A script on the chip, and the rates that it gives."""

from collections.abc import Sequence
from typing import Any

from .._util.tables import Table
from ..exceptions import counted
from .scripts import Job, Result, Script, launch


def run_script(
    script: Script, arguments: Sequence[str] = (), show_output: bool = True, **options: Any
) -> Result:
    """Run a script on the chip. `options` override those of its setup(), as fidelity="silicon"."""
    (outcome,) = launch(
        [Job.of(script, arguments, options, is_plain=True, shows_output=show_output)]
    )
    table = Table("population", "cells recorded", "rate (Hz)")
    populations = []
    for recording in outcome.recordings():
        populations.append(
            {"label": recording.label, "n_cells": recording.cells.size, "rate": recording.rate}
        )
        table.add(*populations[-1].values())
    chips = [network.n_chips for network in outcome.networks]
    data = {
        "populations": populations,
        "run_time": outcome.run_time,
        "report": outcome.networks[-1].report if chips else None,
        "chips": max(chips, default=0),
        "warnings": outcome.warnings,
    }
    if not chips:
        return Result(data, ["The script ran no network in its own process."])
    subject = "The largest network" if len(set(chips)) > 1 else "The network"
    summary = (
        f"{subject} took {counted(max(chips), 'chip')}, and simulating took "
        f"{outcome.run_time:.3g} s."
    )
    return Result(data, [table, summary])
