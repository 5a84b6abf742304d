"""Whether a script's networks fit, on one screen."""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from .._util.tables import Table, ranges
from ..exceptions import counted
from .scripts import Job, Result, Script, ScriptError, launch

WIDTH = 100
MOST_NETWORKS, MOST_POPULATIONS, MOST_NOTES, MOST_CAUSES = 4, 5, 2, 7


def wrapped(text: str, most_lines: int) -> str:
    return textwrap.fill(text, WIDTH, max_lines=most_lines, placeholder=" ...")


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def sizes(network: dict[str, Any]) -> tuple[int, int, int]:
    """Return the numbers of a placed network's neurons, synapses and chips."""
    chips = network["chips"]
    return sum(c["n_neurons"] for c in chips), sum(c["n_synapses"] for c in chips), len(chips)


def network_table(networks: list[dict[str, Any]]) -> Table:
    """Return a row for each size of network, with those that ask for most if there are many."""
    alike: dict[tuple, list[int]] = {}
    for number, network in enumerate(networks, 1):
        alike.setdefault((*sizes(network), "yes" if network["fits"] else "no"), []).append(number)
    table = Table("network", "neurons", "synapses", "chips", "fits")
    shown = sorted(alike, key=lambda row: (row[3] == "yes", -row[2]))[:MOST_NETWORKS]
    for row in sorted(shown, key=alike.__getitem__):
        table.add(ranges(alike[row]), *row)
    if len(alike) > len(shown):
        table.footer = f"... and {len(alike) - len(shown)} smaller ones"
    return table


def population_table(network: dict[str, Any]) -> Table:
    """Return a row for each of the populations that take the most chips."""
    homes: dict[str, list[tuple[dict, dict]]] = {}
    for chip in network["chips"]:
        for resident in chip["residents"]:
            homes.setdefault(resident["population"], []).append((chip, resident))
    table = Table("population", "neurons", "chips", "rows each", "why more chips")
    shown = sorted(homes, key=lambda label: -len(homes[label]))[:MOST_POPULATIONS]
    for label in (label for label in homes if label in shown):
        chips = [chip for chip, _ in homes[label]]
        reasons = Counter(
            re.sub(r" \(.*?\)| from chip.*", "", c["reason"]) for c in chips if c["reason"]
        )
        table.add(
            shortened(label, 20),
            sum(len(resident["indices"]) for _, resident in homes[label]),
            len(chips),
            max(chip["rows_per_neuron"] for chip in chips),
            shortened(max(reasons, key=reasons.__getitem__, default=""), 48),
        )
    if len(homes) > len(shown):
        table.footer = f"... and {len(homes) - len(shown)} more"
    return table


def summary(networks: list[dict[str, Any]], worst: dict[str, Any]) -> list[str | Table]:
    """Return one screen of text on all networks, and on the `worst` one in particular."""
    neurons, synapses, chips = sizes(worst)
    headline = (
        f"{counted(neurons, 'neuron')} and {counted(synapses, 'synapse')} on "
        f"{counted(chips, worst['chip'] + ' chip')}"
    )
    parts: list[str | Table] = []
    if len(networks) > 1:
        parts.append(network_table(networks))
        headline = f"Network {networks.index(worst) + 1} asks for most: {headline}"
    notes = worst["notes"][: MOST_NOTES if len(networks) == 1 else 0]
    remarks = [wrapped(f"Note: {note}", 3) for note in notes]
    opening, *causes = f"Does not fit: {worst['error']}".splitlines()
    causes = [wrapped(opening, 5), *(wrapped(line, 2) for line in causes[:MOST_CAUSES])]
    remarks += ["It fits."] if worst["fits"] else causes
    hidden = len(worst["notes"]) - len(notes)
    more = f", and {hidden} more notes" if hidden else ""
    remarks.append(f"--full shows every chip and bias{more}.")
    return [*parts, headline, population_table(worst), "\n".join(remarks)]


def place_script(
    script: Script,
    arguments: Sequence[str] = (),
    *,
    full: bool = False,
    shrink: bool = False,
    **options: Any,
) -> Result:
    """Place every network that a script builds. `full` shows their whole reports.

    With `shrink`, each network's "shrinking" says what shrink() would give up for `chips` chips.

    `data["networks"]` lists them, and the rest of `data` is of the one that asks for most, so
    `data["fits"]` holds for all.
    """
    if shrink and options.get("chips") is None:
        options["chips"] = 1
    (outcome,) = launch([Job.of(script, arguments, options, places=True, shrinks=shrink)])
    networks = outcome.placements
    if not networks:
        raise ScriptError(f"{script} builds no network. Check the arguments that it needs.")
    texts = [network.pop("text") for network in networks]
    worst = max(networks, key=lambda network: (not network["fits"], len(network["chips"])))
    parts = list(dict.fromkeys(texts)) if full else summary(networks, worst)
    if shrink:
        parts[:] = [re.sub(r"\n *sim\.shrink\(.*", "", str(part)) for part in parts]
        parts.append(f"With shrink(): {worst['shrinking']['text']}")
    if reason := outcome.cut_short:
        parts.append(wrapped(f"Any later network of the script was not seen, since {reason}.", 2))
    return Result(worst | {"networks": networks, "cut_short": reason}, parts)
