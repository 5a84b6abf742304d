"""The yield of an unmodified script: on how many dies it does what it does on a perfect chip."""

import atexit
import os
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import simulator
from .._util.arrays import Array
from .._util.tables import Table, ranges
from ..exceptions import counted
from ..runtime.options import parse_options, whole_number
from .scripts import Job, Launcher, Result, Script, ScriptError
from .scripts.launcher import ScriptFailure
from .sweeps import SweptFunction, sweep

MOST_SHOWN = 5  # kinds of failure
MOST_DIES_SHOWN = 10  # for each


@cache
def shared_launcher() -> Launcher:
    """Return the launcher that this process keeps for the jobs of sweeps."""
    launcher = Launcher()
    atexit.register(launcher.close)
    return launcher


def script_job(
    script: str, source: Array, place: str, arguments: list[str], options: dict[str, Any]
) -> dict[str, Any]:
    """Return the rate of each recorded population on the sweep's die, or why the script failed.

    Journals know this function by its name and its arguments, so those must stay as they are.
    """
    imposed = {name: simulator.session().imposed[name] for name in ("die", "fidelity")}
    if not shared_launcher().is_alive:
        shared_launcher.cache_clear()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(script)
        if not path.is_file() or path.read_bytes() != source.tobytes():  # on another machine
            path = Path(scratch, path.name)
            path.write_bytes(source.tobytes())
        folder = Path(place) if os.path.isdir(place) else path.parent
        try:
            outcome = shared_launcher().run(
                Job.of(path, arguments, options | imposed, folder=folder)
            )
        except ScriptFailure as failure:
            if failure.status < 0:  # it may be no fault of the die, so a later sweep tries again
                raise ScriptError("The script's process was killed.") from None
            return {"failure": failure.last_line or str(failure), "rates": None}
    rates = [[recording.label, recording.rate] for recording in outcome.recordings()]
    return {"failure": None, "rates": rates, "modules": outcome.modules}


def fault_of(row: dict[str, Any], perfect: list, tolerance: float) -> str | None:
    """Return why a die fails, given each population's label and rate on a perfect chip."""
    if row["error"]:
        return str(row["error"].strip().splitlines()[-1])
    if row["result"]["failure"]:
        return str(row["result"]["failure"])
    rates = row["result"]["rates"]
    if len(rates) != len(perfect):
        return "it records other populations"
    for (label, rate), (_, goal) in zip(rates, perfect, strict=True):
        if tolerance < np.inf and not abs(rate - goal) <= tolerance * goal:
            return f"the rate of '{label}' is too {'high' if rate > goal else 'low'}"
    return None


def connect(scheduler: str) -> Any:
    """Return a client of the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise ImportError('A cluster needs Dask: pip install "pyNN_ifmem[cluster]"') from None
    client = Client(scheduler, timeout=10, set_as_default=False)
    if not client.nthreads():
        print(f"ifmem: waiting for a worker to join {scheduler}.", file=sys.stderr)
    return client


def sweep_script(
    script: Script,
    arguments: Sequence[str] = (),
    *,
    dies: int = 100,
    tolerance: float = 0.2,
    journal: Script | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Run a script on so many `dies`, from `die` on, and say on how many it passes.

    A die passes if the script ends without an error, its own assertions included, and the mean
    rate of each population that it records is within the share `tolerance` of a perfect chip's.
    `scheduler` is the address of a Dask cluster. `options` override those of the script's setup().
    """
    path = Path(script).absolute()
    if not path.is_file():
        raise ScriptError(f"There is no script at {script}.")
    if not tolerance >= 0:
        raise ValueError(f"The tolerance must be 0 or more, such as 0.2 for 20%, not {tolerance}.")
    options = {name: value for name, value in options.items() if value is not None}
    if "calibration" in options:
        raise ValueError("A calibration belongs to one die. Call calibrate() in the script.")
    first = whole_number("die", options.pop("die", 0), 0)
    numbers = range(first, first + whole_number("dies", dies, 1))
    given = {"fidelity": options.pop("fidelity", "silicon")}
    fidelity = parse_options(0.1, "auto", options | given).fidelity
    source = np.frombuffer(path.read_bytes(), np.uint8)
    job = partial(script_job, str(path), source, os.getcwd(), list(arguments), options)
    flawless = replace(fidelity, mismatch=False, noise=False)
    perfect = SweptFunction(job, flawless).run({"die": first, "seed": 0})
    if perfect["error"] or perfect["result"]["failure"]:
        raise ScriptError(f"{script} fails even on a perfect chip: {fault_of(perfect, [], 0)}")
    # The journal takes these for inputs. They change with the files that the script reads.
    vars(job)["the result on a perfect chip"] = perfect["result"]["rates"]
    vars(job).update({f"the module {name}": x for name, x in perfect["result"]["modules"].items()})
    with ExitStack() as stack:
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        rows = sweep(job, numbers, fidelity=fidelity, executor=client, journal=journal).rows
    return summarise(rows, perfect["result"]["rates"], tolerance)


def summarise(rows: list[dict[str, Any]], perfect: list, tolerance: float) -> Result:
    """Return the yield, the spread of each rate, and the commonest causes of failure."""
    dies: list[dict[str, Any]] = [
        {"die": row["die"], "fault": fault_of(row, perfect, tolerance)}
        | {"rates": [rate for _, rate in (row["result"] or {}).get("rates") or []]}
        for row in rows
    ]
    faults: dict[str, list[int]] = {}
    for entry in dies:
        if entry["fault"]:
            faults.setdefault(entry["fault"], []).append(entry["die"])
    passed = sum(not entry["fault"] for entry in dies)
    spread = Table("population", "perfect chip (Hz)", "lowest", "median", "highest")
    rates = [entry["rates"] for entry in dies if len(entry["rates"]) == len(perfect)]
    for (label, goal), own in zip(perfect, np.transpose(rates), strict=False):
        spread.add(label, goal, *np.quantile(own, [0, 0.5, 1]).tolist())
    causes = Table("why dies fail", "how many", "which")
    for fault, which in sorted(faults.items(), key=lambda item: -len(item[1]))[:MOST_SHOWN]:
        shown = ranges(which[:MOST_DIES_SHOWN])
        causes.add(fault, len(which), shown + ", ..." if len(which) > MOST_DIES_SHOWN else shown)
    if len(faults) > MOST_SHOWN:
        causes.footer = f"... and {counted(len(faults) - MOST_SHOWN, 'other cause')} in --json"
    rule = ""
    if perfect and tolerance < np.inf:
        rule = f", and each rate is within {tolerance:.0%} of a perfect chip's"
    headline = f"Yield: {passed} of {len(dies)} dies ({passed / len(dies):.1%})."
    data: dict[str, Any] = {"passed": passed, "total": len(dies), "dies": dies}
    data["populations"] = [{"label": label, "perfect_rate": rate} for label, rate in perfect]
    return Result(data, [f"{headline} On them the script ends well{rule}.", spread, causes])
