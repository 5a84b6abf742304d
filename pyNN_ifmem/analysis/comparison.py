"""One script, here and on NEST or Brian2, with the same network and source spikes."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import combinations
from typing import Any

import numpy as np

from .._util.progress import progress_bar
from .._util.tables import Table
from ..exceptions import enumerated, require_choice
from ..runtime.options import whole_number
from . import metrics
from .peer_runs import Side, run_on_peer
from .reports import pages
from .scripts import Job, Launcher, Outcome, Recording, Result, Script, ScriptError
from .scripts.peers import PEERS

INSTALLATIONS = {"nest": "pip install nest-simulator", "brian2": 'pip install brian2 "numpy<2.3"'}
OURS = "ifmem"
TAU = 10.0  # ms, of the spike-time distance
MARGIN = 2.0  # times the largest distance between two of the peer's seeds; assumed
FIGURES = re.compile(r"(?<= )[-+(]?\d[\d.e+-]*")
TITLES = {
    "label": "population",
    "rate": "rate (Hz)",
    "mean_interval": "interval (ms)",
    "interval_cv": "CV",
    "spike_distance": f"spike distance ({TAU:g} ms)",
    "voltage_difference": "v differs by (mV rms)",
    "difference": "relative difference",
    "seconds": "run time (s)",
}

Row = dict[str, Any]
Sides = dict[str, list[Side]]  # by simulator and seed


def compare(
    script: Script,
    arguments: Sequence[str] = (),
    peers: Sequence[str] = ("nest",),
    figure: Script | None = None,
    *,
    seeds: int = 1,
    report: Script | None = None,
    **options: Any,
) -> Result:
    """Run a script here and on each peer, and table the results; distances are to our own.

    figure   a file for a picture of rasters and rates
    seeds    how many to try, from the script's own on. With several, each figure is a mean with
             its 95% interval, and distributions are held against those of the peer's other seeds
    report   a file for a self-contained HTML page
    options  override those of the script's setup()
    """
    peers = list(dict.fromkeys([peers] if isinstance(peers, str) else peers))
    for peer in peers:
        require_choice("A peer", peer, PEERS)
        if find_spec(peer) is None:
            raise ScriptError(f"{peer} is not installed. Install it with: {INSTALLATIONS[peer]}")
    n_seeds = whole_number("seeds", seeds, 1)
    job = Job.of(script, arguments, options, watches_all=True, makes_blueprint=True)
    pages.require_writable(figure, report)
    sides: Sides = {name: [] for name in (OURS, *peers)}
    settings = []
    with closing(Launcher()) as launcher, progress_bar("comparing", n_seeds, "seed") as bar:
        for offset in range(n_seeds):
            seeded = replace(job, seed_offset=offset)
            ours = launcher.run(seeded)
            require_comparable(script, ours, sides[OURS])
            settings += [network.settings for network in ours.networks]
            sides[OURS].append(Side.ours(ours))
            for peer in peers:
                sides[peer].append(run_on_peer(launcher, seeded, ours, peer=peer))
            bar.update()
    data = summarise(sides, timestep=min(own["timestep"] for own in settings))
    data["provenance"] = pages.provenance(job, settings, peers) | {"n_seeds": n_seeds}
    parts = tables(data)
    page = partial(pages.comparison, data, parts, sides)
    if figure is not None:
        pages.save_overview(figure, sides)
    if report is not None:
        pages.write(report, page(), title=f"Comparison of {job.script.name}")
    verdicts = "\n".join(row["text"] for row in data["verdicts"])
    warnings = [f"Warning: {text}" for text in data["warnings"]]
    return Result(data, [verdicts, *parts, *warnings], page)


def require_comparable(script: Script, outcome: Outcome, earlier: list[Side]) -> None:
    """Raise ScriptError unless a seed's run has results, of the same parts as the earlier ones."""
    if not outcome.recordings():
        raise ScriptError(f"{script} runs no neurons. Check the arguments that it needs.")
    parts = len(outcome.recordings()), len(outcome.weights())
    if earlier and parts != (len(earlier[0].recordings), len(earlier[0].weights)):
        raise ScriptError(
            f"{script} builds other populations or projections with another seed, so the seeds "
            "cannot be compared. Use one seed."
        )


def over_seeds(figures: list[dict[str, float | None]]) -> Row:
    """Return the mean of each figure over the seeds, and under "intervals" its 95% interval."""
    row: Row = {}
    intervals = {}
    for name in figures[0]:
        values = [value for own in figures if (value := own[name]) is not None]
        row[name] = float(np.mean(values)) if values else None
        intervals[name] = metrics.confidence_interval(values)
    return row | {"intervals": intervals}


def population_figures(ours: Recording, theirs: Recording, timestep: float) -> dict:
    """Return the figures of one population on one simulator, with one seed."""
    interval, variation = metrics.interval_statistics(theirs)
    is_same = metrics.have_same_spikes(ours, theirs, timestep)
    return {
        "rate": theirs.rate,
        "mean_interval": interval,
        "interval_cv": variation,
        "spike_distance": 0.0 if is_same else metrics.spike_distance(ours, theirs, TAU),
        "voltage_difference": voltage_difference(ours, theirs),
    }


def voltage_difference(ours: Recording, theirs: Recording) -> float | None:
    """Return the rms difference in mV of the voltages that were kept, at our sampling times."""
    a, b = ours.voltages, theirs.voltages
    if a is None or b is None or not b.times.size:
        return None
    nearest = np.minimum(np.searchsorted(b.times, a.times - 1e-6), b.times.size - 1)
    shared = np.abs(b.times[nearest] - a.times) < 1e-6
    if not shared.any():
        return None
    return float(np.sqrt(np.mean((a.values[shared] - b.values[nearest[shared]]) ** 2)))


def distribution_rows(ours: list[Recording], theirs: list[Recording]) -> list[Row]:
    """Return how far each distribution lies from the peer's, and how far the peer's seeds lie."""
    here, there = ([metrics.distributions(own) for own in side] for side in (ours, theirs))
    rows = []
    for name in here[0]:
        pairs = {
            "distance": zip(here, there, strict=True),
            "between_seeds": combinations(there, 2),
        }
        distances = {}
        for kind, own in pairs.items():
            found = (metrics.distribution_distance(a[name], b[name]) for a, b in own)
            distances[kind] = [distance for distance in found if distance is not None]
        if distances["distance"]:
            row: Row = {"quantity": name} | over_seeds(
                [{"distance": x} for x in distances["distance"]]
            )
            spread = max(distances["between_seeds"], default=None)
            differs = None if spread is None else row["distance"] > MARGIN * spread + 1e-9
            rows.append(row | {"between_seeds": spread, "differs": differs})
    return rows


def verdict(ours: Row, theirs: Row, distributions: list[Row]) -> str:
    """Return a sentence on how one population compares with the same on a peer."""
    subject, name = f"Population '{ours['label']}'", PEERS[theirs["simulator"]].name
    if not (ours["rate"] or theirs["rate"]):
        text = f"{subject} is silent both here and on {name}"
    elif theirs["spike_distance"] == 0:
        text = f"{subject} fires the same spikes as on {name}, at {ours['rate']:.4g} Hz"
    else:
        text = (
            f"{subject} fires at {ours['rate']:.4g} Hz here and {theirs['rate']:.4g} Hz on {name}"
        )
        if theirs["rate"]:
            text += f" ({ours['rate'] / theirs['rate'] - 1:+.1%})"
        text += against_chance(distributions, name)
    if theirs["voltage_difference"] is not None:
        text += f"; its v differs by {theirs['voltage_difference']:.2g} mV rms"
    return f"{text}."


def against_chance(distributions: list[Row], name: str) -> str:
    """Return the end of a verdict, which says whether the peer's seeds differ as much."""
    judged = [row for row in distributions if row["between_seeds"] is not None]
    if not judged:
        return ", with other spike times"
    if not any(row["between_seeds"] for row in judged):
        return ", with other spike times, and no seed changes that"
    if differing := [row["quantity"] for row in judged if row["differs"]]:
        return f", and its {enumerated(differing)} differ by more than two seeds of {name} do"
    quantities = enumerated([row["quantity"] for row in judged])
    return f", and its {quantities} differ about as little as two seeds of {name} do"


def summarise(sides: Sides, *, timestep: float) -> dict[str, Any]:
    """Return the data of a comparison."""
    data: dict[str, list] = {key: [] for key in ("verdicts", "populations", "distributions")}
    for k, recording in enumerate(sides[OURS][0].recordings):
        own = {name: [side.recordings[k] for side in seeds] for name, seeds in sides.items()}
        rows: dict[str, Row] = {}
        for name, recordings in own.items():
            heading = {"label": recording.label, "simulator": name}
            pairs = zip(own[OURS], recordings, strict=True)
            figures = [population_figures(a, b, timestep) for a, b in pairs]
            rows[name] = heading | over_seeds(figures) | {"rates": [x["rate"] for x in figures]}
            if name != OURS:
                distributions = distribution_rows(own[OURS], recordings)
                data["distributions"] += [heading | row for row in distributions]
                text = verdict(rows[OURS], rows[name], distributions)
                data["verdicts"].append(heading | {"text": text})
        data["populations"] += rows.values()
    data["projections"] = [
        {"label": weights.label, "simulator": name}
        | over_seeds([weight_figures(a, b, k) for a, b in zip(sides[OURS], seeds, strict=True)])
        for k, weights in enumerate(sides[OURS][0].weights)
        for name, seeds in sides.items()
    ]
    data["run_times"] = [
        {"simulator": name} | over_seeds([{"seconds": side.run_time} for side in seeds])
        for name, seeds in sides.items()
    ]
    notes = (note for seeds in sides.values() for note in distinct_notes(seeds))
    return data | {"warnings": list(dict.fromkeys(notes))}


def distinct_notes(seeds: list[Side]) -> list[str]:
    """Return the seeds' notes, without those that repeat an earlier seed's with other figures."""
    notes: list[str] = []
    for side in seeds:
        said = {FIGURES.sub("", note) for note in notes}
        notes += [note for note in side.notes if FIGURES.sub("", note) not in said]
    return notes


def weight_figures(ours: Side, theirs: Side, k: int) -> dict[str, float | None]:
    """Return the figures of the k-th plastic projection on one simulator, with one seed."""
    a, b = ours.weights[k].values, theirs.weights[k].values
    b = np.copysign(b, a.sum())  # peers differ in the sign that they give to inhibition
    return {
        "mean": float(b.mean()),
        "sd": float(b.std()),
        "difference": metrics.relative_difference(a, b) if a.shape == b.shape else None,
    }


def as_table(rows: list[Row], names: Sequence[str], **titles: str) -> Table:
    """Return these columns of the rows, without empty ones; a figure has its interval after it."""
    names = [name for name in names if any(row[name] is not None for row in rows)]
    table = Table(*((TITLES | titles).get(name, name) for name in names))

    def shown(row: Row, name: str) -> object:
        interval = row["intervals"].get(name)
        if row[name] is None:
            return "-"
        if interval is None:
            return row[name]
        return f"{row[name]:.4g} +/- {(interval[1] - interval[0]) / 2:.2g}"

    for row in rows:
        table.add(*(shown(row, name) for name in names))
    return table


def tables(data: dict[str, Any]) -> list[Table]:
    """Return the tables of a comparison that have any rows."""
    figures = ["rate", "mean_interval", "interval_cv", "spike_distance", "voltage_difference"]
    found = [as_table(data["populations"], ["label", "simulator", *figures])]
    if (n_seeds := data["provenance"]["n_seeds"]) > 1:
        found[0].footer = f"Figures are means over {n_seeds} seeds, with their 95% intervals."
        distances = as_table(
            data["distributions"],
            ["label", "simulator", "quantity", "distance", "between_seeds"],
            quantity="distribution of",
            distance="distance to ours",
            between_seeds="largest between its seeds",
        )
        found.append(distances)
    weights = ["label", "simulator", "mean", "sd", "difference"]
    found.append(as_table(data["projections"], weights, label="final weights"))
    found.append(as_table(data["run_times"], ["simulator", "seconds"]))
    return [table for table in found if table.rows]
