"""Which of the chip's properties moves a script's result, and whether by more than chance does."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._util.arrays import Bools, Floats
from .._util.tables import Table
from ..chips.substitutions import SEPARABLE, TOPICS
from ..exceptions import counted
from ..fidelity import PRESETS, SWITCHES, Fidelity
from ..runtime.options import whole_number
from .metrics import relative_difference, spike_distance
from .reports import pages
from .scripts import Job, Outcome, Result, Script, ScriptError, launch

# Long, so that a lost spike counts for more than the jitter that any effect causes in the end.
TAU = 100.0  # ms
OTHER_SEEDS = (1001, 1002, 1003, 1004)
NUDGES = (1e-3, -1e-3, 2e-3)  # of every membrane's capacitance
# A draw from the controls' own distribution passes twice the largest of seven about once in 70.
MARGIN = 2.0
NEGLIGIBLE = 0.005  # of the ideal value
CHANCE_SPIKES = 3.0  # standard deviations of a Poisson count, below which a ratio tells nothing

Row = dict[str, Any]


class Departure:
    """How far one run lies from the run that it is measured against.

    The distances in rates and weights are in their own units, and so have no upper limit.
    """

    def __init__(self, reference: Outcome, outcome: Outcome):
        before, after = reference.recordings(), outcome.recordings()
        weights = [
            (a.values, b.values)
            for a, b in zip(reference.weights(), outcome.weights(), strict=False)
        ]
        if [own.cells.size for own in before] != [own.cells.size for own in after] or any(
            a.size != b.size for a, b in weights
        ):
            raise ScriptError(
                "The script has other cells or synapses from one run to the next, so they cannot "
                "be compared. Let it build one network, whatever its results are."
            )
        pairs = list(zip(before, after, strict=True))
        self.reference_rates = np.array([own.rate for own in before])
        self.rates = np.array([own.rate for own in after])
        self.one_spike = np.array([1000 / own.durations.sum() for own in before])  # Hz
        self.timing = np.array([spike_distance(a, b, TAU) for a, b in pairs])
        self.weight_difference = max((relative_difference(*pair) for pair in weights), default=0.0)
        # What does not hang on the times of single spikes: mean rates, cells' rates and weights.
        lasting = [(np.array([a.rate]), np.array([b.rate])) for a, b in pairs]
        lasting += [(a.rates, b.rates) for a, b in pairs] + weights
        self.distances = np.array([np.linalg.norm(a - b) for a, b in lasting])
        self.sizes = np.array([np.linalg.norm(a) for a, _ in lasting])


class Controls:
    """The runs with other seeds and with nudged membranes, which show what chance does."""

    def __init__(self, seeds: list[Departure], nudged: list[Departure]):
        self.seeds, self.nudged = seeds, nudged
        runs = seeds + nudged
        self.distances = np.max([run.distances for run in runs], axis=0)
        rates = [runs[0].reference_rates, *(run.rates for run in runs)]
        self.lowest, self.highest = np.min(rates, axis=0), np.max(rates, axis=0)
        # An effect keeps the seed, so its spike times are held against the nudges alone.
        self.timing = np.max([run.timing for run in nudged], axis=0)

    def excess(self, run: Departure) -> Floats:
        """Return each of a run's distances over the most that chance accounts for."""
        chance = MARGIN * self.distances + NEGLIGIBLE * run.sizes
        return np.asarray(run.distances / np.maximum(chance, 1e-30))

    def is_out_of_range(self, run: Departure) -> Bools:
        """Return for each population whether its rate is below half or over twice all controls'.

        A rate cannot fall below zero, so distances alone could miss a fall if the controls vary.
        """
        rates = run.rates
        nearest = np.clip(rates, self.lowest, self.highest)
        low, high = np.minimum(rates, nearest), np.maximum(rates, nearest)
        is_countable = high - low > CHANCE_SPIKES * np.sqrt(high * run.one_spike)
        return np.asarray((high > MARGIN * low) & is_countable)

    def is_real(self, run: Departure) -> bool:
        is_like_controls = np.array_equal(run.reference_rates, self.seeds[0].reference_rates)
        return bool(
            (self.excess(run) > 1).any() or (is_like_controls and self.is_out_of_range(run).any())
        )

    def verdict(self, runs: list[Departure]) -> str:
        """Return the verdict on an effect, from its run on each die."""
        n_real = sum(map(self.is_real, runs))
        if n_real:
            return "real" if len(runs) == 1 else f"real on {n_real} of {len(runs)} dies"
        jitter = MARGIN * self.timing + NEGLIGIBLE
        if 2 * sum(bool((run.timing > jitter).any()) for run in runs) > len(runs):
            return "spike times only"
        has_moved = any(run.timing.any() or run.distances.any() for run in runs)
        return "within chance" if has_moved else "none"

    def most_moved(self, runs: list[Departure]) -> int:
        """Return the population that an effect moves most: in its rates, if that is real."""
        n_populations = self.timing.size
        excess = np.max([self.excess(run)[: 2 * n_populations] for run in runs], axis=0)
        is_real = excess.reshape(2, -1).max(axis=0) > 1
        is_real |= np.any([self.is_out_of_range(run) for run in runs], axis=0)
        timing = np.mean([run.timing for run in runs], axis=0)
        return int(np.lexsort((-timing, ~is_real))[0])


def describe(name: str, runs: list[Departure], labels: list[str], *, population: int) -> Row:
    """Return an effect's figures in one population. Single figures are medians over the runs."""
    rates = [float(run.rates[population]) for run in runs]
    distances = [float(run.timing[population]) for run in runs]
    return {
        "effect": name,
        "spike_distance": float(np.median(distances)),
        "weight_difference": float(np.median([run.weight_difference for run in runs])),
        "population": labels[population],
        "ideal_rate": float(runs[0].reference_rates[population]),
        "rate": float(np.median(rates)),
        "rates": rates,
        "spike_distances": distances,
        "rates_by_population": np.transpose([run.rates for run in runs]).tolist(),
    }


def judge(name: str, runs: list[Departure], labels: list[str], *, controls: Controls) -> Row:
    """Return an effect's figures and its verdict."""
    verdict = controls.verdict(runs)
    row = describe(name, runs, labels, population=controls.most_moved(runs))
    return row | {"verdict": verdict, "is_real": verdict.startswith("real")}


def plan_jobs(base: Job, dies: list[int]) -> dict[str, list[Job]]:
    """Return the jobs for the ideal run, the controls, each effect, and all effects together."""

    def job(fidelity: str | Fidelity, die: int | None = None, **how: Any) -> Job:
        options = {**base.options, "fidelity": fidelity}
        if die is None:  # a calibration corrects a die, and would disturb a run that has none
            options["calibration"] = None
        else:
            options["die"] = die
        return replace(base, options=options, **how)

    silicon = replace(PRESETS["silicon"], limits=False)
    return {
        "ideal": [job("ideal")],
        "another seed": [
            replace(own := job("ideal"), options={**own.options, "rng_seed": seed})
            for seed in OTHER_SEEDS
        ],
        "a tiny change": [job("ideal", nudge=nudge) for nudge in NUDGES],
        **{name: [job(name)] for name in SWITCHES if name != "limits"},
        "mismatch": [job("mismatch", die) for die in dies],
        "chip": [job(Fidelity(limits=False), lists_findings=True)],
        "silicon": [job(silicon, die) for die in dies],
    }


def measure_substitutions(
    ideal_job: Job, outcomes: dict[str, list[Outcome]], topics: list[str]
) -> dict[str, Departure]:
    """Return the departure that each substitution causes on its own.

    What is left of the circuit's effect is measured against the model with all of them made.
    """
    separable = tuple(topic for topic in topics if topic in SEPARABLE)
    (ideal,), (circuits,) = outcomes["ideal"], outcomes["circuits"]
    if not separable:
        return {topic: Departure(ideal, circuits) for topic in topics}
    choices = list(dict.fromkeys([*((topic,) for topic in separable), separable]))
    found = launch([replace(ideal_job, substitutions=own) for own in choices])
    alone = {topic: Departure(ideal, run) for topic, run in zip(separable, found, strict=False)}
    others = [topic for topic in topics if topic not in separable] or ["rest"]
    return alone | {topic: Departure(found[-1], circuits) for topic in others}


def explain(
    script: Script,
    arguments: Sequence[str] = (),
    *,
    dies: int = 5,
    report: Script | None = None,
    **options: Any,
) -> Result:
    """Switch each effect on alone, and rank them by how far the result moves from "ideal".

    Mismatch is tried on so many `dies`, from `die` on. Other seeds and a tiny change of every
    membrane are the controls: an effect is real only if it lies well outside all of them. `report`
    is a file for a self-contained HTML page. `options` override those of the script's setup().
    """
    first = whole_number("die", options.get("die") or os.environ.get("IFMEM_DIE") or 0, 0)
    n_dies = 1 if options.get("calibration") else whole_number("dies", dies, 1)
    numbers = list(range(first, first + n_dies))
    base = Job.of(script, arguments, options, watches_all=True)
    pages.require_writable(report)
    plan = plan_jobs(base, numbers)
    placed, *rest = launch([replace(base, places=True), *(x for own in plan.values() for x in own)])
    outcomes = {name: [rest.pop(0) for _ in own] for name, own in plan.items()}
    (ideal,) = outcomes["ideal"]
    labels = [recording.label for recording in ideal.recordings()]
    if not labels:
        raise ScriptError(f"{script} runs no neurons. Check the arguments that it needs.")
    runs = {name: [Departure(ideal, x) for x in own] for name, own in outcomes.items()}
    del runs["ideal"]
    controls = Controls(runs.pop("another seed"), runs.pop("a tiny change"))
    rows = {name: judge(name, own, labels, controls=controls) for name, own in runs.items()}
    totals = [rows.pop("chip"), rows.pop("silicon")]
    effects = sorted(
        rows.values(),
        key=lambda row: (not row["is_real"], -row["spike_distance"] - row["weight_difference"]),
    )
    findings = dict.fromkeys(
        f for network in outcomes["chip"][0].networks for f in network.findings
    )
    topics = [topic for topic in TOPICS if any(topic == own for own, _ in findings)]
    substitutions = [
        judge(TOPICS[topic], [run], labels, controls=controls)
        | {"messages": [message for own, message in findings if own == topic]}
        for topic, run in measure_substitutions(plan["ideal"][0], outcomes, topics).items()
    ]
    most = labels.index(effects[0]["population"])
    errors = [network["error"] for network in placed.placements if network["error"]]
    settings = [network.settings for network in ideal.networks]
    data = {
        "fits": not errors,
        "chips": max((len(network["chips"]) for network in placed.placements), default=0),
        "error": errors[0] if errors else None,
        "effects": effects,
        "totals": totals,
        "controls": [
            describe("another seed", controls.seeds, labels, population=most),
            describe("a tiny change", controls.nudged, labels, population=most),
        ],
        "dies": numbers,
        "substitutions": [message for row in substitutions for message in row["messages"]],
        "substitution_effects": substitutions,
        "notes": [message for topic, message in findings if topic not in TOPICS],
        "populations": [{"label": own.label, "ideal_rate": own.rate} for own in ideal.recordings()],
        "provenance": pages.provenance(base, settings)
        | {"fidelity": ["each switch alone", "chip", "silicon"], "die": numbers},
    }
    data["verdicts"] = [
        {"label": label, "text": verdict_on(data, k, controls, runs=runs)}
        for k, label in enumerate(labels)
    ]
    parts = tell(data)
    shown = {name: outcomes[name][0] for name in ("ideal", "chip", "silicon")}
    page = partial(pages.explanation, data, parts, shown)
    if report is not None:
        pages.write(report, page(), title=f"Explanation of {base.script.name}")
    return Result(data, parts, page)


def verdict_on(data: Row, k: int, controls: Controls, *, runs: dict[str, list[Departure]]) -> str:
    """Return a sentence on what the chip does to the k-th population."""
    population, n_populations = data["populations"][k], len(data["populations"])
    chip, silicon = (row["rates_by_population"][k] for row in data["totals"])

    def moves_it(run: Departure) -> bool:
        excess = controls.excess(run)[[k, n_populations + k]]
        return bool((excess > 1).any() or controls.is_out_of_range(run)[k])

    causes = [row["effect"] for row in data["effects"] if any(map(moves_it, runs[row["effect"]]))]
    if causes:
        ending = f"its rates are moved beyond chance by {', '.join(causes)}"
    else:
        ending = "no single effect moves its rates beyond chance"
    return (
        f"Population '{population['label']}' fires at {population['ideal_rate']:.3g} Hz as an "
        f"ideal model, {spread(chip)} Hz on a perfect chip and {spread(silicon)} Hz on silicon; "
        f"{ending}."
    )


def spread(values: list[float]) -> str:
    """Return the range of these values as text."""
    low, high = f"{min(values):.3g}", f"{max(values):.3g}"
    return low if low == high else f"{low} to {high}"


def tell(data: Row) -> list[str | Table]:
    """Return the text and the table of an explanation."""
    table = Table(
        "effect",
        "verdict",
        "most in",
        "ideal (Hz)",
        "rate (Hz)",
        "spike distance",
        "weight difference",
    )
    prefixes = {"effects": "", "substitution_effects": "only ", "totals": "all of ", "controls": ""}
    for key, prefix in prefixes.items():
        for row in data[key]:
            table.add(
                prefix + row["effect"], row.get("verdict", "(control)"), row["population"],
                f"{row['ideal_rate']:.3g}", spread(row["rates"]), spread(row["spike_distances"]),
                f"{row['weight_difference']:.2g}",
            )  # fmt: skip
    fitting = f"the network fits on {counted(data['chips'], 'chip')}."
    method = (
        f"Ranges are over {counted(len(data['dies']), 'die')}, or over the controls' runs. An "
        f"effect is real if it moves rates or weights\nover {MARGIN:g} times as far as any "
        f"control, or takes a rate to below 1/{MARGIN:g} or over {MARGIN:g} times that of every "
        "control.\n`ifmem compare --fidelity ideal` checks the ideal run against NEST."
    )
    parts: list[str | Table] = [f"limits: {data['error'] or fitting}", table, method]
    lines = [f"Substituted by circuits: {message}" for message in data["substitutions"]]
    lines += [f"Note: {message}" for message in data["notes"]]
    if lines:
        parts.append("\n".join(lines))
    return parts
