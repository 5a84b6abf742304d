"""Fills the templates of the reports. All text passes through Jinja's escaping."""

import hashlib
import os
import platform
import shlex
from collections.abc import Mapping, Sequence
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from ..._util.tables import Table
from ...formats.archives import replacing
from ..metrics import BIN_WIDTH, MOST_CORRELATED
from ..peer_runs import Side
from ..plots import pyplot
from ..scripts import Job, Outcome, Script
from ..scripts.peers import PEERS
from . import figures

TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), autoescape=True)
DISTRIBUTIONS = {"nest": "nest-simulator", "brian2": "brian2"}  # as pip knows them
NAMES = {"ifmem": "pyNN_ifmem"} | {key: peer.name for key, peer in PEERS.items()}
FITTED = "What the chip makes of each cell"
RATES = (
    "A rate is a population's spikes over the time for which its cells were recorded. The runs of "
    "a network are laid end to end, also across a reset."
)
COMPARISON = (
    "Each simulator ran in a process of its own. A peer was given the same connections and the "
    "same source spikes, except where a warning says otherwise. The spike distance is van Rossum's "
    "(2001), scaled so that 0 is identical and 1 is no spike near another.",
    "The distributions are those of van Albada et al. (2018): the cells' rates, the coefficients "
    "of variation (CV) of their intervals, and the correlation coefficients of spike counts in "
    f"bins of {BIN_WIDTH:g} ms, among up to {MOST_CORRELATED} cells. Their distance is the earth "
    "mover's, in the quantity's own unit. With several seeds, a distribution is said to differ if "
    "its mean distance to the peer's is over twice the largest between two seeds of the peer, and "
    "the intervals are Student's.",
)
EXPLANATION = (
    "Each effect of the chip was switched on alone, and so was each substitution of the model. The "
    "controls are ideal runs with four other seeds, and with every membrane's capacitance changed "
    "by 0.1 or 0.2%. The spike distance is van Rossum's (2001), with a time constant of 100 ms, "
    "scaled so that 0 is identical."
)


def require_writable(*paths: Script | None) -> None:
    """Raise an error now, before any simulation, if a figure or a report could not be written."""
    for path in filter(None, paths):
        pyplot()
        folder = Path(path).absolute().parent
        if Path(path).is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise OSError(f"{path} cannot be written. Name a file in a folder that exists.")


def version_of(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:  # NEST is often built by hand
        return "unknown"


def provenance(
    job: Job, settings: Sequence[Mapping[str, Any]], peers: Sequence[str] = ()
) -> dict[str, Any]:
    """Return what was run: the script, the versions, and each setting's values over all runs."""
    versions = {name: version_of(name) for name in ("pyNN_ifmem", "PyNN")}
    versions |= {NAMES[peer]: version_of(DISTRIBUTIONS[peer]) for peer in peers}
    versions |= {"NumPy": version_of("numpy"), "Python": platform.python_version()}
    return {
        "script": job.script.name,
        "arguments": list(job.arguments),
        "sha256": hashlib.sha256(job.script.read_bytes()).hexdigest(),
        "versions": versions,
        **{name: list(dict.fromkeys(own[name] for own in settings)) for name in settings[0]},
    }


def facts(source: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return what provenance() gave as the rows of a table."""
    titles = {
        "chip": "chip",
        "fidelity": "fidelity",
        "die": "die",
        "calibrated": "calibrated",
        "rng_seed": "seeds",
        "timestep": "time step (ms)",
    }
    return [
        ("script", " ".join([source["script"], *map(shlex.quote, source["arguments"])])),
        ("its SHA-256", source["sha256"]),
        ("versions", ", ".join(f"{name} {x}" for name, x in source["versions"].items())),
        *((title, ", ".join(map(str, source[name]))) for name, title in titles.items()),
    ]


def render(title: str, data: Mapping[str, Any], **context: Any) -> str:
    source = data["provenance"]
    return TEMPLATES.get_template("page.html").render(
        title=f"{title} of {source['script']}",
        verdicts=data["verdicts"],
        facts=facts(source),
        **context,
    )


def by_name(sides: Mapping[str, list[Side]]) -> dict[str, list[Side]]:
    return {NAMES[key]: seeds for key, seeds in sides.items()}


def comparison(
    data: Mapping[str, Any], tables: Sequence[Table], sides: Mapping[str, list[Side]]
) -> str:
    """Return the page of a comparison. Without Matplotlib it has no pictures."""
    sections = {}
    if find_spec("matplotlib"):
        first = {name: seeds[0] for name, seeds in by_name(sides).items()}
        note = " This is the first seed." if data["provenance"]["n_seeds"] > 1 else ""
        sections = {
            "Spikes": figures.spike_pictures(first, note),
            "Distributions": figures.distribution_pictures(by_name(sides)),
            "Voltages": figures.voltage_pictures(first, note),
            "Final weights": figures.weight_pictures(first, note),
            FITTED: figures.translation_pictures(first[NAMES["ifmem"]].translations),
        }
    return render(
        "Comparison",
        data,
        warnings=data["warnings"],
        parts=tables,
        sections=sections,
        method=(RATES, *COMPARISON),
    )


def explanation(
    data: Mapping[str, Any], parts: Sequence[str | Table], runs: Mapping[str, Outcome]
) -> str:
    """Return the page of an explanation. Without Matplotlib it has no pictures."""
    sections = {}
    if find_spec("matplotlib"):
        sides = {name: Side.ours(outcome) for name, outcome in runs.items()}
        note = f" Silicon is die {data['dies'][0]}."
        sections = {
            "Effects beside the controls": figures.effect_pictures(data),
            "Spikes": figures.spike_pictures(sides, note),
            "Voltages": figures.voltage_pictures(sides, note),
            "Final weights": figures.weight_pictures(sides, note),
            FITTED: figures.translation_pictures(sides["chip"].translations),
        }
    limits, table, rule, *_ = parts
    return render(
        "Explanation",
        data,
        warnings=[*data["substitutions"], *data["notes"]],
        parts=[limits, table],
        sections=sections,
        method=(RATES, EXPLANATION, str(rule).replace("`", "")),
    )


def write(path: Script, report: str, *, title: str) -> None:
    """Write a page as a whole HTML file. An older one stays as it is if that fails."""
    document = TEMPLATES.get_template("document.html").render(title=title, report=report)
    with replacing(Path(path)) as file:
        file.write(document.encode(errors="replace"))


def save_overview(path: Script, sides: Mapping[str, list[Side]]) -> None:
    """Save one picture of each population's rasters and rates, with the first seed."""
    figure = figures.overview({name: seeds[0] for name, seeds in by_name(sides).items()})
    target = Path(path) if Path(path).suffix else Path(path).with_suffix(".png")
    with replacing(target) as file:
        figure.savefig(file, format=target.suffix[1:].lower())
