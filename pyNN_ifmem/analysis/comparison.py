"""One script, here and on NEST or Brian2, with the same source spikes."""

import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from .._util.arrays import Floats
from .._util.tables import Table
from ..exceptions import counted, require_choice
from .metrics import interval_statistics, relative_difference, spike_distance
from .plots import plot_comparison
from .scripts import Outcome, Result, Script, ScriptError, observe

PEERS = {"nest": "pip install nest-simulator", "brian2": 'pip install brian2 "numpy<2.3"'}
TAU = 10.0  # ms, of the spike-time distance


def playable(rows: Floats, dt: float, earliest: float) -> Floats:
    """Delay the few spikes that a peer would refuse: NEST the earliest, Brian2 two in a step."""
    segment, cell, time = rows[np.lexsort(rows.T[::-1])].T
    steps = np.ceil(np.maximum(time, earliest) / dt - 1e-6)
    same_train = (np.diff(segment) == 0) & (np.diff(cell) == 0)
    # Adding a large offset per train lets one running maximum serve all of them.
    offset = np.append(0, np.cumsum(~same_train))[: steps.size] * (
        steps.max(initial=0) + 2 * steps.size
    )
    ramp = np.arange(steps.size) - offset
    steps = np.maximum.accumulate(steps - ramp) + ramp
    # NEST puts off by a step any time that rounding has left a hair above the grid.
    return np.column_stack([segment, cell, (steps - 1e-7) * dt])


def count_moved(rows: Floats, played: Floats, dt: float) -> int:
    return int(np.count_nonzero(played[:, 2] > rows[np.lexsort(rows.T[::-1]), 2] + 0.999 * dt))


def compare(
    script: Script,
    arguments: Sequence[str] = (),
    peers: Sequence[str] = ("nest",),
    figure: Script | None = None,
    **options: Any,
) -> Result:
    """Run a script here and on each peer, and table the results; distances are to our own.

    `options` override those of the script's setup(). `figure` is a file for rasters and rates.
    """
    for peer in peers:
        require_choice("A peer", peer, PEERS)
        if find_spec(peer) is None:
            raise ScriptError(f"{peer} is not installed. Install it with: {PEERS[peer]}")
    (sample,) = observe(script, arguments, [("sample", options)])
    summary = sample.summary
    if not sample.recordings():
        raise ScriptError(f"{script} records no spikes. Add population.record('spikes') to it.")
    spikes: dict[str, Any] = {
        f"spikes/{i}": playable(
            sample.arrays[f"spikes/{i}"], summary["timestep"], summary["earliest"]
        )
        for i, entry in enumerate(summary["populations"])
        if entry["is_source"]
    }
    with tempfile.TemporaryDirectory() as folder:
        replay = Path(folder, "replay.npz")
        np.savez(replay, **spikes)
        backends = {"ifmem": "pyNN_ifmem"} | {peer: f"pyNN.{peer}" for peer in peers}
        outcomes = {
            name: observe(
                script,
                arguments,
                [("compare", options)],
                backend,
                replay=replay,
                max_delay=summary["max_delay"],
                is_mirrored=summary.get("speaks_dialect"),
            )[0]
            for name, backend in backends.items()
        }
    if figure is not None:
        plot_comparison({name: o.recordings() for name, o in outcomes.items()}).savefig(figure)
    warned = summary["warnings"]
    if n_moved := sum(
        count_moved(sample.arrays[key], x, summary["timestep"]) for key, x in spikes.items()
    ):
        warned.append(
            f"{counted(n_moved, 'source spike')} came too early for a peer, or two in a step, and "
            "had to be delayed, for all simulators alike."
        )
    for name in peers:
        own = outcomes[name].summary["warnings"]
        warned += [f"On {name}: {message}" for message in own if message not in warned]
    return tabulate(outcomes, warned)


def tabulate(outcomes: dict[str, Outcome], warned: list[str]) -> Result:
    populations, projections = [], []
    ours = outcomes["ifmem"]
    for name, outcome in outcomes.items():
        for order, (own, theirs) in enumerate(
            zip(ours.recordings(), outcome.recordings(), strict=True)
        ):
            interval, variation = interval_statistics(theirs)
            row = {
                "label": own.label,
                "simulator": name,
                "rate": float(theirs.rates.mean()),
                "mean_interval": interval,
                "interval_cv": variation,
                "spike_distance": spike_distance(own, theirs, TAU),
            }
            populations.append((order, row))
        for order, ((label, a), (_, b)) in enumerate(
            zip(ours.weights(), outcome.weights(), strict=True)
        ):
            row = {
                "label": label,
                "simulator": name,
                "mean": float(b.mean()),
                "sd": float(b.std()),
                "difference": relative_difference(a, b) if a.shape == b.shape else None,
            }
            projections.append((order, row))
    data = {
        "populations": [row for _, row in sorted(populations, key=lambda entry: entry[0])],
        "projections": [row for _, row in sorted(projections, key=lambda entry: entry[0])],
        "run_times": [
            {"simulator": n, "seconds": o.summary["run_time"]} for n, o in outcomes.items()
        ],
    }
    tables = [
        Table(
            "population",
            "simulator",
            "rate (Hz)",
            "interval (ms)",
            "CV",
            f"spike distance ({TAU:g} ms)",
        ),
        Table("final weights", "simulator", "mean", "sd", "relative difference"),
        Table("simulator", "run time (s)"),
    ]
    for table, rows in zip(tables, data.values(), strict=True):
        for row in rows:
            table.add(*("-" if value is None else value for value in row.values()))
    return Result(data | {"warnings": warned}, [*tables, *(f"Warning: {text}" for text in warned)])
