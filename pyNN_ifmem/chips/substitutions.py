"""The ways in which a chip replaces a part of a model, made one at a time in the ideal equation."""

from collections.abc import Collection
from dataclasses import replace

from ..network import CellModel
from ..network.dynamics import Channel, Dynamics, Parameters
from ..network.models.neurons import Adaptive
from .laws import Tuning, as_exponential, exactly

# The keys of Tuning.substitutions and one for all else, and what a report calls each.
TOPICS = {
    "shape": "synapse shape",
    "a": "`a` as leak",
    "leak": "constant leak",
    "equation": "standard equation",
    "rest": "rest of the circuit",
}
SEPARABLE = ("shape", "a")  # the others are the circuit itself


def substituted(
    dynamics: Dynamics,
    model: CellModel,
    parameters: Parameters,
    *,
    topics: Collection[str],
    fitted: Parameters | None,
) -> Dynamics:
    """Return a standard cell's ideal equation with these substitutions, and no other effect.

    `fitted` is the standard form that the chip follows in place of the model's, if there is one.
    """
    p, notes, kind = model.standard_form(parameters), Tuning(exactly), model.kind
    is_adexp = isinstance(kind, Adaptive) and not kind.has_own_equation
    if "a" in topics and fitted and is_adexp and p["a"].any():
        dynamics = replace(Adaptive().dynamics(model.receptors, fitted), readouts=dynamics.readouts)
        p = fitted
    if "shape" in topics:
        channels = []
        for receptor in model.receptors:
            tau, area = as_exponential(receptor, p, notes)
            reversal = p[receptor.reversal] if receptor.reversal else None
            channels.append(Channel(tau, area / tau / p["cm"], area / tau, reversal=reversal))
        dynamics = replace(dynamics, channels=channels, jumps=False)
    return dynamics
