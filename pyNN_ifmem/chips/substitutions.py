"""The ways in which a chip replaces a part of a model, made one at a time in the ideal equation."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..network import CellModel
from ..network.dynamics import Channel, Dynamics, Parameters
from .dpi import feedback_voltages, subthreshold_adaptation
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
    dynamics: Dynamics, model: CellModel, parameters: Parameters, *, topics: Collection[str]
) -> Dynamics:
    """Return a standard cell's ideal equation with these substitutions, and no other effect."""
    p, notes = model.standard_form(parameters), Tuning(exactly)
    if "shape" in topics:
        channels = []
        for receptor in model.receptors:
            tau, area = as_exponential(receptor, p, notes)
            reversal = p[receptor.reversal] if receptor.reversal else None
            channels.append(Channel(tau, area / tau / p["cm"], area / tau, reversal=reversal))
        dynamics = replace(dynamics, channels=channels, jumps=False)
    if "a" in topics and "a" in p:
        conductance = p["cm"] / p["tau_m"] + subthreshold_adaptation(p, notes)
        _, onset = feedback_voltages(p, conductance)
        dynamics = replace(
            dynamics,
            gain=p["delta_T"] * conductance / p["cm"],
            centre=onset,
            leak=conductance / p["cm"],
            target=p["v_rest"] + p["i_offset"] / conductance,
            resistance=1 / conductance,
            w_coupling=np.zeros_like(p["a"]),
        )
    return dynamics
