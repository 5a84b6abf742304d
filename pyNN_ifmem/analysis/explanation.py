"""Which of the chip's properties moves a script's result, and how far."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.tables import Table
from ..fidelity import SWITCHES
from .metrics import relative_difference, spike_distance
from .scripts import Outcome, Result, Script, ScriptError, observe

# Long, so that a lost spike counts for more than the jitter that any effect causes in the end.
TAU = 100.0  # ms


def departure(ideal: Outcome, outcome: Outcome) -> dict[str, Any]:
    pairs = list(zip(ideal.recordings(), outcome.recordings(), strict=True))
    distances = [spike_distance(a, b, TAU) for a, b in pairs]
    weights = [
        relative_difference(a, b)
        for (_, a), (_, b) in zip(ideal.weights(), outcome.weights(), strict=True)
    ]
    before, after = pairs[int(np.argmax(distances))]
    return {
        "spike_distance": max(distances),
        "weight_difference": max(weights, default=0.0),
        "population": before.label,
        "ideal_rate": float(before.rates.mean()),
        "rate": float(after.rates.mean()),
    }


def explain(script: Script, arguments: Sequence[str] = (), **options: Any) -> Result:
    """Switch each effect on alone, and rank them by how far the result moves from "ideal".

    The measure is the spike-time distance of the recorded population that moves most, plus the
    relative change of the final weights. `options` override those of the script's setup().
    """
    jobs = [
        ("place" if fidelity == "limits" else "compare", options | {"fidelity": fidelity})
        for fidelity in ("ideal", *SWITCHES)
    ]
    ideal, placed, *outcomes = observe(script, arguments, jobs)
    if not ideal.recordings():
        raise ScriptError(f"{script} records no spikes. Add population.record('spikes') to it.")
    effects: list[dict[str, Any]] = [
        {"effect": name} | departure(ideal, outcome)
        for name, outcome in zip(SWITCHES[1:], outcomes, strict=True)
    ]
    effects.sort(key=lambda effect: -effect["spike_distance"] - effect["weight_difference"])
    table = Table(
        "effect", "spike distance", "weight difference", "most in", "ideal rate (Hz)", "rate (Hz)"
    )
    for effect in effects:
        table.add(*effect.values())
    error = placed.summary["placement"]["error"]
    verdict = f"limits: {error}" if error else "limits: the network fits."
    return Result({"fits": not error, "error": error, "effects": effects}, [verdict, table])
