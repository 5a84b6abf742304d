"""Which of the chip's properties moves a script's result, and whether by more than chance does."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.arrays import Floats
from .._util.tables import Table
from ..exceptions import counted
from ..fidelity import PRESETS, SWITCHES, Fidelity
from ..runtime.options import whole_number
from .metrics import relative_difference, spike_distance
from .scripts import Outcome, Result, Script, ScriptError, observe

# Long, so that a lost spike counts for more than the jitter that any effect causes in the end.
TAU = 100.0  # ms
OTHER_SEEDS = (1001, 1002, 1003, 1004)
NUDGES = (1e-3, -1e-3, 2e-3)  # of every membrane's capacitance
# A draw from the controls' own distribution passes twice the largest of seven about once in 70.
MARGIN = 2.0
NEGLIGIBLE = 0.005
SUBSTITUTIONS = ("shape", "a", "leak")  # the topics of such findings
RATE, CELLS, TIMING = range(3)


class Departure:
    """Of one run from the ideal one. `moves` has a row per population: RATE, CELLS and TIMING."""

    def __init__(self, ideal: Outcome, outcome: Outcome):
        before, after = ideal.recordings(), outcome.recordings()
        if [len(r.trains) for r in before] != [len(r.trains) for r in after]:
            raise ScriptError(
                "The script records other cells from one run to the next, so they cannot be "
                "compared. Let it build one network, whatever its results are."
            )
        self.rates = np.array([r.rates.mean() for r in after])
        self.moves = np.array(
            [
                (
                    relative_difference(a.rates.mean(keepdims=True), b.rates.mean(keepdims=True)),
                    relative_difference(a.rates, b.rates),
                    spike_distance(a, b, TAU),
                )
                for a, b in zip(before, after, strict=True)
            ]
        )
        pairs = zip(ideal.weights(), outcome.weights(), strict=True)
        self.weights = np.array([relative_difference(a, b) for (_, a), (_, b) in pairs])

    @property
    def lasting(self) -> Floats:
        """What does not hang on the times of single spikes."""
        return np.append(self.moves[:, [RATE, CELLS]], self.weights)


def verdict(runs: list[Departure], seeds: list[Departure], nudged: list[Departure]) -> str:
    """An effect keeps the seed, so its spike times are held against the nudges alone."""
    chance = MARGIN * np.max([run.lasting for run in seeds + nudged], axis=0) + NEGLIGIBLE
    jitter = MARGIN * np.max([run.moves[:, TIMING] for run in nudged], axis=0) + NEGLIGIBLE
    n_real = sum(bool((run.lasting > chance).any()) for run in runs)
    if n_real:
        return "real" if len(runs) == 1 else f"real on {n_real} of {len(runs)} dies"
    if 2 * sum(bool((run.moves[:, TIMING] > jitter).any()) for run in runs) > len(runs):
        return "spike times only"
    return "within chance" if any(run.moves.any() or run.weights.any() for run in runs) else "none"


def describe(
    name: str, runs: list[Departure], ideal: Outcome, population: int | None = None
) -> dict[str, Any]:
    """Of the population that moves most. Single figures are medians over the runs."""
    distances = np.array([run.moves[:, TIMING] for run in runs])
    population = int(distances.mean(axis=0).argmax()) if population is None else population
    rates, before = [float(run.rates[population]) for run in runs], ideal.recordings()[population]
    return {
        "effect": name,
        "spike_distance": float(np.median(distances[:, population])),
        "weight_difference": float(np.median([run.weights.max(initial=0.0) for run in runs])),
        "population": before.label,
        "ideal_rate": float(before.rates.mean()),
        "rate": float(np.median(rates)),
        "rates": rates,
        "spike_distances": distances[:, population].tolist(),
    }


def spread(values: list[float]) -> str:
    low, high = f"{min(values):.3g}", f"{max(values):.3g}"
    return low if low == high else f"{low} to {high}"


def explain(
    script: Script, arguments: Sequence[str] = (), *, dies: int = 5, **options: Any
) -> Result:
    """Switch each effect on alone, and rank them by how far the result moves from "ideal".

    Mismatch is tried on so many `dies`, from `die` on. Other seeds and a tiny change of every
    membrane are the controls: an effect is real only if it moves rates or weights twice as far as
    any of them. `options` override those of the script's setup().
    """
    first = whole_number("die", options.get("die") or os.environ.get("IFMEM_DIE") or 0, 0)
    n_dies = 1 if options.get("calibration") else whole_number("dies", dies, 1)
    on_dies = [{"die": first + k} for k in range(n_dies)]
    plan: dict[str, list[dict[str, Any]]] = {
        "ideal": [{"fidelity": "ideal"}],
        "another seed": [{"fidelity": "ideal", "rng_seed": seed} for seed in OTHER_SEEDS],
        "a tiny change": [{"fidelity": "ideal", "nudge": nudge} for nudge in NUDGES],
        **{name: [{"fidelity": name}] for name in SWITCHES[1:]},
        "mismatch": [{"fidelity": "mismatch"} | die for die in on_dies],
        "chip": [{"fidelity": Fidelity(limits=False), "lists_findings": True}],
        "silicon": [
            {"fidelity": replace(PRESETS["silicon"], limits=False)} | die for die in on_dies
        ],
    }
    # A calibration corrects a die, and would only disturb a run that has none.
    jobs = [
        ("compare", options | job | ({} if "die" in job else {"calibration": None}))
        for own in plan.values()
        for job in own
    ]
    placed, *rest = observe(script, arguments, [("place", options), *jobs])
    outcomes = {name: [rest.pop(0) for _ in own] for name, own in plan.items()}
    (ideal,) = outcomes.pop("ideal")
    if not ideal.recordings():
        raise ScriptError(f"{script} records no spikes. Add population.record('spikes') to it.")
    runs = {name: [Departure(ideal, outcome) for outcome in own] for name, own in outcomes.items()}
    seeds, nudged = runs.pop("another seed"), runs.pop("a tiny change")
    rows: dict[str, dict[str, Any]] = {}
    for name, own in runs.items():
        said = verdict(own, seeds, nudged)
        rows[name] = describe(name, own, ideal) | {
            "verdict": said,
            "is_real": said.startswith("real"),
        }
    totals = [rows.pop("chip"), rows.pop("silicon")]
    effects = sorted(
        rows.values(),
        key=lambda e: (not e["is_real"], -e["spike_distance"] - e["weight_difference"]),
    )
    most = [r.label for r in ideal.recordings()].index(effects[0]["population"])
    controls = [
        describe("another seed", seeds, ideal, most),
        describe("a tiny change", nudged, ideal, most),
    ]
    notes = outcomes["chip"][0].summary["notes"]
    errors = [network["error"] for network in placed.summary["placements"] if network["error"]]
    data = {
        "fits": not errors,
        "chips": max((len(n["chips"]) for n in placed.summary["placements"]), default=0),
        "error": errors[0] if errors else None,
        "effects": effects,
        "totals": totals,
        "controls": controls,
        "dies": [die["die"] for die in on_dies],
        "substitutions": list(
            dict.fromkeys(n["message"] for n in notes if n["topic"] in SUBSTITUTIONS)
        ),
        "notes": list(
            dict.fromkeys(n["message"] for n in notes if n["topic"] not in SUBSTITUTIONS)
        ),
    }
    return Result(data, tell(data))


def tell(data: dict[str, Any]) -> list[str | Table]:
    table = Table(
        "effect",
        "verdict",
        "most in",
        "ideal (Hz)",
        "rate (Hz)",
        "spike distance",
        "weight difference",
    )
    for prefix, key in (("", "effects"), ("all of ", "totals"), ("", "controls")):
        for row in data[key]:
            table.add(
                prefix + row["effect"], row.get("verdict", "(control)"), row["population"],
                f"{row['ideal_rate']:.3g}", spread(row["rates"]), spread(row["spike_distances"]),
                f"{row['weight_difference']:.2g}",
            )  # fmt: skip
    lines = [f"Substituted by circuits: {message}" for message in data["substitutions"]]
    lines += [f"Note: {message}" for message in data["notes"]]
    method = (
        f"Ranges are over {counted(len(data['dies']), 'die')}, or over the controls' runs. An "
        f"effect is real if it moves rates or weights\nover {MARGIN:g} times as far as any "
        "control. `ifmem compare --fidelity ideal` checks the ideal run against NEST."
    )
    fitting = f"the network fits on {counted(data['chips'], 'chip')}."
    limits = f"limits: {data['error'] or fitting}"
    return [limits, table, method, *["\n".join(lines)] * bool(lines)]
